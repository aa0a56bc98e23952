"""Settle attempts by looking them up, for reactions that read only the counts on two sites.

Each reaction has a *row*, which says which bits of the two sites' words it reads. One product gathers those
bits into the index of an entry ``sure:32 | edge:32``. An action below the edge is accepted. The next `~sure`
actions are left to `commit`, and the rest fail. Entries start as zeros, which leave everything to `commit`.
`commit` fills in each entry when it first meets it, so the two cannot disagree.
"""

from typing import NamedTuple

import numpy as np

from rtdask.engine.general.ground import CLOSED, CORE, ELSEWHERE, WATCHED
from rtdask.engine.general.marks import first_mark, next_mark, sign
from rtdask.engine.general.world import OUTGROWN, World
from rtdask.engine.lanes import Reference, cast, keep_apart, load, opaque, prefetch, refer, store
from rtdask.engine.random.philox import LOW, WORD
from rtdask.jit import i64, inline, inner, u32, u64

ASKS, NOTHING, FIRST_ROW = range(3)
"""Rows: for attempts that are left to `commit`, for those that do nothing, and for the first entry."""
ROW_SIZE = 16
MASK, MAGIC, SHIFT, ENTRIES, ADD, MOVE, THERE, CHILD, DIES, BEARS, RULE, HOP, HOPS, KEPT = map(u64, range(14))
"""A row's columns. An event adds ADD to the two words, and MOVE to the particle."""
NEVER, REFUSALS, EVENTS = range(3)
"""KEPT: whether its entries settle no attempts, those that fail, or all."""

ON_A_SEAM = u64(WATCHED << 32 | WATCHED)
"""In either of two words. Events there are hashed."""
BATCH = 64
LANES = 8
PLAN_SIZE = 5
SEEN, ROW, SITE, OTHER, BUCKET = (u64(BATCH * column) for column in range(PLAN_SIZE))
"""Where each column of a batch's plans starts."""


class Tables(NamedTuple):
    """The parts of a `World` that the two loops here use, which are few enough for the registers."""

    particles: np.ndarray
    words: np.ndarray
    buckets: np.ndarray
    table: np.ndarray
    plans: np.ndarray
    bits: int
    bucket_bits: int
    asking: int
    nobody: int


class Tallies(NamedTuple):
    hops: np.ndarray
    events: np.ndarray
    kinds: int


class Seams(NamedTuple):
    """What a tile needs to hash an event."""

    digests: np.ndarray
    stamps: np.ndarray
    tick: int


@inline
def _index(table: np.ndarray, row: int, both: int) -> int:
    return table[row + ENTRIES] + ((both & table[row + MASK]) * table[row + MAGIC] >> table[row + SHIFT])


@inline
def remember(world: World, entry: int, site: int, start: int, edge: int) -> None:
    """Note where the accepted actions of a menu's entry end, for a particle on this site."""
    table, words, row = world.menu.table, world.crowd.words, u64((FIRST_ROW + entry) * ROW_SIZE)
    here, there = words[u64(site)], words[u64(site) + table[row + THERE]]
    if table[row + KEPT] and not (here | there) & world.form.asking:
        first = u64(edge if table[row + KEPT] == u64(EVENTS) else start)
        table[_index(table, row, u64(there) << WORD | here)] = ~(u64(edge) - first) << WORD | first


