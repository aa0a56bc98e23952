"""What is measured while a run goes on, and when. None of it changes a trajectory."""

import functools
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar

from rtdask.model import Model, RuleModel
from rtdask.model.geometry import AXES
from rtdask.model.rules.formulas import scope_of, site_formula
from rtdask.parsing.expression import Reader, plain_name
from rtdask.parsing.formula import normal_form
from rtdask.parsing.literals import Synonyms, compact, key_text, show, suggest
from rtdask.parsing.ranges import multiple
from rtdask.parsing.refusals import BadValue, UnknownKey, at
from rtdask.parsing.values import Keys, choice, integer, means_number, number, read_with, required
from rtdask.recipe import limits
from rtdask.recipe.names import DATASET_NAMES
from rtdask.recipe.times import read_times

REDUCTIONS = ("sum", "mean", "max", "min")
_OPTIONS = {
    "largest_cluster": ("species", "threshold", "min_size"),
    "cluster_count": ("species", "threshold", "min_size"),
    "domain_size": ("species", "method", "cutoff", "axis"),
}
_METHODS = ("correlation", "structure_factor", "chord", "interface")
_EXAMPLE = '{mean: "n^2"} or {measure: largest_cluster}'


@dataclass(frozen=True)
class OverSites:
    """A formula, and which of the `REDUCTIONS` over the open sites is taken of it."""

    reduction: str
    formula: str

    def spec(self) -> dict[str, Any]:
        return {self.reduction: self.formula}


class _MeasureKeys(Keys):
    measure: Annotated[str, read_with(choice, tuple(_OPTIONS))] = required("what to measure")
    species: Any = None
    threshold: Annotated[float | None, read_with(number)] = None
    min_size: Annotated[int | None, read_with(integer, 1, 2**62)] = None
    method: Annotated[str | None, read_with(choice, _METHODS)] = None
    cutoff: Annotated[float | None, read_with(number, 1e-300)] = None
    axis: Annotated[str | None, read_with(choice, AXES[::-1])] = None


@dataclass(frozen=True)
class Measure:
    """What `rtdask.analysis` gives for a frame."""

    name: str
    options: dict[str, Any]

    def spec(self) -> dict[str, Any]:
        return {"measure": self.name, **self.options}


@dataclass(frozen=True)
class Function:
    """The user's own. A store keeps only what it gave for the starting state, so there `call` is None."""

    call: Callable[[Any], Any] | None = field(compare=False)
    dims: dict[str, Any] = field(default_factory=dict)
    """For each dimension of its result: the labels, or else the length."""
    at_start: str | None = None
    """A hash of its value for the first replica's start. None until it has been tried."""

    def spec(self) -> dict[str, Any]:
        return {"function": {"dims": self.dims, "at_start": self.at_start}}


Value = OverSites | Measure | Function


class _ObserveKeys(Keys):
    synonyms: ClassVar[Synonyms] = {"every": "times", "observables": "values", "quantities": "values"}

    times: Any = required("when to observe, such as {every: 0.5}")
    values: Any = required('a name for each thing to observe, such as {m2: {mean: "n^2"}}')


@dataclass(frozen=True)
class Observe:
    """The keys under `observe`.

    Attributes
    ----------
    times : tuple of float
    values : dict
        By name.
    """

    times: tuple[float, ...]
    values: dict[str, Value]
    given_times: Any = field(compare=False)
    """As they were asked for. Without a `stop`, they follow the last of the frames' times."""

    def spec(self) -> dict[str, Any]:
        return {
            "times": self.given_times,
            "values": {name: each.spec() for name, each in self.values.items()},
        }

    @property
    def functions(self) -> dict[str, Function]:
        return {name: each for name, each in self.values.items() if isinstance(each, Function)}

    def is_on_its_grid(self) -> bool:
        """Whether later times would be added after its last, with no other changed."""
        given = self.given_times
        if not (isinstance(given, Mapping) and "every" in given):
            return True
        start, every = given.get("start", 0), given["every"]
        nearest = start + multiple(float(every), round((self.times[-1] - start) / every))
        return abs(nearest - self.times[-1]) <= 1e-12 * self.times[-1]

    def check(self, models: Sequence[Model], dimensions: Sequence[str]) -> None:
        """Refuse what some point of the sweep cannot have."""
        with at("observe", "values"):
            for name in self.values.keys() & dimensions:
                raise UnknownKey("is the name of a dimension of the sweep; choose another", (name,))
            formulas = any(isinstance(each, OverSites) for each in self.values.values())
            for model in models:
                scope = scope_of(model) if formulas else None
                for name, each in self.values.items():
                    if isinstance(each, OverSites) and scope:
                        with at(name, each.reduction):
                            site_formula(each.formula, model, scope)
                    elif isinstance(each, Measure):
                        with at(name):
                            _check_measure(each, model)


def read_observe(value: Any, frames: tuple[float, ...], from_a_file: bool) -> Observe:
    keys = {"times": value.given_times, "values": value.values} if isinstance(value, Observe) else value
    given = _ObserveKeys.read(keys)
    with at("times"):
        written, times = observed_times(given.times, frames[-1])
    with at("values"):
        if not isinstance(given.values, Mapping) or not 0 < len(given.values) <= limits.OBSERVED:
            raise BadValue(f"must map 1 to {limits.OBSERVED} names to values such as {_EXAMPLE}")
        values: dict[str, Value] = {}
        for key, entry in given.values.items():
            with at(key_text(key)):
                values[_read_name(key, values)] = _read_value(entry, from_a_file)
    return Observe(times, values, written)


