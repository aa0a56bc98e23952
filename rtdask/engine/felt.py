"""The smoothed density, in fixed point, kept up to date hop by hop.

Integers do not drift, and their sum does not depend on its order. A hop adds one stencil: the
kernel at the arrival site less the kernel at the departure site. The field has margins that
nobody reads, so a stencil is never clipped; near a periodic edge it is added once per image.
"""

from typing import NamedTuple

import numpy as np

from rtdask.engine.intrinsics import LANES, add_lanes
from rtdask.engine.rules import Rules
from rtdask.jit import inline, inner, kernel

DEPOSIT = 8
"""The stencil of a particle that appears. Those before it are the hops, by heading."""


class Field(NamedTuple):
    values: np.ndarray
    """Flat. Site ``(y, x)`` has its planes at ``origin + y * stride + x * planes``."""
    stencils: np.ndarray
    """Flat: ``[stencil, rows, width]``."""
    corners: np.ndarray
    """Each stencil's top left corner, relative to the particle."""
    origin: int
    stride: int
    planes: int
    rows: int
    columns: int
    width: int
    period_y: int
    """The length of an axis that wraps; 0 if it does not."""
    period_x: int
    level_shift: int


def make_stencils(rules: Rules, dtype: type) -> tuple[np.ndarray, np.ndarray]:
    """``stencils[stencil, y, x, plane]`` and their corners. Negative entries wrap, as their sums do."""
    assert rules.weights is not None
    # A site feels what lies ahead of it, so a particle is felt by what lies behind it.
    footprint = np.moveaxis(rules.weights[:, ::-1, ::-1], 0, -1)
    ky, kx, planes = footprint.shape
    stencils = np.zeros((DEPOSIT + 1, ky + (rules.headings > 2), kx + 1, planes), np.int64)
    corners = np.tile([-(ky // 2), -(kx // 2)], (DEPOSIT + 1, 1))
    stencils[DEPOSIT, :ky, :kx] = footprint
    for heading, step in enumerate(rules.steps):
        corners[heading] += np.minimum(step, 0)
        for sign, (y, x) in ((1, np.maximum(step, 0)), (-1, np.maximum(-step, 0))):
            stencils[heading, y : y + ky, x : x + kx] += sign * footprint
    return stencils.astype(dtype), corners


def safe_count(rules: Rules) -> int:
    """While no site holds more than this, 32 bits hold the field."""
    assert rules.weights is not None
    return (2**32 - 2**rules.level_shift) // int(rules.weights.sum(axis=(1, 2)).max())


def make_field(rules: Rules, held: np.ndarray, wraps: tuple[bool, bool], wide: bool) -> Field:
    """The field of ``held[y, x]`` particles, in 32 bits, or in 64 if `wide`."""
    boxes, corners = make_stencils(rules, np.uint64 if wide else np.uint32)
    _, rows, columns, planes = boxes.shape
    width = -(-columns * planes // LANES) * LANES
    stencils = np.zeros((DEPOSIT + 1, rows, width), boxes.dtype)
    stencils[..., : columns * planes] = boxes.reshape(DEPOSIT + 1, rows, -1)
    ny, nx = held.shape
    stride = (nx + columns) * planes  # One margin serves the end of a row and the start of the next.
    field = Field(
        values=np.zeros((ny + 2 * rows - 2) * stride + columns * planes + width, boxes.dtype),
        stencils=stencils.ravel(),
        corners=corners,
        origin=(rows - 1) * stride + columns * planes,
        stride=stride,
        planes=planes,
        rows=rows,
        columns=columns,
        width=width,
        period_y=ny * wraps[0],
        period_x=nx * wraps[1],
        level_shift=rules.level_shift,
    )
    _deposit(field, held)
    return field


@inline
def _add(field: Field, stencil: int, top: int, left: int, times: int) -> None:
    at, start = field.origin + top * field.stride + left * field.planes, stencil * field.rows * field.width
    if field.width == LANES and field.rows == LANES:  # The common Gaussians: unrolled, with no branch.
        for row in range(LANES):
            add_lanes(field.values, at + row * field.stride, field.stencils, start + row * LANES, times)
        return
    for _ in range(field.rows):
        for lane in range(0, field.width, LANES):
            add_lanes(field.values, at + lane, field.stencils, start + lane, times)
        at, start = at + field.stride, start + field.width


@inline
def _images(start: int, length: int, period: int) -> tuple[int, int, int]:
    """The range of a span's periodic images that touch the lattice."""
    if period == 0:
        return start, start + 1, 1
    while start + length > period:
        start -= period
    while start + length <= 0:
        start += period
    return start, period, period


@inner
def _add_images(field: Field, stencil: int, top: int, left: int, times: int) -> None:
    y, y_stop, y_step = _images(top, field.rows, field.period_y)
    x_start, x_stop, x_step = _images(left, field.columns, field.period_x)
    while y < y_stop:
        x = x_start
        while x < x_stop:
            _add(field, stencil, y, x, times)
            x += x_step
        y += y_step


@inline
def _crosses(start: int, length: int, period: int) -> bool:
    return (period > 0) & ((start < 0) | (start + length > period))


@inline
def add_stencil(field: Field, stencil: int, y: int, x: int, times: int) -> None:
    top, left = y + field.corners[np.uint64(stencil), 0], x + field.corners[np.uint64(stencil), 1]
    if _crosses(top, field.rows, field.period_y) | _crosses(left, field.columns, field.period_x):
        _add_images(field, stencil, top, left, times)
    else:
        _add(field, stencil, top, left, times)


@kernel
def _deposit(field: Field, held: np.ndarray) -> None:
    for y in range(held.shape[0]):
        for x in range(held.shape[1]):
            if held[y, x]:
                add_stencil(field, np.int64(DEPOSIT), y, x, np.int64(held[y, x]))
