"""A plot's look is written once, as options for Bokeh. This says the same to Matplotlib."""

import re
from collections.abc import Mapping
from typing import Any

import holoviews as hv
from matplotlib.ticker import NullFormatter

LABEL_PIXELS = 14.5  # The size on screen of titles and axis labels.

_FONT_PIXELS = {"title": LABEL_PIXELS, "labels": LABEL_PIXELS, "ticks": 13, "legend": 12}
_DEFAULT_INCHES = 4  # HoloViews' width for each column of a figure.
_SAME = (
    *("title", "xlabel", "ylabel", "clabel", "labelled", "xaxis", "yaxis", "xticks", "yticks"),
    *("xlim", "ylim", "clim", "logx", "logy", "logz", "cnorm", "symmetric", "padding", "interpolation"),
    *("invert_axes", "invert_xaxis", "invert_yaxis", "xrotation", "yrotation", "show_grid", "show_title"),
    *("show_legend", "legend_position", "legend_cols", "legend_labels", "clipping_colors", "color_levels"),
    *("bgcolor", "cmap", "alpha", "visible", "framewise", "axiswise"),
)
_MARKERS = {
    "circle": "o",
    "square": "s",
    "triangle": "^",
    "inverted_triangle": "v",
    "diamond": "D",
    "cross": "+",
    "plus": "P",
    "star": "*",
    "asterisk": "*",
    "hex": "H",
    "dot": ".",
    "dash": "_",
}
LEGEND = {"edgecolor": "none", "framealpha": 0.7, "labelspacing": 0.25, "handlelength": 1.6}


def translated(element: Any, options: Mapping[str, Any], scale: float = 1.0) -> dict[str, Any]:
    """Matplotlib's options for Bokeh's, with `scale` points to a pixel. Tools and the like are dropped."""
    allowed = allowed_options(element, "matplotlib")
    result = {name: options[name] for name in _SAME if name in options}
    result |= _marks(options, allowed, scale)
    if isinstance(element, hv.Area) and result["facecolor"] != "none":
        result["color"] = result["facecolor"]  # HoloViews' default for it would win.
    result |= {
        name: options[name] for name in ("xformatter", "yformatter") if isinstance(options.get(name), str)
    }
    if size := frame_pixels(options):
        result |= frame(*size, scale)
    if options.get("colorbar"):
        result |= {"colorbar": False, "hooks": [finish, _add_colorbar]}
    return {name: value for name, value in result.items() if name in allowed}


def allowed_options(element: Any, backend: str) -> set[str]:
    groups = hv.Store.options(backend)[type(element).__name__].groups.values()
    return {name for group in groups for name in group.allowed_keywords}


def frame_pixels(options: Mapping[str, Any]) -> tuple[int, int] | None:
    width, height = (options.get(f"frame_{side}") or options.get(side) for side in ("width", "height"))
    return (width, height) if width and height else None


def frame(width: int, height: int, scale: float) -> dict[str, Any]:
    """The options of a frame of this size on screen."""
    return {
        "aspect": width / height,
        "fig_inches": (width / 72 / 0.7, height / 72 / 0.7),  # HoloViews gives the frame 70% of a figure.
        "fontsize": {name: pixels * scale for name, pixels in _FONT_PIXELS.items()},
        "show_frame": True,
        "sublabel_format": "",
        "legend_opts": LEGEND,
        "hooks": [finish],
    }


