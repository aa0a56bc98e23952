"""The hot loop: apply a batch of attempts, in order.

One batch of 64 attempts goes like this:

1. *Draw.* Each attempt is one word: which particle it picks, and a random chance. `draw_pairs` makes them for
   a lattice of one cell, and `merge` for many cells.
2. *Plan.* `plan` fetches the 64 particles. In vectors, it works out all that does not depend on the counts:
   the site that each faces, its greatest chance to hop, and what it becomes if it hops and if it stays.
3. *Commit.* `commit` takes the attempts one by one. It reads the count that the particle senses, scales the
   chance by the law, and writes back the particle and two counts. In a crowd, `sift` comes to the same end
   sooner, by skipping the attempts that do nothing.
4. If an earlier attempt of the batch has changed a particle, the plan for it is out of date. Both stop
   there, and `apply` plans a few attempts again before it goes on.
5. `tally_batch` then notes the hops and the tracers, if those are recorded.
"""

import numpy as np

from rtdask.engine.lanes import Reference, crossed_ramp, interleave, keep_apart, refer, store
from rtdask.engine.random.addresses import PAIR
from rtdask.engine.random.philox import WORD, Key, draw_lanes, pick
from rtdask.engine.random.stamps import SPARE
from rtdask.engine.short_form.commit import commit, mend_margins
from rtdask.engine.short_form.layout import (
    BATCH,
    LANES,
    Arrays,
    Layout,
)
from rtdask.engine.short_form.planning import plan
from rtdask.engine.short_form.sieve import sift
from rtdask.engine.short_form.tally import Tally, tally_batch
from rtdask.jit import compiled, inline, inner, u32, u64

DRAWN = 16 * BATCH


@inline
def apply(layout: Layout, reference: Reference, notes: Reference, batch: np.ndarray) -> None:
    """Apply up to `BATCH` attempts. The `reference` is to the `Arrays`, and `notes` to the `Tally`."""
    arrays, stop = reference[0], u64(len(batch))
    work, smoothing = arrays.work, arrays.counts.smoothing
    state_mask = u32((u32(1) << layout.x_shift) - u32(1))
    k, vectors = u64(0), (stop + u64(LANES - 1)) // u64(LANES)
    while k < stop:
        if vectors:
            plan(layout, arrays, smoothing, arrays.more, batch, k, vectors)
        if not k:
            k = sift(layout, reference, arrays.sieve, stop, state_mask)
            if k == stop:
                break
        start, k = k, commit(reference, k, stop, state_mask)
        vectors = u64(not (k > start and mend_margins(work, layout, smoothing, k - u64(1))))
    if len(notes[0].low) or len(notes[0].tags):
        tally_batch(notes, refer(layout), reference, len(batch))


@inner
def draw_pairs(attempts: np.ndarray, key: Key, epoch: int, first: int, particles: int) -> None:
    """Draw `DRAWN` attempts for a lattice of one cell, from the pair numbered `first` on."""
    for turn in range(u64(DRAWN // 2 // LANES)):
        pair = turn * u64(LANES)
        a, b, c, d = draw_lanes(key, PAIR, crossed_ramp(LANES) + (first + pair), first >> WORD, epoch, 0)
        store(attempts, pair + pair, interleave(pick(a, b, particles), pick(c, d, particles)))


@compiled
def run_one_cell(
    layout: Layout, arrays: Arrays, tally: Tally, key: Key, epoch: int, start: int, stop: int
) -> None:
    """Apply an epoch's attempts from number `start` up to `stop`, on a lattice of one cell."""
    attempts, reference = np.zeros(DRAWN + SPARE, np.uint64), refer(arrays)
    for first in range(start // DRAWN * DRAWN, stop, DRAWN):
        draw_pairs(attempts, key, epoch, u64(first // 2), u64(len(arrays.particles)))
        _apply_all(layout, reference, tally, attempts[max(start - first, 0) : min(stop - first, DRAWN)])


@inner
def _apply_all(layout: Layout, arrays: Reference, tally: Tally, attempts: np.ndarray) -> None:
    keep_apart()
    reference = refer(arrays[0])  # The compiler makes quicker code of a copy in this frame.
    notes = refer(tally)
    for first in range(0, len(attempts), BATCH):
        apply(layout, reference, notes, attempts[first : first + BATCH])
