"""Ranges of numbers. They are worked out in decimal, so they are the same on every machine."""

import decimal
import difflib
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any, ClassVar

from rtdask.parsing.literals import Synonyms, key_text, show, word
from rtdask.parsing.refusals import BadValue, at
from rtdask.parsing.values import Keys, choice, integer, means_number, number, read_with, required

_ARITHMETIC = decimal.Context(prec=40)
# How other tools spell a range.
_SPELLINGS = {
    "start": ("begin", "from", "first", "min", "minimum", "lo", "low", "lower", "initial"),
    "stop": ("end", "to", "until", "last", "max", "maximum", "hi", "high", "upper", "final", "finish"),
    "every": ("step", "by", "delta", "inc", "increment", "interval", "stride", "step_size", "dt"),
    "count": ("num", "n", "number", "steps", "points", "samples", "length", "size", "n_points", "n_steps"),
    "spacing": ("scale", "log"),
}
_FUNCTIONS = ("range", "arange", "linspace", "logspace", "geomspace")
_MEANINGS = {other: key for key, others in _SPELLINGS.items() for other in (key, *others)}
_AS_LIKELY_LABELS = (
    {"first", "last"},
    {"min", "max"},
    {"minimum", "maximum"},
    {"lo", "hi"},
    {"low", "high"},
    {"lower", "upper"},
    {"initial", "final"},
)


class _Range(Keys):
    synonyms: ClassVar[Synonyms] = _MEANINGS

    start: Any = 0
    stop: Any = required("the last value")
    every: Any = None
    count: Any = None
    spacing: Annotated[str, read_with(choice, ("linear", "log"))] = "linear"


def looks_like_range(keys: Mapping[Any, Any]) -> bool:
    """Whether a mapping was meant as a range, well written or not, rather than as labels for values.

    >>> looks_like_range({"lo": 1, "hi": 2, "n": 5}), looks_like_range({"low": 1, "step": "1 + (x > 5)"})
    (True, False)
    """
    given = {word(key_text(key)): value for key, value in keys.items()}
    names = set(given)
    if names and names <= set(_FUNCTIONS):
        return True
    if any(isinstance(value, Mapping) for value in given.values()):
        return False
    if names and (names <= set(_SPELLINGS) or names >= {"start", "stop"}):
        return True
    numbers = {name for name, value in given.items() if means_number(value)}
    meant = {_meaning(name) for name in numbers}
    if meant & {"every", "count"}:
        return bool(meant & {"start", "stop"}) or len(numbers) == 3
    if meant & {"start", "stop"} and names & {"spacing", "scale"}:
        return True
    return {"start", "stop"} <= meant and not any(pair <= names for pair in _AS_LIKELY_LABELS)


def _meaning(name: str) -> str | None:
    close = difflib.get_close_matches(name, _SPELLINGS, 1, 0.75) if len(name) < 10 else []
    return _MEANINGS.get(name) or next(iter(close), None)


def read_range(value: Mapping[Any, Any], highest: float, most: int, what: str) -> list[float]:
    """Up to `most` numbers from 0 to `highest`, from `{start, stop, every}` or `{start, stop, count}`."""
    keys = _Range.read(value)
    with at("start"):
        start = number(keys.start, 0, highest)
    with at("stop"):
        stop = number(keys.stop, 0, highest)
        if stop < start:
            raise BadValue(f"{show(stop)} is before `start`, {show(start)}; swap them")
    if (keys.every is None) == (keys.count is None):
        raise BadValue(
            f"needs one of `every` (the interval) and `count` (the number of {what}), but not both"
        )
    first, last = Decimal(repr(start)), Decimal(repr(stop))
    with decimal.localcontext(_ARITHMETIC):
        if keys.count is not None:
            with at("count"):
                count = integer(keys.count, 2, most)
            inner = _counted(first, last, count, keys.spacing)
        elif keys.spacing == "log":
            raise BadValue("`log` goes with `count`, not with `every`", ("spacing",))
        else:
            with at("every"):
                every = Decimal(repr(number(keys.every, 0, highest)))
                if every == 0 or (last - first) / every > most - 1:
                    raise BadValue(f"gives too many {what}; the most is {most}, so make it longer")
            inner = [_snap(first + step * every) for step in range(1, int((last - first) / every) + 1)]
    return sorted({start, *(each for each in inner if start < each < stop), stop})


def _counted(start: Decimal, stop: Decimal, count: int, spacing: str) -> list[float]:
    if spacing == "linear":
        return [float(start + (stop - start) * step / (count - 1)) for step in range(1, count - 1)]
    if start == 0:
        raise BadValue("must be above 0 for `spacing: log`; give the first value", ("start",))
    ratio = ((stop / start).ln() / (count - 1)).exp()
    return [float(f"{start * ratio**step:.11e}") for step in range(1, count - 1)]


def multiple(every: float, steps: int) -> float:
    """The very number that `{stop, every}` gives after so many steps.

    >>> multiple(0.1, 3), multiple(1 / 3, 3)
    (0.3, 1.0)
    """
    return _snap(_ARITHMETIC.multiply(Decimal(repr(every)), steps))


def _snap(value: Decimal) -> float:
    """Three steps of 0.3333333333333333 are meant to reach 1."""
    exact, rounded = float(value), float(f"{value:.11e}")
    return rounded if abs(exact - rounded) <= 1e-15 * exact else exact
