"""One replica in one process, an epoch or a frame at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from rtdask.engine.attempts import run_one_cell
from rtdask.engine.certify import Advanced, Certifier, Hashes, Step
from rtdask.engine.geometry import Pieces, Rect, Tiling, assemble, whole
from rtdask.engine.initial import initial_counts
from rtdask.engine.philox import Key
from rtdask.engine.region import Region, coordinates
from rtdask.engine.rules import Rules
from rtdask.engine.sampling import attempts_before, count_attempts, new_path
from rtdask.engine.tiles import advance_tiles

if TYPE_CHECKING:
    from rtdask.model import Initial

Pulse = Callable[[], None]
"""Called every fraction of a second of work. It may raise, to stop the work."""

ATTEMPTS_PER_PULSE = 2**24


def carry_on() -> None:
    """The `Pulse` that never stops anything."""


class Trajectory(ABC):
    """`state` is the counts at the start of `epoch`. Those two are a whole checkpoint."""

    certifier: Certifier | None = None

    def __init__(self, rules: Rules, key: Key, state: Pieces, epoch: int, pulse: Pulse) -> None:
        self.rules, self.key, self.state, self.epoch, self.pulse = rules, key, state, epoch, pulse

    def next_epoch(self) -> None:
        self.state = self._advance(1.0, True)
        self.epoch += 1

    def frame(self, fraction: float, by_heading: bool) -> Pieces:
        """The counts part of the way through this epoch. Fractions must not decrease."""
        return self._advance(fraction, by_heading) if fraction else self.state

    @abstractmethod
    def _advance(self, until: float, by_heading: bool) -> Pieces: ...


class OneCell(Trajectory):
    """A lattice of one cell. Frames are stops on the way through an epoch."""

    def __init__(self, rules: Rules, key: Key, state: Pieces, epoch: int, pulse: Pulse) -> None:
        super().__init__(rules, key, state, epoch, pulse)
        self._rect = whole(rules.plane)
        self._chances = rules.chances(*coordinates(rules, self._rect))
        self._region: Region | None = None

    def _open(self, wide: bool = False) -> Region:
        counts = assemble(self.state, self._rect, self.rules.plane)
        mean = self.rules.particles * self.rules.attempts_per_tick
        self._done, self._total, self._path = 0, count_attempts(self.key, mean, 0, self.epoch, 0), new_path()
        return Region(self.rules, self._rect, counts, self._chances, np.array([self._rect]), wide)

    def _advance(self, until: float, by_heading: bool) -> Pieces:
        region = self._region or self._open()
        goal = (
            attempts_before(self.key, self.epoch, self._total, until, self._path)
            if until < 1
            else self._total
        )
        while self._done < goal:
            self.pulse()
            stop = min(goal, self._done + ATTEMPTS_PER_PULSE // self.rules.reach)
            run_one_cell(*region.arguments, self.key, self.epoch, self._done, stop)
            self._done = stop
            if region.overflowed:
                region = self._open(wide=True)
        self._region = region if until < 1 else None
        return {self._rect: region.count(self._rect, by_heading)}


class Tiled(Trajectory):
    """A lattice of many cells, tile by tile. A frame is a partial epoch that is then thrown away."""

    def __init__(
        self, rules: Rules, key: Key, state: Pieces, epoch: int, pulse: Pulse, tiling: Tiling, memory: float
    ) -> None:
        super().__init__(rules, key, state, epoch, pulse)
        self.certifier: Certifier = Certifier(tiling, rules.halo, rules.density, memory)

    def _advance(self, until: float, by_heading: bool) -> Pieces:
        step, tiling = Step(self.key, self.epoch, until, by_heading), self.certifier.tiling
        result = Advanced()

        def advance(halos: dict[Rect, int]) -> Iterable[Hashes]:
            nonlocal result
            result = advance_tiles(self.rules, tiling, step, self.state, halos, result, self.pulse)
            return result.hashes.values()

        self.certifier.certify(advance)
        return result.pieces


def start(
    rules: Rules,
    initial: "Initial",
    key: Key,
    checkpoint: tuple[int, Pieces] | None = None,
    pulse: Pulse = carry_on,
    memory: float = math.inf,
    tiling: Tiling | None = None,
) -> Trajectory:
    """A replica at time 0, or at a checkpoint. A region wider than `memory` bytes is an error."""
    if rules.cell is not None:
        tiling = tiling or Tiling.of(rules)
    epoch, state = checkpoint or (0, {})
    if checkpoint is None:
        for rect in tiling.tiles() if tiling else [whole(rules.plane)]:
            pulse()
            state[rect] = initial_counts(rules, initial, key, rect)
    if tiling is None:
        return OneCell(rules, key, state, epoch, pulse)
    return Tiled(rules, key, state, epoch, pulse, tiling, memory)
