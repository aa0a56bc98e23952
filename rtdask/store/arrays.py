"""Open a store's arrays with Zarr, from the metadata in its header."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rtdask.store.files import DamagedError, Files
from rtdask.store.header import Header
from rtdask.store.schema import INPUT

if TYPE_CHECKING:
    import zarr
    from zarr.abc.store import Store


def zarr_store(objects: Files, read_only: bool = False) -> "Store":
    from zarr.storage import FsspecStore, LocalStore

    if objects.local:
        return LocalStore(objects.url, read_only=read_only)
    return FsspecStore.from_url(objects.url, {"use_listings_cache": False}, read_only=read_only)


@dataclass(frozen=True)
class StoredArray:
    """An array in a store. It is small to pickle, and opens itself on first use."""

    objects: Files
    name: str
    metadata: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredArray, (self.objects, self.name, self.metadata)

    @cached_property
    def _array(self) -> "zarr.Array":
        import zarr
        from zarr.storage import StorePath

        return zarr.Array.from_dict(StorePath(zarr_store(self.objects), self.name), self.metadata)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["shape"])

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.metadata["data_type"])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        try:
            return np.asarray(self._array[index])
        except ValueError as error:
            if "checksum" in str(error):
                raise DamagedError(f"a chunk of {self.name} in {self.objects} is damaged") from None
            raise

    def __setitem__(self, index: Any, values: np.ndarray) -> None:
        self._array[index] = values


def stored_inputs(objects: Files, header: Header) -> dict[str, StoredArray]:
    """The arrays that the store's recipe refers to, by digest."""
    names = (name for name in header.arrays if name.startswith(INPUT))
    return {name.removeprefix(INPUT): StoredArray(objects, name, header.arrays[name]) for name in names}
