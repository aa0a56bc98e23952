"""Means of series that are correlated in time. Values are [replica, time], with NaN where there is none."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from rtdask.analysis.common.per_frame import known_mean, ratio
from rtdask.analysis.common.uncertainty import widening

_WINDOW = 5  # The autocorrelation is summed out to this many times its own sum.
_FEWEST_INDEPENDENT = 50
_ENOUGH_REPLICAS = 6
_BLOCKS = 200
_LEAST_SWING, _SWING_ERRORS = 0.3, 4  # Of a negative autocorrelation that counts as an oscillation.
_DRIFT = 3.5  # Errors.


class Mean(NamedTuple):
    value: float
    error: float
    """Two make a 95% interval."""
    steps: float
    """The integrated autocorrelation time, in samples. It is 1/2 for independent ones."""
    is_short: bool
    """Whether there are too few independent samples to trust the error."""
    oscillates: bool = False


def pooled_mean(values: np.ndarray) -> Mean:
    """Fluctuations are taken about the mean of all replicas, so one that is stuck elsewhere counts."""
    values = values[np.isfinite(values).any(axis=1)]
    known, length = np.isfinite(values), values.shape[1]
    if (count := int(known.sum())) < 2:
        return Mean(float(values[known].sum()) if count else np.nan, np.nan, np.nan, True)
    mean, padded = values[known].mean(), fft.next_fast_len(2 * length, True)
    if np.ptp(values[known]) <= 1e-13 * abs(mean):
        return Mean(float(mean), 0.0, 0.5, False)
    power = sum(
        abs(fft.rfft(np.where(own, row - mean, 0), padded)) ** 2
        for row, own in zip(values, known, strict=True)
    )
    covariance = fft.irfft(power, padded)[:length] / count
    # The envelope sets the window, so that an oscillation does not end it early.
    reach = np.arange(length) >= _WINDOW * (np.cumsum(abs(covariance) / covariance[0]) - 0.5)
    last = int(reach.argmax()) if reach.any() else length - 1
    last = min(last, length // 4) if len(values) == 1 else last
    steps = max(covariance[: last + 1].sum() / covariance[0] - 0.5, 0.5)
    stretches = count / min(2 * last + 1, length)  # The mean takes one of these away from the variance.
    error = np.sqrt(ratio(2 * steps * covariance[0] / count * stretches, np.float64(stretches - 1)))
    error *= widening(max(round(stretches) - 1, 1))
    if len(values) >= _ENOUGH_REPLICAS:
        excess = np.nansum(values - mean, axis=1) / count
        error = max(error, np.sqrt((excess**2).sum() * len(values) / (len(values) - 1)))
    is_short = count / (2 * steps) < _FEWEST_INDEPENDENT
    return Mean(
        float(mean), float(error), steps, is_short, _swings(covariance[: last + 1] / covariance[0], count)
    )


def _swings(correlation: np.ndarray, count: int) -> bool:
    """Whether it falls further below 0 than noise would, if the memory ended at its first zero (Bartlett)."""
    memory = correlation[np.logical_and.accumulate(correlation > 0)]
    noise = np.sqrt((2 * (memory**2).sum() - 1) / count)
    return bool(-correlation.min() > max(_LEAST_SWING, _SWING_ERRORS * noise))


def transient(values: np.ndarray) -> tuple[int, bool]:
    """How many of the first times to drop, and whether more than half would have to go.

    The mean of what is left varies least once the transient has gone. Twice that much is dropped, to be safe.
    """
    mean = known_mean(values, 0)
    blocks = np.array_split(np.flatnonzero(np.isfinite(mean)), min(_BLOCKS, max(np.isfinite(mean).sum(), 1)))
    if len(blocks) < 4:
        return 0, False
    levels = np.array([mean[each].mean() for each in blocks])
    scatter = [levels[first:].var() / (len(levels) - first) for first in range(len(levels) * 3 // 4)]
    least = int(np.argmin(scatter))
    return int(blocks[min(2 * least, len(blocks) // 2)][0]), least > len(blocks) // 2


def drifts(values: np.ndarray) -> bool:
    """Whether a straight line through them rises or falls by more than its error allows."""
    written = np.flatnonzero(np.isfinite(values).any(axis=0))
    if len(written) < 8:
        return False
    values = values[:, written]
    place = np.linspace(-0.5, 0.5, len(written))
    slope = known_mean(values, 0) @ place / (place @ place)
    level = np.nanmean(values)
    error = pooled_mean(values - slope * place).error * np.sqrt(12)
    return bool(abs(slope) > max(_DRIFT * error, 1e-12 * abs(level)))
