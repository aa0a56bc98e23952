"""What the host runs for a job queue: a scheduler, and a steady number of jobs full of workers.

dask-jobqueue writes, submits and cancels the jobs. Keeping them is done here, because its own
clusters replace no job unless they also scale with the load, and never learn that a job has died
before its workers came.
"""

import asyncio
import re
import shlex
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from distributed import Scheduler, Security

from rtdask.cluster import slurm
from rtdask.cluster.description import Queue
from rtdask.cluster.host import Announce
from rtdask.cluster.job_options import wall_seconds
from rtdask.errors import InputError, RunError

_CLUSTERS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "oar": "OARCluster",
    "moab": "MoabCluster",
    "htcondor": "HTCondorCluster",
}
_LOOK_SECONDS = 0.25
_HANDOVER_SECONDS = 15
_RESTART_SECONDS = 20  # A job with no worker for this long has no nanny left to start one.
_FAILURES_AT_FIRST = 2  # Jobs in a row that bring no worker, before any job has.
_FAILURES_LATER = 10  # With growing pauses, these outlast a queue that is down for 18 minutes.
_LOOPBACK = (
    "The scheduler listens on 127.0.0.1, so only jobs on this machine can reach it. For other nodes, "
    "name the network that they share with this one: cluster.options.interface (ib0, eth0, ...) "
    "or cluster.options.scheduler_options.host."
)


def serve(cluster: Queue, stop: threading.Event, announce: Announce) -> None:
    """Keep the jobs running until `stop` is set, then cancel them."""
    jobs = cluster.jobs
    job_class = _job_class(jobs.kind)
    fleet = _Fleet(jobs.kind, job_class, jobs.options, stop)
    if not shutil.which(job_class.submit_command):
        raise InputError(
            f"cluster.kind: {jobs.kind} needs the command {job_class.submit_command}, which is not on PATH; "
            "submit from one of that cluster's login nodes, or run here with --workers"
        )
    with _shared_folder(jobs.shared_folder) as folder:
        tls = _certificates(folder) if jobs.encrypt else None
        asyncio.run(fleet.run(cluster.count, jobs.listen, folder, tls, announce))


def retirement_age(wall: float) -> float:
    """The seconds for which a job's workers serve: all but a tenth of the wall time.

    The margin is for the job's start-up and the handover. It is 1 to 5 minutes, and at most half.

    >>> retirement_age(3600), retirement_age(60)
    (3300, 30.0)
    """
    return wall - min(max(wall / 10, 60), 300, wall / 2)


def _job_class(kind: str) -> Any:
    if kind not in _CLUSTERS:
        raise InputError(f"cluster.kind: {kind!r} is not one of local, scheduler, {', '.join(_CLUSTERS)}")
    try:
        import dask_jobqueue
    except ImportError:
        raise _needs_extra(f"cluster.kind: {kind} needs dask-jobqueue") from None
    job_class = getattr(dask_jobqueue, _CLUSTERS[kind]).job_cls
    return slurm.job_class(job_class) if kind == "slurm" else job_class


def _needs_extra(what: str) -> InputError:
    return InputError(f"{what}; install rtdask with its jobqueue extra: pip install '.[jobqueue]' in a clone")


@contextmanager
def _shared_folder(parent: str) -> Iterator[Path]:
    """A folder that the jobs see and other users do not, for keys and for word of a job's end."""
    try:
        folder = tempfile.mkdtemp(prefix=".rtdask-jobs-", dir=parent)
    except OSError as error:
        raise InputError(
            f"cannot write in {parent} ({error.strerror}); set "
            "cluster.options.shared_temp_directory to a folder that this machine and the nodes share"
        ) from None
    try:
        yield Path(folder).absolute()
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _certificates(folder: Path) -> dict[str, str]:
    try:
        security = Security.temporary()
    except ImportError:
        raise _needs_extra("temporary certificates need cryptography") from None
    (folder / "cert.pem").write_text(security.tls_worker_cert)
    (folder / "key.pem").write_text(security.tls_worker_key)
    return {"ca": str(folder / "cert.pem"), "cert": str(folder / "cert.pem"), "key": str(folder / "key.pem")}


