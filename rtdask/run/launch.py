"""From a request to a running driver: check the store, find a cluster, plan, claim, and watch over it."""

import atexit
import contextlib
import errno
import logging
import os
import secrets
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import psutil

from rtdask.cluster.clients import connect
from rtdask.ensemble import Ensemble
from rtdask.errors import InputError, RunError
from rtdask.run.plan import Plan, Resources, make_plan
from rtdask.run.progress import Progress
from rtdask.run.worker.assignment import StopRequested
from rtdask.store import metadata
from rtdask.store.claim import Claim, ClaimLostError, ask_to_stop, refuse_if_held
from rtdask.store.files import Files, redact_each
from rtdask.store.header import Header
from rtdask.store.schema import Grid, choose_chunks

if TYPE_CHECKING:
    from distributed import Client

EnsembleLike = Ensemble | str | os.PathLike[str]

RENEW_SECONDS = 1.0


def as_ensemble(ensemble: EnsembleLike, output: str | os.PathLike[str] | None = None) -> Ensemble:
    if isinstance(ensemble, str | os.PathLike):
        return Ensemble.from_yaml(ensemble, output=output or None)
    if not isinstance(ensemble, Ensemble):
        raise InputError(f"expected an Ensemble or the path of its file, not a {type(ensemble).__name__}")
    return ensemble


def seeded(ensemble: Ensemble) -> Ensemble:
    return ensemble.replace(seed=secrets.randbelow(2**31)) if ensemble.seed is None else ensemble


