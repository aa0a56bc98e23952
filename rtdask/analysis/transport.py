"""Currents and displacements, from what `record` adds to a result."""

import math

import numpy as np
import xarray as xr

from rtdask.analysis.inputs import Data, blocked_in, labelled, lazily, spatial_axes
from rtdask.errors import InputError
from rtdask.model.lattice import STEPS


def current(data: Data, *, by_site: bool = False) -> xr.DataArray:
    """The net number of hops along each axis, per open site and unit of time, since the frame before.

    It is the density times the particles' mean velocity. A diagonal hop counts on both axes. For the first
    frame of the data the interval begins at time 0, and a frame at time 0 gives NaN.

    Parameters
    ----------
    data : Dataset or DataArray
        A result that was run with ``record: {hops: true}``, or its ``hops``.
    by_site : bool
        Give it for the hops that leave each site, with NaN on obstacles, in place of the mean.

    Returns
    -------
    DataArray
        Over ``axis``, which is ``x`` or ``y, x``.

    Examples
    --------
    >>> labels = {"time": [2, 4], "step": ["right", "left"], "x": [0, 1]}
    >>> hops = xr.DataArray([[[3, 3], [1, 1]], [[9, 9], [1, 1]]], labels)
    >>> current(hops).sel(axis="x").values.tolist()
    [1.0, 3.0]
    """
    hops = _recorded(data, "hops", "hops: true", ("step", "x"))
    axes = spatial_axes(hops)
    if "time" not in hops.coords or "step" not in hops.coords or not set(hops["step"].values) <= STEPS.keys():
        raise InputError("hops must keep its coordinates time and step; pass it as it was opened")
    named = ("y", "x") if "y" in hops.coords else axes  # One row of a plane still has hops along y.
    steps = np.array([STEPS[step] for step in hops["step"].values])[:, -len(named) :]
    blocked, counts = blocked_in(hops), hops.variable
    if not by_site:
        sites = math.prod(hops.sizes[axis] for axis in axes)
        counts = counts.sum(axes, skipna=False)
    net = (counts * xr.Variable(("step", "axis"), steps)).sum("step", skipna=False)
    rate = _since_the_frame_before(net, hops["time"].variable.to_base_variable())
    if by_site:
        rate = rate if blocked is None else rate.where(blocked < 1)
    else:
        open_sites = xr.Variable((), sites) if blocked is None else sites - blocked.sum(axes)
        rate = rate / open_sites.where(open_sites > 0)
    rate = rate.transpose(..., "axis", *(axes if by_site else ()))
    coords = {name: c.variable for name, c in hops.coords.items() if set(c.dims) <= set(rate.dims)}
    result = xr.DataArray(rate, coords | {"axis": list(named)})
    return labelled(result, "current", "net hops per site and unit of time")


def _since_the_frame_before(total: xr.Variable, times: xr.Variable) -> xr.Variable:
    """The rate of change of something that was 0 at time 0. The frames may be in any order."""
    if times.ndim:
        order = np.argsort(times.values, kind="stable")
        before = np.empty_like(order)
        before[order] = np.roll(order, 1)
        has_one = xr.Variable(times.dims, np.arange(len(order)) != order[:1].sum())
        total, times = (
            each - each.isel({times.dims[0]: before}).where(has_one, 0) for each in (total, times)
        )
    return total / times.where(times > 0)


def msd(data: Data) -> xr.DataArray:
    """The tracers' squared displacement since time 0, summed over the axes and averaged over the tracers.

    Parameters
    ----------
    data : Dataset or DataArray
        A result that was run with ``record: {tracers: ...}``, or its ``displacement``.

    Examples
    --------
    >>> float(msd(xr.DataArray([[3, 4], [0, -1]], dims=("tracer", "axis"))))
    13.0
    """
    moved = _recorded(data, "displacement", "tracers: 100", ())
    if not {"tracer", "axis"} & set(moved.coords) and not {"tracer", "axis"} & set(moved.dims):
        raise InputError(
            f"a displacement has the dimensions tracer and axis, but this array has {moved.dims}"
        )
    squared = moved.astype(float) ** 2
    if "axis" in moved.dims:
        squared = squared.sum("axis", skipna=False)
    if "tracer" in moved.dims:
        squared = squared.mean("tracer", skipna=False)
    return labelled(squared, "msd", "mean squared displacement", units="sites^2")


def _recorded(data: Data, name: str, key: str, dims: tuple[str, ...]) -> xr.DataArray:
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise InputError(f"expected an xarray Dataset or DataArray, not {type(data).__name__}")
    found = data.get(name) if isinstance(data, xr.Dataset) else data
    if found is None:
        raise InputError(
            f"this result has no {name}; run the ensemble with `record: {{{key}}}`, to a new output"
        )
    if missing := [dim for dim in dims if dim not in found.dims]:
        raise InputError(
            f"the array lacks the dimension {missing[0]!r}; pass the whole Dataset, or its {name}"
        )
    return lazily(found)
