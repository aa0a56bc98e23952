"""The effective exponent, and its extrapolation to domains of infinite size."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rtdask.analysis.common.inputs import finite_number, over_time
from rtdask.analysis.common.per_frame import per_point
from rtdask.analysis.common.resampling import ERROR, NO_ERROR, estimate, resampled, straight_line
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
from rtdask.analysis.common.uncertainty import jackknife_error, stands_out
from rtdask.analysis.growth.curve import CURVE_DIMS, GrowthCurve, packed
from rtdask.analysis.growth.regime import FEWEST_TIMES, scaling_regime
from rtdask.errors import InputError

_LEAST_GROWTH = 1.3  # Over a smaller range of sizes, the line is extended by many times its own length.
_SAFE_GROWTH = 2.0
_SAFE_REACH = 0.1  # Of the asymptote, beyond the effective exponent of the largest domains.
_LEAST_BEND = 0.02  # By which a parabola must end elsewhere than the line does.
_FALSE_ALARMS = 0.01
_BY_TIME = {
    "effective": "effective exponent",
    "effective_error": ERROR,
    "inverse_size": "1 / domain size",
}
_NUMBERS = {
    "asymptote": "effective exponent at infinite size",
    "asymptote_error": ERROR,
    "slope": "slope of the effective exponent against 1 / size",
}


def effective_exponent(sizes: xr.DataArray, factor: float = 2, *, window: Window = None) -> xr.Dataset:
    """``ln(L(factor t) / L(t)) / ln(factor)`` against ``1 / L(t)``, extrapolated to infinite size.

    If ``L = L0 + a t^z``, a plain fit misses ``z`` by more than its error for as long as the offset matters.
    The effective exponent is then nearly a straight line in ``1 / L``, whose intercept is ``z``.
    It uses the mean size over replicas, interpolated on log axes where a time is not stored.

    Parameters
    ----------
    sizes : DataArray
        As for `fit_power_law`.
    factor : float
        Above 1. A larger one gives less noise, and fewer points.
    window : (float, float), optional
        The first and last time that the line may use. By default the window of `fit_power_law`, with any
        early times that it left out only because the curve bends.

    Returns
    -------
    Dataset
        Over ``time``: ``effective``, ``effective_error`` and ``inverse_size``. For the line: ``asymptote``,
        ``asymptote_error``, ``slope`` and ``window``. Two errors make a 95% interval. Unless ``verdict`` is
        "coarsening" there is no line. ``remark`` says why, or what to doubt in it.

    Examples
    --------
    >>> time = xr.DataArray(2.0 ** np.arange(6, 16), dims="time")
    >>> round(float(effective_exponent((3 + time**0.5).assign_coords(time=time)).asymptote), 2)
    0.5
    """
    if not isinstance(sizes, xr.DataArray) or "x" in sizes.dims:
        raise InputError("effective_exponent takes a DataArray of lengths; make one with domain_size(data)")
    if (factor := finite_number("factor", factor)) <= 1:
        raise InputError(f"factor must be above 1, not {factor:g}")
    times = times_of(sizes := over_time(sizes))
    chosen = None if window is None else times_within(sizes, window, to_fit=True)
    result = per_point(
        partial(_point, times=times, chosen=chosen, factor=factor),
        [(packed(sizes), CURVE_DIMS)],
        dict.fromkeys(_BY_TIME, ({"time": len(times)}, float))
        | dict.fromkeys(_NUMBERS, ({}, float))
        | {"window": ({"edge": 2}, float), "verdict": ({}, VERDICT_TYPE), "remark": ({}, REMARK_TYPE)},
    )
    for name, long_name in (_BY_TIME | _NUMBERS).items():
        result[name].attrs["long_name"] = long_name
    return result.assign_coords(edge=EDGES, factor=factor)


def _effective(curve: GrowthCurve, factor: float) -> tuple[np.ndarray, np.ndarray]:
    """The resampled inverse size and effective exponent, at the first times: those that have a partner."""
    logs, now = np.log(resampled(curve.sizes)), curve.log_times
    later = now + np.log(factor)
    later = later[later <= now[-1] + 1e-9]
    # A partner that is stored must not depend on its neighbours, which may be NaN in some rows.
    place = np.round(np.interp(later, now, np.arange(len(now))), 7)
    below, above = (logs[:, rounded(place).astype(int)] for rounded in (np.floor, np.ceil))
    first = logs[:, : len(later)]
    return np.exp(-first), (below + place % 1 * (above - below) - first) / np.log(factor)


def _point(parts: np.ndarray, times: np.ndarray, chosen: np.ndarray | None, factor: float) -> dict[str, Any]:
    curve = GrowthCurve.unpacked(parts, times)
    found: dict[str, Any] = {name: np.full(len(times), np.nan) for name in _BY_TIME}
    found |= dict.fromkeys([*_NUMBERS, "window"], np.nan)
    if len(curve):
        inverse, effective = _effective(curve, factor)
        places = curve.positions[: inverse.shape[1]]
        found["effective"][places], found["effective_error"][places] = estimate(effective)
        found["inverse_size"][curve.positions] = 1 / resampled(curve.sizes)[0]
    regime = scaling_regime(curve, chosen)
    if regime.verdict != COARSENING:
        return found | {"verdict": regime.verdict, "remark": regime.remark}

    used = regime.formed or regime.curve
    inverse, effective = _effective(used, factor)
    if inverse.shape[1] < FEWEST_TIMES or inverse[0].max() < _LEAST_GROWTH * inverse[0].min():
        return found | {
            "verdict": TOO_FEW_TIMES,
            "remark": f"The line needs {FEWEST_TIMES} effective exponents, at sizes that span a factor of "
            f"{_LEAST_GROWTH}. The times from {time_text(used.times[0])} to {time_text(used.times[-1])} "
            "do not give that. Run to later times, record more of them, or use a smaller factor.",
        }
    slopes, intercepts = straight_line(inverse, effective)
    found["asymptote"], found["asymptote_error"] = estimate(intercepts)
    growth = inverse[0].max() / inverse[0].min()
    reach = abs(slopes[0]) * inverse[0].min()
    doubts = {
        f"The sizes span only a factor of {growth:.2g}, so the line is extended by more than its own length. "
        "A bend that the error does not cover could move the asymptote far.": growth < _SAFE_GROWTH,
        f"The asymptote lies {reach:.2f} from the last effective exponent, so it holds only for an offset "
        "in L. A delay in time, as after nucleation, would overshoot.": reach > _SAFE_REACH,
        "The effective exponent is not a straight line in 1 / L, so an offset in L is not the only "
        "correction. Try a later window.": _bends(inverse, effective, intercepts),
        NO_ERROR: np.isnan(found["asymptote_error"]),
    }
    found["remark"] = " ".join(doubt for doubt, applies in doubts.items() if applies)
    return found | {"slope": slopes[0], "window": used.times[[0, -1]], "verdict": COARSENING}


def _bends(inverse: np.ndarray, effective: np.ndarray, intercepts: np.ndarray) -> bool:
    if inverse.shape[1] <= FEWEST_TIMES or len(inverse) < 3 or not np.isfinite(effective).all():
        return False
    shifts = [np.polyfit(x / x.max(), y, 2)[-1] for x, y in zip(inverse, effective, strict=True)] - intercepts
    shift, error = abs(shifts[0]), float(jackknife_error(shifts[1:]))
    return shift > _LEAST_BEND and stands_out(shift, error, len(shifts) - 2, _FALSE_ALARMS)
