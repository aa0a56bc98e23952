"""Draw the attempts of a lattice of one cell, whose list of particles grows and shrinks.

While the number of slots and the bounds stay as they are, attempts come at a constant rate. So a *block* of
time holds a Poisson number of them. Their times are worked out only if they matter: for a frame within the
block, for a rate that reads the time, or when the block is cut short because the slots or a ceiling no longer
suffice. The rest of such a block is dropped, which is exact, since attempts have no memory.
"""

from typing import NamedTuple

import numpy as np

from rtdask.engine.general.blocks import FEWEST_SPARE, MOST_SPARE, SIZES, SPARE_SHIFT, TIMED
from rtdask.engine.general.commit import Attempt, settle
from rtdask.engine.general.program import record
from rtdask.engine.general.quick import BATCH, look_up
from rtdask.engine.general.timetable import Timetable, show
from rtdask.engine.general.world import GOING, OUTGROWN, World
from rtdask.engine.lanes import crossed_ramp, interleave, store, where
from rtdask.engine.random.addresses import BLOCK, SPACING, TRY, Key
from rtdask.engine.random.philox import DRAWS, LOW, WORD, draw_lanes, pick, uniform
from rtdask.engine.random.sampling import invert, poisson, total_weight
from rtdask.engine.random.waits import minus_log
from rtdask.jit import compiled, i64, inline, inner, u64
from rtdask.model.limits import PRODUCTS

ROOM = 2 * SIZES[-1]
"""For a block's attempts. They pass it once in 10^300 blocks."""
CLOCK = record("block total done budget is_open is_spaced", "start length", np.int64)
"""The present block. Its `start` is counted from the epoch's."""
REACHED, ROUND_OVER, PAUSED, NEEDS_SLOTS, STOPPED = range(5)


class Round(NamedTuple):
    """A time over which the ceilings and the bounds stay as they are."""

    rate: float
    source_slots: int
    until: float
    has_births: bool
    is_timed: bool
    epoch_start: float
    timetable: Timetable


class Buffers(NamedTuple):
    clock: np.ndarray
    attempts: np.ndarray
    times: np.ndarray
    bits: np.ndarray
    weights: np.ndarray
    """Of the Poisson law of each size of block, once they are known."""


def new_buffers() -> Buffers:
    clock, weights = np.zeros(1, CLOCK), np.zeros(len(SIZES))
    return Buffers(clock, np.zeros(ROOM, np.uint64), np.zeros(ROOM), np.zeros(ROOM, np.uint64), weights)


@inner
def _draw(
    attempts: np.ndarray, key: Key, epoch: int, block: int, total: int, slots: int, sources: int
) -> None:
    """The first `sources` of all the slots become slot 0."""
    sources_end, first_slot = u64(sources) << WORD, u64(1) << WORD
    for i in range(u64(0), u64(total + 1) >> u64(1), u64(DRAWS)):
        a, b, c, d = draw_lanes(
            key, TRY, crossed_ramp(DRAWS) + i, u64(block) & LOW, epoch, u64(block) >> WORD
        )
        both = interleave(pick(a, b, slots + sources), pick(c, d, slots + sources))
        if sources:
            both = where(both < sources_end, both & LOW, both - sources_end + first_slot) - first_slot
        store(attempts, i + i, both + first_slot)


@inner
def _space(buffers: Buffers, key: Key, epoch: int) -> None:
    """The gaps between a block's attempts are exponential numbers, scaled to fill it."""
    clock, times, bits = buffers.clock[0], buffers.times, buffers.bits
    block, gaps, passed = u64(clock.block), u64(clock.total + 1), 0.0
    for i in range(u64(0), (gaps + u64(1)) >> u64(1), u64(DRAWS)):
        a, b, c, d = draw_lanes(key, SPACING, crossed_ramp(DRAWS) + i, block & LOW, epoch, block >> WORD)
        store(bits, i + i, interleave(a << 20 | b >> 12, c << 20 | d >> 12))
    for i in range(gaps):
        times[i] = minus_log((float(i64(bits[i])) + 0.5) * 2.0**-52)
    for i in range(gaps):
        passed += times[i]
        times[i] = passed
    for i in range(gaps):
        times[i] = clock.start + clock.length * (times[i] / passed)
    clock.is_spaced = True


@inline
def _open(world: World, buffers: Buffers, key: Key, epoch: int, round: Round) -> bool:
    """Begin the next block, if the list has room for it."""
    clock, book, size = buffers.clock[0], world.crowd.book[0], TIMED if round.is_timed else len(SIZES) - 1
    book.slots = book.count
    if round.has_births:
        book.slots += FEWEST_SPARE + min(book.count >> SPARE_SHIFT, MOST_SPARE)
        while size and SIZES[size] > book.count:
            size -= 1
    if book.slots + PRODUCTS + 2 > len(world.crowd.particles):
        return False
    law = poisson(float(SIZES[size]))
    buffers.weights[size] = buffers.weights[size] or total_weight(law)
    u = uniform(key, BLOCK, 0, u64(clock.block) & LOW, epoch, u64(clock.block) >> WORD)
    clock.total = invert(law, buffers.weights[size], u)
    clock.length = SIZES[size] / ((book.slots + round.source_slots) * round.rate)
    clock.done, clock.is_open, clock.is_spaced = 0, True, False
    _draw(buffers.attempts, key, epoch, clock.block, clock.total, book.slots, round.source_slots)
    return True


@compiled
def run(world: World, buffers: Buffers, key: Key, epoch: int, round: Round, goal: float, most: int) -> int:
    """Advance to the `goal` or the end of the round, or through about the `most` attempts. Returns which."""
    clock, book, attempts, times = buffers.clock[0], world.crowd.book[0], buffers.attempts, buffers.times
    limit = min(goal, round.until)
    while most > 0:
        if not clock.is_open:
            if not round.rate or book.count + round.source_slots == 0:
                if goal < round.until:
                    return REACHED
                clock.start = round.until
            if clock.start >= round.until or clock.budget <= 0:
                return ROUND_OVER
            if not _open(world, buffers, key, epoch, round):
                return NEEDS_SLOTS
        done, last, end = clock.done, clock.total, clock.start + clock.length
        if end > limit and not clock.is_spaced:
            _space(buffers, key, epoch)
        show(
            round.timetable,
            world.menu.table,
            round.epoch_start + clock.start,
            round.epoch_start + min(end, round.until),
        )
        while end > limit and last > done and times[last - 1] >= limit:
            last -= 1

        batch = -BATCH
        while True:
            done, batch = look_up(world, attempts, done, last, batch, None)
            if done >= last or book.status:
                break
            slot, action = i64(attempts[done] >> WORD), i64(attempts[done] & LOW)
            if round.is_timed and not clock.is_spaced:
                _space(buffers, key, epoch)
            time = round.epoch_start + times[done]
            address = key, epoch, clock.block >> 32, done, clock.block & 0xFFFFFFFF
            settle(world, Attempt(0, slot, action, 0, 0, time, address))
            done += 1
            if book.status or book.reaction >= 0:
                break

        most, clock.done = most - (done - clock.done) - 16, done
        if book.status or book.reaction >= 0:
            if not clock.is_spaced:
                _space(buffers, key, epoch)
            end = times[done - 1]
        elif end > limit and goal < round.until:
            return REACHED
        clock.start, clock.is_open = min(end, round.until), False
        clock.block, clock.budget = clock.block + 1, clock.budget - done
        if book.status == OUTGROWN:
            book.status = GOING
        if book.status or book.reaction >= 0:
            return STOPPED
    return PAUSED
