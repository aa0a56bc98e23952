"""Steady means and Binder cumulants of a series."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rtdask.analysis.common.inputs import STOPS, over_time, with_replicas
from rtdask.analysis.common.per_frame import per_point
from rtdask.analysis.common.resampling import ERROR
from rtdask.analysis.common.time_window import EDGES, REMARK_TYPE, Window, times_of, times_within
from rtdask.analysis.series.correlated import Mean, drifts, pooled_mean, transient
from rtdask.errors import InputError

_SHORT = "The run is too short to tell its autocorrelation time, so the error may be too small."
_DRIFTING = "It is still drifting, so this is not a steady value. Run to later times."
_OSCILLATES = "It oscillates, so it remembers for longer than its integrated autocorrelation time."
_UNEVEN = "The times are unevenly spaced, and each counts alike."
_LONG_NAMES = {
    "error": ERROR,
    "autocorrelation_time": "integrated autocorrelation time",
    "window": "first and last time of the mean",
    "drifting": "whether it is still changing",
    "remark": "what to doubt in it",
}


def steady_mean(series: xr.DataArray | xr.Dataset, window: Window = None) -> xr.Dataset:
    """The mean over time and replicas, with an error that allows for correlation in time.

    Parameters
    ----------
    series : DataArray or Dataset
        Over ``t`` or ``time``, and perhaps ``replica``. Other dimensions are kept. NaN is left out. Several
        series, as in ``ds[["hares", "foxes"]]``, give the dimension ``observed``.
    window : (float, float), optional
        The first and last time. By default it finds the transient and drops it, up to half of the times.

    Returns
    -------
    Dataset
        ``mean``; its ``error``, of which two make a 95% interval; the integrated ``autocorrelation_time``;
        the ``window`` that was used; whether the series is still ``drifting`` there; and a ``remark``, which
        also says when the run is too short to tell.

    Examples
    --------
    >>> t = np.arange(2000.0)
    >>> noise = np.random.default_rng(0).normal(size=(4, 2000))
    >>> found = steady_mean(xr.DataArray(3 - 3 * np.exp(-t / 50) + noise, {"t": t}, ("replica", "t")))
    >>> round(found["mean"].item(), 1), bool(found.window[0] > 100)
    (3.0, True)
    """
    series = checked(series)
    found = settled(series.expand_dims(moment=1), window, "mean")
    return found.assign(mean=found["mean"].assign_attrs(long_name=label_of(series, "mean")))


def binder_cumulant(series: xr.DataArray | xr.Dataset, window: Window = None) -> xr.Dataset:
    """``1 - <m^4> / (3 <m^2>^2)`` of an order parameter, over time and replicas. It subtracts no mean.

    It is 0 for Gaussian noise about 0, and 2/3 in an ordered phase. The arguments are those of `steady_mean`.

    Returns
    -------
    Dataset
        ``cumulant`` and its ``error``, and the rest as for `steady_mean`.

    Examples
    --------
    >>> flips = xr.DataArray([1, -1] * 50, {"t": np.arange(100)})
    >>> round(binder_cumulant(flips).cumulant.item(), 4)
    0.6667
    """
    square = checked(series).astype(float) ** 2
    return settled(xr.concat([square, square**2], "moment"), window, "cumulant")


def checked(series: Any) -> xr.DataArray:
    if isinstance(series, xr.Dataset) and len({frozenset(each.dims) for each in series.values()}) == 1:
        if len(series) == 1:
            return checked(*series.values())
        series = series.drop_attrs(deep=False).to_dataarray("observed")
    if not isinstance(series, xr.DataArray) or series.dtype.kind not in "biuf":
        raise InputError(
            "a series must be a DataArray of numbers, such as ds.name, or several: ds[['a', 'b']]"
        )
    return over_time(series)


def label_of(series: xr.DataArray, otherwise: str) -> str:
    """Arithmetic keeps an observed value's `long_name`, which is stale once the array's name has changed."""
    words = series.attrs.get("long_name")
    name, _, defined = series.attrs.get("definition", "").partition(" = ")
    is_stale = words == defined and series.name != name
    return str(words if words and not is_stale else series.name or otherwise)


def settled(moments: xr.DataArray, window: Window, name: str) -> xr.Dataset:
    """Over ``moment`` there is the series itself, or for a "cumulant" its second and fourth powers."""
    if window is not None:
        moments = moments.isel(time=times_within(moments, window))
    if not (np.diff(times_of(moments)) > 0).all():
        moments = moments.sortby("time")
    point = partial(
        _point,
        times=times_of(moments),
        whole=window is not None,
        name=name,
        stops="stop_when" in moments.coords,
    )
    kinds = {"window": ({"edge": 2}, float), "drifting": ({}, bool), "remark": ({}, REMARK_TYPE)}
    found = per_point(
        point,
        [(with_replicas(moments), ("moment", "replica", "time"))],
        dict.fromkeys([name, *_LONG_NAMES], ({}, float)) | kinds,
    )
    for key, long_name in (_LONG_NAMES | {name: "Binder cumulant"}).items():
        found[key].attrs["long_name"] = long_name
    return found.assign_coords(edge=EDGES)


def _point(moments: np.ndarray, *, times: np.ndarray, whole: bool, name: str, stops: bool) -> dict[str, Any]:
    known = np.isfinite(moments).all(axis=0)
    if not known.any():
        nothing = dict.fromkeys([name, *_LONG_NAMES], np.nan)
        return nothing | {"drifting": False, "remark": "There is no value to average."}
    end = np.flatnonzero(known.any(axis=0))[-1] + 1
    moments = np.where(known, moments, np.nan)[..., :end]
    first, too_long = (0, False) if whole else transient(moments[0])
    moments, kept = moments[..., first:], times[first:end]
    mean = pooled_mean(moments[0]) if name == "mean" else _cumulant(*moments)
    steps, drifting = np.diff(kept), drifts(moments[0])
    doubts = {
        _DRIFTING: drifting,
        _SHORT: not drifting
        and (mean.is_short or (too_long and len(moments[0]) * len(kept) < 200 * mean.steps)),
        _OSCILLATES: mean.oscillates and not drifting,
        _UNEVEN: len(steps) > 2 and steps[:-1].max() > 1.5 * steps[:-1].min(),
        STOPS: stops and not known[:, -1].all(),
    }
    return {
        name: mean.value,
        "error": mean.error,
        "autocorrelation_time": mean.steps * steps.mean() if len(steps) else np.nan,
        "window": kept[[0, -1]],
        "drifting": drifting,
        "remark": " ".join(doubt for doubt, applies in doubts.items() if applies),
    }


def _cumulant(squares: np.ndarray, fourths: np.ndarray) -> Mean:
    """Its error is that of the mean of its linear response to each sample."""
    second, fourth = np.nanmean(squares), np.nanmean(fourths)
    response = pooled_mean((2 * fourth * squares / second - fourths) / (3 * second**2))
    return response._replace(value=1 - fourth / (3 * second**2))
