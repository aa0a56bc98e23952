"""Reading the values that people write, and refusing them in words that say how to mend them."""

import difflib
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from typing import Any, Self

import numpy as np
import pydantic

from rtdask.parsing.refusals import BadValue as BadValue
from rtdask.parsing.refusals import KeyPath as KeyPath
from rtdask.parsing.refusals import at as at
from rtdask.parsing.refusals import printable as printable
from rtdask.parsing.refusals import redact as redact

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"[+-]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][+-]?[0-9]{{1,4}})?")
_GROUPED = re.compile(r"[+-]?[0-9]+(?:[.,' ’][0-9]+)+(?:[eE][+-]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[+-]?\.?(?:nan|inf|infinity)", re.IGNORECASE)
_LONGEST_NUMBER = 400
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
# Names from the paper and from other simulators, which spelling alone would not lead to ours.
_SYNONYMS = {
    "alpha": "tumble_rate",
    "boundary_conditions": "boundary",
    "closed": "reflecting",
    "density": "mean_density",
    "headings": "directions",
    "lattice": "shape",
    "num": "count",
    "rho": "mean_density",
    "runs": "replicas",
    "size": "shape",
    "speed": "hop_rate",
    "step": "every",
    "type": "kind",
    "uniform": "random",
    "walls": "reflecting",
}

COMMA_ADVICE = "write decimals with a point (0.5) and thousands with nothing or an underscore (240_000)"


def show(value: Any) -> str:
    """A short description of any value, for a message."""
    if isinstance(value, str):
        return f"'{printable(value)}'"
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, numbers.Integral):
        return str(value) if abs(int(value)) < 10**40 else "a number of over 40 digits"
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    if value is None:
        return "nothing"
    if isinstance(value, Mapping):
        return "a mapping"
    return "a list" if is_list(value) or hasattr(value, "shape") else f"a {type(value).__name__}"


def is_list(value: Any) -> bool:
    """Whether the value is a list, a tuple, a range, or an array with at least one axis."""
    return isinstance(value, list | tuple | range) or (
        hasattr(value, "__array__") and len(getattr(value, "shape", ())) > 0
    )


def items(value: Any, most: int, what: str) -> list[Any]:
    """The entries of a list of limited length."""
    if not is_list(value):
        raise BadValue(f"must be a list, not {show(value)}")
    # len() overflows on a huge range.
    if len(value[: most + 1] if isinstance(value, range) else value) > most:
        raise BadValue(f"has too many {what}; the most is {most}")
    return list(value if isinstance(value, list | tuple | range) else np.asarray(value))


def plain_text(text: str) -> str:
    """Undo what word processors and input methods do to digits, signs and spaces."""
    if not text.isascii():
        text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", r"^(\g<0>)", text)  # Else 10³ would become 103.
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    return " ".join(text.split())


def word(text: str) -> str:
    """The spelling that we use for a name: `Zero-Range` is `zero_range`."""
    return re.sub("[ -]", "_", plain_text(text).lower())


def looks_numeric(value: Any) -> bool:
    """Whether the value was meant as one number, well written or not."""
    if not isinstance(value, str):
        return isinstance(value, numbers.Number | np.generic) or getattr(value, "shape", None) == ()
    text = plain_text(value)
    return any(pattern.fullmatch(text) for pattern in (_NUMBER, _GROUPED, _NOT_FINITE))


def _exact(value: Any) -> int | float | Decimal:
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        # float32(0.1) means 0.1, not 0.10000000149.
        value = str(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, str):
        text = plain_text(value)
        if len(text) <= _LONGEST_NUMBER and _NUMBER.fullmatch(text):
            return Decimal(text)
        if _GROUPED.fullmatch(text):
            raise BadValue(f"{show(value)} is ambiguous; {COMMA_ADVICE}")
        if _NOT_FINITE.fullmatch(text):
            raise BadValue(f"must be finite, not {show(value)}")
    elif isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        if isinstance(value, int):
            return value
        if not math.isfinite(value):
            raise BadValue(f"must be finite, not {float(value)}")
        return float(value)
    advice = "; to try several values, list them under `sweep`" if show(value) == "a list" else ""
    raise BadValue(f"must be a number, not {show(value)}{advice}")