# A batch is planned before any of it is settled, so that the sites are fetched meanwhile. Each load here
# needs the one before it. In loops of their own, those of many attempts are under way at once.
@inner
def _plan(reference: Reference, attempts: np.ndarray, first: int, stop: int) -> None:
    """`attempts` begin with the batch's."""
    keep_apart()
    particles, words, buckets, table, plans, bits, bucket_bits, _, _ = reference[0]
    for at in range(u64(first), u64(stop)):
        plans[at + SEEN] = particles[attempts[at] >> WORD]
    for at in range(u64(first) // u64(LANES) * u64(LANES), u64(stop), u64(LANES)):
        seen = load(plans, at + SEEN, LANES)
        state, bucket = (
            seen & (u64(1) << bits) - u64(1),
            (cast(load(attempts, at, LANES), seen) & LOW) >> WORD - bucket_bits,
        )
        store(plans, at + SITE, seen >> bits)
        store(plans, at + BUCKET, state << bucket_bits | bucket)
    for at in range(u64(first), u64(stop)):
        site, row = u64(plans[at + SITE]), u64(buckets[plans[at + BUCKET]]) * u64(ROW_SIZE)
        other = site + table[row + THERE]
        plans[at + ROW], plans[at + OTHER] = row, other
        prefetch(words, site)
        prefetch(words, other)


# One pass reads a plan, two words and an entry, and writes back the particle and the words, changed or not.
# Whether an attempt is accepted cannot be predicted, so no branch depends on that.
@inner
def _settle(
    reference: Reference,
    halves: np.ndarray,
    batch: int,
    first: int,
    stop: int,
    book: np.ndarray | None,
    tallies: Tallies | None,
    seams: Seams | None,
) -> int:
    """Returns the first plan that it cannot settle. With a `book`, the list grows and shrinks.

    `halves` are the batch's attempts, as an action and a slot each. The next batch's particles are fetched.
    """
    keep_apart()
    tables = reference[0]
    particles, words, table, plans = tables.particles, tables.words, tables.table, tables.plans
    at, end, count, slots = u64(first), u64(stop), u64(0), u64(0)
    if book is not None:
        count, slots = u64(book[0].count), u64(book[0].slots)
    while at < end:
        prefetch(particles, halves[at + at + u64(2 * BATCH + 1)])
        slot, particle, row = u64(halves[at + at + u64(1)]), u64(plans[at + SEEN]), u64(plans[at + ROW])
        site, other = u64(plans[at + SITE]), u64(plans[at + OTHER])
        both = u64(words[other]) << WORD | words[site]
        if particles[slot] != particle or both & tables.asking:
            break
        entry = table[_index(table, row, both)]
        beyond = u64(halves[at + at]) - (entry & LOW)
        if u32(~beyond) >= u32(entry >> WORD):
            break
        accepted = opaque(u64(i64(beyond) >> 63))
        both += table[row + ADD] & accepted
        words[other] = both >> WORD
        words[site] = both
        after = particle + (table[row + MOVE] & accepted)
        if seams is not None:  # noqa: SIM102  Numba drops the branch only if it stands alone.
            if both & accepted & ON_A_SEAM:
                mark = first_mark(seams.tick, u64(seams.stamps[u64(batch) + at]), halves[at + at])
                mark = next_mark(mark, particle, after, tables.bits, False)
                sign(seams.digests, site, other if (particle ^ after) >> tables.bits else site, mark)
        at += u64(1)
        if tallies is not None:
            tallies.hops[site * u64(tallies.kinds) + table[row + HOP]] += i64(table[row + HOPS] & accepted)
            tallies.events[table[row + RULE]] += i64(accepted & both // u64(CORE) & u64(1))
        if book is None:
            particles[slot] = after
            continue
        dies, bears = table[row + DIES] & accepted, table[row + BEARS] & accepted
        particles[slot] = after ^ (after ^ u64(particles[count])) & dies
        count += dies  # It is 0 or -1, as `bears` is.
        particles[count + u64(1)] = tables.nobody ^ (tables.nobody ^ particle + table[row + CHILD]) & bears
        count -= bears
        if count > slots:
            book[0].status = OUTGROWN
            break
    if book is not None:
        book[0].count = count
    return i64(at)


@inline
def _stands_for(tables: Tables, site: int) -> int:
    """Beyond a periodic edge, the site on the far side. Any other stands for itself."""
    word = u64(tables.words[site])
    return word - u64(ELSEWHERE) if word & u64(ELSEWHERE | CLOSED) == u64(ELSEWHERE) else site


@inline
def _bring_back(tables: Tables, slot: int) -> None:
    site = u64(tables.particles[slot]) >> tables.bits
    tables.particles[slot] += _stands_for(tables, site) - site << tables.bits


@inline
def look_up(
    world: World, attempts: np.ndarray, first: int, stop: int, batch: int, seams: Seams | None
) -> tuple[int, int]:
    """Settle attempts from the first on. `batch` is the one with which the plans begin, or -BATCH.

    Returns the next attempt, which is for `commit` unless the status has changed, and the present batch.
    """
    crowd, menu, form = world.crowd, world.menu, world.form
    nobody = u64((world.ground.size - 1) << form.bits | form.empty)
    asking = u64(form.asking) << WORD | u64(form.asking)
    tables = Tables(
        crowd.particles,
        crowd.words,
        menu.buckets,
        menu.table,
        crowd.plans,
        u64(form.bits),
        u64(menu.bucket_bits),
        asking,
        nobody,
    )
    reference, wraps = refer(tables), False
    while first < stop and not crowd.book[0].status:
        if first >= batch + BATCH:
            batch = first
            _plan(reference, attempts[batch:], 0, min(BATCH, stop - first))
        k, halves = first - batch, attempts[batch:].view(np.uint32)
        count = k + 1 if wraps else min(BATCH, stop - batch)
        if form.turnover:
            k = _settle(reference, halves, batch, k, count, crowd.book, None, None)
        elif form.tallied:
            k = _settle(
                reference, halves, batch, k, count, None, Tallies(crowd.hops, crowd.events, form.kinds), seams
            )
        else:
            k = _settle(reference, halves, batch, k, count, None, None, seams)
        if wraps:  # The particle, or its child, may have been put in the margin.
            _bring_back(tables, attempts[first] >> WORD)
            _bring_back(tables, u64(crowd.book[0].count if form.turnover else 0))
        first, wraps = batch + k, False
        if k == count:
            continue
        if crowd.particles[attempts[first] >> WORD] != crowd.plans[u64(k) + SEEN]:
            _plan(
                reference, attempts[batch:], k, k + 1
            )  # The particle has changed since the batch was planned.
            continue
        other = u64(crowd.plans[u64(k) + OTHER])
        if _stands_for(tables, other) == other:
            break
        crowd.plans[u64(k) + OTHER], wraps = _stands_for(tables, other), True
    return first, batch
