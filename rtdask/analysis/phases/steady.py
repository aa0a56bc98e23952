"""The phase diagram: what the late frames of each point of a sweep have settled to."""

import math
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rtdask.analysis.common.inputs import (
    Data,
    LatticeFrames,
    Periodic,
    as_field,
    describe,
    has_rules,
    interacting,
    with_replicas,
)
from rtdask.analysis.common.late_frames import late_mean, trend
from rtdask.analysis.common.per_frame import known_mean, per_point
from rtdask.analysis.common.time_window import EDGES, REMARK_TYPE, Window, times_of, times_within
from rtdask.analysis.common.uncertainty import stands_out
from rtdask.analysis.phases.sorting import phase_measures
from rtdask.analysis.phases.surroundings import IMPOSED, THICK_LAYER, imposed_by_rates
from rtdask.theory.scope import FEWEST_FELT

_FALSE_ALARMS = 2e-4  # For each direction of each quantity that may drift.
_LEAST_DRIFT = 0.01  # A density that changes by a smaller share of itself has settled,
_LEAST_GAP_DRIFT = 0.05  # and so has the gap between the dense sites and the rest.
_PLAIN_DRIFT = 0.1  # Between two phases, a change of this share of the gap needs no statistics.
_DISSOLVING = -0.25  # A slab that diffuses away loses its contrast as t^(-1/2).
_CLOSE_VOTE = 0.1, 0.9  # Between these shares of the late frames, another run may give the other verdict.

_THIN_LAYER = "The density differs only in a thin layer on a wall, which is not a phase."
_THICK_LAYER = (
    f"One phase lies almost wholly within {THICK_LAYER} sites of a wall, so it may be a layer that the wall "
    "holds. If it is a phase, it gets thicker when the walls are further apart."
)
_FEW = (
    "With so few particles on a site, chance gaps pass for the dilute phase, so its density may be too low. "
    "Measure the frames of `record: {average: ...}`, or a mean_profile."
)
_ONLY_THE_START = "The only late frame is the state at time 0, which says nothing of what the dynamics do."

_LONG_NAMES = {
    "separated": "whether there are two phases",
    "low": "density of the dilute phase",
    "high": "density of the dense phase",
    "low_error": "error of the dilute phase's density",
    "high_error": "error of the dense phase's density",
    "drifting": "whether the late frames are still changing",
    "separated_share": "share of the late frames with two phases",
    "remark": "what to doubt in the verdict",
    "window": "first and last time of the late frames",
}


def phase_diagram(data: Data, *, window: Window = None, periodic: Periodic = None) -> xr.Dataset:
    """For each point of a sweep, whether it separated into two phases, and their densities.

    A point has separated if more than half of its late frames have two phases that are not dissolving, in
    domains wider than a site. Free particles never separate, and a thin layer on a wall does not count as a
    phase. The densities are means over those frames, inside the phases as in `coexistence`.

    Computing a point gives a warning if it is still drifting, if its frames disagree about the verdict, or if
    its walls or its rates may cause the two densities. The rates are checked only if you pass a Dataset.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, with a sweep or without.
    window : (float, float), optional
        The times to use. By default, from half of the last time that is written.
    periodic : bool, or one for each axis, optional
        By default the boundaries that the data carry; a bare array is periodic.

    Returns
    -------
    Dataset
        ``separated``; ``low`` and ``high``, in particles per site and NaN unless it separated;
        ``low_error`` and ``high_error``, of which two make a 95% interval; ``drifting``;
        ``separated_share``, the share of the late frames with two phases; ``window``, their times; and
        ``remark``, which says what to doubt in the verdict.

    Examples
    --------
    >>> frames = xr.DataArray([[1] * 20 + [9] * 20, [5] * 40], dims=("hop_rate", "x"))
    >>> found = phase_diagram(frames)
    >>> found.separated.values.tolist(), found.low.values.tolist(), found.high.values.tolist()
    ([True, False], [1.0, nan], [9.0, nan])
    """
    field = as_field(data, periodic)
    frames = field.array
    if "time" not in frames.dims:
        frames = frames.expand_dims("time") if "time" in frames.coords else frames.expand_dims(time=[1.0])
    if window is not None:
        frames = frames.isel(time=times_within(frames, window))
    return late_phases(
        replace(field, array=frames), imposed_by_rates(data), every_time=window is not None, warn=True
    )


def is_close_vote(share: float | None) -> bool:
    return share is not None and _CLOSE_VOTE[0] < share < _CLOSE_VOTE[1]


