"""How the frames of a store are cut into chunks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from rtdask.engine.geometry import Rect, grid, whole

CHUNK_SIDE = 512
SHARED_VALUES = 2**17
"""Small frames share a chunk, up to this many values, so that writes do not dominate."""
SHARED_ATTEMPTS = 2e8
"""Replicas share a chunk, and so a task, only if together they take about a second."""


class Group(NamedTuple):
    """Replicas of one sweep point that share chunks. One task at a time advances them."""

    point: tuple[int, ...]
    number: int
    replicas: range

    @property
    def address(self) -> tuple[int, ...]:
        """How the indices of its chunks begin."""
        return (*self.point, self.number)

    @property
    def name(self) -> str:
        return "/".join(map(str, self.address))


@dataclass(frozen=True)
class Grid:
    sweep_shape: tuple[int, ...]
    replicas: int
    frames: int
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    """Along replica, time and the lattice's axes."""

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
    def shared(self) -> bool:
        """Whether a chunk holds several frames."""
        return self.chunks[:2] != (1, 1)

    @property
    def group_count(self) -> int:
        return math.prod(self.sweep_shape) * -(-self.replicas // self.chunks[0])

    @property
    def patch_count(self) -> int:
        return math.prod(-(-side // step) for side, step in zip(self.shape, self.chunks[2:], strict=True))

    @property
    def time_chunks(self) -> range:
        return range(-(-self.frames // self.chunks[1]))

    def group(self, point: tuple[int, ...], number: int) -> Group:
        return Group(point, number, range(self.replicas)[number * self.chunks[0] :][: self.chunks[0]])

    def groups(self, point: tuple[int, ...]) -> Iterator[Group]:
        return (self.group(point, number) for number in range(-(-self.replicas // self.chunks[0])))

    def frames_in(self, time_chunk: int) -> range:
        return range(self.frames)[time_chunk * self.chunks[1] :][: self.chunks[1]]

    def patches(self, rect: Rect | None = None) -> list[Rect]:
        """The parts of the lattice that have a chunk each: all, or those whose corner lies in `rect`."""

        def edges(start: int, stop: int, side: int, length: int) -> list[int]:
            return [min(i * side, length) for i in range(-(-start // side), -(-stop // side) + 1)]

        (ny, nx), (cy, cx), rect = self.plane, self.chunk_plane, rect or whole(self.plane)
        return grid(edges(rect.y0, rect.y1, cy, ny), edges(rect.x0, rect.x1, cx, nx))

    def place(self, patch: Rect) -> tuple[int, ...]:
        """How the index of a patch's chunk ends."""
        return (patch.y0 // self.chunk_plane[0], patch.x0 // self.chunk_plane[1])[-len(self.shape) :]


def choose_chunks(
    shape: tuple[int, ...], replicas: int, frames: int, attempts: float, tracers: int = 0
) -> tuple[int, ...]:
    """Chunks for a new store. They depend on the ensemble alone, never on who runs it.

    `attempts` is the most that a replica makes; infinite if one could be split, which needs its own chunks.
    """
    sites = math.prod(shape)
    if sites > CHUNK_SIDE**2:
        narrowest = min(CHUNK_SIDE, *shape) if len(shape) > 1 else 1
        return 1, 1, *(min(side, CHUNK_SIDE**2 // narrowest) for side in shape)
    room = max(SHARED_VALUES // max(sites, tracers), 1) if sites < 64**2 else 1
    times = min(room, 1 << (frames - 1).bit_length(), 1024)
    together = min(room // times, int(SHARED_ATTEMPTS / (attempts + 1)), replicas // 64, 256)
    return max(together, 1), times, *shape
