"""Between the two forms of a state: counts, and a list of particles."""

import numpy as np

from rtdask.engine.attempts import HEADING_BITS, unpack
from rtdask.jit import compiled, inline, u32, u64

OVERRUN = 4
"""Particles are written this many at a time, so their array needs as many to spare."""


@inline
def _add_up(flat: np.ndarray, headings: int, held: np.ndarray) -> int:
    total = u64(0)
    for site in range(u64(len(flat) // headings)):
        count = u32(0)
        for heading in range(u64(headings)):
            count = u32(count + flat[site * u64(headings) + heading])
        held[site] = count
        total += count
    return total


@compiled
def add_up(counts: np.ndarray, held: np.ndarray) -> int:
    """Fill `held` with the count of each site. Returns the count of all."""
    flat, headings = counts.reshape(-1), counts.shape[2]
    if headings == 8:  # The loop vectorises only for a constant.
        return _add_up(flat, 8, held)
    return _add_up(flat, 4, held) if headings == 4 else _add_up(flat, 2, held)


@compiled
def list_particles(
    counts: np.ndarray, cells: np.ndarray, y_shift: int, particles: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """List particles cell by cell, then by y, x and heading. `held` is from `add_up`.

    `cells` holds ``(y0, y1, x0, x1)``. Returns where each cell's particles start, and where they end.
    """
    starts = np.zeros(len(cells) + 1, np.uint32)
    _, nx, headings = counts.shape
    flat, end = counts.reshape(-1), u64(0)
    for cell in range(len(cells)):
        for y in range(cells[cell, 0], cells[cell, 1]):
            for x in range(cells[cell, 2], cells[cell, 3]):
                site = y * nx + x
                for heading in range(headings if held[u64(site)] else 0):
                    particle = u32(y << y_shift | x << HEADING_BITS | heading)
                    count = u64(flat[u64(site * headings + heading)])
                    for i in range(OVERRUN):  # Most counts are small and unpredictable: write regardless.
                        particles[end + u64(i)] = particle
                    for j in range(u64(OVERRUN), count):
                        particles[end + j] = particle
                    end += count
        starts[cell + 1] = end
    return starts


@compiled
def count_particles(particles: np.ndarray, y_shift: int, top: int, left: int, counts: np.ndarray) -> bool:
    """Add the particles in a rectangle to its ``counts[y, x, heading or 1]``. False if a count wrapped."""
    ny, nx, headings = u64(counts.shape[0]), u64(counts.shape[1]), u64(counts.shape[2])
    flat, fits = counts.reshape(-1), True
    for particle in particles:
        y, x, heading = unpack(particle, u32(y_shift))
        y, x = u32(y - u32(top)), u32(x - u32(left))
        if y < ny and x < nx:
            at = (y * nx + x) * headings + (heading & (headings - u64(1)))
            flat[at] += u32(1)
            fits &= flat[at] != 0
    return fits
