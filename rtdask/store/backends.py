"""Where a store's files can be: in a folder, behind an fsspec URL, or in a zip archive.

Each operation is one attempt. It raises OSError, with an errno that says whether to try again.
"""

import contextlib
import errno
import functools
import hashlib
import os
import uuid
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rtdask.errors import InputError
from rtdask.parsing.refusals import redact

DRAFTS = "run/drafts"
"""Where a folder's files are written, before they are renamed into place."""

Content = Callable[[], bytes]
"""Gives what to write, at the last moment."""


def redact_each(text: str) -> str:
    """Hide the credentials of each URL in a message."""
    return " ".join(map(redact, text.split(" ")))


class Folder:
    def __init__(self, path: str) -> None:
        self.path = path

    def get(self, key: str, first: int | None) -> bytes:
        with open(os.path.join(self.path, key), "rb") as file:
            return file.read(first)

    def put(self, key: str, content: Content, *, exclusive: bool, fenced: bool) -> None:
        """If `fenced`, void every earlier writer's draft of this key, so that none can land after this."""
        target, drafts = Path(self.path, key), Path(self.path, DRAFTS)
        stem = hashlib.sha256(key.encode()).hexdigest()[:16]
        draft = drafts / f"{stem}.{uuid.uuid4().hex}"
        drafts.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, "xb") as file:
                for name in os.listdir(drafts) if fenced else ():
                    if name.startswith(stem) and name != draft.name:
                        (drafts / name).unlink(missing_ok=True)
                file.write(content())
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.is_dir():  # Of an overwritten store's chunks. Stray files kept it from going.
                target.rename(target.with_name(f".{draft.name}"))
            (_link if exclusive else os.replace)(draft, target)
        except FileNotFoundError:
            raise OSError(errno.EAGAIN, "another writer came between") from None
        finally:
            draft.unlink(missing_ok=True)

    def names(self, folder: str) -> list[str]:
        return os.listdir(os.path.join(self.path, folder))

    def keys(self, folder: str) -> list[str]:
        def fail(error: OSError) -> None:
            if not isinstance(error, FileNotFoundError | NotADirectoryError):
                raise error

        top = os.path.join(self.path, folder, "")
        paths = (os.path.join(at, name) for at, _, names in os.walk(top, onerror=fail) for name in names)
        return [path[len(top) :].replace(os.sep, "/") for path in paths]

    def remove(self, key: str) -> None:
        Path(self.path, key).unlink()
        with contextlib.suppress(OSError):
            for folder in Path(key).parents[:-1]:
                Path(self.path, folder).rmdir()


def _link(draft: Path, target: Path) -> None:
    try:
        os.link(draft, target)
    except (FileExistsError, FileNotFoundError):
        raise
    except OSError:  # A file system without hard links.
        with open(target, "xb") as file:
            file.write(draft.read_bytes())