class _Fleet:
    """The jobs of one scheduler. Each of its places holds one job, and the next when that ends."""

    def __init__(self, kind: str, job_class: Any, options: dict[str, Any], stop: threading.Event) -> None:
        self.kind, self.job_class, self.options, self.stop = kind, job_class, options, stop
        wall = wall_seconds(kind, options.get("walltime"))
        self.lifetime = retirement_age(wall) if wall else float("inf")
        self.numbers = count()
        self.jobs: set[Any] = set()
        self.proven = False  # Whether any job has brought a worker.
        self.queue = asyncio.Semaphore(8)  # Commands sent to the queue at once.
        self.listings = slurm.Listings()

    async def run(
        self,
        places: int,
        listen: Mapping[str, Any],
        folder: Path,
        tls: dict[str, str] | None,
        announce: Announce,
    ) -> None:
        self.folder, self.tls = folder, tls
        listen = dict(listen)
        self.loopback = not (listen.keys() & {"host", "interface"} or self.options.get("interface"))
        if not listen.keys() & {"host", "interface"}:
            listen |= {"host": "127.0.0.1"} if self.loopback else {"interface": self.options["interface"]}
        self.scheduler = await self._scheduler(listen)
        self._job()  # Bad options show now.
        try:
            first = await asyncio.gather(*(self._submit() for _ in range(places)), return_exceptions=True)
            if all(isinstance(outcome, BaseException) for outcome in first):
                raise InputError(f"cluster.options: {self.kind} refused the job: {_complaint(first[0])}")
            announce(address=self.scheduler.address, tls=tls, notice=_LOOPBACK if self.loopback else None)
            keepers = (self._keep(None if isinstance(job, BaseException) else job) for job in first)
            for outcome in await asyncio.gather(*keepers, return_exceptions=True):
                if outcome is not None:
                    raise outcome
        finally:
            await asyncio.gather(*map(self._cancel, list(self.jobs)), return_exceptions=True)

    async def _scheduler(self, listen: dict[str, Any]) -> Scheduler:
        security = Security(require_encryption=False)
        if self.tls:
            security = Security(
                require_encryption=True,
                tls_ca_file=self.tls["ca"],
                tls_scheduler_cert=self.tls["cert"],
                tls_scheduler_key=self.tls["key"],
            )
        defaults: dict[str, Any] = {"port": 0, "dashboard_address": "127.0.0.1:0"}
        defaults["dashboard"] = "dashboard_address" in listen
        try:
            protocol = "tls" if self.tls else "tcp"
            return await Scheduler(**(defaults | listen), security=security, protocol=protocol)
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(
                f"cluster.options: the scheduler cannot listen with {listen}: {error.__cause__ or error}"
            ) from None

    def _job(self) -> Any:
        name = f"job{next(self.numbers)}"
        arguments = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        if self.loopback:  # Or else a worker listens on every interface.
            arguments += ["--host", "127.0.0.1"]
        if self.tls:
            arguments += ["--tls-ca-file", self.tls["ca"], "--tls-cert", self.tls["cert"]]
            arguments += ["--tls-key", self.tls["key"]]
        farewell = f"touch {shlex.quote(str(self.folder / name))} 2>/dev/null"
        options = self.options | {
            "worker_extra_args": [*map(shlex.quote, arguments), *self.options["worker_extra_args"]],
            "job_script_prologue": [
                f"trap {shlex.quote(farewell)} EXIT",
                "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False",  # As for local workers.
                *(self.options.get("job_script_prologue") or []),
            ],
        }
        try:
            return self.job_class(
                self.scheduler.contact_address or self.scheduler.address, name=name, **options
            )
        except (OSError, TypeError, ValueError) as error:
            if unknown := re.search(r"unexpected keyword argument '(\w+)'", str(error)):
                raise InputError(
                    f"cluster.options.{unknown[1]}: there is no such option; "
                    f"see those of dask-jobqueue's {_CLUSTERS[self.kind]}"
                ) from None
            raise InputError(f"cluster.options: {error}") from None

    async def _submit(self) -> Any:
        async with self.queue:
            if self.stop.is_set():
                raise RuntimeError("the cluster is closing")
            job = await self._job()
        self.jobs.add(job)
        return job

    async def _cancel(self, job: Any) -> None:
        async with self.queue:
            await job.close()
        self.jobs.discard(job)

    async def _keep(self, job: Any) -> None:
        """Keep one place filled. Whatever ends this ends every place."""
        failures = 0
        try:
            while not self.stop.is_set():
                try:
                    job = job or await self._submit()
                except (OSError, RuntimeError, ValueError) as error:
                    served, reason = False, f"{self.kind} refused the job: {_complaint(error)}"
                else:
                    served, reason = await self._follow(job), self._no_worker(job)
                    await self._cancel(job)
                job, failures = None, 0 if served else failures + 1
                allowed = _FAILURES_LATER if self.proven else _FAILURES_AT_FIRST
                if failures >= allowed and not self.scheduler.workers and not self.stop.is_set():
                    raise RunError(reason)
                resume = time.monotonic() + min(2**failures - 1, 300)
                while time.monotonic() < resume and not self.stop.is_set():
                    await asyncio.sleep(_LOOK_SECONDS)
        finally:
            self.stop.set()

    async def _follow(self, job: Any) -> bool:
        """Wait until the job has ended or retired. Return whether it ever had a worker."""
        submitted = time.monotonic()
        arrived = seen = None
        while not self.stop.is_set():
            now = time.monotonic()
            workers = [
                address
                for address, worker in self.scheduler.workers.items()
                if str(worker.name).partition("-")[0] == job.name
            ]
            if workers:
                arrived, seen, self.proven = arrived or now, now, True
                if now - arrived > self.lifetime:
                    await self._retire(job, workers)
                    break
            elif (seen and now - seen > _RESTART_SECONDS) or await self._has_ended(job, submitted):
                break
            await asyncio.sleep(_LOOK_SECONDS)
        return arrived is not None

    async def _retire(self, job: Any, workers: list[str]) -> None:
        """Let the workers hand their data to the others, if there are any, and end by themselves."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_HANDOVER_SECONDS):
                if await self.scheduler.retire_workers(workers=workers, close_workers=True):
                    while not (self.stop.is_set() or (self.folder / job.name).exists()):
                        await asyncio.sleep(_LOOK_SECONDS)

    async def _has_ended(self, job: Any, submitted: float) -> bool:
        if (self.folder / job.name).exists():
            return True
        # A job that is cancelled while it waits, or cannot see the folder, leaves no word.
        return self.kind == "slurm" and await self.listings.lacks(job, submitted)

    def _no_worker(self, job: Any) -> str:
        logs = self.options.get("log_directory") or "the working folder"
        return (
            f"{self.kind} job {job.job_id} ended before any of its workers reached the scheduler; see its "
            f"log in {logs}. {_LOOPBACK + ' ' if self.loopback else ''}The nodes must reach "
            f"{self.scheduler.address}, run {self.options['python']} and see {self.folder.parent}."
        )


def _complaint(error: object) -> str:
    """What the queue's command printed, out of dask-jobqueue's longer report."""
    return " ".join((str(error).rpartition("stderr:")[2].strip() or str(error)).split())
