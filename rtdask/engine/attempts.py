"""The hot loop: apply a batch of attempts, in order.

`plan` works out all that does not depend on the counts, in vectors. `commit` is sequential and short.
An attempt whose particle has changed since the plan is planned again.

Arguments that are None are compiled away, so each kind of model gets a loop of its own from this one source.
"""

import numpy as np

from rtdask.engine.addresses import PAIR
from rtdask.engine.lanes import interleave, keep_apart, opaque, prefetch, ramp, store
from rtdask.engine.layout import (
    BATCH,
    CHANCE,
    CHANGE,
    EDGE,
    HOP,
    HOPPED,
    LANES,
    LAW,
    SEEN,
    SOURCE,
    STAYED,
    TARGET,
    TUMBLE,
    WHO,
    Arrays,
    Layout,
    More,
    unpack,
)
from rtdask.engine.philox import DRAWS, WORD, Key, draw_lanes, pick
from rtdask.engine.planning import plan
from rtdask.engine.rules import CERTAIN, CHANCE_BITS
from rtdask.engine.smoothing import Smoothing, constants, copy_to_margins, smoothed_level
from rtdask.engine.tally import Tally, tally_batch
from rtdask.jit import compiled, inline, inner, u32, u64

SPARE = 2 * BATCH
"""A list of attempts is read this far beyond its end, where it must name particles that exist."""
DRAWN = 16 * BATCH


@inline
def _scaled(chance: int, share: int) -> int:
    return (u64(chance) * u64(share)) >> u64(CHANCE_BITS)


@inline
def _in_law(level: int, cap: int, half: int, more: More | None) -> int:
    """Where a level is in a law, which stays as it is from `cap` on."""
    if more is None:
        return min(level, cap)
    short = opaque(level - cap)  # In this longer loop LLVM would make `min` a branch, and mispredict it.
    return opaque(cap + half) + (short & opaque(np.int64(short) >> 63))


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
    more: More | None,
) -> int:
    """Apply planned attempts from `k` on, and return the index of the first that is left.

    It stops before an attempt whose particle has changed, and after a hop that outdates a margin.

    `at_arrival` is the count by site under exclusion, and `at_site` under any other interaction.
    `same_heading` is that law, and the counts by site and heading.
    """
    keep_apart()
    cap, stop = u64(len(speed) - 1), u64(len(batch))
    if more is not None:
        cap = u64(more.levels) - u64(1)
    if smoothing is not None:
        loaded = constants(smoothing, smoothing.shape)
    while k < stop:
        prefetch(particles, batch[k + u64(BATCH)] >> WORD)
        who, source, target = u64(work[WHO + k]), u64(work[SOURCE + k]), u64(work[TARGET + k])
        particle = work[SEEN + k]
        if particles[who] != particle:
            break
        half = u64(0) if more is None else u64(work[LAW + k])
        level, held, state = half, u64(0), particle & state_mask
        if at_arrival is not None:
            held = u64(at_arrival[target])
            level = held + half
        if at_site is not None:
            level = _in_law(u64(at_site[source]), cap, half, more)
        if smoothing is not None:
            level = smoothed_level(smoothing, smoothing.shape, smoothing.folded, loaded, source, state)
            level = _in_law(level, cap, half, more)

        chance, stayed = u64(work[CHANCE + k]), work[STAYED + k]
        width = work[HOP + k] if more is None else u32(work[HOP + k] & more.open[target])
        hop_chance = _scaled(width, speed[level])
        if tumble is not None:
            tumble_chance = _scaled(work[TUMBLE + k], tumble[level])
            if same_heading is not None:
                law, alike = same_heading
                factor = law[state, _in_law(u64(alike[source, state]), cap, half, more)]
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
        y, x, _ = unpack(end & layout.untagged, layout.y_shift, layout.x_shift)
        copy_to_margins(smoothing, y, x)
    return True


@inline
def apply(layout: Layout, arrays: Arrays, tally: Tally, batch: np.ndarray) -> None:
    """Apply up to `BATCH` attempts."""
    work, smoothing, state_mask = arrays[0], arrays[3], u32((u32(1) << layout.x_shift) - u32(1))
    k, vectors = u64(0), (u64(len(batch)) + u64(LANES - 1)) // u64(LANES)
    while k < u64(len(batch)):
        if vectors:
            plan(layout, arrays, smoothing, arrays[-1], batch, k, vectors)
        start, k = k, commit(work, batch, k, state_mask, *arrays[2:])
        vectors = u64(not (k > start and _mend_margins(work, layout, smoothing, k - u64(1))))
    if len(tally.low) or len(tally.tags):
        tally_batch(tally, layout, work, len(batch))


@inner
def draw_pairs(attempts: np.ndarray, key: Key, epoch: int, first: int, particles: int) -> None:
    """Draw `DRAWN` attempts for a lattice of one cell, from the pair numbered `first` on."""
    for turn in range(u64(DRAWN // 2 // DRAWS)):
        pair = turn * u64(DRAWS)
        a, b, c, d = draw_lanes(key, PAIR, ramp(DRAWS) + (first + pair), first >> WORD, epoch, 0)
        store(attempts, pair + pair, interleave(pick(a, b, particles), pick(c, d, particles)))


@compiled
def run_one_cell(
    layout: Layout, arrays: Arrays, tally: Tally, key: Key, epoch: int, start: int, stop: int
) -> None:
    """Apply an epoch's attempts from number `start` up to `stop`, on a lattice of one cell."""
    attempts = np.zeros(DRAWN + SPARE, np.uint64)
    for first in range(start // DRAWN * DRAWN, stop, DRAWN):
        draw_pairs(attempts, key, epoch, u64(first // 2), u64(len(arrays[2])))
        _apply_all(layout, arrays, tally, attempts[max(start - first, 0) : min(stop - first, DRAWN)])


@inner
def _apply_all(layout: Layout, arrays: Arrays, tally: Tally, attempts: np.ndarray) -> None:
    for first in range(0, len(attempts), BATCH):
        apply(layout, arrays, tally, attempts[first : first + BATCH])
