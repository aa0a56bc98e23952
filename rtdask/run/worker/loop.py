"""The one loop that advances replicas through epochs and frames: in memory, whole, or split."""

import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Protocol, TypeVar

from rtdask.engine.rules import Rules
from rtdask.engine.state import Stop
from rtdask.errors import RunError
from rtdask.run.worker.schedule import Schedule

if TYPE_CHECKING:
    from rtdask.engine.census import Census

Taken = TypeVar("Taken")
_MOST_ON_A_SITE = 2**31 - 1


class Replicas(Protocol[Taken]):
    """Some replicas at the start of one epoch, wherever their states are."""

    @property
    def epoch(self) -> int: ...

    def expect(self, stops: Sequence[Stop]) -> None:
        """These stops of this epoch will be asked for."""

    def next_epoch(self, end: Stop) -> None: ...

    def frame(self, stop: Stop) -> Taken: ...

    def census(self, states: Taken) -> "list[Census]":
        """Of each replica."""


def advance(
    replicas: Replicas[Taken],
    rules: Rules,
    schedule: Schedule,
    frames: Sequence[int],
    record: Callable[[int, Taken], None],
    go_on: Callable[[], bool] = lambda: True,
) -> None:
    """Take these frames, in order. `go_on` is asked after each epoch."""
    located = ((*schedule.stop(rules, frame), frame) for frame in frames)
    for epoch, same_epoch in itertools.groupby(located, lambda place: place[0]):
        while replicas.epoch < epoch:
            replicas.next_epoch(schedule.end(rules, replicas.epoch))
            if not go_on():
                return
        _, stops, due = zip(*same_epoch, strict=True)
        replicas.expect(stops if due[-1] == frames[-1] else (*stops, schedule.end(rules, epoch)))
        for stop, frame in zip(stops, due, strict=True):
            states = replicas.frame(stop)
            for found in replicas.census(states):
                _check(found, rules, schedule.watch.tracers, schedule.times[frame])
            record(frame, states)


def _check(found: "Census", rules: Rules, tracers: int, time: float) -> None:
    if found.particles != rules.particles:
        fault = f"holds {found.particles:,} particles, where the model has {rules.particles:,}"
    elif found.fullest > rules.capacity > 0:
        fault = f"has {found.fullest:,} particles on a site whose capacity is {rules.capacity:,}"
    elif found.tracers != tracers:
        fault = f"has {found.tracers:,} tracers, where {tracers:,} were drawn"
    elif found.fullest > _MOST_ON_A_SITE:
        raise RunError(f"at t = {time:g} a site holds more particles than the store's int32 can count")
    else:
        return
    raise RunError(
        f"the frame at t = {time:g} {fault}, so it was not written. The dynamics cannot do that: suspect a "
        "worker's memory or its installation, and if it happens on another machine too, report it"
    )
