"""What the stages of the hot loop share: the scratch rows of a batch, and a region's constants.

A particle is ``y | x | state`` in 32 bits, and an attempt is ``who:32 | action:32``. A tracer has its top
bit set, where the lattice leaves that free.
"""

from typing import Any, NamedTuple

import numpy as np

from rtdask.engine.lanes import words_in_a_register
from rtdask.engine.short_form.smoothing import Smoothing
from rtdask.jit import inline, u32, u64

BATCH = 64
"""The particles of one batch are fetched during the one before. Both must fit the nearest cache."""
LANES = words_in_a_register()
MOST_LANES = 16
"""Arrays are padded by this, so that they suit any processor."""
TAG = 2**31

# One scratch array with rows at constant offsets, so that one register serves them all.
ROWS = 22
_STARTS = [u64(row * (BATCH + MOST_LANES)) for row in range(ROWS)]
WHO, CHANCE, SEEN, HOP, TUMBLE, SOURCE, TARGET, STAYED, CHANGE, EDGE, HOPPED = _STARTS[:11]
PASSIVE, LEFT, RIGHT, STEP, LAW = _STARTS[11:16]  # Only with `More`.
COUNTED, TRACED = _STARTS[16:18]  # Only with a `Tally`.
LIMIT, RESULT, PLACES, LEDGER = _STARTS[18:]  # Only with a `Sieve`.


class Layout(NamedTuple):
    """A region's shape, switches and moves, each a ``uint32``."""

    ny: int
    nx: int
    y_shift: int
    x_shift: int
    stride: int  # Of the counts.
    wall_y: int  # All bits set, or none. So are the other switches.
    wall_x: int
    hard_core: int
    tumble_law: int
    steps_y: int  # `dy + 1` in two bits per state.
    steps_x: int
    bounce: int  # The bits of a state that a wall flips.
    headings: int
    states: int
    kinds: int  # Of states, in the table of chances.
    kind_of: int  # Four bits per heading.
    chances_y: int  # The stride of the table of chances, in sites; 0 if they do not depend on y.
    chances_x: int
    chances_site: int
    untagged: int  # All the bits of a particle but a tracer's.
    step_row: int  # The scratch row whose state bits say along which heading an attempt steps.


class More(NamedTuple):
    """For a model with anything beyond the paper's hops, tumbles and walls. Its numbers are ``uint32``.

    The table of chances then has five slots: hop, tumble (or wake), passive, turn left, turn right. Each
    law is twice as long, and its second half serves the moves that the interaction's laws do not scale.
    """

    open: np.ndarray  # By site, -1 or 0 for an obstacle.
    stop_y: int  # Switches, as in `Layout`.
    stop_x: int
    rests: int
    resting_kind: int
    axes: int  # The bits of an action that choose a passive step,
    axis_shift: int  # and the shift that makes them a heading.
    levels: int  # Where the second half of a law begins.


class Counts(NamedTuple):
    """What the interaction reads, by site. What a model does not read is None, and is compiled away."""

    at_arrival: np.ndarray | None  # Under exclusion.
    at_site: np.ndarray | None  # Under any other interaction.
    smoothing: Smoothing | None
    alike: np.ndarray | None  # By site and state.


class Laws(NamedTuple):
    """Factors on the chances, by the level of a count. None stands for 1."""

    speed: np.ndarray
    tumble: np.ndarray | None
    same_heading: np.ndarray | None  # By state too.


class Sieve(NamedTuple):
    """How the sieve tells which attempts lie near each other. Its numbers are ``uint32``.

    The top byte of a position times its scale is a fraction of the axis, and wraps as the lattice does.
    Attempts whose bytes differ by more than `near` cannot affect each other.
    """

    scale_y: int
    near_y: int
    scale_x: int
    near_x: int
    rest: int  # Batches.


class Arrays(NamedTuple):
    """All that the loop reads and changes."""

    work: np.ndarray  # The scratch rows.
    chances: np.ndarray
    particles: np.ndarray
    counts: Counts
    laws: Laws
    more: More | None
    sieve: Sieve | None


def new_scratch() -> np.ndarray:
    """Scratch rows that start on a cache line."""
    scratch = np.zeros(ROWS * (BATCH + MOST_LANES) + 16, np.uint32)
    return scratch[-scratch.ctypes.data % 64 // 4 :]


@inline
def unpack(particle: Any, y_shift: int, x_shift: int) -> tuple[Any, Any, Any]:
    """``y, x, state``, of one particle or of lanes of them."""
    below_y, below_x = u32((u32(1) << y_shift) - u32(1)), u32((u32(1) << x_shift) - u32(1))
    return particle >> y_shift, (particle & below_y) >> x_shift, particle & below_x
