"""The cutoff of a chord and the threshold of a cluster: given, or else a share of ``n_max``.

``n_max`` is a coordinate, so a mask, a rescaled density or the counts of one heading still carry it. For
those it no longer says how large the values are.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import xarray as xr

from rtdask.analysis.common.inputs import NO_COUNT, LatticeFrames, finite_number
from rtdask.analysis.common.per_frame import Array, FrameBatch, measure
from rtdask.errors import InputError


def measure_at_level(
    function: Callable[[FrameBatch], Array],
    field: LatticeFrames,
    dims: Mapping[str, int],
    name: str,
    value: float | None,
    *,
    whole: bool = False,
) -> xr.DataArray:
    """`measure`, at the level that the user gave as `name`, which is "cutoff" or "threshold"."""
    share = {"cutoff": 0.5, "threshold": 0.6}[name]
    if value is not None or field.is_mask:
        level = xr.Variable((), share if value is None else finite_number(name, value))
        return measure(function, field, dims, level=level, whole=whole)
    if field.is_phase_field:
        doubt = f"{name} defaults to that of a phase field, but these values are not +1 and -1. Pass {name}="
        checked = partial(_checked, function=function, misses=_not_signs, doubt=doubt)
        return measure(checked, field, dims, level=xr.Variable((), float(name == "cutoff")), whole=whole)
    if field.n_max is None:
        raise InputError(f"{name} defaults to {share:g} n_max, but these data have no n_max; pass {name}=")
    default = f"{name} defaults to {share:g} n_max"
    if (field.n_max.chunks or (field.n_max > 1).any()) and "direction" in field.array.coords:
        warnings.warn(f"{default}, which counts all headings together; for one, pass {name}=", stacklevel=3)
    elif field.shares_n_max:
        warnings.warn(f"{default}, which counts all species together; for one, pass {name}=", stacklevel=3)
    doubt = (
        f"{default}, which does not divide the values of these frames. They do not look like the run's own "
        f"counts, so pass {name}="
    )
    misses = partial(_misses, share=share, differences=name == "cutoff", may_be_mask=not field.from_dataset)
    if "species" in field.array.coords and not field.shares_n_max:
        doubt = f"{default}, but this species has no volume, so n_max does not limit it. Pass {name}="
        misses = partial(_overfills, share=share)
    checked = partial(_checked, function=function, misses=misses, doubt=doubt)
    return measure(checked, field, dims, level=field.n_max * share, whole=whole)


def _checked(frames: FrameBatch, function: Callable, misses: Callable, doubt: str) -> Array:
    """The values show whether the default fits, so the warning waits until they are computed."""
    result = function(frames)
    missed = misses(frames)[(slice(None), *[None] * (result.ndim - 1))]
    warn = partial(_warn_if, doubt=doubt)
    return (
        warn(result, missed)
        if isinstance(result, np.ndarray)
        else result.map_blocks(warn, missed, dtype=float)
    )


def _warn_if(result: np.ndarray, missed: np.ndarray, doubt: str) -> np.ndarray:
    if missed.any():
        warnings.warn(doubt, stacklevel=1)
    return result


def _not_signs(frames: FrameBatch) -> Array:
    """A frame that is NaN arrives as zeros."""
    return ~(abs(frames.counts) == 1).all(frames.axes) & (frames.counts != 0).any(frames.axes)


def _misses(frames: FrameBatch, share: float, differences: bool, may_be_mask: bool) -> Array:
    """For each frame: whether the level leaves it in one piece, and it is not just the counts of a gas."""
    counts, axes, level = frames.counts, frames.axes, frames.level.reshape(-1)
    most, least = counts.max(axes), np.where(counts > NO_COUNT, counts, np.inf).min(axes)
    in_one_piece = most - least < level if differences else (most <= level) | (least > level)
    fractions = (counts != np.rint(counts)).any(axes)
    unlike_counts = fractions | (least < 0) | (may_be_mask & (most <= 1)) | (least > level / share)
    return (most > least) & in_one_piece & unlike_counts


def _overfills(frames: FrameBatch, share: float) -> Array:
    return frames.counts.max(frames.axes) > frames.level.reshape(-1) / share * (1 + 1e-9)
