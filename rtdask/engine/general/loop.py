"""The general loop, as the rest of the engine sees it: its cells, its epochs, and what it costs."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, cast

import numpy as np

from rtdask.engine.boxes import Box, Shape
from rtdask.engine.epochs import Epochs
from rtdask.engine.general.pace import AT_FIRST, Pace
from rtdask.engine.general.streams import Streams, why_one_cell
from rtdask.engine.loop import Bench, Key, Loop, Pulse, Stage, Tile, Watch
from rtdask.engine.random.addresses import MOST_TICKS, fingerprint
from rtdask.model import limits
from rtdask.model.rules.process import RuleProcess
from rtdask.model.rules.reactions import BySite, Count, Offset, Reaction, Smooth, States, Time
from rtdask.parsing import trees
from rtdask.parsing.refusals import BadValue

if TYPE_CHECKING:
    from rtdask.model import Initial, RuleModel, RuleStart


class Cut(NamedTuple):
    """How a lattice is cut into cells. Each pair is a particle's attempts in an epoch, and their halo."""

    cell: int
    near: tuple[float, int]
    """For rules that reach only the next site."""
    far: tuple[int, int]
    halo_by_reach: int
    """With `far`, the halo is at least so many times the reach."""
    sparse: tuple[int, int]
    """For so few particles that visiting the sites costs more than a wider halo does."""


CUTS = {2: Cut(32, (12, 32), (8, 32), 6, (48, 96)), 3: Cut(8, (1.5, 8), (2, 16), 4, (8, 16))}
"""By dimension. A halo is a far larger part of a cube than of a square, so epochs in 3D are short."""
ATTEMPTS_PER_TICK = 96
"""In a cell of mean density. Enough to pay for a Poisson draw; few enough to sort in the cache."""
GROWTH = 0.7
"""In an epoch of many cells, potential births multiply the list of particles by at most e to this power."""
FAST_TURNOVER_SITES = 2048**2
"""Up to here a lattice is one cell, if births would cut its epochs to a third."""

SECONDS_PER_LOOK_UP = 9e-9
SECONDS_PER_COMMIT = 30e-9
SECONDS_PER_PART = 2e-9
SECONDS_TO_MERGE = 10e-9


