"""An epoch on a window of many cells: merge their streams by stamp, apply them, and hash the seams.

Each tick draws every cell's stamps, sorts them, and only then draws what each attempt does, so the
sort moves one word per attempt: ``stamp | cell | number within the cell``. Cells are in the order of
their global numbers, so ties break alike in every window.
"""

from typing import Any, NamedTuple

import numpy as np

from rtdask.engine.addresses import MARK, STAMP, STAMP_BITS, STAMP_LANES, TOTAL
from rtdask.engine.attempts import (
    ACTION,
    BATCH,
    HOPPED,
    SEEN,
    SOURCE,
    SPARE,
    TARGET,
    WHO,
    Layout,
    apply,
    unpack,
)
from rtdask.engine.philox import WORD, Key, draw, pick, uniform
from rtdask.engine.sampling import invert, poisson, total_weight
from rtdask.jit import inline, inner, kernel, u32, u64

BELOW_STAMP = u64(64 - STAMP_BITS)
ROUND = 4 * STAMP_LANES
CARRIED = 3
"""The sort keeps this many of the latest words in registers."""


class Cells(NamedTuple):
    numbers: np.ndarray
    """Global, ascending."""
    starts: np.ndarray
    """Where each cell's particles start in the list, and where the last one's end."""
    number_bits: int
    """Of an attempt's number within its cell."""


class Seams(NamedTuple):
    """Bands of sites, each ``uint32``, in which a hop that starts is hashed. They wrap around."""

    top: int
    bottom: int
    height: int
    left: int
    right: int
    width: int


class Sorter(NamedTuple):
    drawn: np.ndarray
    ordered: np.ndarray
    buckets: np.ndarray


def new_sorter(mean: float) -> Sorter:
    """Room for a tick of `mean` attempts, and for twelve standard deviations more."""
    room = int(mean + 12 * mean**0.5) + 1024
    buckets = np.zeros(2 ** max(round(np.log2(mean + 1)), 1), np.uint32)
    return Sorter(np.empty(room + ROUND, np.uint64), np.zeros(room + BATCH + CARRIED, np.uint64), buckets)


