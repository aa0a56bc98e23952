"""Create a store, extend it, or empty it.

Readers see only what the root's consolidated metadata lists, and that one file is written last. So a
store that is killed while it grows is still the old store, whole.
"""

import contextlib
import itertools
import json
import warnings
from typing import Any

import numpy as np

from rtdask.engine.addresses import STREAM_VERSION
from rtdask.ensemble import Ensemble
from rtdask.errors import InputError
from rtdask.store import schema
from rtdask.store.arrays import StoredArray, stored_inputs
from rtdask.store.checkpoints import latest_of_each_group
from rtdask.store.claim import CLAIMS
from rtdask.store.files import PARTIAL, DamagedError, Files
from rtdask.store.header import ROOT, Header, find_header

COORDINATE_CHUNK = 2**14
"""Fixed, so that a longer coordinate is the shorter one with more values after it."""


def examine(objects: Files) -> Header | None:
    """The header of the store to resume; None if a store may be made here. Anything else is refused."""
    header = find_header(objects)
    if header is None and not objects.files(CLAIMS):  # A claim comes first, so a half-made store has one.
        try:
            taken = bool(objects.children())
        except NotADirectoryError:
            taken = True
        if taken:
            raise InputError(
                f"{objects}: this exists and is not an rtdask store, so it is never written or removed; "
                "choose another output"
            )
    return header


def merged(objects: Files, header: Header | None, ensemble: Ensemble) -> Ensemble:
    """The ensemble that the store will hold once `ensemble` is added to it."""
    if header is None:
        if objects.get(ROOT) is not None:
            raise InputError(
                f"{objects}: its {ROOT} is damaged. Restore that file from a copy, or overwrite the store"
            )
        return ensemble
    if header.attrs["stream_version"] > STREAM_VERSION:
        raise InputError(f"{objects}: it was written with newer random streams; upgrade rtdask to resume it")
    arrays = {**stored_inputs(objects, header), **ensemble.arrays}
    try:
        return ensemble.extending(Ensemble.from_recipe(json.loads(header.attrs["recipe"]), arrays))
    except DamagedError as error:
        raise InputError(f"{error}; to repair it, submit an ensemble that holds that array") from None
    except InputError as error:
        raise InputError(f"{objects}: {error}") from None


def clear(objects: Files, header: Header | None) -> None:
    """Remove all that rtdask wrote, but for the claims. Files that a user added stay."""
    listed = f"{schema.RUN}/clearing"  # Outlives the header, so that an interrupted clearing is finished.
    folders = {schema.DENSITY, schema.BY_DIRECTION, *(header.arrays if header else ())}
    folders |= set(json.loads(objects.get(listed) or b"[]"))
    objects.put(listed, json.dumps(sorted(folders)).encode())
    objects.remove([ROOT])
    for folder in [*sorted((folders - {schema.RUN}) & set(objects.children())), schema.RUN]:
        keys = (f"{folder}/{key}" for key in objects.files(folder))
        objects.remove([key for key in keys if not key.startswith(CLAIMS) and key != listed])
    objects.remove([listed])


def write(objects: Files, ensemble: Ensemble, grid: schema.Grid, old: Header | None) -> Header:
    """Make the store describe `ensemble`. Files that already do are left untouched."""
    attrs = schema.attributes(ensemble)
    if old:
        objects.remove(key for key in objects.files() if key.endswith(PARTIAL) and not key.startswith(CLAIMS))
        attrs = {**old.attrs, **attrs, "versions": old.attrs["versions"], **_stream_changes(objects, old)}
    files = _describe(ensemble, grid, attrs)
    root = files.pop(ROOT)
    for key, data in files.items():
        if objects.get(key) != data:
            objects.put(key, data)
    header = Header(attrs, json.loads(root)["consolidated_metadata"]["metadata"])
    for name, variable in schema.input_variables(ensemble).items():
        _copy(variable.values, StoredArray(objects, name, header.arrays[name]))
    if objects.get(ROOT) != root:
        objects.put(ROOT, root)
    return header


def _stream_changes(objects: Files, old: Header) -> dict[str, str]:
    if old.attrs["stream_version"] == STREAM_VERSION:
        return {}
    change = {"from": old.attrs["stream_version"], "to": STREAM_VERSION, "at": latest_of_each_group(objects)}
    return {"stream_changes": json.dumps([*old.stream_changes, change])}


def _describe(ensemble: Ensemble, grid: schema.Grid, attrs: dict[str, Any]) -> dict[str, bytes]:
    """Every file of the store but for the chunks of its fields and inputs, built in memory."""
    import zarr
    from zarr.codecs import BloscCodec, Crc32cCodec

    files: dict[str, Any] = {}
    group = zarr.create_group(zarr.storage.MemoryStore(files), attributes=attrs)
    group.create_group(schema.RUN)

    def create(
        name: str, variable: schema.Variable, shape: Any, chunks: Any, dtype: Any, **options: Any
    ) -> Any:
        return group.create_array(
            name,
            shape=shape,
            chunks=chunks,
            dtype=dtype,
            dimension_names=variable.dims,
            attributes=variable.attrs,
            compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="bitshuffle"), Crc32cCodec()],
            config={"write_empty_chunks": True},
            **options,
        )

    extra = schema.model_coordinates(ensemble)
    for name, variable in (schema.index_coordinates(ensemble) | extra).items():
        values = variable.values
        chunks = (*(1 for _ in values.shape[1:]), COORDINATE_CHUNK)[: values.ndim]
        create(name, variable, values.shape, chunks, str if values.dtype.kind == "U" else values.dtype)[
            ...
        ] = values
    for name in grid.names:
        variable = schema.field_variable(ensemble, name)
        variable.attrs.update(_FillValue=schema.UNWRITTEN, coordinates=" ".join(extra))
        create(name, variable, *grid.sizes(name), np.int32, fill_value=schema.UNWRITTEN)
    for name, variable in schema.input_variables(ensemble).items():
        shape = tuple(variable.values.shape)
        create(name, variable, shape, _input_chunks(shape), np.dtype(variable.values.dtype).newbyteorder("="))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(group.store)
    return {key: buffer.to_bytes() for key, buffer in files.items()}


def _input_chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(min(side, schema.CHUNK_SIDE ** (2 if len(shape) == 1 else 1)) for side in shape)


def _copy(source: Any, target: StoredArray) -> None:
    chunks = _input_chunks(target.shape)
    slices = (
        [slice(i, i + n) for i in range(0, side, n)] for side, n in zip(target.shape, chunks, strict=True)
    )
    for index in itertools.product(*slices):
        values = np.asarray(source[index])
        with contextlib.suppress(DamagedError):
            if np.array_equal(target[index], values):
                continue
        target[index] = values