@dataclass(frozen=True)
class Request:
    ensemble: Ensemble
    objects: Files
    workers: int | None
    scheduler: str | None
    overwrite: bool

    @classmethod
    def of(
        cls,
        ensemble: EnsembleLike,
        output: str | os.PathLike[str] | None,
        workers: int | None,
        scheduler: str | None,
        overwrite: bool,
    ) -> "Request":
        ensemble = as_ensemble(ensemble, output)
        store = output or ensemble.output
        if not store:
            raise InputError("output: say where the result should go, such as output='run.zarr'")
        if workers is not None and workers < 1:
            raise InputError(f"workers: {workers} is too few; give at least 1")
        if overwrite:
            ensemble.refuse_to_overwrite(store)
        return cls(ensemble, Files.at(store), workers, scheduler, overwrite)

    def examine(self) -> tuple[Header | None, Ensemble]:
        """What is in the store now, and what it is to hold. This writes nothing."""
        header = metadata.examine(self.objects)
        return header, self.ensemble if self.overwrite else metadata.merged(
            self.objects, header, self.ensemble
        )

    def resources(self, client: "Client | None") -> Resources:
        """What the cluster has. Without a client, or with jobs still queued, what it is expected to have."""
        cluster = {} if self.workers or self.scheduler else self.ensemble.cluster
        workers = list(client.scheduler_info(n_workers=-1)["workers"].values()) if client else []
        if "jobs" in cluster:
            return _queued_resources(cluster)
        if workers:
            threads = max(worker["nthreads"] for worker in workers)
            memory = min(worker["memory_limit"] or float("inf") for worker in workers)
            return Resources(
                max(sum(worker["nthreads"] for worker in workers) // threads, 1), threads, memory
            )
        if client is not None:
            return Resources(1, 1, float("inf"))
        from dask.system import CPU_COUNT
        from dask.utils import parse_bytes

        count = self.workers or cluster.get("workers") or CPU_COUNT
        limit = self.ensemble.cluster.get("memory_limit")
        return Resources(count, 1, parse_bytes(limit) if limit else psutil.virtual_memory().total / count)


def _queued_resources(cluster: dict[str, Any]) -> Resources:
    from dask.utils import parse_bytes

    options = cluster.get("options", {})
    cores = int(options.get("cores") or 1)
    processes = int(options.get("processes") or cores)
    memory = parse_bytes(options["memory"]) / processes if options.get("memory") else float("inf")
    return Resources(cluster["jobs"] * processes, max(cores // processes, 1), memory)


def explain(error: BaseException, objects: Files) -> str:
    """Why a run failed, for a user and for the store."""
    if isinstance(error, RunError | InputError):
        text = str(error)
    elif isinstance(error, ClaimLostError):
        text = f"{objects} was removed, or another driver took it over"
    elif isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        text = f"the disk of {objects} is full ({error.strerror}); free some space and submit again to resume"
    else:
        text = f"{type(error).__name__}: {error}"
    return redact_each(text)[:600]


class Launch:
    """A driver in a thread of this process. When the constructor returns, the store exists and is claimed."""

    def __init__(self, request: Request, client: "Client | None") -> None:
        self.objects = request.objects
        self.error: RunError | None = None
        self._writing = threading.Lock()
        self.finished, self._stop = threading.Event(), threading.Event()
        try:
            with contextlib.ExitStack() as stack:
                self._prepare(request, client, stack)
                self._cleanup = stack.pop_all()
        except OSError as error:
            raise RunError(f"cannot write {self.objects}: {explain(error, self.objects)}") from None
        atexit.register(self._at_exit)
        threading.Thread(target=self._drive, name="rtdask-driver", daemon=True).start()

    def _prepare(self, request: Request, client: "Client | None", stack: contextlib.ExitStack) -> None:
        # All that can be refused is refused before the store is touched.
        request.examine()
        refuse_if_held(self.objects)
        if client is None:
            client = stack.enter_context(
                connect(request.ensemble.cluster, workers=request.workers, scheduler=request.scheduler)
            )
        self._client, resources = client, request.resources(client)
        plan = make_plan(request.examine()[1], resources)

        self._claim = Claim.take(self.objects)
        self.progress = Progress(1.0)
        threading.Thread(target=self._renew, name="rtdask-claim", daemon=True).start()
        try:
            old, ensemble = request.examine()  # Again, now that nobody else can change it.
            if request.overwrite:
                metadata.clear(self.objects, old)
                old = None
            if ensemble != plan.ensemble or ensemble.seed is None:
                plan = make_plan(seeded(ensemble), resources)
            grid = Grid.of(plan.ensemble, old.grid.chunks if old else choose_chunks(plan))
            self._header = metadata.write(self.objects, plan.ensemble, grid, old)
        except BaseException:
            self._release("stopped")
            raise
        self.plan: Plan = plan
        self.progress = Progress(plan.ensemble.replicas * sum(point.seconds for point in plan.points))

    def _drive(self) -> None:
        from rtdask.run.driver import Driver

        state = "complete"
        try:
            with self._cleanup:
                try:
                    Driver(
                        self._client, self.plan, self._header, self._claim, self.progress, self._stop
                    ).run()
                except StopRequested:
                    self._claim.check()
                    state = "stopped"
        except BaseException as error:
            state, self.error = "failed", RunError(explain(error, self.objects))
            self.error.__cause__ = error
        self._release(state)
        atexit.unregister(self._at_exit)

    def _renew(self) -> None:
        while not self.finished.wait(RENEW_SECONDS):
            with self._writing:
                if self.finished.is_set():
                    return
                try:
                    if self._claim.check():
                        self._stop.set()
                    self._claim.renew("running", self.progress.summary())
                except ClaimLostError:
                    self._stop.set()
                except OSError:
                    pass  # If the store stays out of reach, the tasks' own writes will say so.

    def _release(self, state: str) -> None:
        with self._writing:
            with contextlib.suppress(ClaimLostError, OSError):
                self._claim.check()
                self._claim.renew(state, {**self.progress.summary(), "error": self.error and str(self.error)})
            self.finished.set()

    def cancel(self) -> None:
        if not self.finished.is_set():
            with contextlib.suppress(OSError):
                ask_to_stop(self.objects, self._claim.number)
            self._stop.set()
            self.finished.wait()

    def _at_exit(self) -> None:
        self.cancel()
        logging.getLogger("rtdask").warning(
            "rtdask: stopped, because Python is exiting. Submit again to resume %s; "
            "to outlive Python, submit with detach=True",
            self.objects,
        )