def late_phases(
    field: LatticeFrames, imposed: xr.DataArray, *, every_time: bool = False, warn: bool = False
) -> xr.Dataset:
    times = times_of(field.array)
    measures = with_replicas(phase_measures(field))
    own = ("replica", "time", "phase_measure")
    swept = [dim for dim in measures.dims if dim not in own]
    index = np.arange(math.prod(measures.sizes[dim] for dim in swept))
    labels = {dim: measures[dim].values.tolist() for dim in swept} if warn else None
    found = per_point(
        partial(_point, times=times, every_time=every_time, labels=labels),
        [
            (measures, own),
            (interacting(field.array), ()),
            (imposed, ()),
            (_few_on_a_site(field), ()),
            (xr.DataArray(index.reshape([measures.sizes[dim] for dim in swept]), dims=swept), ()),
        ],
        dict.fromkeys(_LONG_NAMES, ({}, float))
        | {"separated": ({}, bool), "drifting": ({}, bool), "window": ({"edge": 2}, float)}
        | {"remark": ({}, REMARK_TYPE)},
    )
    for name, long_name in _LONG_NAMES.items():
        found[name].attrs["long_name"] = long_name
    return found.assign_coords(edge=EDGES)


def _few_on_a_site(field: LatticeFrames) -> xr.DataArray:
    """Under rules such as swaps, a site that holds 0 or 1 says little of the phase that it is in."""
    counted = has_rules(field.array) and field.array.name in ("density", "density_by_species")
    return xr.DataArray(field.n_max < FEWEST_FELT if counted and field.n_max is not None else False)


def _point(
    measures: np.ndarray,
    interacts: bool,
    imposed: bool,
    few: bool,
    index: int,
    *,
    times: np.ndarray,
    every_time: bool,
    labels: dict[Any, list] | None,
) -> dict[str, Any]:
    found: dict[str, Any] = dict.fromkeys(_LONG_NAMES, np.nan) | {"separated": False, "drifting": False}
    written = np.flatnonzero(np.isfinite(measures[..., -1]).any(0))
    if not len(written):
        return found | {"remark": "No frame has been written."}
    found["remark"] = ""
    written = written[np.argsort(times[written])]
    times = times[written]
    low, high, gap, thin_layer, thick_layer, two_phases = np.moveaxis(measures[:, written], -1, 0)
    late = every_time | (times >= times[-1] - abs(times[-1]) / 2 * (1 + 1e-9))
    found["window"] = times[late][[0, -1]]
    found["separated_share"] = share = np.nanmean(two_phases[:, late]) if interacts else 0.0
    if not interacts:
        return found

    # One late frame cannot show a drift, so the one before it joins in.
    recent = late | ((np.arange(len(times)) == len(times) - 2) & (times > 0))
    densities = {"low": np.where(two_phases > 0, low, np.nan), "high": np.where(two_phases > 0, high, np.nan)}
    gap, level = gap[:, recent], np.nanmean(gap[:, recent])
    if share > 0.5:
        changes = [_change(values[:, recent], _LEAST_DRIFT) for values in densities.values()]
        found["drifting"] = any(clear or abs(change) > _PLAIN_DRIFT * level for change, clear in changes)
        found["separated"] = not _dissolving(gap, times[recent])
    found["drifting"] |= _change(gap, _LEAST_GAP_DRIFT)[1] or (share > 0.5 and not found["separated"])
    if found["separated"]:
        for name, values in densities.items():
            found[name], found[f"{name}_error"] = late_mean(values[:, late])
    vote = f"The verdict is a close one: {share:.0%} of the late frames have two phases."
    doubts = {
        vote: is_close_vote(share),
        _THICK_LAYER: found["separated"] and np.nanmean(thick_layer[:, late]) > share / 2,
        IMPOSED: found["separated"] and imposed,
        _FEW: found["separated"] and few,
        _ONLY_THE_START: times[-1] == 0,
    }
    remarks = [doubt for doubt, applies in doubts.items() if applies]
    found["remark"] = " ".join([*remarks, _THIN_LAYER] if np.nanmean(thin_layer[:, late]) > 0.5 else remarks)
    if found["drifting"]:
        remarks.append(
            f"The late frames are still drifting at t = {times[-1]:g}, so these are not yet the phases of "
            "the steady state. Run to later times."
        )
    if labels is not None:
        place = np.unravel_index(index, [len(values) for values in labels.values()])
        point = describe({dim: values[i] for (dim, values), i in zip(labels.items(), place, strict=True)})
        for remark in remarks:
            warnings.warn(f"{point + ': ' if point else ''}{remark[0].lower()}{remark[1:-1]}", stacklevel=1)
    return found


def _dissolving(gap: np.ndarray, times: np.ndarray) -> bool:
    gap = known_mean(gap, 0)
    known = (times > 0) & (gap > 0)
    if not known.any() or times[known].max() < 1.2 * times[known].min():  # Too short to tell from noise.
        return False
    return np.polyfit(np.log(times[known]), np.log(gap[known]), 1)[0] < _DISSOLVING


def _change(values: np.ndarray, least_share: float) -> tuple[float, bool]:
    """The trend from the first block to the last, and whether it is large enough and beyond the noise."""
    if (found := trend(values)) is None:
        return 0.0, False
    large = abs(found.change) > least_share * abs(found.level)
    return found.change, large and stands_out(abs(found.change), found.error, found.freedom, _FALSE_ALARMS)
