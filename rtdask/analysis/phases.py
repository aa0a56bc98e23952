"""The two phases: their densities, and the clusters of the dense one."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import ndimage, sparse

from rtdask.analysis.inputs import Data, Periodic, as_field, labelled
from rtdask.analysis.line_loops import depths
from rtdask.analysis.per_frame import Array, FrameBatch, along, binned_sum, measure, ratio
from rtdask.errors import InputError

LARGEST_FRAME_FOR_CLUSTERS = 2**27

_LEVELS = 256  # Candidates for the density that parts the phases.
_DEEPEST = 127
_INNER_SHARE = 1 / 3  # Of a phase's sites, at least this share counts as its inside.
_WIDE = 0.4  # Domains are wider than a site when neighbours correlate by more than this.
_TWO_PEAKS = 0.76  # The share of the variance between two halves: 0.64 for a Gaussian, 0.75 for a ramp.
_NOISE_GAP = 1.5  # Three standard deviations of the square root of a Poisson count.


def coexistence(data: Data, *, periodic: Periodic = None) -> xr.Dataset:
    """The mean densities inside the two phases of each frame, with the interfaces left out.

    Sites are sorted into two phases at the density that leaves the least variance within them (Otsu's
    rule), after an average over their nearest neighbourhood unless the domains are single sites. The
    counts are then averaged over the third of each phase that lies furthest from interfaces and walls.

    Parameters
    ----------
    data : Dataset or DataArray
    periodic : bool, or one for each axis, optional
        By default the boundaries that the data carry; a bare array is periodic.

    Returns
    -------
    Dataset
        ``low`` and ``high``. Both are NaN for a frame whose densities do not fall into two groups.

    Examples
    --------
    >>> slab = xr.DataArray([1] * 20 + [3, 6] + [9] * 20 + [6, 3], dims="x")
    >>> phases = coexistence(slab)
    >>> float(phases.low), float(phases.high)
    (1.0, 9.0)
    """
    both = measure(_phase_densities, as_field(data, periodic), {"phase": 2})
    return _named(both, "phase", low="density of the dilute phase", high="density of the dense phase")


def _named(array: xr.DataArray, dim: str, **long_names: str) -> xr.Dataset:
    parts = [labelled(array.isel({dim: i}), *names) for i, names in enumerate(long_names.items())]
    return xr.Dataset({part.name: part.variable for part in parts}, coords=parts[0].coords)


def _phase_densities(frames: FrameBatch) -> Array:
    counts, deviations = frames.counts, frames.deviations()
    variance = (deviations**2).mean(frames.axes)
    smooth, steps = counts, 0
    for axis in frames.axes:
        smooth = along(_mean_of_three, smooth, axis, frames.periodic[axis])
        steps += along(_mean_squared_step, counts, axis, size=1).mean(frames.axes) / len(frames.axes)
    wide = steps < 2 * (1 - _WIDE) * variance
    judged = np.where(frames.spread(wide), frames.aligned(smooth), counts)
    dense, separation = _two_groups(replace(frames, counts=judged))

    depth = _DEEPEST
    for axis in frames.axes:
        if frames.shape[axis] > 1:
            depths = along(_depths, dense, axis, frames.periodic[axis], dtype=np.uint8)
            depth = np.minimum(depth, frames.aligned(depths))
    layer = dense.astype(np.intp) * (_DEEPEST + 1) + (_DEEPEST - depth)  # Each phase from the inside out.
    sites, particles = (
        binned_sum(layer, weights, 2 * (_DEEPEST + 1)).reshape(-1, 2, _DEEPEST + 1)
        for weights in (np.ones_like(counts), counts)
    )
    inside = sites.cumsum(axis=-1) - sites < _INNER_SHARE * sites.sum(-1, keepdims=True)
    means = ratio((particles * inside).sum(-1), (sites * inside).sum(-1))
    roots = np.sqrt(np.maximum(means, 0))
    separated = (separation > _TWO_PEAKS) & (wide | (roots[:, 1] - roots[:, 0] > _NOISE_GAP))
    return np.where(separated[:, None], means, np.nan)


def _mean_of_three(counts: np.ndarray, periodic: np.ndarray, axis: int) -> np.ndarray:
    wrapped = ndimage.correlate1d(counts, np.ones(3), axis, mode="wrap")
    if not periodic.all():
        wrapped = np.where(periodic, wrapped, ndimage.correlate1d(counts, np.ones(3), axis, mode="nearest"))
    return wrapped / 3


def _mean_squared_step(counts: np.ndarray, axis: int) -> np.ndarray:
    return ((counts - np.roll(counts, 1, axis)) ** 2).mean(axis, keepdims=True)


def _two_groups(frames: FrameBatch) -> tuple[Array, Array]:
    """Otsu's rule: which sites are dense, and the share of the variance that this explains."""
    least, most = frames.extremes()
    scaled = (frames.counts - least) / np.where(most > least, most - least, 1)
    level = np.rint(scaled * (_LEVELS - 1)).astype(np.intp)
    shares = binned_sum(level, np.ones_like(scaled), _LEVELS) / np.prod(frames.shape)
    centred = np.arange(_LEVELS) - (shares * np.arange(_LEVELS)).sum(-1, keepdims=True)
    below = shares.cumsum(axis=-1)[:, :-1]
    between = (shares * centred).cumsum(axis=-1)[:, :-1] ** 2 / np.maximum(below * (1 - below), 1e-12)
    dense = level > frames.spread(between.argmax(-1))
    return dense, ratio(between.max(-1), (shares * centred**2).sum(-1))


