"""Open a store as an xarray Dataset."""

import os
from typing import Any

import xarray as xr

from rtdask.store.arrays import zarr_store
from rtdask.store.files import Files
from rtdask.store.header import read_header


def open(store: str | os.PathLike[str], *, chunks: Any = "auto") -> xr.Dataset:
    """Open the result of an ensemble, lazily, even while it is being written.

    Parameters
    ----------
    store
        A path or an fsspec URL.
    chunks
        By default the fields are Dask arrays, in the store's own chunks. With None there is no task
        graph, which is quicker for picking single frames out of a large store. Anything else goes to
        `xarray.open_zarr`.

    Returns
    -------
    xarray.Dataset
        ``density(<sweep dimensions>, replica, time, [y,] x)``, with NaN for what is not yet written.

    Examples
    --------
    >>> import rtdask
    >>> last = rtdask.open("coarsening.zarr").density.isel(time=-1)  # doctest: +SKIP
    """
    objects = Files.at(store)
    read_header(objects)
    dataset = xr.open_zarr(zarr_store(objects, read_only=True), chunks={} if chunks == "auto" else chunks)
    for coordinate in dataset.coords.values():
        coordinate.variable.load()
    return dataset
