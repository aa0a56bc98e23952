"""The hot loop: apply a batch of attempts, in order.

`plan` works out all that does not depend on the counts, in loops that vectorise. `commit` is
sequential and short. An attempt whose particle has changed since the plan is planned again.

A particle is ``y | x | heading:3`` in 32 bits. Arguments that are None are compiled away, so each
kind of interaction gets a loop of its own from this one source.
"""

from typing import Any, NamedTuple

import numpy as np

from rtdask.engine.addresses import PAIR
from rtdask.engine.felt import Field, add_stencil
from rtdask.engine.philox import WORD, Key, draw, pick
from rtdask.engine.rules import CERTAIN, CHANCE_BITS
from rtdask.jit import inline, inner, kernel, u32, u64

BATCH = 256
HEADING_BITS = 3

# One scratch array with rows at constant offsets: the compiler can then prove that they do not alias.
ROWS = 12
WHO, ACTION, SEEN, HOP, TUMBLE, SOURCE, TARGET, FELT, STAYED, MOVED, HOPPED, SPARE = (
    u64(row * BATCH) for row in range(ROWS)
)


class Layout(NamedTuple):
    """A window's shape and switches, each a ``uint32``."""

    ny: int
    nx: int
    y_shift: int
    wall_y: int
    wall_x: int
    steps_y: int
    """``dy + 1`` in two bits per heading."""
    steps_x: int
    headings: int
    chances_y: int
    """The stride of the table of chances; 0 if they do not depend on y."""
    chances_x: int
    hard_core: int
    tumble_law: int
    felt_stride: int
    felt_planes: int


