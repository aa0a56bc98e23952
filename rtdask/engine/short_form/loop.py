"""The short form's loops, as the rest of the engine sees them, with what they cost."""

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from rtdask.engine.boxes import Box, Shape
from rtdask.engine.loop import Bench, Key, Loop, Pulse, Shortcut, Stage, Tile, Watch
from rtdask.engine.short_form.rounded import Rounded

if TYPE_CHECKING:
    from rtdask.model import Initial

SECONDS_PER_ATTEMPT = {"nothing": 5e-9, "arrival": 6e-9, "site": 5.5e-9, "smooth": 11e-9}
SECONDS_PER_WEIGHT = 1e-10
SECONDS_TO_MERGE = 8e-9
SECONDS_PER_EVENT = 20e-9
MORE_MOVES = 1.3
"""What anything beyond the paper's moves does to the cost of an attempt."""
CACHED_PARTICLES = 1.5e6
"""A lattice of one cell with more than these leaves the cache, and slows by half with each doubling."""


@functools.cache
def _stages() -> Any:
    """It loads Numba, which a plan does not need."""
    from rtdask.engine.short_form import stages

    return stages


class ShortForm(Rounded, Loop):
    @property
    def attempt_rate(self) -> float:
        return self.bound

    def first_counts(self, initial: "Initial", key: Key, box: Box) -> np.ndarray:
        from rtdask.engine.short_form.initial import initial_counts

        return initial_counts(self, initial, key, box)

    def open(self, key: Key, epoch: int, counts: np.ndarray, pulse: Pulse, notes: dict[Any, Any]) -> Stage:
        from rtdask.engine.short_form import jam, stages

        return (jam.Jam if self.move_bounds else stages.OneCell)(self, key, epoch, counts, pulse, notes)

    def open_tile(self, key: Key, epoch: int, tile: Tile, bench: Bench) -> Stage:
        return _stages().ManyCells(self, key, epoch, tile, bench)

    def shortcut(self, key: Key, epoch: int, tile: Tile) -> Shortcut | None:
        return _stages().shortcut(self, key, epoch, tile)

    def attempts(self, epochs: float) -> float:
        if not epochs:
            return 0
        if not self.move_bounds:
            return self.particles * self.bound * self.duration * epochs
        hops, tumbles, *others = (bound * self.duration * epochs for bound in self.move_bounds)
        if self.moves[-1].name == "wake":  # One for each tumble.
            others[-1] = min(others[-1], tumbles)
        tumbles += sum(others)
        return self.particles * (tumbles + min(hops, self._hops_in_a_jam(tumbles)))

    def _hops_in_a_jam(self, tumbles: float) -> float:
        """Those that a particle attempts while the jam forms, and after its tumbles. It is a fit to runs."""
        filled, scale = self.density / self.capacity, 1.5 * self.capacity**0.8
        # A thin crowd must first fill a site by chance.
        nucleation = math.exp(min(-self.capacity * math.log(filled), 100)) if filled < 0.5 else 0
        return nucleation + scale / filled * (1.5 / filled + tumbles)

    def seconds_per_attempt(self) -> float:
        each = SECONDS_PER_EVENT if self.move_bounds else SECONDS_PER_ATTEMPT[self.senses]
        if not self.is_plain:
            each *= MORE_MOVES
        if self.weights is not None:
            each += max(self.weights[0].size - 49, 0) * SECONDS_PER_WEIGHT
        if self.cell is not None:
            return 1.3 * (each + SECONDS_TO_MERGE)
        return each * (1 + math.log2(max(self.particles / CACHED_PARTICLES, 1)) / 2)

    def stage_bytes(self, shape: Shape, watch: Watch) -> float:
        (ny, nx), slots = shape, len(self.moves) + (0 if self.is_plain else 5)
        chances = 4 * slots * len(set(self.kinds)) * ny ** self.varies[0] * nx ** self.varies[1]
        by_heading = any(move.same_heading is not None for move in self.moves)
        per_particle = 4 * ((4 if self.move_bounds else 1) + (1 if watch.tracers else 0))
        per_site = 12 + 4 * self.states * by_heading + 2 * watch.bytes_per_site(self.headings)
        return ny * nx * (per_site + per_particle * self.density) + chances
