"""The hot loop: apply a batch of attempts, in order.

`plan` works out all that does not depend on the counts, in vectors. `commit` is sequential and short.
An attempt whose particle has changed since the plan is planned again.

A particle is ``y | x | state`` in 32 bits, and an attempt is ``who:32 | action:32``. Arguments that
are None are compiled away, so each kind of interaction gets a loop of its own from this one source.
"""

from typing import Any, NamedTuple

import numpy as np

from rtdask.engine.addresses import PAIR
from rtdask.engine.lanes import (
    Lanes,
    cast,
    interleave,
    keep_apart,
    load,
    look_up,
    opaque,
    prefetch,
    ramp,
    store,
    where,
)
from rtdask.engine.philox import DRAWS, WORD, Key, draw_lanes, pick
from rtdask.engine.rules import CERTAIN, CHANCE_BITS
from rtdask.engine.smoothing import Smoothing, constants, copy_to_margins, smoothed_level
from rtdask.jit import compiled, inline, inner, u32, u64

BATCH = 64
"""The particles of one batch are fetched during the one before. Both must fit the nearest cache."""
SPARE = 2 * BATCH
"""A list of attempts is read this far beyond its end, where it must name particles that exist."""
DRAWN = 16 * BATCH
LANES = 8

# One scratch array with rows at constant offsets, so that one register serves them all.
ROWS = 11
WHO, CHANCE, SEEN, HOP, TUMBLE, SOURCE, TARGET, STAYED, CHANGE, EDGE, HOPPED = (
    u64(row * (BATCH + LANES)) for row in range(ROWS)
)


Arrays = Any
"""The scratch rows, the table of chances, and `commit`'s arguments from `particles` on."""


class Layout(NamedTuple):
    """A region's shape, switches and moves, each a ``uint32``."""

    ny: int
    nx: int
    y_shift: int
    x_shift: int
    stride: int  # Of the counts.
    wall_y: int  # All bits set, or none. So are the other switches.
    wall_x: int
    hard_core: int
    tumble_law: int
    steps_y: int  # `dy + 1` in two bits per state.
    steps_x: int
    bounce: int  # The bits of a state that a wall flips.
    headings: int
    kinds: int  # Of states, in the table of chances.
    kind_of: int  # Four bits per state.
    chances_y: int  # The stride of the table of chances, in sites; 0 if they do not depend on y.
    chances_x: int
    chances_site: int


