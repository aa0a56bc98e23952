"""Clusters: connected groups of dense sites."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import xarray as xr
from scipy import ndimage, sparse

from rtdask.analysis.common.inputs import (
    NO_COUNT,
    Data,
    LatticeFrames,
    Periodic,
    as_field,
    labelled,
    named,
    whole_number,
)
from rtdask.analysis.common.levels import measure_at_level
from rtdask.analysis.common.per_frame import FrameBatch, measure, ratio
from rtdask.analysis.phases.sorting import sort_sites
from rtdask.errors import InputError

LARGEST_FRAME_FOR_CLUSTERS = 2**27

SMALLEST_DOMAIN = 4  # Sites across. The mean over neighbours spreads one full site over 3.


def clusters(
    data: Data, threshold: float | None = None, *, min_size: int = 1, periodic: Periodic = None
) -> xr.Dataset:
    """The groups of nearest-neighbour sites whose counts are above `threshold`, in each frame.

    Groups are joined across periodic edges. One worker holds a whole frame, which may have up to 2^27
    sites.

    Parameters
    ----------
    data : Dataset or DataArray
    threshold : float, optional
        By default ``0.6 n_max``. A mask of booleans needs none: its clusters are those of the true sites.
    min_size : int
        Leave out clusters of fewer sites. Most clusters of a noisy frame are single sites.
    periodic : bool, or one for each axis, optional
        By default the boundaries that the data carry; a bare array is periodic.

    Returns
    -------
    Dataset
        ``count``, and ``mean_size`` and ``largest`` in sites. If there is no cluster, ``mean_size`` is NaN
        and the others are 0. Write ``result["count"]``: ``result.count`` is xarray's method.

    Examples
    --------
    >>> ring = xr.DataArray([9, 0, 9, 0, 0, 9, 9], dims="x")
    >>> found = clusters(ring, threshold=5)
    >>> int(found["count"]), float(found.mean_size), int(found.largest)
    (2, 2.0, 3)
    """
    return clusters_of(as_field(data, periodic, NO_COUNT), threshold, min_size)


def clusters_of(field: LatticeFrames, threshold: float | None = None, min_size: int = 1) -> xr.Dataset:
    statistics = partial(_cluster_statistics, min_size=whole_number("min_size", min_size))
    return named(
        measure_at_level(statistics, held_whole(field), {"statistic": 3}, "threshold", threshold, whole=True),
        "statistic",
        count="number of clusters",
        mean_size="mean sites in a cluster",
        largest="sites in the largest cluster",
    )


def cluster_sizes(data: Data, threshold: float | None = None, *, periodic: Periodic = None) -> xr.DataArray:
    """How many of the `clusters` of each frame have each number of sites.

    Parameters
    ----------
    data, threshold, periodic
        As for `clusters`.

    Returns
    -------
    DataArray
        Over ``size``, from 1 to the number of sites. It is as large as the frames, so take the mean over
        replicas before computing it. Write ``result["size"]``: ``result.size`` is xarray's attribute.

    Examples
    --------
    >>> ring = xr.DataArray([9, 0, 9, 0, 0, 9, 9], dims="x")
    >>> cluster_sizes(ring, threshold=5).values.tolist()
    [1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0]
    """
    field = held_whole(as_field(data, periodic, NO_COUNT))
    numbers = measure_at_level(
        _size_histogram, field, {"size": field.sites}, "threshold", threshold, whole=True
    )
    sizes = ("size", np.arange(1, field.sites + 1), {"long_name": "cluster size", "units": "sites"})
    return labelled(numbers.assign_coords(size=sizes), "cluster_sizes", "number of clusters")


def domain_count(field: LatticeFrames) -> xr.DataArray:
    """The dense domains that the eye sees in each frame: none unless it has two phases."""
    count = measure(_domain_count, held_whole(field), {}, whole=True)
    interacting = (count.variable * field.interacting).transpose(*count.dims)
    return labelled(count.copy(data=interacting.data), "domain_count", "number of domains")


def held_whole(field: LatticeFrames, name: str = "clusters") -> LatticeFrames:
    if field.sites > LARGEST_FRAME_FOR_CLUSTERS:
        raise InputError(
            f"{name} needs a whole frame on one worker, and {field.sites} sites are more than its limit of "
            f"{LARGEST_FRAME_FOR_CLUSTERS}. Select a part with .isel(), or average with .coarsen()"
        )
    return field


def _cluster_statistics(frames: FrameBatch, min_size: int) -> np.ndarray:
    frame, sizes = _connected(frames, frames.counts > frames.level, min_size)
    count = len(frames.counts)
    number, largest = np.bincount(frame, minlength=count), np.zeros(count, sizes.dtype)
    np.maximum.at(largest, frame, sizes)
    return np.stack([number, ratio(np.bincount(frame, sizes, count), number), largest], axis=1)


def _size_histogram(frames: FrameBatch) -> np.ndarray:
    frame, sizes = _connected(frames, frames.counts > frames.level)
    count, sites = len(frames.counts), frames.counts[0].size
    return np.bincount(frame * sites + sizes - 1, minlength=count * sites).reshape(count, sites)


def _domain_count(frames: FrameBatch) -> np.ndarray:
    groups = sort_sites(frames)
    frame, _ = _connected(frames, groups.dense, np.minimum(SMALLEST_DOMAIN, frames.shape).prod())
    return np.bincount(frame, minlength=len(frames.counts)) * groups.two_phases


def _connected(frames: FrameBatch, dense: np.ndarray, min_size: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The frame and the size of each cluster of the `dense` sites."""
    parts = Components.of(frames, dense)
    return parts.frame[parts.sizes >= min_size], parts.sizes[parts.sizes >= min_size]


