"""The loop of `method: events`, which spends nothing on the hops of blocked particles.

A particle that faces a full site waits on that site's list, until someone leaves the site or it turns.
The rest are *mobile*, and only they try to hop. `plain_events` is the same in plain Python.
"""

from typing import NamedTuple

import numpy as np

from rtdask.engine.geometry import Rect
from rtdask.engine.philox import Key
from rtdask.engine.region import compact, coordinates
from rtdask.engine.rules import CHANCE_BITS, Rules
from rtdask.engine.waits import DRAWN, Draws, draw_events
from rtdask.jit import compiled, i64, inline, inner, u32, u64

STATE_BITS = u64(3)
STATE = u64(7)
"""A particle's *place* is ``site | state``. Sites are numbered with a border around the lattice."""
BORDER = u64(2**31)
"""What a site of the border holds: this, plus the site that it stands for."""
NOBODY = u64(0)
"""Particles are numbered from 1."""


class Crowd(NamedTuple):
    """What the loop changes. Each site's waiting particles are a list that is linked both ways."""

    places: np.ndarray
    mobile: np.ndarray
    held: np.ndarray
    links: np.ndarray  # After each particle, the next on its list; then from `heads` on, each site's first.
    backs: np.ndarray  # The link that leads to each particle; NOBODY if it is mobile.


class Terms(NamedTuple):
    """What it only reads. Its integers are each a ``uint64``."""

    steps: np.ndarray  # By state, from one site's number to another's.
    at_wall: np.ndarray
    chances: np.ndarray
    speed: np.ndarray
    tumble: np.ndarray
    hop_rate: float  # The bound for one particle, in an epoch.
    tumble_rate: float
    heads: int
    capacity: int
    headings: int
    beyond: int  # The empty site beyond every wall.
    stride: int
    chances_y: int  # The strides of the table of chances; 0 along an axis on which they do not depend.
    chances_x: int


class Clock(NamedTuple):
    events: int  # So far in this epoch.
    mobile: int
    now: float  # The time of the last event, as a fraction of the epoch.


