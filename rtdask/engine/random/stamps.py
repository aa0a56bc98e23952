"""Put the attempts of many cells in the order of their *stamps*: their times within a short *tick*.

Attempts with equal stamps stay in the order in which they were drawn. Cells draw in the order of their global
numbers, so ties break alike in every tile.
"""

from typing import NamedTuple

import numpy as np

from rtdask.engine.lanes import cast, load, ramp, store
from rtdask.engine.random.philox import LOW, WORD
from rtdask.jit import inline, inner, u32, u64

SPARE = 128
"""A list of attempts is read this far beyond its end, where it must name particles that exist."""
PER_BUCKET = 6
"""A bucket holds between half this many attempts and this many, on average."""
LANES = 32
SIGN = 2**31


class Tick(NamedTuple):
    stamps: np.ndarray  # As drawn, and after `sort` in order.
    drawn: np.ndarray  # The attempts, as drawn.
    ordered: np.ndarray
    buckets: np.ndarray
    words: np.ndarray  # ``stamp:32 | place as drawn:32``, by bucket.
    keys: np.ndarray  # Their stamps less `SIGN`, since x86 compares only signed lanes.
    ranks: np.ndarray  # Their places in the order.


def new_tick(mean: float) -> Tick:
    """Room for `mean` attempts, and for twelve standard deviations more."""
    room = int(mean + 12 * mean**0.5) + 1024
    drawn, ordered, words = (np.zeros(room + spare, np.uint64) for spare in (0, SPARE, LANES))
    stamps, buckets, ranks = (np.zeros(room + spare, np.uint32) for spare in (0, 0, LANES))
    return Tick(stamps, drawn, ordered, buckets, words, np.zeros(3 * room + LANES, np.int32), ranks)


@inline
def _into_buckets(tick: Tick, count: int) -> int:
    """Fill `words` by the leading bits of the stamps. Returns the size of the fullest bucket."""
    stamps, words, shift = tick.stamps, tick.words, WORD
    while u64(PER_BUCKET) << (WORD - shift) < count:
        shift -= u64(1)
    buckets = tick.buckets[: 1 << (32 - np.int64(shift))]
    for i in range(u64(len(buckets))):
        buckets[i] = 0
    for i in range(count):
        buckets[u64(stamps[i]) >> shift] += u32(1)
    end = fullest = u32(0)
    for i in range(u64(len(buckets))):
        fullest = max(fullest, buckets[i])
    for i in range(u64(len(buckets))):
        buckets[i], end = end, u32(end + buckets[i])
    for i in range(count):
        stamp = u64(stamps[i])
        at = buckets[stamp >> shift]
        words[at], buckets[stamp >> shift] = stamp << WORD | i, at + u32(1)
    return u64(fullest)


@inline
def _rank(tick: Tick, count: int, reach: int) -> None:
    """A word moves up past each smaller one that follows it, and down past each larger one before it."""
    keys = tick.keys
    for i in range(count):
        keys[reach + i] = (tick.words[i] >> WORD) ^ u64(SIGN)
    for i in range(reach):
        keys[i], keys[reach + count + i] = -SIGN, SIGN - 1
    for i in range(u64(0), count, u64(LANES)):
        own = load(keys, reach + i, LANES)
        rank = cast(ramp(LANES), own) + i
        for step in range(u64(1), reach):
            before, after = load(keys, reach + i - step, LANES), load(keys, reach + i + step, LANES)
            rank = rank + (own < before) - (after < own)  # True is -1.
        store(tick.ranks, i, rank)


@inner
def sort(tick: Tick, count: int) -> None:
    """Order `count` drawn attempts and their stamps. It has no branch that would be mispredicted."""
    _rank(tick, count, _into_buckets(tick, count))
    for i in range(count):
        word, rank = tick.words[i], u64(tick.ranks[i])
        tick.ordered[rank], tick.stamps[rank] = tick.drawn[word & LOW], word >> WORD
    for i in range(count, count + u64(SPARE)):
        tick.ordered[i] = 0
