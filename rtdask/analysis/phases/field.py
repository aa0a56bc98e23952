"""The phase field, which says of each site only which phase it is in, and its interface."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from rtdask.analysis.common.inputs import PHASE_FIELD, Data, LatticeFrames, Periodic, as_field, labelled
from rtdask.analysis.common.per_frame import Array, FrameBatch, measure
from rtdask.analysis.phases.sorting import coexisting
from rtdask.analysis.phases.surroundings import IMPOSED, imposed_by_rates

Split = Callable[[FrameBatch], tuple[Array, Array]]
"""Gives the dense sites, and for each frame whether it has two phases."""

_MEAN_COSINE = {1: 1.0, 2: 2 / math.pi, 3: 1 / 2}
"""By dimension: the mean of ``|cos|`` between a bond and the normal of an interface that faces any way."""


def phase_field(data: Data, *, periodic: Periodic = None) -> xr.DataArray:
    """+1 in the dense phase and -1 in the dilute, with the sites sorted as `coexistence` sorts them.

    It has neither the noise of the counts nor the width of their interfaces, and both of those hide Porod's
    law. Every measurement takes it in place of frames, and then needs no `cutoff` or `threshold`.
    Unlike the density, its sum is not conserved.

    Parameters
    ----------
    data : Dataset or DataArray
    periodic : bool, or one for each axis, optional
        By default the boundaries that the data carry; a bare array is periodic.

    Returns
    -------
    DataArray
        A frame without two phases is all NaN.

    Examples
    --------
    >>> phase_field(xr.DataArray([1, 0, 2, 1, 1, 0, 9, 8, 9, 7, 9, 9], dims="x")).values.tolist()
    [-1.0, -1.0, -1.0, -1.0, -1.0, -1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]
    """
    return phases_of(two_phase_field(data, periodic)).array


def interface_length(data: Data, *, periodic: Periodic = None) -> xr.DataArray:
    """The length of the interface between the two phases of each frame, in sites.

    It is the number of nearest-neighbour bonds that join unlike sites of the `phase_field`. In 2D that is
    multiplied by ``pi / 4``, so that a disc gives its circumference. For the same reason the factor is
    ``pi / sqrt(48)`` on the triangular lattice, and 2/3 in 3D, where the result is an area. In 1D it is the
    number of domain walls. The lattice's own walls are no interface.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, or their `phase_field`.
    periodic : bool, or one for each axis, optional
        By default the boundaries that the data carry; a bare array is periodic.

    Returns
    -------
    DataArray
        NaN for a frame without two phases.

    Examples
    --------
    >>> float(interface_length(xr.DataArray(([10] * 8 + [0] * 8) * 4, dims="x")))
    8.0
    """
    return interface_of(two_phase_field(data, periodic))


def two_phase_field(data: Data, periodic: Periodic) -> LatticeFrames:
    """`as_field`, with a warning if the dense and dilute regions need not be phases."""
    field = as_field(data, periodic)
    if imposed_by_rates(data).any():
        warnings.warn(IMPOSED, stacklevel=3)
    return field


def phases_of(field: LatticeFrames) -> LatticeFrames:
    sides = dict(zip(field.axes, field.shape, strict=True))
    signs = measure(partial(_signs, split=split_of(field)), field, sides)
    signs = signs.copy(deep=False, data=signs.data.astype(np.float32))
    coords = {name: coord.variable for name, coord in field.array.coords.items()}
    for axis, flags in zip(field.axes, field.periodic, strict=True):
        coords[f"periodic_{axis}"] = flags.astype(np.int8)
    signs = labelled(signs.assign_coords(coords), PHASE_FIELD, "phase: +1 is dense, and -1 dilute")
    return replace(field, array=signs, is_mask=False, is_sorted=True)


def interface_of(field: LatticeFrames) -> xr.DataArray:
    length = measure(partial(_interface, split=split_of(field)), field, {})
    units = {2: {"units": "sites"}, 3: {"units": "sites^2"}}.get(len(field.axes), {})
    return labelled(length, "interface_length", "length of the interface", **units, lattice=list(field.shape))


def split_of(field: LatticeFrames) -> Split:
    """A phase field is not sorted again, since a second mean over neighbours would round its corners."""
    return _given if field.is_sorted else _given_or_found if field.is_phase_field else _found


def _found(frames: FrameBatch) -> tuple[Array, Array]:
    groups, two_phases = coexisting(frames)
    return groups.dense, two_phases


def _given(frames: FrameBatch) -> tuple[Array, Array]:
    dense = frames.counts > 0
    return dense, dense.any(frames.axes) & ~dense.all(frames.axes)


def _given_or_found(frames: FrameBatch) -> tuple[Array, Array]:
    """The name outlives arithmetic, so the values decide."""
    signs = (abs(frames.counts) == 1).all(frames.axes)
    if isinstance(signs, np.ndarray) and signs.all():
        return _given(frames)
    given, found = _given(frames), _found(frames)
    return np.where(frames.spread(signs), given[0], found[0]), np.where(signs, given[1], found[1])


def _signs(frames: FrameBatch, split: Split) -> Array:
    dense, two_phases = split(frames)
    return (2.0 * dense - 1) * frames.spread(np.where(two_phases, 1, np.nan))


def _interface(frames: FrameBatch, split: Split) -> Array:
    dense, two_phases = split(frames)
    ways = [
        bond
        for bond in frames.space.bonds
        if all(n > 1 for n, by in zip(frames.shape, bond, strict=True) if by)
    ]
    bonds = sum(
        ((dense != frames.neighbours(dense, bond)).sum(frames.axes) for bond in ways), np.zeros(len(dense))
    )
    dimensions = max(1, sum(side > 1 for side in frames.shape))
    # A unit of interface cuts |cos| / (a site's volume) of the bonds that point each way.
    each = (frames.space.site_volume if dimensions > 1 else 1) / (
        max(len(ways), 1) * _MEAN_COSINE[dimensions]
    )
    return np.where(two_phases, bonds * each, np.nan)