def offsets_of(reaction: Reaction) -> Iterator[Offset]:
    """Each site that a reaction reads or changes, and the corners of its kernels."""
    yield reaction.other
    for leaf in reaction.reads:
        if isinstance(leaf, Count | Smooth):
            yield leaf.offset
        if isinstance(leaf, Smooth):
            for sign in (-1, 1):
                yield tuple(
                    at + sign * (side // 2) for at, side in zip(leaf.offset, leaf.kernel.shape, strict=True)
                )


class General(Loop):
    process: RuleProcess

    def __init__(self, model: "RuleModel", start: "RuleStart", cell: int | Literal["whole"] | None) -> None:
        self.model, self.start = model, start
        self.process = process = self._process()
        self.shape, self.periodic = process.sites.geometry.shape, process.sites.geometry.periodic
        self.particles = round(sum(start.typical))
        self.has_sources = any(each.actor is None for each in process.reactions)
        self.has_births = any(each.births for each in process.reactions)

        densities = [number / self.sites for number in start.typical]
        grows = [
            any(process.change(each)[i] > 0 for each in process.reactions) for i in range(len(densities))
        ]
        grown = max(sum(densities), min(process.capacity / 2 or 1, 4))
        self.pace = pace = Pace(
            process, [grown if up else own for own, up in zip(densities, grows, strict=True)]
        )
        self._density = grown if self.has_births else sum(densities)
        if math.inf in pace.usual:
            name = process.rules[process.reactions[pace.usual.index(math.inf)].rule]
            raise BadValue(
                f"its rate has no bound below {limits.RATE:g}, so it cannot be sampled exactly; limit "
                f"the part that can grow, as in min(1/rho, 100)",
                ("model", "rules", name),
            )
        self.frozen = not any(pace.ever)
        self._load, self._sources = pace.loads(pace.bounds(pace.typical, AT_FIRST))

        self.unbounded_births = why_one_cell(pace)
        """The rule that keeps the lattice in one cell, if any does."""
        self.cell = self._cell_side(cell)
        self._check_size()
        self.halo, self.duration = (0, self._long_epoch()) if self.cell is None else self._short_epoch()
        self.fingerprint = fingerprint(["rules", model.canonical(), start.canonical(), self.cell])

    def _process(self) -> RuleProcess:
        return dataclasses.replace(self.model.process, numbers=self.start.numbers)

    def _cell_side(self, cell: int | Literal["whole"] | None) -> int | None:
        if cell == "whole" or self.model.ndim == 1 or self.unbounded_births:
            return None
        if cell is None:
            if self.sites <= limits.ONE_CELL_SITES:
                return None
            if (
                self.sites <= FAST_TURNOVER_SITES
                and 3 * self._short_epoch()[1] * self._load < CUTS[self.model.ndim].near[0]
            ):
                return None
            cell = CUTS[self.model.ndim].cell
        return None if cell >= max(self.shape) else cell

    def _check_size(self) -> None:
        if self.cell is not None:
            return
        why = (
            f", since the births of `{self.unbounded_births}` have no bound" if self.unbounded_births else ""
        )
        if self.sites > limits.WHOLE_SITES and self.model.ndim > 1:
            raise BadValue(
                f"has {self.sites} sites, and runs as one cell{why}; that allows {limits.WHOLE_SITES}",
                ("model", "shape"),
            )
        if self.particles > limits.PARTICLES_PER_CELL:
            raise BadValue(
                f"{self.particles} particles are too many for a lattice that runs as one cell{why}; "
                f"the most is {limits.PARTICLES_PER_CELL}",
                ("model", "species"),
            )

    def _long_epoch(self) -> float:
        """Long enough to hide the listing of particles, and the calls from Python."""
        particles = max(self._density * self.sites, 1)
        attempts = max(64 * (particles + self.sites * self.states), 2**20)
        return attempts / (particles * self._load + self.sites * self._sources or particles)

    def _short_epoch(self) -> tuple[int, float]:
        """The halo and the duration. A wrong count at the halo's edge must seldom spread to the core."""
        births, cut = self.streams.births, CUTS[self.model.ndim]
        attempts, halo = cut.far if self.reach > 1 else cut.sparse if self._density * 8 < 1 else cut.near
        halo = max(halo, cut.halo_by_reach * self.reach)
        rates = (
            (self.streams.first.rate + births.rate) / attempts,
            births.rate * self.streams.litter / GROWTH,
            births.source_rate * self.streams.litter / max(self._density, 1),
        )
        return halo, 1 / (max(rates) or 1)

    @functools.cached_property
    def streams(self) -> Streams:
        return Streams(self.pace)

    @functools.cached_property
    def ticks(self) -> int:
        """In an epoch of many cells."""
        per_cell = (
            self.streams.first.rate * self.duration * self._density * (self.cell or 0) ** len(self.shape)
        )
        return min(max(round(per_cell / ATTEMPTS_PER_TICK), 1), MOST_TICKS)

    @property
    def states(self) -> int:
        return len(self.process.states)

    @functools.cached_property
    def steps(self) -> np.ndarray:
        """Each of the process's `hop_groups` has its own rows."""
        steps, groups = self.process.sites.geometry.steps, set(self.process.hop_groups)
        return np.array([steps[step] for _ in groups for step in self.process.steps])

    @property
    def attempt_rate(self) -> float:
        return self._load

    @functools.cached_property
    def reach(self) -> int:
        """From a site that an event changes, to any that it reads."""
        here = self.process.sites.geometry.here
        spans = (
            np.abs(np.array([here, *offsets_of(each)])[:, None] - [here, each.other]).max()
            for each in self.process.reactions
        )
        return int(max([1, *spans]))

    @property
    def density(self) -> float:
        return self._density

    @property
    def count_bytes(self) -> int:
        return 1 if self._density < 64 or 0 < self.process.capacity < 256 else 4

    @property
    def epochs(self) -> Epochs:
        return Epochs(math.inf if self.frozen else self.duration)

    @property
    def is_audited(self) -> bool:
        return True

    def is_at_rest(self, totals: np.ndarray) -> bool:
        reactions = zip(self.process.reactions, self.pace.ever, strict=True)
        return not any(
            bound and all(totals[list(each.states)].any() for each in reaction.reactants)
            for reaction, bound in reactions
        )

    def fewest(self, states: States) -> float:
        return sum(
            self.start.fewest[each] for each in {self.process.states[state].species for state in states}
        )

    @functools.cached_property
    def _starter(self) -> Any:
        from rtdask.engine.general.initial import Starter

        return Starter(self)

    def first_counts(self, initial: "Initial", key: Key, box: Box) -> np.ndarray:
        return self._starter.counts(cast("RuleStart", initial), key, box)

    @functools.cached_property
    def workshop(self) -> Any:
        """The arrays that all its stages share. It loads Numba, which a plan does not need."""
        from rtdask.engine.general.region import Workshop

        return Workshop(self)

    def open(self, key: Key, epoch: int, counts: np.ndarray, pulse: Pulse, notes: dict[Any, Any]) -> Stage:
        from rtdask.engine.general.stages import OneCell

        return OneCell(self, key, epoch, counts, pulse, notes)

    def open_tile(self, key: Key, epoch: int, tile: Tile, bench: Bench) -> Stage:
        from rtdask.engine.general.stages import ManyCells

        return ManyCells(self, key, epoch, tile, bench)

    def attempts(self, epochs: float) -> float:
        return (
            epochs * self.duration * self.sites * (self._density * self._load + self._sources)
            if epochs
            else 0
        )

    def seconds_per_attempt(self) -> float:
        return self.attempt_seconds

    @functools.cached_property
    def attempt_seconds(self) -> float:
        costs = []
        for reaction in self.process.reactions:
            places = {leaf.offset for leaf in reaction.reads if isinstance(leaf, Count)} | {reaction.other}
            if all(isinstance(leaf, Count | Time) for leaf in reaction.reads) and sum(map(any, places)) < 2:
                costs.append(SECONDS_PER_COMMIT / 2 if reaction.finds_partners else 0.0)
            else:
                weights = sum(len(leaf.kernel.whole) for leaf in reaction.reads if isinstance(leaf, Smooth))
                costs.append(
                    SECONDS_PER_COMMIT + SECONDS_PER_PART * (trees.size(reaction.rate) + weights / 2)
                )
        each = SECONDS_PER_LOOK_UP + float(np.dot(costs, self.pace.usual)) / (sum(self.pace.usual) or 1)
        return each if self.cell is None else 1.3 * (each + SECONDS_TO_MERGE)

    def stage_bytes(self, shape: Shape, watch: Watch) -> float:
        lists = any(each.finds_partners for each in self.process.reactions)
        per_particle = 4 * (1.25 + lists + bool(watch.tracers))
        per_site = 16 + 4 * lists + 2 * self.states + 8 * len(self.process.leaves(BySite))
        per_site += 2 * watch.bytes_per_site(len(self.steps))
        return math.prod(shape) * (per_site + per_particle * self._density)
