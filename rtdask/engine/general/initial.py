"""Draw any box of a rule model's initial state, without drawing the rest.

The lattice is cut into *parcels*. A species whose density varies in space is drawn site by site. One with an
exact number comes after those: its particles are shared among the parcels, and then among a parcel's sites,
by halving the list of them again and again.
"""

import functools
import threading
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rtdask.engine.boxes import Box, compact, grid
from rtdask.engine.general.extras import extra
from rtdask.engine.random.addresses import START, Key
from rtdask.engine.random.philox import WORD, draw, uniform
from rtdask.engine.random.sampling import binomial, hypergeometric, poisson, sample
from rtdask.errors import RunError
from rtdask.jit import compiled, u64

if TYPE_CHECKING:
    from rtdask.engine.general.loop import General
    from rtdask.model import RuleStart

PARCEL_SIDES = {1: 4096, 2: 64, 3: 16}
BY_SITE, AMONG_PARCELS, AMONG_SITES, HEADINGS = range(4)
"""The tick in the address of a draw."""

Address = tuple[int, int, int]
"""A parcel, whose draw it is, and the tick."""


class _Load(NamedTuple):
    """An exact number of particles of a species."""

    species: int
    number: int
    dense: int
    """1 for the dense part of a slab or a droplet, and 0 for the rest of the lattice."""
    is_limited: bool
    """By the capacity of the sites."""

    @property
    def whose(self) -> int:
        return 2 * self.species + self.dense


