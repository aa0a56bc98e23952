"""Numbers, words and lists as people write them."""

import difflib
import math
import numbers
import os
import re
import unicodedata
from collections import UserString
from collections.abc import Collection, KeysView, Mapping, ValuesView
from decimal import Decimal
from typing import Any

import numpy as np

from rtdask.parsing import limits
from rtdask.parsing.refusals import BadValue, printable

Synonyms = Mapping[str, str] | None
"""From names that people may try, and that spelling alone would not lead to ours, to ours."""

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"[+-]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][+-]?[0-9]{{1,4}})?")
_GROUPED = re.compile(r"[+-]?[0-9]+(?:[.,' ’][0-9]+)+(?:[eE][+-]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[+-]?\.?(?:nan|inf|infinity)", re.IGNORECASE)
_LONGEST_NUMBER = 400

COMMA_ADVICE = "write decimals with a point (0.5) and thousands with nothing or an underscore (240_000)"


class NamedValues(dict[str, Any]):
    """A mapping that is known to go from labels to values, even if it looks like a range."""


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
    was_list = hasattr(value, "digest") and hasattr(value, "shape")  # A request's arrays are read first.
    return "a list" if is_list(value) or was_list else f"a {type(value).__name__}"


def is_list(value: Any) -> bool:
    """Whether the value is a sequence other than text, or an array with at least one axis."""
    if isinstance(value, list | tuple | range | KeysView | ValuesView):
        return True
    if isinstance(value, str | bytes | bytearray | UserString | Mapping | type):
        return False
    if hasattr(value, "__array__") or hasattr(value, "shape"):
        return hasattr(value, "__array__") and len(getattr(value, "shape", ())) > 0
    return hasattr(value, "__len__") and hasattr(value, "__getitem__") and not hasattr(value, "keys")


def length(value: Any, most: int) -> int:
    """A list's length, which is only known to be over `most` if it is."""
    return len(value[: most + 1] if isinstance(value, range) else value)  # len() overflows on a huge range.


def items(value: Any, most: int, what: str) -> list[Any]:
    """The entries of a list of limited length."""
    if not is_list(value):
        raise BadValue(f"must be a list, not {show(value)}")
    if length(value, most) > most:
        raise BadValue(f"has too many {what}; the most is {most}")
    return list(np.asarray(value) if hasattr(value, "__array__") else value)


def as_dicts(value: Any, depth: int = 0, *, lists: bool = False) -> Any:
    """A copy in which every kind of mapping is a dict. With `lists`, all else is plain data too."""
    if depth > limits.NESTING:
        raise BadValue(f"the request nests over {limits.NESTING} levels deep; no key needs that")
    if isinstance(value, Mapping) or (
        hasattr(type(value), "keys") and hasattr(value, "__getitem__") and not hasattr(value, "__array__")
    ):
        names = value.keys()
        copy = {name: as_dicts(value[name], depth + 1, lists=lists) for name in names}
        return NamedValues(copy) if isinstance(value, NamedValues) else copy
    if lists and is_list(value):
        return [
            as_dicts(entry, depth + 1, lists=True) for entry in items(value, limits.FILE_VALUES, "values")
        ]
    if lists and isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if lists and isinstance(value, np.generic) else value


def key_text(key: Any) -> str:
    """A mapping's key as text."""
    return str(key) if isinstance(key, str) else show(key)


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


def exact(value: Any) -> int | float | Decimal:
    """One finite number, with every digit that was written."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        # float32(0.1) means 0.1, not 0.10000000149.
        value = str(value) if isinstance(value, np.floating) else np.asarray(value).item()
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


def compact(value: float) -> int | float:
    """The one way to write a number: 10, never 10.0."""
    return int(value) if value == int(value) and abs(value) < 2**53 else value


def closest(given: Any, known: Collection[str], synonyms: Synonyms = None) -> str | None:
    """The name that was probably meant."""
    if not isinstance(given, str):
        return None
    name = word(given[:100])
    meant = {"type": "kind", **(synonyms or {})}.get(name)
    return meant if meant in known else next(iter(difflib.get_close_matches(name, known)), None)


def suggest(given: Any, known: Collection[str], synonyms: Synonyms = None) -> str:
    """Advice: the name that was probably meant or, failing that, all of them."""
    meant = closest(given, known, synonyms)
    return f"did you mean `{meant}`?" if meant else "choose from " + ", ".join(known)
