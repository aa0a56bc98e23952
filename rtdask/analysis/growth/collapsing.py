"""The collapse of the correlation function, or of the structure factor, onto one curve."""

import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr

from rtdask.analysis.common import time_window
from rtdask.analysis.common.inputs import (
    Data,
    Periodic,
    as_field,
    finite_number,
    is_curve,
    one_of,
    with_replicas,
)
from rtdask.analysis.common.per_frame import per_point
from rtdask.analysis.common.resampling import group_counts, group_sums
from rtdask.analysis.common.time_window import EDGES, REMARK_TYPE, VERDICT_TYPE, Window
from rtdask.analysis.growth.collapsed import NUMBERS, Collapse
from rtdask.analysis.growth.curve import CURVE_DIMS, packed
from rtdask.analysis.growth.mismatch import TRIALS, CorrelationForm, Form, SpectrumForm
from rtdask.analysis.structure.lengths import METHODS, Method, domain_size, size_of_curve
from rtdask.analysis.structure.shells import dimensions_of, wave_numbers
from rtdask.analysis.structure.spectra import correlation, spectrum, structure_factor
from rtdask.errors import InputError

Of = Literal["correlation", "structure_factor"]
Amplitude = Literal["origin", "extrapolated"]
Length = Method | xr.DataArray | np.ndarray | Sequence[float]

_POINTS_PER_E_FOLD = 32
_LENGTHS = np.array([1e-2, 1e6])  # A lazy length is not known yet, so the result's grid serves all of these.


