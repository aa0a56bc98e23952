"""What is simulated: the lattice, the obstacles, the rates, the interaction and the initial state."""

from rtdask.model.initial import Initial
from rtdask.model.interaction import Interaction
from rtdask.model.model import Model
from rtdask.model.obstacles import Obstacles
from rtdask.model.rates import RateField, TurnRate
from rtdask.parsing.arrays import InputArray

__all__ = ["Initial", "InputArray", "Interaction", "Model", "Obstacles", "RateField", "TurnRate"]
