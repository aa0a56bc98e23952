"""With many cells, reaching any time replays its epoch from the start. So one pass makes several stops.

The certificate of a pass covers every hop up to its last stop, and so all its stops.
"""

import bisect
import math
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from rtdask.engine.rules import Rules

Counts = TypeVar("Counts")

SHARE_OF_MEMORY = 1 / 8
MOST_BYTES = 2**28
"""What each thread may hold of the frames that are taken on the way."""


class Passes(Generic[Counts]):
    """The stops of one epoch, as fractions of it: those that are expected, and those already made."""

    def __init__(self, rules: Rules, memory: float, threads: int = 1) -> None:
        room = threads * min(SHARE_OF_MEMORY * memory, MOST_BYTES)
        self._most = int(room / (math.prod(rules.plane) * rules.count_bytes))
        self._states = rules.states
        self.expect(())

    def expect(self, stops: Sequence[float]) -> None:
        """These come next, in ascending order; 1 is the epoch's end. It changes only the cost."""
        self._expected, self._made = stops, dict[float, Counts]()

    def take(
        self, stop: float, by_heading: bool, make: Callable[[tuple[float, ...]], Sequence[Counts]]
    ) -> Counts:
        """The counts at a stop. `make` is a pass, which gives those at each of its stops."""
        if stop not in self._made:
            first = bisect.bisect_right(self._expected, stop)
            more = self._expected[first : first + self._most // (self._states if by_heading else 1)]
            self._made = dict(zip((stop, *more), make((stop, *more)), strict=True))
        counts = self._made.pop(stop)
        if stop == 1:
            self.expect(())
        return counts