def _marks(options: Mapping[str, Any], allowed: set[str], scale: float) -> dict[str, Any]:
    """Colours, lines and markers. Matplotlib names them by the kind of mark."""
    face = next((name for name in ("facecolors", "facecolor") if name in allowed), None)
    edge = face.replace("face", "edge") if face else "color"
    result: dict[str, Any] = {}
    color = options.get("color")
    line = options.get("line_color", color)
    if face == "facecolors" and "fill_color" not in options and options.get("fill_alpha") != 0:
        # Only `color` may name a dimension to colour by.
        result |= {"color": color, edge: options.get("line_color", "face")}
    elif face:
        fill = options.get("fill_color", color) if options.get("fill_alpha") != 0 else None
        result |= {face: fill or "none", edge: line or "none"}
    else:
        result["color"] = options.get("text_color", line)
    result["alpha"] = options.get("fill_alpha" if face else "line_alpha") or None
    width = 0 if options.get("line_alpha") == 0 else options.get("line_width", 1)
    result["linewidth"] = width * scale if isinstance(width, int | float) else None
    if dash := options.get("line_dash"):
        result["linestyle"] = (
            dash.replace("dotdash", "dashdot") if isinstance(dash, str) else (0, tuple(dash))
        )
    if isinstance(size := options.get("size"), int | float | hv.dim):
        result["s"] = (size * scale) ** 2
    if isinstance(marker := options.get("marker"), str):
        result["marker"] = _MARKERS.get(marker, marker if len(marker) == 1 else "o")
    if "capsize" in allowed:
        result |= {"capsize": 3 * scale, "capthick": result["linewidth"]}
    return {name: value for name, value in result.items() if value is not None}


def math_text(text: str) -> str:
    """Bokeh's ``$$`` becomes Matplotlib's ``$``, and what `style.plain` has marked stays text."""
    return re.sub(r"\$+", "$", text).replace("$\u200b", r"\$").replace("\u200b", "")


def _scale(plot: Any) -> float:
    sizes = plot.fontsize if isinstance(plot.fontsize, dict) else {}
    return sizes.get("labels", LABEL_PIXELS) / LABEL_PIXELS


def _thin_lines(axes: Any, scale: float) -> None:
    axes.tick_params(which="both", width=scale, labelsize=_FONT_PIXELS["ticks"] * scale, pad=4 * scale)
    axes.tick_params(which="major", length=5 * scale)
    axes.tick_params(which="minor", length=2.5 * scale)
    for spine in axes.spines.values():
        spine.set_linewidth(scale)


def finish(plot: Any, element: Any) -> None:
    axes, scale = plot.handles["axis"], _scale(plot)
    _thin_lines(axes, scale)
    if isinstance(plot.aspect, int | float):
        axes.set_aspect("auto")
        axes.set_box_aspect(1 / float(plot.aspect))
    for axis, ticks in ((axes.xaxis, plot.xticks), (axes.yaxis, plot.yticks)):
        axis.labelpad = 5 * scale
        if ticks is not None:
            axis.set_minor_formatter(NullFormatter())
    for image in axes.images:
        image.set_interpolation("none")  # A PDF then holds a pixel for each site.
    if scale == 1 and (plot.subplot or plot.overlaid):
        _enlarge(axes)
    if plot.overlaid:
        return
    legend = axes.get_legend()
    for text in (axes.title, axes.xaxis.label, axes.yaxis.label, *(legend.texts if legend else ())):
        text.set_text(math_text(text.get_text()))


def _enlarge(axes: Any) -> None:
    """`a + b` and `a * b` have no options, so HoloViews gives them a figure too small for our text."""
    size = axes.figure.get_size_inches()
    if size[0] % _DEFAULT_INCHES == 0:
        axes.figure.set_size_inches(size * 1.9)


def _add_colorbar(plot: Any, element: Any) -> None:
    """HoloViews' own is placed once, and does not follow its frame when the figure is laid out."""
    axes, scale = plot.handles["axis"], _scale(plot)
    if "bar" not in plot.handles:
        share = 0.04 / max(1.0, plot.aspect if isinstance(plot.aspect, int | float) else 1.0) ** 0.5
        beside = axes.inset_axes((1 + share, 0, share, 1))
        plot.handles["bar"] = axes.figure.colorbar(plot.handles["artist"], cax=beside)
        plot.handles["bbox_extra_artists"].append(beside)
    label = plot.clabel or element.vdims[-1].pprint_label
    plot.handles["bar"].set_label(math_text(label), size=_FONT_PIXELS["ticks"] * scale)
    _thin_lines(plot.handles["bar"].ax, scale)
