"""The smoothed density that a particle senses, summed from the counts at each attempt.

That needs no branch and stays in the cache, which beats updating a field at each hop. The counts have
margins as deep as the kernel reaches: empty beyond a wall, and copies of the far side across a periodic edge.
"""

from typing import NamedTuple

import numpy as np

from rtdask.engine.lanes import Lanes, cast, dot_pairs, load, opaque, ramp, total
from rtdask.engine.short_form.rounded import Rounded
from rtdask.jit import inline, inner, u64

ROW = 8
"""Weights in one vector."""
FOLDED_ROW = 32
"""Folded weights in one vector."""
WIDTHS = (np.uint8, np.uint16, np.uint32)
"""The types that the counts may have. An epoch in which they overflow is redone with the next."""
BELL = 7
"""The side of the Gaussians that most people use. They have a loop of their own."""


class Shape(NamedTuple):
    """Of the weights: ``[plane, rows, width]``."""

    plane: int  # The step from one state's weights to the next; 0 if they share a plane.
    rows: int
    width: int


class Smoothing(NamedTuple):
    """Its numbers are each a ``uint64``."""

    counts: np.ndarray
    """Flat, with margins. The neighbourhood of ``(y, x)`` starts at ``y * stride + x``.
    The last is a flag: some site has held more than `safe_count`."""
    weights: np.ndarray  # Flat. Their type is that of the sum.
    shape: Shape | None
    """None for a bell: one plane of `BELL` rows, each a vector, the same from above and below."""
    folded: np.ndarray | None
    """For a wide kernel with small weights, the same from above and below: its rows down to the middle."""
    size: int  # Of the counts.
    stride: int
    margin_y: int
    margin_x: int
    period_y: int  # The length of an axis whose margins hold copies; 0 if they do not.
    period_x: int
    one_copy: int  # Whether no row or column has more than one copy.
    level_shift: int
    safe_count: int


