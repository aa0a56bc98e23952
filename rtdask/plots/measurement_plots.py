"""Pictures of measurements."""

import math
from collections.abc import Iterator
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from rtdask import analysis
from rtdask.analysis import time_window
from rtdask.analysis.densities import mean_and_error
from rtdask.analysis.inputs import Data, Periodic, blocked_in, density_of, is_curve
from rtdask.analysis.lengths import Method, first_zero
from rtdask.analysis.summary_text import with_error
from rtdask.analysis.time_window import Window
from rtdask.errors import InputError
from rtdask.plots.labels import Labels
from rtdask.plots.layers import (
    above_legend,
    band,
    coloured,
    computed,
    layout,
    line,
    log_ticks,
    measured,
    obstacles,
    overlay,
    panels,
    titled_points,
)
from rtdask.plots.ruler import Ruler
from rtdask.plots.style import COLORS, GUIDE, TIME, styled, time_colors

_MOST_TIMES = 7
_SIZE = hv.Dimension("size", label="domain size L", unit="sites")
_SLOPE = hv.Dimension("local_exponent", label="local exponent d ln L / d ln t")
_R = hv.Dimension("r", label="distance r", unit="sites")
_Q = hv.Dimension("q", label="wave number q", unit="1 / site")
_C = hv.Dimension("correlation", label="correlation C(r) / C(0)")
_CLUSTER = hv.Dimension("cluster_size", label="cluster size", unit="sites")
_CLUSTERS = hv.Dimension("clusters", label="clusters of that size in a frame")
_S = hv.Dimension("structure_factor", label="structure factor S(q)")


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
    shown = fits.mean_size.where((fits.time > 0) & (fits.mean_size > 0))
    for color, name, fit in coloured(fits, ("time", "edge")):
        known = fit.isel(time=((fit.time > 0) & (fit.mean_size > 0)).values)
        found = fit.verdict.item()
        if found == time_window.COARSENING:
            error = float(fit.exponent_error)
            found = f"exponent {with_error(float(fit.exponent), error if math.isfinite(error) else None, 3)}"
        own_fit = fit.verdict == time_window.COARSENING and not name
        label = "measured" if own_fit else f"{name or 'measured'}: {found}"
        layers += measured(known.time, known.mean_size, known.mean_size_error, _SIZE, color, label, floor=0.2)
        if fit.verdict == time_window.COARSENING:
            drawn = fit.window, fit.prefactor * fit.window**fit.exponent
            fitted = line(*drawn, TIME, _SIZE, f"fit: {found}" if own_fit else "")
            layers.append(styled(fitted, color=COLORS[1] if own_fit else color, line_width=2))
    limits: dict[str, Any] = {"xlim": (1, 10), "ylim": (1, 10)}
    if shown.notnull().any():
        times = fits.time.values[shown.notnull().any([d for d in shown.dims if d != "time"]).values]
        first, last = times.min(), times.max()
        ends = np.array([math.sqrt(first * last), last])
        guide = 0.7 * float(shown.sel(time=last).min()) * (ends / last) ** (1 / 3)
        layers.append(styled(line(ends, guide, TIME, _SIZE, "slope 1/3"), color=GUIDE, line_dash="dashed"))
        least, most = min(float(shown.min()), guide[0]) / 1.15, float(shown.max()) * 1.3
        if fits.exponent.size > 1:
            most = math.exp(above_legend(math.log(least), math.log(most), layers))
        limits = {"xlim": (first / 1.3, last * 1.3), "ylim": (least, most), "yticks": log_ticks(least, most)}
        limits["xticks"] = log_ticks(*limits["xlim"])
    return overlay(layers, "top_left", logx=True, logy=True, **limits)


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
    times = fits.time.values[fits.time.values > 0]
    ends = (times.min() / 1.3, times.max() * 1.3) if len(times) else (1, 10)
    layers = [styled(line(ends, [1 / 3] * 2, TIME, _SLOPE, "1/3"), color=GUIDE, line_dash="dashed")]
    for color, name, fit in coloured(fits, ("time", "edge")):
        known = fit.isel(time=fit.local_exponent.notnull().values)
        layers += measured(known.time, known.local_exponent, known.local_exponent_error, _SLOPE, color, name)
        layers.append(styled(line(known.time, known.local_exponent, TIME, _SLOPE), color=color, line_width=1))
    slopes = np.nan_to_num(fits.local_exponent.values)
    least = slopes.min(initial=0) - 0.05
    limits = least, above_legend(least, slopes.max(initial=0.5) + 0.05, layers)
    return overlay(layers, "top_left", logx=True, xlim=ends, ylim=limits, xticks=log_ticks(*ends))


