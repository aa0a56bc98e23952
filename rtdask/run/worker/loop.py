"""The one loop that advances replicas through epochs and frames: in memory, whole, or split."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeVar

import numpy as np

from rtdask.engine.rules import Rules
from rtdask.errors import RunError
from rtdask.store.variables import recorded

if TYPE_CHECKING:
    from rtdask.ensemble import Ensemble

Counts = TypeVar("Counts")
Census = list[tuple[int, int]]
"""For each part of a lattice: its particles, and the most on any site."""
_MOST_ON_A_SITE = 2**31 - 1


@dataclass(frozen=True)
class Schedule:
    """When frames are taken, and what the recorded variables need of them."""

    times: np.ndarray
    by_heading: bool

    @classmethod
    def of(cls, ensemble: "Ensemble") -> "Schedule":
        return cls(
            np.array(ensemble.times, float), any(each.by_heading for each in recorded(ensemble).values())
        )

    def locate(self, rules: Rules, frame: int) -> tuple[int, float]:
        """The epoch in which a frame falls, and how far through it."""
        return rules.locate_frame(float(self.times[frame]), self.by_heading)

    def epochs(self, rules: Rules) -> float:
        """The length of the whole run."""
        return sum(self.locate(rules, -1))


class Replicas(Protocol[Counts]):
    """Some replicas at the start of one epoch, wherever their counts are."""

    @property
    def epoch(self) -> int: ...

    def expect(self, stops: Sequence[float]) -> None:
        """Frames will be asked for at these fractions of this epoch; and at 1, the next epoch."""

    def next_epoch(self) -> None: ...

    def frame(self, fraction: float, by_heading: bool) -> Counts: ...

    def census(self, counts: Counts) -> list[Census]:
        """Of each replica."""


def advance(
    replicas: Replicas[Counts],
    rules: Rules,
    schedule: Schedule,
    frames: Sequence[int],
    record: Callable[[int, Counts], None],
    go_on: Callable[[], bool] = lambda: True,
) -> None:
    """Take these frames, in order. `go_on` is asked after each epoch."""
    located = ((*schedule.locate(rules, frame), frame) for frame in frames)
    for epoch, same_epoch in itertools.groupby(located, lambda place: place[0]):
        while replicas.epoch < epoch:
            replicas.next_epoch()
            if not go_on():
                return
        _, fractions, due = zip(*same_epoch, strict=True)
        replicas.expect(fractions if due[-1] == frames[-1] else (*fractions, 1.0))
        for fraction, frame in zip(fractions, due, strict=True):
            counts = replicas.frame(fraction, schedule.by_heading)
            for found in replicas.census(counts):
                _check(found, rules, schedule.times[frame])
            record(frame, counts)


def _check(found: Census, rules: Rules, time: float) -> None:
    particles, fullest = sum(part[0] for part in found), max(part[1] for part in found)
    if particles != rules.particles:
        fault = f"holds {particles:,} particles, where the model has {rules.particles:,}"
    elif fullest > rules.capacity > 0:
        fault = f"has {fullest:,} particles on a site whose capacity is {rules.capacity:,}"
    elif fullest > _MOST_ON_A_SITE:
        raise RunError(f"at t = {time:g} a site holds more particles than the store's int32 can count")
    else:
        return
    raise RunError(
        f"the frame at t = {time:g} {fault}, so it was not written. The dynamics cannot do that: suspect a "
        "worker's memory or its installation, and if it happens on another machine too, report it"
    )
