"""A rectangle of the lattice in the form that the kernels work on, for the length of one epoch."""

import numpy as np

from rtdask.engine.attempts import HEADING_BITS, LANES, Layout, new_scratch
from rtdask.engine.geometry import Rect
from rtdask.engine.huge_pages import huge_zeros
from rtdask.engine.particle_list import OVERRUN, add_up, count_particles, list_particles
from rtdask.engine.rules import Rules
from rtdask.engine.smoothing import make_smoothing
from rtdask.errors import RunError

MOST_PARTICLES = 2**31 - 1
ON = 2**32 - 1


def coordinates(rules: Rules, rect: Rect) -> tuple[np.ndarray, np.ndarray]:
    """The lattice's own y and x for each row and column of a rectangle that may hang over its edge."""
    return np.arange(rect.y0, rect.y1) % rules.plane[0], np.arange(rect.x0, rect.x1) % rules.plane[1]


def compact(counts: np.ndarray) -> np.ndarray:
    """Counts in a byte each if they fit, and otherwise in four."""
    return np.ascontiguousarray(counts, np.uint8 if counts.max(initial=0) < 256 else np.uint32)


class Region:
    """Particles, and the counts and fields that their interaction reads.

    An edge that is not the lattice's own acts as a wall. Any rule would do there: certificates catch
    whatever it spoils.

    Parameters
    ----------
    counts, chances
        On `rect`; `chances` is from `Rules.chances`.
    cells
        ``(y0, y1, x0, x1)`` of each cell, relative to `rect`, in the order in which to list them.
    wide
        Keep a smooth interaction's counts and sums in the widest types.
        Needed only once a region has `overflowed`.
    """

    def __init__(
        self, rules: Rules, rect: Rect, counts: np.ndarray, chances: np.ndarray, cells: np.ndarray, wide: bool
    ) -> None:
        self.rules, self.rect = rules, rect
        ny, nx = rect.shape
        self.y_shift = HEADING_BITS + (nx - 1).bit_length()
        hard_core = rules.senses == "arrival"
        held = huge_zeros(ny * nx + 1, np.uint8 if hard_core and len(rules.speed) <= 256 else np.uint32)
        total = add_up(counts, held)
        if self.y_shift + max(ny - 1, 1).bit_length() > 32 or total > MOST_PARTICLES:
            raise RunError(f"{ny} x {nx} sites with {total} particles are too many to advance in one piece")

        particles = huge_zeros(total + OVERRUN, np.uint32)
        self.starts = list_particles(counts, cells, self.y_shift, particles, held)
        self.particles, self.stride = particles[:total], nx

        wraps = (rules.periodic[0] and ny == rules.plane[0], rules.periodic[1] and nx == rules.plane[1])
        self._smoothing = smoothing = None
        if rules.weights is not None:
            self._smoothing = smoothing = make_smoothing(rules, held[:-1].reshape(ny, nx), wraps, wide)
            held, self.stride = (
                smoothing.counts[smoothing.margin_y * smoothing.stride + smoothing.margin_x :],
                int(smoothing.stride),
            )
        same_heading = None
        if rules.same_heading is not None:
            alike = np.zeros((ny, self.stride, rules.headings), np.uint32)
            alike[:, :nx] = counts
            same_heading = rules.same_heading, alike.reshape(-1, rules.headings)
        at_arrival, at_site = (
            (held, None) if hard_core else (None, None if rules.senses == "nothing" else held)
        )
        state = self.particles, smoothing, rules.speed, at_arrival, at_site, rules.tumble, same_heading

        steps_y, steps_x = ((rules.steps + 1).T * 4 ** np.arange(rules.headings)).sum(axis=1)
        rows, columns, _, headings = chances.shape
        layout = Layout(
            ny=ny,
            nx=nx,
            y_shift=self.y_shift,
            stride=self.stride,
            wall_y=ON * (not wraps[0]),
            wall_x=ON * (not wraps[1]),
            hard_core=ON * hard_core,
            tumble_law=ON * (rules.tumble is not None),
            steps_y=steps_y,
            steps_x=steps_x,
            headings=headings,
            chances_y=2 * headings * columns * (rows > 1),
            chances_x=2 * headings * (columns > 1),
        )
        table = chances.ravel() if chances.size >= 2 * LANES else np.resize(chances, 2 * LANES)
        self.arguments = new_scratch(), Layout._make(map(np.uint32, layout)), table, state
        """The first four of either kernel."""

    @property
    def overflowed(self) -> bool:
        """A site has held so many that the smoothed density may be wrong. Start again, `wide`."""
        return self._smoothing is not None and bool(self._smoothing.counts[-1])

    def count(self, part: Rect, by_heading: bool) -> np.ndarray:
        """The present ``counts[y, x, heading or 1]`` on part of the region."""
        shape = (*part.shape, self.rules.headings if by_heading else 1)
        corner = part.y0 - self.rect.y0, part.x0 - self.rect.x0
        counts = np.zeros(shape, np.uint8)
        if not count_particles(self.particles, self.y_shift, *corner, counts):
            counts = np.zeros(shape, np.uint32)
            count_particles(self.particles, self.y_shift, *corner, counts)
        return counts
