"""One replica in one process, an epoch or a frame at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rtdask.engine import events
from rtdask.engine.attempts import run_one_cell
from rtdask.engine.certify import Advanced, Certifier, Hashes, Step
from rtdask.engine.geometry import Pieces, Rect, Tiling, assemble, whole
from rtdask.engine.initial import initial_counts
from rtdask.engine.passes import Passes
from rtdask.engine.philox import Key
from rtdask.engine.region import Region, coordinates
from rtdask.engine.rules import Rules
from rtdask.engine.sampling import attempts_before, count_attempts, new_path
from rtdask.engine.tiles import advance_tiles
from rtdask.engine.waits import new_draws

if TYPE_CHECKING:
    from rtdask.model import Initial

Pulse = Callable[[], None]
"""Called every fraction of a second of work. It may raise, to stop the work."""

ATTEMPTS_PER_PULSE = 2**24
EVENTS_PER_PULSE = 2**22


def carry_on() -> None:
    """The `Pulse` that never stops anything."""


class Trajectory(ABC):
    """`state` is the counts at the start of `epoch`. Those two are a whole checkpoint."""

    certifier: Certifier | None = None
    fraction = 0.0
    """How far it is known to have come through an epoch that may take minutes."""

    def __init__(self, rules: Rules, key: Key, state: Pieces, epoch: int, pulse: Pulse) -> None:
        self.rules, self.key, self.state, self.epoch, self.pulse = rules, key, state, epoch, pulse

    def expect(self, stops: Sequence[float]) -> None:  # noqa: B027
        """Frames will be asked for at these fractions of this epoch; and at 1, the next epoch."""

    def next_epoch(self) -> None:
        self.state = self._advance(1.0, True)
        self.epoch, self.fraction = self.epoch + 1, 0.0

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
        self._chances = rules.chances(*coordinates(rules, self._rect), by_kind=True)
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


class Events(Trajectory):
    """A lattice of one cell, under `method: events`."""

    def __init__(self, rules: Rules, key: Key, state: Pieces, epoch: int, pulse: Pulse) -> None:
        super().__init__(rules, key, state, epoch, pulse)
        self._rect, self._terms, self._draws = whole(rules.plane), events.make_terms(rules), new_draws()
        self._crowd: events.Crowd | None = None

    def _advance(self, until: float, by_heading: bool) -> Pieces:
        rules, terms, crowd = self.rules, self._terms, self._crowd
        if crowd is None:
            crowd, self._clock = events.gather(rules, terms, assemble(self.state, self._rect, rules.plane))
        most = 0
        while self._clock.events >= most:
            self.pulse()
            most = self._clock.events + EVENTS_PER_PULSE
            self._clock = events.run_events(
                crowd, terms, self._draws, self.key, self.epoch, self._clock, until, most
            )
            self.fraction = self._clock.now
        self._crowd = crowd if until < 1 else None
        return {self._rect: events.count(rules, terms, crowd, by_heading)}


class Tiled(Trajectory):
    """A lattice of many cells, tile by tile."""

    def __init__(
        self, rules: Rules, key: Key, state: Pieces, epoch: int, pulse: Pulse, tiling: Tiling, memory: float
    ) -> None:
        super().__init__(rules, key, state, epoch, pulse)
        self.certifier: Certifier = Certifier(tiling, rules.halo, rules.density, memory)
        self._passes = Passes[Pieces](rules, memory)

    def expect(self, stops: Sequence[float]) -> None:
        self._passes.expect(stops)

    def _advance(self, until: float, by_heading: bool) -> Pieces:
        return self._passes.take(until, by_heading, partial(self._pass, by_heading))

    def _pass(self, by_heading: bool, stops: tuple[float, ...]) -> list[Pieces]:
        step, tiling = Step(self.key, self.epoch, stops, by_heading), self.certifier.tiling
        result: Advanced | None = None

        def advance(halos: dict[Rect, int]) -> Iterable[Hashes]:
            nonlocal result
            result = advance_tiles(self.rules, tiling, step, self.state, halos, result, self.pulse)
            return result.hashes.values()

        self.certifier.certify(advance)
        assert result is not None
        return result.stops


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
        return (Events if rules.move_bounds else OneCell)(rules, key, state, epoch, pulse)
    return Tiled(rules, key, state, epoch, pulse, tiling, memory)
