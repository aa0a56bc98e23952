"""Draw the attempts of a tile of many cells, merge them by their stamps, and settle them. See `streams`."""

from typing import NamedTuple

import numpy as np

from rtdask.engine.domains.edges import hash_seams
from rtdask.engine.general.commit import Attempt, settle
from rtdask.engine.general.program import record
from rtdask.engine.general.quick import BATCH, Seams, look_up
from rtdask.engine.general.timetable import Timetable, show
from rtdask.engine.general.world import World
from rtdask.engine.random.addresses import ATTEMPT, BIRTH, STAMP_BITS, TOTAL, Key
from rtdask.engine.random.cells import Cells, draw_attempts, weigh_cells
from rtdask.engine.random.philox import DRAWS, LOW, WORD, draw, pick_one, uniform
from rtdask.engine.random.sampling import invert, poisson
from rtdask.engine.random.stamps import Tick, sort
from rtdask.engine.random.waits import minus_log
from rtdask.jit import compiled, i64, inline, u64

WHEN, PARENT, ACTION, CHILD = range(4)
"""The columns of a potential birth. Its two slots are ranks within its cell, and a source's parent is -1."""
ASIDE = record("layer slot action child cell", kind=np.int64)
"""An attempt that is not of the first layer. In the list of attempts it is slot 0, with its place here."""


class Draws(NamedTuple):
    """What is drawn in an epoch."""

    keys: np.ndarray
    per_tick: np.ndarray
    """By layer: the key, and a slot's mean attempts in a tick. The births are the second layer."""
    births: np.ndarray
    first_births: np.ndarray
    """Where each cell's start, and where the last one's end."""
    start: float
    tick: float
    """The time at which the epoch starts, and that of a tick."""
    timetable: Timetable


