"""Whether the domains feel the axes of the lattice."""

from functools import partial

import numpy as np
import xarray as xr

from rtdask.analysis.common.inputs import Data, LatticeFrames, Periodic, as_field, labelled
from rtdask.analysis.common.per_frame import ratio, whole_along
from rtdask.analysis.common.time_window import remarks
from rtdask.analysis.phases.sorting import LEAST_NEIGHBOUR_CORRELATION
from rtdask.analysis.structure.lengths import SCALING_RANGE, first_zero
from rtdask.analysis.structure.spectra import axes_and_diagonals
from rtdask.errors import InputError

_SMALLEST, _, _LARGEST_SHARE = SCALING_RANGE["correlation"]


def anisotropy(data: Data, *, periodic: Periodic = None) -> xr.DataArray:
    """The correlation's first zero along the diagonals, divided by that along the axes, in each frame.

    Each zero is that of the mean of several lines, at their true distances. The axes lead to the nearest
    neighbours, and the diagonals to the next nearest: across a square, a face of a cube, or two triangles.
    A pattern with no favoured direction gives 1, and squares whose sides follow the axes give more.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames in 2D or 3D.
    periodic : bool, or one for each axis, optional
        By default the boundaries that the data carry; a bare array is periodic.

    Returns
    -------
    DataArray
        NaN if the frame has no domains of at least 3 sites, or if the zero along the axes lies beyond a
        quarter of the shorter side. The coordinate ``remark`` says which.

    Examples
    --------
    >>> x = xr.DataArray(np.cos(2 * np.pi * np.arange(128) / 32), dims="x")
    >>> round(float(anisotropy(x + x.rename(x="y"))), 3)
    0.707
    """
    return anisotropy_of(as_field(data, periodic))


def anisotropy_of(field: LatticeFrames) -> xr.DataArray:
    if len(field.axes) < 2 or min(field.shape) < 3:
        raise InputError(
            "anisotropy compares the diagonals with the axes, so it needs frames in 2D or 3D with sides of "
            f"at least 3 sites, and these have the shape {list(field.shape)}"
        )
    lines = axes_and_diagonals(field)
    neighbours, along_axes, along_diagonals = xr.apply_ufunc(
        partial(_zeros, diagonal=field.space.diagonals[1]),
        whole_along(lines, "line", "step").variable,
        input_core_dims=[["line", "step"]],
        output_core_dims=[[], [], []],
        dask="parallelized",
        output_dtypes=[float] * 3,
    )
    remark = remarks(
        (lines.variable.isel(line=0, step=0).isnull(), "The frame is not written, or is NaN."),
        (~(neighbours > LEAST_NEIGHBOUR_CORRELATION), "The frame has no domains."),
        (along_axes < _SMALLEST, "The domains are too small to have a shape."),
        (
            ~(along_axes <= _LARGEST_SHARE * field.width) | along_diagonals.isnull(),
            "The domains are too large for the box.",
        ),
    )
    found = (along_diagonals / along_axes).where(remark == "")
    coords = {name: coord.variable for name, coord in lines.coords.items()} | {"remark": remark}
    return labelled(xr.DataArray(found, coords), "anisotropy", "first zero: diagonals over axes")


def _zeros(lines: np.ndarray, diagonal: float) -> tuple[np.ndarray, ...]:
    axes, diagonals, steps = lines[..., 0, :], lines[..., 1, :], np.arange(lines.shape[-1], dtype=float)
    zeros = first_zero(steps, axes), first_zero(diagonal * steps, diagonals)
    return ratio(axes[..., 1], axes[..., 0]), *zeros
