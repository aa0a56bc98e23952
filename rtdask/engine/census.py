"""Count what the dynamics must conserve, apart from the code that moves the particles."""

import numpy as np

from rtdask.engine.geometry import Pieces
from rtdask.jit import compiled


def census(pieces: Pieces) -> list[tuple[int, int]]:
    """For each piece: its particles, and the most on any site."""
    return [_count(counts.reshape(-1, counts.shape[-1])) for counts in pieces.values()]


@compiled
def _count(counts: np.ndarray) -> tuple[int, int]:
    particles = fullest = 0
    for site in range(counts.shape[0]):
        held = 0
        for heading in range(counts.shape[1]):
            held += counts[site, heading]
        particles, fullest = particles + held, max(fullest, held)
    return particles, fullest
