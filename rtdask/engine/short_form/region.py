"""A box of the lattice in the form that the loop of `method: attempts` works on, for one epoch."""

import functools
from typing import Any, NamedTuple

import numpy as np

from rtdask.engine.boxes import Box, Shape, compact
from rtdask.engine.buffers import huge_zeros
from rtdask.engine.loop import Stage
from rtdask.engine.recording.recorder import first_alike, first_of
from rtdask.engine.short_form.layout import (
    MOST_LANES,
    SEEN,
    STEP,
    TAG,
    Arrays,
    Counts,
    Laws,
    Layout,
    More,
    new_scratch,
)
from rtdask.engine.short_form.particle_list import OVERRUN, add_up, count_particles, list_particles
from rtdask.engine.short_form.rounded import CERTAIN, Rounded
from rtdask.engine.short_form.sieve import make_sieve
from rtdask.engine.short_form.smoothing import WIDTHS, Smoothing, fill, make_smoothing, without_margins
from rtdask.engine.short_form.tally import NO_TALLY, hops_of, new_tally
from rtdask.errors import RunError
from rtdask.jit import compiled, i64, inline
from rtdask.model.limits import PARTICLE_BITS, PARTICLES_PER_CELL

SLOTS = {"hop": 0, "tumble": 1, "wake": 1, "passive": 2, "counterclockwise": 3, "clockwise": 4}
"""Where `plan` finds each move's chances. No state both tumbles and wakes."""
ON = 2**32 - 1


def _twice(law: np.ndarray | None, second: np.ndarray | None = None) -> Any:
    """A law with the second half that `More` describes."""
    if law is None:
        return None
    return np.concatenate([law, np.full_like(law, CERTAIN) if second is None else second], axis=-1)


class Ground:
    """What does not change on a box.

    An edge that is not the lattice's own acts as a wall. Any rule would do there: certificates catch
    whatever it spoils.
    """

    def __init__(self, rounded: Rounded, box: Box) -> None:
        self.rounded, (ny, nx), (ys, xs) = rounded, box.shape, box.coordinates(rounded.shape)
        hop, tumble, *others = rounded.moves
        assert hop.law is not None
        wraps = rounded.periodic[0] and ny == rounded.shape[0], rounded.periodic[1] and nx == rounded.shape[1]
        self.smoothings: dict[int, Smoothing] = {}
        self.shape, self.wraps = (ny, nx), wraps
        self.stride = nx if rounded.weights is None else nx + rounded.weights.shape[2] - 1
        self.sites = ny * self.stride

        chances = rounded.chances(ys, xs, by_kind=True)
        self.laws, self.more = Laws(hop.law, tumble.law, hop.same_heading), None
        if not rounded.is_plain:
            by_move, (rows, columns, _, kinds) = chances, chances.shape
            chances = np.zeros((rows, columns, max(SLOTS.values()) + 1, kinds), np.uint32)
            for row, move in enumerate(rounded.moves):
                chances[:, :, SLOTS[move.name]] += by_move[:, :, row]
            room = next((move.law for move in others if move.wanders), None)
            self.laws = Laws(_twice(hop.law, room), _twice(tumble.law), _twice(hop.same_heading))
            self.more = self._more(rounded.blocked(ys, xs), len(hop.law))
        self.layout, self.sieve = self._layout(chances), make_sieve(rounded, self.shape)
        by_site = chances.shape[:2] != (1, 1)
        self.table = chances.ravel() if by_site else np.resize(chances, chances.size + 2 * MOST_LANES)
        self.nbytes = self.table.nbytes + (self.more.open.nbytes if self.more else 0)

    def _more(self, blocked: np.ndarray, levels: int) -> More:
        rounded, is_open = self.rounded, np.full(self.sites + 1, -1, np.int8)
        if blocked.size:
            is_open[:-1].reshape(-1, self.stride)[:, : self.shape[1]][blocked] = 0
        axes = min(rounded.headings, 4)
        switches = (ON * wanted for wanted in (*rounded.stopping, rounded.states > rounded.headings))
        numbers = *switches, rounded.kinds[-1], axes - 1, rounded.headings // axes - 1, levels
        return More(is_open, *np.array(numbers, np.uint32))

    def _layout(self, chances: np.ndarray) -> Layout:
        rounded, (ny, nx), (rows, columns) = self.rounded, self.shape, chances.shape[:2]
        hop, tumble = rounded.moves[:2]
        (bounce,) = {hop.at_wall[heading] ^ heading for heading in range(rounded.headings)}
        x_shift = (rounded.states - 1).bit_length()
        y_shift = x_shift + (nx - 1).bit_length()
        if (bits := y_shift + max(ny - 1, 1).bit_length()) > PARTICLE_BITS:
            raise RunError(f"{ny} x {nx} sites are too many to advance in one piece")
        kinds = rounded.kinds[: rounded.headings]
        layout = Layout(
            ny=ny,
            nx=nx,
            y_shift=y_shift,
            x_shift=x_shift,
            stride=self.stride,
            wall_y=ON * (not self.wraps[0]),
            wall_x=ON * (not self.wraps[1]),
            hard_core=ON * (rounded.senses == "arrival"),
            tumble_law=ON * (tumble.law is not None),
            steps_y=sum((dy + 1) << 2 * state for state, (dy, _) in enumerate(hop.steps)),
            steps_x=sum((dx + 1) << 2 * state for state, (_, dx) in enumerate(hop.steps)),
            bounce=bounce,
            headings=rounded.headings,
            states=rounded.states,
            kinds=chances.shape[-1],
            kind_of=sum(int(kind) << 4 * state for state, kind in enumerate(kinds)),
            chances_y=columns * (rows > 1),
            chances_x=columns > 1,
            chances_site=chances[0, 0].size,
            untagged=TAG - 1 if bits < PARTICLE_BITS else ON,
            step_row=SEEN if self.more is None else STEP,
        )
        return Layout._make(map(np.uint32, layout))


