"""Draw the tracers at time 0.

Every particle draws a lot, at an address of its own, and the lowest lots win. So any part of the lattice can
name its candidates alone, and more tracers leave the first ones as they were.
"""

import numpy as np

from rtdask.engine.addresses import LOT
from rtdask.engine.geometry import Pieces
from rtdask.engine.philox import Key, draw
from rtdask.engine.state import TRACER
from rtdask.errors import RunError
from rtdask.jit import compiled, i64, u64

_LOTS = 2**62


def candidates(key: Key, counts: Pieces, tracers: int, particles: int) -> np.ndarray:
    """The particles of these pieces that might win, with their lots as their numbers."""
    enough = int(tracers + 12 * tracers**0.5) + 150  # They are too few once in 10^30.
    limit = min(_LOTS * enough // particles, _LOTS)
    rows = [_low_lots(key, rect.y0, rect.x0, piece, limit) for rect, piece in counts.items()]
    return np.concatenate(rows).view(TRACER)[:, 0]


def winners(found: np.ndarray, tracers: int) -> np.ndarray:
    """The tracers, numbered from 0, given the candidates of the whole lattice in any order."""
    if len(found) < tracers:
        raise RunError(f"only {len(found)} of {tracers} tracers were drawn; choose another seed")
    chosen = found[np.lexsort([found[name] for name in ("state", "x", "y", "number")])[:tracers]]
    chosen["number"] = np.arange(tracers)
    return chosen


@compiled
def _low_lots(key: Key, top: int, left: int, counts: np.ndarray, limit: int) -> np.ndarray:
    rows, found = np.zeros((64, 6), np.int64), 0
    for y in range(counts.shape[0]):
        for x in range(counts.shape[1]):
            first = 0
            for state in range(counts.shape[2]):
                last = first + i64(counts[y, x, state])
                for rank in range(first, last):
                    words = draw(key, LOT, left + x, top + y, rank, 0)
                    lot = i64(words[0] << u64(30) | words[1] >> u64(2))
                    if lot < limit:
                        if found == len(rows):
                            rows = np.concatenate((rows, np.zeros_like(rows)))
                        rows[found, 0], rows[found, 1], rows[found, 2] = lot, top + y, left + x
                        rows[found, 3] = state
                        found += 1
                first = last
    return rows[:found]
