"""Starting from the frames of another store: which frame each point takes, and the copy that is kept.

What was read goes into the recipe, under `initial_frames`, and so the other store is needed only once.
"""

import dataclasses
import json
import math
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import rtdask
from rtdask.ensemble import limits, sections
from rtdask.ensemble.labels import Coordinate, agree
from rtdask.ensemble.point import Point
from rtdask.errors import InputError
from rtdask.model import InputArray
from rtdask.model.display import describe
from rtdask.model.labelled import start_counts
from rtdask.model.lattice import Lattice, name_shape
from rtdask.model.model import lattice_of
from rtdask.parsing.arrays import same_start
from rtdask.parsing.literals import compact, is_list, key_text, show, word
from rtdask.parsing.paths import escape, resolve
from rtdask.parsing.refusals import BadValue, at, printable, redact
from rtdask.parsing.values import Keys, flag, number, read_with, required

KEY = "initial_frames"
_SPARE_VALUES = 2**20  # Replicas beyond those asked for are kept up to this size, for a later extension.


def _read_store(value: Any) -> str:
    if isinstance(value, Mapping) or is_list(value):
        raise BadValue("must be a path; for a result in memory, give `counts`: result.density.isel(time=-1)")
    return resolve(value)


def _read_labels(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or any(is_list(v) or isinstance(v, Mapping) for v in value.values()):
        raise BadValue("must give one label for each dimension, such as {tumble_rate: 1}")
    return {key_text(name): label for name, label in value.items() if label is not None}


class _FromStore(Keys):
    kind: Any = None
    store: Annotated[str, read_with(_read_store)] = required("the path of the store to start from")
    time: Annotated[float | None, read_with(number, 0, limits.TIME)] = None
    select: Annotated[dict[str, Any], read_with(_read_labels)] = Field(default_factory=dict)


class _SnapshotKeys(Keys):
    store: Annotated[str, read_with(_read_store)] = required("the store that they came from")
    time: Annotated[float, read_with(number, 0, limits.TIME)] = required("their time in that store")
    last: Annotated[bool, read_with(flag)] = False
    labels: Annotated[dict[str, Any], read_with(_read_labels)] = Field(default_factory=dict)
    counts: Annotated[Any, read_with(InputArray.read)] = required("an array with a frame for each replica")


@dataclass(frozen=True)
class Snapshot:
    """The first replicas of one sweep point of another store, at one time."""

    store: str
    time: float
    last: bool
    """Whether it was taken as the store's last time."""
    labels: tuple[tuple[str, Any], ...]
    """On each dimension of that store's sweep where there was a choice."""
    counts: InputArray

    @property
    def origin(self) -> tuple[Any, ...]:
        return self.store, self.time, self.labels

    def answers(self, request: _FromStore, labels: Mapping[str, Any]) -> bool:
        """Whether this is what a point with these labels asks for."""
        wanted = {**labels, **request.select}
        return (
            self.store == redact(request.store)
            and (self.last if request.time is None else agree(self.time, request.time))
            and request.select.keys() <= dict(self.labels).keys()
            and all(_is_label(own, wanted.get(name)) for name, own in self.labels)
        )

    def spec(self) -> dict[str, Any]:
        spec = {"store": escape(self.store), "time": compact(self.time), "last": self.last}
        return spec | {"labels": dict(self.labels), "counts": self.counts}


def _is_label(own: Any, wanted: Any) -> bool:
    if isinstance(own, float) and isinstance(wanted, float):
        return agree(own, wanted)
    return wanted is not None and Coordinate([own]).find(wanted) is not None


def read_snapshots(value: Any) -> tuple[Snapshot, ...]:
    """From what `snapshots_spec` gives."""
    if not isinstance(value, Mapping):
        raise BadValue("is written by to_yaml; remove it to read the frames from their store again")
    found = []
    for name, entry in value.items():
        with at(key_text(name)):
            keys = _SnapshotKeys.read(entry)
            labels = sorted((dim, v if isinstance(v, str) else number(v)) for dim, v in keys.labels.items())
            found.append(Snapshot(keys.store, keys.time, keys.last, tuple(labels), keys.counts))
    return tuple(found)


def snapshots_spec(snapshots: Iterable[Snapshot]) -> dict[str, Any]:
    """The value of `initial_frames` in a recipe."""
    return {str(place): snapshot.spec() for place, snapshot in enumerate(snapshots)}


def renamed(snapshots: tuple[Snapshot, ...], stores: set[str]) -> tuple[Snapshot, ...]:
    """Snapshots whose store has moved, under the only one of these paths that ends in the same name."""

    def namesakes(store: str, paths: Iterable[str]) -> list[str]:
        return [path for path in paths if path.rpartition("/")[2] == store.rpartition("/")[2]]

    own = {snapshot.store for snapshot in snapshots}
    moves = {old: namesakes(old, stores) for old in own if len(namesakes(old, own)) == 1}
    return tuple(
        dataclasses.replace(each, store=moves[each.store][0]) if len(moves.get(each.store, ())) == 1 else each
        for each in snapshots
    )


class PointReader:
    """Reads the points of one ensemble, and gives those that start from a store their frames.

    It looks among the snapshots that it was given, then in that store and, if that is gone, among the
    snapshots that the ensemble's own output keeps.
    """

    def __init__(self, replicas: int, output: str | None, known: Iterable[Snapshot]) -> None:
        self._replicas, self._output = replicas, output
        self._known = list(known)
        self._opened: dict[str, Any] = {}
        self._kept: tuple[Snapshot, ...] | None = None
        self._told: set[str] = set()
        self.used: dict[Snapshot, None] = {}
        self.stores_read: set[str] = set()

    def __call__(self, given: Mapping[str, Any], labels: Mapping[str, Any]) -> Point:
        if not _names_a_store(given.get("initial")):
            return Point.read(given, self._replicas)
        lattice = lattice_of(given.get("model"))
        with at("initial"):
            snapshot = self._snapshot(_FromStore.read(given["initial"]), labels, lattice)
        try:
            point = Point.read(
                {**given, "initial": {"kind": "frames", "counts": snapshot.counts}}, self._replicas
            )
        except BadValue as error:
            if error.path[:2] != ("initial", "counts"):
                raise
            raise BadValue(error.reason, ("initial", "store")) from None
        self.used[snapshot] = None
        return point

    def _snapshot(self, request: _FromStore, labels: Mapping[str, Any], lattice: Lattice) -> Snapshot:
        kept = next((each for each in self._known if each.answers(request, labels)), None)
        if kept and kept.counts.shape[0] >= self._replicas:
            return kept
        try:
            dataset = self._open(request.store)
        except InputError as error:
            return self._from_output(request, labels, str(error), kept)
        if self._output and identity(self._output) == identity(request.store):
            raise BadValue("is also the output; choose another output", ("store",))
        time = kept.time if kept else request.time
        found = _take(dataset, request, time, labels, lattice, self._replicas)
        if kept and not same_start(kept.counts, found.counts):
            raise BadValue("no longer holds the frames that the first replicas started from", ("store",))
        if "density_by_direction" not in dataset:
            self._tell(
                f"{redact(request.store)} did not record headings, so they are drawn at random. "
                "To carry them over, run it with record_directions: true."
            )
        self._known.insert(0, found)
        return found

    def _open(self, store: str) -> Any:
        if store not in self._opened:
            # A store is read as a user reads it, so every chunk is checked, and a copy will do as well.
            self._opened[store] = rtdask.open(store, chunks=None)
            self.stores_read.add(identity(store))
        return self._opened[store]

    def _from_output(
        self, request: _FromStore, labels: Mapping[str, Any], cause: str, too_few: Snapshot | None
    ) -> Snapshot:
        if self._kept is None:
            self._kept = self._kept_by_output()
        offered = renamed(self._kept, {redact(request.store)})
        kept = next((each for each in offered if each.answers(request, labels)), too_few)
        if kept is None:
            raise BadValue(cause, ("store",))
        if kept.counts.shape[0] < self._replicas:
            raise BadValue(
                f"{cause}. Only {kept.counts.shape[0]} replicas were copied from it; "
                "restore it, or ask for no more",
                ("store",),
            )
        self._tell(f"{redact(request.store)} cannot be opened, so the output's copy of its frames is used.")
        return kept

    def _kept_by_output(self) -> tuple[Snapshot, ...]:
        if self._output is None:
            return ()
        try:
            dataset = self._open(self._output)
        except InputError:
            return ()
        kept = json.loads(dataset.attrs["recipe"]).get(KEY, {})
        return read_snapshots(sections.restore_arrays(kept, sections.inputs_of(dataset), {}))

    def _tell(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            warnings.warn(text, stacklevel=1)


def identity(store: str) -> str:
    """What all the paths of one store have in common."""
    return store.rstrip("/") if "://" in store else os.path.realpath(store)


def _names_a_store(initial: Any) -> bool:
    keys = initial if isinstance(initial, Mapping) else {"kind": initial}
    if keys.get("kind") is None:
        return "store" in keys
    return word(key_text(keys["kind"])) == "frames" and "counts" not in keys


def _take(
    dataset: Any,
    request: _FromStore,
    time: float | None,
    labels: Mapping[str, Any],
    lattice: Lattice,
    replicas: int,
) -> Snapshot:
    """Read one point's frames out of an open store."""
    field = dataset["density_by_direction" if "density_by_direction" in dataset else "density"]
    field = field.expand_dims([dim for dim in ("replica", "time") if dim not in field.dims])
    shape = tuple(field.sizes[axis] for axis in ("y", "x") if axis in field.dims)
    if shape != lattice.shape:
        raise BadValue(
            f"has {name_shape(shape)} sites, and the model {name_shape(lattice.shape)}; set `shape` to match",
            ("store",),
        )
    if field.sizes["replica"] < replicas:
        raise BadValue(
            f"has {field.sizes['replica']} replicas, and {replicas} are asked for; each starts from its own "
            "frame, so extend that store or lower `replicas`",
            ("store",),
        )
    times = field["time"].values.tolist()
    found = max(times) if time is None else Coordinate(times).find(time)
    if found is None:
        nearest = sorted(sorted(times, key=lambda near: abs(near - (time or 0)))[:3])
        raise BadValue(
            f"{show(time)} is not a time of that store; the nearest are {describe(nearest)}", ("time",)
        )
    chosen = _choose(field, request.select, labels)
    field = field.isel({dim: field[dim].values.tolist().index(label) for dim, label in chosen.items()})
    with at("store"):
        frames = _Written(start_counts(field.isel(time=times.index(found)), lattice, by_replica=True), found)
        counts = InputArray.read(frames.first(replicas))
    return Snapshot(
        redact(request.store), float(found), request.time is None, tuple(sorted(chosen.items())), counts
    )


def _choose(field: Any, select: Mapping[str, Any], labels: Mapping[str, Any]) -> dict[str, Any]:
    """The label to take on each dimension of the other store's sweep. A lone one needs no choosing."""
    swept = [str(dim) for dim in field.dims if dim not in ("replica", "time", "direction", "y", "x")]
    if unknown := sorted(select.keys() - swept):
        raise BadValue(
            f"that store sweeps {', '.join(swept) or 'nothing'}; remove this key", ("select", unknown[0])
        )
    chosen = {}
    for dim in swept:
        offered = field[dim].values.tolist()
        wanted, how = select.get(dim, labels.get(dim)), f"select: {{{dim}: {show(offered[0])}}}"
        if wanted is None and len(offered) > 1:
            raise BadValue(
                f"sweeps {dim} over {printable(describe(offered))}; sweep it here too, or give `{how}`",
                ("store",),
            )
        if wanted is not None:
            chosen[dim] = Coordinate(offered).find(wanted)
            if chosen[dim] is None:
                raise BadValue(
                    f"that store has no {dim} = {show(wanted)}, only {printable(describe(offered))}; "
                    f"to start every point from one of those, give `{how}`",
                    ("select", dim) if dim in select else ("store",),
                )
    return chosen


@dataclass(frozen=True)
class _Written:
    """A store's frames as whole numbers, read when they are sliced. One that is not written is refused."""

    frames: Any
    time: float
    dtype = np.dtype(np.int32)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frames.shape

    def first(self, replicas: int) -> "_Written":
        """So many replicas, and the finished ones after them if they are small."""
        spare = np.asarray(self.frames[replicas : _SPARE_VALUES // math.prod(self.shape[1:])])
        finished = np.isfinite(spare).all(axis=tuple(range(1, spare.ndim)))
        return _Written(self.frames[: replicas + int(np.cumprod(finished).sum())], self.time)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        values = np.asarray(self.frames[index])
        if np.isnan(values).any():
            raise BadValue(
                f"has not written every frame that is needed at time {show(self.time)}; "
                "finish that run, or give an earlier `time`"
            )
        if not np.array_equal(counts := values.astype(self.dtype), values):
            raise BadValue("holds values that are not counts; give the store that rtdask wrote")
        return counts
