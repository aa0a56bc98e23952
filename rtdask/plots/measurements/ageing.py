"""Pictures of ageing."""

from dataclasses import replace

import holoviews as hv
import numpy as np
import xarray as xr

from rtdask import analysis
from rtdask.analysis.common.inputs import Data
from rtdask.analysis.scaling.ageing import ASYMPTOTIC, WaitingTimes
from rtdask.analysis.structure.densities import mean_and_error
from rtdask.analysis.summaries.model_b import predictions
from rtdask.errors import InputError
from rtdask.plots.look.layers import computed, dots, error_bars, error_range, line, overlay, panels
from rtdask.plots.look.series import Series, over_time
from rtdask.plots.look.text import quoted
from rtdask.plots.measurements.collapsing import power_guide

_OVERLAP = hv.Dimension("autocorrelation", label="autocorrelation")
_AGE = hv.Dimension("age", label="time over waiting time, t / tw")
_GROWTH = hv.Dimension("size_ratio", label="growth of the domains, L / Lw")
_OWN = ("waiting_time", "time", "edge")


def autocorrelation(data: Data, waiting_times: WaitingTimes | None = None) -> hv.Overlay | hv.Layout:
    """The autocorrelation against ``t / t_w`` on log axes, with its standard error over replicas.

    The curves of all waiting times coincide if the pattern scales. The guide is the slowest decay that Model
    B allows, for domains that grow as ``t^(1/3)``.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, or their `rtdask.analysis.autocorrelation`.
    waiting_times
        As for that function.

    Examples
    --------
    >>> frames = xr.DataArray([[4, 4, 0, 0], [4, 4, 4, 0]], {"time": [1, 2]}, ("time", "x"))
    >>> autocorrelation(frames, [1]).Scatter.values()[0]["autocorrelation"].round(2).tolist()
    [1.0, 0.58]
    """
    measured = isinstance(data, xr.DataArray) and "waiting_time" in data.coords
    _check(measured, waiting_times, "autocorrelation")
    overlaps = data if measured else analysis.autocorrelation(data, waiting_times)  # type: ignore[arg-type]
    assert isinstance(overlaps, xr.DataArray)
    dimensions = overlaps.attrs.get("dimensions")

    def draw(point: xr.Dataset, title: str) -> hv.Overlay:
        layers = []
        for series, one in _by_waiting_time(point):
            layers += _points(one.time / one.waiting_time.where(one.waiting_time > 0), one, _AGE, series)
        return _framed(layers, _AGE, dimensions and -predictions(dimensions)["ageing_exponent"] / 3, title)

    mean, error = mean_and_error(overlaps)
    return panels(
        computed(xr.Dataset({"autocorrelation": mean}).assign(autocorrelation_error=error.variable), _OWN),
        _OWN,
        draw,
    )


def ageing_exponent(
    data: Data,
    waiting_times: WaitingTimes | None = None,
    *,
    between: tuple[float | None, float | None] = ASYMPTOTIC,
) -> hv.Overlay | hv.Layout:
    """The autocorrelation against ``L / L_w`` on log axes, with each fit and the slowest decay of Model B.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, or their `rtdask.analysis.ageing_exponent`.
    waiting_times, between
        As for that function.

    Examples
    --------
    >>> time, x = xr.DataArray([1.0, 8.0, 64.0], dims="time"), xr.DataArray(np.arange(1024), dims="x")
    >>> stripes = (x // (16 * time ** (1 / 3)).round() % 2).assign_coords(time=time)
    >>> ageing_exponent(stripes, [1]).Scatter.values()[0].label
    'from t = 1: no exponent'
    """
    measured = isinstance(data, xr.Dataset) and "size_ratio" in data
    _check(measured, waiting_times if between is ASYMPTOTIC or not measured else between, "ageing_exponent")
    fits = data if measured else analysis.ageing_exponent(data, waiting_times, between=between)  # type: ignore[arg-type]
    return panels(computed(fits, _OWN), _OWN, ageing_panel)


def ageing_panel(point: xr.Dataset, title: str, chosen: float | None = None) -> hv.Overlay:
    """With a `chosen` waiting time, only its fit is drawn, and the title is left to give its exponent."""
    layers = []
    for series, one in _by_waiting_time(point):
        fitted = chosen is None or float(one.waiting_time) == chosen
        if chosen is None:
            found = (
                f"exponent {quoted(one.exponent, one.error, 2)}" if one.exponent.notnull() else "no exponent"
            )
            series = replace(series, label=f"{series.label}: {found}")
        layers += _points(one.size_ratio, one, _GROWTH, series)
        if fitted and one.exponent.notnull():
            fit = line(one["range"], one.prefactor * one["range"] ** -one.exponent, _GROWTH, _OVERLAP)
            layers.append(series.paint(fit, line_width=2))
    return _framed(layers, _GROWTH, -predictions(int(point["dimensions"]))["ageing_exponent"], title)


def _check(measured: bool, options: object, name: str) -> None:
    if measured and options is not None:
        raise InputError(f"this is a result, not frames; give the options to rtdask.analysis.{name}")
    if not measured and options is None:
        raise InputError(f"frames need waiting times, as in {name}(ds, [100, 400])")


def _by_waiting_time(point: xr.Dataset) -> list[tuple[Series, xr.Dataset]]:
    """A waiting time has the colour that it has as a time in other plots."""
    point = point if "waiting_time" in point.dims else point.expand_dims("waiting_time")
    waited = point.waiting_time.values
    times = np.union1d(point.time.values, waited)
    marked = xr.DataArray(np.where(np.isin(times, waited), 1.0, np.nan), {"time": times})
    return [
        (replace(series, label=f"from {series.label}"), point.sel(waiting_time=series.value))
        for series, _ in over_time(marked, every=True)
    ]


def _points(x: xr.DataArray, one: xr.Dataset, across: hv.Dimension, series: Series) -> list[hv.Element]:
    """As far as the first that is lost in its noise."""
    order = np.argsort(one.time.values)
    ages, mean, error = (each.values[order] for each in (x, one.autocorrelation, one.autocorrelation_error))
    known = np.isfinite(ages) & np.isfinite(mean)
    shown = known & np.logical_and.accumulate(~known | (mean > np.nan_to_num(error)))
    ages, mean, error = ages[shown], mean[shown], error[shown]
    bars = error_bars(ages, *error_range(mean, error, log=True), across, _OVERLAP, series)
    return [*bars, dots(ages, mean, across, _OVERLAP, series)]


def _framed(layers: list[hv.Element], across: hv.Dimension, slope: float | None, title: str) -> hv.Overlay:
    marks = [layer for layer in layers if isinstance(layer, hv.Scatter) and len(layer)]
    if not marks:
        title = ": ".join(filter(None, [title, "nothing to show"]))
        return overlay(layers or [line([], [], across, _OVERLAP)], "bottom_left", title=title)
    x, y = max(marks, key=lambda layer: layer.range(0)[1]).array().T
    if slope and x[-1] > 1:
        ends = x[-1] ** np.array([0.5, 1])
        layers.append(power_guide(ends, (ends[0], 2 * np.interp(ends[0], x, y)), slope, across, _OVERLAP))
    return overlay(layers, "bottom_left", title=title, logx=True, logy=True)
