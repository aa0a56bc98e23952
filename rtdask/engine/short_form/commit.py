"""Commit planned attempts one by one: read the counts, decide, and write back.

A function whose argument is None is compiled without the branch that would use it. So each kind of model
gets a loop of its own from this one source, and `commit` is made of small functions.
"""

from typing import Any

import numpy as np

from rtdask.engine.lanes import Reference, keep_apart, opaque
from rtdask.engine.short_form.layout import (
    CHANCE,
    CHANGE,
    EDGE,
    HOP,
    HOPPED,
    LAW,
    SEEN,
    SOURCE,
    STAYED,
    TARGET,
    TUMBLE,
    WHO,
    Arrays,
    Laws,
    Layout,
    More,
    unpack,
)
from rtdask.engine.short_form.rounded import CERTAIN, CHANCE_BITS
from rtdask.engine.short_form.smoothing import Smoothing, constants, copy_to_margins, smoothed_level
from rtdask.jit import inline, inner, u32, u64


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


@inline
def last_level(speed: np.ndarray, more: More | None) -> int:
    if more is None:
        return u64(len(speed) - 1)
    return u64(more.levels) - u64(1)


@inline
def in_registers(smoothing: Smoothing | None) -> Any:
    if smoothing is None:
        return None
    return constants(smoothing, smoothing.shape)


@inline
def _planned_hop(work: np.ndarray, k: int, target: int, more: More | None) -> tuple[int, int]:
    """The hop's greatest chance, and where its half of each law begins."""
    if more is None:
        return work[HOP + k], u64(0)
    return u32(work[HOP + k] & more.open[target]), u64(work[LAW + k])


@inline
def count_at(counts: np.ndarray | None, site: Any) -> int:
    if counts is None:
        return u64(0)
    return u64(counts[site])


@inline
def sensed_at(
    at_site: np.ndarray | None, smoothing: Smoothing | None, loaded: Any, site: int, state: int
) -> int:
    """The level of the density around a particle."""
    if smoothing is not None:
        return smoothed_level(smoothing, smoothing.shape, smoothing.folded, loaded, site, state)
    return count_at(at_site, site)


@inline
def _level(counts: np.ndarray | None, sensed: int, held: int, law: tuple[int, int], more: More | None) -> int:
    """The place in a law of what was `sensed` in these counts. Without them it is what the target `held`."""
    if counts is None:
        return held + law[1]
    return _in_law(sensed, *law, more)


@inline
def _by_alike(chance: int, same_heading: np.ndarray | None, state: int, level: int) -> int:
    if same_heading is None:
        return chance
    return _scaled(chance, same_heading[state, level])


@inline
def _if_it_stays(tumble: np.ndarray | None, laws: Laws, work: np.ndarray, k: int, levels: Any) -> int:
    """The particle after an attempt that is no hop. Without a law for tumbles, `plan` has decided that."""
    stayed, (particle, state, level, alike) = work[STAYED + k], levels
    if tumble is None:
        return stayed
    tumble_chance = _by_alike(_scaled(work[TUMBLE + k], tumble[level]), laws.same_heading, state, alike)
    keeps = opaque(np.int64(u64(work[CHANCE + k]) + tumble_chance - u64(CERTAIN)) >> 63)
    return u32(stayed ^ ((stayed ^ particle) & keeps))


@inline
def move_counts(
    at_arrival: np.ndarray | None, at_site: np.ndarray | None, source: int, target: int, held: int, mask: int
) -> None:
    """`mask` is -1 for a hop, and otherwise 0."""
    if at_arrival is not None:
        at_arrival[target] = held - mask
        at_arrival[source] += mask
    if at_site is not None:
        at_site[source] += mask
        at_site[target] -= mask


@inline
def _move_alike(alike: np.ndarray | None, before: tuple[int, int], after: tuple[int, int]) -> None:
    if alike is not None:
        alike[before] -= 1
        alike[after] += 1


@inline
def outdates_a_margin(
    smoothing: Smoothing | None, at_site: Any, work: np.ndarray, k: int, target: int, mask: int
) -> bool:
    """It also raises the flag of a count that is too large to be smoothed."""
    if smoothing is None:
        return False
    if at_site[target] > smoothing.safe_count:
        smoothing.counts[-1] = 1
    return work[EDGE + k] & mask != 0


@inline
def hop_chance_given(arrays: Arrays, cap: int, k: int, sensed: int) -> int:
    """That of attempt `k`, in a model whose only law is that of the speed."""
    counts, more, target = arrays.counts, arrays.more, u64(arrays.work[TARGET + k])
    width, half = _planned_hop(arrays.work, k, target, more)
    level = _level(counts.at_site, sensed, count_at(counts.at_arrival, target), (cap, half), more)
    return _scaled(width, arrays.laws.speed[level])


@inner
def commit(reference: Reference, k: int, stop: int, state_mask: int) -> int:
    """Apply planned attempts from `k` on, and return the index of the first that is left.

    One turn reads the count that the particle senses, scales the planned chances by the laws, and writes the
    particle and two counts back, whether or not it hopped. A branch there would often be mispredicted.

    It stops before an attempt whose particle has changed, and after a hop that outdates a margin.
    """
    keep_apart()
    work, _, particles, counts, laws, more, _ = reference[0]
    cap, loaded = last_level(laws.speed, more), in_registers(counts.smoothing)
    while k < stop:
        who, source, target = u64(work[WHO + k]), u64(work[SOURCE + k]), u64(work[TARGET + k])
        particle = work[SEEN + k]
        if particles[who] != particle:
            break
        state, (width, half) = u64(particle & state_mask), _planned_hop(work, k, target, more)
        held = count_at(counts.at_arrival, target)
        sensed = sensed_at(counts.at_site, counts.smoothing, loaded, source, state)
        level = _level(counts.at_site, sensed, held, (cap, half), more)
        alike = _level(counts.alike, count_at(counts.alike, (source, state)), u64(0), (cap, half), more)

        hop_chance = _by_alike(_scaled(width, laws.speed[level]), laws.same_heading, state, alike)
        stayed = _if_it_stays(laws.tumble, laws, work, k, (particle, state, level, alike))
        mask = opaque(np.int64(u64(work[CHANCE + k]) - hop_chance) >> 63)
        result = u32(stayed ^ (work[CHANGE + k] & mask))
        particles[who], work[HOPPED + k] = result, mask

        move_counts(counts.at_arrival, counts.at_site, source, target, held, mask)
        end = source ^ ((source ^ target) & u64(mask))
        _move_alike(counts.alike, (source, state), (end, u64(result & state_mask)))
        k += u64(1)
        if outdates_a_margin(counts.smoothing, counts.at_site, work, k - u64(1), target, mask):
            break
    return k


@inline
def mend_margins(work: np.ndarray, layout: Layout, smoothing: Smoothing | None, k: int) -> bool:
    """Copy the counts that attempt `k` changed, if `commit` stopped for that."""
    if smoothing is None:
        return False
    if not work[EDGE + k] & work[HOPPED + k]:
        return False
    for end in (u64(work[SEEN + k]), u64(work[SEEN + k] ^ work[CHANGE + k])):
        y, x, _ = unpack(end & layout.untagged, layout.y_shift, layout.x_shift)
        copy_to_margins(smoothing, y, x)
    return True