def _within(value: Any, low: float, high: float) -> int | float | Decimal:
    exact = _exact(value)
    if exact < low:
        bound = "must not be negative" if low == 0 else f"must be at least {show(low)}"
        raise BadValue(f"{bound}, but is {show(value)}")
    if exact > high:
        raise BadValue(f"{show(value)} is too large; the most is {show(high)}")
    return exact


def number(value: Any, low: float = -1e300, high: float = 1e300) -> float:
    """A finite number from `low` to `high`, however it was written."""
    return float(_within(value, low, high)) + 0.0  # The sum turns -0.0 into 0.0.


def integer(value: Any, low: int, high: int) -> int:
    """A whole number from `low` to `high`. `2.4e5` is one."""
    exact = _within(value, low, high)
    if isinstance(value, str) and re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", value.strip()):
        raise BadValue(f"{show(value)} is ambiguous as a whole number; write it without the point")
    if exact != int(exact):
        raise BadValue(f"must be a whole number, not {show(value)}")
    return int(exact)


def compact(value: float) -> int | float:
    """The one way to write a number: 10, never 10.0."""
    return int(value) if value == int(value) and abs(value) < 2**53 else value


def flag(value: Any) -> bool:
    """True or false, in any usual spelling."""
    if isinstance(value, str | int | np.bool_) and word(show(value).strip("'")) in _FLAGS:
        return _FLAGS[word(show(value).strip("'"))]
    raise BadValue(f"must be true or false, not {show(value)}")


def suggest(given: Any, known: Collection[str]) -> str:
    """The name that was probably meant or, failing that, all of them."""
    if isinstance(given, str):
        name = word(given[:100])
        close = [_SYNONYMS[name]] if _SYNONYMS.get(name) in known else difflib.get_close_matches(name, known)
        if close:
            return f"did you mean `{close[0]}`?"
    return "choose from " + ", ".join(known)


def choice(value: Any, known: Collection[str]) -> str:
    """One of the known names, in any case."""
    if isinstance(value, str) and word(value) in known:
        return word(value)
    raise BadValue(f"cannot be {show(value)}; {suggest(value, known)}")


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
                raise BadValue(f"unknown key; {suggest(key, (*names, 'default', 'file'))}")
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


def key_text(key: Any) -> str:
    """A mapping's key as text."""
    return str(key) if isinstance(key, str) else show(key)


def kind_of(value: Any, known: Collection[str], default: str | None = None) -> tuple[str, dict[Any, Any]]:
    """Split `{kind: name, ...}`, or the name alone, into the name and the other keys."""
    if not isinstance(value, Mapping):
        return choice(value, known), {}
    rest = dict(value)
    kind = rest.pop("kind", None)
    if kind is None and default is None:
        for key in rest:
            if suggest(key, ["kind"]).endswith("?"):
                raise BadValue("unknown key; did you mean `kind`?", (key,))
        raise BadValue(f"needs a `kind`; {suggest(None, known)}")
    with at("kind"):
        return choice(default if kind is None else kind, known), rest


def read_with(read: Callable[..., Any], *arguments: Any) -> pydantic.PlainValidator:
    """Annotate a field of `Keys` with the function that reads it."""
    return pydantic.PlainValidator(lambda value: read(value, *arguments))


class Keys(pydantic.BaseModel):
    """The keys of one section of a request. A key with no value counts as left out."""

    model_config = pydantic.ConfigDict(frozen=True, defer_build=True)

    @classmethod
    def read(cls, given: Any) -> Self:
        """Check a mapping against the fields, and report the first fault as a `BadValue`."""
        known = list(cls.model_fields)
        if not isinstance(given, Mapping):
            raise BadValue(f"must be a mapping with keys such as {', '.join(known[:3])}, not {show(given)}")
        for key in given:
            if key not in known:
                advice = suggest(key, known) if known else "this kind takes no other keys"
                raise BadValue(f"unknown key; {advice}", (key_text(key),))
        try:
            return cls.model_validate({key: value for key, value in given.items() if value is not None})
        except pydantic.ValidationError as error:
            fault = error.errors(include_input=False)[0]
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, BadValue):
            raise BadValue(cause.reason, (*fault["loc"], *cause.path))
        if fault["type"] == "missing":
            meaning = cls.model_fields[str(fault["loc"][0])].description
            raise BadValue(f"is missing; give {meaning}", fault["loc"])
        raise BadValue(fault["msg"], fault["loc"])


def required(meaning: str) -> Any:
    """Mark a field of `Keys` as one that must be given, and say what it is."""
    return pydantic.Field(description=meaning)
