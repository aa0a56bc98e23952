"""How a new request relates to the one that a store was made from: what it adds, and where it differs."""

from collections.abc import Iterator, Mapping
from typing import Any

from rtdask.ensemble.sweep import SweepAxis, number_label
from rtdask.errors import InputError
from rtdask.model.display import describe
from rtdask.parsing.refusals import printable

_MOST_LINES = 12


def differences(stored: Any, new: Any, key: str = "") -> Iterator[str]:
    """One line for each key at which two nested mappings differ."""
    if isinstance(stored, Mapping) and isinstance(new, Mapping):
        for name in {**stored, **new}:
            yield from differences(stored.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif stored != new:
        before, after = (
            "not given" if value is None else printable(describe(value), 200) for value in (stored, new)
        )
        yield f"{key}: {before} in the store, {after} now"


def refusal(lines: list[str]) -> InputError:
    """The error for a request that a store cannot hold."""
    shown = "".join(f"\n  {line}" for line in list(dict.fromkeys(lines))[:_MOST_LINES])
    return InputError(
        f"the store holds a different run:{shown}\n"
        "Undo the change, choose another output, or replace the store with --overwrite (overwrite=True)."
    )


def labels_in(stored: SweepAxis, new: SweepAxis) -> tuple[Any, ...]:
    """The new axis's labels, of the stored axis's type."""
    if stored.numeric and not new.numeric:
        raise refusal([f"sweep.{new.path}: its labels are numbers in the store, text now"])
    return new.labels if stored.numeric == new.numeric else tuple(map(number_label, new.labels))


def joined(stored: SweepAxis, new: SweepAxis) -> Any:
    """The stored axis with the new one's other values at its end, as a request would give it."""
    values = dict(zip(stored.labels, stored.values, strict=True))
    for label, value in zip(labels_in(stored, new), new.values, strict=True):
        values.setdefault(label, value)
    return list(values) if stored.numeric else values
