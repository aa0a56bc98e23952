"""A submit's arguments, checked and resolved; what they find in the store; and the plan that follows."""

import os
import secrets
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from rtdask.cluster.description import Cluster, resolve
from rtdask.engine.random.addresses import STREAM_VERSION
from rtdask.ensemble import Ensemble
from rtdask.errors import InputError
from rtdask.run.advice import faster_engine
from rtdask.run.functions import with_functions_tried
from rtdask.run.plan import Plan, has_teams, make_plan
from rtdask.store import discovery
from rtdask.store.boxes import boxes_in
from rtdask.store.files import DamagedError, Files
from rtdask.store.header import Header
from rtdask.store.inputs import stored_inputs

if TYPE_CHECKING:
    from distributed import Client

EnsembleLike = Ensemble | str | os.PathLike[str]


def as_ensemble(ensemble: EnsembleLike, output: str | os.PathLike[str] | None = None) -> Ensemble:
    if isinstance(ensemble, str | os.PathLike):
        return Ensemble.from_yaml(ensemble, output=output or None)
    if not isinstance(ensemble, Ensemble):
        raise InputError(f"expected an Ensemble or the path of its file, not a {type(ensemble).__name__}")
    return ensemble


def seeded(ensemble: Ensemble) -> Ensemble:
    return ensemble.replace(seed=secrets.randbelow(2**31)) if ensemble.seed is None else ensemble


@dataclass(frozen=True)
class Examined:
    found: Header | None
    """The store that is there."""
    kept: Header | None
    """The same, unless it is to be overwritten."""
    ensemble: Ensemble
    """What the store is to hold."""


@dataclass(frozen=True)
class Request:
    ensemble: Ensemble
    files: Files
    cluster: Cluster
    overwrite: bool

    @classmethod
    def of(
        cls,
        ensemble: EnsembleLike,
        output: str | os.PathLike[str] | None = None,
        *,
        overwrite: bool = False,
        client: "Client | None" = None,
        current: "Client | None" = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> "Request":
        ensemble = as_ensemble(ensemble, output)
        if not (store := output or ensemble.output):
            raise InputError("output: say where the result should go, such as output='run.zarr'")
        if overwrite:
            ensemble.refuse_to_overwrite(store)
        cluster = resolve(
            ensemble.cluster, client=client, current=current, workers=workers, scheduler=scheduler
        )
        (files := Files.at(store)).refuse_unless_writable()
        return cls(ensemble, files, cluster, overwrite)

    def examine(self) -> Examined:
        """Refuse whatever the store cannot hold. This writes nothing."""
        if boxes_in(self.files):
            raise InputError(
                f"{self.files}: this store holds several shapes; sweep model.shape, or choose another output"
            )
        found = discovery.examine(self.files, self.overwrite)
        kept = None if self.overwrite else found
        ensemble = seeded(_merged(self.files, kept, self.ensemble) if kept else self.ensemble)
        return Examined(found, kept, with_functions_tried(ensemble))

    def fitted(self, examined: Examined) -> "Request":
        """With threaded workers, if rtdask starts them and they are to share lattices."""
        threaded = self.cluster.threaded()
        if threaded and has_teams(examined.ensemble, threaded.resources(None)):
            return replace(self, cluster=threaded)
        return self

    def plan(self, examined: Examined, client: "Client | None") -> Plan:
        """`client` may be None unless the cluster must be asked what it has."""
        chunks = examined.kept.grid.chunks if examined.kept else None
        plan = make_plan(examined.ensemble, self.cluster.resources(client), chunks)
        # A store that has begun keeps its engine.
        return plan if examined.kept else replace(plan, hint=faster_engine(plan))


def _merged(files: Files, header: Header, ensemble: Ensemble) -> Ensemble:
    """The ensemble that the store will hold once `ensemble` is added to it."""
    if header.attrs["stream_version"] != STREAM_VERSION:
        raise InputError(
            f"{files}: it was written with other random streams; resume it with the rtdask that began it"
        )
    try:
        arrays = stored_inputs(files, header) | ensemble.arrays
        return ensemble.extending(Ensemble.from_recipe(header.recipe, arrays))
    except DamagedError:
        raise InputError(
            f"{files}: its copy of an input array is damaged; to repair it, submit an ensemble that holds "
            "that array. To start anew, overwrite the store"
        ) from None
    except InputError as error:
        raise InputError(f"{files}: {error}") from None
