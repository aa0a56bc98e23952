"""Whatever the user has composed, as rows of still panels with one look. Every saved file starts here."""

import contextlib
import itertools
from typing import Any

import holoviews as hv
import numpy as np
from holoviews.element.chart import Chart

from rtdask.errors import InputError
from rtdask.plots.look import legends, screen
from rtdask.plots.look.layers import extent
from rtdask.plots.look.matplotlib_options import FONT_PIXELS, allowed_options, frame_pixels
from rtdask.plots.look.series import in_common_colors
from rtdask.plots.look.style import COLOR_MAP, COLORS, DOT, GUIDE, SIDE, axes, escaped, options_of
from rtdask.plots.look.text import caption

FRAMED = (hv.Element, hv.Overlay, hv.NdOverlay)

_SIZING = ("width", "height", "frame_width", "frame_height", "aspect", "data_aspect", "responsive")
_TEXT = {"text_font_size": f"{FONT_PIXELS['ticks']}px"}
_RULE = {"color": GUIDE, "line_width": 1}
# The look of the user's own elements, where they have not chosen one.
_LOOKS: dict[type, dict[str, Any]] = {
    hv.Scatter: {"size": DOT},
    hv.Points: {"size": DOT},
    hv.Spread: {"fill_alpha": 0.22, "line_alpha": 0},
    hv.ErrorBars: {"line_width": 1},
    hv.Histogram: {"line_color": "white"},
    hv.Bars: {"line_color": "white"},
    hv.HLine: _RULE,
    hv.VLine: _RULE,
    hv.Slope: _RULE,
    hv.Text: _TEXT,
    hv.Labels: _TEXT,
}
_STOCK_COLOR_MAP = "kbc_r"
_BY_BOKEH = {"s": "size", "c": "color", "linewidth": "line_width"}


def still(plot: Any) -> Any:
    """The plot with each of its widgets at its first value. For frames, that is the latest one written."""
    if not isinstance(plot, hv.core.Dimensioned):
        raise InputError(
            f"expected a plot, such as rtdask.plots.field(data), not {type(plot).__name__}; "
            "the viewer's plots are field, histogram and space_time"
        )
    if isinstance(plot, hv.DynamicMap):
        shown = still(plot[tuple(map(_first_value, plot.kdims))])
        zoom = {name: ends for stream in plot.streams for name, ends in stream.contents.items()}
        limits = {f"{axis}lim": zoom[f"{axis}_range"] for axis in "xy" if zoom.get(f"{axis}_range")}
        return shown.opts(backend="bokeh", clone=True, **limits) if limits else shown
    if isinstance(plot, hv.HoloMap):
        return still(plot.values()[0])
    if isinstance(plot, hv.Layout | hv.NdLayout):
        return plot.clone([(key, still(panel)) for key, panel in plot.items()]).cols(plot.shape[1])
    return plot


def _first_value(dimension: hv.Dimension) -> Any:
    if dimension.default is not None:
        return dimension.default
    return dimension.values[0] if dimension.values else dimension.range[0]


def rows_of(plot: Any) -> tuple[str, list[list[Any]]]:
    """The title over a layout, and its panels."""
    plot = still(plot)
    several = isinstance(plot, hv.Layout | hv.NdLayout) and len(plot) > 0
    panels = [_dressed(panel) if has_a_frame(panel) else panel for panel in in_common_colors(_panels(plot))]
    columns = plot.shape[1] if several else 1
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    return options_of(plot).get("title", "") if several else "", rows


def has_a_frame(panel: Any) -> bool:
    return isinstance(panel, FRAMED) and not isinstance(panel, hv.Table | hv.ItemTable | hv.Div)


def _panels(plot: Any) -> list[Any]:
    if not isinstance(plot, hv.Layout | hv.NdLayout) or not len(plot):
        return [plot]
    found = []
    for key, part in plot.data.items():
        if isinstance(plot, hv.NdLayout) and has_a_frame(part) and option(part, "title") is None:
            labels = {
                each.label: each.pprint_value(value) for each, value in zip(plot.kdims, key, strict=True)
            }
            part = part.opts(backend="bokeh", clone=True, title=escaped(caption(labels)))
        found += _panels(part)
    return found


def option(panel: Any, name: str) -> Any:
    """An option of the frame: the overlay's own, or else that of the first layer that has it."""
    given = panel.traverse(lambda part: options_of(part).get(name))
    return next((value for value in given if value is not None), None)


