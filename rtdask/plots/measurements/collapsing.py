"""Pictures of the correlation and the structure factor, before and after scaling."""

import math
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from rtdask import analysis
from rtdask.analysis.common import time_window
from rtdask.analysis.common.inputs import Data
from rtdask.analysis.common.time_window import Window
from rtdask.analysis.growth.collapsing import Amplitude, Length, Of
from rtdask.analysis.structure.densities import mean_and_error
from rtdask.analysis.structure.lengths import first_zero
from rtdask.analysis.structure.shells import wave_numbers
from rtdask.errors import InputError
from rtdask.plots.look.layers import computed, guide, layout, line, overlay, panels
from rtdask.plots.look.series import over_time, titled_points
from rtdask.plots.look.text import plain, raised

Q = hv.Dimension("q", label="wave number q", unit="1 / site")
S = hv.Dimension("structure_factor", label="structure factor S(q)")
_R = hv.Dimension("r", label="distance r", unit="sites", step=1)
_C = hv.Dimension("correlation", label="correlation C(r) / C(0)")
_OWN = ("time", "r", "q", "scaled_r", "scaled_q", "trial_exponent", "edge")


def correlation(data: Data) -> hv.Overlay | hv.Layout:
    """``C(r) / C(0)``, averaged over replicas, at up to seven times. Each point of a sweep gets a panel.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, or their `rtdask.analysis.correlation`. Lines along the axes or diagonals get a panel each.
        A `rtdask.analysis.cross_correlation` is drawn as it is, since its ``C(0)`` may have either sign.

    Examples
    --------
    >>> correlation(xr.DataArray([4, 4, 0, 0] * 2, dims="x")).Curve.I.dimension_values("r").tolist()
    [0, 1, 2, 3]
    """
    mean = _mean(analysis.correlation(data), "r")
    if isinstance(data, xr.DataArray) and data.name == "cross_correlation":
        up = hv.Dimension("correlation", label=plain(data.attrs.get("long_name", "cross-correlation")))
        return panels(mean, ("time", "r"), partial(_cross_correlations, up=up))
    return panels(analysis.correlation(mean, normalize=True), ("time", "r"), _correlations)


def structure_factor(data: Data) -> hv.Overlay | hv.Layout:
    """``S(q)`` on log axes, averaged over replicas, at up to seven times. A shell stands at its ``mean_q``.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, or a curve over ``q``, measured or from `rtdask.theory`. Overlay two plots with ``*``.

    Examples
    --------
    >>> structure_factor(xr.DataArray([3.0, 2.0], coords={"q": [0.1, 0.2]})).Curve.I.data.q.tolist()
    [0.1, 0.2]
    """
    return panels(_mean(analysis.structure_factor(data), "q"), ("time", "q"), _spectra)


def collapse(
    data: Data,
    exponent: float | None = None,
    *,
    window: Window = None,
    of: Of | None = None,
    length: Length | None = None,
    amplitude: Amplitude = "origin",
) -> hv.Layout:
    """The correlation or the structure factor before and after scaling, side by side.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, their radial correlation or structure factor, or their `rtdask.analysis.collapse`.
    exponent, window, of, length, amplitude
        As for `rtdask.analysis.collapse`.

    Examples
    --------
    >>> r, time = xr.DataArray(np.arange(100), dims="r"), xr.DataArray([10, 80, 640], dims="time")
    >>> curves = np.cos(r / 3 / time ** (1 / 3)).assign_coords(r=r, time=time)
    >>> before, after = collapse(curves)
    >>> after.get(0).kdims[0].label
    'scaled distance r / t⁰·³³³'
    """
    if not (isinstance(data, xr.Dataset) and "curves" in data):
        data = analysis.collapse(data, exponent, window=window, of=of, length=length, amplitude=amplitude)
    elif any(each is not None for each in (exponent, window, of, length)) or amplitude != "origin":
        raise InputError(
            "this collapse is already made; give exponent, window and the rest to rtdask.analysis.collapse"
        )
    found = titled_points(computed(data, _OWN), _OWN)
    return layout([picture for name, point in found for picture in before_and_after(point, name)])


