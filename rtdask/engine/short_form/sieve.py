"""A quicker way through a planned batch in a crowd, where most attempts do nothing. It changes no bit.

All the attempts are first decided on the counts as they are at the start of the batch. Those decisions do not
wait for each other, so the processor overlaps them. Only the attempts that do something are then applied, in
order. Each of those makes the later attempts near it *stale*, and a stale attempt is decided again in its
turn.

On a small or thinly filled lattice this is slower than `commit`. So the sieve counts its own work, and rests
when it does not pay.
"""

from typing import Any

import numpy as np

from rtdask.engine.lanes import Reference, bits, cast, keep_apart, load, lowest_bit, opaque, store
from rtdask.engine.random.philox import LOW
from rtdask.engine.short_form.commit import (
    count_at,
    hop_chance_given,
    in_registers,
    last_level,
    mend_margins,
    move_counts,
    outdates_a_margin,
    sensed_at,
)
from rtdask.engine.short_form.layout import (
    BATCH,
    CHANCE,
    CHANGE,
    HOPPED,
    LANES,
    LEDGER,
    LIMIT,
    PLACES,
    RESULT,
    SEEN,
    SOURCE,
    STAYED,
    TARGET,
    WHO,
    Arrays,
    Layout,
    Sieve,
    unpack,
)
from rtdask.engine.short_form.rounded import Rounded
from rtdask.engine.short_form.smoothing import Smoothing
from rtdask.jit import i64, inline, inner, u64

YS, XS, RAISED_YS, RAISED_XS = (u64(4 * PLACES + part * BATCH) for part in range(4))
"""The bytes of the row PLACES: each attempt's position, and the same raised by how far "near" reaches."""
DEBT, RESTING = LEDGER, LEDGER + u64(1)

FAIR_WORK = 48
"""With so many attempts to apply, a batch takes as long as it does in `commit`."""
STALE_WORK = 6
"""A stale attempt counts as so many more."""
MOST_DEBT = 256
REST = 1024
"""The batches that are left to `commit` once the sieve is that far behind."""


def make_sieve(rounded: Rounded, shape: tuple[int, int]) -> Sieve | None:
    """It serves the interactions whose only law is that of the speed."""
    hop, tumble = rounded.moves[:2]
    if rounded.senses not in ("arrival", "site", "smooth"):
        return None
    if tumble.law is not None or hop.same_heading is not None:
        return None
    # One attempt changes a count a step away, and the other senses that.
    along_y, along_x = (_scale_and_near(side, rounded.reach + 1) for side in shape)
    return Sieve(*np.array([*along_y, *along_x, REST], np.uint32))


def _scale_and_near(side: int, distance: int) -> tuple[int, int]:
    scale = (2**32 - 1) // side
    near = (distance * scale + side >> 24) + 1  # A whole turn of the axis falls short by `side` at most.
    return (scale, near) if near < 127 else (0, 0)


@inline
def _place(layout: Layout, work: np.ndarray, places: np.ndarray, sieve: Sieve) -> None:
    for k in range(u64(0), u64(BATCH), u64(32)):
        y, x, _ = unpack(load(work, SEEN + k, 32) & layout.untagged, layout.y_shift, layout.x_shift)
        store(places, YS + k, y * sieve.scale_y >> 24)
        store(places, XS + k, x * sieve.scale_x >> 24)
        store(places, RAISED_YS + k, load(places, YS + k, 32) + (sieve.near_y - 128))  # Bytes are signed.
        store(places, RAISED_XS + k, load(places, XS + k, 32) + (sieve.near_x - 128))


@inline
def _sense(arrays: Arrays, loaded: Any, k: int, state_mask: int) -> int:
    source, state = u64(arrays.work[SOURCE + k]), u64(arrays.work[SEEN + k] & state_mask)
    return sensed_at(arrays.counts.at_site, arrays.counts.smoothing, loaded, source, state)


@inline
def _fill_limits(arrays: Arrays, smoothing: Smoothing | None, state_mask: int) -> None:
    work, cap, loaded = arrays.work, last_level(arrays.laws.speed, arrays.more), in_registers(smoothing)
    if smoothing is None:
        for k in range(u64(BATCH)):
            work[LIMIT + k] = hop_chance_given(arrays, cap, k, _sense(arrays, loaded, k, state_mask))
        return
    # This law is too long for the nearest cache. In a loop of its own, many of its entries come at once.
    for k in range(u64(0), u64(BATCH), u64(2)):
        first, second = _sense(arrays, loaded, k, state_mask), _sense(arrays, loaded, k + u64(1), state_mask)
        work[LIMIT + k], work[LIMIT + k + u64(1)] = min(first, LOW), min(second, LOW)  # All that fits a row.
    for k in range(u64(BATCH)):
        work[LIMIT + k] = hop_chance_given(arrays, cap, k, u64(work[LIMIT + k]))