class Starter:
    def __init__(self, loop: "General") -> None:
        self.loop, self.process, start, side = loop, loop.process, loop.start, PARCEL_SIDES[loop.model.ndim]
        self.edges = [[*range(0, length, side), length] for length in loop.shape]
        self.states = [
            [state for state, each in enumerate(self.process.states) if each.species == species]
            for species in range(len(self.process.species))
        ]
        self.limited = [bool(self.process.capacity and self.process.volumes[own[0]]) for own in self.states]
        self.loads = [
            _Load(species, number, dense, self.limited[species])
            for species, total in enumerate(() if start.layers else start.numbers)
            for dense, number in enumerate([(total or 0) - start.dense_particles, start.dense_particles])
            if total and number
        ]
        self._side, self._lock = side, threading.Lock()
        self._shares = functools.lru_cache(maxsize=2)(self._share_among_parcels)

    def counts(self, start: "RuleStart", key: Key, box: Box) -> np.ndarray:
        """``counts[*sites, state]``"""
        counts = np.zeros((*box.shape, self.loop.states), np.uint32)
        drawn = np.zeros((len(self.states), *box.shape), np.int64)
        for layer in start.layers:
            if layer.species in self.process.species:
                species, values = (
                    self.process.species.index(layer.species),
                    start.counts_of(layer, box.coordinates(self.loop.shape)),
                )
                if layer.heading is None:
                    drawn[species] += values
                for state in self.states[species]:
                    if layer.heading and self.process.labels[state].heading == layer.heading:
                        counts[..., state] += values.astype(np.uint32)
        if not start.layers:
            with self._lock:
                shares = self._shares(key)
            near = (
                edges[first // self._side : -(-stop // self._side) + 1]
                for edges, (first, stop) in zip(self.edges, box.spans, strict=True)
            )
            for parcel in grid(*near):
                part = parcel.overlap(box)
                assert part is not None
                drawn[:, *part.within(box)] = self._parcel(key, parcel, shares)[:, *part.within(parcel)]
        rows, xs = box.rows(self.loop.shape)
        for species, own in enumerate(self.states):
            held, into = drawn[species].reshape(len(rows), -1), counts.reshape(len(rows), len(xs), -1)
            _draw_headings(key, species, rows, xs[0], held, own[0], len(own), into)
        return compact(counts)

    def _number(self, parcel: Box) -> int:
        places = tuple(corner // self._side for corner in parcel.corner)
        return int(np.ravel_multi_index(places, [len(edges) - 1 for edges in self.edges]))

    def _by_position(self, key: Key, parcel: Box) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """``[species, site]`` of those that vary in space; the room left on each site; the open sites."""
        sites, capacity, indices = (
            self.process.sites,
            self.process.capacity,
            parcel.coordinates(self.loop.shape),
        )
        is_open = ~sites.obstacles.at(*indices).ravel() if sites.obstacles else np.ones(parcel.sites, bool)
        held, places = (
            np.zeros((len(self.states), parcel.sites), np.int64),
            capacity * is_open.astype(np.int64),
        )
        left = np.full(parcel.sites, float(capacity))
        for species, name in enumerate(self.process.species):
            if name in self.loop.model.densities:
                means = np.broadcast_to(
                    sites.values(self.loop.model.densities[name], indices), parcel.shape
                ).ravel()
                means, address = np.where(is_open, means, 0), (self._number(parcel), 2 * species, BY_SITE)
                _draw_by_site(key, address, means, self.limited[species], left, places, held[species])
        return held, places, is_open

    def _room(self, load: _Load, parcel: Box, places: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        room = places if load.is_limited else is_open.astype(np.int64)
        if self.loop.start.kind == "random":
            return room
        (rows, xs), (low, high) = parcel.rows(self.loop.shape), self._dense_spans
        return room * (((low[rows, None] <= xs) & (xs < high[rows, None])).ravel() == bool(load.dense))

    @functools.cached_property
    def _dense_spans(self) -> tuple[np.ndarray, np.ndarray]:
        return self.loop.start.dense_spans()

    def _share_among_parcels(self, key: Key) -> np.ndarray:
        """``[load, parcel]``"""
        loop, capacity = self.loop, self.process.capacity
        crowded = any(self.limited[self.process.species.index(name)] for name in loop.model.densities)
        if self.loads and (crowded or loop.model.obstacles or loop.start.kind != "random"):
            found = ((parcel, *self._by_position(key, parcel)[1:]) for parcel in grid(*self.edges))
            rooms = np.array(
                [[self._room(load, *each).sum() for load in self.loads] for each in found]
            ).T.copy()
        else:
            sites = functools.reduce(np.multiply.outer, map(np.diff, self.edges)).ravel()
            rooms = np.array([sites * (capacity if load.is_limited else 1) for load in self.loads], np.int64)
        shares = np.zeros_like(rooms)
        for i, load in enumerate(self.loads):
            earlier = (
                j for j, other in enumerate(self.loads[:i]) if other.is_limited and other.dense == load.dense
            )
            room = rooms[i] - sum(shares[j] for j in earlier) * load.is_limited
            if load.is_limited and load.number > room.sum():
                raise RunError(
                    f"the species whose densities vary in space happened to leave {room.sum()} places for "
                    f"{load.number} particles of {self.process.species[load.species]}; lower a "
                    f"density, or give this one by position too"
                )
            _share(key, (0, load.whose, AMONG_PARCELS), load.number, room, load.is_limited, shares[i])
        return shares

    def _parcel(self, key: Key, parcel: Box, shares: np.ndarray) -> np.ndarray:
        """``[species, *sites]``"""
        (held, places, is_open), number = self._by_position(key, parcel), self._number(parcel)
        for load, own in zip(self.loads, shares, strict=True):
            room, taken = self._room(load, parcel, places, is_open), np.zeros(parcel.sites, np.int64)
            _share(key, (number, load.whose, AMONG_SITES), int(own[number]), room, load.is_limited, taken)
            held[load.species] += taken
            places -= taken * load.is_limited
        return held.reshape(-1, *parcel.shape)


@compiled
def _draw_by_site(
    key: Key,
    address: Address,
    means: np.ndarray,
    is_limited: bool,
    left: np.ndarray,
    places: np.ndarray,
    held: np.ndarray,
) -> None:
    """Each free place is taken with the chance ``mean / left``. `left` is the capacity less earlier means."""
    parcel, whose, tick = address
    for site, mean in enumerate(means):
        if mean > 0:
            u = uniform(key, START, site, parcel, whose, tick)
            if not is_limited:
                held[site] = sample(poisson(mean), u)
                continue
            left[site] -= mean
            held[site] = (
                sample(binomial(float(places[site]), mean, left[site]), u) if left[site] > 0 else places[site]
            )
            places[site] -= held[site]


@compiled
def _share(
    key: Key, address: Address, particles: int, room: np.ndarray, is_limited: bool, taken: np.ndarray
) -> None:
    """Spread particles evenly over the `room`, which they use up if it `is_limited`."""
    (parcel, whose, tick), before = address, np.zeros(len(room) + 1, np.int64)
    for i in range(len(room)):
        before[i + 1] = before[i] + room[i]
    stack = [(0, len(room), particles, 1)]
    while stack:
        first, stop, count, node = stack.pop()
        if stop - first == 1:
            taken[first] = count
        elif count:
            middle = (first + stop) // 2
            n, good, bad = (
                float(count),
                float(before[middle] - before[first]),
                float(before[stop] - before[middle]),
            )
            early = 0 if bad else count
            if good and bad:
                law = hypergeometric(n, good, bad) if is_limited else binomial(n, good, bad)
                early = sample(law, uniform(key, START, node, parcel, whose, tick))
            stack.append((middle, stop, count - early, 2 * node + 1))
            stack.append((first, middle, early, 2 * node))


@compiled
def _draw_headings(
    key: Key,
    species: int,
    rows: np.ndarray,
    left: int,
    held: np.ndarray,
    first: int,
    options: int,
    counts: np.ndarray,
) -> None:
    for row in range(held.shape[0]):
        for x in range(held.shape[1]):
            if options == 1:
                counts[row, x, first] += held[row, x]
            elif held[row, x]:
                a, b, _, _ = draw(key, START, left + x, rows[row], 2 * species, HEADINGS)
                for i in range(held[row, x]):
                    counts[row, x, first + np.int64(extra(a << WORD | b, i) % u64(options))] += 1
