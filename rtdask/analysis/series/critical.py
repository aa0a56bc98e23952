"""Finding a critical point: cumulants of sub-boxes, and where the cumulants of several sizes cross."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import interpolate

from rtdask.analysis.common.inputs import Data, as_field, whole_number
from rtdask.analysis.common.per_frame import FrameBatch, measure, per_point
from rtdask.analysis.common.resampling import ERROR
from rtdask.analysis.common.time_window import REMARK_TYPE, Window
from rtdask.analysis.phases.connected import held_whole
from rtdask.analysis.series.steady import settled
from rtdask.errors import InputError

_TRIALS = 400
_CLEAR = 2.0  # Errors by which two curves must differ, on each side of a crossing.


def box_cumulant(data: Data, side: int, center: bool = False, *, window: Window = None) -> xr.Dataset:
    """The `binder_cumulant` of the density in sub-boxes, about the mean density of each frame.

    This is the usual order parameter when the number of particles is conserved.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames over ``time``.
    side : int
        Of a sub-box, in sites. The sub-boxes tile the lattice, so it must divide each side.
    center : bool
        For a slab in a long periodic box: count only the sub-boxes in the middles of the two phases. One row
        of them is centred on each frame's centre of mass along the longer side, and another opposite it.
    window : (float, float), optional
        As for `steady_mean`.

    Examples
    --------
    >>> slab = xr.DataArray([[9] * 6 + [1] * 6] * 2, {"time": [1, 2]}, ("time", "x"))
    >>> round(box_cumulant(slab, 2, center=True).cumulant.item(), 4)
    0.6667
    """
    field, side = held_whole(as_field(data), "box_cumulant"), whole_number("side", side)
    if any(length % side for length in field.shape) or max(field.shape) < 2 * side:
        raise InputError(
            f"side must divide each of {list(field.shape)}, and leave at least two sub-boxes; {side} does not"
        )
    along = int(np.argmax(field.shape))
    if center and (field.shape.count(max(field.shape)) > 1 or not field.periodic[along].values.all()):
        raise InputError(
            "center needs a box with one side longer than the others, and periodic along that side"
        )
    moments = partial(_moments, side=side, along=along + 1 if center else None)
    return settled(measure(moments, field, {"moment": 2}, whole=True), window, "cumulant")


def _moments(frames: FrameBatch, side: int, along: int | None) -> np.ndarray:
    excess = frames.deviations()
    if along is not None:
        excess = np.moveaxis(excess, along, -1)
        length, profile = excess.shape[-1], excess.reshape(len(excess), -1, excess.shape[-1]).sum(axis=1)
        middle = np.angle(profile @ np.exp(2j * np.pi * np.arange(length) / length)) * length / (2 * np.pi)
        corners = np.rint(middle[:, None] + [0, length / 2] - (side - 1) / 2).astype(int)
        places = (corners[..., None] + np.arange(side)).reshape(len(excess), -1) % length
        excess = np.take_along_axis(excess, places.reshape(len(excess), *[1] * (excess.ndim - 2), -1), -1)
    tiled = excess.reshape(
        len(excess), *itertools.chain(*((length // side, side) for length in excess.shape[1:]))
    )
    boxes = tiled.mean(axis=tuple(range(2, tiled.ndim, 2))).reshape(len(excess), -1)
    return np.stack([(boxes**2).mean(axis=1), (boxes**4).mean(axis=1)], axis=1)


def crossing(cumulants: xr.Dataset, along: str, *, over: str = "box") -> xr.Dataset:
    """The value of a swept key at which the cumulants of different sizes cross.

    The curve of each size crosses that of the next larger size, and the result is the mean of those
    crossings. Its error includes the noise of the cumulants, the spread of those crossings, and the
    coarseness of the sweep. Small sizes can still be off by a correction that they share, so compare larger
    ones.

    Parameters
    ----------
    cumulants : Dataset
        A result of `binder_cumulant` or `box_cumulant`.
    along : str
        The dimension of the swept key.
    over : str
        The dimension of the sizes, which must be in order unless it has the coordinate ``sites``.

    Returns
    -------
    Dataset
        ``value``; its ``error``, of which two make a 95% interval; the ``cumulant`` there; and a ``remark``.
        They are NaN unless the curves clearly cross.

    Examples
    --------
    >>> heat, size = xr.DataArray([1.0, 2, 3], dims="heat"), xr.DataArray([1, 2], dims="box")
    >>> curves = xr.Dataset({"cumulant": 0.4 + size * (2.2 - heat) / 10, "error": 0.001}, {"heat": heat})
    >>> round(crossing(curves, "heat").value.item(), 3)
    2.2
    """
    if not isinstance(cumulants, xr.Dataset) or not {"cumulant", "error"} <= cumulants.keys():
        raise InputError("crossing takes the Dataset that binder_cumulant or box_cumulant gives")
    dims = cumulants["cumulant"].dims
    for dim in (along, over):
        if cumulants["cumulant"].sizes.get(dim, 0) < 2:
            raise InputError(
                f"the cumulants need at least two values along {dim!r}, and have the dimensions {dims}"
            )
    if along not in cumulants.coords or cumulants[along].dtype.kind not in "iuf":
        raise InputError(f"the labels of {along!r} must be numbers")
    ordered = cumulants.sortby([along, "sites"] if "sites" in cumulants.coords else along)
    values, errors = xr.broadcast(ordered["cumulant"], ordered["error"])
    found = per_point(
        partial(_point, keys=ordered[along].values.astype(float)),
        [(values, (over, along)), (errors, (over, along))],
        dict.fromkeys(["value", "error", "cumulant"], ({}, float)) | {"remark": ({}, REMARK_TYPE)},
    )
    found["value"].attrs["long_name"], found["error"].attrs["long_name"] = f"{along} at the crossing", ERROR
    return found


def _point(values: np.ndarray, errors: np.ndarray, keys: np.ndarray) -> dict[str, Any]:
    known = np.isfinite(values + errors).all(axis=0)
    values, errors, keys = values[:, known], errors[:, known], keys[known]
    gaps, noise = np.diff(values, axis=0), np.maximum(np.hypot(errors[1:], errors[:-1]), 1e-12)
    signs = [_sense(gap / each) for gap, each in zip(gaps, noise, strict=True)] if len(keys) > 1 else [0]
    if not all(signs) or len(set(signs)) > 1:
        remark = "The curves do not clearly cross. Widen the sweep, or lessen the errors with longer runs."
        return dict.fromkeys(["value", "error", "cumulant"], np.nan) | {"remark": remark}

    def crossings(curves: np.ndarray, smooth: bool) -> np.ndarray:
        return np.array(
            [
                _zero(keys, signs[0] * gap, each, smooth)
                for gap, each in zip(np.diff(curves, axis=0), noise, strict=True)
            ]
        )

    smooth, straight = crossings(values, True), crossings(values, False)
    draws = np.random.default_rng(0).normal(size=(_TRIALS, *values.shape))
    trials = [crossings(values + errors * each, False).mean() for each in draws]
    scatter = np.ptp(np.quantile(trials, [0.0228, 0.9772])) / 4
    value = smooth.mean()
    return {
        "value": value,
        "error": np.hypot.reduce([scatter, np.ptp(smooth) / 2, (value - straight.mean()) / 2]),
        "cumulant": interpolate.PchipInterpolator(keys, values, axis=1)(value).mean(),
        "remark": "",
    }


def _sense(scores: np.ndarray) -> int:
    """1 if a difference over its error goes clearly from below 0 to above, -1 the other way, or else 0."""
    if scores.min() > -_CLEAR or scores.max() < _CLEAR:
        return 0
    return 1 if scores.argmin() < scores.argmax() else -1


def _zero(keys: np.ndarray, gap: np.ndarray, noise: np.ndarray, smooth: bool) -> float:
    """Where it rises through 0. Far from there the curves merge, so noise makes other zeros."""
    before = int(np.cumsum(gap / noise)[:-1].argmin())
    (left, right), (low, high) = keys[before : before + 2], gap[before : before + 2]
    if smooth and low <= 0 <= high and low < high:
        zeros = interpolate.PchipInterpolator(keys, gap).roots(extrapolate=False)
        return float(zeros[abs(zeros - (left + right) / 2).argmin()])
    return float(left + (right - left) * np.clip(low / (low - high) if low != high else 0.5, 0, 1))
