"""Reading the values that people write, and refusing them in words that say how to mend them."""

import contextlib
import math
import re
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, ClassVar, Self

import numpy as np
import pydantic

from rtdask.parsing import limits
from rtdask.parsing.formula import constant
from rtdask.parsing.literals import (
    Synonyms,
    closest,
    exact,
    key_text,
    looks_numeric,
    plain_text,
    show,
    suggest,
    word,
)
from rtdask.parsing.refusals import BadValue, UnknownKey, at

_SPAN_OR_DATE = re.compile(r"[0-9]+(-[0-9]+)+|[0-9]+/[0-9]+/[0-9]+")
_FLAGS = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


def means_number(value: Any) -> bool:
    """Whether the value was meant as one number, which may be written as arithmetic: `10^4`, `1/3`."""
    if looks_numeric(value):
        return True
    if isinstance(value, str) and re.search("[0-9π]|pi", value):
        with contextlib.suppress(BadValue):
            found = constant(value)
            return isinstance(found, Fraction) or not math.isnan(found)
    return False


def _value(value: Any) -> int | float | Decimal | Fraction:
    if looks_numeric(value) or not means_number(value):
        return exact(value)
    if _SPAN_OR_DATE.fullmatch(plain_text(value)):
        raise BadValue(f"{show(value)} looks like a span or a date; give one number")
    return constant(value)


def _within(value: Any, low: float, high: float) -> int | float | Decimal | Fraction:
    found = _value(value)
    if found < low:
        bound = "must not be negative" if low == 0 else f"must be at least {show(low)}"
        raise BadValue(f"{bound}, but is {show(value)}")
    if found > high:
        raise BadValue(f"{show(value)} is too large; the most is {show(high)}")
    return found


def number(value: Any, low: float = -limits.NUMBER, high: float = limits.NUMBER) -> float:
    """A finite number from `low` to `high`, however it was written."""
    return float(_within(value, low, high)) + 0.0  # The sum turns -0.0 into 0.0.


def integer(value: Any, low: int, high: int) -> int:
    """A whole number from `low` to `high`. `2.4e5` is one."""
    found = _within(value, low, high)
    if isinstance(value, str) and re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", value.strip()):
        raise BadValue(f"{show(value)} is ambiguous as a whole number; write it without the point")
    if isinstance(value, str) and isinstance(found, float) and abs(found) >= 2**53:
        raise BadValue(f"{show(value)} cannot be worked out exactly; write its digits")
    if found != int(found):
        raise BadValue(f"must be a whole number, not {show(value)}")
    return int(found)


def flag(value: Any) -> bool:
    """True or false, in any usual spelling."""
    if isinstance(value, str | int | np.bool_) and word(show(value).strip("'")) in _FLAGS:
        return _FLAGS[word(show(value).strip("'"))]
    raise BadValue(f"must be true or false, not {show(value)}")


def choice(value: Any, known: Collection[str], synonyms: Synonyms = None) -> str:
    """One of the known names, in any case."""
    if isinstance(value, str) and word(value) in known:
        return word(value)
    raise BadValue(f"cannot be {show(value)}; {suggest(value, known, synonyms)}")


def by_name(value: Any, names: tuple[str, ...], read: Callable[[Any], Any]) -> tuple[Any, ...]:
    """Read one value for all the names, or a mapping from them in which `default` covers the rest.

    The result has a single entry if all are equal, and otherwise one for each name.
    """
    if not isinstance(value, Mapping) or "file" in value:
        return (read(value),)
    found = {}
    for key, entry in value.items():
        with at(key_text(key)):
            name = word(key_text(key))
            if name not in (*names, "default"):
                known = ("file",) if closest(key, ["file"]) else (*names, "default")
                raise UnknownKey(f"unknown key; {suggest(key, known)}")
            if name in found:
                raise BadValue(f"`{name}` is given twice; remove one")
            found[name] = read(entry)
    missing = [name for name in names if name not in found]
    if missing and "default" not in found:
        raise BadValue(f"has no value for {', '.join(missing)}; give each, or add `default`")
    entries = tuple(found.get(name, found.get("default")) for name in names)
    return entries[:1] if len(set(entries)) == 1 else entries


def name_each(entries: list[Any], names: tuple[str, ...]) -> Any:
    """The inverse of `by_name`."""
    return entries[0] if len(entries) == 1 else dict(zip(names, entries, strict=True))


def kind_of(
    value: Any, known: Collection[str], default: str | None = None, synonyms: Synonyms = None
) -> tuple[str, dict[Any, Any]]:
    """Split `{kind: name, ...}`, or the name alone, into the name and the other keys."""
    if not isinstance(value, Mapping):
        return choice(value, known, synonyms), {}
    rest = dict(value)
    kind = rest.pop("kind", None)
    if kind is None and default is None:
        for key in rest:
            if closest(key, ["kind"]):
                raise UnknownKey("unknown key; did you mean `kind`?", (key,))
        raise BadValue(f"needs a `kind`; {suggest(None, known)}")
    with at("kind"):
        return choice(default if kind is None else kind, known, synonyms), rest


def read_with(read: Callable[..., Any], *arguments: Any) -> pydantic.PlainValidator:
    """Annotate a field of `Keys` with the function that reads it."""
    return pydantic.PlainValidator(lambda value: read(value, *arguments))


class Keys(pydantic.BaseModel):
    """The keys of one section of a request. A key with no value counts as left out."""

    model_config = pydantic.ConfigDict(frozen=True, defer_build=True)
    synonyms: ClassVar[Synonyms] = None

    @classmethod
    def read(cls, given: Any) -> Self:
        """Check a mapping against the fields, and report the first fault as a `BadValue`."""
        known = list(cls.model_fields)
        if not isinstance(given, Mapping):
            raise BadValue(f"must be a mapping with keys such as {', '.join(known[:3])}, not {show(given)}")
        for key in given:
            if key not in known:
                advice = suggest(key, known, cls.synonyms) if known else "this kind takes no other keys"
                raise UnknownKey(f"unknown key; {advice}", (key_text(key),))
        try:
            return cls.model_validate({key: value for key, value in given.items() if value is not None})
        except pydantic.ValidationError as error:
            fault = error.errors(include_input=False)[0]
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, BadValue):
            raise type(cause)(cause.reason, (*fault["loc"], *cause.path))
        if fault["type"] == "missing":
            meaning = cls.model_fields[str(fault["loc"][0])].description
            raise BadValue(f"is missing; give {meaning}", fault["loc"])
        raise BadValue(fault["msg"], fault["loc"])


def required(meaning: str) -> Any:
    """Mark a field of `Keys` as one that must be given, and say what it is."""
    return pydantic.Field(description=meaning)
