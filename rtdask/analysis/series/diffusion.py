"""The diffusivity of tracers."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rtdask.analysis.common.inputs import Data, lazily, with_replicas
from rtdask.analysis.common.per_frame import per_point
from rtdask.analysis.common.resampling import ERROR, mean_and_wide_error
from rtdask.analysis.common.time_window import EDGES, REMARK_TYPE, times_of
from rtdask.analysis.transport import recorded
from rtdask.errors import InputError

_ENOUGH_REPLICAS = 4
_SAME_SLOPE = 0.05
_LONG_NAMES = {
    "diffusivity": "diffusivity",
    "error": ERROR,
    "diffusive": "whether the squared displacement grows in proportion to time",
    "window": "first and last time of the slope",
    "remark": "what to doubt in it",
}


def diffusivity(data: Data) -> xr.Dataset:
    """The slope of the tracers' `msd` over the later half of the run, divided by twice the dimension.

    The motion counts as diffusive if that slope agrees with the slope over the second quarter of the run.

    Parameters
    ----------
    data : Dataset or DataArray
        A result that was run with ``record: {tracers: ...}``, or its ``displacement``.

    Returns
    -------
    Dataset
        ``diffusivity``, which is NaN unless the motion is ``diffusive``; its ``error``, of which two make a
        95% interval; the ``window`` of the slope; and a ``remark``.

    Examples
    --------
    >>> steps = np.random.default_rng(0).normal(size=(8, 4, 5000, 1))
    >>> walks = xr.DataArray(steps.cumsum(1), {"time": [1, 2, 3, 4]}, ("replica", "time", "tracer", "axis"))
    >>> round(diffusivity(walks).diffusivity.item(), 1)
    0.5
    """
    moved = lazily(recorded(data, "displacement", "tracers: 100", ("tracer", "axis")))
    times = times_of(moved)
    order = np.flatnonzero(times > 0)[np.argsort(times[times > 0])]
    if len(order) < 3:
        raise InputError("a diffusivity needs the displacements at three times after 0; record more times")
    middle = 1 + int(abs(np.log(2 * times[order[1:-1]] / times[order[-1]])).argmin())
    first = int(abs(np.log(2 * times[order[:middle]] / times[order[middle]])).argmin())
    chosen = order[[first, middle, -1]]
    squared = (moved.isel(time=chosen).astype(float) ** 2).sum("axis", skipna=False) / (
        2 * moved.sizes["axis"]
    )
    species = data.coords.get("species")
    if species is not None and "tracer_species" in squared.coords:
        squared = squared.where(squared["tracer_species"] == species)
    kinds = {"diffusive": ({}, bool), "window": ({"edge": 2}, float), "remark": ({}, REMARK_TYPE)}
    found = per_point(
        partial(_point, times=times[chosen]),
        [(with_replicas(squared), ("replica", "tracer", "time"))],
        dict.fromkeys(_LONG_NAMES, ({}, float)) | kinds,
    )
    for name, long_name in _LONG_NAMES.items():
        found[name].attrs["long_name"] = long_name
    return found.assign_coords(edge=EDGES)


def _point(squared: np.ndarray, times: np.ndarray) -> dict[str, Any]:
    found: dict[str, Any] = {"diffusivity": np.nan, "error": np.nan, "diffusive": False, "window": times[1:]}
    early, late = np.moveaxis(np.diff(squared) / np.diff(times), -1, 0)
    whole = np.isfinite(early + late)
    if whole.sum() < 2:
        return found | {"remark": "Too few tracers have reached the last time."}
    samples = np.stack([late, late - early], axis=-1)
    # Tracers of one replica push each other, so whole replicas give the safer error.
    if by_replica := whole.any(axis=1).sum() >= _ENOUGH_REPLICAS:
        samples = np.array(
            [own[known].mean(axis=0) for own, known in zip(samples, whole, strict=True) if known.any()]
        )
    (value, change), (error, noise) = mean_and_wide_error(samples if by_replica else samples[whole])
    if abs(change) > max(3 * noise, _SAME_SLOPE * abs(value)):
        return found | {
            "remark": f"It is not diffusive: the slope goes from {value - change:.3g} to {value:.3g}. "
            + ("The tracers may drift, or may need longer." if change > 0 else "The tracers may be trapped.")
        }
    doubts = {
        "With fewer than four replicas, the error takes the tracers to be independent.": not by_replica,
        "The noise is too large to tell whether the motion is diffusive.": noise > abs(value) / 6,
    }
    remark = " ".join(doubt for doubt, applies in doubts.items() if applies)
    return found | {
        "diffusivity": value,
        "error": np.hypot(error, max(abs(change) - noise, 0) / 2),
        "diffusive": True,
        "remark": remark,
    }
