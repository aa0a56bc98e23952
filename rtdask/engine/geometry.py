"""Rectangles: cells, the tiles that they form, and the blocks that those form.

Cells are part of the trajectory. Tiles (the unit of the cache and of the certificate) and blocks (the
unit of a worker) are not: any choice of them gives the same bits.
"""

import bisect
import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtdask.engine.rules import Rules

TILE_SIDE = 384
TILE_CELLS = 64
TILE_PARTICLES = 1_500_000
"""A tile is as large as these three allow. Larger ones replay less halo, but leave the cache."""


class Rect(NamedTuple):
    """Sites ``y0 <= y < y1``, ``x0 <= x < x1``. On a periodic axis it may hang over the edge."""

    y0: int
    y1: int
    x0: int
    x1: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.y1 - self.y0, self.x1 - self.x0

    @property
    def sites(self) -> int:
        return (self.y1 - self.y0) * (self.x1 - self.x0)

    def within(self, outer: "Rect") -> tuple[slice, slice]:
        """This rectangle as an index into an array that covers `outer`."""
        return slice(self.y0 - outer.y0, self.y1 - outer.y0), slice(self.x0 - outer.x0, self.x1 - outer.x0)

    def overlap(self, other: "Rect") -> "Rect | None":
        y0, y1 = max(self.y0, other.y0), min(self.y1, other.y1)
        x0, x1 = max(self.x0, other.x0), min(self.x1, other.x1)
        return Rect(y0, y1, x0, x1) if y0 < y1 and x0 < x1 else None

    def images(self, plane: tuple[int, int]) -> Iterator["Rect"]:
        """This rectangle, moved by whole periods to each place where it touches the lattice."""
        ny, nx = plane
        for j in range(self.y0 // ny, (self.y1 - 1) // ny + 1):
            for i in range(self.x0 // nx, (self.x1 - 1) // nx + 1):
                yield Rect(self.y0 - j * ny, self.y1 - j * ny, self.x0 - i * nx, self.x1 - i * nx)


Pieces = dict[Rect, np.ndarray]
"""Arrays of ``[y, x, ...]``, such as the counts by state, on rectangles that do not overlap."""


def whole(plane: tuple[int, int]) -> Rect:
    return Rect(0, plane[0], 0, plane[1])


def grid(ys: Iterable[int], xs: Iterable[int]) -> list[Rect]:
    """The rectangles between the given edges, row by row."""
    return [Rect(*y, *x) for y, x in itertools.product(itertools.pairwise(ys), itertools.pairwise(xs))]


def crop(pieces: Pieces, rects: Iterable[Rect]) -> Pieces:
    """Copies of the parts of `pieces` that lie in `rects`."""
    parts = ((rect.overlap(place), place) for rect in rects for place in pieces)
    return {part: pieces[place][part.within(place)].copy() for part, place in parts if part}


def assemble(pieces: Pieces, rect: Rect, plane: tuple[int, int]) -> np.ndarray:
    """One array for `rect`, which the pieces must cover."""
    if rect in pieces:
        return pieces[rect]
    parts = [
        (part.within(image), array[part.within(place)])
        for image in rect.images(plane)
        for place, array in pieces.items()
        if (part := image.overlap(place))
    ]
    if sum(part.shape[0] * part.shape[1] for _, part in parts) != rect.sites:
        raise LookupError(f"the pieces at hand do not cover {rect} exactly")
    result = np.empty((*rect.shape, parts[0][1].shape[2]), np.result_type(*{part.dtype for _, part in parts}))
    for where, counts in parts:
        result[where] = counts
    return result


def rim(block: Rect, depth: int) -> list[Rect]:
    """What a block's neighbours need of it: the sites within `depth` of its edge."""
    y0, y1, x0, x1 = block
    if 2 * depth >= min(block.shape):
        return [block]
    top, bottom = y0 + depth, y1 - depth
    sides = Rect(top, bottom, x0, x0 + depth), Rect(top, bottom, x1 - depth, x1)
    return [Rect(y0, top, x0, x1), Rect(bottom, y1, x0, x1), *sides]


@dataclass(frozen=True)
class Axis:
    """One axis of a lattice of cells, cut into tiles and blocks."""

    length: int
    periodic: bool
    cell: int
    tile_edges: tuple[int, ...]
    block_edges: tuple[int, ...]

    @classmethod
    def cut(cls, length: int, periodic: bool, cell: int, blocks: int, tile_cells: int) -> "Axis":
        def evenly(start: int, stop: int, parts: int) -> list[int]:
            return [start + (stop - start) * i // parts for i in range(parts + 1)]

        def sites(edges: Iterable[int]) -> tuple[int, ...]:
            return tuple(sorted({min(edge * cell, length) for edge in edges}))

        cells = -(-length // cell)
        edges = evenly(0, cells, min(blocks, cells))
        tiles = (evenly(a, b, -(-(b - a) // tile_cells)) for a, b in itertools.pairwise(edges))
        return cls(length, periodic, cell, sites(itertools.chain(*tiles)), sites(edges))

    def widen(self, start: int, stop: int, halo: int) -> tuple[int, int]:
        """The span of whole cells that holds ``start:stop`` and `halo` sites more on each side."""
        turn, site = divmod(start - halo, self.length)
        start = turn * self.length + site // self.cell * self.cell
        turn, site = divmod(stop + halo, self.length)
        stop = turn * self.length + min(-(-site // self.cell) * self.cell, self.length)
        if not self.periodic:
            return max(start, 0), min(stop, self.length)
        return (start, stop) if stop - start < self.length else (0, self.length)

    def around(self, start: int, stop: int, ring: int) -> np.ndarray:
        """The sites, ascending, that lie in ``start:stop`` or within `ring` of it."""
        sites = np.arange(start - ring, stop + ring)
        return np.unique(sites % self.length if self.periodic else sites.clip(0, self.length - 1))

    @functools.lru_cache(4096)  # noqa: B019  An axis is small, and is asked the same in every epoch.
    def seams(self, start: int, stop: int, ring: int) -> list[tuple[tuple[int, int], np.ndarray, np.ndarray]]:
        """For each tile within `ring` of a tile, itself included: its span, the sites of it that the
        given tile watches, and the sites of the given tile that it watches."""
        watched, result = self.around(start, stop, ring), []
        for index in np.unique(np.searchsorted(self.tile_edges, watched, "right")):
            low, high = self.tile_edges[index - 1 : index + 1]
            shown = self.around(low, high, ring)
            theirs, ours = (
                watched[(low <= watched) & (watched < high)],
                shown[(start <= shown) & (shown < stop)],
            )
            result.append(((low, high), theirs, ours))
        return result

    def tile_edges_in(self, start: int, stop: int) -> tuple[int, ...]:
        edges = self.tile_edges
        return edges[bisect.bisect_left(edges, start) : bisect.bisect_right(edges, stop)]


def _shared_evenly(block: list[int], most: int, halo: float, threads: int) -> list[int]:
    """The sides of the tiles with which threads finish a block soonest. All is in cells."""

    def work(parts: tuple[int, ...]) -> float:
        sides = (-(-side // count) + 2 * halo for side, count in zip(block, parts, strict=True))
        return -(-math.prod(parts) // threads) * math.prod(sides)

    fewest = [-(-side // most) for side in block]
    parts = min(itertools.product(*(range(count, count + threads) for count in fewest)), key=work)
    return [-(-side // count) for side, count in zip(block, parts, strict=True)]


@dataclass(frozen=True)
class Tiling:
    """A lattice of cells, cut into blocks of tiles."""

    y: Axis
    x: Axis

    @classmethod
    def of(
        cls, rules: Rules, split: tuple[int, int] = (1, 1), tile: int | None = None, threads: int = 1
    ) -> "Tiling":
        """Cut a lattice into `split` blocks, or fewer if it lacks the cells, each for so many threads."""
        assert rules.cell is not None
        if tile is None:
            # Under 8 halos a side, replaying the halo would cost more than the cache saves.
            tile = max(min(TILE_SIDE, int((TILE_PARTICLES / max(rules.density, 1)) ** 0.5)), 8 * rules.halo)
        cells = min(max(tile // rules.cell, 1), max(TILE_CELLS, 4 * rules.halo // rules.cell))
        block = [-(-side // (rules.cell * parts)) for side, parts in zip(rules.plane, split, strict=True)]
        sides = _shared_evenly(block, cells, rules.halo / rules.cell, threads)
        y, x = (Axis.cut(rules.plane[i], rules.periodic[i], rules.cell, split[i], sides[i]) for i in (0, 1))
        return cls(y, x)

    @property
    def plane(self) -> tuple[int, int]:
        return self.y.length, self.x.length

    @property
    def split(self) -> tuple[int, int]:
        return len(self.y.block_edges) - 1, len(self.x.block_edges) - 1

    @property
    def tile_count(self) -> int:
        return (len(self.y.tile_edges) - 1) * (len(self.x.tile_edges) - 1)

    def blocks(self) -> list[Rect]:
        return grid(self.y.block_edges, self.x.block_edges)

    def tiles(self, block: Rect | None = None) -> list[Rect]:
        y0, y1, x0, x1 = block or whole(self.plane)
        return grid(self.y.tile_edges_in(y0, y1), self.x.tile_edges_in(x0, x1))

    def with_halo(self, core: Rect, halo: int) -> Rect:
        """A tile or a block with its halo."""
        return Rect(*self.y.widen(core.y0, core.y1, halo), *self.x.widen(core.x0, core.x1, halo))

    def blocks_under(self, rect: Rect) -> set[Rect]:
        """The blocks that hold any site of `rect`."""

        def touched(edges: tuple[int, ...], start: int, stop: int) -> tuple[int, ...]:
            return edges[max(bisect.bisect_right(edges, start) - 1, 0) : bisect.bisect_left(edges, stop) + 1]

        return {
            block
            for y0, y1, x0, x1 in rect.images(self.plane)
            for block in grid(touched(self.y.block_edges, y0, y1), touched(self.x.block_edges, x0, x1))
        }
