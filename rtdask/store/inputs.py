"""The store's copies of the arrays that its recipe refers to."""

import contextlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rtdask.store.chunks import ChunkedArray, Index, stamp_in
from rtdask.store.files import DamagedError, Files
from rtdask.store.header import INPUT, Header


@dataclass(frozen=True)
class StoredInput:
    """An array that reads its chunks as they are needed. A chunk's stamp is its key, which has the digest."""

    array: ChunkedArray
    checked: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[tuple(map(slice, self.shape))], dtype)

    def __getitem__(self, cuts: tuple[slice, ...]) -> np.ndarray:
        places = [np.arange(*cut.indices(side)) for cut, side in zip(cuts, self.shape, strict=True)]
        return self.array.select(places, self.chunk)

    def chunk(self, index: Index) -> np.ndarray:
        array, key = self.array, self.array.key(index)
        data = array.files.get(key)
        values = np.zeros(array.chunks, array.dtype) if data is None else array.decode(index, data)
        if self.checked and not _is_ours(array, key, data) and not self._has_its_digest:
            raise array.damaged(index, "is missing" if data is None else "belongs elsewhere")
        return values

    @cached_property
    def _has_its_digest(self) -> bool:
        """When xarray writes an array again, it drops the stamps, and the chunks that are all zeros."""
        from rtdask.parsing.arrays import InputArray

        return INPUT + InputArray.read(StoredInput(self.array, checked=False)).digest == self.array.name


def _is_ours(array: ChunkedArray, key: str, data: bytes | None) -> bool:
    return data is not None and (not array.stamped or stamp_in(data) == key.encode())


def stored_inputs(files: Files, header: Header) -> dict[str, Any]:
    """By digest."""
    return {name.removeprefix(INPUT): StoredInput(header.array(files, name)) for name in header.inputs}


def write_input(array: ChunkedArray, source: Any) -> None:
    """Copy an array into the store. Chunks that are right already are left untouched."""
    for index, place in array.places():
        key, chunk = array.key(index), array.padded(source[place])
        with contextlib.suppress(DamagedError):
            data = array.files.get(key) or b""
            if _is_ours(array, key, data) and np.array_equal(array.decode(index, data), chunk):
                continue
        array.files.put(key, array.encode(chunk, key.encode()))
