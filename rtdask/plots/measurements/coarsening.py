"""Pictures of coarsening, and of profiles."""

import math
from dataclasses import replace
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from rtdask import analysis
from rtdask.analysis.common import time_window
from rtdask.analysis.common.inputs import Data, blocked_in, density_of
from rtdask.analysis.common.space import spatial_axes
from rtdask.analysis.common.time_window import Window
from rtdask.analysis.structure.lengths import Method
from rtdask.errors import InputError
from rtdask.plots.fields.ruler import Ruler
from rtdask.plots.look.layers import (
    band,
    computed,
    extent,
    guide,
    line,
    measured,
    obstacles,
    overlay,
    panels,
)
from rtdask.plots.look.series import Series, over_sweep, over_time
from rtdask.plots.look.style import COLORS, TIME
from rtdask.plots.look.text import quoted

SIZE = hv.Dimension("size", label="domain size L", unit="sites")
_SLOPE = hv.Dimension("local_exponent", label="local exponent d ln L / d ln t")


def growth(data: Data, method: Method = "correlation", *, window: Window = None) -> hv.Overlay:
    """Domain size against time on log axes, with its error band, the fit, and a guide of slope 1/3.

    Each point of a sweep has its own colour. The fit is drawn over the window that it used.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, their `rtdask.analysis.domain_size`, or its `rtdask.analysis.fit_power_law`.
    method, window
        As for those functions.

    Examples
    --------
    >>> sizes = xr.DataArray([10.0, 20.0, 40.0], coords={"time": [10, 80, 640]})
    >>> [layer.label for layer in growth(sizes) if layer.label]
    ['measured', 'fit: exponent 0.333 ± 0.000', 'slope 1/3']
    """
    layers: list[hv.Element] = []
    fits = _fits(data, method, window)
    for series, fit in over_sweep(fits, ("time", "edge")):
        known = fit.isel(time=((fit.time > 0) & (fit.mean_size > 0)).values)
        found = fit.verdict.item()
        if grows := found == time_window.COARSENING:
            found = f"exponent {quoted(fit.exponent, fit.exponent_error, 3)}"
        if steady := not grows and bool(np.isfinite(fit.get("steady_size", np.nan))):
            found = f"steady at {quoted(fit.steady_size, fit.steady_size_error, 1)}"
        own_fit = grows and not series.label
        series = replace(series, label="measured" if own_fit else f"{series.label or 'measured'}: {found}")
        layers += measured(known.time, known.mean_size, known.mean_size_error, TIME, SIZE, series, log=True)
        if grows:
            drawn = fit.window, fit.prefactor * fit.window**fit.exponent
            fitted = line(*drawn, TIME, SIZE, f"fit: {found}" if own_fit else "")
            layers.append((Series(color=COLORS[1]) if own_fit else series).paint(fitted, line_width=2))
        elif steady:
            layers.append(
                series.paint(line(fit.steady_window, [fit.steady_size] * 2, TIME, SIZE), line_width=2)
            )
    return overlay([*layers, *third(fits.mean_size)], "top_left", logx=True, logy=True)


def third(sizes: xr.DataArray) -> list[hv.Curve]:
    """A guide of slope 1/3 below the later half of some sizes, if there are any."""
    shown = sizes.where((sizes.time > 0) & (sizes > 0))
    if shown.isnull().all():
        return []
    times = np.sort(sizes.time.values[shown.notnull().any([d for d in shown.dims if d != "time"]).values])
    ends = np.array([math.sqrt(times[0] * times[-1]), times[-1]])
    below = 0.7 * float(shown.sel(time=times[-1]).min()) * (ends / times[-1]) ** (1 / 3)
    return [guide(ends, below, TIME, SIZE, "slope 1/3")]


