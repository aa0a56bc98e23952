"""A lattice in the form that the loop of `method: events` works on, for the length of one epoch."""

import math

import numpy as np

from rtdask.engine.events import BORDER, STATE, STATE_BITS, Clock, Crowd, Others, Terms, file, note_rest
from rtdask.engine.geometry import Rect, whole
from rtdask.engine.recorder import Places
from rtdask.engine.region import compact, coordinates
from rtdask.engine.rules import CERTAIN, Rules
from rtdask.jit import compiled, u32, u64


def make_terms(rules: Rules) -> tuple[Terms, Others | None, np.ndarray]:
    """What is the same in every epoch. The last is `Crowd.held` for a lattice with nobody on it."""
    (hop, *_), (ny, nx), rows = rules.moves, rules.plane, _border_rows(rules)
    assert hop.law is not None and rules.move_bounds is not None
    ys, xs = coordinates(rules, Rect(-rows, ny + rows, -1, nx + 1))
    chances, rates = rules.chances(ys, xs), [bound * rules.duration for bound in rules.move_bounds]
    laws = np.array(
        [np.full_like(hop.law, CERTAIN) if move.law is None else move.law for move in rules.moves]
    )
    strides = (step // 4 * (side > 1) for step, side in zip(chances.strides[:2], chances.shape, strict=False))
    numbers = rules.particles + 1, rules.capacity, rules.headings, len(ys) * len(xs), len(xs), *strides
    terms = Terms(
        np.array([dy * len(xs) + dx for dy, dx in hop.steps]).astype(np.uint64),
        np.array(hop.at_wall, np.uint32),
        chances.ravel(),
        laws[0],
        laws[1],
        rates[0],
        rates[1],
        *np.array(numbers, np.uint64),
    )
    empty = np.zeros(len(ys) * len(xs) + 2, np.uint32)
    empty[-1], blocked = rules.capacity, rules.blocked(*coordinates(rules, whole(rules.plane)))
    _mark_borders(empty, rules.plane, rows, rules.periodic, rules.stopping, blocked)
    return terms, None if rules.is_plain else _others(rules, rates, laws), empty


def _others(rules: Rules, rates: list[float], laws: np.ndarray) -> Others:
    row = {move.name: number for number, move in enumerate(rules.moves)}
    passive, wake = row.get("passive", -1), row.get("wake", -1)
    return Others(
        np.array(rates),
        laws,
        np.array([move.becomes for move in rules.moves], np.int64),
        np.array([rules.moves[0].steps.index(step) for step in rules.moves[passive].wanders], np.uint32),
        np.zeros(1 + (rules.particles if "wake" in row else 0), np.uint32),
        passive,
        wake,
        math.fsum(rate for number, rate in enumerate(rates) if number > 1 and number != wake),
        rates[wake] if "wake" in row else 0.0,
    )


def _border_rows(rules: Rules) -> int:
    return max(abs(dy) for dy, _ in rules.moves[0].steps)


class Jam:
    """A `recorder.Stage`, from `make_terms` and the ``counts[y, x, state]`` at the start of an epoch."""

    def __init__(
        self, rules: Rules, terms: Terms, others: Others | None, empty: np.ndarray, counts: np.ndarray
    ) -> None:
        self.rules, self.rect, self._rows, self._stride = (
            rules,
            whole(rules.plane),
            _border_rows(rules),
            int(terms.stride),
        )
        each, self.sites = int(terms.heads), int(terms.beyond)
        places, mobile, links, backs = (np.zeros(n, np.uint32) for n in (each, each, each + len(empty), each))
        self._crowd, self.particles = Crowd(places, mobile, empty.copy(), links, backs), places
        self.arguments = self._crowd, terms, others
        """The first three of `run_events`."""
        self.start = Clock(0, _enlist(*self.arguments, counts, self._rows), 0.0)

    def on(self, by_site: np.ndarray, part: Rect) -> np.ndarray:
        return by_site.reshape(-1, self._stride, *by_site.shape[1:])[self._rows :, 1:][part.within(self.rect)]

    def count(self, part: Rect, by_heading: bool) -> np.ndarray:
        if not by_heading:
            held = self.on(self._crowd.held[: self.sites, None], part)
            return compact(held if self.rules.obstacles is None else np.where(held < BORDER, held, 0))
        counts = np.zeros(
            (self.sites, self.rules.states), np.uint8 if self.rules.capacity < 256 else np.uint32
        )
        _count_states(self.particles[1:], counts)
        return compact(self.on(counts, part))

    def first_at(self, places: Places) -> np.ndarray:
        y, x, state = places
        wanted = ((y + self._rows) * self._stride + x + 1) << int(STATE_BITS) | state
        return 1 + np.searchsorted(self.particles[1:], wanted.astype(np.uint32))

    def tag(self, who: np.ndarray) -> None:
        """This loop reads the tally's own tags."""

    def places(self, who: np.ndarray) -> Places:
        site, state = np.divmod(self.particles[who].astype(np.int64), int(STATE) + 1)
        return site // self._stride - self._rows, site % self._stride - 1, state


@compiled
def _count_states(places: np.ndarray, counts: np.ndarray) -> None:
    for place in places:
        counts[place >> STATE_BITS, place & STATE] += u32(1)


@compiled
def _mark_borders(
    held: np.ndarray,
    plane: tuple[int, int],
    rows: int,
    periodic: tuple[bool, bool],
    stopping: tuple[bool, bool],
    blocked: np.ndarray,
) -> None:
    (ny, nx), beyond, full = plane, len(held) - 2, len(held) - 1
    for y in range(-rows, ny + rows):
        for x in range(-1, nx + 1):
            site, wall_y, wall_x = (y + rows) * (nx + 2) + x + 1, not 0 <= y < ny, not 0 <= x < nx
            if (wall_y and stopping[0]) or (wall_x and stopping[1]):
                held[site] = BORDER + u64(full)
            elif (wall_y and not periodic[0]) or (wall_x and not periodic[1]):
                held[site] = BORDER + u64(beyond)
            elif blocked.size and blocked[y % ny, x % nx]:
                held[site] = BORDER + u64(full)
            elif wall_y or wall_x:
                held[site] = BORDER + u64((y % ny + rows) * (nx + 2) + x % nx + 1)


@compiled
def _enlist(crowd: Crowd, terms: Terms, others: Others | None, counts: np.ndarray, rows: int) -> int:
    """List the particles by y, x and state. Returns how many are mobile."""
    (ny, nx, states), who, mobile = counts.shape, u64(1), u64(0)
    for y in range(ny):
        for x in range(nx):
            site, first = u64((y + rows) * (nx + 2) + x + 1), who
            for state in range(states):
                for _ in range(counts[u64(y), u64(x), u64(state)]):
                    crowd.places[who], who = site << STATE_BITS | u64(state), who + u64(1)
            crowd.held[site] += who - first
    if others is not None:
        others.resting[0] = 0
    for who in range(u64(1), terms.heads):
        note_rest(crowd, terms, others, who)
        mobile = file(crowd, terms, others, who, mobile)
    return mobile
