"""The `model`, `initial` and `engine` of a request as nested mappings, before they become a `Point`.

A sweep edits them in this form, because a normal form forgets which keys the user set.
"""

import contextlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rtdask.errors import InputError
from rtdask.model import Initial, InputArray, Interaction, Model, RateField
from rtdask.parsing.arrays import is_array
from rtdask.parsing.formula import Formula
from rtdask.parsing.limits import NESTING
from rtdask.parsing.literals import is_list, items, show, word
from rtdask.parsing.paths import resolve
from rtdask.parsing.refusals import BadValue
from rtdask.parsing.values import key_text

# What one value stands for when a sweep sets a key below it. Elsewhere it is the `default`.
_SHORTHANDS = {"interaction": "kind", "initial": "kind"}


def load(value: Any, folder: Path | None, key: Any = None, depth: int = 0) -> Any:
    """A private copy in which every array is read, once for all the points of a sweep.

    What cannot be read stays as it is, and is refused where its meaning is known.
    """
    if depth > NESTING:
        raise BadValue(f"the request nests over {NESTING} levels deep; no key needs that")
    if isinstance(value, Model | Initial | Interaction | RateField):
        return value.spec()
    with contextlib.suppress(BadValue):
        if key == "shape":
            return items(value, 2, "sides")
        if is_array(value):
            if isinstance(value, Mapping):
                value = {**value, "file": resolve(value["file"], folder)}
            return InputArray.read(value)
    if isinstance(value, Mapping):
        return {name: load(entry, folder, name, depth + 1) for name, entry in value.items()}
    return value


def put(section: Any, path: tuple[str, ...], value: Any, name: str = "") -> Any:
    """A copy of a section with the value at this path set."""
    if not path:
        return value
    if not isinstance(section, Mapping) or "file" in section:
        if name == "same_heading" and section is None:
            section = 1
        section = {} if section is None else {_SHORTHANDS.get(name, "default"): section}
    key = _spelling(section, path[0])
    return {**section, key: put(section.get(key), path[1:], value, path[0])}


def drop(section: Any, path: tuple[str, ...]) -> Any:
    """A copy of a section without the value at this path."""
    if not isinstance(section, Mapping) or (key := _spelling(section, path[0])) not in section:
        return section
    if len(path) == 1:
        return {other: value for other, value in section.items() if other != key}
    return {**section, key: drop(section[key], path[1:])}


def _spelling(section: Mapping[Any, Any], key: str) -> Any:
    """The key as this section spells it: a heading may be written `Up-Left`."""
    return key if key in section else next((own for own in section if word(key_text(own)) == key), key)


def tidy(value: Any) -> Any:
    """A section that has been checked, with its numbers, formulas and names each spelled one way."""
    if value is None or isinstance(value, InputArray):
        return value
    if isinstance(value, Mapping):
        return {word(key_text(key)): tidy(entry) for key, entry in value.items() if entry is not None}
    if is_list(value):
        return [tidy(entry) for entry in value[:2]]  # Only a shape is still a list.
    with contextlib.suppress(BadValue):
        return Formula.read(value, ("x", "y", "n", "n_max")).spec()
    return word(value) if isinstance(value, str) else show(value)


def arrays_in(spec: Any) -> Iterator[InputArray]:
    """Every array in nested mappings."""
    if isinstance(spec, InputArray):
        yield spec
    elif isinstance(spec, Mapping):
        for value in spec.values():
            yield from arrays_in(value)


def restore_arrays(recipe: Any, sources: Mapping[str, Any], found: dict[str, InputArray]) -> Any:
    """Nested mappings, with each `{"array": digest}` replaced by that array. `found` collects them."""
    if not isinstance(recipe, Mapping):
        return recipe
    digest = recipe.get("array")
    if not (isinstance(digest, str) and re.fullmatch("[0-9a-f]{32}", digest)):
        return {key: restore_arrays(value, sources, found) for key, value in recipe.items()}
    if digest not in found:
        if digest not in sources:
            raise InputError(f"the recipe needs the array input_{digest}; pass the whole Dataset, as opened")
        found[digest] = InputArray.read(sources[digest])
        if found[digest].digest != digest:
            raise InputError(
                f"the array input_{digest} is not the one that was run; it was changed or damaged"
            )
    return found[digest]