def correlation(data: Data) -> hv.Overlay | hv.Layout:
    """``C(r) / C(0)``, averaged over replicas, at up to seven times. A sweep gives one panel to a point.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, or their radial `rtdask.analysis.correlation`.

    Examples
    --------
    >>> correlation(xr.DataArray([4, 4, 0, 0] * 2, dims="x")).Curve.I.dimension_values("r").tolist()
    [0, 1, 2, 3]
    """
    mean = _mean(analysis.correlation(data), "r")
    return panels(analysis.correlation(mean, normalize=True), ("time", "r"), _correlations)


def collapse(data: Data, exponent: float | None = None, *, window: Window = None) -> hv.Layout:
    """The correlation before and after scaling the distance by ``t^exponent``, side by side.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, their radial correlation, or their `rtdask.analysis.collapse`.
    exponent, window
        As for `rtdask.analysis.collapse`.

    Examples
    --------
    >>> r, time = xr.DataArray(np.arange(100), dims="r"), xr.DataArray([10, 80, 640], dims="time")
    >>> curves = np.cos(r / 3 / time ** (1 / 3)).assign_coords(r=r, time=time)
    >>> before, after = collapse(curves)
    >>> after.get(0).kdims[0].label
    'scaled distance r / t^0.333'
    """
    if not (isinstance(data, xr.Dataset) and "curves" in data):
        data = analysis.collapse(data, exponent, window=window)
    elif exponent is not None or window is not None:
        raise InputError(
            "this collapse is already made; give exponent and window to rtdask.analysis.collapse"
        )
    own = ("time", "r", "scaled_r", "trial_exponent", "edge")
    pictures = []
    for name, point in titled_points(computed(data, own), own):
        curves, best = point.correlation, float(point.exponent)
        if point.window.notnull().all():
            curves = curves.isel(time=time_window.times_within(curves, tuple(point.window.values)))
        pictures.append(_correlations(curves, name or "before scaling"))
        if math.isfinite(best):
            title = f"after scaling: mismatch {float(point.mismatch):.1%}"
            pictures.append(
                _correlations(curves, title if point.mismatch.notnull() else "after scaling", best)
            )
        else:
            pictures.append(_correlations(curves * np.nan, f"no collapse: {point.verdict.item()}"))
    return layout(pictures)


def structure_factor(data: Data) -> hv.Overlay | hv.Layout:
    """``S(q)`` on log axes, averaged over replicas, at up to seven times.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, or a curve over ``q``, measured or from `rtdask.theory`. Overlay two plots with ``*``.

    Examples
    --------
    >>> structure_factor(xr.DataArray([3.0, 2.0], coords={"q": [0.1, 0.2]})).Curve.I.data.q.tolist()
    [0.1, 0.2]
    """

    def draw(curves: xr.DataArray, title: str) -> hv.Overlay:
        curves = curves.isel(q=curves.q.values > 0)
        layers = [
            styled(line(curve.q, curve.where(curve > 0), _Q, _S, label), color=color, line_width=2)
            for color, label, curve in _over_time(curves)
        ]
        logs = {}
        if (curves > 0).any():
            ends = float(curves.q.min()) / 1.1, float(curves.q.max()) * 1.1
            logs = {"logx": True, "logy": True, "xlim": ends, "xticks": log_ticks(*ends)}
        return overlay(layers or [line([], [], _Q, _S)], "top_right", title=title, **logs)

    return panels(_mean(analysis.structure_factor(data), "q"), ("time", "q"), draw)


