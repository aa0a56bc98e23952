"""Draw any rectangle of the initial state without drawing the rest.

The lattice is halved again and again, down to single sites, and the two halves share their
particles by a draw at an address of its own. Halves that miss the rectangle are never visited.
"""

from typing import TYPE_CHECKING

import numpy as np

from rtdask.engine.addresses import HEADING, SHARE
from rtdask.engine.geometry import Rect
from rtdask.engine.philox import Key, draw, uniform
from rtdask.engine.region import compact, coordinates
from rtdask.engine.rules import Rules
from rtdask.engine.sampling import binomial, hypergeometric, sample
from rtdask.jit import compiled, inline, u64

if TYPE_CHECKING:
    from rtdask.model import Initial

Pair = tuple[int, int]


def initial_counts(rules: Rules, initial: "Initial", key: Key, rect: Rect) -> np.ndarray:
    """The ``counts[y, x, state]`` on `rect` at time 0."""
    if initial.kind == "counts":
        given = initial.on(*coordinates(rules, rect))
        if initial.by_heading:
            return compact(np.moveaxis(given, 0, -1))
        held = np.array(given, np.int64, order="C")
    else:
        held, spans = np.zeros(rect.shape, np.int64), np.array(initial.dense_spans(), np.int64)
        for dense, count in enumerate([rules.particles - initial.dense_particles, initial.dense_particles]):
            _share(key, rules.plane, spans, dense, (count, rules.capacity), rect, held)
    counts = np.zeros((*rect.shape, rules.states), np.uint32)
    _draw_headings(key, rect.y0, rect.x0, rules.headings, held, counts)
    return compact(counts)


@inline
def _sites(spans: np.ndarray, dense: int, y0: int, y1: int, x0: int, x1: int) -> float:
    """How many of a rectangle's sites lie in the dense part, or outside it."""
    inside = 0
    for y in range(y0, y1):
        inside += max(min(spans[1, y], x1) - max(spans[0, y], x0), 0)
    return float(inside if dense else (y1 - y0) * (x1 - x0) - inside)


@compiled
def _share(
    key: Key, plane: Pair, spans: np.ndarray, dense: int, load: Pair, rect: Rect, held: np.ndarray
) -> None:
    """Spread a `load`, the particles and a site's capacity or 0, evenly over one part of the lattice."""
    particles, capacity = load
    stack = [(0, plane[0], 0, plane[1], particles, 0)]
    while stack:
        y0, y1, x0, x1, count, depth = stack.pop()
        if count == 0 or y1 <= rect.y0 or x1 <= rect.x0 or y0 >= rect.y1 or x0 >= rect.x1:
            continue
        if y1 - y0 == 1 and x1 - x0 == 1:
            held[y0 - rect.y0, x0 - rect.x0] += count
            continue
        if y1 - y0 >= x1 - x0:
            first_y1 = second_y0 = (y0 + y1) // 2
            first_x1, second_x0 = x1, x0
        else:
            first_x1 = second_x0 = (x0 + x1) // 2
            first_y1, second_y0 = y1, y0
        good = _sites(spans, dense, y0, first_y1, x0, first_x1)
        bad = _sites(spans, dense, second_y0, y1, second_x0, x1)
        taken = count if bad == 0 else 0
        if good and bad:
            n = float(count)
            law = hypergeometric(n, good * capacity, bad * capacity) if capacity else binomial(n, good, bad)
            taken = sample(law, uniform(key, SHARE, x0, y0, 2 * depth + dense, 0))
        stack.append((second_y0, y1, second_x0, x1, count - taken, depth + 1))
        stack.append((y0, first_y1, x0, first_x1, taken, depth + 1))


@compiled
def _draw_headings(
    key: Key, top: int, left: int, headings: int, held: np.ndarray, counts: np.ndarray
) -> None:
    mask = u64(headings - 1)
    for y in range(held.shape[0]):
        for x in range(held.shape[1]):
            for first in range(0, held[y, x], 32):
                words = draw(key, HEADING, left + x, top + y, first // 32, 0)
                for i in range(min(32, held[y, x] - first)):
                    counts[y, x, (words[i >> 3] >> u64(4 * (i & 7))) & mask] += 1