def collapse(
    data: Data,
    exponent: float | None = None,
    *,
    window: Window = None,
    periodic: Periodic = None,
    of: Of | None = None,
    length: Length | None = None,
    amplitude: Amplitude = "origin",
) -> xr.Dataset:
    """Test the scaling form ``C(r, t) / C(0, t) = F(r / L)``, or ``S(q, t) = L^d G(q L)``.

    It uses the mean over replicas. ``L`` is ``t^exponent``, or a measured `length`.

    The mismatch is 0 for a perfect collapse. For the correlation, it is the root mean square distance of
    the scaled curves from their mean, divided by the root mean square of that mean, out to twice its first
    zero. For the structure factor, it is the root mean square distance of their logarithms from their mean,
    from half the peak's wave number to three times it, wherever they stand above the noise of single sites.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames over ``time``, their radial `correlation` from ``r = 0``, or their radial `structure_factor`.
    exponent : float, optional
        By default the function finds the exponent between 0 and 1 that has the least mismatch. That is NaN if
        the system does not coarsen.
    window : (float, float), optional
        The first and last time to compare. By default the window of `fit_power_law`, less any early
        times at which the contrast between the phases is still building up.
    periodic : bool, or one for each axis, optional
        By default the boundaries that the data carry; a bare array is periodic.
    of : {"correlation", "structure_factor"}, optional
        By default the correlation, unless `data` is a structure factor.
    length : str or array, optional
        Scale by this in place of a power of time: a method of `domain_size`, or lengths over ``time``.
    amplitude : {"origin", "extrapolated"}
        "extrapolated" divides by ``2 C(1) - C(2)`` in place of ``C(0)``, which leaves out the spike that the
        noise of single sites makes at ``r = 0``. The structure factor is normalised only if you choose this.

    Returns
    -------
    Dataset
        ``curves`` over ``time`` and ``scaled_r`` or ``scaled_q``, NaN where a time has no data; ``length``,
        the ``L`` of each time; ``exponent``, ``exponent_error`` (as for `fit_power_law`) and the jackknife's
        plain ``standard_error``, both NaN with one replica or a given exponent; ``mismatch``, and its
        ``mismatch_error``, of which two make a 95% interval; ``noise``, the mismatch that a perfect collapse
        of these replicas would show; ``scaled_range``, the first and last ``r / L`` or ``q L`` that were
        compared; ``trial_mismatch`` over ``trial_exponent``; ``window``, ``verdict`` and ``remark``, as for
        `fit_power_law`; and ``correlation`` over ``r`` or ``structure_factor`` over ``q``, the same curves
        before scaling.

    Examples
    --------
    >>> time = xr.DataArray([1.0, 8.0, 64.0], dims="time")
    >>> x = xr.DataArray(np.arange(1024), dims="x")
    >>> stripes = (x // (16 * time ** (1 / 3)).round() % 2).assign_coords(time=time)
    >>> round(float(collapse(stripes).exponent), 2)
    0.33
    >>> round(float(collapse(stripes, length="interface").mismatch), 2)
    0.0
    """
    one_of("of", of, ("correlation", "structure_factor", None))
    one_of("amplitude", amplitude, ("origin", "extrapolated"))
    of = of or ("structure_factor" if is_curve(data, "q") else "correlation")
    if exponent is not None:
        exponent = finite_number("exponent", exponent)
        if abs(exponent) > 2:
            raise InputError(f"exponent must lie between -2 and 2, not {exponent:g}")
        if length is not None:
            raise InputError("the curves are scaled by t^exponent or by a length; give only one of the two")
    extrapolated = amplitude == "extrapolated"
    curves, form, amplitudes = (_correlations if of == "correlation" else _spectra)(
        data, periodic, extrapolated
    )
    dim, times = ("r" if of == "correlation" else "q"), time_window.times_of(curves)
    sizes = size_of_curve(curves, of)
    if length is None:
        exponents = TRIALS[[0, -1]] if exponent is None else np.array([exponent])
        grid, lengths = _scaled_grid(form, times[times > 0, None] ** exponents), xr.ones_like(amplitudes)
    else:
        grid = _scaled_grid(form, _LENGTHS)
        lengths = _lengths(
            data, periodic, sizes if isinstance(length, str) and length == of else length, sizes
        )
    by_time = [each.variable for each in (group_sums(amplitudes), group_sums(lengths), group_counts(lengths))]

    chosen = None if window is None else time_window.times_within(curves, window, to_fit=True)
    insists = exponent is not None or not isinstance(length, str | None)
    result = per_point(
        Collapse(form, grid, times, chosen, exponent, extrapolated, length is not None, insists),
        [
            (packed(sizes), CURVE_DIMS),
            (group_sums(curves), ("group", "time", dim)),
            (xr.DataArray(xr.Variable.concat(by_time, "part")), ("group", "time", "part")),
        ],
        {
            "curves": ({"time": len(times), f"scaled_{dim}": len(grid)}, float),
            **dict.fromkeys(NUMBERS, ({}, float)),
            "trial_mismatch": ({"trial_exponent": len(TRIALS)}, float),
            **dict.fromkeys(["window", "scaled_range"], ({"edge": 2}, float)),
            "verdict": ({}, VERDICT_TYPE),
            "remark": ({}, REMARK_TYPE),
            "length": ({"time": len(times)}, float),
            "unscaled": ({"time": len(times), dim: curves.sizes[dim]}, float),
        },
    ).rename(unscaled=of)
    scale = "t^exponent" if length is None else "L"
    coords = {str(name): coord.variable for name, coord in curves.coords.items() if coord.dims == (dim,)}
    if isinstance(form, SpectrumForm):
        names = "structure factor S / L^d", "structure factor S", f"q {scale}"
        coords["dimensions"] = xr.Variable((), form.dimensions)
    else:
        normalised = "correlation C / C(0)" + (", extrapolated" if extrapolated else "")
        names = normalised, normalised, f"r / {scale}"
    result["curves"].attrs["long_name"], result[of].attrs["long_name"] = names[:2]
    coords[f"scaled_{dim}"] = xr.Variable(f"scaled_{dim}", grid, {"long_name": names[2]})
    return result.assign_coords(**coords, trial_exponent=TRIALS, edge=EDGES)


def _correlations(
    data: Data, periodic: Periodic, extrapolated: bool
) -> tuple[xr.DataArray, Form, xr.DataArray]:
    """The curves, their scaling form, and what each is to be divided by."""
    curves = with_replicas(correlation(data, periodic=periodic))
    r = curves["r"].values.astype(float)
    if extrapolated:
        if r[:3].tolist() != [0, 1, 2]:
            raise InputError(
                "amplitude='extrapolated' needs the correlation at r = 0, 1 and 2. Pass it from r = 0, in "
                "sites, and from a lattice with sides of at least 5"
            )
        amplitudes = 2 * curves.variable.isel(r=1) - curves.variable.isel(r=2)
    elif not len(r):
        raise InputError("this correlation has no distances left; check the selection along r")
    else:
        amplitudes = curves.variable.isel(r=0)
    if r[0] != 0:
        warnings.warn(
            f"this correlation starts at r = {r[0]:g}, so it is normalised by C({r[0]:g}) in place of "
            "C(0). That is another scaled distance at each time, which biases the exponent. Pass it from "
            "r = 0",
            stacklevel=3,
        )
    return curves, CorrelationForm(r), xr.DataArray(amplitudes)


