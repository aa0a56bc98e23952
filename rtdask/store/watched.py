"""The observations of one sweep point, and the variables that say when its replicas stopped.

An observed ensemble has one replica to a group. The observations alone decide whether it has stopped. The
other variables follow them, and `stop_time` is written last.
"""

import contextlib
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rtdask.engine.boxes import Box
from rtdask.engine.recording.state import State
from rtdask.recipe.observe import Measure, OverSites, Value
from rtdask.store.chunks import array_metadata
from rtdask.store.claim import Claim
from rtdask.store.files import DamagedError, Files
from rtdask.store.grid import Group
from rtdask.store.header import WATCHED, Header
from rtdask.store.recorded import Recorded, Survey
from rtdask.store.variables import DENSITY, VARIABLES, Part
from rtdask.store.view import View

if TYPE_CHECKING:
    from rtdask.recipe import Recipe

Values = dict[str, np.ndarray]
"""By name, with the observations along the first axis."""

CHUNK_VALUES = 2**17
STOP_TIME, UNTIL, AT_STOP = OF_A_STOP = "stop_time", "observed_until", "density_at_stop"
_LONG_NAMES = {
    STOP_TIME: "time at which the replica stopped",
    UNTIL: "time of the replica's latest observation",
    AT_STOP: "particles per site when the replica stopped",
}


def describe_watched(ensemble: "Recipe", sizes: dict[str, int], sides: tuple[int, ...]) -> dict[str, Any]:
    """The arrays' metadata, given the length of each dimension and the `sides` of a frame's chunks."""
    first = dict.fromkeys([*(axis.dimension for axis in ensemble.sweep), "replica"], 1)

    def array(steps: dict[str, int], long_name: str, dtype: type = float) -> dict[str, Any]:
        steps, fill = first | steps, np.nan if dtype is float else -1
        attrs = {"long_name": long_name, WATCHED: 1} | ({} if dtype is float else {"_FillValue": fill})
        shape, chunks = [sizes[dim] for dim in steps], list(steps.values())
        return array_metadata(
            list(steps), shape, chunks, np.dtype(dtype), fill=fill, attrs=attrs, stamped=True, flat=True
        )

    arrays = {}
    for name, value in ensemble.observe.values.items() if ensemble.observe else ():
        inner = {dim: sizes[dim] for dim in getattr(value, "dims", ())}
        arrays[name] = array(
            {"t": CHUNK_VALUES // math.prod(inner.values()), **inner}, _in_words(name, value)
        )
    if ensemble.stop_when:
        arrays |= {name: array({}, _LONG_NAMES[name]) for name in (STOP_TIME, UNTIL)}
        species = {"species": sizes["species"]} if "species" in sizes else {}
        steps = species | dict(zip(ensemble.model.axes, sides, strict=True))
        arrays[AT_STOP] = array(steps, _LONG_NAMES[AT_STOP], np.int32)
    return arrays


def _in_words(name: str, value: Value) -> str:
    if isinstance(value, OverSites):
        return f"{value.reduction} of {value.formula}"
    if not isinstance(value, Measure):
        return name
    return value.name.replace("_", " ") + (
        f" of {value.options['species']}" if "species" in value.options else ""
    )


def at_stop(part: Part, by_species: bool) -> np.ndarray:
    return VARIABLES["density_by_species" if by_species else DENSITY].values(part, ())


@dataclass(frozen=True)
class Watched:
    series: dict[str, Recorded]
    of_a_stop: dict[str, Recorded]
    """Empty without `stop_when`."""
    times: np.ndarray

    @classmethod
    def of(cls, files: Files, header: Header, point: tuple[int, ...], times: np.ndarray) -> "Watched":
        found = {name: Recorded.of(files, header, name, point, times) for name in header.watched}
        of_a_stop = {name: found.pop(name) for name in OF_A_STOP if name in found}
        return cls(found, of_a_stop, times)

    def survey(self, claim: Claim, group: Group, found: Survey) -> int:
        """How many observations every value has. Chunks that are not right are removed."""

        def leading(each: Recorded) -> int:
            held = [each.survey(claim, group, chunk, None, found)[0] for chunk in each.grid.time_chunks]
            return int(np.argmin(np.concatenate([*held, [False]])))

        return min(len(self.times), *map(leading, self.series.values()))

    def has_stopped(self, claim: Claim, group: Group, found: Survey) -> bool:
        """Whether all that tells of a stop is there."""
        held = [each.survey(claim, group, 0, None, found).all() for each in self.of_a_stop.values()]
        return bool(held) and all(held)

    def read(self, group: Group, number: int) -> Values:
        """One observation."""
        found = {}
        for name, each in self.series.items():
            time_chunk, place = divmod(number, each.grid.chunks[1])
            found[name] = _chunk(each, group, time_chunk)[place : place + 1]
        return found

    def write(self, claim: Claim, group: Group, first: int, values: Values) -> set[bytes]:
        """Write observations from this one on, and return the receipts."""
        receipts = set()
        for name, each in self.series.items():
            numbers, size = np.arange(first, first + len(values[name])), each.grid.chunks[1]
            for time_chunk in np.unique(numbers // size):
                own = numbers // size == time_chunk
                receipts.add(each.write(claim, group, numbers[own].tolist(), Box(), values[name][None, own]))
        return receipts

    def note(self, claim: Claim, group: Group, name: str, number: int) -> set[bytes]:
        """Set `stop_time` or `observed_until` to the time of an observation, if the store has them."""
        each, time = self.of_a_stop.get(name), self.times[number]
        if each is None or self._time(name, group) == time:
            return set()
        return {each.write(claim, group, [0], Box(), np.array([[time]]))}

    def write_at_stop(self, claim: Claim, group: Group, state: State, view: View | None) -> set[bytes]:
        each = self.of_a_stop[AT_STOP]
        parts = (Part(state, patch, each.grid.shape, view) for patch in each.grid.patches())
        return {
            each.write(claim, group, [0], part.box, at_stop(part, bool(each.grid.inner))[None, None])
            for part in parts
        }

    def _time(self, name: str, group: Group) -> float:
        with contextlib.suppress(DamagedError):
            return float(_chunk(self.of_a_stop[name], group, 0))
        return math.nan

    def standing(self, group: Group) -> tuple[float, bool]:
        """When a replica stopped, or NaN; and whether it has all its observations. It reads little."""
        stopped = self._time(STOP_TIME, group) if self.of_a_stop else math.nan
        due = len(self.times) if math.isnan(stopped) else int(np.searchsorted(self.times, stopped, "right"))

        def has_them(each: Recorded) -> bool:
            size = each.grid.chunks[1]
            return all(
                each.held(group, first // size)[0, : due - first].all() for first in range(0, due, size)
            )

        return stopped, all(map(has_them, self.series.values()))


def _chunk(each: Recorded, group: Group, time_chunk: int) -> np.ndarray:
    """Without its leading axes, of the sweep and the replica."""
    index = each.grid.index(group, time_chunk, Box())
    if (chunk := each.read(index)) is None:
        raise each.array.damaged(index, "is missing")
    return chunk[(0,) * len(group.address)]
