"""The user's request: the model, the times, the sweep, and where it is to run."""

from rtdask.ensemble.ensemble import Ensemble
from rtdask.ensemble.point import Point
from rtdask.ensemble.sweep import SweepAxis

__all__ = ["Ensemble", "Point", "SweepAxis"]
