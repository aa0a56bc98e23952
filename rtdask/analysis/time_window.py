"""Which times a fit should use."""

from typing import Any

import numpy as np
import xarray as xr

from rtdask.errors import InputError

Window = tuple[float | None, float | None] | None

EDGES = ["start", "stop"]

COARSENING = "coarsening"
NO_COARSENING = "no coarsening"
BOX_SIZED = "box-sized"
TOO_FEW_TIMES = "too few times"

_BIN = np.log(1.25)  # Times closer than this are averaged, so dense sampling does not add noise.
_FLAT = 0.08  # A plateau stays within this much of its level, in the logarithm of the size,
_PLATEAU = np.log(3.0)  # for at least this long in the logarithm of time.
_BOX_PLATEAU = np.log(2.5)  # The box explains a plateau that is this close to the largest size.
_FORMED = np.log(2.0)  # Domains are still forming while sizes are this close to those of noise,
_CURVED = 0.05  # or further than this from the power law,
_SHORTEST = np.log(10.0)  # but such times are dropped only while a decade remains.
_STANDS_OUT = 4.0  # Growth must be this many times the jitter from one time to the next.


def checked_range(name: str, given: Any) -> tuple[float, float]:
    """A pair of bounds, of which None leaves that end open."""
    try:
        if isinstance(given, str):
            raise TypeError
        first, last = given
        bounds = float(-np.inf if first is None else first), float(np.inf if last is None else last)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a pair of numbers, (first, last), not {given!r}") from None
    if not bounds[0] <= bounds[1]:
        raise InputError(f"{name} must run from the smaller number to the larger, not {given!r}")
    return bounds


def times_of(array: xr.DataArray) -> np.ndarray:
    if "time" not in array.dims or "time" not in array.coords or array["time"].dtype.kind not in "iuf":
        raise InputError(
            "this needs a dimension 'time' with numbers as its coordinate; keep it when selecting, "
            "or add it with .assign_coords(time=...)"
        )
    return array["time"].values.astype(float)


def times_within(array: xr.DataArray, window: Window, *, to_fit: bool = False) -> np.ndarray:
    """Which of the array's times lie in the user's window. A fit needs two, and cannot use time 0."""
    times = times_of(array)
    first, last = checked_range("window", window)
    # Times from a logarithmic grid miss their round values by a digit.
    inside = (times >= first - 1e-9 * abs(first)) & (times <= last + 1e-9 * abs(last))
    if to_fit:
        inside &= times > 0
    if inside.sum() < 1 + to_fit:
        need = "two times after 0" if to_fit else "one time"
        have = f"run from {times.min():g} to {times.max():g}" if len(times) else "are none"
        raise InputError(f"the window {first:g} to {last:g} must hold at least {need}; the times {have}")
    return inside


def thinned(used: np.ndarray, times: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the positions in `used`, evenly in the logarithm of time."""
    if len(used) <= most:
        return used
    log_times = np.log(times[used])
    targets = np.linspace(log_times.min(), log_times.max(), most)
    return used[np.unique(abs(log_times - targets[:, None]).argmin(1))]


def scaling_times(
    times: np.ndarray, sizes: np.ndarray, size_range: tuple[float, float]
) -> tuple[np.ndarray, str | None]:
    """The times after domains have formed and before they feel the box, for one mean growth curve.

    Where there are none, it gives all usable times and the verdict that says why.
    """
    usable = (times > 0) & (sizes > 0)
    if len(np.unique(times[usable])) < 2:
        return usable, TOO_FEW_TIMES
    log_times = np.log(times[usable])
    width = min(_BIN, np.ptp(log_times) / 4)
    _, bins = np.unique(np.floor((log_times - log_times.min()) / width), return_inverse=True)
    x, y = (np.bincount(bins, values) / np.bincount(bins) for values in (log_times, np.log(sizes[usable])))
    start, stop, verdict = _scaling_bins(x, y, *np.log(np.maximum(size_range, 1e-300)))
    if verdict is None:
        usable[usable] = (start <= bins) & (bins < stop)
    return usable, verdict


def _scaling_bins(
    x: np.ndarray, y: np.ndarray, smallest: float, largest: float
) -> tuple[int, int, str | None]:
    if y[-1] < smallest:
        return 0, 0, NO_COARSENING
    # The chord of a flat start is long, and falls as domains form: growth starts at the lowest point.
    start = max(int(y.argmin()), int(np.flatnonzero(y < smallest).max(initial=-1)) + 1)
    beyond = np.flatnonzero(y[start:] > largest)
    stop = start + int(beyond[0]) if len(beyond) else len(y)
    if stop - start < 2:
        if len(beyond):
            return 0, 0, BOX_SIZED
        return 0, 0, TOO_FEW_TIMES if y[-2] < smallest and y[-1] > smallest + np.log(2) else NO_COARSENING

    if not len(beyond):
        level = np.median(y[start:][x[start:] >= x[-1] - _PLATEAU])
        reached = start + int(np.argmax(y[start:] >= level - _FLAT))
        if x[-1] - x[reached] >= _PLATEAU:
            if reached == start or (np.isfinite(largest) and level < largest - _BOX_PLATEAU):
                return 0, 0, NO_COARSENING
            stop = reached + 1

    still_flat = start + int(np.flatnonzero(y[start:stop] <= y[start] + _FLAT)[-1])
    if x[still_flat] - x[start] >= _PLATEAU / 2 and stop - still_flat >= 2:
        start = still_flat
    while stop - start > 3 and x[stop - 1] - x[start + 1] >= _SHORTEST - 1e-9:
        residuals = y[start:stop] - np.polyval(np.polyfit(x[start:stop], y[start:stop], 1), x[start:stop])
        # Steps between neighbours measure the noise, whatever the slow curvature.
        noise = np.median(abs(np.diff(residuals)))
        straight = abs(residuals[: len(residuals) // 2]).max() <= max(_CURVED, 2 * noise)
        if straight and y[start] >= smallest + _FORMED:
            break
        start += 1
    # The first zero of noise wanders over several sites, and a few times in a row may rise by chance.
    if y[-1] < smallest + _FORMED * 2 and y[stop - 1] - y[start] < _STANDS_OUT * _jitter(x, y):
        return 0, 0, NO_COARSENING
    return start, stop, None


def _jitter(x: np.ndarray, y: np.ndarray) -> float:
    """The typical distance of a point from the line through its neighbours; 0 if they only rise."""
    if len(x) < 3 or (np.diff(y) > 0).all():
        return 0.0
    between = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    return float(abs(y[1:-1] - between).mean())
