"""The look that all plots share."""

import re
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.palettes import Viridis256

from rtdask.plots.backends import load_backends
from rtdask.plots.matplotlib_options import translated

load_backends()

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GUIDE = "#666666"
GAP = "#dddddd"  # Obstacles, and what is not written.
COLOR_MAP = "viridis"
SIDE = 372  # Pixels. Two frames side by side, or one and its widgets, fit JupyterLab on a screen 1366 wide.

TIME = hv.Dimension("time", label="time t")
DENSITY = hv.Dimension("density", label="particles on a site")

_TITLE_LENGTH = 48
_FONTS = {"title": "11pt", "labels": "11pt", "ticks": "10pt", "legend": "9pt"}


def plain(text: str) -> str:
    """Text that will not be taken for TeX: a zero-width space follows what could begin it."""
    return re.sub(r"(\$|\\(?=[\[(]))", "\\1\u200b", text)


def wrapped(title: str) -> str:
    """A title in lines that fit above a frame. They break between its labels."""
    lines = [""]
    for part in re.split(r"(?<=,) | (?=\()", title):
        if lines[-1] and len(lines[-1]) + len(part) >= _TITLE_LENGTH:
            lines.append(part)
        else:
            lines[-1] = f"{lines[-1]} {part}" if lines[-1] else part
    return plain("\n".join(lines))


def axes(title: str = "", *, vector: bool = True, **options: Any) -> dict[str, Any]:
    """Options for a plot's frame, to give to `styled`. The toolbar saves a `vector` plot as SVG."""

    def finish(plot: Any, element: Any) -> None:
        figure = plot.state
        figure.output_backend = "svg" if vector else "canvas"
        if figure.sizing_mode == "fixed":  # The frame has the size, and the figure fits around it.
            figure.sizing_mode = None
        figure.min_border_left = figure.min_border_right = 16
        figure.toolbar.logo = None
        figure.toolbar.autohide = True
        figure.outline_line_color = "#444444"
        figure.axis.axis_label_text_font_style = "normal"
        if figure.title is not None:
            figure.title.text_font_style = "normal"

    escaped = wrapped(title).replace("{", "{{").replace("}", "}}")  # HoloViews formats a title.
    shared = {"frame_width": SIDE, "frame_height": SIDE * 3 // 4, "fontsize": _FONTS, "hooks": [finish]}
    return shared | {"title": escaped, "active_tools": ["pan"], "backend": "bokeh"} | options


def styled(element: Any, **options: Any) -> Any:
    """Set Bokeh's options on the element, and their like for Matplotlib."""
    options.pop("backend", None)
    element.opts(backend="bokeh", **options)
    given = element.opts.get(backend="bokeh", defaults=False).kwargs
    return element.opts(backend="matplotlib", **translated(element, given))


def time_colors(count: int) -> list[str]:
    """Dark for early times and light for late ones, short of the yellow that vanishes on white."""
    return [Viridis256[int(i)] for i in np.linspace(0, 215, count)]