def _depths(dense: np.ndarray, periodic: np.ndarray, axis: int) -> np.ndarray:
    lines = np.moveaxis(dense, axis, -1)
    flat = np.array(lines.reshape(len(lines), -1, lines.shape[-1]), order="C")
    return np.moveaxis(depths(flat, np.resize(periodic, len(flat)), _DEEPEST).reshape(lines.shape), -1, axis)


def clusters(data: Data, threshold: float | None = None, *, periodic: Periodic = None) -> xr.Dataset:
    """The groups of nearest-neighbour sites whose counts are above `threshold`, in each frame.

    Groups are joined across periodic edges. One worker holds a whole frame, which may have up to 2^27
    sites.

    Parameters
    ----------
    data : Dataset or DataArray
    threshold : float, optional
        By default ``0.6 n_max``.
    periodic : bool, or one for each axis, optional
        By default the boundaries that the data carry; a bare array is periodic.

    Returns
    -------
    Dataset
        ``count``, and ``mean_size`` and ``largest`` in sites. With no cluster they are 0, NaN and 0.
        Write ``result["count"]``: ``result.count`` is xarray's method.

    Examples
    --------
    >>> ring = xr.DataArray([9, 0, 9, 0, 0, 9, 9], dims="x")
    >>> found = clusters(ring, threshold=5)
    >>> int(found["count"]), float(found.mean_size), int(found.largest)
    (2, 2.0, 3)
    """
    field = as_field(data, periodic)
    level = field.level("threshold", threshold, 0.6)
    if field.sites > LARGEST_FRAME_FOR_CLUSTERS:
        raise InputError(
            f"clusters needs a whole frame on one worker, and {field.sites} sites are more than its limit of "
            f"{LARGEST_FRAME_FOR_CLUSTERS}. Select a part with .isel(), or average with .coarsen()"
        )
    found = measure(_cluster_statistics, field, {"statistic": 3}, level=level, whole=True)
    return _named(
        found,
        "statistic",
        count="number of clusters",
        mean_size="mean sites in a cluster",
        largest="sites in the largest cluster",
    )


def _cluster_statistics(frames: FrameBatch) -> np.ndarray:
    ndim, count = len(frames.shape), len(frames.counts)
    within_a_frame = np.zeros((3,) * (ndim + 1), bool)
    within_a_frame[1] = ndimage.generate_binary_structure(ndim, 1)
    labels, pieces = ndimage.label(frames.counts > frames.level, within_a_frame)

    seams = []
    for axis in frames.axes:
        first, last = labels.take([0], axis), labels.take([-1], axis)
        joined = (first > 0) & (last > 0) & frames.periodic[axis]
        seams.append([first[joined], last[joined]])
    ends = np.concatenate(seams, axis=1)
    graph = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(pieces + 1, pieces + 1))
    total, cluster = sparse.csgraph.connected_components(graph, directed=False)

    sizes = np.bincount(cluster[1:], np.bincount(labels.ravel())[1:], total)
    # Pieces are numbered in the order of the frames.
    last_piece = np.maximum.accumulate(labels.reshape(count, -1).max(1))
    frame = np.zeros(total, np.intp)
    frame[cluster[1:]] = np.searchsorted(last_piece, np.arange(1, pieces + 1))
    number, largest = np.bincount(frame, sizes > 0, count), np.zeros(count)
    np.maximum.at(largest, frame, sizes)
    return np.stack([number, ratio(np.bincount(frame, sizes, count), number), largest], axis=1)