def make_terms(rules: Rules) -> Terms:
    (hop, tumble), (ny, nx), rows = rules.moves, rules.plane, _border_rows(rules)
    assert hop.law is not None and rules.states <= STATE + 1 and rules.move_bounds is not None
    ys, xs = coordinates(rules, Rect(-rows, ny + rows, -1, nx + 1))
    chances = rules.chances(ys, xs)
    strides = (step // 4 * (side > 1) for step, side in zip(chances.strides[:2], chances.shape, strict=False))
    numbers = rules.particles + 1, rules.capacity, rules.headings, len(ys) * len(xs), len(xs), *strides
    return Terms(
        np.array([dy * len(xs) + dx for dy, dx in hop.steps]).astype(np.uint64),
        np.array(hop.at_wall, np.uint32),
        chances.ravel(),
        hop.law,
        np.full_like(hop.law, 1 << CHANCE_BITS) if tumble.law is None else tumble.law,
        rules.move_bounds[0] * rules.duration,
        rules.move_bounds[1] * rules.duration,
        *np.array(numbers, np.uint64),
    )


def _border_rows(rules: Rules) -> int:
    return max(abs(dy) for dy, _ in rules.moves[0].steps)


def gather(rules: Rules, terms: Terms, counts: np.ndarray) -> tuple[Crowd, Clock]:
    """The crowd at the start of an epoch, from ``counts[y, x, state]``."""
    each, sites = int(terms.heads), int(terms.beyond) + 1
    crowd = Crowd(*(np.zeros(length, np.uint32) for length in (each, each, sites, each + sites, each)))
    mobile = _enlist(crowd, terms, counts, _border_rows(rules), rules.periodic)
    return crowd, Clock(0, mobile, 0.0)


def count(rules: Rules, terms: Terms, crowd: Crowd, by_heading: bool) -> np.ndarray:
    """The present ``counts[y, x, state or 1]``."""
    rows, shape = _border_rows(rules), (-1, int(terms.stride), rules.states if by_heading else 1)
    counts = crowd.held[:-1]
    if by_heading:
        counts = np.zeros(len(counts) * rules.states, np.uint8 if rules.capacity < 256 else np.uint32)
        _tally(crowd.places[1:], rules.states, counts)
    return compact(counts.reshape(shape)[rows : rows + rules.plane[0], 1:-1])


@compiled
def _tally(places: np.ndarray, states: int, counts: np.ndarray) -> None:
    for place in places:
        counts[(place >> STATE_BITS) * u64(states) + (place & STATE)] += u32(1)


@compiled
def _enlist(crowd: Crowd, terms: Terms, counts: np.ndarray, rows: int, periodic: tuple[bool, bool]) -> int:
    """List the particles by y, x and state. Returns how many are mobile."""
    (ny, nx, states), who, mobile = counts.shape, u64(1), u64(0)
    for y in range(-rows, ny + rows):
        for x in range(-1, nx + 1):
            site = u64((y + rows) * (nx + 2) + x + 1)
            if 0 <= y < ny and 0 <= x < nx:
                first = who
                for state in range(states):
                    for _ in range(counts[u64(y), u64(x), u64(state)]):
                        crowd.places[who], who = site << STATE_BITS | u64(state), who + u64(1)
                crowd.held[site] = who - first
            elif (periodic[0] or 0 <= y < ny) and (periodic[1] or 0 <= x < nx):
                crowd.held[site] = BORDER + u64((y % ny + rows) * (nx + 2) + x % nx + 1)
            else:
                crowd.held[site] = BORDER + terms.beyond
    for who in range(u64(1), terms.heads):
        mobile = _file(crowd, terms, who, mobile)
    return mobile


@inline
def _ahead(crowd: Crowd, terms: Terms, place: int) -> tuple[int, int]:
    """The site that a particle faces, and its count."""
    site = (place >> STATE_BITS) + terms.steps[place & STATE]
    held = u64(crowd.held[site])
    if held >= BORDER:
        site = held - BORDER
        held = u64(crowd.held[site])
    return site, held


@inline
def _wait(crowd: Crowd, terms: Terms, who: int, site: int) -> None:
    head = terms.heads + site
    first = u64(crowd.links[head])
    crowd.links[who], crowd.backs[first] = first, who
    crowd.links[head], crowd.backs[who] = who, head


@inline
def _file(crowd: Crowd, terms: Terms, who: int, mobile: int) -> int:
    """Put a particle that is on no list where it belongs. Returns how many are mobile."""
    site, held = _ahead(crowd, terms, u64(crowd.places[who]))
    if held == terms.capacity:
        _wait(crowd, terms, who, site)
        return mobile
    crowd.mobile[mobile], crowd.backs[who] = who, NOBODY
    return mobile + u64(1)


@inline
def _succeeds(terms: Terms, place: int, move: int, share: int, action: int) -> bool:
    at = u64(move * len(terms.steps)) + (place & STATE)
    if terms.chances_y | terms.chances_x:
        site = u32(place >> STATE_BITS)
        y = u64(u32(site // u32(terms.stride)))
        at += y * terms.chances_y + (site - y * terms.stride) * terms.chances_x
    return action >> u64(1) < (u64(terms.chances[at]) * u64(share)) >> u64(CHANCE_BITS)


@inline
def _hop(crowd: Crowd, terms: Terms, slot: int, action: int, mobile: int) -> int:
    who = u64(crowd.mobile[slot])
    place = u64(crowd.places[who])
    target, held = _ahead(crowd, terms, place)
    if held == terms.capacity:
        _wait(crowd, terms, who, target)
        mobile -= u64(1)
        crowd.mobile[slot] = crowd.mobile[mobile]
    elif _succeeds(terms, place, 0, terms.speed[held], action):
        if target == terms.beyond:
            crowd.places[who] = place & ~STATE | terms.at_wall[place & STATE]
            return mobile
        crowd.places[who], crowd.held[target] = target << STATE_BITS | place & STATE, held + u64(1)
        source = place >> STATE_BITS
        crowd.held[source] -= u32(1)
        woken = u64(crowd.links[terms.heads + source])
        crowd.links[terms.heads + source] = NOBODY
        while woken != NOBODY:
            crowd.mobile[mobile], crowd.backs[woken] = woken, NOBODY
            mobile, woken = mobile + u64(1), u64(crowd.links[woken])
    return mobile


@inline
def _tumble(crowd: Crowd, terms: Terms, who: int, action: int, mobile: int) -> int:
    place = u64(crowd.places[who])
    if not _succeeds(terms, place, 1, terms.tumble[_ahead(crowd, terms, place)[1]], action):
        return mobile
    crowd.places[who] = place & ~STATE | action & (terms.headings - u64(1))
    back = u64(crowd.backs[who])
    if back == NOBODY:
        return mobile
    following = u64(crowd.links[who])
    crowd.links[back], crowd.backs[following] = following, back
    return _file(crowd, terms, who, mobile)


@inner
def _apply(
    crowd: Crowd, terms: Terms, draws: Draws, k: int, mobile: int, now: float, until: float
) -> tuple[int, int, float]:
    """Apply drawn events from `k` on, while they come before `until`."""
    particles = terms.heads - u64(1)
    tumbles, per_hop, per_tumble = particles * terms.tumble_rate, 1 / terms.hop_rate, 1 / terms.tumble_rate
    while k < u64(DRAWN):
        hops = i64(mobile) * terms.hop_rate
        then = now + draws.waits[k] / (hops + tumbles)
        if not then < until:
            break
        now, choice, action = then, (draws.choices[k] - 1) * (hops + tumbles), u64(draws.actions[k])
        if choice < hops:
            mobile = _hop(crowd, terms, min(u64(i64(choice * per_hop)), mobile - u64(1)), action, mobile)
        else:
            who = min(u64(i64((choice - hops) * per_tumble)) + u64(1), particles)
            mobile = _tumble(crowd, terms, who, action, mobile)
        k += u64(1)
    return k, mobile, now


@compiled
def run_events(
    crowd: Crowd, terms: Terms, draws: Draws, key: Key, epoch: int, clock: Clock, until: float, most: int
) -> Clock:
    """Apply the events before `until`, or stop at the first batch that takes their number beyond `most`."""
    events, mobile, now = clock.events, u64(clock.mobile), clock.now
    while events < most:
        first = events // DRAWN * DRAWN
        draw_events(draws, key, epoch, u64(first))
        k, mobile, now = _apply(crowd, terms, draws, u64(events - first), mobile, now, until)
        events = first + i64(k)
        if k < DRAWN:
            break
    return Clock(events, i64(mobile), now)