def new_scratch() -> np.ndarray:
    """Scratch rows that start on a cache line."""
    scratch = np.zeros(ROWS * (BATCH + LANES) + 16, np.uint32)
    return scratch[-scratch.ctypes.data % 64 // 4 :]


@inline
def unpack(particle: Any, y_shift: int, x_shift: int) -> tuple[Any, Any, Any]:
    """``y, x, state``, of one particle or of lanes of them."""
    below_y, below_x = u32((u32(1) << y_shift) - u32(1)), u32((u32(1) << x_shift) - u32(1))
    return particle >> y_shift, (particle & below_y) >> x_shift, particle & below_x


@inline
def _step(position: Lanes, steps: int, state: Lanes, side: int) -> tuple[Lanes, Lanes]:
    """The next position, wrapped, and whether it had to be."""
    moved = position + ((cast(steps, position) >> (state + state)) & 3) - 1
    outside = moved >= side
    return where(outside, cast(side - 1, position) - position, moved), outside


@inline
def _near_edge(position: Lanes, margin: int, period: int) -> Lanes:
    """Whether a hop from here may change a count that has a copy in the margins."""
    reach = margin + u64(1) if period else u64(0)
    return (position < reach) | (position >= (max(period, reach) - reach if period else u64(CERTAIN)))


@inline
def plan(
    layout: Layout, arrays: Arrays, smoothing: Smoothing | None, batch: np.ndarray, start: int, vectors: int
) -> None:
    """Fill the rows from WHO to EDGE, for whole vectors of attempts."""
    work, chances, particles = arrays[:3]
    y_shift, x_shift, by_site = layout.y_shift, layout.x_shift, layout.chances_y | layout.chances_x
    for vector in range(vectors):
        for lane in range(u64(LANES)):
            k = start + vector * u64(LANES) + lane
            work[SEEN + k] = particles[batch[k] >> WORD]
    for vector in range(vectors if by_site else u64(0)):
        k = start + vector * u64(LANES)
        ys, xs, states = unpack(load(work, SEEN + k, LANES), y_shift, x_shift)
        kinds = (cast(layout.kind_of, states) >> (states << 2)) & 15
        store(work, SOURCE + k, ys * layout.chances_y + xs * layout.chances_x)  # Two rows on loan.
        store(work, TARGET + k, kinds)
    for k in range(start, start + vectors * u64(LANES) if by_site else start):
        at = u64(work[SOURCE + k]) * u64(layout.chances_site) + u64(work[TARGET + k])
        work[HOP + k], work[TUMBLE + k] = chances[at], chances[at + layout.kinds]

    hops, tumbles = load(chances, 0, LANES), load(chances, layout.kinds, LANES)
    for vector in range(vectors):
        k = start + vector * u64(LANES)
        particle, attempt = load(work, SEEN + k, LANES), load(batch, k, LANES)
        action = cast(attempt, particle)
        store(work, WHO + k, attempt >> WORD)
        store(work, CHANCE + k, action >> 1)
        ys, xs, states = unpack(particle, y_shift, x_shift)
        if not by_site:
            store(work, HOP + k, look_up(hops, states))
            store(work, TUMBLE + k, look_up(tumbles, states))
        to_y, outside_y = _step(ys, layout.steps_y, states, layout.ny)
        to_x, outside_x = _step(xs, layout.steps_x, states, layout.nx)
        bounces = (outside_y & layout.wall_y) | (outside_x & layout.wall_x)
        nowhere = layout.ny * layout.stride  # A spare count: under exclusion, the empty site beyond a wall.
        source = where(bounces & layout.hard_core, nowhere, ys * layout.stride + xs)
        store(work, SOURCE + k, source)
        store(work, TARGET + k, where(bounces, source, to_y * layout.stride + to_x))
        arrived = (to_y << y_shift) | (to_x << x_shift) | states
        store(work, CHANGE + k, where(bounces, layout.bounce, arrived ^ particle))
        turned = (particle ^ states) | (action & (layout.headings - 1))
        tumbled = (action >> 1) + load(work, TUMBLE + k, LANES)  # Its top bit, from `CERTAIN` on.
        store(work, STAYED + k, where(tumbled | layout.tumble_law, turned, particle))
        if smoothing is not None:
            near_y = _near_edge(ys, smoothing.margin_y, smoothing.period_y)
            store(work, EDGE + k, near_y | _near_edge(xs, smoothing.margin_x, smoothing.period_x))


@inline
def _scaled(chance: int, share: int) -> int:
    return (u64(chance) * u64(share)) >> u64(CHANCE_BITS)


@inner
def commit(
    work: np.ndarray,
    batch: np.ndarray,
    k: int,
    state_mask: int,
    particles: np.ndarray,
    smoothing: Smoothing | None,
    speed: np.ndarray,
    at_arrival: np.ndarray | None,
    at_site: np.ndarray | None,
    tumble: np.ndarray | None,
    same_heading: tuple[np.ndarray, np.ndarray] | None,
) -> int:
    """Apply planned attempts from `k` on, and return the index of the first that is left.

    It stops before an attempt whose particle has changed, and after a hop that outdates a margin.

    `at_arrival` is the count by site under exclusion, and `at_site` under any other interaction.
    `same_heading` is that law, and the counts by site and heading.
    """
    keep_apart()
    cap, stop = u64(len(speed) - 1), u64(len(batch))
    if smoothing is not None:
        loaded = constants(smoothing, smoothing.shape)
    while k < stop:
        prefetch(particles, batch[k + u64(BATCH)] >> WORD)
        who, source, target = u64(work[WHO + k]), u64(work[SOURCE + k]), u64(work[TARGET + k])
        particle = work[SEEN + k]
        if particles[who] != particle:
            break
        level, held, state = u64(0), u64(0), particle & state_mask
        if at_arrival is not None:
            level = held = u64(at_arrival[target])
        if at_site is not None:
            level = min(u64(at_site[source]), cap)
        if smoothing is not None:
            level = min(
                smoothed_level(smoothing, smoothing.shape, smoothing.folded, loaded, source, state), cap
            )

        chance, stayed = u64(work[CHANCE + k]), work[STAYED + k]
        hop_chance = _scaled(work[HOP + k], speed[level])
        if tumble is not None:
            tumble_chance = _scaled(work[TUMBLE + k], tumble[level])
            if same_heading is not None:
                law, alike = same_heading
                factor = law[state, min(u64(alike[source, state]), cap)]
                hop_chance, tumble_chance = _scaled(hop_chance, factor), _scaled(tumble_chance, factor)
            keeps = u32(0) - u32(chance + tumble_chance < u64(CERTAIN))
            stayed = u32(stayed ^ ((stayed ^ particle) & keeps))
        mask = opaque(np.int64(chance - hop_chance) >> 63)  # Unpredictable, so a number and not a branch.
        result = u32(stayed ^ (work[CHANGE + k] & mask))
        particles[who], work[HOPPED + k] = result, mask

        if at_arrival is not None:
            at_arrival[target] = held - mask
            at_arrival[source] += mask
        if at_site is not None:
            at_site[source] += mask
            at_site[target] -= mask
        if same_heading is not None:
            same_heading[1][source, state] -= 1
            same_heading[1][source ^ ((source ^ target) & mask), result & state_mask] += 1
        k += u64(1)
        if smoothing is not None and at_site is not None:
            if at_site[target] > smoothing.safe_count:
                smoothing.counts[-1] = 1
            if work[EDGE + k - u64(1)] & mask:
                break
    return k


@inline
def _mend_margins(work: np.ndarray, layout: Layout, smoothing: Smoothing | None, k: int) -> bool:
    """Copy the counts that attempt `k` changed, if `commit` stopped for that."""
    if smoothing is None:
        return False
    if not work[EDGE + k] & work[HOPPED + k]:
        return False
    for end in (u64(work[SEEN + k]), u64(work[SEEN + k] ^ work[CHANGE + k])):
        y, x, _ = unpack(end, layout.y_shift, layout.x_shift)
        copy_to_margins(smoothing, y, x)
    return True


@inline
def apply(layout: Layout, arrays: Arrays, batch: np.ndarray) -> None:
    """Apply up to `BATCH` attempts."""
    work, smoothing, state_mask = arrays[0], arrays[3], u32((u32(1) << layout.x_shift) - u32(1))
    k, vectors = u64(0), (u64(len(batch)) + u64(LANES - 1)) // u64(LANES)
    while k < u64(len(batch)):
        plan(layout, arrays, smoothing, batch, k, vectors)
        start, k = k, commit(work, batch, k, state_mask, *arrays[2:])
        vectors = u64(not (k > start and _mend_margins(work, layout, smoothing, k - u64(1))))


@inner
def draw_pairs(attempts: np.ndarray, key: Key, epoch: int, first: int, particles: int) -> None:
    """Draw `DRAWN` attempts for a lattice of one cell, from the pair numbered `first` on."""
    for turn in range(u64(DRAWN // 2 // DRAWS)):
        pair = turn * u64(DRAWS)
        a, b, c, d = draw_lanes(key, PAIR, ramp(DRAWS) + (first + pair), first >> WORD, epoch, 0)
        store(attempts, pair + pair, interleave(pick(a, b, particles), pick(c, d, particles)))


@compiled
def run_one_cell(layout: Layout, arrays: Arrays, key: Key, epoch: int, start: int, stop: int) -> None:
    """Apply an epoch's attempts from number `start` up to `stop`, on a lattice of one cell."""
    attempts = np.zeros(DRAWN + SPARE, np.uint64)
    for first in range(start // DRAWN * DRAWN, stop, DRAWN):
        draw_pairs(attempts, key, epoch, u64(first // 2), u64(len(arrays[2])))
        _apply_all(layout, arrays, attempts[max(start - first, 0) : min(stop - first, DRAWN)])


@inner
def _apply_all(layout: Layout, arrays: Arrays, attempts: np.ndarray) -> None:
    for first in range(0, len(attempts), BATCH):
        apply(layout, arrays, attempts[first : first + BATCH])
