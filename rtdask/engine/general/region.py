"""A box of the lattice in the form that the general loop works on, for one epoch."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rtdask.engine.boxes import Box, compact, in_three
from rtdask.engine.buffers import huge_zeros
from rtdask.engine.general import listing, timetable
from rtdask.engine.general.counters import Counters, counters
from rtdask.engine.general.ground import ELSEWHERE, Ground, Site, inside, lay
from rtdask.engine.general.menus import Layer
from rtdask.engine.general.pace import Bounds, Counts
from rtdask.engine.general.program import Program
from rtdask.engine.general.quick import BATCH, PLAN_SIZE
from rtdask.engine.general.rates import EVIDENCE
from rtdask.engine.general.rows import Rows
from rtdask.engine.general.timetable import TimedRow, Timetable
from rtdask.engine.general.world import BOOK, BROKEN, Cells, Crowd, Form, Menu, World
from rtdask.engine.loop import DEAD, Fault, Stage
from rtdask.engine.recording.recorder import first_alike, first_of
from rtdask.errors import ModelError, RunError
from rtdask.model import limits
from rtdask.model.rules.bounds import Span
from rtdask.model.rules.faults import describe, remedy
from rtdask.parsing import trees

if TYPE_CHECKING:
    from rtdask.engine.general.loop import General

MENUS_KEPT = 32
TURNOVER = 0.1
"""If births and deaths are this share of the attempts, `quick` makes them, though that slows it."""
NO_SEAMS = np.zeros((0, 8), np.int64)
_NONE = np.zeros(0, np.uint32)


class Workshop:
    """What all the stages of a loop share. Two threads may write one entry of a table, with one value."""

    def __init__(self, loop: "General") -> None:
        self.program = Program(loop.process)
        reactions = zip(loop.process.reactions, loop.pace.usual, strict=True)
        changing = sum(bound for each, bound in reactions if sum(loop.process.change(each)))
        self.turns_over = changing > TURNOVER * sum(loop.pace.usual)
        self.whole: tuple[Ground, Site] | None = None
        """The lattice, if it is one cell."""
        self.menus: dict[Any, tuple[Counters, Menu, Form, list[TimedRow], dict[Any, Timetable]]] = {}


class Region(Stage):
    """Particles, and the counts that their rules read."""

    def __init__(
        self,
        loop: "General",
        box: Box,
        core: Box,
        place: tuple[Ground, Site],
        edges: np.ndarray,
        memory: float,
    ) -> None:
        self.loop, self.box, self.core, self.memory, self.edges = loop, box, core, memory, edges
        self.program: Program = loop.workshop.program
        (self.ground, self._site), self.seams = place, NO_SEAMS
        self.world: World | None = None
        self.form = Form(
            (loop.states + 1).bit_length() + 1, loop.states, 0, loop.cell is None, False, False, 0
        )
        self._dtype = np.uint32 if self.ground.size << self.form.bits <= 2**32 else np.uint64
        self._has_lists = bool(self.program.code.listed.any())
        self._living, self.timetable = np.zeros(0, bool), timetable.empty()

    def list_particles(
        self, counts: np.ndarray, numbers: np.ndarray, held: np.ndarray, slots: np.ndarray
    ) -> None:
        """Each cell has `held` particles, in so many slots."""
        size, leaves = self.ground.size, len(self.program.leaves)
        self.check_room(int(slots.sum()), int(held.sum()))
        self.cells, self._held = (
            Cells(numbers, np.cumsum([1, *slots.tolist()]).astype(np.uint32), self.edges),
            held,
        )
        room, book = int(self.cells.starts[-1]) + 512, np.zeros(1, BOOK)
        book["count"], book["reaction"] = held.sum(), -1
        self.crowd = Crowd(
            particles=self._zeros("particles", room, self._dtype),
            words=_NONE,
            heads=self._zeros("heads", size, np.uint32) if self._has_lists else _NONE,
            links=self._zeros("links", room, np.uint32) if self._has_lists else _NONE,
            tracer_of=_NONE,
            trails=np.zeros((0, 4), np.int64),
            hops=np.zeros(1, np.int64),
            events=np.zeros(len(self.loop.process.rules), np.int64),
            digests=huge_zeros(0 if self.form.dense else size, np.uint64),
            book=book,
            scratch=np.zeros((3, max(self.program.depth + 2, leaves))),
            chosen=np.zeros(limits.REACTANTS, np.int64),
            plans=np.zeros(PLAN_SIZE * BATCH, self._dtype),
        )
        listing.list_particles(counts, self.ground, self.form, self.cells, self.crowd.particles)

    def _zeros(self, name: str, length: int, dtype: type) -> np.ndarray:
        """An array that is filled before it is read."""
        return huge_zeros(length, dtype)

    def check_room(self, slots: int, particles: int) -> None:
        each = np.dtype(self._dtype).itemsize + 4 * self._has_lists + 4 * bool(len(self._living))
        if slots > limits.PARTICLES_PER_CELL or slots * each > self.memory / 2:
            most = (
                "no more fit in one piece"
                if slots * each <= self.memory / 2
                else "the worker's memory holds no more"
            )
            raise ModelError(
                f"at t = {self.time:.6g} the population has grown to {particles:,} particles"
                f"{'' if self.form.dense else ' in one tile'}, and {most}. Earlier frames are kept. "
                f"If it should not grow so, limit it with an `n_max` or a rule such as `2 A -> A @ k`"
            )

    @property
    @abstractmethod
    def time(self) -> float:
        """The latest that it is known to have reached, for messages."""

    @property
    def book(self) -> Any:
        return self.crowd.book[0]

    @property
    def particles(self) -> np.ndarray:
        return self.crowd.particles[1 : 1 + self.book["count"] if self.form.dense else self.cells.starts[-1]]

    def _columns(self, by_state: Sequence[int]) -> np.ndarray:
        return np.array([*by_state, -1], np.int64)

    def fullest(self) -> Counts:
        """The greatest of each count that the rules read, on any site."""
        found = []
        for states, cap in zip(self.loop.process.counted, self.loop.pace.caps, strict=True):
            columns = self._columns([0 if state in states else -1 for state in range(self.loop.states)])
            found.append(cap if cap <= 7 and all(self.loop.pace.steady) else self._count(columns, 1)[1])
        return tuple(found)

    def _count(self, columns: np.ndarray, width: int) -> tuple[np.ndarray, int]:
        counts = np.zeros((self.ground.size, width), np.uint8)
        if (greatest := listing.count_sites(self.particles, self.form.bits, columns, counts)) > 255:
            counts = np.zeros((self.ground.size, width), np.uint32)
            greatest = listing.count_sites(self.particles, self.form.bits, columns, counts)
        return counts, greatest

    def bounds(self, ceilings: Counts, span: Span) -> Bounds:
        bounds, process = self.loop.pace.bounds(ceilings, span), self.loop.process
        if math.inf in bounds:
            name = process.rules[process.reactions[bounds.index(math.inf)].rule]
            raise ModelError(
                f"at t = {self.time:.6g} the rate of the rule `{name}` "
                f"has no bound below {limits.RATE:g}. Earlier frames are kept. Limit it, as in min(..., 100)"
            )
        return bounds

    def use(self, ceilings: Counts, bounds: Bounds, layers: Sequence[Layer], fresh: bool) -> World:
        """Join all the arrays. Unless `fresh`, the sites' words stay as they are."""
        ground, menus = self.ground, self.loop.workshop.menus
        turnover = (
            self.form.dense and self.loop.workshop.turns_over and not (self._has_lists or self.form.tallied)
        )
        key = ceilings, bounds, ground.stride_z, ground.stride_y, turnover, self.form.kinds
        if not (known := menus.get(key)):
            own, form = counters(self.loop.pace, ceilings), self.form._replace(turnover=turnover)
            menu = (rows := Rows(self.program, own, ground, form)).menu(layers, bounds)
            form = form._replace(asking=ELSEWHERE | int(own.guards[0]))
            if len(menus) >= MENUS_KEPT:
                menus.clear()
            known = menus[key] = own, menu, form, rows.timed, {}
        own, menu, form, self._timed, self._timetables = known
        self.timetable = timetable.empty()
        if self._timed:  # Each stage is at a time of its own, so they cannot share one table.
            menu = menu._replace(table=menu.table.copy())
        if fresh and len(self.crowd.words) != (length := len(own.empty) * ground.size):
            self.crowd = self.crowd._replace(words=self._zeros("words", length, np.uint32))
        form = form._replace(tallied=self.form.tallied)
        self.world = world = World(self.program.code, ground, own, menu, form, self.crowd, self.cells)
        if fresh:
            spans = [(0, 1)] * (3 - len(self.box.shape)) + [
                (cut.start, cut.stop) for cut in self.core.within(self.box)
            ]
            lay(ground, self._site, np.ravel(spans), self.seams, int(own.empty[0]), self.crowd.words)
            listing.occupy(world, 1 + len(self.particles))
        return world

    def look_ahead(self, since: float, until: float, windows: float) -> None:
        """Make the `timetable` for these times. Other tiles and replicas may want the same one."""
        if self._timed:
            if (found := self._timetables.get((since, until))) is None:
                self._timetables.clear()
                found = self._timetables[since, until] = timetable.timetable(
                    self._timed, since, until, windows
                )
            self.timetable = found._replace(shown=np.full(1, -1))

    def _on_core(self, array: np.ndarray) -> np.ndarray:
        return inside(array, self.ground, self.program.margins, self.box.shape)[self.core.within(self.box)]

    def count(self, by_state: bool) -> np.ndarray:
        if self.book["status"] == BROKEN:
            raise RunError(
                "a rate passed the bound that was proved for it, which is a fault of rtdask's; report it"
            )
        states = self.loop.states
        columns = self._columns(range(states) if by_state else (self.loop.process.in_density - 1).tolist())
        return compact(self._on_core(self._count(columns, states if by_state else 1)[0]))

    def _sites(self, sites: np.ndarray) -> np.ndarray:
        """``[i, axis]`` in the box, from their places in the array."""
        z, rest = np.divmod(sites - self.ground.origin, self.ground.stride_z)
        return np.stack([z, *np.divmod(rest, self.ground.stride_y)], axis=-1)[..., -len(self.box.shape) :]

    def watch(self, hops: bool, sites: np.ndarray, states: np.ndarray) -> None:
        ground, bits, kinds = self.ground, self.form.bits, len(self.loop.steps) * hops
        self.form, self._living = self.form._replace(tallied=True, kinds=kinds), states != DEAD
        strides = (ground.stride_z, ground.stride_y, 1)[-sites.shape[1] :]
        trails = np.zeros((len(sites), 4), np.int64)
        trails[:, 0] = (ground.origin + sites @ strides) << bits | np.where(
            self._living, states, self.form.empty
        )
        self.crowd = self.crowd._replace(trails=trails, hops=np.zeros(max(ground.size * kinds, 1), np.int64))
        if not len(sites):
            return
        corners = self.edges[:, -2 * sites.shape[1] :: 2].T
        firsts, ranks = zip(*(np.unique(each, return_inverse=True) for each in corners), strict=True)
        cell_at = np.empty(tuple(map(len, firsts)), np.int64)
        cell_at[ranks] = np.arange(len(self.edges))
        along = zip(firsts, sites[self._living].T, strict=True)
        cell = cell_at[tuple(np.searchsorted(first, own, "right") - 1 for first, own in along)]
        starts, wanted = self.cells.starts[cell].astype(np.int64), trails[self._living, 0].astype(self._dtype)
        slots = first_alike(first_of(self.crowd.particles, wanted, starts, starts + self._held[cell]))
        self.crowd = self.crowd._replace(tracer_of=np.zeros(len(self.crowd.particles), np.uint32))
        self.crowd.particles[slots] |= 1 << bits - 1
        self.crowd.tracer_of[slots] = np.flatnonzero(self._living)

    def hops(self) -> np.ndarray:
        return self._on_core(self.crowd.hops.reshape(self.ground.size, -1)).copy()

    def events(self) -> np.ndarray:
        return self.crowd.events.copy()

    def followed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        trails, bits = self.crowd.trails, self.form.bits
        states = trails[:, 0] & (1 << bits - 1) - 1
        states = np.where(states == self.form.empty, DEAD, states)
        return self._sites(trails[:, 0] >> bits), states, trails[:, -len(self.box.shape) :]

    def describe_fault(self, time: float) -> Fault:
        book, process = self.book, self.loop.process
        reaction, rate = process.reactions[book["reaction"]], float(book["rate"])
        read = set(trees.leaves(reaction.rate))
        evidence = zip(self.program.leaves, self.crowd.scratch[EVIDENCE].tolist(), strict=False)
        site = (self._sites(np.array(book["site"])) + self.box.corner) % self.loop.shape
        what = describe(
            reaction,
            process,
            rate,
            {leaf: value for leaf, value in evidence if leaf in read},
            tuple(site.tolist()),
        )
        name = process.rules[reaction.rule]
        return Fault(
            time,
            f"at t = {time:.6g} the rate of the rule `{name}` {what}; {remedy(rate)}. Earlier frames "
            "are kept",
        )


def as_three(counts: np.ndarray) -> np.ndarray:
    """``[z, y, x, state]``, in a byte each or in four."""
    counts = np.ascontiguousarray(counts, np.uint8 if counts.dtype == np.uint8 else np.uint32)
    return counts.reshape(*in_three(counts.shape[:-1], 1), -1)


def edges_in_three(edges: np.ndarray) -> np.ndarray:
    """Of cells."""
    missing = np.tile([0, 1], (len(edges), 3 - edges.shape[1] // 2))
    return np.concatenate([missing, edges], axis=1, dtype=np.int64)