class Buffers:
    """What the loop changes, with room for so many sites, particles and cells."""

    def __init__(self, rounded: Rounded, sites: int, particles: int, cells: int) -> None:
        if particles > PARTICLES_PER_CELL:
            raise RunError(f"{particles} particles are too many to advance in one piece")
        hop = rounded.moves[0]
        assert hop.law is not None
        narrow = rounded.senses == "arrival" and len(hop.law) <= 256
        self.held = huge_zeros(sites + 1, np.uint8 if narrow else np.uint32)
        self.particles, self.starts = (
            huge_zeros(particles + OVERRUN, np.uint32),
            np.zeros(cells + 1, np.uint32),
        )
        self.scratch = new_scratch()
        self.alike = None if hop.same_heading is None else np.zeros((sites, rounded.states), np.uint32)
        self.smoothed: dict[int, np.ndarray] = {}

    def smoothing(self, ground: Ground, width: int) -> Smoothing:
        """With its counts in the type of this number among `WIDTHS`."""
        if width not in ground.smoothings:
            ground.smoothings[width] = make_smoothing(ground.rounded, ground.shape, ground.wraps, width)
        template = ground.smoothings[width]
        if len(self.smoothed.get(width, ())) < template.size:
            self.smoothed[width] = np.empty(template.size, WIDTHS[width])
        return Smoothing(self.smoothed[width][: template.size], *template[1:])


class Setting(NamedTuple):
    """A ground and buffers, joined for the loop."""

    ground: Ground
    buffers: Buffers
    width: int
    """Of the smoothed counts, as a place among `WIDTHS`."""
    arrays: Arrays

    @classmethod
    def of(cls, ground: Ground, buffers: Buffers, width: int) -> "Setting":
        senses, held, smoothing = ground.rounded.senses, buffers.held, None
        if senses == "smooth":
            smoothing = buffers.smoothing(ground, width)
            held = smoothing.counts[smoothing.margin_y * smoothing.stride + smoothing.margin_x :]
        at_arrival, at_site = (
            held if senses == "arrival" else None,
            held if senses in ("site", "smooth") else None,
        )
        counts = Counts(at_arrival, at_site, smoothing, buffers.alike)
        arrays = Arrays(
            buffers.scratch, ground.table, buffers.particles, counts, ground.laws, ground.more, ground.sieve
        )
        return cls(ground, buffers, width, arrays)


def first_width(rounded: Rounded) -> int:
    return int(rounded.senses == "smooth" and rounded.density >= 64)


