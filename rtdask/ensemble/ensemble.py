"""The ensemble: a model, the times to record, and how many replicas of which variations to run."""

import contextlib
import functools
import os
import warnings
from pathlib import Path
from typing import Any, Self

from rtdask.ensemble import quench
from rtdask.errors import InputError
from rtdask.model.display import describe, html_table
from rtdask.parsing.literals import show
from rtdask.parsing.paths import Resolved, local_path, resolve
from rtdask.parsing.refusals import BadValue, redact
from rtdask.recipe import Recipe, extension
from rtdask.recipe.keys import KEYS, Role
from rtdask.recipe.snapshots import renamed


class Ensemble(Recipe):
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
        It maps dotted paths to their values: a list, a range, or a mapping from labels to values. Every
        combination is run. If ``model.shape`` is swept, the attribute `boxes` holds an ensemble for each
        shape, by name.
    record : mapping, optional
        What to store beside the density: ``{"directions": True, "average": 0.5, "hops": True,
        "tracers": 100}``, or any of those. It never changes a trajectory.
    record_directions : bool, default False
        The same as `directions` under `record`.
    observe : mapping, optional
        What to measure as it runs: ``{"times": {"every": 0.5}, "values": {"m2": {"mean": "n^2"}}}``.
        A value may also be a function of the frame. It never changes a trajectory.
    stop_when : str, optional
        A formula in the observed values and ``t``. A replica ends at the first observation at which it holds.
    split : "auto", "none" or tuple of int, default "auto"
        The number of blocks of one lattice along each axis. It never changes the result.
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

    _point_reader = quench.StoreReader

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
        document = Document.read(file, os.fspath(path), strict=("model", "record", "observe"))
        keys = document.keys
        if output is not None:
            keys["output"] = resolve(output)
        elif keys.get("output") is None:
            keys["output"] = Resolved(file.with_suffix(".zarr"))
        try:
            ensemble = cls.__new__(cls)._read(keys, file.parent)
        except BadValue as error:
            raise document.locate(error) from None
        ensemble._warn_of_a_reused_seed()
        return ensemble

    def to_yaml(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write an ensemble file that reads back as this ensemble, and return its path.

        Arrays go beside it as `.npy` files, and so do the frames that it starts from. Paths are written
        relative to the file, so that its folder can be copied to another machine. An output keeps its
        absolute path unless it lies in that folder. Without an `output`, the file has the default one: its
        own name with `.zarr`.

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
        keys = self.spec() | {name: self.plain(name) for name in KEYS}
        keys["times"] = writing.brief_times(self.times)
        if not (self.sweep or self.boxes):
            keys["model"] = self.model.as_given()
        defaults = {name: key.default for name, key in KEYS.items() if not key.always_stored}
        defaults["initial"] = {"kind": "random"}
        keys = {
            name: value
            for name, value in keys.items()
            if value is not False and value not in (None, {}, defaults.get(name))
        }

        def check(draft: Path) -> None:
            try:
                with warnings.catch_warnings(action="ignore"):
                    again = Ensemble.from_yaml(Resolved(draft))
            except InputError as error:
                raise InputError(f"this ensemble cannot be written as a file: {error}") from None
            if (again if self.output else again.replace(output=None)) != self:
                raise InputError("a file cannot hold this ensemble exactly; give it plainer labels and paths")

        writing.write(keys, file, check, overwrite=overwrite)
        return file

    def refuse_to_overwrite(self, store: str | os.PathLike[str]) -> None:
        """Raise InputError if emptying this store would destroy the frames that the ensemble starts from."""
        if quench.identity(resolve(store)) in self.origins.stores:
            raise InputError(
                f"{redact(resolve(store))}: this holds the frames that the run starts from, so it cannot be "
                "overwritten; choose another output"
            )

    def extending(self, stored: Self) -> Self:
        """What a store that was made from `stored` should hold, now that this is asked of it.

        It keeps the store's order of dimensions and labels, and puts new values at the end. It has
        the times of both, the larger number of replicas, and this ensemble's output, split and cluster.

        Raises
        ------
        InputError
            If this would change anything that the store holds. The message shows the difference.
        """
        began = {each.store: each.time for each in stored.origins.snapshots if each.last}
        now = [each for each in renamed(self.origins.snapshots, set(began)) if each.last]
        if not any(each.time > began.get(each.store, each.time) for each in now):
            return extension.extended(stored, self)
        merged = extension.extended(stored, self._starting_at(began))
        warnings.warn(
            "initial.store has gained later times. This run goes on from the frames that it began with, "
            f"at time {', '.join(map(show, sorted(set(began.values()))))}",
            stacklevel=2,
        )
        return merged

    def _starting_at(self, last_times: dict[str, float]) -> Self:
        """This ensemble as it was read when its stores ended at these times, if they still have them."""
        reader = functools.partial(quench.StoreReader, last_times=last_times)
        with contextlib.suppress(BadValue), warnings.catch_warnings(action="ignore"):
            return (
                type(self).__new__(type(self))._read(self._keys() | self._sweep_spec(), None, reader=reader)
            )
        return self

    def _summary(self) -> dict[str, Any]:
        """What to display. A cluster's other keys and a URL's credentials may be secret."""
        spec = self.points[0].spec()
        rows = self.model.summary() | {"initial": spec["initial"], "engine": spec["engine"] or None}
        if snapshots := self.origins.snapshots:
            rows["initial"] = {"kind": "frames", "store": snapshots[0].store, "time": snapshots[0].time}
        rows |= {f"sweep {axis.path}": axis.labels for axis in self.sweep}
        rows |= {"sweep model.shape": list(self.boxes) or None}
        rows |= {name: self.plain(name) or None for name, key in KEYS.items() if key.role is not Role.FREE}
        rows |= {
            "seed": "not drawn yet" if self.seed is None else self.seed,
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
