"""Plan a batch of attempts: work out, in vectors, all that does not depend on the counts.

Whichever move an attempt falls on, `commit` sees one hop and one tumble: a chance and a change for each.
"""

import numpy as np

from rtdask.engine.lanes import Lanes, cast, load, look_up, prefetch, store, where
from rtdask.engine.random.philox import WORD
from rtdask.engine.short_form.layout import (
    BATCH,
    CHANCE,
    CHANGE,
    EDGE,
    HOP,
    LANES,
    LAW,
    LEFT,
    PASSIVE,
    RIGHT,
    SEEN,
    SOURCE,
    STAYED,
    STEP,
    TARGET,
    TUMBLE,
    WHO,
    Arrays,
    Layout,
    More,
    unpack,
)
from rtdask.engine.short_form.rounded import CERTAIN
from rtdask.engine.short_form.smoothing import Smoothing
from rtdask.jit import inline, u64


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
def _fetch_chances(layout: Layout, arrays: Arrays, more: More | None, start: int, vectors: int) -> None:
    """For chances that go by site: fill the rows of their slots."""
    work, chances, kinds = arrays.work, arrays.chances, u64(layout.kinds)
    for vector in range(vectors):
        k = start + vector * u64(LANES)
        ys, xs, states = unpack(load(work, SEEN + k, LANES) & layout.untagged, layout.y_shift, layout.x_shift)
        kind = (cast(layout.kind_of, states) >> ((states & 7) << 2)) & 15
        if more is not None:
            kind = where(states < layout.headings, kind, more.resting_kind)
        store(work, SOURCE + k, ys * layout.chances_y + xs * layout.chances_x)  # Two rows on loan.
        store(work, TARGET + k, kind)
    for k in range(start, start + vectors * u64(LANES)):
        at = u64(work[SOURCE + k]) * u64(layout.chances_site) + u64(work[TARGET + k])
        work[HOP + k], work[TUMBLE + k] = chances[at], chances[at + kinds]
        if more is not None:
            work[PASSIVE + k] = chances[at + u64(2) * kinds]
            work[LEFT + k], work[RIGHT + k] = chances[at + u64(3) * kinds], chances[at + u64(4) * kinds]


@inline
def _slot(layout: Layout, chances: np.ndarray, number: int, states: Lanes) -> Lanes:
    """A slot's width, where it does not go by site. Nine states do not fit the lanes."""
    first = u64(number) * u64(layout.kinds)
    running = look_up(load(chances, first, LANES), states & 7)
    return where(states < layout.headings, running, chances[first + u64(layout.headings)])