def profile(data: Data, axis: str = "x", *, window: Window = None, center: bool = False) -> Any:
    """The mean density along an axis with its error band, at up to seven times or averaged over `window`.

    The parameters are those of `rtdask.analysis.mean_profile`. A sweep gives one panel to a point.

    Examples
    --------
    >>> frames = xr.DataArray([[1, 5], [3, 5]], dims=("replica", "x"))
    >>> profile(frames).Curve.I.dimension_values("density").tolist()
    [2.0, 5.0]
    """
    mean = analysis.mean_profile(data, axis, window=window, center=center)
    ruler, blocked = Ruler(density_of(data)[axis], pixels=1), blocked_in(density_of(data))
    if blocked is not None and axis in blocked.dims:
        mean = mean.assign_coords(closed=(blocked >= 1).all({"x", "y"}.intersection(blocked.dims) - {axis}))
    mean = mean.isel({axis: ruler.order}).assign_coords({axis: ruler.places})
    place, density = ruler.dimension.clone(range=(None, None)), hv.Dimension("density", label="mean density")

    def draw(profiles: xr.Dataset, title: str) -> hv.Overlay:
        layers = []
        for color, label, curve in _over_time(profiles.density.assign_coords(error=profiles.error)):
            layers += band(curve[axis], curve - curve.error, curve + curve.error, place, density, color)
            layers.append(
                styled(line(curve[axis], curve, place, density, label), color=color, line_width=1.5)
            )
        top = float(np.nan_to_num(profiles.density.values).max(initial=0)) * 1.1 or 1.0
        limits = min(0.0, float(profiles.density.fillna(0).min())), above_legend(0, top, layers)
        if layers and "closed" in profiles.coords and profiles.closed.any():
            at = profiles[axis].values
            sides = np.r_[1.5 * at[0] - at[1:2] / 2, (at[1:] + at[:-1]) / 2, 1.5 * at[-1] - at[-2:-1] / 2]
            # Last, so that they hide where an error band bridges them.
            layers.append(obstacles(sides, profiles.closed.values, place, density, limits))
        return overlay(layers or [line([], [], place, density)], "top_right", title=title, ylim=limits)

    return panels(computed(mean, ("time", axis)), ("time", axis), draw)


def cluster_sizes(
    data: Data, threshold: float | None = None, *, periodic: Periodic = None
) -> hv.Overlay | hv.Layout:
    """The number of clusters of each size on log axes, averaged over replicas, at up to seven times.

    Large clusters are rare, so a point is the mean over a bin of sizes whose ends differ by about half.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, or their `rtdask.analysis.cluster_sizes`.
    threshold, periodic
        As for that function.

    Examples
    --------
    >>> ring = xr.DataArray([9, 0, 9, 0, 0, 9, 9, 0], dims="x")
    >>> cluster_sizes(ring, threshold=5).Scatter.I.array().tolist()
    [[1.0, 2.0], [2.0, 1.0]]
    """
    if not is_curve(data, "size"):
        data = analysis.cluster_sizes(data, threshold, periodic=periodic)
    elif threshold is not None or periodic is not None:
        raise InputError("these clusters are already counted; give options to rtdask.analysis.cluster_sizes")

    def draw(numbers: xr.DataArray, title: str) -> hv.Overlay:
        layers: list[hv.Element] = []
        for color, label, curve in _over_time(numbers):
            if len(found := curve[curve.values > 0]):
                # A line across empty bins would look like a power law.
                joined = line(curve["size"], curve.where(curve > 0), _CLUSTER, _CLUSTERS)
                dots = hv.Scatter((found["size"].values, found.values), _CLUSTER, _CLUSTERS, label=label)
                layers += [styled(joined, color=color, line_width=1), styled(dots, color=color, size=6)]
        if not layers:
            title = ": ".join(filter(None, [title, "no clusters"]))
            return overlay([line([], [], _CLUSTER, _CLUSTERS)], "top_right", title=title)
        sizes, values = np.concatenate([layer.array() for layer in layers[1::2]]).T
        across, up = (sizes.min() / 1.3, sizes.max() * 1.3), (values.min() / 2, values.max() * 2)
        logs = {"logx": True, "logy": True, "xticks": log_ticks(*across)}
        return overlay(layers, "top_right", title=title, xlim=across, ylim=up, **logs)

    return panels(_mean(_in_log_bins(data), "size"), ("time", "size"), draw)


