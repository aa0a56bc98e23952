"""The ensemble: a model, the times to record, and how many replicas of which variations to run."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np

from rtdask.ensemble import extension, limits, quench, sections
from rtdask.ensemble.placement import read_cluster, read_output, read_split
from rtdask.ensemble.point import SECTIONS, Point
from rtdask.ensemble.record import Record, read_record
from rtdask.ensemble.selection import selected_keys
from rtdask.ensemble.sweep import SweepAxis, read_points, read_sweep, without_swept
from rtdask.ensemble.times import read_times
from rtdask.errors import InputError
from rtdask.model import InputArray, Model
from rtdask.model.display import describe, html_table
from rtdask.model.lattice import RESTING, Lattice
from rtdask.model.model import ModelKeys, lattice_of, summary
from rtdask.parsing.arrays import by_digest
from rtdask.parsing.literals import NamedValues, Synonyms, as_dicts
from rtdask.parsing.paths import Resolved, local_path, resolve
from rtdask.parsing.refusals import BadValue, at, redact
from rtdask.parsing.values import Keys, flag, integer, read_with, required


class _EnsembleKeys(Keys):
    synonyms: ClassVar[Synonyms] = {"runs": "replicas"}

    model: Any = None
    times: Annotated[Any, read_with(read_times)] = required("the times to record, such as [10, 100]")
    replicas: Annotated[int, read_with(integer, 1, limits.REPLICAS)] = 1
    seed: Annotated[int | None, read_with(integer, 0, limits.SEED)] = None
    output: Any = None
    initial: Any = None
    sweep: Any = None
    record: Any = None
    record_directions: Annotated[bool | None, read_with(flag)] = None
    split: Annotated[Any, read_with(read_split)] = "auto"
    engine: Any = None
    cluster: Any = "local"
    initial_frames: Any = None


_PLAIN_KEYS = ("times", "replicas", "seed", "output", "record_directions", "record", "split", "cluster")
_GIVEN_DENSITY = "given_mean_density"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Ensemble:
    """A request for a run, checked in full. The keywords are the keys of an ensemble file.

    Parameters
    ----------
    model : Model or mapping
    times : list of float, or mapping
        When to record a frame: a list, ``{"stop", "every"}``, or ``{"start", "stop", "count", "spacing"}``.
    replicas : int, default 1
    seed : int, optional
        Without it, one is drawn when the run starts.
    output : str or Path, optional
        The store: a path or an fsspec URL.
    initial : str or mapping, default "random"
        ``{"kind": "frames", "store": path}`` starts each replica from its last frame in another store.
    sweep : mapping, optional
        From dotted paths to lists, ranges, or mappings from labels to values. They are crossed.
    record : mapping, optional
        What to store beside the density: ``{"directions": True, "average": 0.5, "hops": True,
        "tracers": 100}``, or any of those. It never changes a trajectory.
    record_directions : bool, default False
        The same as `directions` under `record`.
    split : "auto", "none" or (int, int), default "auto"
        Blocks of one lattice along `(y, x)`. It never changes the result.
    engine : mapping, optional
        ``{"cell": 32}``, ``{"cell": "whole"}`` or ``{"method": "events"}`` selects another, equally exact
        trajectory. The last is much faster where most particles are jammed.
    cluster : mapping, default {"kind": "local"}

    Raises
    ------
    InputError
        If any value is wrong at any point of the sweep. The message names its key.

    Examples
    --------
    >>> model = {"shape": 100, "particles": 500, "hop_rate": 10, "tumble_rate": 1}
    >>> ensemble = Ensemble(model=model, times={"stop": 0.3, "every": 0.1}, sweep={"model.hop_rate": [5, 20]})
    >>> ensemble.times, ensemble.sweep_shape
    ((0.0, 0.1, 0.2, 0.3), (2,))
    >>> ensemble.point((1,)).model
    Model(shape=[100], particles=500, hop_rate=20, tumble_rate=1)
    """

    times: tuple[float, ...]
    replicas: int
    seed: int | None
    output: str | None
    record_directions: bool
    record: Record
    split: str | tuple[int, int]
    cluster: dict[str, Any]
    sweep: tuple[SweepAxis, ...]
    _sections: dict[str, Any]
    _snapshots: tuple[quench.Snapshot, ...]
    _stores_read: frozenset[str]
    _points: tuple[Point, ...]

    def __init__(self, /, **keys: Any) -> None:
        self._read(keys, None)

    def _read(self, keys: Any, folder: Path | None, same_points: "Ensemble | None" = None) -> "Ensemble":
        for key in keys:
            if key in ModelKeys.model_fields:
                raise BadValue(f"unknown key; did you mean `model.{key}`? It belongs under `model`", (key,))
        keys = as_dicts(keys)
        loader = sections.Loader(folder, _lattice_in(keys), keys.get("initial"))
        if isinstance(keys.get("times"), Mapping):
            keys["times"] = loader.load(keys["times"], ("times",))
        given = _EnsembleKeys.read(keys)
        fields = {name: getattr(given, name) for name in _PLAIN_KEYS}
        fields["record_directions"], fields["record"] = read_record(
            given.record, given.record_directions, given.times
        )
        with at("output"):
            fields["output"] = None if given.output is None else read_output(given.output, folder)
        with at("cluster"):
            fields["cluster"] = read_cluster(as_dicts(given.cluster, lists=True), folder)
        with at("sweep"):
            fields["sweep"] = sweep = same_points.sweep if same_points else read_sweep(given.sweep, loader)
        frames = math.prod(len(axis.labels) for axis in sweep) * given.replicas * len(given.times)
        if frames > limits.FRAMES:
            raise BadValue(
                f"sweep points x replicas x times is {frames} frames; the most is {limits.FRAMES}",
                ("replicas" if given.replicas > len(given.times) else "times",),
            )
        fields["_sections"] = base = {name: loader.load(getattr(given, name), (name,)) for name in SECTIONS}
        if same_points:
            fields |= {name: getattr(same_points, name) for name in ("_points", "_snapshots", "_stores_read")}
        else:
            with at(quench.KEY):
                known = quench.read_snapshots(loader.load(given.initial_frames or {}, (quench.KEY,)))
            reader = quench.PointReader(given.replicas, fields["output"], known)
            fields["_points"] = read_points(without_swept(base, sweep), sweep, reader)
            fields |= {"_snapshots": tuple(reader.used), "_stores_read": frozenset(reader.stores_read)}
        fields["record"].check_tracers(fields["_points"])
        for name, value in fields.items():
            object.__setattr__(self, name, value)
        return self

    @classmethod
    def from_yaml(
        cls, path: str | os.PathLike[str], *, output: str | os.PathLike[str] | None = None
    ) -> "Ensemble":
        """Read an ensemble file, in YAML or JSON.

        Paths in it are relative to the file. Its output is `output`, or else the one that it names, or
        else its own name with `.zarr`. A refusal names the file, the line and the key.
        """
        from rtdask.parsing.yaml_file import Document  # Workers need no YAML parser.

        file = local_path(path)
        # A default in place of a forgotten value would silently be another model, or a run without its data.
        document = Document.read(file, os.fspath(path), strict=("model", "record"))
        keys = document.keys
        if output is not None:
            keys["output"] = resolve(output)
        elif keys.get("output") is None:
            keys["output"] = Resolved(file.with_suffix(".zarr"))
        try:
            return cls.__new__(cls)._read(keys, file.parent)
        except BadValue as error:
            raise document.locate(error) from None

    def to_yaml(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write an ensemble file that reads back as this ensemble, and return its path.

        Arrays go beside it as `.npy` files, and so do the frames that it starts from. They, and an
        output inside its folder, get relative paths, so that the folder can be copied to another machine.
        Without an `output`, the file has the default one: its own name with `.zarr`.

        Parameters
        ----------
        path : str or Path
        overwrite : bool, default False
            Whether to replace a file that was written or edited by anything but this method.

        Examples
        --------
        >>> import tempfile
        >>> model = {"shape": 100, "particles": 50, "hop_rate": 10, "tumble_rate": 1}
        >>> ensemble = Ensemble(model=model, times=[1, 10], seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     again = Ensemble.from_yaml(ensemble.to_yaml(f"{folder}/ensemble.yaml"))
        >>> again.replace(output=None) == ensemble
        True
        """
        from rtdask.ensemble import writing

        file = local_path(path)
        keys = self._spec() | {name: getattr(self, name) for name in _PLAIN_KEYS}
        keys |= {"times": writing.brief_times(self.times), "record": self.record.spec()}
        if not self.sweep:
            keys["model"] = self.model.as_given()
        defaults = {"initial": {"kind": "random"}, "split": "auto", "cluster": {"kind": "local"}}
        keys = {
            name: value
            for name, value in keys.items()
            if value is not False and value not in (None, {}, defaults.get(name))
        }

        def check(draft: Path) -> None:
            try:
                again = Ensemble.from_yaml(Resolved(draft))
            except InputError as error:
                raise InputError(f"this ensemble cannot be written as a file: {error}") from None
            if (again if self.output else again.replace(output=None)) != self:
                raise InputError("this ensemble would read back as another; give it plainer labels and paths")

        writing.write(keys, file, check, overwrite=overwrite)
        return file

    @classmethod
    def from_recipe(cls, recipe: Mapping[str, Any], arrays: Mapping[str, Any] | None = None) -> "Ensemble":
        """The inverse of `recipe`, given the arrays that it names, by digest."""
        keys = sections.restore_arrays(recipe, arrays or {}, {})
        for path, values in (keys.get("sweep") or {}).items():
            keys["sweep"][path] = NamedValues(values) if isinstance(values, Mapping) else values
        return cls(**keys)

    @classmethod
    def from_dataset(cls, dataset: Any) -> "Ensemble":
        """The ensemble that made a result, without its `output`, `split` and `cluster`.

        After a selection it has only the sweep points that were selected, in the Dataset's order. That of
        ``ds.sel(tumble_rate=1)`` has this rate in its model, and no such axis.
        """
        try:
            recipe, arrays = dict(json.loads(dataset.attrs["recipe"])), sections.inputs_of(dataset)
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(
                "this carries no recipe; pass the whole Dataset from rtdask.open, simulate or Run.result"
            ) from None
        whole = cls.from_recipe(recipe, arrays)
        if not whole.sweep and (density := dataset.attrs.get(_GIVEN_DENSITY)) is not None:
            model = whole.model.replace(mean_density=density)
            whole = whole.replace(model=model) if model == whole.model else whole
        matched = {name for snapshot in whole._snapshots for name, _ in snapshot.labels}
        keys = selected_keys(dataset, whole._sections, whole.sweep, matched)
        return (
            whole.replace(**{quench.KEY: quench.snapshots_spec(whole._snapshots)} | keys) if keys else whole
        )

    def replace(self, /, **keys: Any) -> "Ensemble":
        """An ensemble with these keys changed. None sets a key back to its default."""
        kept = self._sections | {name: getattr(self, name) for name in _PLAIN_KEYS}
        if isinstance(keys.get("record"), Mapping) and "directions" in keys["record"]:
            del kept["record_directions"]
        by_replica = any(point.initial.kind == "frames" for point in self._points)
        if keys.keys().isdisjoint({*SECTIONS, "sweep", quench.KEY}) and not (
            by_replica and "replicas" in keys
        ):
            return Ensemble.__new__(Ensemble)._read(kept | keys, None, same_points=self)
        kept["sweep"] = {axis.path: axis.spec() for axis in self.sweep}
        if "initial" not in keys:
            kept[quench.KEY] = quench.snapshots_spec(self._snapshots)
        changed = Ensemble(**kept | keys)
        if changed._snapshots:
            object.__setattr__(changed, "_stores_read", changed._stores_read | self._stores_read)
        return changed

    @property
    def model(self) -> Model:
        """The model at the first point of the sweep."""
        return self._points[0].model

    @property
    def shape(self) -> tuple[int, ...]:
        """The lattice's shape, which is the same at every point."""
        return self.model.shape

    @property
    def directions(self) -> int:
        """The number of headings, which is the same at every point."""
        return self.model.directions

    @property
    def states(self) -> tuple[str, ...]:
        """The labels of `direction`: the headings, and `resting` if `tumble_duration` is set or swept."""
        swept = any(axis.path == "model.tumble_duration" for axis in self.sweep)
        rests = swept or any(point.model.tumble_duration for point in self._points)
        return (*self.model.headings, RESTING) if rests else self.model.headings

    @property
    def sweep_shape(self) -> tuple[int, ...]:
        """The number of values on each axis of the sweep."""
        return tuple(len(axis.labels) for axis in self.sweep)

    def point(self, index: tuple[int, ...] = ()) -> Point:
        """The point at this index on each axis of the sweep."""
        index = tuple(index)
        if len(index) != len(self.sweep) or not all(
            0 <= place < size for place, size in zip(index, self.sweep_shape, strict=True)
        ):
            raise IndexError(f"the sweep has shape {self.sweep_shape}, and so no point {index}")
        return self._points[np.ravel_multi_index(index, self.sweep_shape) if index else 0]

    def _spec(self) -> dict[str, Any]:
        if self.sweep:
            tidied = sections.tidy(without_swept(self._sections, self.sweep))
            implied = any(axis.target[1:] in (("counts",), ("store",)) for axis in self.sweep)
            spec = {"model": {}, "initial": {} if implied else {"kind": "random"}, "engine": {}} | tidied
        else:
            spec = self._points[0].spec()
            if self._snapshots:
                spec["initial"] = sections.tidy(self._sections["initial"])
        spec |= {
            "times": list(self.times),
            "replicas": self.replicas,
            "seed": self.seed,
            "sweep": {axis.path: axis.spec() for axis in self.sweep},
            "record_directions": self.record_directions,
        }
        if record := self.record.spec():
            spec["record"] = record
        return spec | {quench.KEY: quench.snapshots_spec(self._snapshots)} if self._snapshots else spec

    def recipe(self) -> dict[str, Any]:
        """All that decides the result, as plain JSON data with arrays by digest.

        It leaves out `output`, `split` and `cluster`, and so any credentials.
        """
        return by_digest(self._spec())

    def attributes(self) -> dict[str, Any]:
        """What `from_dataset` reads: the recipe, and the density if that was given for the particles."""
        density = None if self.sweep else self.model.as_given().get("mean_density")
        return {"recipe": json.dumps(self.recipe())} | ({} if density is None else {_GIVEN_DENSITY: density})

    @property
    def arrays(self) -> dict[str, InputArray]:
        """The arrays that the recipe names, by digest."""
        return {array.digest: array for array in sections.arrays_in(self._spec())}

    def refuse_to_overwrite(self, store: str | os.PathLike[str]) -> None:
        """Raise InputError if emptying this store would destroy the frames that the ensemble starts from."""
        if quench.identity(resolve(store)) in self._stores_read:
            raise InputError(
                f"{redact(resolve(store))}: this holds the frames that the run starts from, so it cannot be "
                "overwritten; choose another output"
            )

    def extending(self, stored: "Ensemble") -> "Ensemble":
        """What a store that was made from `stored` should hold, now that this is asked of it.

        It keeps the store's order of dimensions and labels, and puts new values at the end. It has
        the times of both, the larger number of replicas, and this ensemble's output, split and cluster.

        Raises
        ------
        InputError
            If this would change anything that the store holds. The message shows the difference.
        """
        return extension.extended(stored, self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Ensemble):
            return NotImplemented
        return all(getattr(self, name) == getattr(other, name) for name in (*_PLAIN_KEYS, "sweep")) and all(
            mine.spec() == theirs.spec() for mine, theirs in zip(self._points, other._points, strict=True)
        )

    def __hash__(self) -> int:
        return hash((self.model, self.times, self.replicas, self.seed))

    def _summary(self) -> dict[str, Any]:
        """What to display. A cluster's other keys and a URL's credentials may be secret."""
        spec = self._points[0].spec()
        rows = summary(self.model) | {"initial": spec["initial"], "engine": spec["engine"] or None}
        if self._snapshots:
            rows["initial"] = {
                "kind": "frames",
                "store": self._snapshots[0].store,
                "time": self._snapshots[0].time,
            }
        rows |= {f"sweep {axis.path}": axis.labels for axis in self.sweep}
        rows |= {
            "times": self.times,
            "replicas": self.replicas,
            "seed": "not drawn yet" if self.seed is None else self.seed,
            "record_directions": self.record_directions or None,
            "record": self.record.spec() or None,
            "output": self.output and redact(self.output),
            "split": self.split,
            "cluster": self.cluster["kind"],
        }
        return {name: value for name, value in rows.items() if value is not None}

    def __repr__(self) -> str:
        rows = self._summary()
        width = max(map(len, rows))
        return "\n".join(
            ["<rtdask.Ensemble>", *(f"  {name:{width}}  {describe(row)}" for name, row in rows.items())]
        )

    def _repr_html_(self) -> str:
        return html_table("rtdask.Ensemble", self._summary())


def _lattice_in(keys: Mapping[str, Any]) -> Lattice | None:
    """The lattice, which is the same at every point. If it is wrong, reading the points will say so."""
    swept = keys["sweep"].get("model") if isinstance(keys.get("sweep"), Mapping) else None
    try:
        return lattice_of(
            next(iter(swept.values()), None) if isinstance(swept, Mapping) else keys.get("model")
        )
    except BadValue:
        return None
