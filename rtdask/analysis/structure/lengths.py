"""The size of the domains, four ways."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from rtdask.analysis.common.inputs import (
    IN_SITES,
    LARGEST,
    SIDE,
    SMALLEST,
    Data,
    LatticeFrames,
    Periodic,
    as_field,
    finite_number,
    is_curve,
    labelled,
    one_of,
)
from rtdask.analysis.common.levels import measure_at_level
from rtdask.analysis.common.line_loops import mean_chords
from rtdask.analysis.common.per_frame import Array, FrameBatch, along, ratio, whole_along
from rtdask.analysis.phases.field import interface_of
from rtdask.analysis.structure.spectra import checked_curve, spectrum, with_context
from rtdask.errors import InputError

Method = Literal["correlation", "structure_factor", "chord", "interface"]
METHODS: tuple[Method, ...] = ("correlation", "structure_factor", "chord", "interface")

# Below the first number, in sites, a length is that of counting noise. Above the others, as shares of the
# shorter side in 1D and beyond, it is within a factor of about two of one domain that fills half the box.
SCALING_RANGE = {
    "correlation": (3.0, 1 / 8, 1 / 4),
    "structure_factor": (7.0, 1 / 4, 1 / 2),
    "chord": (3.0, 1 / 4, 2 / 5),
    "interface": (3.0, 1 / 4, 1 / 4),
}
_ROUNDING = 1e-12


def domain_size(
    data: Data,
    method: Method = "correlation",
    cutoff: float | None = None,
    axis: str | None = None,
    *,
    periodic: Periodic = None,
) -> xr.DataArray:
    """One length for each frame, in sites. A length that does not exist is NaN.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames; or a curve ``C(r)`` or ``S(q)``, for the method of that name.
    method : {"correlation", "structure_factor", "chord", "interface"}
        "correlation" is the first zero of the radial ``C(r)``, interpolated linearly.
        "structure_factor" is ``2 pi / <q>``, with ``q`` weighted by the radial ``S(q)``.
        "chord" counts, from a site, the consecutive sites on both sides whose count differs from its own by
        less than `cutoff`. It counts no site twice, and averages over all starting sites. "interface" is the
        area of the frame, or its volume, over the `interface_length`.
    cutoff : float, optional
        For the chord. By default ``n_max / 2``. A mask of booleans or a `phase_field` needs none.
    axis : {"x", "y", "z"}, optional
        For the chord. By default the mean of all. On the triangular lattice, x and y are 60 degrees apart.
    periodic : bool, or one for each axis, optional
        By default the boundaries that the data carry; a bare array is periodic.

    Returns
    -------
    DataArray
        Its coordinates tell `fit_power_law` about the frames, also after a change of units or a
        concatenation: ``size_in_sites``; ``smallest_size`` and ``largest_size``, between which neither noise
        nor the box sets the length (also the attribute ``size_range``); and ``phase_contrast``, which is 0
        in a frame without two phases.

    Examples
    --------
    >>> stripes = xr.DataArray(([10] * 8 + [0] * 8) * 4, dims="x")
    >>> round(float(domain_size(stripes)), 6), float(domain_size(stripes, "chord", cutoff=5))
    (4.0, 7.0)
    """
    one_of("method", method, METHODS)
    if method != "chord" and (cutoff is not None or axis is not None):
        raise InputError(f"cutoff and axis belong to method='chord', not to method={method!r}")
    for dim, only in (("r", "correlation"), ("q", "structure_factor")):
        if is_curve(data, dim) and method != only:
            raise InputError(f"a curve over {dim} needs method={only!r}")
    if isinstance(data, xr.DataArray) and (is_curve(data, "r") or is_curve(data, "q")):
        curve = checked_curve(data, "r" if method == "correlation" else "q")
        if doubt := _missing_start(curve, method):
            warnings.warn(doubt, stacklevel=2)
        return size_of_curve(curve, method)
    return sizes_of(as_field(data, periodic), method, cutoff, axis)


def sizes_of(
    field: LatticeFrames,
    method: Method,
    cutoff: float | None = None,
    axis: str | None = None,
    contrast: xr.Variable | None = None,
) -> xr.DataArray:
    """`domain_size`, which need not measure a `contrast` that is known."""
    if method == "chord":
        return _with_range(with_context(_chord(field, cutoff, axis), field, contrast), method)
    if method == "interface":
        interface = interface_of(field)
        sizes = interface.copy(
            deep=False, data=ratio(field.sites * field.space.site_volume, interface.variable).data
        )
        return _with_range(with_context(sizes, field, contrast), method)
    curve = spectrum(field, "r" if method == "correlation" else "q", contrast=contrast)
    return size_of_curve(curve, method)


def _missing_start(curve: xr.DataArray, method: Method) -> str:
    """A doubt about the length, if the part of the curve that decides it may have been sliced off."""
    first = curve["r" if method == "correlation" else "q"].values.astype(float).min(initial=np.inf)
    if method == "correlation" and np.inf > first > SCALING_RANGE[method][0]:
        return (
            f"this correlation starts at r = {first:g}, so a zero before that is missed. Pass it from r = 0"
        )
    side = min(curve.attrs.get("lattice", [0]))
    if method == "structure_factor" and side and np.inf > first > 1.5 * 2 * np.pi / side:
        return (
            f"this structure factor starts at q = {first:.3g}, and has lost the long waves that set the size "
            "of large domains. Pass it from its first wave number"
        )
    return ""


def size_of_curve(curve: xr.DataArray, method: Method) -> xr.DataArray:
    function, dim = (first_zero, "r") if method == "correlation" else (_mean_wavelength, "q")
    return _with_range(_reduced(function, curve, dim).assign_attrs(curve.attrs), method)


def _with_range(size: xr.DataArray, method: Method) -> xr.DataArray:
    limits, lattice = SCALING_RANGE[method], size.attrs.get("lattice")
    share, side = (1, np.inf) if lattice is None else (limits[min(len(lattice), 2)], min(lattice))
    sides = size[SIDE].variable.to_base_variable() if SIDE in size.coords else xr.Variable((), side)
    side = side if sides.ndim or sides.chunks else float(sides)
    context = {
        IN_SITES: size.variable * 1,
        SMALLEST: limits[0],
        LARGEST: np.maximum(limits[0], share * sides),
    }
    size = size.drop_vars(SIDE, errors="ignore").assign_coords(context)
    size[IN_SITES].attrs = {}
    size_range = [limits[0], max(limits[0], share * side)]
    return labelled(size, "domain_size", "domain size", units="sites", method=method, size_range=size_range)


def _reduced(function: Callable, curve: xr.DataArray, dim: str) -> xr.DataArray:
    if curve.sizes[dim] == 0:  # A side of one or two sites has no wave numbers.
        return curve.sum(dim) * np.nan
    return xr.apply_ufunc(
        partial(function, curve[dim].values.astype(float)),
        whole_along(curve, dim),
        input_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[float],
    )


def first_zero(r: np.ndarray, curves: np.ndarray) -> np.ndarray:
    crossed = curves <= _ROUNDING * curves[..., :1]
    after = crossed.argmax(-1)  # 0 if the curve never crosses, or is flat.
    above = np.take_along_axis(curves, after[..., None] - 1, -1)[..., 0]
    below = np.take_along_axis(curves, after[..., None], -1)[..., 0]
    zero = r[after - 1] + (r[after] - r[after - 1]) * ratio(above, above - below)
    return np.where(after > 0, zero, np.nan)


def _mean_wavelength(q: np.ndarray, curves: np.ndarray) -> np.ndarray:
    return 2 * np.pi * ratio(curves.sum(-1), (curves * abs(q)).sum(-1))


def _chord(field: LatticeFrames, cutoff: float | None, axis: str | None) -> xr.DataArray:
    one_of("axis", axis, (*field.axes, None))
    if cutoff is not None and finite_number("cutoff", cutoff) <= 0:
        raise InputError(f"cutoff must be above 0, not {cutoff!r}")
    axes = [index - len(field.axes) for index, name in enumerate(field.axes) if axis in (name, None)]
    return measure_at_level(partial(_mean_chord, axes=axes), field, {}, "cutoff", cutoff)


def _mean_chord(frames: FrameBatch, axes: list[int]) -> Array:
    lines = [
        along(_chords, frames.counts, axis, frames.periodic[axis], frames.level, size=1) for axis in axes
    ]
    return sum(means.mean(frames.axes) for means in lines) / len(axes)


def _chords(counts: np.ndarray, periodic: np.ndarray, cutoff: np.ndarray, axis: int) -> np.ndarray:
    lines = np.moveaxis(counts, axis, -1)
    flat = np.array(lines.reshape(len(lines), -1, lines.shape[-1]), order="C")
    means = mean_chords(flat, np.resize(periodic, len(flat)), np.resize(cutoff, len(flat)).astype(float))
    return np.moveaxis(means.reshape(*lines.shape[:-1], 1), -1, axis)
