"""The table of moves: all that a particle can do. Its internal state is a heading's number, or `resting`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from rtdask.model import Model, RateField

ANY = -1  # A heading drawn with equal chances.
Step = tuple[int, int]
"""``(dy, dx)``."""


class Move(NamedTuple):
    """One kind of event. Its sequences go by the state from which it starts."""

    name: str
    # By heading and site; None for 1. For a step it is a speed: a long one is rarer.
    rate: "RateField | None"
    factor: Sequence[float]  # On the rate. It is 0 for a state that cannot make this move.
    steps: Sequence[Step]
    becomes: Sequence[int]
    at_wall: Sequence[int]  # What it becomes if a reflecting wall is in the way.
    ahead: Sequence[Step]  # Under exclusion, the step to the site that it senses.
    law: np.ndarray | None = None  # Another factor, by the level of the density that the particle senses.
    same_heading: np.ndarray | None = None  # And another, by how many on its site share its state.
    wanders: Sequence[Step] = ()  # If given, one of these is drawn, and stands for `steps` and `ahead`.

    @property
    def travels(self) -> bool:
        return any(map(any, [*self.steps, *self.wanders]))

    def step(self, state: int, action: int) -> tuple[Step, Step]:
        """The step, and that to the site which is sensed, given an attempt's random bits."""
        if self.wanders:
            return (self.wanders[action % len(self.wanders)],) * 2
        return self.steps[state], self.ahead[state]

    def rates(self, ys: Sequence[int] | np.ndarray, xs: Sequence[int] | np.ndarray) -> np.ndarray:
        """`rate` as ``[state or 1, y or 1, x or 1]``."""
        return np.ones((1, 1, 1)) if self.rate is None else self._by_state(self.rate.on(ys, xs))

    @property
    def greatest_rates(self) -> np.ndarray:
        return np.resize(1.0 if self.rate is None else self.rate.maximum, len(self.factor))

    def _by_state(self, rates: np.ndarray) -> np.ndarray:
        # A rate that goes by heading does not apply at rest, so any will do there.
        return rates if len(rates) in (1, len(self.factor)) else np.concatenate([rates, rates[:1]])


def table_of_moves(model: "Model", densities: np.ndarray) -> list[Move]:
    """A model's moves, with their laws at the given densities. Their order is part of the trajectory."""
    interaction, count, states = model.interaction, model.directions, range(len(model.states))
    speed = np.array(np.broadcast_to(interaction.speed(densities), densities.shape), float)
    room = None
    if interaction.hard_core:
        speed[densities >= interaction.n_max] = 0
        room = 1 - densities / interaction.n_max
    has_law = interaction.has_tumble_law or interaction.has_same_heading
    tumble = np.broadcast_to(interaction.tumble(densities), densities.shape) if has_law else None
    alike = None
    if interaction.has_same_heading:
        alike = np.vstack([interaction.same_heading(densities), np.ones(len(densities))])[: len(states)]

    still, same, running = [(0, 0)] * len(states), list(states), np.less(states, count).astype(float)
    steps = [*((dy, dx) for dy, dx in model.steps.tolist()), (0, 0)][: len(states)]
    opposite = [steps.index((-dy, -dx)) for dy, dx in steps]
    tumbled = [count if model.tumble_duration else ANY] * len(states)
    moves = [
        Move("hop", model.hop_rate, running.tolist(), steps, same, opposite, steps, speed, alike),
        Move("tumble", model.tumble_rate, running.tolist(), still, tumbled, same, steps, tumble, alike),
    ]
    if model.passive_rate.maximum.any():
        axes = steps[: count : count // (2 * model.ndim)]
        factor = [len(axes)] * len(states)
        moves.append(Move("passive", model.passive_rate, factor, still, same, same, still, room, None, axes))
    for name, turn in (("counterclockwise", 1), ("clockwise", -1)):
        if rate := getattr(model.turn_rate, name):
            turned = [(state + turn) % count for state in states]
            moves.append(
                Move(name, None, (rate * running).tolist(), still, turned, same, steps, tumble, alike)
            )
    if model.tumble_duration:
        factor = ((1 - running) / model.tumble_duration).tolist()
        moves.append(Move("wake", None, factor, still, [ANY] * len(states), same, still))
    return moves
