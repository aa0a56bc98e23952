"""A real store that notes which chunks of the frames are read."""

import xarray as xr
from zarr.storage import LocalStore


class Watched(LocalStore):
    reads: list

    async def get(self, key, *args, **kwargs):
        if key.startswith("density/c/"):
            Watched.reads.append(key.removeprefix("density/c/"))
        return await super().get(key, *args, **kwargs)


def stored(dataset, path, chunks):
    dataset.to_zarr(path, consolidated=False, encoding={"density": {"chunks": chunks}})
    Watched.reads = []
    return xr.open_zarr(Watched(path, read_only=True), consolidated=False, chunks=None)
