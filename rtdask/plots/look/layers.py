"""What plots of measurements are built from: lines and bands, their overlay, and a panel for each point.

A plot lists its layers and hands them to `overlay`, which finds the limits and a place for the legend.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import holoviews as hv
import numpy as np

from rtdask.errors import InputError
from rtdask.plots.look import legends, screen
from rtdask.plots.look.legends import Limits
from rtdask.plots.look.matplotlib_options import allowed_options
from rtdask.plots.look.series import Series, titled_points
from rtdask.plots.look.style import DOT, GUIDE, OBSTACLE, THEORY, axes, styled
from rtdask.plots.look.text import plain

MOST_POINTS = 24

_MOST_MARKERS = 60
_OVERSHOOT = 10
_MARGIN = 0.05  # Of the data's range, on each side.
_HEADROOM = (0, 0.15, 0.3)  # By which a linear axis may grow, to keep a short legend inside the frame.
_LEAST_LOG_SPAN = 30


def computed(data: Any, own_dims: tuple[str, ...]) -> Any:
    swept = {dim: size for dim, size in data.sizes.items() if dim not in own_dims}
    if not 0 < math.prod(swept.values()) <= MOST_POINTS:
        raise InputError(
            f"one picture holds 1 to {MOST_POINTS} points of a sweep, and these data have {swept}; "
            "choose some with .sel() or .isel()"
        )
    return data.compute()


def logarithmic(times: np.ndarray) -> bool:
    """Whether the times after 0 are spaced more evenly on a log axis than on a linear one, by far.

    >>> logarithmic(np.array([0, 1, 10, 30, 100])), logarithmic(np.arange(100))
    (True, False)
    """
    times = np.unique(times[times > 0])
    if len(times) < 4 or times[-1] < _LEAST_LOG_SPAN * times[0]:
        return False
    linear, log = (np.diff(each) / np.ptp(each) for each in (times, np.log(times)))
    return bool(log.std() < linear.std() / 2)


def line(x: Any, y: Any, across: hv.Dimension, up: hv.Dimension, label: str = "") -> hv.Curve:
    return hv.Curve((np.asarray(x), np.asarray(y)), across, up, label=plain(label))


def guide(x: Any, y: Any, across: hv.Dimension, up: hv.Dimension, label: str = "") -> hv.Curve:
    """A slope or a level to compare with. Without a label it is a thin line, as for zero."""
    look = {"line_dash": "dashed"} if label else {"line_width": 0.7}
    return styled(line(x, y, across, up, label), color=GUIDE, **look)


def predicted(x: Any, y: Any, across: hv.Dimension, up: hv.Dimension, label: str) -> hv.Curve:
    """A theory's curve. All have one look, so that one entry of the legend is true of them all."""
    return styled(line(x, y, across, up, label), color=THEORY, line_dash="dashed", line_width=1.5)


def band(x: Any, lower: Any, upper: Any, across: hv.Dimension, up: hv.Dimension, series: Series) -> list[Any]:
    known = np.isfinite(np.asarray(lower))
    if not known.any():
        return []
    area = hv.Area(tuple(np.asarray(v)[known] for v in (x, lower, upper)), across, [up, "upper"])
    return [series.paint(area, fill_alpha=0.22, line_alpha=0, show_legend=False)]


def dots(x: Any, y: Any, across: hv.Dimension, up: hv.Dimension, series: Series) -> hv.Scatter:
    marks = hv.Scatter((np.asarray(x), np.asarray(y)), across, up, label=plain(series.label))
    return series.paint(marks, size=DOT, tools=["hover"])


def error_bars(
    x: Any, lower: Any, upper: Any, across: hv.Dimension, up: hv.Dimension, series: Series
) -> list[Any]:
    """For points that stand alone, between which a band would suggest values."""
    ends = np.c_[lower, upper, np.full(len(x), np.nan)]
    if not np.isfinite(ends).any():
        return []
    return [series.paint(line(np.repeat(x, 3), ends.ravel(), across, up), line_width=1)]


def measured(
    x: Any,
    y: Any,
    errors: Any,
    across: hv.Dimension,
    up: hv.Dimension,
    series: Series,
    log: bool = False,
    most: int = 0,
) -> list[hv.Element]:
    """Points, or a line if they are many, and their error band. `most` counts those of the longest curve."""
    if max(len(x), most) > _MOST_MARKERS:
        marks = series.paint(line(x, y, across, up, series.label), line_width=1)
    else:
        marks = dots(x, y, across, up, series)
    return [*band(x, *error_range(y, errors, log), across, up, series), marks]