def size_of(panel: Any) -> tuple[int, int]:
    """Of the frame on screen, in pixels."""
    sizes = panel.traverse(lambda part: frame_pixels(options_of(part)))
    return next(filter(None, sizes), (SIDE, SIDE * 3 // 4))


def layers_of(panel: Any) -> list[Any]:
    return panel.traverse(lambda layer: layer, [hv.Element])


def _dressed(panel: Any) -> Any:
    """A copy with our look wherever the user has not chosen one."""
    taken = [str(options_of(layer).get("color")) for layer in layers_of(panel)]
    free = [color for color in COLORS if color not in taken] or list(COLORS)
    cycles: dict[type, Any] = {}

    def dress(layer: Any) -> Any:
        usual, on_paper = options_of(layer, defaults=True), options_of(layer, "matplotlib")
        look = dict(_LOOKS.get(type(layer), {}))
        if isinstance(usual.get("color"), hv.Cycle) and "color" not in options_of(layer):
            # As in HoloViews, the first points, the first line and the first band have one colour.
            look.setdefault("color", next(cycles.setdefault(type(layer), itertools.cycle(free))))
        if usual.get("cmap") == _STOCK_COLOR_MAP:
            look["cmap"] = COLOR_MAP
        chosen = {*options_of(layer), *(_BY_BOKEH.get(name, name) for name in on_paper)}
        return layer.opts(backend="bokeh", clone=True, **{k: look[k] for k in look.keys() - chosen})

    panel = panel.map(dress, [hv.Element])
    if room := _room_for_added_layers(panel):
        panel = panel.opts(backend="bokeh", clone=True, **room)
    frame = _frame(panel)
    if not isinstance(panel, hv.Element) and "legend_opts" not in options_of(panel):
        frame |= _legend(panel)
    allowed = allowed_options(panel, "bokeh") & frame.keys()
    return panel.opts(backend="bokeh", clone=True, **{name: frame[name] for name in allowed})


def _room_for_added_layers(panel: Any) -> dict[str, legends.Limits]:
    """Limits that also hold what the user laid over one of our plots, whose own range would cut it off."""
    layers, room = layers_of(panel), {}
    ours = [
        each for each in layers if {screen.finish, screen.size_legend} & {*options_of(each).get("hooks", ())}
    ]
    if not ours or not all(isinstance(each, Chart) for each in ours):
        return {}
    added = [each for each in layers if not any(each is own for own in ours)]
    for axis, (name, rule) in enumerate((("x", hv.VLine), ("y", hv.HLine))):
        ends = [end for each in ours for end in each.dimensions()[axis].range if end is not None]
        drawn = [each for each in added if isinstance(each, Chart)]
        levels = [each.data for each in added if isinstance(each, rule)]
        if not ends or not (drawn or levels) or option(panel, f"{name}lim"):
            continue
        log = bool(option(panel, f"log{name}"))
        with contextlib.suppress(TypeError, ValueError):  # An axis of categories or of dates.
            values = np.concatenate([levels, *(each.dimension_values(axis) for each in drawn)]).astype(float)
            values = values[np.isfinite(values) & ((values > 0) | (not log))]
            if (outside := values[(values < min(ends)) | (values > max(ends))]).size:
                least, most = extent([], axis, log, including=[*ends, *outside])
                room[f"{name}lim"] = (
                    least if outside.min() < min(ends) else min(ends),
                    most if outside.max() > max(ends) else max(ends),
                )
    return room


def _frame(panel: Any) -> dict[str, Any]:
    """The options of our frames that the panel lacks."""
    frame, layers, hooks = axes(vector=False), layers_of(panel), options_of(panel).get("hooks", [])
    del frame["title"]
    if any(option(panel, name) for name in _SIZING):
        del frame["frame_width"], frame["frame_height"]
    elif isinstance(aspect := options_of(panel, "matplotlib").get("aspect"), int | float):
        frame["frame_height"] = round(SIDE / aspect)
    elif any(isinstance(layer, hv.Raster) for layer in layers):
        frame["frame_height"] = SIDE
    elif any(isinstance(layer, hv.Scatter | hv.ErrorBars) for layer in layers):
        frame["padding"] = 0.05  # Or the frame would cut the outermost marks in half.
    lacking = {name: value for name, value in frame.items() if option(panel, name) is None}
    return lacking | {"hooks": hooks if screen.finish in hooks else [screen.finish, *hooks]}


def _legend(panel: Any) -> dict[str, Any]:
    """For an overlay that the user made, with ``*`` or otherwise."""
    if legends.asked(panel, "legend_position"):
        return {"legend_opts": legends.ON_SCREEN}
    layers, logs = layers_of(panel), [bool(option(panel, name)) for name in ("logx", "logy")]
    labels = [layer.label for layer in layers if layer.label]
    if isinstance(panel, hv.NdOverlay):
        labels = [", ".join(map(str, key)) for key in [panel.kdims, *panel.data]]
    points = None
    if not option(panel, "invert_axes"):
        with contextlib.suppress(TypeError, ValueError):  # An axis of categories or of dates.
            points = legends.covered(layers, [_limits(panel, axis, logs[axis]) for axis in (0, 1)], logs)
    corner = option(panel, "legend_position")
    preferred = corner if corner in legends.CORNERS else legends.CORNERS[0]
    found = legends.on_screen(list(dict.fromkeys(labels)), points, size_of(panel), preferred)
    return found | {"legend_cols": legends.asked(panel, "legend_cols") or found["legend_cols"]}


def _limits(panel: Any, axis: int, log: bool) -> legends.Limits:
    """About those that HoloViews will choose."""
    charts = [layer for layer in layers_of(panel) if isinstance(layer, Chart)]
    ranges = [layer.dimensions()[axis].range for layer in charts]
    least, most = option(panel, f"{'xy'[axis]}lim") or (None, None)
    free = [layer for layer, ends in zip(charts, ranges, strict=True) if None in ends]
    known = [end for ends in ranges for end in ends if end is not None]
    ends = [*known, *(extent(free, axis, log) if free else ())] or [1, 10]
    return min(ends) if least is None else least, max(ends) if most is None else most