class Remote:
    def __init__(self, url: str) -> None:
        import fsspec

        is_s3 = url.startswith(("s3://", "s3a://"))
        options: dict[str, Any] = {"use_listings_cache": False, "skip_instance_cache": True}
        if is_s3:  # Trying again is `patience`'s job, which says that it does.
            configured = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
            options["config_kwargs"] = {"retries": {"total_max_attempts": 1}, **configured}
        try:
            self.filesystem, root = fsspec.core.url_to_fs(url, **options)
        except ImportError as error:
            remedy = "install rtdask with its s3 extra" if is_s3 else str(error)
            raise InputError(f"{redact(url)}: no driver for this kind of URL; {remedy}") from None
        except ValueError as error:
            raise InputError(redact(f"{url}: {error}")) from None
        if is_s3:
            self.filesystem.retries = 1
        self.root, self.answered = root.rstrip("/"), False

    @contextlib.contextmanager
    def _path(self, key: str) -> Iterator[str]:
        """A key's path in the file system. Whatever its driver raises becomes an OSError."""
        try:
            yield f"{self.root}/{key}".rstrip("/")
        except (FileNotFoundError, FileExistsError):
            self.answered = True
            raise
        except Exception as error:
            raise self._translated(error) from None
        self.answered = True

    def _translated(self, error: Exception) -> OSError:
        reply = getattr(error.__cause__, "response", None)
        status = reply.get("ResponseMetadata", {}).get("HTTPStatusCode") if isinstance(reply, dict) else None
        status = status or getattr(error, "status", None) or getattr(error, "code", None)
        text = redact_each(getattr(error, "strerror", None) or str(error))
        if isinstance(status, int):
            if status == 412:
                return FileExistsError(errno.EEXIST, text)
            passing = status in (408, 409, 429) or (status >= 500 and status != 501)
            return OSError(errno.EBUSY if passing else errno.EINVAL, f"{text} (HTTP {status})")
        # Each driver has classes of its own for a broken connection.
        kinds = " ".join(kind.__name__ for kind in type(error).__mro__)
        if any(kind in kinds for kind in ("Connection", "Timeout", "HTTPClient", "Payload", "Incomplete")):
            # An address that has never answered is more likely wrong than down.
            return OSError(errno.ENOTCONN if self.answered else errno.EINVAL, text or "no answer")
        return OSError(getattr(error, "errno", None) or errno.EINVAL, f"{type(error).__name__}: {text}")

    def get(self, key: str, first: int | None) -> bytes:
        try:
            with self._path(key) as path:
                return self.filesystem.cat_file(path, end=first)
        except OSError as error:
            if first is None or error.errno != errno.EINVAL:
                raise
        return self.get(key, None)[:first]  # An empty object has no range to ask for.

    def put(self, key: str, content: Content, *, exclusive: bool, fenced: bool) -> None:
        data = content()
        with self._path(key) as path:
            self.filesystem.pipe_file(path, data, mode="create" if exclusive else "overwrite")

    def names(self, folder: str) -> list[str]:
        with self._path(folder) as top:
            paths = [path.rstrip("/") for path in self.filesystem.ls(top, detail=False)]
        if paths == [top] and self.filesystem.isfile(top):
            raise NotADirectoryError(errno.ENOTDIR, "not a folder")
        return [path.rpartition("/")[2] for path in paths if path != top]

    def keys(self, folder: str) -> list[str]:
        with self._path(folder) as top:
            return [path[len(top) + 1 :] for path in self.filesystem.find(top) if path != top]

    def remove(self, key: str) -> None:
        with self._path(key) as path:
            self.filesystem.rm_file(path)


class Archive:
    """A zip file, to read only. The store is at its top, or in its one folder."""

    def __init__(self, path: str) -> None:
        self.path = path
        try:
            self.zip = zipfile.ZipFile(path)
        except zipfile.BadZipFile:
            raise InputError(f"{path}: this is not a whole zip archive; copy it again") from None
        found = [name for name in self.zip.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        roots = (name.removesuffix("zarr.json") for name in found if f"/{name}".endswith("/zarr.json"))
        self.top = min(roots, key=len, default="")
        self.members = [name.removeprefix(self.top) for name in found if name.startswith(self.top)]

    def get(self, key: str, first: int | None) -> bytes:
        try:
            return self.zip.read(self.top + key)[:first]
        except KeyError:
            raise FileNotFoundError(key) from None
        except Exception as error:  # Each decompressor has errors of its own.
            raise OSError(errno.EINVAL, f"the archive is damaged ({error})") from None

    def put(self, key: str, content: Content, *, exclusive: bool, fenced: bool) -> None:
        self.remove(key)

    def names(self, folder: str) -> list[str]:
        return list({key.partition("/")[0] for key in self.keys(folder)})

    def keys(self, folder: str) -> list[str]:
        top = f"{folder}/".lstrip("/")
        return [key.removeprefix(top) for key in self.members if key.startswith(top)]

    def remove(self, key: str) -> None:
        raise InputError(f"{self.path}: a zip archive is only read; unpack it to resume or extend it")


def backend(url: str) -> Folder | Remote | Archive:
    if "://" in url:
        return _remote(url, os.getpid())
    if url.lower().endswith(".zip") and os.path.isfile(url):
        return _archive(url, os.stat(url).st_mtime_ns, os.getpid())
    return Folder(url)


@functools.lru_cache(maxsize=16)
def _remote(url: str, process: int) -> Remote:
    return Remote(url)


@functools.lru_cache(maxsize=4)
def _archive(path: str, changed: int, process: int) -> Archive:
    return Archive(path)