@inline
def _choose(
    layout: Layout,
    more: More,
    work: np.ndarray,
    k: int,
    widths: tuple[Lanes, ...],
    action: Lanes,
    states: Lanes,
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Find the slot that each attempt falls in, and move its chance to that slot's end of the range.

    Returns whether it is passive, the heading along which it looks or steps, the width of its hop, and its
    state if it does not hop.
    """
    (hop, tumble, passive, left, right), last = widths, layout.headings - 1
    chance, running = action >> 1, states < layout.headings
    down = chance ^ (CERTAIN - 1)  # From the top.
    wanders, tumbles = chance - hop < passive, down < tumble
    turns_left, turns_right = down - tumble < left, down - tumble - left < right
    skipped = (tumble & (turns_left | turns_right)) + (left & turns_right)
    store(work, CHANCE + k, chance + skipped - (hop & wanders))
    store(work, TUMBLE + k, where(turns_left, left, where(turns_right, right, tumble)))
    store(work, LAW + k, (wanders | (states >= layout.headings)) & more.levels)
    along = where(wanders, (action & more.axes) << more.axis_shift, states)
    store(work, STEP + k, along)
    drawn = where(running & more.rests, layout.headings, action & last)
    next_heading = (states - turns_left + turns_right) & last  # True is -1.
    turned = where(turns_left | turns_right, next_heading, states)
    return wanders, along, where(wanders, passive, hop), where(tumbles, drawn, turned)


@inline
def plan(
    layout: Layout,
    arrays: Arrays,
    smoothing: Smoothing | None,
    more: More | None,
    batch: np.ndarray,
    start: int,
    vectors: int,
) -> None:
    """Fill the rows that `commit` reads, for whole vectors of attempts."""
    work, chances, particles = arrays.work, arrays.chances, arrays.particles
    y_shift, x_shift, by_site = layout.y_shift, layout.x_shift, layout.chances_y | layout.chances_x
    for vector in range(vectors):
        for lane in range(u64(LANES)):
            k = start + vector * u64(LANES) + lane
            work[SEEN + k] = particles[batch[k] >> WORD]
    if by_site:
        _fetch_chances(layout, arrays, more, start, vectors)

    hops, tumbles = load(chances, 0, LANES), load(chances, layout.kinds, LANES)
    for vector in range(vectors):
        k = start + vector * u64(LANES)
        for lane in range(u64(LANES)):  # For the next batch. The scalar units are idle here.
            prefetch(particles, batch[k + lane + u64(BATCH)] >> WORD)
        particle, attempt = load(work, SEEN + k, LANES), load(batch, k, LANES)
        action = cast(attempt, particle)
        store(work, WHO + k, attempt >> WORD)
        place = particle & layout.untagged
        ys, xs, states = unpack(place, y_shift, x_shift)
        along = states
        if more is None:
            store(work, CHANCE + k, action >> 1)
            if not by_site:
                store(work, HOP + k, look_up(hops, states))
                store(work, TUMBLE + k, look_up(tumbles, states))
            turned = (particle ^ states) | (action & (layout.headings - 1))
            tumbled = (action >> 1) + load(work, TUMBLE + k, LANES)  # Its top bit, from `CERTAIN` on.
            store(work, STAYED + k, where(tumbled | layout.tumble_law, turned, particle))
        else:
            widths = _fetched(work, k) if by_site else _slots(layout, chances, states)
            wanders, along, hop, stayed = _choose(layout, more, work, k, widths, action, states)
            store(work, STAYED + k, (particle ^ states) | stayed)
        to_y, outside_y = _step(ys, layout.steps_y, along, layout.ny)
        to_x, outside_x = _step(xs, layout.steps_x, along, layout.nx)
        bounces = (outside_y & layout.wall_y) | (outside_x & layout.wall_x)
        if more is not None:
            stopped = (outside_y & more.stop_y) | (outside_x & more.stop_x) | (bounces & wanders)
            store(work, HOP + k, where(stopped, 0, hop))
        nowhere = layout.ny * layout.stride  # A spare count: under exclusion, the empty site beyond a wall.
        source = where(bounces & layout.hard_core, nowhere, ys * layout.stride + xs)
        store(work, SOURCE + k, source)
        store(work, TARGET + k, where(bounces, source, to_y * layout.stride + to_x))
        arrived = (to_y << y_shift) | (to_x << x_shift) | states
        store(work, CHANGE + k, where(bounces, layout.bounce, arrived ^ place))
        if smoothing is not None:
            near_y = _near_edge(ys, smoothing.margin_y, smoothing.period_y)
            store(work, EDGE + k, near_y | _near_edge(xs, smoothing.margin_x, smoothing.period_x))


@inline
def _fetched(work: np.ndarray, k: int) -> tuple[Lanes, ...]:
    hop, tumble = load(work, HOP + k, LANES), load(work, TUMBLE + k, LANES)
    return (
        hop,
        tumble,
        load(work, PASSIVE + k, LANES),
        load(work, LEFT + k, LANES),
        load(work, RIGHT + k, LANES),
    )


@inline
def _slots(layout: Layout, chances: np.ndarray, states: Lanes) -> tuple[Lanes, ...]:
    hop, tumble = _slot(layout, chances, 0, states), _slot(layout, chances, 1, states)
    left, right = _slot(layout, chances, 3, states), _slot(layout, chances, 4, states)
    return hop, tumble, _slot(layout, chances, 2, states), left, right
