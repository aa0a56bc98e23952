"""The table of recorded variables. The store's schema, its writer, its reader and `simulate` follow it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from rtdask.ensemble import Ensemble


@dataclass(frozen=True)
class Variable:
    long_name: str
    wanted: Callable[["Ensemble"], bool]
    take: Callable[[np.ndarray], np.ndarray]
    """From the engine's ``counts[..., y, x, heading]`` to ``[..., *inner, y, x]``."""
    by_heading: bool = False
    """Whether `take` needs the counts of each heading. If no variable does, their sum may stand for them."""
    inner: tuple[str, ...] = ()
    """Its dimensions between ``time`` and the lattice's. A chunk holds the whole of each."""
    dtype: type[np.number] = np.int32
    fill: float = -1
    """What stands where nothing is written. A reader shows it as NaN."""


def _density(counts: np.ndarray) -> np.ndarray:
    return counts.sum(axis=-1, dtype=np.int32) if counts.shape[-1] > 1 else counts[..., 0]


DENSITY = "density"
VARIABLES = {
    DENSITY: Variable("particles per site", lambda ensemble: True, _density),
    "density_by_direction": Variable(
        "particles per site and heading",
        lambda ensemble: ensemble.record_directions,
        lambda counts: np.moveaxis(counts, -1, -3),
        by_heading=True,
        inner=("direction",),
    ),
}


def recorded(ensemble: "Ensemble") -> dict[str, Variable]:
    return {name: variable for name, variable in VARIABLES.items() if variable.wanted(ensemble)}
