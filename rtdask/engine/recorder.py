"""Take the state at the stops of one epoch, with all that is watched. It serves every loop."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from rtdask.engine.geometry import Rect, assemble
from rtdask.engine.layout import BATCH
from rtdask.engine.rules import Rules
from rtdask.engine.state import State, Stop
from rtdask.engine.tally import new_tally

Places = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Of some particles: y and x within a rectangle, and the state."""


class Stage(Protocol):
    """A rectangle in the form that a compiled loop works on."""

    rect: Rect
    particles: np.ndarray
    sites: int
    """How many numbers the loop has for sites."""

    def count(self, part: Rect, by_heading: bool) -> np.ndarray:
        """The present ``counts[y, x, state or 1]`` on part of it."""

    def on(self, by_site: np.ndarray, part: Rect) -> np.ndarray:
        """A view of ``[site, ...]`` as ``[y, x, ...]`` on part of it."""

    def first_at(self, places: Places) -> np.ndarray:
        """At the start: where in `particles` the first with each of these places is."""

    def tag(self, who: np.ndarray) -> None:
        """These particles are tracers."""

    def places(self, who: np.ndarray) -> Places:
        """Where these particles are now."""


class Recorder:
    """For the `core` of a stage that was made from `start`, the state at the start of the epoch."""

    def __init__(self, rules: Rules, stage: Stage, start: State, core: Rect) -> None:
        self._plane, self._stage, self._start, self._core = rules.plane, stage, start, core
        self._tracers, self._who = None, np.zeros(0, np.int64)
        if (tracers := start.tracers_in(stage.rect.images(rules.plane))) is not None:
            # Particles with one place are alike, so its tracers may as well be the first of them.
            self._tracers = tracers = tracers[np.argsort(tracers["number"])]
            (ny, nx), rect = rules.plane, stage.rect
            first = stage.first_at(
                ((tracers["y"] - rect.y0) % ny, (tracers["x"] - rect.x0) % nx, tracers["state"])
            )
            order = np.argsort(first, kind="stable")
            self._who = first
            self._who[order] += np.arange(len(order)) - np.searchsorted(first[order], first[order])
            stage.tag(self._who)
        self.tally = new_tally(rules.steps, stage.sites if start.hops else 0, len(stage.particles), self._who)

    @property
    def is_watching(self) -> bool:
        """Whether the loop has anything to tally."""
        return bool(len(self.tally.low) or len(self._who))

    def take(self, stop: Stop, run: Callable[[float], None]) -> State:
        """The core at a stop. `run` advances the stage to a fraction of the epoch."""
        start, stage, core = self._start, self._stage, self._core
        hops, summed = {}, {}
        if start.summed:
            total = summed[core] = np.zeros((*core.shape, 1), np.int64)
            if stop.carried:
                total += assemble(start.summed, core, self._plane)
            for fraction in stop.samples:
                run(fraction)
                total += stage.count(core, False)
        run(stop.fraction)
        if start.hops:
            low, high = (stage.on(part[BATCH:].reshape(stage.sites, -1), core) for part in self.tally[:2])
            hops[core] = assemble(start.hops, core, self._plane) + high
            hops[core] += low
        return State(
            {core: stage.count(core, stop.by_heading)}, hops, summed, self._tracers_now(), stop.terms
        )

    def _tracers_now(self) -> np.ndarray | None:
        if self._tracers is None:
            return None
        tracers, (ny, nx), rect = self._tracers.copy(), self._plane, self._stage.rect
        y, x, tracers["state"] = self._stage.places(self._who)
        tracers["y"], tracers["x"] = (y + rect.y0) % ny, (x + rect.x0) % nx
        tracers["dy"] += self.tally.moved[:, 0]
        tracers["dx"] += self.tally.moved[:, 1]
        return State(tracers=tracers).tracers_in([self._core])
