"""The kinds of lattice. Each is a table of steps, and a metric that turns a step into a vector in space."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from rtdask.model.lattice import Lattice

Offset = tuple[int, ...]
"""It has an entry for each axis, as ``(dy, dx)`` has. A line has a first axis of one row."""

AXES = ("z", "y", "x")
SQUARE, TRIANGULAR = "square", "triangular"


@dataclass(frozen=True, eq=False)
class Kind:
    steps: Mapping[str, Offset]
    """By heading, in the standard order. On a plane that is anticlockwise from `right`."""
    directions: tuple[int, ...]
    """How many headings a species may ask for by number. The first is the default."""
    metric: np.ndarray
    """Its product with an offset is a vector in space. Both go as the axes do."""
    feature: str | None = None
    """What a formula or a loop must accept by name, to cover such a lattice."""

    def vector(self, heading: str) -> list[float]:
        return [math.fsum(row * self.steps[heading]) for row in self.metric]

    def length(self, heading: str) -> float:
        return math.sqrt(round(math.fsum(part * part for part in self.vector(heading))))

    def reverse(self, heading: str) -> str:
        back = tuple(-part for part in self.steps[heading])
        return next(other for other, step in self.steps.items() if step == back)

    @functools.cached_property
    def nearest(self) -> tuple[str, ...]:
        return tuple(heading for heading in self.steps if self.length(heading) == 1)

    @functools.cached_property
    def heading_sets(self) -> dict[int, tuple[str, ...]]:
        """By their number."""
        return {count: tuple(self.steps)[:: len(self.steps) // count] for count in self.directions}

    @property
    def site_volume(self) -> float:
        """The area of a site on a plane. A metric is triangular, so this is its determinant."""
        return math.prod(self.metric.diagonal().tolist())


_ON_A_SQUARE = {
    "right": (0, 1),
    "up_right": (1, 1),
    "up": (1, 0),
    "up_left": (1, -1),
    "left": (0, -1),
    "down_left": (-1, -1),
    "down": (-1, 0),
    "down_right": (-1, 1),
}
_IN_A_CUBE = {
    "right": (0, 0, 1),
    "up": (0, 1, 0),
    "left": (0, 0, -1),
    "down": (0, -1, 0),
    "front": (1, 0, 0),
    "back": (-1, 0, 0),
}
_ON_TRIANGLES = {
    "right": (0, 1),
    "up_right": (1, 0),
    "up_left": (1, -1),
    "left": (0, -1),
    "down_left": (-1, 0),
    "down_right": (-1, 1),
}
CUBIC_FEATURE, TRIANGULAR_FEATURE = BEYOND_THE_SQUARE = "three dimensions", "the triangular lattice"
KINDS = {
    (SQUARE, 1): Kind({"right": (0, 1), "left": (0, -1)}, (2,), np.eye(2)),
    (SQUARE, 2): Kind(_ON_A_SQUARE, (8, 4), np.eye(2)),
    (SQUARE, 3): Kind(_IN_A_CUBE, (6,), np.eye(3), CUBIC_FEATURE),
    (TRIANGULAR, 2): Kind(
        _ON_TRIANGLES, (6,), np.array([[math.sqrt(0.75), 0], [0.5, 1]]), TRIANGULAR_FEATURE
    ),
}
"""By name and number of dimensions."""
HEADINGS = tuple(dict.fromkeys(heading for kind in list(KINDS.values())[1:] for heading in kind.steps))
"""Those of all the kinds. Each kind's own come in this order."""


class Geometry(Kind):
    """All that rules know of a lattice: its kind, its sides and its walls."""

    def __init__(self, lattice: "Lattice") -> None:
        kind, axes = lattice.kind, len(lattice.plane)
        super().__init__(kind.steps, kind.directions, kind.metric, kind.feature)
        self.name, self.lattice, self.shape = lattice.lattice, lattice, lattice.plane
        walls = zip(lattice.periodic, lattice.stopping, strict=True)
        self.periodic = (True, *lattice.periodic)[-axes:]
        self.reflecting = (False, *(not (wraps or stops) for wraps, stops in walls))[-axes:]
        self.here = (0,) * axes

    def reduced(self, offset: Iterable[int]) -> Offset:
        """Offsets that lead to the same site of a narrow periodic axis become equal."""
        along = zip(offset, self.shape, self.periodic, strict=True)
        return tuple(
            (part + (side - 1) // 2) % side - (side - 1) // 2 if wraps else part
            for part, side, wraps in along
        )
