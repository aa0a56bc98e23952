"""The user's request: the file, the sweep, the plan."""

from rtdask.ensemble.ensemble import Ensemble
from rtdask.ensemble.point import Point
from rtdask.ensemble.sweep import SweepAxis

__all__ = ["Ensemble", "Point", "SweepAxis"]
