"""What is recorded beside the density. None of it changes a trajectory."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any, ClassVar, cast

import numpy as np

from rtdask.engine import has_room_for_tracers
from rtdask.engine.loop import Watch
from rtdask.model import Model, RuleModel, RuleStart
from rtdask.parsing.expression import plain_name
from rtdask.parsing.literals import Synonyms, compact, key_text, show, suggest, word
from rtdask.parsing.refusals import BadValue, UnknownKey, at
from rtdask.parsing.values import Keys, flag, integer, means_number, number, read_with
from rtdask.recipe import limits
from rtdask.recipe.point import Point

_ALL = -1
"""Stands for the number of particles, until that is known."""


def _read_interval(value: Any) -> float:
    if isinstance(value, bool) or not means_number(value) or (interval := number(value, 0, limits.TIME)) == 0:
        raise BadValue(f"must be the time between two samples, above 0, such as 0.5; not {show(value)}")
    return interval


def _read_number(value: Any) -> int:
    if isinstance(value, bool) or not means_number(value):
        raise BadValue(f"must be the number of particles to follow, such as 100, or `all`; not {show(value)}")
    return integer(value, 0, limits.TRACERS)


def _read_tracers(value: Any) -> int | dict[str, int]:
    if isinstance(value, str) and word(value) == "all":
        return _ALL
    if not isinstance(value, Mapping):
        return _read_number(value)
    numbers = {}
    for name, number_of_them in value.items():
        with at(key_text(name)):
            numbers[plain_name(key_text(name))] = _read_number(number_of_them)
    _read_number(sum(numbers.values()))
    return numbers


class _RecordKeys(Keys):
    synonyms: ClassVar[Synonyms] = {
        **dict.fromkeys(("current", "currents", "flux"), "hops"),
        **dict.fromkeys(("displacement", "msd", "trajectories"), "tracers"),
        "headings": "directions",
        "mean": "average",
    }

    directions: Annotated[bool | None, read_with(flag)] = None
    average: Annotated[float | None, read_with(_read_interval)] = None
    hops: Annotated[bool, read_with(flag)] = False
    tracers: Annotated[Any, read_with(_read_tracers)] = 0
    events: Annotated[bool, read_with(flag)] = False


@dataclass(frozen=True)
class Record:
    """The keys under `record`, but for `directions`, which is the ensemble's `record_directions`.

    Attributes
    ----------
    average : float or None
        The time between the samples of `averaged_density`.
    hops : bool
    tracers : int
        Of all species together.
    events : bool
    tracers_by_species : tuple
        For a rule model: each species that has tracers, and how many.
    """

    average: float | None = None
    hops: bool = False
    tracers: int = 0
    events: bool = False
    tracers_by_species: tuple[tuple[str, int], ...] = ()

    @property
    def watch(self) -> Watch:
        """What the engine must keep for it, but for the tracers' species."""
        return Watch(self.hops, self.average is not None, self.tracers, self.events)

    def watch_for(self, model: Model) -> Watch:
        """With the tracers' species."""
        if not isinstance(model, RuleModel):
            return self.watch
        labels = model.process.labels
        pools = (
            (tuple(state for state, label in enumerate(labels) if label.species == name), count)
            for name, count in self.tracers_by_species
        )
        return self.watch._replace(pools=tuple(pools))

    def spec(self) -> dict[str, Any]:
        """The keys that are not at their defaults."""
        spec = {key: value for key, value in asdict(self).items() if value}
        if by_species := spec.pop("tracers_by_species", ()):
            spec["tracers"] = dict(by_species)
        return spec | {"average": compact(self.average)} if self.average else spec

    def fitted_to(self, points: Sequence[Point]) -> "Record":
        """Refuse what some point cannot have, and share a plain number of tracers among the species."""
        if self.tracers == _ALL:
            with at("record", "tracers"):
                everyone = _read_number(_everyone(points))
            return replace(self, tracers=everyone).fitted_to(points)
        with at("record"):
            if points[0].model.has_rules:
                with at("tracers"):
                    return replace(self, tracers_by_species=self._by_species(points))
            if self.events or self.tracers_by_species:
                raise BadValue(
                    "is for a model with rules, and `rtdask rules` writes this one as rules"
                    if self.events
                    else "must be one number, since this model has no species",
                    ("events" if self.events else "tracers",),
                )
            if self.tracers and not all(has_room_for_tracers(point.model, point.cell) for point in points):
                raise BadValue(
                    "cannot be followed on so large a lattice with `cell: whole`; remove that key",
                    ("tracers",),
                )
            if self.tracers > (particles := min(point.model.particles for point in points)):
                raise BadValue(
                    f"{self.tracers} are more than the particles; the most is {particles}", ("tracers",)
                )
        return self

    def _by_species(self, points: Sequence[Point]) -> tuple[tuple[str, int], ...]:
        listed = cast(RuleModel, points[0].model).species
        starts = [cast(RuleStart, point.initial) for point in points]
        least = np.min([each.fewest if each.layers else each.typical for each in starts], axis=0)
        there = dict(zip(sorted(listed), map(int, least), strict=True))
        wanted = dict(self.tracers_by_species)
        if not wanted and self.tracers:
            if self.tracers > (total := sum(there.values())):
                raise BadValue(f"{self.tracers} are more than the particles at time 0; the most is {total}")
            edges = [
                self.tracers * so_far // total for so_far in itertools.accumulate(there.values(), initial=0)
            ]
            wanted = dict(zip(there, np.diff(edges).tolist(), strict=True))
        for name, count in wanted.items():
            if name not in there:
                raise UnknownKey(f"is not a species; {suggest(name, listed)}", (name,))
            if count > there[name]:
                raise BadValue(
                    f"{count} are more than the particles at time 0; the most is {there[name]}", (name,)
                )
        return tuple((name, wanted[name]) for name in listed if wanted.get(name))


def _everyone(points: Sequence[Point]) -> int:
    numbers = {
        point.initial.numbers if isinstance(point.initial, RuleStart) else (point.model.particles,)
        for point in points
    }
    if len(numbers) > 1 or None in (own := numbers.pop()):
        raise BadValue(
            "`all` needs the same number of particles at the start of every replica; give a number"
        )
    return sum(cast(tuple[int, ...], own))


def read_record(value: Any, directions: bool | None, times: tuple[float, ...]) -> tuple[bool, Record]:
    """Whether headings are recorded, by either key, and what else is."""
    keys = _RecordKeys.read(value.spec() if isinstance(value, Record) else value)
    if {directions, keys.directions} == {True, False}:
        raise BadValue("contradicts `record_directions`; keep one of the two", ("directions",))
    if keys.average and times[-1] / keys.average > limits.SAMPLES:
        raise BadValue(
            f"{show(keys.average)} takes over {limits.SAMPLES} samples by the last time; "
            f"the least is {show(times[-1] / limits.SAMPLES)}",
            ("average",),
        )
    by_species = keys.tracers if isinstance(keys.tracers, dict) else {}
    tracers = sum(by_species.values()) if isinstance(keys.tracers, dict) else keys.tracers
    record = Record(keys.average, keys.hops, tracers, keys.events, tuple(by_species.items()))
    return bool(directions or keys.directions), record
