"""Open a store as an xarray Dataset. Its coordinates come from the seal, and each chunk is held to it."""

import os
import uuid
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from rtdask.store import additions, boxes, claim, discovery, foreign, schema
from rtdask.store.blocked import BLOCKED
from rtdask.store.chunks import METADATA, Index
from rtdask.store.dataset import as_dataset
from rtdask.store.files import Files, GoneError
from rtdask.store.header import SEALS, Header
from rtdask.store.inputs import StoredInput, stored_inputs
from rtdask.store.recorded import Recorded

_LOADED_VALUES = 2**24  # A larger coordinate stays lazy.


def open(store: str | os.PathLike[str], *, chunks: Any = "auto", box: str | None = None) -> xr.Dataset:
    """Open the result of an ensemble, lazily, even while it is being written.

    Parameters
    ----------
    store
        A path, a zip archive or an fsspec URL. A copy that xarray saved will do too.
    chunks
        By default the fields are Dask arrays, in the store's own chunks. With None there is no task
        graph, which is quicker for picking single frames out of a large store. Anything else goes to
        `xarray.open_dataset`.
    box
        Where ``model.shape`` was swept: one shape, such as "32x32", whose whole Dataset is wanted. Without it
        there is only what has no spatial dimension, along the dimension ``box``.

    Returns
    -------
    xarray.Dataset
        ``density(<sweep dimensions>, replica, time, [[z,] y,] x)``, with NaN for what is not yet written.
        Reading a chunk that is damaged, or is not this run's, raises `RunError`.

    Examples
    --------
    >>> import rtdask
    >>> last = rtdask.open("coarsening.zarr").density.isel(time=-1)  # doctest: +SKIP
    """
    return open_files(Files.at(store), chunks, box)


def open_files(files: Files, chunks: Any = "auto", box: str | None = None) -> xr.Dataset:
    if box is None and (each_box := boxes.boxes_in(files)):
        # Joining them would read all that has no task graph.
        return boxes.joined({name: _open_one(own, chunks or "auto") for name, own in each_box.items()})
    return _open_one(boxes.selected(files, box), chunks)


def _open_one(files: Files, chunks: Any) -> xr.Dataset:
    chunks = {} if chunks == "auto" else chunks
    try:
        header = discovery.with_labels(files, discovery.read_header(files))
    except discovery.CopyError:
        dataset = foreign.open_copy(files.as_reached(), chunks)
    else:
        files = files.as_reached()
        dataset = xr.open_dataset(_Opened(files, header), engine=_Backend, chunks=chunks, cache=False)  # type: ignore[arg-type]
        dataset.attrs = _root_attributes(files, header) | dataset.attrs
        dataset = foreign.with_additions(dataset, files, header, chunks)
    for name, variable in dataset.variables.items():
        # How it was stored says nothing of how to store what is computed from it.
        variable.encoding = {"preferred_chunks": variable.encoding.get("preferred_chunks", {})}
        if name in dataset.coords and variable.size <= _LOADED_VALUES:
            variable.load()
    return dataset


def _root_attributes(files: Files, header: Header) -> dict[str, Any]:
    """With a warning if plain Zarr readers would now fail, or be misled."""
    root = discovery.read_json(files, METADATA)
    faults = [] if root or claim.holder(files).alive else [f"its {METADATA} is damaged or missing"]
    for dim in header.sweep:
        if not np.array_equal(additions.labels_as_stored(files, header, dim), schema.coordinate(header, dim)):
            faults.append(f"its coordinate {dim} was overwritten in another order")
    for fault in faults:
        warnings.warn(
            f"{files}: {fault}. rtdask can still read the store, but other readers cannot until the ensemble "
            "is submitted again, which repairs it",
            stacklevel=5,
        )
    return root.get("attributes") or {}


