"""The times of the frames. They are worked out in decimal, so they are the same on every machine."""

import decimal
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any, ClassVar

from rtdask.ensemble import limits
from rtdask.parsing.literals import Synonyms, items, looks_numeric, show
from rtdask.parsing.refusals import BadValue, at
from rtdask.parsing.values import Keys, choice, integer, number, read_with, required

_ARITHMETIC = decimal.Context(prec=40)
_Time = Annotated[float, read_with(number, 0, limits.TIME)]


class _Range(Keys):
    synonyms: ClassVar[Synonyms] = {"num": "count", "step": "every"}

    start: _Time = 0.0
    stop: _Time = required("the last time")
    every: Annotated[float | None, read_with(number, 0, limits.TIME)] = None
    count: Annotated[int | None, read_with(integer, 2, limits.TIMES)] = None
    spacing: Annotated[str, read_with(choice, ("linear", "log"))] = "linear"


def read_times(value: Any) -> tuple[float, ...]:
    """Sorted times without repeats, from one time, a list, `{stop, every}` or `{start, stop, count}`."""
    if isinstance(value, Mapping):
        with decimal.localcontext(_ARITHMETIC):
            times = _from_range(_Range.read(value))
    elif looks_numeric(value):
        times = [number(value, 0, limits.TIME)]
    else:
        times = items(value, limits.TIMES, "times")
        for index, time in enumerate(times):
            if type(time) is not float or not 0 < time <= limits.TIME:
                with at(index):
                    times[index] = number(time, 0, limits.TIME)
    if not times:
        raise BadValue("is empty; give at least one time")
    return tuple(sorted(set(times)))


def _from_range(keys: _Range) -> list[float]:
    if keys.stop < keys.start:
        raise BadValue(f"{show(keys.stop)} is before `start`, {show(keys.start)}; swap them", ("stop",))
    if (keys.every is None) == (keys.count is None):
        raise BadValue("needs one of `every` (the interval) and `count` (the number of frames), but not both")
    start, stop = Decimal(repr(keys.start)), Decimal(repr(keys.stop))
    if keys.count is None:
        if keys.spacing == "log":
            raise BadValue("`log` goes with `count`, not with `every`", ("spacing",))
        every = Decimal(repr(keys.every))
        if every == 0 or (stop - start) / every > limits.TIMES - 1:
            raise BadValue(f"gives too many times; the most is {limits.TIMES}, so make it longer", ("every",))
        inner = [_snap(start + step * every) for step in range(1, int((stop - start) / every) + 1)]
    elif keys.spacing == "linear":
        inner = [float(start + (stop - start) * step / (keys.count - 1)) for step in range(1, keys.count - 1)]
    elif start == 0:
        raise BadValue("must be above 0 for `spacing: log`; give the first time", ("start",))
    else:
        ratio = ((stop / start).ln() / (keys.count - 1)).exp()
        inner = [float(f"{start * ratio**step:.11e}") for step in range(1, keys.count - 1)]
    return [keys.start, *(time for time in inner if keys.start < time < keys.stop), keys.stop]


def _snap(time: Decimal) -> float:
    """Three steps of 0.3333333333333333 are meant to reach 1."""
    exact, rounded = float(time), float(f"{time:.11e}")
    return rounded if abs(exact - rounded) <= 1e-15 * exact else exact