@dataclass(frozen=True)
class Components:
    """The nearest-neighbour groups of some sites, in a batch of frames. The other sites are one of size 0."""

    pieces: np.ndarray  # [frame, *sites]: each site's group before periodic edges are joined; 0 for none.
    component: np.ndarray  # [piece]
    frame: np.ndarray  # [component], like the sizes.
    sizes: np.ndarray

    @classmethod
    def of(cls, frames: FrameBatch, inside: np.ndarray) -> Self:
        within_a_frame = np.zeros((3,) * inside.ndim, bool)
        for bond in frames.space.bonds:
            within_a_frame[1, *np.add(1, bond)] = within_a_frame[1, *np.subtract(1, bond)] = True
        labels, pieces = ndimage.label(inside, within_a_frame)
        seams = [seam for bond in frames.space.bonds for seam in _across_the_edges(frames, labels, bond)]
        ends = np.concatenate(seams, axis=1)
        graph = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(pieces + 1, pieces + 1))
        total, component = sparse.csgraph.connected_components(graph, directed=False)

        sizes = np.bincount(component[1:], np.bincount(labels.ravel())[1:], total).astype(np.intp)
        # Pieces are numbered in the order of the frames.
        last_piece = np.maximum.accumulate(labels.reshape(len(inside), -1).max(1))
        frame = np.zeros(total, np.intp)
        frame[component[1:]] = np.searchsorted(last_piece, np.arange(1, pieces + 1))
        return cls(labels, component, frame, sizes)

    def spanning(self) -> np.ndarray:
        """[component]: whether it has a site at every place along some axis."""
        spans = np.zeros(len(self.sizes), bool)
        for axis, side in enumerate(self.pieces.shape[1:], 1):
            if side > 1 and (large := self.sizes >= side).any():
                row = (large.cumsum() * large)[self.component]  # Row 0 takes all that are too small.
                reached = np.zeros((large.sum() + 1, side), bool)
                reached[row[np.moveaxis(self.pieces, axis, -1)], np.arange(side)] = True
                spans[large] |= reached[1:].all(1)
        return spans


def _across_the_edges(frames: FrameBatch, labels: np.ndarray, bond: tuple[int, ...]) -> Iterator[np.ndarray]:
    """The pairs of pieces that this bond joins across each periodic edge."""
    for axis, step in zip(frames.axes, bond, strict=True):
        if step:
            near, far = (labels.take([end], axis) for end in ((-1, 0) if step > 0 else (0, -1)))
            joined = (near > 0) & frames.periodic[axis]
            for other, by in zip(frames.axes, bond, strict=True):
                if by and other != axis:
                    inside = (np.arange(frames.shape[other]) + by) // frames.shape[other] == 0
                    far = np.roll(far, -by, other)
                    joined = joined & (frames.grid(inside, other, far) | frames.periodic[other])
            yield np.stack([near[joined & (far > 0)], far[joined & (far > 0)]])