def _spectra(data: Data, periodic: Periodic, extrapolated: bool) -> tuple[xr.DataArray, Form, xr.DataArray]:
    if not is_curve(data, "q"):
        field = as_field(data, periodic, wraps=False)
        curves = with_replicas(spectrum(field, "q"))
    elif extrapolated:
        raise InputError("amplitude='extrapolated' comes from the correlation, so pass the frames")
    else:
        curves = with_replicas(structure_factor(data))
    curves = curves if (curves["q"] > 0).all() else curves.isel(q=curves["q"].values > 0)
    if curves.sizes["q"] < 3:
        raise InputError(
            f"a collapse of the structure factor needs 3 wave numbers above 0, and there are "
            f"{curves.sizes['q']}; use a larger lattice"
        )
    if (dimensions := dimensions_of(curves)) is None:
        raise InputError(
            "this structure factor no longer says how many dimensions its lattice has. Pass the frames, or "
            "give their shape with .assign_attrs(lattice=[256, 256])"
        )
    written = xr.DataArray(curves.variable.notnull().any("q").astype(float))
    amplitudes = _correlations(data, periodic, True)[2] if extrapolated else written
    return curves, SpectrumForm(wave_numbers(curves), dimensions), amplitudes


def _lengths(data: Data, periodic: Periodic, length: Length, sizes: xr.DataArray) -> xr.DataArray:
    """A length for each of the frames that have these `sizes`; NaN where it is not above 0."""
    if isinstance(length, str):
        one_of("length", length, METHODS)
        length = domain_size(data, length, periodic=periodic)
    elif not isinstance(length, xr.DataArray):
        values = np.asarray(length)
        if values.dtype.kind not in "iuf" or values.shape != (sizes.sizes["time"],):
            raise InputError(
                f"length must be one of {', '.join(map(repr, METHODS))}, a DataArray over time, or one "
                f"number for each of the {sizes.sizes['time']} times"
            )
        length = xr.DataArray(values, dims="time")
    if "time" not in length.dims or not set(length.dims) <= set(sizes.dims) or length.dtype.kind not in "iuf":
        raise InputError(
            f"length must be numbers over time, and at most over {sizes.dims}; it has the dimensions "
            f"{length.dims} and the type {length.dtype}"
        )
    for dim in length.dims:
        if dim not in length.indexes or dim not in sizes.indexes:
            if length.sizes[dim] != sizes.sizes[dim]:
                raise InputError(f"length has {length.sizes[dim]} values along {dim}, not {sizes.sizes[dim]}")
        elif dim == "time":
            own = time_window.times_of(length)
            length = length.isel(time=time_window.stored_times(own, sizes["time"], "length's time"))
        elif not sizes.indexes[dim].isin(length.indexes[dim]).all():
            raise InputError(f"length lacks some of the data's labels along {dim}; select the same in both")
        else:
            length = length.sel({dim: sizes[dim].values})
    every = xr.zeros_like(sizes.variable.fillna(0)) + length.variable
    return xr.DataArray(every.where((every > 0) & np.isfinite(every)))


def _scaled_grid(form: Form, lengths: np.ndarray) -> np.ndarray:
    """Scaled places for any of these lengths. Which apply is not known yet, so the spacing is geometric."""
    places = form.places
    if not lengths.size or len(places) < 2:
        return np.zeros(1)
    if isinstance(form, SpectrumForm):
        start, least, most = [], places[0] * lengths.min(), places[-1] * lengths.max()
    else:
        start, least, most = [0.0], places[1] / lengths.max() / 2, places[-1] / lengths.min()
    return np.r_[start, np.geomspace(least, most, int(np.log(most / least) * _POINTS_PER_E_FOLD) + 2)]
