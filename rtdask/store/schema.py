"""From an ensemble to the header of its store: every array's name, dimensions and meaning."""

import hashlib
import json
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

import rtdask
from rtdask.engine import runs_as_rules
from rtdask.engine.random.addresses import STREAM_VERSION
from rtdask.model import Model, RuleModel
from rtdask.store.blocked import BLOCKED, describe_blocked
from rtdask.store.chunks import array_metadata
from rtdask.store.grid import CHUNK_SIDE, frame_chunks
from rtdask.store.header import FORMAT_VERSION, INPUT, SHORT_FORM_FORMAT, Header
from rtdask.store.variables import DIMENSIONS, recorded
from rtdask.store.watched import describe_watched

if TYPE_CHECKING:
    from rtdask.recipe import Recipe

COORDINATE_CHUNK = 2**14
"""Fixed, so that a longer coordinate is the shorter one with more values after it."""


def describe(ensemble: "Recipe", chunks: tuple[int, ...], format: int | None = None) -> Header:
    """The header of a store that holds `ensemble`, in chunks along replica, time and the lattice."""
    model, sweep = ensemble.model, [axis.dimension for axis in ensemble.sweep]
    points = [ensemble.point(index) for index in np.ndindex(ensemble.sweep_shape)]
    needs_format_3 = ensemble.observe or any(runs_as_rules(point.model) for point in points)
    variables, format = (
        recorded(ensemble),
        format or (FORMAT_VERSION if needs_format_3 else SHORT_FORM_FORMAT),
    )

    inner = {dim: DIMENSIONS[dim](ensemble) for variable in variables.values() for dim in variable.inner}
    for function in ensemble.observe.functions.values() if ensemble.observe else ():
        inner |= {dim: range(own) if isinstance(own, int) else own for dim, own in function.dims.items()}
    labels: dict[str, Any] = {axis.dimension: list(axis.labels) for axis in ensemble.sweep}
    labels["time"] = [float(time) for time in ensemble.times]
    labels |= {"t": list(ensemble.observe.times)} if ensemble.observe else {}
    sizes = {name: len(values) for name, values in (labels | inner).items()}
    labels |= {dim: values for dim, values in inner.items() if not isinstance(values, range)}
    sizes |= {"replica": ensemble.replicas, **dict(zip(model.axes, model.shape, strict=True))}
    arrays = {name: _coordinate([name], np.array(labels.get(name, 0)).dtype, sizes) for name in sizes}

    # What the analysis needs to know of each sweep point. As coordinates, they follow a selection.
    facts = {"n_max": np.array([_n_max(point.model) or np.nan for point in points], float)}
    for i, axis in enumerate(model.axes):
        facts[f"periodic_{axis}"] = np.array([point.model.periodic[i] for point in points], np.int8)
    facts = {name: values for name, values in facts.items() if name not in sweep}
    for name, values in facts.items():
        labels[name], arrays[name] = values.tolist(), _coordinate(sweep, values.dtype, sizes)

    named = _names(ensemble)
    for name, (dims, labels[name]) in named.items():
        arrays[name] = _coordinate(dims, np.array(labels[name]).dtype, sizes)

    if blocked := describe_blocked(ensemble):
        swept, labels[BLOCKED] = blocked
        steps = [*(1 for _ in swept), *chunks[2:]]
        dims = [*swept, *model.axes]
        arrays[BLOCKED] = array_metadata(
            dims, [sizes[dim] for dim in dims], steps, np.dtype(bool), fill=False
        )

    for name, variable in variables.items():
        axes, sides = (model.axes, chunks[2:]) if variable.by_site else ((), ())
        dims = [*sweep, "replica", "time", *variable.inner, *axes]
        own = [each for each, (along, _) in named.items() if set(along) <= set(dims)]
        arrays[name] = array_metadata(
            dims,
            [sizes[dim] for dim in dims],
            [*(1 for _ in sweep), *chunks[:2], *(sizes[dim] for dim in variable.inner), *sides],
            np.dtype(variable.dtype),
            fill=variable.fill,
            attrs={
                **variable.attributes(ensemble.seed),
                **({} if np.isnan(variable.fill) else {"_FillValue": variable.fill}),
                "coordinates": " ".join(
                    [*facts, *own, BLOCKED] if blocked and variable.by_site else [*facts, *own]
                ),
                **_lone_species(model),
            },
            stamped=format > 1,
            flat=format > 1,
        )
    for name, node in describe_watched(ensemble, sizes, chunks[2:]).items():
        own = [each for each, (along, _) in named.items() if not along]
        arrays[name], node["attributes"]["coordinates"] = node, " ".join([*facts, *own])
    for digest, array in ensemble.arrays.items():
        dims = [f"{INPUT}{digest}_{i}" for i in range(len(array.shape))]
        steps = [min(side, CHUNK_SIDE ** (2 if len(dims) == 1 else 1)) for side in array.shape]
        if model.ndim == 3 and len(dims) >= 3:
            steps = [*(1 for _ in dims[3:]), *frame_chunks(array.shape[-3:])]
        arrays[INPUT + digest] = array_metadata(dims, array.shape, steps, array.dtype, stamped=format > 1)

    versions = {name: version(name) for name in ("numpy", "numba", "zarr", "xarray", "dask")}
    attrs = {
        "rtdask_format": format,
        "stream_version": STREAM_VERSION,
        "versions": json.dumps({"rtdask": rtdask.__version__, **versions}),
        **ensemble.attributes(),
    }
    record = [ensemble.record.spec()] if ensemble.record.spec() else []
    record += (
        [{"observe": ensemble.observe.spec()["values"], "stop_when": ensemble.stop_when}]
        if ensemble.observe
        else []
    )
    texts = (json.dumps([point.canonical(), ensemble.seed, *record], sort_keys=True) for point in points)
    return Header([hashlib.sha256(text.encode()).hexdigest()[:24] for text in texts], attrs, arrays, labels)


def _n_max(model: Model) -> int | None:
    return model.capacity if model.has_rules else model.interaction.n_max


def _names(ensemble: "Recipe") -> dict[str, tuple[list[str], list[str]]]:
    """Further coordinates that hold text, with their dimensions."""
    found = {name: (list[str](), [text]) for name, text in ensemble.model.labels.items()}
    if tracers := [name for name, count in ensemble.record.tracers_by_species for _ in range(count)]:
        found["tracer_species"] = ["tracer"], tracers
    if ensemble.stop_when:  # It follows any selection, and tells the analysis why values may be missing.
        found["stop_when"] = [], [ensemble.stop_when]
    return found


def _lone_species(model: Model) -> dict[str, str]:
    """It has no dimension to carry its name."""
    return (
        {"species": next(iter(model.species))}
        if isinstance(model, RuleModel) and len(model.species) == 1
        else {}
    )


def _coordinate(dims: list[str], dtype: np.dtype, sizes: dict[str, int]) -> dict[str, Any]:
    chunks = [*(1 for _ in dims[1:]), COORDINATE_CHUNK][: len(dims)]
    fill = np.nan if dtype.kind == "f" else None
    return array_metadata(dims, [sizes[dim] for dim in dims], chunks, dtype, fill=fill)


def coordinate(header: Header, name: str) -> np.ndarray:
    """A coordinate's values. Text is of type object."""
    shape, kind = header.arrays[name]["shape"], header.arrays[name]["data_type"]
    if name not in header.labels:
        return np.arange(shape[0])
    return np.array(header.labels[name], object if kind == "string" else kind).reshape(shape)