def new_scratch() -> np.ndarray:
    """Scratch rows that start on a cache line."""
    scratch = np.zeros(ROWS * BATCH + 16, np.uint32)
    return scratch[-scratch.ctypes.data % 64 // 4 :]


@inline
def unpack(particle: int, y_shift: int) -> tuple[int, int, int]:
    y = u32(particle >> y_shift)
    return y, u32(u32(particle ^ u32(y << y_shift)) >> u32(HEADING_BITS)), u32(particle & u32(7))


@inline
def _step(position: int, steps: int, heading: int, side: int) -> tuple[int, bool]:
    """The next position, wrapped, and whether it had to be."""
    step = u32(u32(steps >> u32(heading + heading)) & u32(3))
    moved = u32(position + step - u32(1))
    outside = moved >= side
    return (u32(u32(side - u32(1)) - position) if outside else moved), outside


@inline
def _by_heading(heading: int, table: tuple[int, ...]) -> int:
    """``table[heading]`` by selects, which vectorise where a load would not."""
    a, b, c, d, e, f, g, h = table
    odd, second = u32(heading & u32(1)) != u32(0), u32(heading & u32(2)) != u32(0)
    low = (d if odd else c) if second else (b if odd else a)
    high = (h if odd else g) if second else (f if odd else e)
    return high if heading >= u32(4) else low


@inner
def plan(work: np.ndarray, layout: Layout, chances: np.ndarray, start: int, stop: int) -> None:
    """Fill the rows from HOP to MOVED, from the rows ACTION and SEEN."""
    y_shift, nx = u32(layout.y_shift & u32(31)), layout.nx
    if layout.chances_y | layout.chances_x:
        for k in range(start, stop):
            y, x, heading = unpack(work[SEEN + k], y_shift)
            at = u64(y * layout.chances_y + x * layout.chances_x + heading + heading)
            work[HOP + k], work[TUMBLE + k] = chances[at], chances[at + u64(1)]
    else:
        c = chances
        hops = c[0], c[2], c[4], c[6], c[8], c[10], c[12], c[14]
        tumbles = c[1], c[3], c[5], c[7], c[9], c[11], c[13], c[15]
        for k in range(start, stop):
            heading = u32(work[SEEN + k] & u32(7))
            work[HOP + k], work[TUMBLE + k] = _by_heading(heading, hops), _by_heading(heading, tumbles)

    nowhere = u32(layout.ny * nx)  # A spare count: under exclusion, the empty site beyond a wall.
    plane_mask = u32(layout.felt_planes - u32(1))
    for k in range(start, stop):
        particle, action = work[SEEN + k], work[ACTION + k]
        y, x, heading = unpack(particle, y_shift)
        to_y, outside_y = _step(y, layout.steps_y, heading, layout.ny)
        to_x, outside_x = _step(x, layout.steps_x, heading, nx)
        bounces = (outside_y & (layout.wall_y != 0)) | (outside_x & (layout.wall_x != 0))
        source = nowhere if bounces & (layout.hard_core != 0) else u32(y * nx + x)
        work[SOURCE + k] = source
        work[TARGET + k] = source if bounces else u32(to_y * nx + to_x)
        work[FELT + k] = u32(y * layout.felt_stride + x * layout.felt_planes + (heading & plane_mask))
        arrived = u32(u32(to_y << y_shift) | u32(to_x << u32(HEADING_BITS)) | heading)
        work[MOVED + k] = u32(particle ^ (layout.headings >> u32(1))) if bounces else arrived
        turned = u32((particle ^ heading) | (action & u32(layout.headings - u32(1))))
        tumbles_here = u32(action >> u32(1)) >= u32(u32(CERTAIN) - work[TUMBLE + k])
        work[STAYED + k] = turned if tumbles_here | (layout.tumble_law != 0) else particle


@inline
def _scaled(chance: int, share: int) -> int:
    return (u64(chance) * u64(share)) >> u64(CHANCE_BITS)


@inner
def commit(
    work: np.ndarray,
    layout: Layout,
    start: int,
    stop: int,
    particles: np.ndarray,
    speed: np.ndarray,
    at_arrival: np.ndarray | None,
    at_site: np.ndarray | None,
    field: Field | None,
    tumble: np.ndarray | None,
    same_heading: tuple[np.ndarray, np.ndarray] | None,
) -> int:
    """Apply planned attempts in order, up to the first whose particle has changed. Returns its index.

    `at_arrival` is the count by site under exclusion, and `at_site` under any other interaction.
    `same_heading` is that law, and the counts by site and heading.
    """
    cap, k = u64(len(speed) - 1), start
    who, source, target = u64(work[WHO + k]), u64(work[SOURCE + k]), u64(work[TARGET + k])
    while k < stop:
        after = k + u64(1)  # Load the next addresses before this attempt's stores.
        ahead = u64(work[WHO + after]), u64(work[SOURCE + after]), u64(work[TARGET + after])
        particle = work[SEEN + k]
        if particles[who] != particle:
            break
        level = held = u64(0)
        if at_arrival is not None:
            level = held = u64(at_arrival[target])
        if at_site is not None and field is None:
            held = u64(at_site[source])
            level = min(held, cap)
        if field is not None:
            felt = u64(field.values[u64(field.origin) + work[FELT + k]])
            level = min(((felt >> u64(field.level_shift - 1)) + u64(1)) >> u64(1), cap)

        chance, stayed, moved = u64(work[ACTION + k] >> u32(1)), work[STAYED + k], work[MOVED + k]
        hop_chance = _scaled(work[HOP + k], speed[level])
        if tumble is not None:
            tumble_chance = _scaled(work[TUMBLE + k], tumble[level])
            if same_heading is not None:
                law, alike = same_heading
                factor = law[particle & u32(7), min(u64(alike[source, particle & u32(7)]), cap)]
                hop_chance, tumble_chance = _scaled(hop_chance, factor), _scaled(tumble_chance, factor)
            keeps = u32(0) - u32(chance + tumble_chance < u64(CERTAIN))
            stayed = u32(stayed ^ ((stayed ^ particle) & keeps))
        hop = u64(chance < hop_chance)  # Unpredictable, so it is used as a number, not as a branch.
        result = u32(stayed ^ ((stayed ^ moved) & (u64(0) - hop)))
        particles[who], work[HOPPED + k] = result, hop

        if at_arrival is not None:
            at_arrival[target] = held + hop
            at_arrival[source] -= hop
        if at_site is not None and field is None:
            at_site[source] = held - hop
            at_site[target] += hop
        if same_heading is not None:
            same_heading[1][source, particle & u32(7)] -= 1
            same_heading[1][source ^ ((source ^ target) & (u64(0) - hop)), result & u32(7)] += 1
        if field is not None and at_site is not None and hop and source != target:
            at_site[source] -= u32(1)
            at_site[target] += u32(1)
            at_site[-1] = max(at_site[-1], at_site[target])  # The spare count watches for overflow.
            y, x, heading = unpack(particle, layout.y_shift)
            add_stencil(field, np.int64(heading), np.int64(y), np.int64(x), np.int64(1))
        who, source, target = ahead
        k = after
    return k


@inner
def apply(work: np.ndarray, layout: Layout, chances: np.ndarray, state: Any, start: int, stop: int) -> None:
    """Apply the attempts in the rows WHO and ACTION. `state` is `commit`'s arguments from `particles` on."""
    particles, k, planned = state[0], start, stop
    while k < stop:
        for i in range(k, planned):
            work[SEEN + i] = particles[work[WHO + i]]
        plan(work, layout, chances, k, planned)
        k = commit(work, layout, k, stop, *state)
        planned = k + u64(1)


@inner
def draw_pairs(work: np.ndarray, key: Key, epoch: int, batch: int, particles: int) -> None:
    """Fill the rows WHO and ACTION for a lattice of one cell."""
    first = batch * u64(BATCH // 2)
    for k in range(u64(BATCH // 2)):
        a, b, c, d = draw(key, PAIR, first + k, first >> WORD, epoch, 0)
        work[WHO + k + k], work[ACTION + k + k] = pick(a, b, particles)
        work[WHO + k + k + u64(1)], work[ACTION + k + k + u64(1)] = pick(c, d, particles)


@kernel
def run_one_cell(
    work: np.ndarray,
    layout: Layout,
    chances: np.ndarray,
    state: Any,
    key: Key,
    epoch: int,
    start: int,
    stop: int,
) -> None:
    """Apply an epoch's attempts from number `start` up to `stop`, on a lattice of one cell."""
    for batch in range(start // BATCH, (stop + BATCH - 1) // BATCH):
        draw_pairs(work, key, epoch, u64(batch), u64(len(state[0])))
        first, last = max(start - batch * BATCH, 0), min(stop - batch * BATCH, BATCH)
        apply(work, layout, chances, state, u64(first), u64(last))
