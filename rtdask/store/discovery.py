"""Find out what is at a path: a store, somebody's copy of one, or something else. This writes nothing."""

import contextlib
import dataclasses
import fnmatch
import json
import re
from typing import Any

import numpy as np

from rtdask.errors import InputError
from rtdask.recipe import Recipe
from rtdask.store import claim, schema
from rtdask.store.backends import DRAFTS
from rtdask.store.chunks import METADATA
from rtdask.store.files import DamagedError, Files, UnlistedError
from rtdask.store.header import INPUT, RUN, SEALS, Header, refuse_newer
from rtdask.store.inputs import stored_inputs
from rtdask.store.variables import DENSITY, FIRST_VARIABLES

_LITTER = (".DS_Store", "._*", ".nfs*", ".fuse_hidden*", ".directory", "Thumbs.db", "desktop.ini")


class CopyError(InputError):
    """It has a store's attributes, but only because xarray hands them on."""

    def __init__(self, files: Files) -> None:
        super().__init__(
            f"{files}: this is a copy of a result, and not the store of a run: it has no sealed recipe. "
            "It can be opened and analysed, but is never written; to run, choose another output"
        )


def read_json(files: Files, key: str) -> dict[str, Any]:
    """A JSON object. Empty if it is missing or damaged."""
    with contextlib.suppress(ValueError):
        if isinstance(found := json.loads(files.get(key) or b"{}"), dict):
            return found
    return {}


def members(files: Files) -> list[str]:
    """The names in the root. Where a server lists no folders, the consolidated metadata gives them."""
    try:
        names = set(files.names())
    except UnlistedError as error:
        paths = (read_json(files, METADATA).get("consolidated_metadata") or {}).get("metadata")
        paths = paths or read_json(files, ".zmetadata").get("metadata") or ()
        names = {*error.seen, *(path.partition("/")[0] for path in paths)}
    return sorted(name for name in names if not name.startswith(".") and name != METADATA)


def read_header(files: Files) -> Header:
    if header := _find_header(files):
        return header
    raise _lost(files) or InputError(f"{files}: no rtdask store is there; give the output of `rtdask submit`")


def examine(files: Files, overwrite: bool) -> Header | None:
    """The header of the store to resume or overwrite; None if there is none. All else is refused."""
    if header := _find_header(files):
        if header.format > 1 and not any(files.get(key, 1) for key in SEALS) and not claim.last_number(files):
            raise CopyError(files)
        return header
    if (error := _lost(files)) and not overwrite:
        raise error
    if not error and not _is_empty(files) and not claim.last_number(files):  # A half-made store has a claim.
        raise InputError(
            f"{files}: this exists and is not an rtdask store, so it is never written or removed; "
            "choose another output"
        )
    return None


def stored_ensemble(files: Files, header: Header, arrays: dict[str, Any] | None = None) -> Recipe:
    """The ensemble that a store holds. `arrays`, by digest, stand in for its own copies."""
    return Recipe.from_recipe(header.recipe, stored_inputs(files, header) | (arrays or {}))


def with_labels(files: Files, header: Header, arrays: dict[str, Any] | None = None) -> Header:
    """The header with its coordinates' values, which format 1 keeps only in their arrays."""
    if header.labels:
        return header
    labels = {"time": header.recipe["times"]}
    try:
        for name in set(header.coordinates) - {"time", "replica", "y", "x"}:
            array = header.array(files, name)
            labels[name] = (
                array.select([np.arange(side) for side in array.shape], array.read).ravel().tolist()
            )
    except DamagedError:
        labels = schema.describe(stored_ensemble(files, header, arrays), header.grid.chunks).labels
    return dataclasses.replace(header, labels=labels)


def _find_header(files: Files) -> Header | None:
    sealed = next(filter(None, (Header.unsealed(files, files.get(key)) for key in SEALS)), None)
    if sealed and sealed.format > 1:
        return sealed
    root = read_json(files, METADATA)
    attrs = root.get("attributes")
    if not isinstance(attrs, dict) or not isinstance(attrs.get("rtdask_format"), int):
        if not sealed and _is_copy(files, root):
            raise CopyError(files)
        return sealed
    if not sealed:
        refuse_newer(files, attrs)
    viewed = _from_view(files, root)
    if sealed:  # A release that knows no seal may have extended the store since.
        grown = viewed and viewed.format == 1 and viewed.grid.frames_total > sealed.grid.frames_total
        return viewed if grown else sealed
    if not viewed:
        raise _lost(files) or CopyError(files)
    if viewed.format == 1:
        return viewed
    described = schema.describe(stored_ensemble(files, viewed), viewed.grid.chunks)
    return dataclasses.replace(described, attrs=viewed.attrs)


def _is_copy(files: Files, root: dict[str, Any]) -> bool:
    """Whether xarray saved a result here in Zarr format 2, or saved its density without the attributes."""
    if not root and "rtdask_format" in read_json(files, ".zattrs"):
        return True
    metadata = METADATA if root else ".zarray"
    has_ours = all(read_json(files, f"{name}/{metadata}") for name in (DENSITY, "periodic_x"))
    return has_ours and not read_json(files, f"{RUN}/{METADATA}") and not _lost(files)


def _from_view(files: Files, root: dict[str, Any]) -> Header | None:
    """The header as the root's metadata gives it, if the arrays are laid out as we lay them."""
    with contextlib.suppress(KeyError, TypeError, ValueError):
        members = root["consolidated_metadata"]["metadata"]
        ours = {"n_max", "periodic_x", "periodic_y", "direction", *FIRST_VARIABLES}
        ours |= {
            *members[DENSITY]["dimension_names"],
            *filter(re.compile(INPUT + r"\w{32}").fullmatch, members),
        }
        if not json.loads(root["attributes"]["recipe"])["record_directions"]:
            ours -= {"direction", "density_by_direction"}
        # Zarr, which wrote format 1, names no dimensions for a scalar, such as `n_max` without a sweep.
        arrays = {name: {"dimension_names": []} | members[name] for name in members if name in ours}
        header = Header([], root["attributes"], arrays, {})
        grid, recipe, density = header.grid, header.recipe, header.array(files, DENSITY)
        expected = tuple(map(len, recipe["sweep"].values())), recipe["replicas"], len(recipe["times"])
        laid_out = density.stamped and density.separator == "." if header.format > 1 else RUN in members
        if laid_out and (grid.sweep_shape, grid.replicas, grid.frames) == expected:
            return header
    return None


def _lost(files: Files) -> InputError | None:
    """The error for a store that has frames, but no recipe that can be read."""
    try:
        has_frames = any(re.fullmatch(r"c(\.[0-9]+)*", name) for name in files.names(DENSITY))
        if not (has_frames and {"claims", "checkpoints", "recipe"} & set(files.names(RUN))):
            return None
    except UnlistedError:
        return None
    return InputError(
        f"{files}: its recipe is damaged or missing, so its frames cannot be identified.  "
        f"Restore {SEALS[0]} (in format 1, {METADATA}) from a copy, or overwrite the store"
    )


def _is_empty(files: Files) -> bool:
    try:
        names = {name for name in files.names() if not any(fnmatch.fnmatch(name, each) for each in _LITTER)}
    except NotADirectoryError:
        return False
    if names != {RUN}:
        return not names
    return all(f"{RUN}/{key}".startswith((DRAFTS, claim.CLAIMS)) for key in files.keys(RUN))
