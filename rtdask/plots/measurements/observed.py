"""Pictures of a series against time, and of a result against a swept key."""

import warnings
from dataclasses import replace

import holoviews as hv
import numpy as np
import xarray as xr

from rtdask.analysis.common.inputs import STOPS, describe, over_time, points
from rtdask.analysis.common.time_window import times_of
from rtdask.analysis.series.steady import checked, label_of
from rtdask.analysis.series.stops import survival
from rtdask.analysis.structure.densities import mean_and_error
from rtdask.analysis.summaries.observations import observed_names
from rtdask.errors import InputError
from rtdask.plots.look.labels import Labels
from rtdask.plots.look.layers import computed, dots, error_bars, line, logarithmic, measured, overlay
from rtdask.plots.look.series import over_sweep
from rtdask.plots.look.style import TIME
from rtdask.plots.look.text import plain, spoken

_MOST_TIMES = 2000
_VALUES = ("mean", "mean_time", "diffusivity", "value", "cumulant", "exponent", "steady_size")


def series(series: xr.DataArray | xr.Dataset) -> hv.Overlay:
    """The mean over replicas against time, with a band of one standard error.

    Each point of a sweep has its own colour. More than 2,000 times are averaged in groups.

    Parameters
    ----------
    series : DataArray or Dataset
        Over ``t`` or ``time``, such as an observed value, or several: ``ds[["hares", "foxes"]]``. A result of
        `rtdask.analysis.survival` will do too.

    Examples
    --------
    >>> flow = xr.DataArray([[0, 1], [0, 3]], {"t": [0, 1]}, ("replica", "t"), name="flow")
    >>> plot = series(flow)
    >>> plot.Scatter.I.dimension_values(1).tolist()
    [0.0, 2.0]
    """
    if isinstance(series, xr.Dataset) and "surviving" in series:
        values, error = (over_time(series[name]) for name in ("surviving", "surviving_error"))
        values, error, label = _fewer(values), _fewer(error), values.attrs["long_name"]
    else:
        given = checked(series)
        label = label_of(given, "value")
        values, error = mean_and_error(_fewer(given))
    found = computed(xr.Dataset({"mean": values.variable, "error": error.variable}, values.coords), ("time",))
    log, up, layers = logarithmic(times_of(found["mean"])), hv.Dimension("value", label=plain(str(label))), []
    shown = found["mean"].notnull() & ((found.time > 0) | (not log))
    most = int(shown.sum("time").max())
    for each, point in over_sweep(found.assign(shown=shown), ("time",)):
        point = point.isel(time=point["shown"].values)
        layers += measured(point.time, point["mean"], point.error, TIME, up, each, most=most)
    return overlay(layers, "top_right", logx=log)


def series_of(data: xr.Dataset) -> list[hv.Overlay]:
    """Each observed value, and the survival if replicas may stop."""
    return [series(data[name]) for name in observed_names(data)] + (
        [series(survival(data))] if "stop_time" in data else []
    )


def _fewer(values: xr.DataArray) -> xr.DataArray:
    times = times_of(values)
    values = values if (np.diff(times) > 0).all() else values.sortby("time")
    if len(times) <= _MOST_TIMES:
        return values
    with warnings.catch_warnings(action="ignore"):  # Groups after a stop are empty.
        return values.astype(float).coarsen(time=-(-len(times) // _MOST_TIMES), boundary="pad").mean()


def against(result: xr.Dataset, key: str, value: str | None = None, *, logy: bool = False) -> hv.Overlay:
    """A result against a swept key, with bars of two errors. Further keys take colours, in the one panel.

    Parameters
    ----------
    result : Dataset
        Any result that has an ``error``, such as that of `rtdask.analysis.steady_mean`,
        `rtdask.analysis.survival` or `rtdask.analysis.binder_cumulant`.
    key : str
        A dimension of it.
    value : str, optional
        The variable to draw, whose error is ``<value>_error`` or ``error``. By default the main one.
    logy : bool

    Examples
    --------
    >>> found = xr.Dataset({"mean": ("v", [1.0, 3.0]), "error": ("v", [0.1, 0.1])}, {"v": [5, 10]})
    >>> against(found, "v").Scatter.I.dimension_values(0).tolist()
    [5, 10]
    """
    names = [value] if value else _VALUES
    name = next((each for each in names if isinstance(result, xr.Dataset) and each in result), None)
    error = name and next((each for each in (f"{name}_error", "error") if each in result), None)
    if name is None or error is None:
        raise InputError("against takes a Dataset with a value and its error, such as that of steady_mean")
    if key not in result[name].dims:
        raise InputError(f"{key!r} is not a dimension of this result, which has {result[name].dims}")
    found = xr.Dataset({"value": result[name], "error": result[error].broadcast_like(result[name])})
    if {"drifting", "autocorrelation_time", "remark"} <= set(result):
        found = found.assign(drifting=result["drifting"], remark=result["remark"])
    is_numeric, options = found[key].dtype.kind in "iuf", {}
    found = computed(found.sortby(key) if is_numeric else found, (key,))
    if "remark" in found:
        _warn_if_unsteady(found[["drifting", "remark"]])
    places = found[key].values if is_numeric else np.arange(found.sizes[key])
    if not is_numeric:
        labels = Labels(found[key].values)
        options["xticks"] = [(place, plain(labels.short(each))) for place, each in enumerate(labels.values)]
    across = hv.Dimension("key", label=plain(spoken(key)))
    up, layers = hv.Dimension("value", label=plain(str(result[name].attrs.get("long_name", name)))), []
    for each, point in over_sweep(found, (key,)):
        values, reach = point["value"].values, 2 * point["error"].values
        lower = np.maximum(values - reach, values / 5) if logy else values - reach
        unnamed = replace(each, label="")
        layers += [unnamed.paint(line(places, values, across, up), line_width=0.7)]
        layers += [
            *error_bars(places, lower, values + reach, across, up, unnamed),
            dots(places, values, across, up, each),
        ]
    return overlay(layers, "top_right", logy=logy, **options)


def _warn_if_unsteady(doubts: xr.Dataset) -> None:
    """A picture does not show the remarks of a steady mean."""
    doubted = [
        describe(labels)
        for labels, point in points(doubts, ())
        if point["drifting"].item() or STOPS in point["remark"].item()
    ]
    if doubted:
        warnings.warn(
            f"these points may not be steady values, so read the result's remark: {'; '.join(doubted)}",
            stacklevel=3,
        )