@inner
def draw_stamps(
    drawn: np.ndarray, at: int, count: int, key: Key, cell: int, epoch: int, tick: int, tag: int
) -> None:
    """Write a cell's words from `at` on. The last round runs over, and the next cell overwrites that."""
    lanes, spare = u64(STAMP_LANES), u64(32 - STAMP_BITS)
    for turn in range((count + u64(ROUND - 1)) // u64(ROUND)):
        base, first = at + turn * u64(ROUND), tag + turn * u64(ROUND)
        for lane in range(lanes):
            a, b, c, d = draw(key, STAMP, turn * lanes + lane, cell, epoch, tick)
            for row, word in ((u64(0), a), (lanes, b), (u64(2) * lanes, c), (u64(3) * lanes, d)):
                drawn[base + row + lane] = ((word >> spare) << BELOW_STAMP) | (first + row + lane)


@inner
def sort(sorter: Sorter, count: int) -> None:
    """Sort `count` drawn words into ``ordered[CARRIED:]``: by bucket, then by insertion."""
    drawn, ordered, buckets = sorter
    shift = u64(64)
    while u64(1) << (u64(64) - shift) < u64(len(buckets)):
        shift -= u64(1)
    for i in range(u64(len(buckets))):
        buckets[i] = 0
    for i in range(count):
        buckets[drawn[i] >> shift] += u32(1)
    end = u32(CARRIED)
    for i in range(u64(len(buckets))):
        buckets[i], end = end, u32(end + buckets[i])
    for i in range(count):
        word = drawn[i]
        at = buckets[word >> shift]
        ordered[at], buckets[word >> shift] = word, at + u32(1)

    # A bucket holds about one word, so few move far. Sinking through registers needs no branch.
    third = second = first = u64(0)
    ordered[0] = 0
    for i in range(count):
        word = ordered[i + u64(CARRIED)]
        first, word = max(first, word), min(first, word)
        second, word = max(second, word), min(second, word)
        third, word = max(third, word), min(third, word)
        at = i
        while at > 0 and ordered[at - u64(1)] > word:
            ordered[at] = ordered[at - u64(1)]
            at -= u64(1)
        ordered[at] = word
    ordered[count], ordered[count + u64(1)], ordered[count + u64(2)] = third, second, first


@inline
def _address(word: int, cells: Cells) -> tuple[int, int]:
    """A sorted word's cell, as an index into `cells`, and its number within that cell."""
    bits = u64(cells.number_bits)
    return (word & ((u64(1) << BELOW_STAMP) - u64(1))) >> bits, word & ((u64(1) << bits) - u64(1))


@inner
def draw_marks(work: np.ndarray, words: np.ndarray, cells: Cells, key: Key, epoch: int, tick: int) -> None:
    """Fill the rows WHO and ACTION from sorted words. The rows after them serve as scratch."""
    for k in range(u64(len(words))):
        cell, work[ACTION + k] = _address(words[k], cells)
        work[WHO + k], work[SOURCE + k] = cells.starts[cell], cells.starts[cell + u64(1)]
        work[TARGET + k] = cells.numbers[cell]
    for k in range(u64(BATCH)):
        a, b, _, _ = draw(key, MARK, work[ACTION + k], work[TARGET + k], epoch, tick)
        who, work[ACTION + k] = pick(a, b, u64(u32(work[SOURCE + k] - work[WHO + k])))
        work[WHO + k] += who


@inline
def _in_band(position: int, start: int, width: int, side: int) -> bool:
    distance = u32(position - start)
    return min(distance, u32(distance + side)) < width


@inner
def hash_seams(
    work: np.ndarray,
    layout: Layout,
    seams: Seams,
    digests: np.ndarray,
    words: np.ndarray,
    cells: Cells,
    key: Key,
    epoch: int,
    tick: int,
) -> None:
    """Add each hop near a seam to the digests of the sites that it left and entered.

    A mark is 64 random bits of the attempt's address, which also fixes its stamp. So equal sums mean
    the same hops in the same order.
    """
    y_shift = u32(layout.y_shift & u32(31))
    for k in range(u64(BATCH)):
        y, x, _ = unpack(work[SEEN + k], y_shift)
        near = _in_band(y, seams.top, seams.height, layout.ny) | _in_band(
            y, seams.bottom, seams.height, layout.ny
        )
        near |= _in_band(x, seams.left, seams.width, layout.nx) | _in_band(
            x, seams.right, seams.width, layout.nx
        )
        work[HOPPED + k] &= u32(near)
    found = u64(0)
    for k in range(u64(len(words))):
        work[SPARE + found] = k
        found += work[HOPPED + k]
    for i in range(found):
        k = u64(work[SPARE + i])
        cell, number = _address(words[k], cells)
        _, _, c, d = draw(key, MARK, number, cells.numbers[cell], epoch, tick)
        mark = (c << WORD | d) * (u64(2) * (work[SEEN + k] & u32(7)) + u64(1))
        digests[work[SOURCE + k]] -= mark
        digests[work[TARGET + k]] += mark


@kernel
def run_cells(
    work: np.ndarray,
    layout: Layout,
    chances: np.ndarray,
    state: Any,
    key: Key,
    epoch: int,
    cells: Cells,
    sorter: Sorter,
    per_tick: float,
    until: int,
    seams: Seams,
    digests: np.ndarray,
) -> None:
    """Apply an epoch's attempts that are stamped before `until`, which is ``tick | stamp``."""
    means, weights = np.empty(len(cells.numbers)), np.empty(len(cells.numbers))
    for cell in range(len(means)):
        means[cell] = (cells.starts[cell + 1] - cells.starts[cell]) * per_tick
        weights[cell] = total_weight(poisson(means[cell])) if means[cell] else 1.0
    for tick in range((until + (1 << STAMP_BITS) - 1) >> STAMP_BITS):
        count = 0
        for cell in range(len(means)):
            if means[cell]:
                number, tag = cells.numbers[cell], u64(cell << cells.number_bits)
                attempts = invert(
                    poisson(means[cell]), weights[cell], uniform(key, TOTAL, 0, number, epoch, tick)
                )
                if count + attempts + ROUND > len(sorter.drawn):
                    raise OverflowError("a tick drew more attempts than its mean allows")
                draw_stamps(sorter.drawn, u64(count), u64(attempts), key, number, epoch, tick, tag)
                count += attempts
        sort(sorter, u64(count))
        words, last = sorter.ordered[CARRIED:], u64(until - (tick << STAMP_BITS))
        while count and words[count - 1] >> BELOW_STAMP >= last:
            count -= 1
        for start in range(0, count, BATCH):
            batch = words[start : min(start + BATCH, count)]
            draw_marks(work, batch, cells, key, epoch, tick)
            apply(work, layout, chances, state, u64(0), u64(len(batch)))
            if seams.height | seams.width:
                hash_seams(work, layout, seams, digests, batch, cells, key, epoch, tick)
