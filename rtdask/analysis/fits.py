"""The power law of growth, and its errors."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rtdask.analysis import time_window
from rtdask.analysis.densities import mean_and_error
from rtdask.analysis.inputs import with_replicas
from rtdask.analysis.per_frame import per_point, ratio, whole_along
from rtdask.analysis.time_window import EDGES, Window
from rtdask.analysis.uncertainty import jackknife_error
from rtdask.errors import InputError

VERDICT_TYPE = "U16"

_SLOWEST = 0.05  # A smaller slope is no growth.
_STANDS_OUT = 3.0  # Nor is one within this many errors of 0,
_LEAST_GROWTH = np.log(1.15)  # or a default window over which sizes grow by less than this.
_LOCAL_REACH = np.log(2.0) + 1e-9

_LONG_NAMES = {
    "exponent": "growth exponent",
    "exponent_error": "standard error of the exponent",
    "prefactor": "fitted size at time 1",
    "slope": "fitted slope, whatever the verdict",
    "window": "first and last time of the fit",
    "replicas": "fewest replicas at a time of the fit",
    "local_exponent": "local exponent",
    "local_exponent_error": "standard error of the local exponent",
}


def fit_power_law(
    sizes: xr.DataArray, window: Window = None, *, size_range: tuple[float, float] | None = None
) -> xr.Dataset:
    """Fit ``size = prefactor * time^exponent`` to the mean over replicas, by least squares on log axes.

    Errors come from resampling the replicas (the jackknife), so they hold although the times of one
    replica are correlated. With one replica, ``exponent_error`` is only the scatter of the points about
    the line, and another run may differ by several times as much; ``error_source`` says which it is.

    Parameters
    ----------
    sizes : DataArray
        Over ``time`` and, if there is one, ``replica``. NaN is left out. Other dimensions are kept.
    window : (float, float), optional
        The first and last time to fit. By default it leaves out the time before domains form and the
        time after they reach the size of the box.
    size_range : (float, float), optional
        Sizes below this range are noise, and those above it feel the box. By default the attribute that
        `domain_size` sets.

    Returns
    -------
    Dataset
        ``verdict`` is "coarsening", "no coarsening", "box-sized" or "too few times". ``exponent``,
        ``exponent_error`` and ``prefactor`` are NaN for all but the first; ``slope`` is the fit whatever
        the verdict. ``window`` holds the first and last time used, ``replicas`` how many took part, and
        ``error_source`` is "replicas" or "scatter". Over ``time`` there are ``mean_size``,
        ``mean_size_error``, ``local_exponent`` and ``local_exponent_error``.

    Examples
    --------
    >>> time = xr.DataArray([10.0, 100.0, 1000.0], dims="time")
    >>> fit = fit_power_law((2 * time ** (1 / 3)).assign_coords(time=time))
    >>> fit.verdict.item(), round(float(fit.exponent), 3), fit.window.values.tolist()
    ('coarsening', 0.333, [10.0, 1000.0])
    """
    if not isinstance(sizes, xr.DataArray) or "x" in sizes.dims:
        raise InputError("fit_power_law takes a DataArray of lengths; make one with domain_size(data)")
    times = time_window.times_of(sizes)
    chosen = None if window is None else time_window.times_within(sizes, window, to_fit=True)
    limits = sizes.attrs.get("size_range", (0, np.inf)) if size_range is None else size_range
    sizes = with_replicas(sizes)
    over_time = {"time": len(times)}
    fit = per_point(
        partial(
            _fit_all, times=times, chosen=chosen, size_range=time_window.checked_range("size_range", limits)
        ),
        [(sizes, ("replica", "time"))],
        {
            **dict.fromkeys(["exponent", "exponent_error", "prefactor", "slope"], ({}, float)),
            **dict.fromkeys(["verdict", "error_source"], ({}, VERDICT_TYPE)),
            "window": ({"edge": 2}, float),
            "replicas": ({}, int),
            **dict.fromkeys(["local_exponent", "local_exponent_error"], (over_time, float)),
        },
    )
    for name, long_name in _LONG_NAMES.items():
        fit[name].attrs["long_name"] = long_name
    mean, error = mean_and_error(whole_along(sizes, "time"))
    mean.attrs = {key: sizes.attrs[key] for key in ("long_name", "units") if key in sizes.attrs}
    return fit.assign(mean_size=mean.variable, mean_size_error=error.variable).assign_coords(edge=EDGES)


def _log_means(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log of the mean size, the same without each replica in turn, and the replicas at each time."""
    known = np.isfinite(sizes) & (sizes > 0)
    values, known = np.where(known, sizes, 0.0)[known.any(1)], known[known.any(1)]
    total, count = values.sum(0), known.sum(0)
    return np.log(ratio(total, count)), np.log(ratio(total - values, count - known)), count