@dataclass(frozen=True)
class _Opened:
    files: Files
    header: Header

    def __dask_tokenize__(self) -> str:
        return uuid.uuid4().hex  # The same path may hold other values the next time.

    def __reduce__(self) -> tuple[Any, ...]:
        header = self.header  # Tasks need the times once, the obstacles, and no other labels.
        attrs, labels = (
            {"rtdask_format": header.format},
            {**self.times, BLOCKED: header.labels.get(BLOCKED)},
        )
        return _Opened, (self.files, Header(header.identities, attrs, header.arrays, labels))

    @cached_property
    def times(self) -> dict[Any, np.ndarray]:
        """Along each clock."""
        labels = self.header.labels
        return {clock: np.asarray(labels[clock], float) for clock in ("time", "t") if clock in labels}

    def check_present(self) -> None:
        """A missing chunk means "not yet written" only so long as the store is still there."""
        files, header = self.files, self.header
        if header.format > 1 and any(
            header.identities[0].encode() in (files.get(key, 200) or b"") for key in SEALS
        ):
            return
        root = discovery.read_json(files, f"density/{METADATA}")
        unsealed = header.format == 1 or not any(files.get(key, 1) for key in SEALS)
        if not (
            unsealed and root.get("chunk_key_encoding") == header.arrays["density"]["chunk_key_encoding"]
        ):
            raise GoneError(
                f"{files} has been moved, removed or overwritten since it was opened; open it again"
            )


class _Lazy(BackendArray):
    def __init__(self, opened: _Opened, name: str, order: Mapping[str, np.ndarray]) -> None:
        self.opened, self.name, self.array = opened, name, opened.header.array(opened.files, name)
        self.orders = [order.get(dim) for dim in self.array.dims]
        self.shape, self.dtype = (
            self.array.shape,
            np.dtype(float) if name in opened.header.grids else self.array.dtype,
        )

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._select
        )

    def _select(self, key: tuple[Any, ...]) -> np.ndarray:
        places = []
        for cut, side, order in zip(key, self.shape, self.orders, strict=True):
            place = np.arange(*cut.indices(side)) if isinstance(cut, slice) else np.atleast_1d(cut)
            if ((place < -side) | (place >= side)).any():
                raise IndexError(f"index {cut} is out of bounds for an axis of {side}")
            places.append(place % side if order is None else order[place])
        files, header = self.opened.files, self.opened.header
        if self.name in header.grids:
            values = self._frames(places)
        elif self.name == BLOCKED and (sites := header.blocked(stored_inputs(files, header))):
            values = sites.select(places)
        else:
            values = self.array.select(places, StoredInput(self.array).chunk)
        return values[tuple(slice(None) if isinstance(cut, slice | np.ndarray) else 0 for cut in key)]

    def _frames(self, places: list[np.ndarray]) -> np.ndarray:
        opened, array, absent = self.opened, self.array, []
        times = opened.times["t" if opened.header.grids[self.name].clock == "t" else "time"]

        def read(index: Index) -> np.ndarray:
            group, _ = opened.header.grids[self.name].locate(index)
            chunk = Recorded.of(opened.files, opened.header, self.name, group.point, times).read(index)
            if chunk is None:
                absent.append(index)
            return np.broadcast_to(array.fill, array.chunks) if chunk is None else chunk

        values = array.select(places, read, float)
        if absent:
            opened.check_present()
        values[values == array.fill] = np.nan
        return values


class _Backend(BackendEntrypoint):
    def open_dataset(self, opened: Any, *, drop_variables: Any = None) -> xr.Dataset:
        header = opened.header
        order = {dim: np.argsort(header.labels[dim]) for dim in header.disordered}
        small = set(header.coordinates)
        arrays = {name: _Lazy(opened, name, order) for name in header.arrays if name not in small}
        dataset = as_dataset(
            header, {name: indexing.LazilyIndexedArray(lazy) for name, lazy in arrays.items()}, order
        )
        for name, lazy in arrays.items():
            dataset[name].encoding["preferred_chunks"] = dict(
                zip(dataset[name].dims, lazy.array.chunks, strict=True)
            )
        return dataset
