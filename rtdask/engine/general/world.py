"""The arrays that the compiled loop works on.

A particle is the word ``site | tag:1 | state`` in a *slot* of the list. The tag marks a tracer. Slot 0 holds
no particle: an attempt that names it is a source's, or is described elsewhere.
"""

from typing import NamedTuple

import numpy as np

from rtdask.engine.general.counters import Counters
from rtdask.engine.general.ground import Ground
from rtdask.engine.general.program import Code, record

ENTRY = record("reaction start stop", "scale floor top limit", np.int64)
"""A `menus.Entry`. No rate may pass its `limit`."""
BOOK = record("count slots status counter reaction site", "rate time", np.int64)
"""How many particles there are on one cell, and in how many slots. The rest says why a run has stopped."""

GOING, OUTGROWN, TRIPPED, BROKEN = range(4)
"""A status: all is well; the slots are full; a count has passed its ceiling; a rate has passed its bound."""


class Menu(NamedTuple):
    entries: np.ndarray
    first: np.ndarray
    """``[layer, state]``: where its entries start. The last three are an empty slot, a source, the end."""
    buckets: np.ndarray
    """By state and bucket, the number of a row."""
    table: np.ndarray
    """The rows, and then their entries: see `quick`."""
    bucket_bits: int


class Form(NamedTuple):
    """How particles are written, and what is done with them."""

    bits: int
    """Below the site."""
    empty: int
    """The state of an empty slot. That of slot 0 is the next."""
    asking: int
    """The bits of a site's word that leave an attempt to `commit`."""
    dense: bool
    """Whether a dead particle's slot is filled from the end of the list, as it is on one cell."""
    turnover: bool
    """Whether `quick` makes the list longer and shorter."""
    tallied: bool
    kinds: int
    """Of hops, if they are counted."""


class Crowd(NamedTuple):
    """What changes. What is not wanted is empty."""

    particles: np.ndarray
    words: np.ndarray
    heads: np.ndarray
    """By site, the first slot of its list; 0 ends a list."""
    links: np.ndarray
    """By slot, the next."""
    tracer_of: np.ndarray
    """By slot."""
    trails: np.ndarray
    """For each tracer: its particle, and how far it has gone along each of three axes."""
    hops: np.ndarray
    events: np.ndarray
    digests: np.ndarray
    book: np.ndarray
    scratch: np.ndarray
    """The stack, the last value of each leaf, and those values at the first fault."""
    chosen: np.ndarray
    plans: np.ndarray


class Cells(NamedTuple):
    numbers: np.ndarray
    starts: np.ndarray
    """Where each cell's slots start, and where the last one's end."""
    edges: np.ndarray


class World(NamedTuple):
    code: Code
    ground: Ground
    counters: Counters
    menu: Menu
    form: Form
    crowd: Crowd
    cells: Cells