def fit_curve(
    sizes: np.ndarray, times: np.ndarray, chosen: np.ndarray | None, size_range: tuple[float, float]
) -> dict[str, Any]:
    """The fit for one point of a sweep; `sizes` is [replica, time]."""
    log_size, _, count = _log_means(sizes)
    if chosen is None:
        used, verdict = time_window.scaling_times(times, np.exp(log_size), size_range)
    else:
        used, verdict = chosen & (count > 0), None
    fit: dict[str, Any] = dict.fromkeys(
        ["exponent", "exponent_error", "prefactor", "slope", "window"], np.nan
    )
    fit |= {"verdict": time_window.TOO_FEW_TIMES, "error_source": "", "replicas": 0, "used": used}
    if len(np.unique(times[used])) < 2:
        return fit

    x = np.log(times[used])
    y, without_one, count = _log_means(sizes[:, used])
    weights = (x - x.mean()) / ((x - x.mean()) ** 2).sum()
    slope = weights @ y
    intercept = y.mean() - slope * x.mean()
    if count.min() > 1:
        source, error = "replicas", float(jackknife_error(without_one @ weights))
    else:
        squares = ((y - intercept - slope * x) ** 2).sum()
        source, error = "scatter", np.sqrt(ratio(squares, len(x) - 2) * (weights**2).sum())
    grows = slope > np.fmax(_SLOWEST, _STANDS_OUT * error) and np.exp(y[x.argmax()]) >= size_range[0]
    if chosen is None:
        grows &= slope * np.ptp(x) > _LEAST_GROWTH
    verdict = verdict or (time_window.COARSENING if grows else time_window.NO_COARSENING)
    fit |= {"verdict": verdict, "error_source": source, "replicas": count.min(), "slope": slope}
    fit["window"] = times[used].min(), times[used].max()
    if verdict == time_window.COARSENING:
        fit |= {"exponent": slope, "exponent_error": error, "prefactor": np.exp(intercept)}
    return fit


def _fit_all(sizes: np.ndarray, times: np.ndarray, **options: Any) -> dict[str, Any]:
    log_size, without_one, count = _log_means(sizes)
    local, error = np.full((2, len(times)), np.nan)
    used = np.flatnonzero((times > 0) & (count > 0))
    used = used[np.argsort(times[used])]
    if len(used) > 1:
        x = np.log(times[used])
        local[used] = _local_slopes(x, log_size[None, used])[0]
        error[used] = jackknife_error(_local_slopes(x, without_one[:, used]))
    return fit_curve(sizes, times, **options) | {"local_exponent": local, "local_exponent_error": error}


def _local_slopes(x: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """The slope of each curve over the times within a factor of 2 of each time, and its two neighbours."""
    index = np.arange(len(x))
    starts = np.minimum(np.searchsorted(x, x - _LOCAL_REACH), np.maximum(index - 1, 0))
    stops = np.maximum(np.searchsorted(x, x + _LOCAL_REACH), np.minimum(index + 2, len(x)))

    def sums(values: np.ndarray) -> np.ndarray:
        running = np.insert(values.cumsum(-1), 0, 0, axis=-1)
        return running[..., stops] - running[..., starts]

    x, y, count = x - x.mean(), np.nan_to_num(curves), stops - starts
    slopes = ratio(count * sums(x * y) - sums(x) * sums(y), count * sums(x * x) - sums(x) ** 2)
    return np.where(sums(np.isnan(curves)) > 0, np.nan, slopes)
