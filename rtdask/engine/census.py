"""Count what the dynamics must conserve, apart from the code that moves the particles."""

from dataclasses import dataclass

import numpy as np

from rtdask.engine.state import State
from rtdask.jit import compiled


@dataclass(slots=True)
class Census:
    """Of a lattice, or of part of one."""

    particles: int
    fullest: int  # The most on any site.
    tracers: int

    def plus(self, other: "Census") -> "Census":
        fullest = max(self.fullest, other.fullest)
        return Census(self.particles + other.particles, fullest, self.tracers + other.tracers)


def census(state: State) -> Census:
    particles = fullest = 0
    for counts in state.counts.values():
        held, most = _count(counts.reshape(-1, counts.shape[-1]))
        particles, fullest = particles + held, max(fullest, most)
    return Census(particles, fullest, 0 if state.tracers is None else len(state.tracers))


@compiled
def _count(counts: np.ndarray) -> tuple[int, int]:
    particles = fullest = 0
    for site in range(counts.shape[0]):
        held = 0
        for heading in range(counts.shape[1]):
            held += counts[site, heading]
        particles, fullest = particles + held, max(fullest, held)
    return particles, fullest