def _in_log_bins(numbers: Any) -> xr.DataArray:
    """The mean in each bin of sizes, at its geometric middle. It stays lazy."""
    sizes = numbers["size"].values
    if not len(sizes) or (np.diff(sizes) != 1).any() or sizes[0] < 1:
        return numbers  # Binned already.
    bins = np.floor(np.log(sizes) / math.log(1.5))
    last = np.r_[np.flatnonzero(np.diff(bins)), len(sizes) - 1]
    first = np.r_[0, last[:-1] + 1]
    means = [
        numbers.isel(size=slice(a, b + 1)).mean("size", skipna=False)
        for a, b in zip(first, last, strict=True)
    ]
    return xr.concat(
        means,
        xr.DataArray(np.sqrt(1.0 * sizes[first] * sizes[last]), dims="size"),
        coords="minimal",
        compat="override",
    )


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
        fits = data[[*names, "mean_size_error", "local_exponent_error"]]
    elif isinstance(data, xr.DataArray) and not {"x", "r", "q"} & set(data.dims):
        fits = analysis.fit_power_law(data, window)
    else:
        fits = analysis.fit_power_law(analysis.domain_size(data, method), window)
    return computed(fits, ("time", "edge")).sortby("time")


def _mean(curves: xr.DataArray, dim: str) -> xr.DataArray:
    return computed(mean_and_error(curves)[0], ("time", dim))


def _over_time(curves: xr.DataArray) -> Iterator[tuple[str, str, xr.DataArray]]:
    """The colour, the label and the curve at a few of the times that have one."""
    if "time" not in curves.dims:
        # A prediction has no time, and so stands apart from a frame that it is laid over.
        yield COLORS[1] if "time" not in curves.coords else COLORS[0], "", curves
        return
    curves = curves.sortby("time").dropna("time", how="all")
    times = curves.time.values
    chosen, labels = np.arange(len(times)), Labels(times)
    if len(times) > _MOST_TIMES:
        chosen = time_window.thinned(np.flatnonzero(times > 0), times, _MOST_TIMES)
    for color, index in zip(time_colors(len(chosen)), chosen, strict=True):
        yield color, f"t = {labels.text(times[index].item())}", curves.isel(time=index)


def _correlations(curves: xr.DataArray, title: str, exponent: float | None = None) -> hv.Overlay:
    distance = (
        _R if exponent is None else hv.Dimension("scaled_r", label=f"scaled distance r / t^{exponent:.3f}")
    )
    layers, reach = [], 0.0
    for color, label, curve in _over_time(curves):
        if exponent is not None and curve.time <= 0:
            continue
        r = curve.r.values if exponent is None else curve.r.values / float(curve.time) ** exponent
        reach = max(reach, float(np.fmin(3 * first_zero(r, curve.values) + r[min(2, len(r) - 1)], r[-1])))
        layers.append(styled(line(r, curve, distance, _C, label), color=color, line_width=2))
    ends = (0, reach or 1)
    layers.append(styled(line(ends, [0, 0], distance, _C), color=GUIDE, line_width=0.7))
    lowest = min(-0.2, float(curves.fillna(0).values.min(initial=0)) - 0.05)
    shown = [layer.dimension_values(1)[layer.dimension_values(0) <= ends[1]] for layer in layers]
    highest = float(np.nanmax(np.concatenate([[1], *shown]))) + 0.03  # Between walls it may pass 1.
    return overlay(layers, "top_right", title=title, xlim=ends, ylim=(lowest, highest))
