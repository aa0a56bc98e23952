"""One replica in one process, an epoch or a frame at a time."""

import math
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rtdask.engine import tracers
from rtdask.engine.attempts import run_one_cell
from rtdask.engine.certify import Advanced, Certifier, Hashes, Step
from rtdask.engine.events import run_events
from rtdask.engine.geometry import Rect, Tiling, assemble, whole
from rtdask.engine.initial import initial_counts
from rtdask.engine.jam import Jam, make_terms
from rtdask.engine.passes import Passes
from rtdask.engine.philox import Key
from rtdask.engine.recorder import Recorder
from rtdask.engine.region import Ground, Region
from rtdask.engine.rules import Rules
from rtdask.engine.sampling import attempts_before, count_attempts, new_path
from rtdask.engine.state import END, UNWATCHED, State, Stop, Watch
from rtdask.engine.threads import share
from rtdask.engine.tiles import advance_tiles
from rtdask.engine.waits import new_draws

if TYPE_CHECKING:
    from rtdask.model import Initial

Pulse = Callable[[], None]
"""Called every fraction of a second of work. It may raise, to stop the work."""

ATTEMPTS_PER_PULSE = 2**24
EVENTS_PER_PULSE = 2**22

_grounds = weakref.WeakKeyDictionary[Rules, Ground]()
"""Replicas share theirs, which for a tiny one takes a quarter of the time to work out."""


def carry_on() -> None:
    """The `Pulse` that never stops anything."""


class Trajectory(ABC):
    """`state` is that at the start of `epoch`. Those two are a whole checkpoint."""

    certifier: Certifier | None = None
    fraction = 0.0
    """How far it is known to have come through an epoch that may take minutes."""

    def __init__(self, rules: Rules, key: Key, state: State, epoch: int, pulse: Pulse) -> None:
        self.rules, self.key, self.state, self.epoch, self.pulse = rules, key, state, epoch, pulse

    def expect(self, stops: Sequence[Stop]) -> None:  # noqa: B027
        """These stops of this epoch will be asked for."""

    def next_epoch(self, end: Stop = END) -> None:
        self.state = self._advance(end)
        self.epoch, self.fraction = self.epoch + 1, 0.0

    def frame(self, stop: Stop) -> State:
        """The state part of the way through this epoch. Stops must come in order."""
        return self._advance(stop) if stop.fraction else self.state.at_start(stop, self.rules.plane)

    @abstractmethod
    def _advance(self, stop: Stop) -> State: ...


