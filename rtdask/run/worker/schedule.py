"""When frames and samples are taken: from an ensemble's times to the stops of each epoch."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rtdask.engine.rules import Rules
from rtdask.engine.state import END, Stop, Watch
from rtdask.parsing.ranges import multiple
from rtdask.store.variables import recorded

if TYPE_CHECKING:
    from rtdask.ensemble import Ensemble

_SAME_TIME = 1e-12
"""A sample that agrees with a frame's time to 12 digits is taken at that frame."""


@dataclass(frozen=True)
class _Samples:
    """The fractions of their epoch at which some multiples of a time fall. They are too many to list."""

    numbers: range
    every: float
    frame_time: float
    duration: float
    """Of an epoch; infinite if time changes nothing."""

    def locate(self, number: int) -> tuple[float, float]:
        """How far through its epoch, and which that is. It agrees with `Rules.locate`."""
        return math.modf(min(multiple(self.every, number), self.frame_time) / self.duration)

    def within(self, epoch: int) -> "_Samples":
        first, stop = (
            bisect.bisect_left(self.numbers, edge, key=lambda number: int(self.locate(number)[1]))
            for edge in (epoch, epoch + 1)
        )
        return _Samples(self.numbers[first:stop], self.every, self.frame_time, self.duration)

    def __iter__(self) -> Iterator[float]:
        return (self.locate(number)[0] for number in self.numbers)

    def __len__(self) -> int:
        return len(self.numbers)

    def __contains__(self, fraction: object) -> bool:
        return any(each == fraction for each in self)


@dataclass(frozen=True)
class Schedule:
    """When frames are taken, and what the recorded variables need of them."""

    times: np.ndarray
    by_heading: bool
    watch: Watch
    average: float | None

    @classmethod
    def of(cls, ensemble: "Ensemble") -> "Schedule":
        record, by_heading = ensemble.record, any(each.by_heading for each in recorded(ensemble).values())
        return cls(np.array(ensemble.times, float), by_heading, Watch.of(record), record.average)

    def locate(self, rules: Rules, frame: int) -> tuple[int, float]:
        """The epoch in which a frame falls, and how far through it."""
        return rules.locate_frame(float(self.times[frame]), self.by_heading)

    def epochs(self, rules: Rules) -> float:
        """The length of the whole run."""
        return sum(self.locate(rules, -1))

    def samples_by(self, frame: int) -> int:
        """How many are taken up to a frame, from time 0."""
        return math.floor(self.times[frame] / self.average * (1 + _SAME_TIME)) if self.average else 0

    def stop(self, rules: Rules, frame: int) -> tuple[int, Stop]:
        """The epoch in which a frame falls, and its stop."""
        epoch, fraction = self.locate(rules, frame)
        return epoch, self._with_samples(Stop(fraction, self.by_heading), rules, frame, epoch)

    def end(self, rules: Rules, epoch: int) -> Stop:
        """The end of an epoch, which some frame comes after. It keeps the samples of the first such frame."""
        if not self.average:
            return END
        frame = bisect.bisect_right(
            range(len(self.times)), epoch, key=lambda each: self.locate(rules, each)[0]
        )
        return self._with_samples(END, rules, frame, epoch)

    def _with_samples(self, stop: Stop, rules: Rules, frame: int, epoch: int) -> Stop:
        if not self.average:
            return stop
        numbers = range(self.samples_by(frame - 1) + 1 if frame else 1, self.samples_by(frame) + 1)
        duration = math.inf if rules.frozen and not self.by_heading else rules.duration
        samples = _Samples(numbers, self.average, float(self.times[frame]), duration).within(epoch)
        carried = frame == 0 or self.locate(rules, frame - 1)[0] < epoch
        return stop._replace(samples=samples, carried=carried, terms=len(numbers))