def error_range(values: Any, errors: Any, log: bool) -> tuple[Any, Any]:
    """A log axis cannot reach 0, so there the range stops at a fifth of the value."""
    return np.maximum(values - errors, values / 5) if log else values - errors, values + errors


def obstacles(
    sides: np.ndarray, blocked: np.ndarray, across: hv.Dimension, up: hv.Dimension, limits: Limits
) -> hv.Area:
    """Grey bands on the stretches between `sides` that are blocked. They outgrow an axis that widens."""
    reach = _OVERSHOOT * (limits[1] - limits[0])
    tops = np.where(blocked, limits[1] + reach, limits[0] - reach).repeat(2)
    area = hv.Area((sides.repeat(2)[1:-1], np.full_like(tops, limits[0] - reach), tops), across, [up, "top"])
    return styled(area, color=OBSTACLE, line_alpha=0, show_legend=False)


def extent(layers: Sequence[Any], axis: int, log: bool = False, including: Sequence[float] = ()) -> Limits:
    """Limits of the x axis (0) or the y axis (1) that hold the layers, with a margin."""
    columns = [
        layer.dimension_values(index)
        for layer in layers
        for index in ([1, 2] if axis and isinstance(layer, hv.Area) else [axis])
    ]
    values = np.concatenate([np.asarray(including, float), *columns])
    values = np.log(values[values > 0]) if log else values
    if not len(values := values[np.isfinite(values)]):
        return (1, 10) if log else (0, 1)
    margin = max(_MARGIN * np.ptp(values), 0.1 if log else 0) or abs(values[0]) / 2 or 1
    ends = np.array([values.min() - margin, values.max() + margin])
    least, most = np.exp(ends) if log else ends
    return float(least), float(most)


def overlay(layers: list[hv.Element], corner: str, **options: Any) -> hv.Overlay:
    """The layers in one frame. The legend goes in that `corner` if it covers nothing there."""
    logs = [bool(options.get(name)) for name in ("logx", "logy")]
    across = options.get("xlim") or extent(layers, 0, logs[0])
    least, most = options.get("ylim") or extent(layers, 1, logs[1])
    labels = list(dict.fromkeys(layer.label for layer in layers if layer.label))
    frame = axes(**options)
    size = frame["frame_width"], frame["frame_height"]
    may_grow = not logs[1] and len(labels) <= 3 and "yticks" not in options
    for headroom in (*_HEADROOM, 0) if may_grow else (0,):
        up = least, most + headroom * (most - least)
        legend = legends.on_screen(labels, legends.covered(layers, (across, up), logs), size, corner)
        if legend["legend_position"] != legends.BELOW:
            break
    frame |= legend | {"xlim": across, "ylim": up}
    return styled(hv.Overlay(_carrying(frame, layers)), **frame)


def _carrying(frame: dict[str, Any], layers: list[hv.Element]) -> list[hv.Element]:
    """The layers with the frame's options, because ``a * b`` keeps only the layers of `a` and `b`."""
    # Limits would shut out `b`, so they become ranges, which add up.
    names = (dimension.name for dimension in layers[0].dimensions())
    first = layers[0].redim.range(**dict(zip(names, (frame["xlim"], frame["ylim"]), strict=False)))
    kept = {name: frame[name] for name in frame.keys() - {"xlim", "ylim", "legend_opts", "legend_cols"}}
    if kept["legend_position"] == legends.BELOW:  # HoloViews would make it one long row.
        kept["legend_position"] = legends.Chosen("right")
    of_each = {"axiswise": True, "legend_position": kept["legend_position"], "hooks": [screen.size_legend]}
    return [
        styled(layer, **{name: options[name] for name in allowed_options(layer, "bokeh") & options.keys()})
        for layer, options in [(first, kept), *((layer, of_each) for layer in layers[1:])]
    ]


def layout(pictures: list[hv.Overlay]) -> hv.Layout:
    result = hv.Layout(pictures).cols(2).opts(backend="bokeh", shared_axes=False, merge_tools=False, title="")
    return result.opts(backend="matplotlib", title="", sublabel_format="")


def panels(data: Any, own_dims: tuple[str, ...], draw: Callable) -> hv.Overlay | hv.Layout:
    pictures = [draw(point, title) for title, point in titled_points(data, own_dims)]
    return pictures[0] if len(pictures) == 1 else layout(pictures)
