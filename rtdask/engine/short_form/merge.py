"""An epoch on a region of many cells: merge their streams by stamp, apply them, and hash the seams."""

from typing import NamedTuple

import numpy as np

from rtdask.engine.lanes import Lanes, bits, load, lowest_bit, prefetch, refer
from rtdask.engine.random.addresses import MARK, STAMP_BITS, TOTAL
from rtdask.engine.random.cells import Cells, draw_attempts
from rtdask.engine.random.philox import DRAWS, WORD, Key, draw, uniform
from rtdask.engine.random.sampling import invert, poisson
from rtdask.engine.random.stamps import Tick, sort
from rtdask.engine.short_form.attempts import apply
from rtdask.engine.short_form.layout import (
    BATCH,
    HOPPED,
    LANES,
    SEEN,
    SOURCE,
    TARGET,
    TRACED,
    Arrays,
    Layout,
    unpack,
)
from rtdask.engine.short_form.tally import Tally
from rtdask.jit import compiled, inline, inner, u64


class Seams(NamedTuple):
    """Bands of sites, each ``uint32``, in which a hop that starts is hashed. They wrap around."""

    top: int
    bottom: int
    height: int
    left: int
    right: int
    width: int


@inline
def _in_band(position: Lanes, start: int, width: int, side: int) -> Lanes:
    return (position - start < width) | (position - start + side < width)


@inline
def _near_seams(work: np.ndarray, layout: Layout, seams: Seams) -> int:
    """A bit for each attempt of the batch that hopped from a band."""
    found = u64(0)
    for k in range(u64(0), u64(BATCH), u64(LANES)):
        y, x, _ = unpack(load(work, SEEN + k, LANES) & layout.untagged, layout.y_shift, layout.x_shift)
        near = _in_band(y, seams.top, seams.height, layout.ny)
        near = near | _in_band(y, seams.bottom, seams.height, layout.ny)
        near = near | _in_band(x, seams.left, seams.width, layout.nx)
        near = near | _in_band(x, seams.right, seams.width, layout.nx)
        found |= bits(near & load(work, HOPPED + k, LANES)) << k
    return found


@inner
def _apply_and_hash(
    layout: Layout,
    arrays: Arrays,
    tally: Tally,
    attempts: np.ndarray,
    stamps: np.ndarray,
    address: tuple[Key, int, int],
    seams: Seams,
    digests: np.ndarray,
) -> None:
    """Apply attempts, and add each hop near a seam to the digests of the sites that it left and entered.

    A mark is a hash of the attempt's stamp, action and state, and of how far a tracer has come. So equal sums
    mean the same hops, by the same particles, in the same order.
    """
    work, reference, notes, (key, epoch, tick) = arrays.work, refer(arrays), refer(tally), address
    source = target = mark = u64(0)  # Each hop is added when the next is found, and fetched meanwhile.
    for first in range(u64(0), u64(len(attempts)), u64(BATCH)):
        batch = attempts[first : first + u64(BATCH)]
        apply(layout, reference, notes, batch)
        found = _near_seams(work, layout, seams) & (~u64(0) >> u64(64 - len(batch)))
        while found:
            k, found = lowest_bit(found), found & (found - u64(1))
            digests[source] -= mark
            digests[target] += mark
            source, target = u64(work[SOURCE + k]), u64(work[TARGET + k])
            prefetch(digests, source)
            prefetch(digests, target)
            a, b, _, _ = draw(key, MARK, stamps[first + k], batch[k] ^ work[TRACED + k], epoch, tick)
            _, _, state = unpack(work[SEEN + k], layout.y_shift, layout.x_shift)
            mark = (a << WORD | b) * (u64(2) * state + u64(1))
    digests[source] -= mark
    digests[target] += mark


@compiled
def run_cells(
    layout: Layout,
    arrays: Arrays,
    tally: Tally,
    key: Key,
    epoch: int,
    cells: Cells,
    room: Tick,
    span: tuple[int, int],
    seams: Seams,
    digests: np.ndarray,
) -> None:
    """Apply an epoch's attempts that are stamped in the half-open `span`, whose ends are ``tick | stamp``."""
    (since, until), means, weights = span, cells.means, cells.weights
    counts = np.zeros(len(means), np.int64)
    for tick in range(since >> STAMP_BITS, (until + (1 << STAMP_BITS) - 1) >> STAMP_BITS):
        count = 0
        for cell in range(len(means)):
            if means[cell]:
                u = uniform(key, TOTAL, 0, cells.numbers[cell], epoch, tick)
                counts[cell] = invert(poisson(means[cell]), weights[cell], u)
                count += counts[cell]
        if count + DRAWS > len(room.drawn):
            raise OverflowError("a tick drew more attempts than its mean allows")
        draw_attempts(room, cells, counts, key, epoch, tick)
        sort(room, u64(count))
        stamps, last = room.stamps, u64(until - (tick << STAMP_BITS))
        while count and stamps[count - 1] >= last:
            count -= 1
        first = 0
        while first < count and stamps[first] < since - (tick << STAMP_BITS):
            first += 1
        attempts = room.ordered[first:count]
        _apply_and_hash(layout, arrays, tally, attempts, stamps[first:], (key, epoch, tick), seams, digests)
