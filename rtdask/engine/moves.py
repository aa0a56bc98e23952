"""The table of moves: all that a particle can do. Its internal state is a number: today, its heading."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from rtdask.model import Model, RateField

ANY = -1  # A heading drawn with equal chances.


class Move(NamedTuple):
    """One kind of event. All its fields but `law` go by the state from which it starts."""

    steps: Sequence[tuple[int, int]]  # (dy, dx).
    becomes: Sequence[int]
    at_wall: Sequence[int]  # What it becomes if a wall stops the step.
    rate: "RateField"  # By site too. For a step it is a speed, so a long step is taken less often.
    law: np.ndarray | None  # A factor on the rate, by the level of the density that the particle senses.
    ahead: Sequence[tuple[int, int]]  # Under exclusion, the step to the site that it senses.
    same_heading: np.ndarray | None  # Another factor, by how many on its site share its state.

    @property
    def travels(self) -> bool:
        return any(map(any, self.steps))


def table_of_moves(model: "Model", densities: np.ndarray) -> list[Move]:
    """A model's moves, with their laws at the given densities. Their order is part of the trajectory."""
    interaction, steps = model.interaction, [(dy, dx) for dy, dx in model.steps.tolist()]
    same, count = list(range(len(steps))), len(steps)
    speed = np.array(np.broadcast_to(interaction.speed(densities), densities.shape), float)
    if interaction.hard_core:
        speed[densities >= interaction.n_max] = 0
    alike = interaction.same_heading(densities) if interaction.has_same_heading else None
    has_law = interaction.has_tumble_law or interaction.has_same_heading
    tumble = np.broadcast_to(interaction.tumble(densities), densities.shape) if has_law else None
    opposite = [steps.index((-dy, -dx)) for dy, dx in steps]
    return [
        Move(steps, same, opposite, model.hop_rate, speed, steps, alike),
        Move([(0, 0)] * count, [ANY] * count, same, model.tumble_rate, tumble, steps, alike),
    ]