def observed_times(value: Any, last: float) -> tuple[Any, tuple[float, ...]]:
    """In normal form, and as a list, given the last of the frames' times."""
    written: Any
    if isinstance(value, Mapping) and "file" not in value:
        keys = {key: each for key, each in value.items() if each is not None}
        if "count" in keys and "stop" not in keys:
            raise BadValue(
                "needs a `stop` beside `count`, or else later `times` would move every observation"
            )
        if not all(
            isinstance(key, str) and isinstance(each, str | int | float) for key, each in keys.items()
        ):
            read_times({"stop": last} | keys)
        written = {key: compact(number(each)) if means_number(each) else each for key, each in keys.items()}
        times = _listed(json.dumps({"stop": last} | written))
    else:
        times = read_times(value)
        written = list(times)
    if times[-1] > last:
        raise BadValue(
            f"go on to {show(times[-1])}, but the run ends at the last of its `times`, {show(last)}"
        )
    return written, times


@functools.lru_cache(maxsize=4)
def _listed(keys: str) -> tuple[float, ...]:
    """A long range takes a while, and an ensemble is read several times on its way to a run."""
    return read_times(json.loads(keys))


def _read_name(key: Any, earlier: Mapping[str, Any]) -> str:
    name = plain_name(key_text(key))
    if not isinstance(key, str) or not re.fullmatch(r"[^\W\d_]\w{0,63}", name):
        raise UnknownKey("cannot be a name; use up to 64 letters, digits and _, from a letter on")
    # Each is a folder of the store, and some disks ignore the case of letters.
    if name.casefold() in DATASET_NAMES or name.casefold().startswith("input_"):
        raise UnknownKey(f"is a name that a result uses already; choose another, such as my_{name}")
    if same := [other for other in earlier if other.casefold() == name.casefold()]:
        raise UnknownKey(f"differs from `{same[0]}` only in its case; choose another name")
    return name


def _read_value(entry: Any, from_a_file: bool) -> Value:
    if isinstance(entry, OverSites | Measure | Function):
        return entry
    if callable(entry):
        return Function(entry)
    if not isinstance(entry, Mapping) or not entry:
        hint = ". Combine observed values after the run, as in ds.a - ds.b" if isinstance(entry, str) else ""
        raise BadValue(f"must be such as {_EXAMPLE}, or in Python a function; not {show(entry)}{hint}")
    if "measure" in entry:
        keys = {key: each for key, each in _MeasureKeys.read(entry) if each is not None}
        name = keys.pop("measure")
        for key in keys.keys() - set(_OPTIONS[name]):
            raise UnknownKey(f"is no option of {name}, which has {', '.join(_OPTIONS[name])}", (key,))
        return Measure(
            name, {key: compact(each) if isinstance(each, float) else each for key, each in keys.items()}
        )
    (key, formula), *others = entry.items()
    if key == "function" and not from_a_file and isinstance(formula, Mapping) and "at_start" in formula:
        return Function(None, dict(formula["dims"]), formula["at_start"])
    if key == "function":
        raise UnknownKey("a file never runs code; in Python, give the function itself as the value", (key,))
    if key not in REDUCTIONS:
        advice = suggest(key, [*REDUCTIONS, "measure"], {"average": "mean", "total": "sum"})
        raise UnknownKey(f"unknown key; {advice}", (key_text(key),))
    if others:
        raise UnknownKey(f"cannot stand beside `{key}`; give each its own name", (key_text(others[0][0]),))
    with at(key):
        if isinstance(formula, bool) or not isinstance(formula, str | int | float):
            raise BadValue(f'must be a formula, such as "n^2"; not {show(formula)}')
        return OverSites(key, normal_form(Reader(str(formula)).formula()))


def _check_measure(measure: Measure, model: Model) -> None:
    options, names = measure.options, model.species if isinstance(model, RuleModel) else {}
    n_max = model.capacity if model.has_rules else model.interaction.n_max
    if (species := options.get("species")) is not None:
        if not isinstance(species, str) or species not in names:
            advice = suggest(species, names) if names else "this model is not written as rules"
            raise BadValue(f"{show(species)} is not a species; {advice}", ("species",))
        n_max = n_max if names[species].volume and (len(names) == 1 or n_max == 1) else None
    is_chord = options.get("method") == "chord"
    level = "cutoff" if is_chord else None if measure.name == "domain_size" else "threshold"
    if level and level not in options and not n_max:
        raise BadValue(f"needs a `{level}`, since no n_max limits these counts by themselves")
    if measure.name != "domain_size":
        return
    if not is_chord and (extra := sorted(options.keys() & {"cutoff", "axis"})):
        raise BadValue("belongs to `method: chord`", (extra[0],))
    if options.get("axis", "x") not in model.axes:
        raise BadValue(f"must be {' or '.join(model.axes[::-1])} on this lattice", ("axis",))
    if model.obstacles:
        raise BadValue("a domain size is not measured among obstacles, which would pass for the dilute phase")


def with_functions(stored: Observe, new: Observe) -> Observe:
    """The store's, with the functions that a request has under their names."""
    calls = {name: each.call for name, each in new.functions.items()}
    known = {name: replace(each, call=calls.get(name)) for name, each in stored.functions.items()}
    return replace(stored, values=stored.values | known)
