"""Which colour and mark stand for a time, or for a point of a sweep. In one figure, each means one thing."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.palettes import Plasma256, Viridis256

from rtdask.analysis.common import time_window
from rtdask.analysis.common.inputs import points
from rtdask.plots.look.labels import Labels
from rtdask.plots.look.style import COLORS, options_of, styled
from rtdask.plots.look.text import caption, spoken

_MOST_TIMES = 7
_LEAST_TIMES = 5
MARKERS = ("circle", "square", "triangle", "diamond", "inverted_triangle")
# From dark to light, short of the yellow that vanishes on white.
_TIME_RAMP, _SWEEP_RAMP = list(dict.fromkeys(Viridis256[:216])), Plasma256[:216]
_TIMES = ("time",)
_NOTE = "stands_for"
_SPEAKS_FOR_ITSELF = re.compile("^(length|observed|species) = ")


@dataclass(frozen=True)
class Series:
    """One entry of a legend. It stands for one `value` of some `keys`, such as a time or a sweep's labels."""

    label: str = ""
    color: str = COLORS[0]
    marker: str = MARKERS[0]
    keys: tuple[str, ...] = ()
    value: Any = None

    def paint(self, element: Any, **options: Any) -> Any:
        """The element in this series' colour. It remembers the series, for `in_common_colors`."""
        if isinstance(element, hv.Scatter):
            options["marker"] = self.marker
        noted = element.clone(cdims={_NOTE: self}) if self.keys else element
        return styled(noted, color=self.color, **options)


def _spread(ramp: Any, shares: Any) -> list[str]:
    return [ramp[round(share * (len(ramp) - 1))] for share in shares]


def sweep_colors(count: int) -> list[str]:
    return list(COLORS[:count]) if count < len(COLORS) else _spread(_SWEEP_RAMP, np.linspace(0, 1, count))


def titled_points(data: Any, own_dims: tuple[str, ...]) -> list[tuple[str, Any]]:
    """Each point of a sweep, with its labels rounded and shortened for a title."""
    labels = {dim: Labels(data[dim].values) for dim in data.dims if dim not in own_dims}
    return [
        (caption({dim: labels[dim].short(label) for dim, label in found.items()}), point)
        for found, point in points(data, own_dims)
    ]


def over_sweep(data: Any, own_dims: tuple[str, ...]) -> Iterator[tuple[Series, Any]]:
    """The series and the data of each point of a sweep."""
    found, keys = titled_points(data, own_dims), tuple(dim for dim in data.dims if dim not in own_dims)
    for (title, point), color, marker in zip(found, sweep_colors(len(found)), itertools.cycle(MARKERS)):
        label = _SPEAKS_FOR_ITSELF.sub("", title).replace("structure_factor", spoken("structure_factor"))
        yield Series(label, color, marker, keys, title), point


def over_time(curves: xr.DataArray, every: bool = False) -> Iterator[tuple[Series, xr.DataArray]]:
    """The series and the curve at a few of the times that have one, or at `every` such time.

    The choice and the colours follow from all the times, also those whose curves are NaN. So to show only
    some times, mask the others and do not drop them: a time then has the colour that it has in other plots.
    """
    if "time" not in curves.dims:
        # A prediction has no time, and so stands apart from a frame that it is laid over.
        yield Series(color=COLORS[1] if "time" not in curves.coords else COLORS[0]), curves
        return
    curves = curves.sortby("time")
    times = curves.time.values
    known = curves.notnull().any([dim for dim in curves.dims if dim != "time"]).values
    usual, shares = np.arange(len(times)), np.linspace(0, 1, len(times))
    if len(times) > _MOST_TIMES and (times > 0).any():
        known = known & (times > 0)
        usual = time_window.thinned(np.flatnonzero(times > 0), times, _MOST_TIMES)
        shares = np.interp(np.arange(len(times)), usual, np.linspace(0, 1, len(usual)))
    candidates = np.flatnonzero(known)
    chosen = candidates if every else np.union1d(usual[known[usual]], candidates[-1:])
    while len(chosen) < min(_LEAST_TIMES, len(candidates)):
        others = np.setdiff1d(candidates, chosen)
        furthest = abs(shares[others, None] - shares[chosen]).min(axis=1).argmax()
        chosen = np.union1d(chosen, others[furthest])
    labels, colors = Labels(times, times=True), _spread(_TIME_RAMP, shares[chosen])
    if len(set(colors)) < len(colors):  # A few times out of very many.
        colors = _spread(_TIME_RAMP, np.linspace(0, 1, len(chosen)))
    for color, index in zip(colors, chosen, strict=True):
        time = times[index].item()
        yield Series(f"t = {labels.text(time)}", color, keys=_TIMES, value=time), curves.isel(time=index)


def in_common_colors(panels: list[Any]) -> list[Any]:
    """Panels that were made apart, repainted where they disagree on what a colour stands for."""

    def series_of(layer: Any) -> Series | None:
        found = next((value for name, value in layer.cdims.items() if name == _NOTE), None)
        return found if found and options_of(layer).get("color") == found.color else None  # Not the user's.

    def repainted(layer: Any) -> Any:
        if not (old := series_of(layer)) or (old.keys, old.value) not in looks:
            return layer
        color, marker = looks[old.keys, old.value]
        changes = {"color": color} | ({"marker": marker} if isinstance(layer, hv.Scatter) else {})
        return styled(layer.opts(backend="bokeh", clone=True, **changes))

    found = [each for panel in panels for each in panel.traverse(series_of, [hv.Element]) if each]
    looks: dict[Any, tuple[str, str]] = {}
    for keys in {each.keys for each in found}:
        pairs = list(dict.fromkeys((each.value, each.color) for each in found if each.keys == keys))
        values, colors = (list(dict.fromkeys(column)) for column in zip(*pairs, strict=True))
        agree = len(values) == len(colors) == len(pairs)
        if keys == _TIMES:
            values, places = sorted(values), [_TIME_RAMP.index(color) for _, color in sorted(pairs)]
            agree = agree and places == sorted(places)
            new = zip(_spread(_TIME_RAMP, np.linspace(0, 1, len(values))), itertools.cycle(MARKERS[:1]))
        else:
            new = zip(sweep_colors(len(values)), itertools.cycle(MARKERS))
        if not agree:
            looks |= {(keys, value): look for value, look in zip(values, new, strict=True)}
    return [panel.map(repainted, [hv.Element]) for panel in panels] if looks else panels
