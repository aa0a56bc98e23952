"""Each variable's name, dimensions and meaning, for the writer, the reader and `simulate` alike."""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import rtdask
from rtdask.engine.addresses import STREAM_VERSION
from rtdask.engine.geometry import Rect, grid

if TYPE_CHECKING:
    from rtdask.ensemble import Ensemble
    from rtdask.run.plan import Plan

FORMAT_VERSION = 1
DENSITY, BY_DIRECTION, INPUT, RUN = "density", "density_by_direction", "input_", "run"
UNWRITTEN = -1

CHUNK_SIDE = 512
GROUPED_VALUES = 2**17
"""Small frames share a chunk, up to this many values, so that writes do not dominate."""
GROUPED_ATTEMPTS = 2e8
"""Replicas share a chunk, and so a task, only if together they take about a second."""


class Variable(NamedTuple):
    dims: tuple[str, ...]
    values: Any
    attrs: dict[str, Any]


class Group(NamedTuple):
    """Replicas of one sweep point that share chunks. Only one task at a time writes them."""

    point: tuple[int, ...]
    number: int
    replicas: range

    @property
    def name(self) -> str:
        return "/".join(map(str, (*self.point, self.number)))


@dataclass(frozen=True)
class Grid:
    """The shape of a store's fields, and of their chunks."""

    sweep_shape: tuple[int, ...]
    replicas: int
    frames: int
    shape: tuple[int, ...]
    directions: int
    """0 if counts by heading are not recorded."""
    chunks: tuple[int, ...]
    """Along replica, time and the lattice's axes."""

    @classmethod
    def of(cls, ensemble: "Ensemble", chunks: tuple[int, ...]) -> "Grid":
        directions = ensemble.directions * ensemble.record_directions
        return cls(
            ensemble.sweep_shape, ensemble.replicas, len(ensemble.times), ensemble.shape, directions, chunks
        )

    @property
    def names(self) -> tuple[str, ...]:
        return (DENSITY, BY_DIRECTION) if self.directions else (DENSITY,)

    @property
    def plane(self) -> tuple[int, int]:
        return (1, *self.shape)[-2], self.shape[-1]

    @property
    def chunk_plane(self) -> tuple[int, int]:
        return (1, *self.chunks[2:])[-2], self.chunks[-1]

    @property
    def frames_total(self) -> int:
        return math.prod(self.sweep_shape) * self.replicas * self.frames

    @property
    def grouped(self) -> bool:
        return self.chunks[:2] != (1, 1)

    def sizes(self, name: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """A field's shape, and its chunks'."""
        between = (self.directions,) if name == BY_DIRECTION else ()
        return (
            (*self.sweep_shape, self.replicas, self.frames, *between, *self.shape),
            (*(1 for _ in self.sweep_shape), *self.chunks[:2], *between, *self.chunks[2:]),
        )

    def groups(self, point: tuple[int, ...]) -> Iterator[Group]:
        for number, first in enumerate(range(0, self.replicas, self.chunks[0])):
            yield Group(point, number, range(first, min(first + self.chunks[0], self.replicas)))

    def time_chunks(self) -> list[range]:
        return [
            range(*span) for span in itertools.pairwise([*range(0, self.frames, self.chunks[1]), self.frames])
        ]

    def patches(self, rect: Rect) -> list[Rect]:
        """The spatial chunks whose top left corner lies in `rect`."""

        def edges(start: int, stop: int, side: int, length: int) -> list[int]:
            return [min(i * side, length) for i in range(-(-start // side), -(-stop // side) + 1)]

        (ny, nx), (cy, cx) = self.plane, self.chunk_plane
        return grid(edges(rect.y0, rect.y1, cy, ny), edges(rect.x0, rect.x1, cx, nx))

    def chunk_key(self, name: str, group: Group, time_chunk: int, patch: Rect) -> str:
        """A chunk's file, relative to its array's folder."""
        place = (patch.y0 // self.chunk_plane[0], patch.x0 // self.chunk_plane[1])[-len(self.shape) :]
        between = (0,) if name == BY_DIRECTION else ()
        return "/".join(map(str, ("c", group.name, time_chunk, *between, *place)))


def choose_chunks(plan: "Plan") -> tuple[int, ...]:
    """Chunks for a new store. They depend on the ensemble alone, never on who runs it."""
    ensemble = plan.ensemble
    sites = math.prod(ensemble.shape)
    if sites > CHUNK_SIDE**2:
        narrowest = min(CHUNK_SIDE, *ensemble.shape) if len(ensemble.shape) > 1 else 1
        return 1, 1, *(min(side, CHUNK_SIDE**2 // narrowest) for side in ensemble.shape)
    room = GROUPED_VALUES // sites if sites < 64**2 else 1
    times = min(room, 1 << (len(ensemble.times) - 1).bit_length(), 1024)
    if any(point.rules.cell for point in plan.points):
        return 1, times, *ensemble.shape
    attempts = max(point.attempts for point in plan.points) + 1
    replicas = min(room // times, int(GROUPED_ATTEMPTS / attempts), ensemble.replicas // 64, 256)
    return max(replicas, 1), times, *ensemble.shape


def field_variable(ensemble: "Ensemble", name: str, values: Any = None) -> Variable:
    leading = (*(axis.dimension for axis in ensemble.sweep), "replica", "time")
    if name == DENSITY:
        return Variable((*leading, *ensemble.model.axes), values, {"long_name": "particles per site"})
    attrs = {"long_name": "particles per site and heading"}
    return Variable((*leading, "direction", *ensemble.model.axes), values, attrs)


def index_coordinates(ensemble: "Ensemble") -> dict[str, Variable]:
    model = ensemble.model
    values: dict[str, np.ndarray] = {axis.dimension: np.array(axis.labels) for axis in ensemble.sweep}
    values |= {"replica": np.arange(ensemble.replicas), "time": np.array(ensemble.times, float)}
    if ensemble.record_directions:
        values["direction"] = np.array(model.headings)
    values |= {axis: np.arange(side) for axis, side in zip(model.axes, model.shape, strict=True)}
    return {name: Variable((name,), array, {}) for name, array in values.items()}


def model_coordinates(ensemble: "Ensemble") -> dict[str, Variable]:
    """What the analysis needs to know of each sweep point. As coordinates, they follow a selection."""
    dims = tuple(axis.dimension for axis in ensemble.sweep)
    models = [ensemble.point(index).model for index in np.ndindex(ensemble.sweep_shape)]
    values = {"n_max": np.array([model.interaction.n_max or np.nan for model in models], float)}
    for i, axis in enumerate(ensemble.model.axes):
        values[f"periodic_{axis}"] = np.array([model.periodic[i] for model in models], np.int8)
    shape = ensemble.sweep_shape
    return {
        name: Variable(dims, array.reshape(shape), {}) for name, array in values.items() if name not in dims
    }


def input_variables(ensemble: "Ensemble") -> dict[str, Variable]:
    """The arrays that the recipe refers to."""
    return {
        INPUT + digest: Variable(
            tuple(f"{INPUT}{digest}_{i}" for i in range(len(array.shape))), array.source, {}
        )
        for digest, array in ensemble.arrays.items()
    }


def attributes(ensemble: "Ensemble") -> dict[str, Any]:
    versions = {name: version(name) for name in ("numpy", "numba", "zarr", "xarray", "dask")}
    return {
        "rtdask_format": FORMAT_VERSION,
        "stream_version": STREAM_VERSION,
        "versions": json.dumps({"rtdask": rtdask.__version__, **versions}),
        **ensemble.attributes(),
    }


def frame_values(counts: np.ndarray, name: str, ndim: int) -> np.ndarray:
    """The engine's ``counts[y, x, heading or 1]`` in the order of a field's last dimensions."""
    if counts.dtype != np.uint8 and counts.sum(axis=-1, dtype=np.int64).max() >= 2**31:
        raise OverflowError("a site holds more particles than the store's int32 can count")
    counts = counts[0] if ndim == 1 else counts
    if name == BY_DIRECTION:
        return counts.transpose(-1, *range(ndim)).astype(np.int32)
    return counts.sum(axis=-1, dtype=np.int32) if counts.shape[-1] > 1 else counts[..., 0].astype(np.int32)
