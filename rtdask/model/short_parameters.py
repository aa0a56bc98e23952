"""Write a short form's parameters into its other keys. The model is then as if they had been typed there."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtdask.model.lattice import Lattice
from rtdask.model.parameters import ArrayValue, Parameters
from rtdask.parsing import trees
from rtdask.parsing.arrays import InputArray, is_array
from rtdask.parsing.expression import NAME, Name, Reader, plain_name
from rtdask.parsing.formula import FUNCTIONS, normal_form
from rtdask.parsing.literals import key_text
from rtdask.parsing.refusals import BadValue, at

_NOT_FORMULAS = ("shape", "boundary", "directions", "lattice", "parameters", "kind")
_BY_SITE = ("hop_rate", "tumble_rate", "passive_rate", "obstacles")
_RATES = ("hop_rate", "tumble_rate", "passive_rate", "turn_rate", "tumble_duration")
_LAWS = ("speed", "tumble", "same_heading")


class InTime(str):
    """A formula that reads the time, with all its parameters written out but for those that are arrays."""


def written_out(
    value: Any, parameters: Parameters, lattice: Lattice, path: tuple[str, ...] = (), in_time: bool = False
) -> Any:
    """The keys, or the value under this path of them, with no parameter left.

    A formula that reads the time is taken at time 0, or is given as an `InTime` if that is asked for.
    """
    if isinstance(value, Mapping) and not (path and is_array(value)):
        found = dict(value)
        for key in (key for key in value if key not in _NOT_FORMULAS):
            with at(key_text(key)):
                found[key] = written_out(value[key], parameters, lattice, (*path, key_text(key)), in_time)
        return found
    if not isinstance(value, str) or not uses(value, parameters):
        return value

    def function(match: re.Match[str]) -> str:
        name = match[0]
        return name.lower() if name.lower() in FUNCTIONS and name not in parameters.trees else name

    is_law = bool(set(path) & set(_LAWS))
    variables = parameters.positions if path[0] in _BY_SITE else ("n", "n_max") if is_law else ()
    variables += ("t",) if path[0] in _RATES or is_law else ()
    tree = parameters.written_out(Reader(re.sub(NAME, function, value)).formula(), (*variables, "pi", "t"))
    tree = trees.mapped(tree, lambda leaf: _variable(leaf, variables, lattice))
    if in_time and "t" in trees.leaves(tree):
        names = {
            array: Name(name) for name, array in parameters.trees.items() if isinstance(array, ArrayValue)
        }
        return InTime(normal_form(trees.mapped(tree, lambda leaf: names.get(leaf, leaf))))
    tree = trees.mapped(tree, lambda leaf: 0.0 if leaf == "t" else leaf)
    if not any(isinstance(leaf, ArrayValue) for leaf in trees.leaves(tree)):
        return normal_form(tree)
    if isinstance(tree, ArrayValue):
        return parameters.arrays[tree.digest]
    return InputArray.read(_Evaluated(trees.simplified(tree), parameters.arrays, lattice.shape))


def names_in(value: Any) -> set[str]:
    """The words of all the formulas in a value."""
    if isinstance(value, Mapping) and not is_array(value):
        return set().union(*map(names_in, value.values()))
    return set(re.findall(rf"(?<![\w.]){NAME}", plain_name(value))) if isinstance(value, str) else set()


def names_time_or_space(value: Any) -> bool:
    """Whether it names the time or a position in space, or misspells one. A plain `Formula` has neither."""
    return any(name.lower() in ("t", "px", "py") or name == "Z" for name in names_in(value))


def uses(value: Any, parameters: Parameters) -> bool:
    """Whether any formula in a value has something to write out."""
    return not parameters.trees.keys().isdisjoint(names_in(value)) or names_time_or_space(value)


def _variable(leaf: Any, variables: tuple[str, ...], lattice: Lattice) -> trees.Tree:
    if leaf == "neighbours":
        return float(len(lattice.kind.nearest))
    if leaf in ("px", "py") and leaf in variables:
        along = zip(lattice.axes[::-1], lattice.kind.metric[-1 - "xy".index(leaf[1])][::-1], strict=False)
        parts: list[trees.Tree] = [
            Name(axis) if by == 1 else ("*", Name(axis), float(by)) for axis, by in along if by
        ]
        return functools.reduce(lambda a, b: ("+", a, b), parts)
    if leaf in (*variables, "pi") or (isinstance(leaf, ArrayValue) and "x" in variables):
        return leaf
    if leaf == "t":
        raise BadValue("cannot change in time; only a rate or a law may depend on `t`")
    what = "an array" if isinstance(leaf, ArrayValue) else f"`{leaf}`"
    raise BadValue(
        f"cannot depend on {what}, as a parameter in it does; write the model as rules, which "
        "`rtdask rules` starts for you"
    )


@dataclass(frozen=True)
class _Evaluated:
    """A formula in arrays, as an array that is worked out when it is sliced."""

    tree: trees.Tree
    arrays: dict[str, InputArray]
    shape: tuple[int, ...]
    dtype = np.dtype(np.float64)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[tuple(map(slice, self.shape))], dtype)

    def __getitem__(self, cuts: tuple[slice, ...]) -> np.ndarray:
        places = np.ix_(
            *(np.arange(side, dtype=float)[cut] for side, cut in zip(self.shape, cuts, strict=True))
        )
        known = dict(zip("xyz", reversed(places), strict=False)) | {"pi": np.pi}

        def value(leaf: Any) -> Any:
            return (
                self.arrays[leaf.digest][cuts].astype(float) if isinstance(leaf, ArrayValue) else known[leaf]
            )

        return np.broadcast_to(trees.evaluate(self.tree, value), [place.size for place in places])
