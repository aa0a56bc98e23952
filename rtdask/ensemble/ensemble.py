"""The ensemble: a model, the times to record, and how many replicas of which variations to run."""

import itertools
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np

from rtdask.ensemble import extension, limits, sections
from rtdask.ensemble.placement import read_cluster, read_output, read_split
from rtdask.ensemble.point import SECTIONS, Point
from rtdask.ensemble.sweep import SweepAxis, read_points, read_sweep, without_swept
from rtdask.ensemble.times import read_times
from rtdask.errors import InputError
from rtdask.model import InputArray, Model
from rtdask.model.display import describe, html_table
from rtdask.model.model import ModelKeys, summary
from rtdask.parsing.arrays import by_digest
from rtdask.parsing.literals import Synonyms, show
from rtdask.parsing.paths import Resolved, local_path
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
    record_directions: Annotated[bool, read_with(flag)] = False
    split: Annotated[Any, read_with(read_split)] = "auto"
    engine: Any = None
    cluster: Any = "local"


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
    sweep : mapping, optional
        From dotted paths to lists of values, or to mappings from labels to values. They are crossed.
    record_directions : bool, default False
        Whether to store the counts by heading too.
    split : "auto", "none" or (int, int), default "auto"
        Blocks of one lattice along `(y, x)`. It never changes the result.
    engine : mapping, optional
        ``{"cell": 32}`` or ``{"cell": "whole"}`` selects another, equally exact trajectory.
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
    split: str | tuple[int, int]
    cluster: dict[str, Any]
    sweep: tuple[SweepAxis, ...]
    _sections: dict[str, Any]
    _points: tuple[Point, ...]

    def __init__(self, /, **keys: Any) -> None:
        self._read(keys, None)

    def _read(self, keys: Any, folder: Path | None, same_points: "Ensemble | None" = None) -> "Ensemble":
        for key in keys:
            if key in ModelKeys.model_fields:
                raise BadValue(f"unknown key; did you mean `model.{key}`? It belongs under `model`", (key,))
        given = _EnsembleKeys.read(keys)
        with at("output"):
            output = None if given.output is None else read_output(given.output, folder)
        with at("cluster"):
            cluster = read_cluster(given.cluster, folder)
        with at("sweep"):
            sweep = same_points.sweep if same_points else read_sweep(given.sweep, folder)
        frames = math.prod(len(axis.labels) for axis in sweep) * given.replicas * len(given.times)
        if frames > limits.FRAMES:
            raise BadValue(
                f"sweep points x replicas x times is {frames} frames; the most is {limits.FRAMES}",
                ("replicas" if given.replicas > len(given.times) else "times",),
            )
        base = {name: sections.load(getattr(given, name), folder) for name in SECTIONS}
        vars(self).update(
            {
                name: getattr(given, name)
                for name in ("times", "replicas", "seed", "record_directions", "split")
            },
            output=output,
            cluster=cluster,
            sweep=sweep,
            _sections=base,
            _points=same_points._points if same_points else read_points(without_swept(base, sweep), sweep),
        )
        return self

    @classmethod
    def from_yaml(cls, path: str | os.PathLike[str]) -> "Ensemble":
        """Read an ensemble file, in YAML or JSON.

        Paths in it are relative to the file, and `output` defaults to its name with `.zarr`.
        A refusal names the file, the line and the key.
        """
        from rtdask.parsing.yaml_file import Document  # Workers need no YAML parser.

        file = local_path(path)
        document = Document.read(file, os.fspath(path))
        keys = document.keys
        if keys.get("output") is None:
            keys["output"] = Resolved(file.with_suffix(".zarr"))
        try:
            return cls.__new__(cls)._read(keys, file.parent)
        except BadValue as error:
            raise document.locate(error) from None

    @classmethod
    def from_recipe(cls, recipe: Mapping[str, Any], arrays: Mapping[str, Any] | None = None) -> "Ensemble":
        """The inverse of `recipe`, given the arrays that it names, by digest."""
        return cls(**sections.restore_arrays(recipe, arrays or {}, {}))

    @classmethod
    def from_dataset(cls, dataset: Any) -> "Ensemble":
        """The ensemble that made a result, without its `output`, `split` and `cluster`."""
        try:
            recipe = dict(json.loads(dataset.attrs["recipe"]))
            names = [str(name) for name in dataset.variables if str(name).startswith("input_")]
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(
                "this carries no recipe; pass the whole Dataset from rtdask.open, simulate or Run.result"
            ) from None
        return cls.from_recipe(
            recipe, {name.removeprefix("input_"): dataset[name].variable for name in names}
        )

    def replace(self, /, **keys: Any) -> "Ensemble":
        """An ensemble with these keys changed. None sets a key back to its default."""
        names = ("times", "replicas", "seed", "output", "record_directions", "split", "cluster")
        kept = self._sections | {name: getattr(self, name) for name in names}
        if keys.keys().isdisjoint({*SECTIONS, "sweep"}):
            return Ensemble.__new__(Ensemble)._read(kept | keys, None, same_points=self)
        return Ensemble(**kept | {"sweep": {axis.path: axis.spec() for axis in self.sweep}} | keys)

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
            spec = {"model": {}, "initial": {"kind": "random"}, "engine": {}} | tidied
        else:
            spec = self._points[0].spec()
        return spec | {
            "times": list(self.times),
            "replicas": self.replicas,
            "seed": self.seed,
            "sweep": {axis.path: axis.spec() for axis in self.sweep},
            "record_directions": self.record_directions,
        }

    def recipe(self) -> dict[str, Any]:
        """All that decides the result, as plain JSON data with arrays by digest.

        It leaves out `output`, `split` and `cluster`, and so any credentials.
        """
        return by_digest(self._spec())

    @property
    def arrays(self) -> dict[str, InputArray]:
        """The arrays that the recipe names, by digest."""
        return {array.digest: array for array in sections.arrays_in(self._spec())}

    def extending(self, stored: "Ensemble") -> "Ensemble":
        """What a store that was made from `stored` should hold, now that this is asked of it.

        It keeps the store's order of dimensions and labels, and puts new values at the end. It has
        the times of both, the larger number of replicas, and this ensemble's output, split and cluster.

        Raises
        ------
        InputError
            If this would change anything that the store holds. The message shows the difference.
        """
        seed = self.seed if stored.seed is None else stored.seed
        lines = list(
            extension.differences(
                {"seed": seed, "record_directions": stored.record_directions},
                {
                    "seed": seed if self.seed is None else self.seed,
                    "record_directions": self.record_directions,
                },
            )
        )
        if early := sorted(time for time in set(self.times) - set(stored.times) if time < stored.times[-1]):
            lines.append(
                f"times: {describe(early)} would go before the store's last, {show(stored.times[-1])}"
            )
        own = {axis.path: axis for axis in self.sweep}
        paths = [axis.path for axis in stored.sweep]
        if own.keys() != set(paths):
            raise extension.refusal(
                [*lines, *extension.differences(paths or None, list(own) or None, "sweep")]
            )
        keys = {
            "times": stored.times + tuple(time for time in self.times if time > stored.times[-1]),
            "replicas": max(self.replicas, stored.replicas),
            "seed": seed,
            "output": self.output,
            "split": self.split,
            "cluster": self.cluster,
        }
        if any(not set(own[axis.path].labels) <= set(axis.labels) for axis in stored.sweep):
            keys["sweep"] = {axis.path: extension.joined(axis, own[axis.path]) for axis in stored.sweep}
        try:
            merged = stored.replace(**keys)
        except BadValue:  # The new values may suit only the new model; then the change of model is the cause.
            before, after = ({name: each._spec()[name] for name in SECTIONS} for each in (stored, self))
            if lines := lines + list(extension.differences(before, after)):
                raise extension.refusal(lines) from None
            raise
        if lines := lines + self._differences_from(merged):
            raise extension.refusal(lines)
        return merged

    def _differences_from(self, wider: "Ensemble") -> list[str]:
        """How the first point that differs does so, from the point with the same labels in a wider sweep."""
        theirs = {axis.path: axis for axis in wider.sweep}
        places = []
        for axis in self.sweep:
            place = {label: index for index, label in enumerate(theirs[axis.path].labels)}
            places.append(
                [(axis.path, place[label]) for label in extension.labels_in(theirs[axis.path], axis)]
            )
        for point, found in zip(self._points, map(dict, itertools.product(*places)), strict=True):
            other = wider.point(tuple(found[path] for path in theirs))
            if lines := list(extension.differences(other.spec(), point.spec())):
                where = [f"{axis.dimension} = {show(axis.labels[found[axis.path]])}" for axis in wider.sweep]
                return [*lines, f"(in the sweep, at {', '.join(where)})"] if where else lines
        return []

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Ensemble):
            return NotImplemented
        names = ("times", "replicas", "seed", "output", "record_directions", "split", "cluster", "sweep")
        return all(getattr(self, name) == getattr(other, name) for name in names) and all(
            mine.spec() == theirs.spec() for mine, theirs in zip(self._points, other._points, strict=True)
        )

    def __hash__(self) -> int:
        return hash((self.model, self.times, self.replicas, self.seed))

    def _summary(self) -> dict[str, Any]:
        """What to display. A cluster's other keys and a URL's credentials may be secret."""
        spec = self._points[0].spec()
        rows = summary(self.model) | {"initial": spec["initial"], "engine": spec["engine"] or None}
        rows |= {f"sweep {axis.path}": axis.labels for axis in self.sweep}
        rows |= {
            "times": self.times,
            "replicas": self.replicas,
            "seed": "not drawn yet" if self.seed is None else self.seed,
            "record_directions": self.record_directions or None,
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