def make_smoothing(
    rounded: Rounded, shape: tuple[int, int], wraps: tuple[bool, bool], kind: int
) -> Smoothing:
    """For counts of the type that has this place among `WIDTHS`. It has no room for them yet."""
    assert rounded.weights is not None
    heaviest = max(int(rounded.weights.sum(axis=(1, 2)).max()), 1)
    small, wide = kind == 0, kind == 2
    safe_count = min((2**32 - 2**rounded.level_shift) // heaviest, 2**8 - 2 if small else 2**16 - 2)
    planes, rows, columns = rounded.weights.shape
    width = -(-columns // ROW) * ROW
    weights = np.zeros((planes, rows, width), np.uint64 if wide else np.uint32)
    weights[..., :columns] = rounded.weights
    bell = weights.shape == (1, BELL, ROW) and np.array_equal(weights, weights[:, ::-1])

    folded = None
    if small and columns > 2 * ROW and weights.max() < 2**15 and np.array_equal(weights, weights[:, ::-1]):
        folded = np.zeros((planes, rows // 2 + 1, -(-columns // FOLDED_ROW) * FOLDED_ROW), np.uint16)
        folded[..., :columns] = rounded.weights[:, : rows // 2 + 1]
        _, rows_summed, width = folded.shape
    else:
        rows_summed = rows

    (ny, nx), margin_y, margin_x = shape, rows // 2, columns // 2
    periods = ny if wraps[0] and margin_y else 0, nx if wraps[1] and margin_x else 0
    one_copy = not (0 < periods[0] < 2 * margin_y or 0 < periods[1] < 2 * margin_x)
    size = (ny + rows - 1) * (nx + columns - 1) + FOLDED_ROW  # The last vector runs over.
    numbers = size, nx + columns - 1, margin_y, margin_x, *periods, one_copy, rounded.level_shift
    return Smoothing(
        np.zeros(0, WIDTHS[kind]),
        weights.ravel(),
        None
        if bell
        else Shape(*np.array([rows_summed * width * (planes > 1), rows_summed, width], np.uint64)),
        None if folded is None else folded.ravel(),
        *np.array([*numbers, 2**32 if wide else safe_count], np.uint64),
    )


def without_margins(smoothing: Smoothing, ny: int, nx: int) -> np.ndarray:
    """A view of the counts by y and x."""
    rows = smoothing.counts[:-FOLDED_ROW].reshape(-1, smoothing.stride)
    return rows[smoothing.margin_y :, smoothing.margin_x :][:ny, :nx]


@inline
def constants(smoothing: Smoothing, shape: Shape | None) -> tuple[Lanes, ...]:
    """What `smoothed_level` wants in registers: half a level, and the upper rows of a bell."""
    weights, step = smoothing.weights, ROW if shape is None else 0
    top = load(weights, 0, ROW)
    half = cast(ramp(ROW) < 1, top) & (u64(1) << (smoothing.level_shift - u64(1)))
    return half, top, load(weights, step, ROW), load(weights, 2 * step, ROW), load(weights, 3 * step, ROW)


@inline
def _rows(smoothing: Smoothing, site: int, first: int, second: int, like: Lanes) -> Lanes:
    above, below = site + u64(first) * smoothing.stride, site + u64(second) * smoothing.stride
    return cast(load(smoothing.counts, above, ROW), like) + load(smoothing.counts, below, ROW)


@inline
def smoothed_level(
    smoothing: Smoothing,
    shape: Shape | None,
    folded: np.ndarray | None,
    loaded: tuple[Lanes, ...],
    site: int,
    state: int,
) -> int:
    """The weighted count around a site, rounded to a level. `loaded` is from `constants`."""
    sums, a, b, c, middle = loaded
    if shape is None:
        sums = sums + middle * load(smoothing.counts, site + u64(3) * smoothing.stride, ROW)
        sums = sums + a * _rows(smoothing, site, 0, 6, a) + b * _rows(smoothing, site, 1, 5, a)
        sums = sums + c * _rows(smoothing, site, 2, 4, a)
    elif folded is not None:
        found = u64(total(sums))
        for lane in range(u64(0), shape.width, u64(FOLDED_ROW)):
            above = below = site + lane + smoothing.margin_y * smoothing.stride
            top = u64(state) * shape.plane + lane
            weight = top + smoothing.margin_y * shape.width
            pairs = dot_pairs(load(smoothing.counts, above, FOLDED_ROW), load(folded, weight, FOLDED_ROW))
            while weight > top:
                above, below = above - smoothing.stride, below + smoothing.stride
                weight = opaque(weight - shape.width)
                factors = load(folded, weight, FOLDED_ROW)
                both = cast(load(smoothing.counts, above, FOLDED_ROW), factors)
                pairs = pairs + dot_pairs(both + load(smoothing.counts, below, FOLDED_ROW), factors)
            found += u64(total(pairs))
        return found >> smoothing.level_shift
    else:
        for lane in range(u64(0), shape.width, u64(ROW)):
            at, weight = site + lane, u64(state) * shape.plane + lane
            stop = weight + shape.rows * shape.width
            while weight < stop:
                sums = sums + load(smoothing.weights, weight, ROW) * load(smoothing.counts, at, ROW)
                at, weight = at + smoothing.stride, opaque(weight + shape.width)  # Unrolling costs registers.
    return u64(total(sums)) >> smoothing.level_shift


@inline
def _images(position: int, margin: int, period: int) -> tuple[int, int, int]:
    """Where a row or column and its copies lie in the counts, as a range."""
    first = position + margin
    if period == 0:
        return first, first + u64(1), u64(1)
    while first >= period:
        first -= period
    return first, period + margin + margin, period


@inline
def _other_image(position: int, margin: int, period: int) -> int:
    """On an axis that is long enough for one copy at most: where that lies, or else the original."""
    before = opaque(np.int64(position - margin) >> 63)
    after = opaque(np.int64(period + ~(position + margin)) >> 63)
    return position + margin + (period & before) - (period & after)


@inline
def copy_to_margins(smoothing: Smoothing, y: int, x: int) -> None:
    """Bring the copies of one site's count up to date."""
    count = smoothing.counts[(y + smoothing.margin_y) * smoothing.stride + x + smoothing.margin_x]
    if smoothing.one_copy:  # The loops below would be mispredicted.
        row = _other_image(u64(y), smoothing.margin_y, smoothing.period_y) * smoothing.stride
        column = _other_image(u64(x), smoothing.margin_x, smoothing.period_x)
        smoothing.counts[(y + smoothing.margin_y) * smoothing.stride + column] = count
        smoothing.counts[row + x + smoothing.margin_x] = smoothing.counts[row + column] = count
        return
    row, y_stop, y_step = _images(u64(y), smoothing.margin_y, smoothing.period_y)
    x_start, x_stop, x_step = _images(u64(x), smoothing.margin_x, smoothing.period_x)
    while row < y_stop:
        column = x_start
        while column < x_stop:
            smoothing.counts[row * smoothing.stride + column] = count
            column += x_step
        row += y_step


@inner
def fill(smoothing: Smoothing | None, held: np.ndarray, ny: int, nx: int) -> None:
    """Set the counts and their margins, from those of ``ny * nx`` sites."""
    if smoothing is None:
        return
    counts, stride, fullest = smoothing.counts, np.int64(smoothing.stride), 0
    margin_y, margin_x = np.int64(smoothing.margin_y), np.int64(smoothing.margin_x)
    for i in range(len(counts)):
        counts[i] = 0
    for y in range(ny):
        for x in range(nx):
            counts[(y + margin_y) * stride + x + margin_x] = held[y * nx + x]
            fullest = max(fullest, held[y * nx + x])
            if min(y, ny - 1 - y) < margin_y or min(x, nx - 1 - x) < margin_x:
                copy_to_margins(smoothing, y, x)
    counts[-1] = fullest > smoothing.safe_count