class Region(Stage):
    """Particles, and the counts that their interaction reads."""

    rounded: Rounded
    setting: Setting
    cells: np.ndarray
    """Their edges, in the order of the list."""
    total: int
    """Of the particles."""
    tally = NO_TALLY

    @property
    def layout(self) -> Layout:
        return self.setting.ground.layout

    @property
    def particles(self) -> np.ndarray:
        return self.setting.buffers.particles[: self.total]

    def _has_overflowed(self) -> bool:
        """A site may have held so many that the smoothed density is wrong. Wider counts mend that."""
        smoothing = self.setting.arrays.counts.smoothing
        return smoothing is not None and bool(smoothing.counts[-1])

    @functools.cached_property
    def _core(self) -> tuple[tuple[slice, ...], Shape]:
        """Its place in the box, and its shape."""
        return self.core.within(self.box), self.core.shape

    @functools.cached_property
    def _shifts(self) -> tuple[int, int]:
        return int(self.layout.y_shift), int(self.layout.x_shift)

    def count(self, by_state: bool) -> np.ndarray:
        (ny, nx), (part, shape) = self.setting.ground.shape, self._core
        if not by_state and (smoothing := self.setting.arrays.counts.smoothing) is not None:
            return compact(without_margins(smoothing, ny, nx)[*part, None])
        if not by_state and self.rounded.senses != "nothing":
            return compact(self.setting.buffers.held[: ny * nx].reshape(ny, nx, 1)[part])
        for dtype in (np.uint8, np.uint32):
            counts = np.empty((*shape, self.rounded.states if by_state else 1), dtype)
            corner = part[0].start, part[1].start
            if count_particles(self.particles, self._shifts, self.layout.untagged, *corner, counts):
                break
        return counts

    def watch(self, hops: bool, sites: np.ndarray, states: np.ndarray) -> None:
        if len(sites) and self.layout.untagged == ON:
            raise RunError(f"{self.box.sites} sites in one piece leave no room to follow tracers")
        (y, x), (y_shift, x_shift), starts = sites.T, self._shifts, self.setting.buffers.starts
        (tops, row), (lefts, column) = (np.unique(self.cells[:, i], return_inverse=True) for i in (0, 2))
        cell_at = np.empty((len(tops), len(lefts)), np.int64)
        cell_at[row, column] = np.arange(len(self.cells))
        cell = cell_at[np.searchsorted(tops, y, "right") - 1, np.searchsorted(lefts, x, "right") - 1]
        wanted = (y << y_shift | x << x_shift | states).astype(np.uint32)
        self._who = first_alike(first_of(self.particles, wanted, starts[cell], starts[cell + 1]))
        self.particles[self._who] |= TAG
        self.tally = new_tally(
            self.rounded.steps, self.setting.ground.sites * hops, len(self.particles), self._who
        )

    def hops(self) -> np.ndarray:
        return hops_of(self.tally, self.setting.ground.stride, self.core.within(self.box))

    def followed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        found, (y_shift, x_shift) = (
            (self.particles[self._who] & self.layout.untagged).astype(int),
            self._shifts,
        )
        sites = np.stack([found >> y_shift, found % (1 << y_shift) >> x_shift], axis=1)
        return sites, found % (1 << x_shift), self.tally.moved


@inline
def _copy_alike(alike: np.ndarray | None, counts: np.ndarray, stride: int) -> None:
    if alike is not None:
        for y, x, state in np.ndindex(counts.shape):
            alike[y * stride + x, state] = counts[y, x, state]


@compiled
def enter(
    layout: Layout,
    arrays: Arrays,
    counts: np.ndarray,
    cells: np.ndarray,
    held: np.ndarray,
    starts: np.ndarray,
) -> int:
    """Fill a region's arrays from ``counts[y, x, state]``, if it has room for the particles.

    Returns how many.
    """
    (ny, nx, _), particles, total = counts.shape, arrays.particles, i64(add_up(counts, held))
    if total + OVERRUN <= len(particles):
        held[ny * nx] = 0  # The site beyond every wall.
        shifts = np.int64(layout.y_shift), np.int64(layout.x_shift)
        list_particles(counts, cells, shifts, particles, held, starts)
        fill(arrays.counts.smoothing, held, ny, nx)
        _copy_alike(arrays.counts.alike, counts, np.int64(layout.stride))
    return total
