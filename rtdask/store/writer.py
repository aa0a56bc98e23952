"""Create a store, extend it, repair its view, or empty it.

A change takes effect when the sealed recipe, which is one file, is written. Until then the store is still the
old one. So an overwrite removes the frames first, and the recipe last.
"""

import dataclasses
import itertools
import json
import logging
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from rtdask.errors import InputError
from rtdask.model.geometry import AXES
from rtdask.store import additions, discovery, schema
from rtdask.store.additions import put_if_changed, write_array
from rtdask.store.backends import DRAFTS
from rtdask.store.blocked import BLOCKED
from rtdask.store.checkpoints import CHECKPOINTS
from rtdask.store.chunks import METADATA
from rtdask.store.claim import Claim
from rtdask.store.files import Files
from rtdask.store.header import INPUT, RUN, SEALS, Header
from rtdask.store.inputs import write_input
from rtdask.store.recorded import RECEIPTS
from rtdask.store.variables import FIRST_VARIABLES

if TYPE_CHECKING:
    from rtdask.recipe import Recipe

KEPT = f"{RUN}/kept"
_GROUP: dict[str, Any] = {"attributes": {}, "zarr_format": 3, "node_type": "group"}
_ZARR_FILE = re.compile(r"(zarr\.json|c([./][0-9]+)*)(\.[0-9a-f]{32}\.partial)?")
_log = logging.getLogger("rtdask")


def _variables(header: Header | None) -> list[str]:
    return list(dict.fromkeys([*FIRST_VARIABLES, *([*header.variables, *header.watched] if header else ())]))


def remove_frames(files: Files, old: Header | None) -> None:
    """Leave the store with its recipe and nothing done. This needs no free space."""
    for name in _variables(old):
        files.remove(key for key in _zarr_files(files, name) if not key.endswith(METADATA))
    for folder in (CHECKPOINTS, RECEIPTS, f"{RUN}/filled"):
        files.remove(f"{folder}/{key}" for key in files.keys(folder))


def write(claim: Claim, ensemble: "Recipe", chunks: tuple[int, ...], old: Header | None) -> Header:
    """Make the store describe `ensemble`, which is `old`'s or extends it."""
    files = claim.files
    files.remove(f"{DRAFTS}/{key}" for key in files.keys(DRAFTS))  # No earlier driver's write can land now.
    root = discovery.read_json(files, METADATA)
    if old:
        old = discovery.with_labels(files, old, ensemble.arrays)
        header = _extended(old, schema.describe(ensemble, chunks, old.format))
        if BLOCKED in header.arrays and BLOCKED not in old.arrays and _is_array(files, BLOCKED):
            raise InputError(
                f"{files}: obstacles need the name `{BLOCKED}`, which an added array has; "
                "move that folder away, or choose another output"
            )
        if not root:
            _log.warning("%s: its %s was damaged or missing, and has been rebuilt", files, METADATA)
    else:
        header = schema.describe(ensemble, chunks)
    for digest, array in ensemble.arrays.items():
        write_input(header.array(files, INPUT + digest), array)
    for key in SEALS:
        put_if_changed(files, key, header.sealed())
    if sites := header.blocked(ensemble.arrays):
        write_array(header.array(files, BLOCKED), sites)
    _write_view(files, header, root)
    return header


def _extended(old: Header, new: Header) -> Header:
    attrs = {**old.attrs, **new.attrs, "versions": old.attrs["versions"]}
    grown = (dim for dim in new.sweep if dim in old.disordered or new.labels[dim] != old.labels[dim])
    disordered = [dim for dim in grown if _out_of_order(schema.coordinate(new, dim))]
    arrays = new.arrays | {name: old.arrays[name] for name in old.inputs if name in new.arrays}
    return dataclasses.replace(new, attrs=attrs, arrays=arrays, disordered=disordered)


def _out_of_order(labels: np.ndarray) -> bool:
    return labels.dtype.kind == "f" and len(set(np.sign(np.diff(labels)))) > 1


def _write_view(files: Files, header: Header, root: dict[str, Any]) -> None:
    """What plain Zarr readers see. They go by the root, so that is written last."""
    nodes = additions.carry_over(files, header)
    for name in header.coordinates:
        write_array(header.array(files, name), schema.coordinate(header, name))
    listed = (root.get("consolidated_metadata") or {}).get("metadata", {})
    nested = {path: node for path, node in listed.items() if "/" in path and path.split("/")[0] in nodes}
    members = {**header.arrays, RUN: _GROUP}
    for name in (*header.variables, *header.watched, *header.inputs, RUN):
        put_if_changed(files, f"{name}/{METADATA}", json.dumps(members[name], indent=2).encode())
    root = _GROUP | {
        "attributes": root.get("attributes", {}) | header.attrs,
        "consolidated_metadata": {
            "kind": "inline",
            "must_understand": False,
            "metadata": members | nodes | nested,
        },
    }
    put_if_changed(files, METADATA, json.dumps(root, indent=2).encode())


def clear(files: Files, old: Header | None) -> None:
    """Remove all that rtdask wrote, but for the claims. Arrays that a user added are set aside."""
    remove_frames(files, old)
    ours = [*_variables(old), *(name for name in files.names() if re.fullmatch(INPUT + r"\w{32}", name))]
    others = [name for name in files.names() if name not in ours and _is_array(files, name)]
    known = list(old.arrays) if old else ["replica", "time", "direction", *AXES, "n_max"]
    if theirs := [name for name in others if name not in known and not name.startswith("periodic_")]:
        folder = next(f"{KEPT}/{n}" for n in itertools.count(1) if not files.get(f"{KEPT}/{n}/{METADATA}"))
        for key in (key for name in others for key in _zarr_files(files, name)):
            files.put(f"{folder}/{key}", files.get(key) or b"")
        files.put(f"{folder}/{METADATA}", json.dumps(_GROUP).encode())
        _log.warning(
            "%s: what was added to the old result (%s) is now in %s", files, ", ".join(theirs), folder
        )
    for name in (*others, *ours):
        files.remove(_zarr_files(files, name))
    files.remove([METADATA, *reversed(SEALS), f"{RUN}/clearing"])


def _is_array(files: Files, name: str) -> bool:
    return discovery.read_json(files, f"{name}/{METADATA}").get("node_type") == "array"


def _zarr_files(files: Files, name: str) -> list[str]:
    """An array's files, its metadata last. Whatever else lies in its folder is not ours."""
    return [f"{name}/{key}" for key in sorted(files.keys(name)) if _ZARR_FILE.fullmatch(key)]
