"""The files of one store. Each appears whole or not at all, and passing faults are waited out."""

import contextlib
import contextvars
import errno
import os
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from rtdask.errors import InputError, RunError
from rtdask.parsing.paths import Resolved, resolve
from rtdask.parsing.refusals import redact
from rtdask.store.backends import Content, backend
from rtdask.store.patience import patiently

T = TypeVar("T")
Check = Callable[[], object]
"""Called just before a write, which it may stop by raising."""
_REQUESTS_AT_ONCE = 8
_ABSENT = FileNotFoundError, NotADirectoryError, IsADirectoryError


class DamagedError(RunError, ValueError):
    """A file is missing, does not match its checksum, or is not the one that belongs there."""


@dataclass(frozen=True)
class Files:
    """A key is a path from the store's root, with forward slashes. A failed read is never an absence."""

    url: str

    @classmethod
    def at(cls, store: str | os.PathLike[str]) -> "Files":
        url = resolve(store)
        if url.startswith(("s3://", "s3a://")) and redact(url) != url:
            raise InputError(
                f"{redact(url)}: keep credentials out of the URL; "
                "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY for the driver and the workers"
            )
        return cls(Resolved(url.rstrip("/")) if "://" in url else url)

    def __repr__(self) -> str:
        return redact(self.url)

    @property
    def local(self) -> bool:
        return "://" not in self.url

    def _try(self, verb: str, action: Callable[[], T]) -> T:
        try:
            return patiently(action, f"{verb} {self}")
        except OSError as error:
            if isinstance(error, (*_ABSENT, FileExistsError)) or error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise RunError(f"cannot {verb} {self}: {error.strerror or error}") from None

    def map(self, action: Callable[[Any], T], items: list[Any]) -> list[T]:
        """Apply `action`, which reads this store, to each item: several at once, where requests are slow."""
        if self.local or len(items) < 2:
            return [action(item) for item in items]
        context = contextvars.copy_context()
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(lambda item: context.copy().run(action, item), items))

    def get(self, key: str, first: int | None = None) -> bytes | None:
        """A file, or its `first` bytes. None if there is none."""
        with contextlib.suppress(*_ABSENT):
            return self._try("read", lambda: backend(self.url).get(key, first))
        return None

    def put(self, key: str, data: bytes, check: Check | None = None) -> None:
        self._put(key, lambda: data, check)

    def create(self, key: str, data: bytes) -> bool:
        """Write a file unless there is one. Returns whether it now holds `data`."""
        with contextlib.suppress(FileExistsError):
            self._put(key, lambda: data, None, exclusive=True)
            return True
        return self.get(key) == data  # An attempt may have landed though it seemed to fail.

    def update(self, key: str, change: Callable[[bytes | None], bytes], check: Check) -> None:
        """Replace a file by `change` of it. In a folder, no update is ever lost, however late."""
        self._put(key, lambda: change(self.get(key)), check, fenced=True)

    def _put(
        self,
        key: str,
        content: Content,
        check: Check | None,
        *,
        exclusive: bool = False,
        fenced: bool = False,
    ) -> None:
        def checked() -> bytes:
            if check:
                check()
            return content()

        self._try("write", lambda: backend(self.url).put(key, checked, exclusive=exclusive, fenced=fenced))

    def put_in_place(self, key: str, data: bytes) -> None:
        """Overwrite a local file of the same length. It is not atomic, but works on a full disk."""
        with open(Path(self.url, key), "r+b") as file:
            file.write(data)

    def names(self, folder: str = "") -> list[str]:
        """The files and folders in a folder. Raises NotADirectoryError if the store itself is a file."""
        with contextlib.suppress(*(_ABSENT if folder else [FileNotFoundError])):
            return self._try("list", lambda: backend(self.url).names(folder))
        return []

    def keys(self, folder: str = "") -> list[str]:
        """Every file under a folder, relative to it. Hidden files are other programs', and left out."""
        with contextlib.suppress(*_ABSENT):
            found = self._try("list", lambda: backend(self.url).keys(folder))
            return [key for key in found if "/." not in f"/{key}"]
        return []

    def remove(self, keys: Iterable[str]) -> None:
        """Remove files, and the folders that they leave empty."""
        for key in keys:
            with contextlib.suppress(*_ABSENT):
                self._try("write", lambda key=key: backend(self.url).remove(key))  # type: ignore[misc]

    def put_sealed(self, key: str, data: bytes, owner: str, check: Check) -> None:
        """Write a file that ends in a checksum of its `owner`, its key and its contents."""
        self.put(key, data + _checksum(owner + key, data), check)

    def get_sealed(self, key: str, owner: str) -> bytes:
        data = self.get(key)
        if data is None or data[-4:] != _checksum(owner + key, data[:-4]):
            raise DamagedError(f"{self}: {key} is missing or damaged")
        return data[:-4]


def _checksum(label: str, data: bytes) -> bytes:
    return zlib.crc32(data, zlib.crc32(label.encode())).to_bytes(4, "little")
