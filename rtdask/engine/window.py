"""A rectangle of the lattice in the form that the kernels work on, for the length of one epoch."""

import numpy as np

from rtdask.engine.attempts import HEADING_BITS, Layout, new_scratch
from rtdask.engine.felt import make_field, safe_count
from rtdask.engine.geometry import Rect, whole
from rtdask.engine.listing import OVERRUN, count_particles, list_particles
from rtdask.engine.rules import Rules
from rtdask.errors import RunError

MOST_PARTICLES = 2**31 - 1


def coordinates(rules: Rules, rect: Rect) -> tuple[np.ndarray, np.ndarray]:
    """The lattice's own y and x for each row and column of a rectangle that may hang over its edge."""
    return np.arange(rect.y0, rect.y1) % rules.plane[0], np.arange(rect.x0, rect.x1) % rules.plane[1]


def compact(counts: np.ndarray) -> np.ndarray:
    """Counts in a byte each if they fit, and otherwise in four."""
    return np.ascontiguousarray(counts, np.uint8 if counts.max(initial=0) < 256 else np.uint32)


class Window:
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
        Keep the smoothed density in 64 bits. Needed only once a window has `overflowed`.
    """

    def __init__(
        self, rules: Rules, rect: Rect, counts: np.ndarray, chances: np.ndarray, cells: np.ndarray, wide: bool
    ) -> None:
        self.rules, self.rect = rules, rect
        ny, nx = rect.shape
        self.y_shift = HEADING_BITS + (nx - 1).bit_length()
        total = int(counts.sum(dtype=np.int64)) if rect != whole(rules.plane) else rules.particles
        if self.y_shift + max(ny - 1, 1).bit_length() > 32 or total > MOST_PARTICLES:
            raise RunError(f"{ny} x {nx} sites with {total} particles are too many to advance in one piece")

        hard_core = rules.senses == "arrival"
        held = np.zeros(ny * nx + 1, np.uint8 if hard_core and len(rules.speed) <= 256 else np.uint32)
        particles = np.empty(total + OVERRUN, np.uint32)
        self.starts = list_particles(counts, cells, self.y_shift, particles, held)
        self.particles, self._held = particles[:total], held

        wraps = (rules.periodic[0] and ny == rules.plane[0], rules.periodic[1] and nx == rules.plane[1])
        field, self._safe_count = None, MOST_PARTICLES
        if rules.weights is not None:
            held[-1] = held.max()
            field = make_field(rules, held[:-1].reshape(ny, nx), wraps, wide)
            self._safe_count = MOST_PARTICLES if wide else safe_count(rules)
        same_heading = None
        if rules.same_heading is not None:
            same_heading = rules.same_heading, counts.reshape(ny * nx, -1).astype(np.uint32)
        at_site = held if rules.senses in ("site", "smooth") else None
        state = (
            self.particles,
            rules.speed,
            held if hard_core else None,
            at_site,
            field,
            rules.tumble,
            same_heading,
        )

        steps_y, steps_x = ((rules.steps + 1).T * 4 ** np.arange(rules.headings)).sum(axis=1)
        rows, columns, headings, _ = chances.shape
        layout = Layout(
            ny=ny,
            nx=nx,
            y_shift=self.y_shift,
            wall_y=not wraps[0],
            wall_x=not wraps[1],
            steps_y=steps_y,
            steps_x=steps_x,
            headings=headings,
            chances_y=2 * headings * columns * (rows > 1),
            chances_x=2 * headings * (columns > 1),
            hard_core=hard_core,
            tumble_law=rules.tumble is not None,
            felt_stride=field.stride if field else 0,
            felt_planes=field.planes if field else 1,
        )
        table = chances.ravel() if rows * columns > 1 else np.resize(chances, 16)
        self.arguments = new_scratch(), Layout._make(map(np.uint32, layout)), table, state
        """The first four of either kernel."""

    @property
    def overflowed(self) -> bool:
        """A site has held so many that the smoothed density may be wrong. Start again, `wide`."""
        return int(self._held[-1]) > self._safe_count

    def count(self, part: Rect, by_heading: bool) -> np.ndarray:
        """The present ``counts[y, x, heading or 1]`` on part of the window."""
        shape = (*part.shape, self.rules.headings if by_heading else 1)
        corner = part.y0 - self.rect.y0, part.x0 - self.rect.x0
        counts = np.zeros(shape, np.uint8)
        if not count_particles(self.particles, self.y_shift, *corner, counts):
            counts = np.zeros(shape, np.uint32)
            count_particles(self.particles, self.y_shift, *corner, counts)
        return counts
