"""A rectangle of the lattice in the form that the compiled loops work on, for the length of one epoch."""

from typing import NamedTuple

import numpy as np

from rtdask.engine.geometry import Rect
from rtdask.engine.layout import LANES, SEEN, STEP, TAG, Layout, More, new_scratch
from rtdask.engine.particle_list import OVERRUN, add_up, count_particles, first_of, list_particles
from rtdask.engine.recorder import Places
from rtdask.engine.rules import CERTAIN, Rules
from rtdask.engine.smoothing import make_smoothing, without_margins
from rtdask.errors import RunError

SLOTS = {"hop": 0, "tumble": 1, "wake": 1, "passive": 2, "counterclockwise": 3, "clockwise": 4}
"""Where `plan` finds each move's chances. No state both tumbles and wakes."""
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


class Ground(NamedTuple):
    """What does not change on a rectangle."""

    chances: np.ndarray  # ``[y or 1, x or 1, slot, kind]``.
    blocked: np.ndarray

    @classmethod
    def of(cls, rules: Rules, rect: Rect) -> "Ground":
        ys, xs = coordinates(rules, rect)
        chances = by_move = rules.chances(ys, xs, by_kind=True)
        if not rules.is_plain:
            rows, columns, _, kinds = by_move.shape
            chances = np.zeros((rows, columns, max(SLOTS.values()) + 1, kinds), np.uint32)
            for row, move in enumerate(rules.moves):
                chances[:, :, SLOTS[move.name]] += by_move[:, :, row]
        return cls(chances, rules.blocked(ys, xs))


def _twice(law: np.ndarray | None, second: np.ndarray | None = None) -> np.ndarray | None:
    """A law with the second half that `More` describes."""
    if law is None:
        return None
    return np.concatenate([law, np.full_like(law, CERTAIN) if second is None else second], axis=-1)


class Region:
    """Particles, and the counts and fields that their interaction reads.

    An edge that is not the lattice's own acts as a wall. Any rule would do there: certificates catch
    whatever it spoils.

    `counts` and `ground` are on `rect`. `cells` holds each cell's ``(y0, y1, x0, x1)`` within `rect`, in the
    order in which to list them. `wide` keeps a smoothed density in the widest types, once one `overflowed`.
    It is a `recorder.Stage`.
    """

    def __init__(
        self, rules: Rules, rect: Rect, counts: np.ndarray, ground: Ground, cells: np.ndarray, wide: bool
    ) -> None:
        self.rules, self.rect, self._cells = rules, rect, cells
        ny, nx = rect.shape
        (hop, tumble, *others), states, chances = rules.moves, rules.states, ground.chances
        (bounce,) = {hop.at_wall[heading] ^ heading for heading in range(rules.headings)}
        assert hop.law is not None
        x_shift = (states - 1).bit_length()
        self.shifts = y_shift, _ = x_shift + (nx - 1).bit_length(), x_shift
        hard_core = rules.senses == "arrival"
        held = huge_zeros(ny * nx + 1, np.uint8 if hard_core and len(hop.law) <= 256 else np.uint32)
        total = add_up(counts, held)
        bits = y_shift + max(ny - 1, 1).bit_length()
        self._untagged = TAG - 1 if bits < 32 else ON
        if bits > 32 or total > MOST_PARTICLES:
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
        self.sites = ny * self.stride
        speed: np.ndarray | None = hop.law
        tumble_law, alike_law, more = tumble.law, hop.same_heading, None
        if not rules.is_plain:
            room = next((move.law for move in others if move.wanders), None)
            speed, tumble_law, alike_law = _twice(speed, room), _twice(tumble_law), _twice(alike_law)
            more = self._more(ground.blocked, len(hop.law))
        same_heading = None
        if alike_law is not None:
            alike = np.zeros((ny, self.stride, states), np.uint32)
            alike[:, :nx] = counts
            same_heading = alike_law, alike.reshape(-1, states)
        at_site = held if rules.senses in ("site", "smooth") else None
        at_arrival = held if hard_core else None
        for_commit = self.particles, smoothing, speed, at_arrival, at_site, tumble_law, same_heading, more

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
            kind_of=sum(int(kind) << 4 * state for state, kind in enumerate(rules.kinds[: rules.headings])),
            chances_y=columns * (rows > 1),
            chances_x=columns > 1,
            chances_site=chances[0, 0].size,
            untagged=self._untagged,
            step_row=SEEN if more is None else STEP,
        )
        table = chances.ravel() if rows * columns > 1 else np.resize(chances, chances.size + 2 * LANES)
        self.arguments = Layout._make(map(np.uint32, layout)), (new_scratch(), table, *for_commit)
        """The first two of `run_one_cell` and `run_cells`."""

    def _more(self, blocked: np.ndarray, levels: int) -> More:
        rules, is_open = self.rules, np.full(self.sites + 1, -1, np.int8)
        if blocked.size:
            self.on(is_open[:-1], self.rect)[blocked] = 0
        axes = min(rules.headings, 4)
        switches = (ON * wanted for wanted in (*rules.stopping, rules.states > rules.headings))
        numbers = *switches, rules.kinds[-1], axes - 1, rules.headings // axes - 1, levels
        return More(is_open, *np.array(numbers, np.uint32))

    def on(self, by_site: np.ndarray, part: Rect) -> np.ndarray:
        return by_site.reshape(-1, self.stride, *by_site.shape[1:])[part.within(self.rect)]

    def first_at(self, places: Places) -> np.ndarray:
        (y, x, state), (y_shift, x_shift) = places, self.shifts
        (tops, row), (lefts, column) = (np.unique(self._cells[:, i], return_inverse=True) for i in (0, 2))
        cell_at = np.empty((len(tops), len(lefts)), np.int64)
        cell_at[row, column] = np.arange(len(self._cells))
        cell = cell_at[np.searchsorted(tops, y, "right") - 1, np.searchsorted(lefts, x, "right") - 1]
        wanted = (y << y_shift | x << x_shift | state).astype(np.uint32)
        return first_of(self.particles, wanted, self.starts[cell], self.starts[cell + 1])

    def tag(self, who: np.ndarray) -> None:
        if self._untagged == ON:
            raise RunError(f"{self.rect.sites} sites in one piece leave no room to follow tracers")
        self.particles[who] |= TAG

    def places(self, who: np.ndarray) -> Places:
        found, (y_shift, x_shift) = self.particles[who].astype(np.int64) & self._untagged, self.shifts
        return found >> y_shift, found % (1 << y_shift) >> x_shift, found % (1 << x_shift)

    @property
    def overflowed(self) -> bool:
        """A site has held so many that the smoothed density may be wrong. Start again, `wide`."""
        return self._smoothing is not None and bool(self._smoothing.counts[-1])

    def count(self, part: Rect, by_heading: bool) -> np.ndarray:
        if not by_heading and self.rules.senses != "nothing":
            return compact(self._held[*part.within(self.rect), None])
        shape = (*part.shape, self.rules.states if by_heading else 1)
        corner = part.y0 - self.rect.y0, part.x0 - self.rect.x0
        counts = np.zeros(shape, np.uint8)
        if not count_particles(self.particles, self.shifts, self._untagged, *corner, counts):
            counts = np.zeros(shape, np.uint32)
            count_particles(self.particles, self.shifts, self._untagged, *corner, counts)
        return counts