@compiled
def draw_births(
    key: Key,
    epoch: int,
    cells: tuple[np.ndarray, np.ndarray, np.ndarray],
    rates: tuple[float, float],
    litter: int,
    ticks: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The potential births of an epoch: a Yule process in each cell.

    `cells` has their numbers, particles and sites. `rates` are those of a slot and of a site, for each tick.
    """
    (numbers, held, sites), (of_a_slot, of_a_site) = cells, rates
    births, first, count = np.empty((256, 4), np.int64), np.zeros(len(numbers) + 1, np.int64), 0
    for cell in range(len(numbers)):
        slots, time = held[cell], 0.0
        while slots * of_a_slot or of_a_site:
            rate = slots * of_a_slot + sites[cell] * of_a_site
            a, b, c, d = draw(key, BIRTH, count - first[cell], numbers[cell], epoch, 0)
            time += minus_log((float(i64(d << u64(12) | b & u64(4095))) + 0.5) * 2.0**-44) / rate
            if time >= ticks:
                break
            if count == len(births):
                births = np.concatenate((births, np.empty_like(births)))
            share = float(i64(a << u64(20) | b >> u64(12))) * 2.0**-52 * rate
            parent = min(i64(share / of_a_slot), slots - 1) if share < slots * of_a_slot else -1
            births[count] = i64(time * 2.0**STAMP_BITS), parent, i64(c), slots
            slots, count = slots + litter, count + 1
        first[cell + 1] = count
    return births[:count], first


@inline
def _count(cells: Cells, counts: np.ndarray, key: Key, epoch: int, tick: int) -> int:
    total = 0
    for cell in range(len(counts)):
        counts[cell] = 0
        if cells.means[cell]:
            u = uniform(key, TOTAL, 0, cells.numbers[cell], epoch, tick)
            counts[cell] = invert(poisson(cells.means[cell]), cells.weights[cell], u)
        total += counts[cell]
    return total


@inline
def _set_aside(room: Tick, aside: np.ndarray, at: int, number: int, stamp: int, row: tuple[int, ...]) -> None:
    if at + DRAWS > len(room.drawn) or number == len(aside):
        raise OverflowError("a tick drew more attempts than its mean allows")
    room.drawn[at], room.stamps[at], each = number, stamp, aside[number]
    each.layer, each.slot, each.action, each.child, each.cell = row


@compiled
def run(world: World, draws: Draws, room: Tick, aside: np.ndarray, epoch: int, span: tuple[int, int]) -> None:
    """Settle an epoch's attempts that are stamped in the half-open `span`, whose ends are ``tick | stamp``.

    Attempts with equal stamps stay in the order of their layers and cells, on which all tiles agree.
    """
    (since, until), (numbers, starts, _), book = span, world.cells, world.crowd.book[0]
    laws, counts = np.empty((len(draws.per_tick), 2, len(numbers))), np.empty(len(numbers), np.int64)
    for layer in range(len(laws)):
        weigh_cells(Cells(numbers, starts, laws[layer, 0], laws[layer, 1]), draws.per_tick[layer])
    births, cursors, key = draws.births, draws.first_births[:-1].copy(), (draws.keys[0, 0], draws.keys[0, 1])

    for tick in range(since >> STAMP_BITS, (until + (1 << STAMP_BITS) - 1) >> STAMP_BITS):
        cells, begins = Cells(numbers, starts, laws[0, 0], laws[0, 1]), tick << STAMP_BITS
        plain = count = _count(cells, counts, key, epoch, tick)
        if count + DRAWS > len(room.drawn):
            raise OverflowError("a tick drew more attempts than its mean allows")
        draw_attempts(room, cells, counts, key, epoch, tick)
        for cell in range(len(numbers) if len(births) else 0):
            first, next_cell = i64(starts[cell]), draws.first_births[cell + 1]
            while cursors[cell] < next_cell and births[cursors[cell], WHEN] >> STAMP_BITS <= tick:
                when, parent, action, child = births[cursors[cell]]
                cursors[cell] += 1
                if when >= begins:
                    row = 1, first + parent if parent >= 0 else 0, action, first + child, cell
                    _set_aside(room, aside, count, count - plain, when - begins, row)
                    count += 1
        for layer in range(2, len(laws)):
            own = draws.keys[layer, 0], draws.keys[layer, 1]
            _count(Cells(numbers, starts, laws[layer, 0], laws[layer, 1]), counts, own, epoch, tick)
            for cell in range(len(numbers)):
                for i in range(counts[cell]):
                    a, b, c, _ = draw(own, ATTEMPT, i, numbers[cell], epoch, tick)
                    drawn = pick_one(a, b, starts[cell + 1] - starts[cell])
                    row = layer, i64(starts[cell]) + i64(drawn >> WORD), i64(drawn & LOW), 0, cell
                    _set_aside(room, aside, count, count - plain, i64(c), row)
                    count += 1
        sort(room, u64(count))

        stamps, attempts, done, last = room.stamps, room.ordered, 0, count
        while since > begins and done < count and begins + i64(stamps[done]) < since:
            done += 1
        while last > done and begins + i64(stamps[last - 1]) >= until:
            last -= 1
        batch, table = -BATCH, world.menu.table
        show(draws.timetable, table, draws.start + draws.tick * tick, draws.start + draws.tick * (tick + 1))
        while True:
            done, batch = look_up(
                world, attempts, done, last, batch, Seams(world.crowd.digests, stamps, tick)
            )
            if done >= last:
                break
            layer, slot, action, child, cell = 0, i64(attempts[done] >> WORD), i64(attempts[done] & LOW), 0, 0
            if not slot:
                each = aside[action]
                layer, slot, action, child, cell = each.layer, each.slot, each.action, each.child, each.cell
            stamp = i64(stamps[done])
            time = draws.start + draws.tick * (tick + stamp * 2.0**-STAMP_BITS)
            settle(world, Attempt(layer, slot, action, child, cell, time, (key, epoch, tick, stamp, action)))
            if book.status:
                return
            done += 1


@compiled
def hash_tile(world: World, seams: np.ndarray, hashes: np.ndarray) -> None:
    ground = world.ground
    hash_seams(seams, world.crowd.digests[ground.origin :], (ground.stride_z, ground.stride_y), hashes)
