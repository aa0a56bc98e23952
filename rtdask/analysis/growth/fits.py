"""The power law of growth, and its errors."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rtdask.analysis.common.inputs import over_time, with_replicas
from rtdask.analysis.common.per_frame import per_point, ratio, whole_along
from rtdask.analysis.common.time_window import (
    COARSENING,
    EDGES,
    REMARK_TYPE,
    TOO_FEW_TIMES,
    VERDICT_TYPE,
    Window,
    time_text,
    times_of,
    times_within,
)
from rtdask.analysis.common.uncertainty import jackknife_error, widening
from rtdask.analysis.growth import departures
from rtdask.analysis.growth.arrest import steady_size
from rtdask.analysis.growth.curve import CURVE_DIMS, GrowthCurve, packed
from rtdask.analysis.growth.regime import (
    FEWEST_TIMES,
    LEAST_SPAN,
    Regime,
    is_long_enough,
    scaling_regime,
    still_forming,
)
from rtdask.analysis.structure.densities import mean_and_error
from rtdask.errors import InputError

_LONGER = 10  # A run that was too short is advised to go this many times as far.
_SAME_DENSITY = np.log(1.15)
_LOCAL_REACH = np.log(2.0) + 1e-9

_NUMBERS = {
    "exponent": "growth exponent",
    "exponent_error": "error of the exponent, of which two make a 95% interval",
    "prefactor": "fitted size at time 1",
    "slope": "fitted slope, whatever the verdict",
    "slope_error": "standard error of the slope",
    "window_error": "error of the exponent from the choice of window",
    "early_slope": "slope over the first half of the window",
    "late_slope": "slope over the second half of the window",
}
_LONG_NAMES = _NUMBERS | {
    "window": "first and last time of the fit",
    "steady_size": "size of a pattern that has stopped growing",
    "steady_size_error": "error of the steady size, of which two make a 95% interval",
    "steady_window": "first and last time of the steady size",
    "replicas": "fewest replicas at a time of the fit",
    "drifting": "whether the local exponent drifts within the window",
    "remark": "why there is no exponent, or what to doubt in it",
    "local_exponent": "local exponent",
    "local_exponent_error": "standard error of the local exponent",
}


def fit_power_law(
    sizes: xr.DataArray, window: Window = None, *, size_range: tuple[float, float] | None = None
) -> xr.Dataset:
    """Fit ``size = prefactor * time^exponent`` to the mean over replicas, by least squares on log axes.

    The truth lies within two of ``exponent_error`` at least 95% of the time, if a power law holds. That error
    has two parts, which add in quadrature. One is the jackknife error over replicas, times Student's factor.
    The other is ``window_error``, the most that the slope moves if only half of the window is fitted. With
    one replica, the scatter about the line stands in for the jackknife, and another run may differ by several
    times as much.

    Parameters
    ----------
    sizes : DataArray
        Over ``time`` or ``t``, and perhaps ``replica``. NaN is left out. Other dimensions are kept. Sizes
        from `domain_size`, in any unit, carry coordinates that tell the fit how large the box is, and whether
        there are two phases.
    window : (float, float), optional
        The first and last time to fit. By default it leaves out the times at which the phases are still
        forming, and those with finite-size effects. If it also leaves out a bend or a plateau, the remark
        says so. The default window needs at least three times, which span a factor of three. If you give a
        smaller window, it is fitted with a remark.
    size_range : (float, float), optional
        In the unit of `sizes`: smaller ones are noise, and larger ones have finite-size effects. By default
        that of `domain_size`.

    Returns
    -------
    Dataset
        ``verdict`` is "coarsening", "no coarsening", "box-sized" or "too few times". ``exponent``,
        ``exponent_error`` and ``prefactor`` are NaN unless the verdict is "coarsening". ``remark`` says why,
        or what to doubt and what to run next. ``slope`` and its plain standard error ``slope_error`` hold the
        fit, whatever the verdict. ``early_slope`` and ``late_slope`` are those of the window's halves, and
        ``drifting`` says whether they differ beyond their noise. ``window`` holds the first and last time
        used, ``replicas`` how many took part, and ``error_source`` is "replicas" or "scatter". Over ``time``
        there are ``mean_size`` and ``local_exponent``, each with its standard ``_error``. If the late frames
        hold a pattern that has stopped growing, well short of the box, ``steady_size`` is its mean size over
        ``steady_window``, with ``steady_size_error``. Otherwise these are NaN.

    Examples
    --------
    >>> time = xr.DataArray([10.0, 100.0, 1000.0], dims="time")
    >>> fit = fit_power_law((2 * time ** (1 / 3)).assign_coords(time=time))
    >>> fit.verdict.item(), round(float(fit.exponent), 3), fit.window.values.tolist()
    ('coarsening', 0.333, [10.0, 1000.0])
    """
    if not isinstance(sizes, xr.DataArray) or "x" in sizes.dims:
        raise InputError("fit_power_law takes a DataArray of lengths; make one with domain_size(data)")
    times = times_of(sizes := over_time(sizes))
    chosen = None if window is None else times_within(sizes, window, to_fit=True)
    fit = per_point(
        partial(_fit_point, times=times, chosen=chosen),
        [(packed(sizes, size_range), CURVE_DIMS)],
        {
            **dict.fromkeys(_NUMBERS, ({}, float)),
            **dict.fromkeys(["verdict", "error_source"], ({}, VERDICT_TYPE)),
            "remark": ({}, REMARK_TYPE),
            "drifting": ({}, bool),
            **dict.fromkeys(["window", "steady_window"], ({"edge": 2}, float)),
            **dict.fromkeys(["steady_size", "steady_size_error"], ({}, float)),
            "replicas": ({}, int),
            **dict.fromkeys(["local_exponent", "local_exponent_error"], ({"time": len(times)}, float)),
        },
    )
    for name, long_name in _LONG_NAMES.items():
        fit[name].attrs["long_name"] = long_name
    mean, error = mean_and_error(whole_along(with_replicas(sizes), "time"))
    mean.attrs = {key: sizes.attrs[key] for key in ("long_name", "units") if key in sizes.attrs}
    return fit.assign(mean_size=mean.variable, mean_size_error=error.variable).assign_coords(edge=EDGES)


def fitted(regime: Regime) -> dict[str, Any]:
    """The fit of one point of a sweep, but for what varies with time."""
    curve = regime.curve
    fit: dict[str, Any] = dict.fromkeys([*_NUMBERS, "window"], np.nan)
    fit |= {"verdict": regime.verdict, "remark": regime.remark}
    fit |= {"error_source": "", "replicas": 0, "drifting": False}
    if regime.verdict == TOO_FEW_TIMES and curve.span == 0:
        return fit
    line, (early, late, _) = curve.slope(), curve.halves()
    fit |= {"slope": line.value, "slope_error": line.standard_error, "early_slope": early, "late_slope": late}
    fit |= {"window": curve.times[[0, -1]], "replicas": curve.replicas}
    fit["error_source"] = "replicas" if curve.replicas > 1 else "scatter"
    if regime.verdict != COARSENING:
        return fit
    factor = widening(line.freedom)
    fit["window_error"] = np.nanmax([0, abs(early - line.value), abs(late - line.value)])
    fit["drifting"] = departures.drifts(curve)
    fit["exponent_error"] = np.hypot(factor * line.standard_error, fit["window_error"])
    return fit | {"exponent": line.value, "prefactor": np.exp(line.intercept), "remark": _doubts(regime, fit)}


def _doubts(regime: Regime, fit: dict[str, Any]) -> str:
    """What is amiss with an exponent, and what to run next."""
    curve, doubts, early, late = regime.curve, [], fit["early_slope"], fit["late_slope"]
    if not is_long_enough(curve.times):
        doubts.append(
            f"The window is too short to test a power law, which takes {FEWEST_TIMES} times that span a "
            f"factor of {LEAST_SPAN}. The exponent is only a local slope, and its error may be far too small."
        )
    if regime.bent is not None:
        before, after, _ = regime.bent.halves()
        doubts.append(
            f"The times before t = {time_text(curve.times[0])} were dropped because the curve bends: with "
            f"them, its slope goes from {before:.2f} in the first half to {after:.2f} in the second. That "
            "may be a transient. If it is not, the growth is no power law, and the exponent will go on "
            f"{'rising' if after > before else 'falling'}."
        )
    if fit["drifting"]:
        doubts.append(
            f"The local exponent drifts {'up' if late > early else 'down'}, from {early:.2f} in the first "
            f"half of the window to {late:.2f} in the second, so this is not yet the asymptotic exponent."
        )
    elif departures.wavers(curve):
        doubts.append(
            "The sizes stray from the fitted line by more than their noise, so one power law does not "
            "describe the window. Look at the local exponent."
        )
    if still_forming(curve)[0]:
        doubts.append("The phases are still forming at the start of the window, which biases the exponent.")
    if abs(np.log(curve.density[-1] / curve.density[0])) > _SAME_DENSITY:
        doubts.append(
            f"The mean density goes from {curve.density[0]:.3g} to {curve.density[-1]:.3g} within the "
            "window, so the sizes may follow the population."
        )
    if regime.levels_off:
        doubts.append(
            f"The times after t = {time_text(curve.times[-1])} were dropped because the curve bends and "
            "levels off, so the exponent describes only the growth before that. Try a larger lattice: if "
            "the sizes stop at the same level there, the domains do not coarsen for ever."
        )
    if not doubts or regime.levels_off:
        return " ".join(doubts)
    later = float(f"{_LONGER * curve.times[-1]:.2g}")
    later_size = np.exp(curve.log_means()[0][-1]) * _LONGER ** min(1, np.fmax(late, fit["slope"]))
    wider = later_size / curve.largest[-1]
    lattice = f", on a lattice {np.ceil(2 * wider) / 2:g} times as wide" if wider > 1 else ""
    return " ".join([*doubts, f"For a later window, run to t = {later:g}{lattice}."])


def _fit_point(parts: np.ndarray, times: np.ndarray, chosen: np.ndarray | None) -> dict[str, Any]:
    curve = GrowthCurve.unpacked(parts, times)
    local, error = np.full((2, len(times)), np.nan)
    if len(curve) > 1:
        log_size, without_one = curve.log_means()
        local[curve.positions] = _local_slopes(curve.log_times, log_size[None])[0]
        error[curve.positions] = jackknife_error(_local_slopes(curve.log_times, without_one))
    found = fitted(scaling_regime(curve, chosen)) | {"local_exponent": local, "local_exponent_error": error}
    steady = steady_size(curve if chosen is None else curve[chosen[curve.positions]]) or (np.nan,) * 3
    return found | dict(zip(("steady_size", "steady_size_error", "steady_window"), steady, strict=False))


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