def local_exponent(data: Data, method: Method = "correlation", *, window: Window = None) -> hv.Overlay:
    """The slope of the growth curve against time, with its error band and a guide at 1/3.

    The parameters are those of `growth`.

    Examples
    --------
    >>> sizes = xr.DataArray([10.0, 20.0, 40.0], coords={"time": [10, 80, 640]})
    >>> local_exponent(sizes).Scatter.I.dimension_values("local_exponent").round(2).tolist()
    [0.33, 0.33, 0.33]
    """
    fits = _fits(data, method, window)
    layers = []
    for series, fit in over_sweep(fits, ("time", "edge")):
        known = fit.isel(time=fit.local_exponent.notnull().values)
        layers += measured(known.time, known.local_exponent, known.local_exponent_error, TIME, _SLOPE, series)
        layers.append(series.paint(line(known.time, known.local_exponent, TIME, _SLOPE), line_width=1))
    ends = extent([], 0, log=True, including=fits.time.values)
    limits = extent([layer for layer in layers if not isinstance(layer, hv.Area)], 1, including=(0, 0.5))
    level = guide(ends, [1 / 3] * 2, TIME, _SLOPE, "1/3")
    return overlay([level, *layers], "top_left", logx=True, xlim=ends, ylim=limits)


def profile(data: Data, axis: str = "x", *, window: Window = None, center: bool = False) -> Any:
    """The mean density along an axis with its error band, at up to seven times or averaged over `window`.

    The parameters are those of `rtdask.analysis.mean_profile`. Each point of a sweep gets a panel.

    Examples
    --------
    >>> frames = xr.DataArray([[1, 5], [3, 5]], dims=("replica", "x"))
    >>> profile(frames).Curve.I.dimension_values("density").tolist()
    [2.0, 5.0]
    """
    mean = analysis.mean_profile(data, axis, window=window, center=center)
    frames, blocked = density_of(data), blocked_in(density_of(data))
    ruler = Ruler(mean["distance"] if "distance" in mean.coords else frames[axis], pixels=1)
    if blocked is not None and axis in blocked.dims:
        mean = mean.assign_coords(
            closed=(blocked >= 1).all({*spatial_axes(frames)} & {*blocked.dims} - {axis})
        )
    mean = mean.isel({axis: ruler.order}).assign_coords({axis: ruler.places})
    place, density = ruler.dimension.clone(range=(None, None)), hv.Dimension("density", label="mean density")

    def draw(profiles: xr.Dataset, title: str) -> hv.Overlay:
        layers = []
        for series, curve in over_time(profiles.density.assign_coords(error=profiles.error)):
            layers += band(curve[axis], curve - curve.error, curve + curve.error, place, density, series)
            layers.append(
                series.paint(line(curve[axis], curve, place, density, series.label), line_width=1.5)
            )
        least, most = extent(layers, 1, including=[0])
        limits = least if (profiles.density < 0).any() else 0.0, most
        if layers and "closed" in profiles.coords and profiles.closed.any():
            at = profiles[axis].values
            sides = np.r_[1.5 * at[0] - at[1:2] / 2, (at[1:] + at[:-1]) / 2, 1.5 * at[-1] - at[-2:-1] / 2]
            # Last, so that they hide where an error band bridges them.
            layers.append(obstacles(sides, profiles.closed.values, place, density, limits))
        return overlay(
            layers or [line([], [], place, density)], "top_right", title=title, xlim=ruler.whole, ylim=limits
        )

    return panels(computed(mean, ("time", axis)), ("time", axis), draw)


def _fits(data: Data, method: Method, window: Window) -> xr.Dataset:
    if isinstance(data, xr.Dataset) and "prefactor" in data:
        if window is not None:
            raise InputError("this fit is already made; give the window to rtdask.analysis.fit_power_law")
        names = [
            "exponent",
            "exponent_error",
            "prefactor",
            "verdict",
            "window",
            "mean_size",
            "local_exponent",
        ]
        names += [str(name) for name in data if str(name).startswith("steady_")]
        fits = data[[*names, "mean_size_error", "local_exponent_error"]]
    elif isinstance(data, xr.DataArray) and not {"x", "r", "q"} & set(data.dims):
        fits = analysis.fit_power_law(data, window)
    else:
        fits = analysis.fit_power_law(analysis.domain_size(data, method), window)
    return computed(fits, ("time", "edge")).sortby("time")
