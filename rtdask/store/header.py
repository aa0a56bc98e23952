"""Read what a store says of itself. It is one small file, so this needs neither Zarr nor xarray."""

import json
from dataclasses import dataclass
from typing import Any

from rtdask.errors import InputError, RunError
from rtdask.store.files import Files, redact_each
from rtdask.store.schema import BY_DIRECTION, DENSITY, FORMAT_VERSION, Grid

ROOT = "zarr.json"


@dataclass(frozen=True)
class Header:
    attrs: dict[str, Any]
    arrays: dict[str, Any]
    """The Zarr metadata of each member."""

    @property
    def grid(self) -> Grid:
        density = self.arrays[DENSITY]
        first = density["dimension_names"].index("replica")
        shape, chunks = tuple(density["shape"]), density["chunk_grid"]["configuration"]["chunk_shape"]
        directions = self.arrays[BY_DIRECTION]["shape"][first + 2] if BY_DIRECTION in self.arrays else 0
        return Grid(
            shape[:first],
            shape[first],
            shape[first + 1],
            shape[first + 2 :],
            directions,
            tuple(chunks[first:]),
        )

    @property
    def stream_changes(self) -> list[dict[str, Any]]:
        return json.loads(self.attrs.get("stream_changes", "[]"))


def find_header(objects: Files) -> Header | None:
    """The header, or None if no rtdask store is there."""
    try:
        root = json.loads(objects.get(ROOT) or b"{}")
        attrs, arrays = root["attributes"], root["consolidated_metadata"]["metadata"]
        version = attrs["rtdask_format"]
    except (ValueError, KeyError, TypeError):
        return None
    except OSError as error:
        raise RunError(f"{objects}: cannot be read: {redact_each(error.strerror or str(error))}") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{objects}: its format, {version}, is newer than this rtdask; upgrade rtdask")
    return Header(attrs, arrays)


def read_header(objects: Files) -> Header:
    header = find_header(objects)
    if header is None:
        raise InputError(f"{objects}: no rtdask store is there; give the output of `rtdask submit`")
    return header
