"""Pictures of currents and displacements, each beside its theory where there is one."""

from collections.abc import Callable
from dataclasses import replace

import holoviews as hv
import numpy as np
import xarray as xr

from rtdask import analysis
from rtdask.analysis.common.inputs import Data
from rtdask.analysis.structure.densities import mean_and_error
from rtdask.errors import InputError
from rtdask.plots.look.layers import (
    computed,
    extent,
    guide,
    line,
    logarithmic,
    measured,
    overlay,
    panels,
    predicted,
)
from rtdask.plots.look.series import Series, over_sweep
from rtdask.plots.look.style import COLORS, TIME
from rtdask.plots.measurements.predictions import Allowance, free_msds, steady_current

_CURRENT = hv.Dimension("current", label="net hops per site and unit of time")
_MSD = hv.Dimension("msd", label="mean squared displacement", unit="sites²")
_ALONG = {
    "x": Series("along x", COLORS[0]),
    "y": Series("along y", COLORS[1], "square"),
    "z": Series("along z", COLORS[2], "triangle"),
}
_THEORY_TIMES = 40


def current(data: Data) -> hv.Overlay | hv.Layout:
    """The current along each axis against time, with its error band. Each point of a sweep gets a panel.

    For free particles a dashed line is the exact current of the steady state.

    Parameters
    ----------
    data : Dataset or DataArray
        A result with ``hops``, or its `rtdask.analysis.current`. The theory is drawn only for a Dataset,
        which carries the model.

    Examples
    --------
    >>> measured = xr.DataArray([[0.1], [0.2]], {"time": [1, 2], "axis": ["x"]}, name="current")
    >>> [layer.label for layer in current(measured) if layer.label]
    ['along x']
    """
    found = _with_errors(data, "current", analysis.current)
    return currents_of(found if "axis" in found.dims else found.expand_dims("axis"), data)


def currents_of(found: xr.Dataset, source: Data) -> hv.Overlay | hv.Layout:
    """Draw the ``mean`` and ``error`` of currents that are measured. `source` tells the models."""
    own = ("time", "axis")

    def draw(point: xr.Dataset, title: str) -> hv.Overlay:
        log = logarithmic(point.time.values)
        point = point.dropna("time", how="all", subset=["mean"])
        times, layers = point.time.values, []
        ends = extent([], 0, True, times) if log else (0, float(times.max(initial=0)) * 1.03 or 1)
        for axis in sorted(point["axis"].values.tolist()):
            along, series = point.sel(axis=axis), _ALONG.get(axis, Series(f"along {axis}"))
            layers += measured(along.time, along["mean"], along.error, TIME, _CURRENT, series)
        for index, value in enumerate(steady_current(source, point, allowance)):
            layers.append(predicted(ends, [value] * 2, TIME, _CURRENT, "" if index else "steady state"))
        zero = guide(ends, [0, 0], TIME, _CURRENT)
        return overlay([zero, *layers], "top_right", title=title, logx=log, xlim=ends)

    found = computed(found, own)
    with Allowance("steady_state", source, "hops") as allowance:
        return panels(found, own, draw)


def msd(data: Data) -> hv.Overlay:
    """The tracers' mean squared displacement against time on log axes, with its error band.

    Each point of a sweep has its own colour. A dashed line is `rtdask.theory.msd`, of a free particle from a
    random start. It is left out where the run's own start would give another curve.

    Parameters
    ----------
    data : Dataset or DataArray
        A result with ``displacement``, or its `rtdask.analysis.msd`. Only the Dataset has the model.

    Examples
    --------
    >>> squares = xr.DataArray([3.0, 40.0], {"time": [1, 10]}, name="msd")
    >>> [layer.label for layer in msd(squares) if layer.label]
    ['measured']
    """
    return msds_of(_with_errors(data, "msd", analysis.msd), data)


def msds_of(found: xr.Dataset, source: Data) -> hv.Overlay:
    """Draw the ``mean`` and ``error`` of displacements that are measured. `source` tells the models."""
    layers, drawn = list[hv.Element](), []
    for series, point in over_sweep(computed(found, ("time",)), ("time",)):
        known = point.isel(time=((point.time > 0) & (point["mean"] > 0)).values)
        if known.sizes["time"]:
            series = replace(series, label=series.label or "measured")
            layers += measured(known.time, known["mean"], known.error, TIME, _MSD, series, log=True)
            drawn.append(known)
    if not layers:
        title = "nothing has moved" if found["mean"].notnull().any() else "no frame is written yet"
        return overlay([line([], [], TIME, _MSD)], "top_left", title=title)
    measured_at = np.concatenate([point.time.values for point in drawn])
    times = np.geomspace(measured_at.min(), measured_at.max(), _THEORY_TIMES)
    free = free_msds(source, drawn, times)
    # A free particle may go much further than the crowded ones. Only the start of its line must be in view.
    limits = extent(layers, 1, log=True, including=[each[0] for each in free])
    layers += [
        predicted(times, each, TIME, _MSD, "" if i else "free particle") for i, each in enumerate(free)
    ]
    return overlay(layers, "top_left", logx=True, logy=True, ylim=limits)


def _with_errors(data: Data, name: str, measure: Callable[[Data], xr.DataArray]) -> xr.Dataset:
    values = data if isinstance(data, xr.DataArray) and data.name == name else measure(data)
    if "time" not in values.dims or "x" in values.dims:
        raise InputError(f"this plots one {name} for each time; pass the frames of several times")
    mean, error = mean_and_error(values)
    return xr.Dataset({"mean": mean.variable, "error": error.variable}, mean.coords).sortby("time")
