"""Where the dense part of a slab or a droplet lies, and how many open sites it has."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from rtdask.model.lattice import Lattice, name_shape
from rtdask.model.obstacles import PARCEL, Obstacles
from rtdask.parsing.refusals import BadValue

_RINGS_PER_SITE = 16  # Among obstacles, a droplet's radius is found this finely.


@dataclass(frozen=True)
class DensePart:
    """A centred band of columns, or a disc, that covers this share of the lattice's area."""

    lattice: Lattice
    is_disc: bool = False
    share: float = 0.0

    def spans(self) -> tuple[np.ndarray, np.ndarray]:
        """`(lo, hi)`: it holds `lo[y] <= x < hi[y]`. Every step rounds alike on all machines."""
        ny, nx = self.lattice.plane
        if not self.is_disc:
            width = math.floor(self.share * nx + 0.5)
            lo = np.full(ny, (nx - width) // 2, np.int64)
            return lo, lo + width
        radius_squared = self.share * self.lattice.sites / math.pi
        if 4 * radius_squared > min(ny, nx) ** 2:
            raise BadValue(
                f"a droplet {2 * math.sqrt(radius_squared):.4g} sites across does not fit on "
                f"{name_shape(self.lattice.shape)} sites; raise `inside` or `outside`, or use a slab"
            )
        room = radius_squared - np.square(np.arange(ny) - (ny - 1) / 2)
        lo = np.ceil((nx - 1) / 2 - np.sqrt(np.maximum(room, 0))).astype(np.int64)
        return lo, np.where(room < 0, lo, nx - lo)


@functools.lru_cache(maxsize=64)
def among(part: DensePart, obstacles: Obstacles) -> DensePart:
    """The part of the same shape that comes nearest to holding that share of the *open* sites."""
    (ny, nx), is_disc = part.lattice.plane, part.is_disc

    def sizes(ys: np.ndarray, xs: np.ndarray) -> np.ndarray:
        """For each site, the least width or number of rings that takes it in."""
        if not is_disc:
            return np.maximum(nx - 1 - 2 * xs, 2 * xs + 2 - nx) + 0 * ys
        radii = np.sqrt(np.square(ys - (ny - 1) / 2) + np.square(xs - (nx - 1) / 2))
        return (radii * _RINGS_PER_SITE).astype(np.int64) + 1

    gained = np.zeros(int(sizes(np.array([0]), np.array([0, nx - 1])).max()) + 1, np.int64)
    for ys, xs, is_open in obstacles.open_slabs():
        found, counts = np.unique(sizes(ys, xs)[is_open], return_counts=True)
        gained[found] += counts
    held = np.cumsum(gained)
    size = int(np.abs(held - part.share * held[-1]).argmin())
    # Just short of the next ring, on whose edge sites may lie.
    radius = max(size - 1e-6, 0) / _RINGS_PER_SITE
    return DensePart(part.lattice, is_disc, math.pi * radius * radius / (ny * nx) if is_disc else size / nx)


@functools.lru_cache(maxsize=64)
def open_by_parcel(part: DensePart, obstacles: Obstacles) -> np.ndarray:
    """The open sites of each parcel, as `[outside the part or inside it, y, x]`."""
    (height, width), (ny, nx), (lo, hi) = PARCEL[part.lattice.ndim], part.lattice.plane, part.spans()
    table = np.zeros((2, -(-ny // height), -(-nx // width)), np.int64)
    for ys, xs, is_open in obstacles.open_slabs():
        inside = (lo[ys] <= xs) & (xs < hi[ys])
        edges = np.flatnonzero(xs % width == 0)
        for plane, sites in zip(table, (is_open & ~inside, is_open & inside), strict=True):
            np.add.at(plane, (ys // height, xs[edges] // width), np.add.reduceat(sites, edges, 1, np.int64))
    return table