class OneCell(Trajectory):
    """A lattice of one cell. Frames are stops on the way through an epoch."""

    def __init__(self, rules: Rules, key: Key, state: State, epoch: int, pulse: Pulse) -> None:
        super().__init__(rules, key, state, epoch, pulse)
        self._rect = whole(rules.plane)
        self._ground = _grounds[rules] = _grounds.get(rules) or Ground.of(rules, self._rect)
        self._opened: tuple[Region, Recorder] | None = None

    def _open(self, wide: bool = False) -> tuple[Region, Recorder]:
        rules, rect = self.rules, self._rect
        mean = rules.particles * rules.attempts_per_tick
        self._done, self._total, self._path = 0, count_attempts(self.key, mean, 0, self.epoch, 0), new_path()
        counts = assemble(self.state.counts, rect, rules.plane)
        region = Region(rules, rect, counts, self._ground, np.array([rect]), wide)
        return region, Recorder(rules, region, self.state, rect)

    def _advance(self, stop: Stop) -> State:
        region, recorder = self._opened or self._open()
        state = recorder.take(stop, partial(self._run, region, recorder))
        if region.overflowed:
            region, recorder = self._open(wide=True)
            state = recorder.take(stop, partial(self._run, region, recorder))
        self._opened = (region, recorder) if stop.fraction < 1 else None
        return state

    def _run(self, region: Region, recorder: Recorder, until: float) -> None:
        key, epoch, total = self.key, self.epoch, self._total
        goal = attempts_before(key, epoch, total, until, self._path) if until < 1 else total
        while self._done < goal and not region.overflowed:
            self.pulse()
            last = min(goal, self._done + ATTEMPTS_PER_PULSE // self.rules.reach)
            run_one_cell(*region.arguments, recorder.tally, key, epoch, self._done, last)
            self._done = last


class Events(Trajectory):
    """A lattice of one cell, under `method: events`."""

    def __init__(self, rules: Rules, key: Key, state: State, epoch: int, pulse: Pulse) -> None:
        super().__init__(rules, key, state, epoch, pulse)
        self._terms, self._draws = make_terms(rules), new_draws()
        self._opened: tuple[Jam, Recorder] | None = None

    def _advance(self, stop: Stop) -> State:
        if self._opened is None:
            rules, rect = self.rules, whole(self.rules.plane)
            jam = Jam(rules, *self._terms, assemble(self.state.counts, rect, rules.plane))
            self._opened, self._clock = (jam, Recorder(rules, jam, self.state, rect)), jam.start
        jam, recorder = self._opened
        state = recorder.take(stop, partial(self._run, jam, recorder))
        if stop.fraction == 1:
            self._opened = None
        return state

    def _run(self, jam: Jam, recorder: Recorder, until: float) -> None:
        loop, most = (*jam.arguments, recorder.tally if recorder.is_watching else None, self._draws), 0
        while self._clock.events >= most:
            self.pulse()
            most = self._clock.events + EVENTS_PER_PULSE
            self._clock = run_events(*loop, self.key, self.epoch, self._clock, until, most)
            self.fraction = self._clock.now


class Tiled(Trajectory):
    """A lattice of many cells, tile by tile."""

    def __init__(
        self,
        rules: Rules,
        key: Key,
        state: State,
        epoch: int,
        pulse: Pulse,
        tiling: Tiling,
        memory: float,
        watch: Watch,
    ) -> None:
        super().__init__(rules, key, state, epoch, pulse)
        self.certifier: Certifier = Certifier(tiling, rules.halo, rules.density, memory)
        self._passes = Passes[State](rules, watch, memory)

    def expect(self, stops: Sequence[Stop]) -> None:
        self._passes.expect(stops)

    def _advance(self, stop: Stop) -> State:
        return self._passes.take(stop, self._pass)

    def _pass(self, stops: tuple[Stop, ...]) -> list[State]:
        step, tiling = Step(self.key, self.epoch, stops), self.certifier.tiling
        result: Advanced | None = None

        def advance(halos: dict[Rect, int]) -> Iterable[Hashes]:
            nonlocal result
            result = advance_tiles(self.rules, tiling, step, self.state, halos, result, self.pulse)
            return result.hashes.values()

        self.certifier.certify(advance)
        assert result is not None
        return [result.at(index) for index in range(len(stops))]


def first_state(
    rules: Rules, initial: "Initial", key: Key, rects: list[Rect], watch: Watch, threads: int, pulse: Pulse
) -> State:
    """Part of a replica at time 0. Its tracers are only candidates, until those of all parts are compared."""
    counts = share(partial(initial_counts, rules, initial, key), rects, threads, pulse)
    state = State(counts).watched(watch, rules.headings)
    if not watch.tracers:
        return state
    return replace(state, tracers=tracers.candidates(key, counts, watch.tracers, rules.particles))


def start(
    rules: Rules,
    initial: "Initial",
    key: Key,
    checkpoint: tuple[int, State] | None = None,
    pulse: Pulse = carry_on,
    memory: float = math.inf,
    tiling: Tiling | None = None,
    watch: Watch = UNWATCHED,
) -> Trajectory:
    """A replica at time 0, or at a checkpoint. A region wider than `memory` bytes is an error."""
    if rules.cell is not None:
        tiling = tiling or Tiling.of(rules)
    if checkpoint is None:
        rects = tiling.tiles() if tiling else [whole(rules.plane)]
        state = first_state(rules, initial, key, rects, watch, 1, pulse)
        if state.tracers is not None:
            state = replace(state, tracers=tracers.winners(state.tracers, watch.tracers))
        checkpoint = 0, state
    epoch, state = checkpoint
    if tiling is None:
        return (Events if rules.move_bounds else OneCell)(rules, key, state, epoch, pulse)
    return Tiled(rules, key, state, epoch, pulse, tiling, memory, watch)