def before_and_after(point: xr.Dataset, name: str = "", after: str = "after scaling") -> list[hv.Overlay]:
    """The two panels of one point's collapse."""
    curves, best = (
        point["correlation" if "correlation" in point else "structure_factor"],
        float(point.exponent),
    )
    draw: Any = _correlations if "r" in curves.dims else _spectra
    if point.window.notnull().all():
        inside = time_window.times_within(curves, tuple(point.window.values))
        curves = curves.where(xr.Variable("time", inside))
    before = draw(curves, name or "before scaling")
    if math.isfinite(best):
        lengths, scale = curves.time.where(curves.time > 0) ** best, f"t{raised(f'{best:.3f}')}"
    elif "length" in point and point["length"].notnull().any():
        lengths, scale = point["length"], "L"
    else:
        return [before, draw(curves * np.nan, f"no collapse: {point.verdict.item()}")]
    if point.mismatch.notnull():
        after += f"{': ' if after else ''}mismatch {float(point.mismatch):.1%}"
    if "noise" in point and point.noise.notnull():
        after += f", noise {float(point.noise):.1%}"
    return [
        before,
        draw(curves.assign_coords(length=lengths.variable).where(lengths.notnull()), after, scale),
    ]


def power_guide(ends: Any, through: tuple[float, float], slope: float, *dimensions: hv.Dimension) -> hv.Curve:
    """A straight line on log axes, between two `ends`."""
    ends = np.asarray(ends, float)
    label = f"slope {slope:g}".replace("-", "−")
    return guide(ends, through[1] * (ends / through[0]) ** slope, dimensions[0], dimensions[1], label)


def spectrum_layers(curves: xr.DataArray, across: hv.Dimension = Q, up: hv.Dimension = S) -> list[hv.Element]:
    curves = curves.isel(q=curves.q.values > 0)
    q, layers = wave_numbers(curves), []
    for series, curve in over_time(curves):
        length = 1.0 if across is Q else float(curve["length"])
        height = curve.where(curve > 0) / length ** int(curve.coords.get("dimensions", 0))
        layers.append(series.paint(line(q * length, height, across, up, series.label), line_width=2))
    return layers


def _mean(curves: xr.DataArray, dim: str) -> xr.DataArray:
    return computed(mean_and_error(curves)[0], ("time", dim))


def _spectra(curves: xr.DataArray, title: str, scale: str | None = None) -> hv.Overlay:
    across, up, log = Q, S, bool((curves.where(curves.q > 0) > 0).any())
    if scale:
        dimensions = int(curves["dimensions"])
        volume = (
            (scale if scale == "L" else f"({scale})") + raised(str(dimensions)) if dimensions > 1 else scale
        )
        across = hv.Dimension("scaled_q", label=f"scaled wave number q {scale}")
        up = hv.Dimension("scaled_structure_factor", label=f"structure factor S(q) / {volume}")
    layers = spectrum_layers(curves, across, up)
    if scale and log:
        x, y = (layers[-1].dimension_values(axis) for axis in (0, 1))
        ends = x[np.nanargmax(y)] * np.array([3, 12])
        if ends[0] < x[-1] / 2:
            through = ends[0], 3 * np.interp(ends[0], x, y)
            layers.append(power_guide(np.minimum(ends, x[-1]), through, -(dimensions + 1), across, up))
    corner = "bottom_left" if scale else "top_right"
    return overlay(layers or [line([], [], across, up)], corner, title=title, logx=log, logy=log)


def _cross_correlations(curves: xr.DataArray, title: str, up: hv.Dimension) -> hv.Overlay:
    layers = [
        series.paint(line(curve.r, curve, _R, up, series.label), line_width=2)
        for series, curve in over_time(curves)
    ]
    ends = (0, float(curves.r.max()) or 1)
    return overlay([*layers, guide(ends, [0, 0], _R, up)], "top_right", title=title, xlim=ends)


def _correlations(curves: xr.DataArray, title: str, scale: str | None = None) -> hv.Overlay:
    distance = hv.Dimension("scaled_r", label=f"scaled distance r / {scale}") if scale else _R
    layers, reach = [], 0.0
    for series, curve in over_time(curves):
        r = curve.r.values / float(curve["length"]) if scale else curve.r.values
        reach = max(reach, float(np.fmin(3 * first_zero(r, curve.values) + r[min(2, len(r) - 1)], r[-1])))
        layers.append(series.paint(line(r, curve, distance, _C, series.label), line_width=2))
    ends = (0, reach or 1)
    layers.append(guide(ends, [0, 0], distance, _C))
    lowest = min(-0.2, float(curves.fillna(0).values.min(initial=0)) - 0.05)
    shown = [layer.dimension_values(1)[layer.dimension_values(0) <= ends[1]] for layer in layers]
    highest = float(np.nanmax(np.concatenate([[1], *shown]))) + 0.03  # Between walls it may pass 1.
    return overlay(layers, "top_right", title=title, xlim=ends, ylim=(lowest, highest))
