"""Single files under a path or an fsspec URL. Each appears whole or not at all."""

import contextlib
import functools
import json
import os
import uuid
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtdask.errors import InputError
from rtdask.parsing.paths import Resolved, resolve
from rtdask.parsing.refusals import redact

PARTIAL = ".partial"
"""Ends the name of a file that is still being written, by us or by Zarr."""


class DamagedError(Exception):
    """A file is missing, or does not match its checksum."""


def redact_each(text: str) -> str:
    """Hide the credentials of each URL in a message."""
    return " ".join(map(redact, text.split(" ")))


@functools.lru_cache(maxsize=16)
def _filesystem(url: str) -> tuple[Any, str]:
    import fsspec

    try:
        filesystem, root = fsspec.core.url_to_fs(url, use_listings_cache=False)
    except ImportError as error:
        remedy = "install rtdask with its s3 extra" if url.startswith("s3") else str(error)
        raise InputError(f"{redact(url)}: no driver for this kind of URL; {remedy}") from None
    except ValueError as error:
        raise InputError(redact(f"{url}: {error}")) from None
    return filesystem, root.rstrip("/")


@dataclass(frozen=True)
class Files:
    """The files of one store, by key: a path relative to its root, with forward slashes."""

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

    @contextlib.contextmanager
    def _remote(self, key: str) -> Iterator[tuple[Any, str]]:
        """The file system and a key's path in it. Whatever its driver raises becomes an OSError."""
        filesystem, root = _filesystem(self.url)
        try:
            yield filesystem, f"{root}/{key}".rstrip("/")
        except OSError:
            raise
        except Exception as error:
            raise OSError(f"{type(error).__name__}: {error}") from None

    def get(self, key: str) -> bytes | None:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            if self.local:
                return Path(self.url, key).read_bytes()
            with self._remote(key) as (filesystem, path):
                return filesystem.cat_file(path)
        return None

    def put(self, key: str, data: bytes, *, exclusive: bool = False) -> None:
        """Write a file. If `exclusive`, raise FileExistsError instead of replacing one."""
        if not self.local:
            with self._remote(key) as (filesystem, path):
                filesystem.pipe_file(path, data, mode="create" if exclusive else "overwrite")
            return
        target = Path(self.url, key)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f"{target.name}.{uuid.uuid4().hex}{PARTIAL}")
        try:
            draft.write_bytes(data)
            (_link if exclusive else os.replace)(draft, target)
        finally:
            draft.unlink(missing_ok=True)

    def put_in_place(self, key: str, data: bytes) -> None:
        """Overwrite a local file of the same length. It is not atomic, but works on a full disk."""
        with open(Path(self.url, key), "r+b") as file:
            file.write(data)

    def files(self, folder: str = "") -> list[str]:
        """Every file under a folder, relative to it."""
        if self.local:
            top = os.path.join(self.url, folder, "")
            paths = (os.path.join(at, name) for at, _, names in os.walk(top) for name in names)
            return [path[len(top) :].replace(os.sep, "/") for path in paths]
        with self._remote(folder) as (filesystem, top):
            return [path[len(top) + 1 :] for path in filesystem.find(top) if path != top]

    def children(self) -> list[str]:
        """The names of the files and folders at the root."""
        with contextlib.suppress(FileNotFoundError):
            if self.local:
                return os.listdir(self.url)
            with self._remote("") as (filesystem, root):
                return [path.rstrip("/").rpartition("/")[2] for path in filesystem.ls(root, detail=False)]
        return []

    def remove(self, keys: Iterable[str]) -> None:
        """Remove files, and the folders that they leave empty."""
        for key in keys:
            with contextlib.suppress(FileNotFoundError):
                if not self.local:
                    with self._remote(key) as (filesystem, path):
                        filesystem.rm_file(path)
                    continue
                Path(self.url, key).unlink()
                with contextlib.suppress(OSError):
                    for folder in Path(key).parents[:-1]:
                        Path(self.url, folder).rmdir()

    def put_sealed(self, key: str, data: bytes) -> None:
        self.put(key, data + _seal(key, data))

    def get_sealed(self, key: str) -> bytes:
        data = self.get(key)
        if data is None or data[-4:] != _seal(key, data[:-4]):
            raise DamagedError(key)
        return data[:-4]

    def put_record(self, key: str, record: Any) -> None:
        self.put_sealed(key, json.dumps(record).encode())

    def get_record(self, key: str) -> Any:
        return json.loads(self.get_sealed(key))


def _seal(key: str, data: bytes) -> bytes:
    return zlib.crc32(data, zlib.crc32(key.encode())).to_bytes(4, "little")


def _link(draft: Path, target: Path) -> None:
    try:
        os.link(draft, target)
    except FileExistsError:
        raise
    except OSError:  # A file system without hard links.
        with open(target, "xb") as file:
            file.write(draft.read_bytes())
