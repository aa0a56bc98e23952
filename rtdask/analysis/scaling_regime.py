"""Whether a growth curve shows coarsening, and over which times."""

from dataclasses import dataclass

import numpy as np

from rtdask.analysis.growth_curve import GrowthCurve, slope_weights
from rtdask.analysis.per_frame import known_mean
from rtdask.analysis.time_window import BOX_SIZED, COARSENING, NO_COARSENING, TOO_FEW_TIMES
from rtdask.analysis.uncertainty import stands_out, widening

_DECADE = np.log(10.0) - 1e-9
_SAME_SLOPE = 0.01
_BIN = np.log(1.25)  # Times closer than this are averaged, so dense sampling does not add noise.
_FLAT = 0.08  # A plateau stays within this much of its level, in the logarithm of the size,
_PLATEAU = np.log(3.0)  # for at least this long in the logarithm of time.
_BOX_PLATEAU = np.log(2.5)  # The box explains a plateau that is this close to the largest size.
_ABOVE_NOISE = np.log(2.0)  # Sizes this close to those of noise are dropped while a decade remains,
_CURVED = 0.05  # and so are those further than this from the power law.
_FORMED = np.log(1.15)  # The phases have formed when their contrast is this close to its last value.
_SHORTEST = np.log(4.0) - 1e-9  # Earlier times are dropped only while this span remains.
_DISSOLVING = -0.2  # The contrast of particles that merely spread falls as size^(-1/2), or faster.

_SLOWEST = 0.05  # A smaller slope is no growth,
_LEAST_GROWTH = np.log(1.15)  # nor is a smaller rise over a default window.
_FALSE_ALARMS = 1e-3
_ABOVE_SCATTER = 5.5  # Growth by this many times the noise of a mean size is clear with any replicas.
_ABOVE_JITTER = 4.0


@dataclass(frozen=True)
class Regime:
    curve: GrowthCurve  # The part to fit.
    verdict: str
    reason: str = ""  # Why there is no exponent.


_TOO_FEW = TOO_FEW_TIMES, "a fit needs at least two times after 0 at which there are domains."
_TOO_LARGE = (
    BOX_SIZED,
    "the domains are as large as the box. Use a larger lattice or earlier times, or choose a window.",
)
_ONE_PHASE = NO_COARSENING, "there are no domains of two phases."
_SPREADS = NO_COARSENING, "the length grows because the particles spread: the contrast fades as it does."
_NO_GROWTH = (
    NO_COARSENING,
    "the domains do not grow, or not by more than their noise. More replicas would lessen it.",
)


def scaling_regime(curve: GrowthCurve, chosen: np.ndarray | None) -> Regime:
    """The verdict, and the times to fit: those `chosen`, or else those at which one power law holds."""
    if chosen is not None:
        curve = curve[chosen[curve.positions]]
    if curve.span == 0:
        return Regime(curve, *_TOO_FEW)
    if not _has_phases(curve):
        return Regime(curve, *_ONE_PHASE)
    if chosen is not None:
        fault = _SPREADS if _dissolves(curve) else None if _grows(curve) else _NO_GROWTH
        return Regime(curve, *fault or (COARSENING,))

    found = _growing_times(curve)
    if isinstance(found, tuple):
        return Regime(curve, *_SPREADS if found == _TOO_LARGE and _dissolves(curve) else found)
    if not _grows(found) or found.slope().value * found.span <= _LEAST_GROWTH:
        return Regime(curve, *_NO_GROWTH)
    formed = found[int(np.argmax(found.contrast != 0)) :]
    if not (formed.contrast != 0).any() or formed.span == 0:
        return Regime(curve, *_TOO_FEW)
    fitted = _straight(_settled(formed))
    if _dissolves(fitted):
        return Regime(curve, *_SPREADS)
    return Regime(fitted, COARSENING) if fitted.slope().value > _SLOWEST else Regime(curve, *_NO_GROWTH)


def still_forming(curve: GrowthCurve) -> np.ndarray:
    """At which times the contrast between the phases is far from its last value."""
    last = np.r_[np.nan, curve.contrast[curve.contrast > 0]][-1]
    return (curve.contrast == 0) | (abs(np.log(curve.contrast / last)) > _FORMED)


def _has_phases(curve: GrowthCurve) -> bool:
    return bool((curve.contrast[curve.times >= curve.times[-1] / 1.5] != 0).mean() >= 0.5)


def _dissolves(curve: GrowthCurve) -> bool:
    curve = curve[curve.contrast > 0]
    if curve.span == 0:
        return False
    fading = slope_weights(curve.log_times) @ np.log(curve.contrast)
    return bool(fading < _DISSOLVING * max(curve.slope().value, 2 * _SLOWEST))