@inner
def _weigh(reference: Reference, state_mask: int) -> None:
    """Give each attempt its chance to hop, as the counts now are."""
    keep_apart()
    _fill_limits(reference[0], reference[0].counts.smoothing, state_mask)


@inline
def _decide(work: np.ndarray) -> int:
    """Fill the rows HOPPED and RESULT. Returns a bit for each attempt that changes its particle."""
    acting = u64(0)
    for k in range(u64(0), u64(BATCH), u64(LANES)):
        hops = load(work, CHANCE + k, LANES) < load(work, LIMIT + k, LANES)
        result = load(work, STAYED + k, LANES) ^ (load(work, CHANGE + k, LANES) & hops)
        store(work, HOPPED + k, hops)
        store(work, RESULT + k, result)
        acting |= bits((result ^ load(work, SEEN + k, LANES)) >= 1) << k
    return acting


@inline
def _decide_again(arrays: Arrays, k: int, state_mask: int) -> None:
    work, cap = arrays.work, last_level(arrays.laws.speed, arrays.more)
    sensed = _sense(arrays, in_registers(arrays.counts.smoothing), k, state_mask)
    mask = opaque(i64(u64(work[CHANCE + k]) - hop_chance_given(arrays, cap, k, sensed)) >> 63)
    work[HOPPED + k], work[RESULT + k] = mask, work[STAYED + k] ^ (work[CHANGE + k] & mask)


# `due` and `stale` have a bit for each attempt. One turn applies the first that is due, and compares its
# position with all 64 at once. That comparison seldom finds any, so the next turn need not wait for it.
@inline
def _sift(layout: Layout, reference: Reference, sieve: Sieve, state_mask: int) -> tuple[int, int]:
    """Returns the first attempt that is left, and the work that was done."""
    work, particles, counts = reference[0].work, reference[0].particles, reference[0].counts
    places = work.view(np.int8)
    _place(layout, work, places, sieve)
    _weigh(reference, state_mask)
    due, stale, done = _decide(work), u64(0), 0
    ys, xs = load(places, RAISED_YS, BATCH), load(places, RAISED_XS, BATCH)
    high, wide = cast(2 * sieve.near_y - 127, ys), cast(2 * sieve.near_x - 127, xs)
    while due:
        k, due, done = lowest_bit(due), due & (due - u64(1)), done + 1
        who, source, target = u64(work[WHO + k]), u64(work[SOURCE + k]), u64(work[TARGET + k])
        if stale >> k & u64(1):
            if particles[who] != work[SEEN + k]:
                return k, done + BATCH - i64(k)
            _decide_again(reference[0], k, state_mask)
            done += STALE_WORK
        mask, particles[who] = work[HOPPED + k], work[RESULT + k]
        held = count_at(counts.at_arrival, target)
        move_counts(counts.at_arrival, counts.at_site, source, target, held, mask)
        if outdates_a_margin(counts.smoothing, counts.at_site, work, k, target, mask):
            mend_margins(work, layout, counts.smoothing, k)
        near = bits((ys - places[YS + k] < high) & (xs - places[XS + k] < wide)) >> k
        if near > u64(1):
            later = opaque(near - u64(1)) << k
            due, stale = due | later, stale | later
    return u64(BATCH), done


@inline
def sift(layout: Layout, reference: Reference, sieve: Sieve | None, length: int, state_mask: int) -> int:
    """Apply a planned batch from its start, if that pays. Returns the first attempt that is left.

    It stops before an attempt whose particle has changed, as `commit` does.
    """
    if sieve is None:
        return u64(0)
    work = reference[0].work
    if work[RESTING] or length < BATCH:
        work[RESTING] -= work[RESTING] > 0
        return u64(0)
    left, done = _sift(layout, reference, sieve, state_mask)
    work[DEBT] = max(work[DEBT] + done - FAIR_WORK, 0)
    if work[DEBT] > MOST_DEBT:
        work[DEBT], work[RESTING] = 0, sieve.rest
    return left
