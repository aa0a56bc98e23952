"""HoloViews pictures of fields and of their measurements, drawn with Bokeh.

`field`, `space_time` and `histogram` have widgets, and read a frame only when they show it. The others
compute what they draw when they are called; given a measurement in place of frames, they just draw it.
"""

from rtdask.plots.curves import collapse, correlation, growth, local_exponent, profile, structure_factor
from rtdask.plots.frames import field, histogram, space_time
from rtdask.plots.pages import report, save
from rtdask.plots.viewing import viewer

__all__ = [
    "collapse",
    "correlation",
    "field",
    "growth",
    "histogram",
    "local_exponent",
    "profile",
    "report",
    "save",
    "space_time",
    "structure_factor",
    "viewer",
]
