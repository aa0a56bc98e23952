"""A rectangle of the lattice in the form that the compiled loops work on, for the length of one epoch."""

import numpy as np

from rtdask.engine.attempts import LANES, Layout, new_scratch
from rtdask.engine.geometry import Rect
from rtdask.engine.moves import ANY
from rtdask.engine.particle_list import OVERRUN, add_up, count_particles, list_particles
from rtdask.engine.rules import Rules
from rtdask.engine.smoothing import make_smoothing, without_margins
from rtdask.errors import RunError

MOST_PARTICLES = 2**31 - 1
HUGE_PAGE = 2**21
ON = 2**32 - 1


def coordinates(rules: Rules, rect: Rect) -> tuple[np.ndarray, np.ndarray]:
    """The lattice's own y and x for each row and column of a rectangle that may hang over its edge."""
    return np.arange(rect.y0, rect.y1) % rules.plane[0], np.arange(rect.x0, rect.x1) % rules.plane[1]


def compact(counts: np.ndarray) -> np.ndarray:
    """A copy of counts, in a byte each if they fit, and otherwise in four."""
    return counts.astype(np.uint8 if counts.max(initial=0) < 256 else np.uint32, order="C")


def huge_zeros(length: int, dtype: type) -> np.ndarray:
    """Zeros on huge pages, if they are many. NumPy asks Linux for those from 4 MiB on."""
    size = length * np.dtype(dtype).itemsize
    if size < HUGE_PAGE // 32:
        return np.zeros(length, dtype)
    room = np.empty((size // HUGE_PAGE + 2) * HUGE_PAGE, np.uint8)
    array = room[-room.ctypes.data % HUGE_PAGE :][:size]
    array.fill(0)
    return array.view(dtype)


class Region:
    """Particles, and the counts and fields that their interaction reads.

    An edge that is not the lattice's own acts as a wall. Any rule would do there: certificates catch
    whatever it spoils.

    `counts`, and `chances` by kind, are on `rect`. `cells` holds each cell's ``(y0, y1, x0, x1)`` within
    `rect`, in the order in which to list them. `wide` keeps a smoothed density in the widest types, once one
    `overflowed`.
    """

    def __init__(
        self, rules: Rules, rect: Rect, counts: np.ndarray, chances: np.ndarray, cells: np.ndarray, wide: bool
    ) -> None:
        self.rules, self.rect = rules, rect
        ny, nx = rect.shape
        # `plan` has one slot for a hop, which keeps the state, and one for a tumble, which draws it.
        (hop, tumble), states = rules.moves, rules.states
        (bounce,) = {after ^ before for before, after in enumerate(hop.at_wall)}
        assert hop.law is not None and hop.ahead == tumble.ahead == hop.steps and states <= LANES
        assert list(hop.becomes) == list(range(states)) and set(tumble.becomes) == {ANY}
        x_shift = (states - 1).bit_length()
        self.shifts = y_shift, _ = x_shift + (nx - 1).bit_length(), x_shift
        hard_core = rules.senses == "arrival"
        held = huge_zeros(ny * nx + 1, np.uint8 if hard_core and len(hop.law) <= 256 else np.uint32)
        total = add_up(counts, held)
        if y_shift + max(ny - 1, 1).bit_length() > 32 or total > MOST_PARTICLES:
            raise RunError(f"{ny} x {nx} sites with {total} particles are too many to advance in one piece")

        particles = huge_zeros(total + OVERRUN, np.uint32)
        self.starts = list_particles(counts, cells, self.shifts, particles, held)
        self.particles, self.stride = particles[:total], nx

        wraps = (rules.periodic[0] and ny == rules.plane[0], rules.periodic[1] and nx == rules.plane[1])
        self._smoothing = smoothing = None
        self._held = held[:-1].reshape(ny, nx)
        if rules.weights is not None:
            self._smoothing = smoothing = make_smoothing(rules, self._held, wraps, wide)
            self._held = without_margins(smoothing, ny, nx)
            held = smoothing.counts[smoothing.margin_y * smoothing.stride + smoothing.margin_x :]
            self.stride = int(smoothing.stride)
        same_heading = None
        if hop.same_heading is not None:
            alike = np.zeros((ny, self.stride, states), np.uint32)
            alike[:, :nx] = counts
            same_heading = hop.same_heading, alike.reshape(-1, states)
        at_site = held if rules.senses in ("site", "smooth") else None
        at_arrival = held if hard_core else None
        for_commit = self.particles, smoothing, hop.law, at_arrival, at_site, tumble.law, same_heading

        rows, columns = chances.shape[:2]
        layout = Layout(
            ny=ny,
            nx=nx,
            y_shift=y_shift,
            x_shift=x_shift,
            stride=self.stride,
            wall_y=ON * (not wraps[0]),
            wall_x=ON * (not wraps[1]),
            hard_core=ON * hard_core,
            tumble_law=ON * (tumble.law is not None),
            steps_y=sum((dy + 1) << 2 * state for state, (dy, _) in enumerate(hop.steps)),
            steps_x=sum((dx + 1) << 2 * state for state, (_, dx) in enumerate(hop.steps)),
            bounce=bounce,
            headings=rules.headings,
            kinds=chances.shape[-1],
            kind_of=sum(int(kind) << 4 * state for state, kind in enumerate(rules.kinds)),
            chances_y=columns * (rows > 1),
            chances_x=columns > 1,
            chances_site=chances[0, 0].size,
        )
        table = chances.ravel() if chances.size >= 2 * LANES else np.resize(chances, 2 * LANES)
        self.arguments = Layout._make(map(np.uint32, layout)), (new_scratch(), table, *for_commit)
        """The first two of `run_one_cell` and `run_cells`."""

    @property
    def overflowed(self) -> bool:
        """A site has held so many that the smoothed density may be wrong. Start again, `wide`."""
        return self._smoothing is not None and bool(self._smoothing.counts[-1])

    def count(self, part: Rect, by_heading: bool) -> np.ndarray:
        """The present ``counts[y, x, state or 1]`` on part of the region."""
        if not by_heading and self.rules.senses != "nothing":
            return compact(self._held[*part.within(self.rect), None])
        shape = (*part.shape, self.rules.states if by_heading else 1)
        corner = part.y0 - self.rect.y0, part.x0 - self.rect.x0
        counts = np.zeros(shape, np.uint8)
        if not count_particles(self.particles, self.shifts, *corner, counts):
            counts = np.zeros(shape, np.uint32)
            count_particles(self.particles, self.shifts, *corner, counts)
        return counts
