"""What plots of measurements are built from: lines and bands, their overlay, and a panel for each point."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import holoviews as hv
import numpy as np

from rtdask.analysis.inputs import describe, points
from rtdask.errors import InputError
from rtdask.plots.labels import Labels
from rtdask.plots.matplotlib_options import allowed_options
from rtdask.plots.style import COLORS, GAP, TIME, axes, plain, styled, time_colors

MOST_POINTS = 24

_MOST_MARKERS = 60
_OVERSHOOT = 10
_LEGEND_ROWS = 8  # A longer legend goes beside the plot,
_LEGEND_ROW = 0.07  # and each row of a shorter one takes this share of its height.
_LEGEND = {"border_line_color": None, "background_fill_alpha": 0.7, "spacing": 0, "padding": 6}


def computed(data: Any, own_dims: tuple[str, ...]) -> Any:
    swept = {dim: size for dim, size in data.sizes.items() if dim not in own_dims}
    if not 0 < math.prod(swept.values()) <= MOST_POINTS:
        raise InputError(
            f"one picture holds 1 to {MOST_POINTS} points of a sweep, and these data have {swept}; "
            "choose some with .sel() or .isel()"
        )
    return data.compute()


def line(x: Any, y: Any, across: hv.Dimension, up: hv.Dimension, label: str = "") -> hv.Curve:
    return hv.Curve((np.asarray(x), np.asarray(y)), across, up, label=plain(label))


def band(x: Any, lower: Any, upper: Any, across: hv.Dimension, up: hv.Dimension, color: str) -> list[hv.Area]:
    known = np.isfinite(np.asarray(lower))
    if not known.any():
        return []
    area = hv.Area(tuple(np.asarray(v)[known] for v in (x, lower, upper)), across, [up, "upper"])
    return [styled(area, color=color, fill_alpha=0.22, line_alpha=0, show_legend=False)]


def measured(
    times: Any, values: Any, errors: Any, up: hv.Dimension, color: str, label: str, floor: float | None = None
) -> list[hv.Element]:
    """Points and their band. On a log axis the band stops at `floor` times the value."""
    lower = values - errors if floor is None else np.maximum(values - errors, floor * values)
    if len(times) > _MOST_MARKERS:
        marks = styled(line(times, values, TIME, up, label), color=color, line_width=1)
    else:
        dots = hv.Scatter((times.values, values.values), TIME, up, label=plain(label))
        marks = styled(dots, color=color, size=7, tools=["hover"])
    return [*band(times, lower, values + errors, TIME, up, color), marks]


def obstacles(
    sides: np.ndarray,
    blocked: np.ndarray,
    across: hv.Dimension,
    up: hv.Dimension,
    limits: tuple[float, float],
) -> hv.Area:
    """Grey bands on the stretches between `sides` that are blocked. They outgrow an axis that widens."""
    reach = _OVERSHOOT * (limits[1] - limits[0])
    tops = np.where(blocked, limits[1] + reach, limits[0] - reach).repeat(2)
    area = hv.Area((sides.repeat(2)[1:-1], np.full_like(tops, limits[0] - reach), tops), across, [up, "top"])
    return styled(area, color=GAP, line_alpha=0, show_legend=False)


def log_ticks(least: float, most: float) -> list[tuple[float, str]]:
    """Plain numbers at 1, 2 and 5 times the powers of ten, or fewer on a long axis.

    They go on past its ends, for a plot that is panned or laid over another.
    """
    decades = math.log10(most / least)
    steps = (1,) if decades > 3 else (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 5, 7)
    powers = range(math.floor(math.log10(least)) - 3, math.ceil(math.log10(most)) + 4)
    ticks = [float(f"{step}e{power}") for power in powers for step in steps]
    return [(int(t) if t == int(t) else t, f"{t:g}") for t in ticks]


def above_legend(least: float, most: float, layers: list[hv.Element]) -> float:
    """The top of an axis that keeps the legend clear of the data."""
    rows = sum(bool(layer.label) for layer in layers)
    return most if rows > _LEGEND_ROWS else least + (most - least) / (1 - rows * _LEGEND_ROW)


def overlay(layers: list[hv.Element], legend: str, **options: Any) -> hv.Overlay:
    crowded = sum(bool(layer.label) for layer in layers) > _LEGEND_ROWS
    frame = axes(legend_position="right" if crowded else legend, legend_opts=_LEGEND, **options)
    # `a * b` keeps only the layers. So the first has the frame too, and its limits as ranges, which add up.
    limits = zip(layers[0].dimensions()[:2], (options.get("xlim"), options.get("ylim")), strict=True)
    first = layers[0].redim.range(**{dimension.name: ends for dimension, ends in limits if ends})
    shared = allowed_options(first, "bokeh") - {"xlim", "ylim", "legend_opts"}
    styled(first, **{name: value for name, value in frame.items() if name in shared})
    return styled(hv.Overlay([first, *layers[1:]]), **frame)


def layout(pictures: list[hv.Overlay]) -> hv.Layout:
    result = hv.Layout(pictures).cols(2).opts(backend="bokeh", shared_axes=False, merge_tools=False, title="")
    return result.opts(backend="matplotlib", title="", sublabel_format="")


def panels(data: Any, own_dims: tuple[str, ...], draw: Callable) -> hv.Overlay | hv.Layout:
    pictures = [draw(point, title) for title, point in titled_points(data, own_dims)]
    return pictures[0] if len(pictures) == 1 else layout(pictures)


def titled_points(data: Any, own_dims: tuple[str, ...]) -> list[tuple[str, Any]]:
    """Each point of a sweep, with its labels rounded for a title."""
    labels = {dim: Labels(data[dim].values) for dim in data.dims if dim not in own_dims}
    return [
        (describe({dim: labels[dim].text(label) for dim, label in found.items()}), point)
        for found, point in points(data, own_dims)
    ]


def coloured(data: Any, own_dims: tuple[str, ...]) -> Iterator[tuple[str, str, Any]]:
    found = titled_points(data, own_dims)
    colors = COLORS if len(found) <= len(COLORS) else time_colors(len(found))
    for color, (title, point) in zip(colors, found, strict=False):
        yield (
            color,
            title.removeprefix("length = ").replace("structure_factor", "structure factor"),
            point,
        )
