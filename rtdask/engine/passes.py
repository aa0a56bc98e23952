"""With many cells, reaching any time replays its epoch from the start. So one pass makes several stops.

The certificate of a pass covers every hop up to its last stop, and so all its stops.
"""

import math
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from rtdask.engine.rules import Rules
from rtdask.engine.state import TRACER, Stop, Watch

Taken = TypeVar("Taken")

SHARE_OF_MEMORY = 1 / 8
MOST_BYTES = 2**28
"""What each thread may hold of the frames that are taken on the way."""


class Passes(Generic[Taken]):
    """The stops of one epoch: those that are expected, and those already made."""

    def __init__(self, rules: Rules, watch: Watch, memory: float, threads: int = 1) -> None:
        self._room, sites = threads * min(SHARE_OF_MEMORY * memory, MOST_BYTES), math.prod(rules.plane)
        watched = sites * watch.bytes_per_site(rules.headings) + watch.tracers * TRACER.itemsize
        self._bytes = [watched + sites * rules.count_bytes * depth for depth in (1, rules.states)]
        self.expect(())

    def expect(self, stops: Sequence[Stop]) -> None:
        """These come next, in order. It changes only the cost."""
        self._expected, self._made = stops, dict[Stop, Taken]()
        self._places = {stop: place for place, stop in enumerate(stops)}

    def take(self, stop: Stop, make: Callable[[tuple[Stop, ...]], Sequence[Taken]]) -> Taken:
        """The state at a stop. `make` is a pass, which gives that at each of its stops."""
        if stop not in self._made:
            first = self._places.get(stop, len(self._expected)) + 1
            more = self._expected[first : first + int(self._room / self._bytes[stop.by_heading])]
            self._made = dict(zip((stop, *more), make((stop, *more)), strict=True))
        state = self._made.pop(stop)
        if stop.fraction == 1:
            self.expect(())
        return state