def _grows(curve: GrowthCurve) -> bool:
    """Few replicas cannot show it by their slopes alone, so growth far beyond all noise counts too."""
    line, mean = curve.slope(), known_mean(curve.sizes, 0)
    if line.value <= _SLOWEST or mean[-1] < curve.smallest[-1]:
        return False
    if curve.replicas > 1 and stands_out(line.value, line.standard_error, line.freedom, _FALSE_ALARMS):
        return True
    noise = (line.residuals**2).sum() / max(1, len(curve) - 2)
    if curve.replicas > 1:
        noise += (known_mean((curve.sizes / mean - 1) ** 2, 0) / (np.isfinite(curve.sizes).sum(0) - 1)).mean()
    freedom = max(2, len(curve) + curve.replicas - 3)  # Few values may agree by chance.
    clear = line.value * curve.span > _ABOVE_SCATTER * widening(freedom) * np.sqrt(noise)
    return bool(clear and not line.value <= 3 * line.standard_error)


def _settled(curve: GrowthCurve) -> GrowthCurve:
    formed = int(np.argmin(still_forming(curve)))
    leaves_enough = curve.log_times[-1] - curve.log_times[:-2] >= _SHORTEST
    return curve[min(formed, int(np.flatnonzero(leaves_enough).max(initial=0))) :]


def _straight(curve: GrowthCurve) -> GrowthCurve:
    """Drop early times until one power law holds, while a decade remains."""
    bins = _bins(curve)
    x, y = _binned(bins, curve.log_times, curve.log_means()[0])
    start = 0
    while len(x) - start > 3 and x[-1] - x[start + 1] >= _DECADE:
        residuals = y[start:] - np.polyval(np.polyfit(x[start:], y[start:], 1), x[start:])
        # Steps between neighbours measure the noise, whatever the slow curvature.
        noise = np.median(abs(np.diff(residuals)))
        rest = curve[bins >= start]
        early, late, error = rest.halves()
        if (
            abs(residuals[: len(residuals) // 2]).max() <= max(_CURVED, 2 * noise)
            and np.exp(y[start] - _ABOVE_NOISE) >= rest.smallest[0]
            and not abs(late - early) > np.maximum(_SAME_SLOPE, 2 * error)
        ):
            break
        start += 1
    return curve[bins >= start]


def _bins(curve: GrowthCurve) -> np.ndarray:
    steps = (curve.log_times - curve.log_times[0]) / min(_BIN, curve.span / 4)
    return np.unique(np.floor(steps + 1e-9), return_inverse=True)[1]


def _binned(bins: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
    return [np.bincount(bins, each) / np.bincount(bins) for each in values]


def _growing_times(curve: GrowthCurve) -> GrowthCurve | tuple[str, str]:
    """The times between the noise and finite-size effects, less plateaus; or why there are none."""
    bins = _bins(curve)
    limits = np.log(np.maximum([curve.smallest, curve.largest], 1e-300))
    x, y, smallest, largest = _binned(bins, curve.log_times, curve.log_means()[0], *limits)
    above_noise = y - smallest
    if above_noise[-1] < 0:
        return _NO_GROWTH
    # The chord of a flat start is long, and falls as domains form: growth starts at the lowest point.
    start = max(int(y.argmin()), int(np.flatnonzero(above_noise < 0).max(initial=-1)) + 1)
    beyond = np.flatnonzero((y > largest)[start:])
    stop = start + int(beyond[0]) if len(beyond) else len(y)
    if stop - start < 2:
        if len(beyond):
            return _TOO_LARGE
        return _TOO_FEW if above_noise[-2] < 0 and above_noise[-1] > _ABOVE_NOISE else _NO_GROWTH

    if not len(beyond):
        level = np.median(y[start:][x[start:] >= x[-1] - _PLATEAU])
        reached = start + int(np.argmax(y[start:] >= level - _FLAT))
        if x[-1] - x[reached] >= _PLATEAU:
            if reached == start or (np.isfinite(largest[-1]) and level < largest[-1] - _BOX_PLATEAU):
                return _NO_GROWTH
            stop = reached + 1

    still_flat = start + int(np.flatnonzero(y[start:stop] <= y[start] + _FLAT)[-1])
    if x[still_flat] - x[start] >= _PLATEAU / 2 and stop - still_flat >= 2:
        start = still_flat
    # The first zero of noise wanders over several sites, and a few times in a row may rise by chance.
    if above_noise[-1] < _ABOVE_NOISE * 2 and y[stop - 1] - y[start] < _ABOVE_JITTER * _jitter(x, y):
        return _NO_GROWTH
    return curve[(start <= bins) & (bins < stop)]


def _jitter(x: np.ndarray, y: np.ndarray) -> float:
    """The typical distance of a point from the line through its neighbours; 0 if they only rise."""
    if len(x) < 3 or (np.diff(y) > 0).all():
        return 0.0
    between = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    return float(abs(y[1:-1] - between).mean())
