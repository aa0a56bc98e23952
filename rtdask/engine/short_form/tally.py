"""Count hops and follow tracers, for the compiled loops. It only watches them."""

from typing import NamedTuple

import numpy as np

from rtdask.engine.lanes import Reference, bits, cast, keep_apart, load, lowest_bit, ramp, store, where
from rtdask.engine.short_form.layout import (
    BATCH,
    CHANGE,
    COUNTED,
    HOPPED,
    LANES,
    SEEN,
    SOURCE,
    TRACED,
    WHO,
)
from rtdask.jit import inline, inner, u32, u64

CARRY = 128


class Tally(NamedTuple):
    """Since the start of an epoch. What is not watched is empty."""

    low: np.ndarray  # The hops, by site and step, below `CARRY`: a byte each stays in the cache.
    high: np.ndarray  # The rest of them. The first `BATCH` of each are spare.
    tags: np.ndarray  # For each particle, 1 + its row in `moved`; 0 if it is no tracer.
    moved: np.ndarray  # ``[tracer, dy or dx]``.
    steps: np.ndarray  # ``[heading, dy or dx]``.


def new_tally(steps: np.ndarray, sites: int, particles: int, tracers: np.ndarray) -> Tally:
    """For the hops from so many `sites`, and for the particles whose places in the list are `tracers`."""
    tags = np.zeros(particles if len(tracers) else 0, np.uint32)
    if len(tracers):
        tags[tracers] = np.arange(len(tracers)) + 1
    low, high = (np.zeros(sites and BATCH + sites * len(steps), dtype) for dtype in (np.uint8, np.int64))
    return Tally(low, high, tags, np.zeros((len(tracers), 2), np.int64), steps)


NO_TALLY = new_tally(np.zeros((0, 2), np.int64), 0, 0, np.zeros(0, np.int64))


def hops_of(tally: Tally, stride: int, part: tuple[slice, ...]) -> np.ndarray:
    """The hops as ``[y, x, step]``, on part of the rows of so many sites."""
    low, high = (each[BATCH:].reshape(-1, stride, len(tally.steps))[part] for each in tally[:2])
    return high + low


@inline
def count_hop(tally: Tally, at: int, hops: int) -> None:
    """Add 1 or 0 at ``BATCH + site * headings + step``."""
    tally.low[at] += hops
    if tally.low[at] & CARRY:
        tally.low[at] = 0
        tally.high[at] += CARRY


@inline
def follow(tally: Tally, who: int, step: int) -> int:
    """Move a tracer. Returns how far it has gone in this epoch, as one number."""
    row = u64(tally.tags[who]) - u64(1)
    tally.moved[row, 0] += tally.steps[u64(step), 0]
    tally.moved[row, 1] += tally.steps[u64(step), 1]
    return u32(tally.moved[row, 0] * 2**16 + tally.moved[row, 1])


@inner
def tally_batch(notes: Reference, shape: Reference, arrays: Reference, length: int) -> None:
    """Note the hops of the batch that was last applied, and fill its row TRACED. A bounce is no hop.

    The row HOPPED is read one by one: as a vector it would wait for the whole of `commit` to drain.
    """
    keep_apart()
    tally, layout, work = notes[0], shape[0], arrays[0].work
    state_mask, steps, tagged = (u64(1) << layout.x_shift) - u64(1), u64(layout.step_row), u64(0)
    if len(tally.low):
        for k in range(u64(0), u64(BATCH), u64(LANES)):
            step = load(work, steps + k, LANES) & (layout.headings - 1)
            at = load(work, SOURCE + k, LANES) * layout.headings + step + (u64(BATCH) - k)
            bounced = (load(work, CHANGE + k, LANES) & state_mask) >= 1
            store(work, COUNTED + k, where(bounced, 0, at - ramp(LANES)))
        for k in range(u64(length)):  # An attempt that fails goes to a spare, and spares the cache.
            count_hop(tally, k + u64(work[COUNTED + k] & work[HOPPED + k]), u32(0) - work[HOPPED + k])
    if len(tally.tags):
        for k in range(u64(0), u64(BATCH), u64(LANES)):
            particles = load(work, SEEN + k, LANES)
            tagged |= bits(particles) << k
            store(work, TRACED + k, cast(0, particles))
        tagged &= ~u64(0) >> u64(64 - length)
        while tagged:
            k, tagged = lowest_bit(tagged), tagged & (tagged - u64(1))
            if work[HOPPED + k] and not work[CHANGE + k] & state_mask:
                work[TRACED + k] = follow(tally, u64(work[WHO + k]), work[steps + k] & state_mask)
