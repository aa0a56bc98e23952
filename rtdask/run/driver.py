"""Keep a cluster busy with an ensemble until its store is complete."""

import collections
import contextlib
import queue
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING

import dask
import numpy as np
from distributed import KilledWorker

from rtdask.engine.addresses import STREAM_VERSION
from rtdask.errors import RunError
from rtdask.run.plan import Plan, PointPlan
from rtdask.run.progress import Progress
from rtdask.run.split import SplitReplica
from rtdask.run.tasks import POLL_SECONDS, Tasks, WorkerLostError
from rtdask.run.worker.assignment import Job, StopRequested, check_worker
from rtdask.run.worker.replicas import Work, run_segment
from rtdask.store.arrays import stored_inputs
from rtdask.store.claim import Claim, ClaimLostError
from rtdask.store.frames import Frames
from rtdask.store.header import Header
from rtdask.store.schema import Group

if TYPE_CHECKING:
    from distributed import Client, Future

TRIES = 3
LOSSES = 20
"""How often a task may fail, and a split lattice lose a worker, with no checkpoint in between."""
DRAIN_SECONDS = 3.0
"""After a cancel, running tasks have this long to save their work."""

Item = tuple[Job, PointPlan, Group]


class Driver:
    def __init__(
        self,
        client: "Client",
        plan: Plan,
        header: Header,
        claim: Claim,
        progress: Progress,
        stop: threading.Event,
    ) -> None:
        self.tasks, self.plan, self.header, self.claim = Tasks(client, stop), plan, header, claim
        self.progress, self.stop = progress, stop
        self.frames = Frames.of(claim.objects, header)
        self._checkpoint_seconds = float(dask.config.get("rtdask.checkpoint-seconds", 60))

    def run(self) -> None:
        """Returns when every frame is written. Raises StopRequested if it is told to stop first."""
        client, topic = self.tasks.client, f"rtdask-{self.claim.token}"
        self._wait_for_slots(1)
        self._check_workers()
        client.subscribe_topic(topic, self.progress.hear)
        try:
            # Replicas that share a chunk must share a task, so they are never split.
            split = [
                point for point in self.plan.points if point.blocks > 1 and self.frames.grid.chunks[0] == 1
            ]
            indices = {point.index for point in split}
            self._run_whole(self._items([point for point in self.plan.points if point.index not in indices]))
            if split:
                self._run_split(self._items(split), max(point.team for point in split))
        finally:
            with contextlib.suppress(Exception):  # The scheduler may be what has failed.
                client.unsubscribe_topic(topic)

    def _wait_for_slots(self, count: int) -> list[str]:
        while len(slots := self.tasks.slots()) < count:
            self.progress.activity = "waiting for workers"
            if self.stop.wait(POLL_SECONDS):
                raise StopRequested
        if self.progress.activity == "waiting for workers":
            self.progress.activity = None
        return slots

    def _check_workers(self) -> None:
        outcomes = self.tasks.client.run(check_worker, self.claim, STREAM_VERSION, on_error="return")
        for address, outcome in outcomes.items():
            if isinstance(outcome, RunError):
                raise RunError(f"{address}: {outcome}")
            if isinstance(outcome, ImportError):
                raise RunError(f"{address}: a worker cannot import rtdask ({outcome}); install it everywhere")

    def _items(self, points: list[PointPlan]) -> Iterator[Item]:
        ensemble, sources = self.plan.ensemble, stored_inputs(self.claim.objects, self.header)
        assert ensemble.seed is not None
        changed = {
            name: at["epoch"] for change in self.header.stream_changes for name, at in change["at"].items()
        }
        for point in points:
            job = Job(
                claim=self.claim,
                frames=self.frames,
                point=point.point.with_sources(sources),
                seed=ensemble.seed,
                times=np.array(ensemble.times),
                stream_version=STREAM_VERSION,
                stream_changed_at=changed,
                checkpoint_seconds=self._checkpoint_seconds,
                memory=self.plan.resources.memory_per_slot,
            )
            for group in self.frames.grid.groups(point.index):
                self.progress.begin(group.name, point.seconds * len(group.replicas))
                yield job, point, group

    def _run_whole(self, items: Iterator[Item]) -> None:
        """Only a window of tasks is in flight, so memory is flat however many replicas there are."""
        waiting: collections.deque[tuple[Job, Work, int]] = collections.deque()
        running: dict[Future, tuple[Job, Work, int]] = {}
        done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        window, due = 0, 0.0
        while not self.stop.is_set():
            if time.monotonic() > due:
                window, due = 3 * len(self._wait_for_slots(1)), time.monotonic() + 2
            while len(running) < window:
                if not waiting and (item := next(items, None)):
                    waiting.append((item[0], Work(item[2]), 0))
                if not waiting:
                    break
                job, work, _ = entry = waiting.popleft()
                future = self.tasks.submit(partial(run_segment, job, work))
                running[future] = entry
                future.add_done_callback(done.put)
            if not running:
                return
            try:
                future = done.get(timeout=POLL_SECONDS / 5)
            except queue.Empty:
                continue
            job, work, failures = running.pop(future)
            try:
                [(left, report)] = self.tasks.gather([future], set())
            except StopRequested:
                break
            except Exception as error:
                _give_up_if_hopeless(error, failures + 1, TRIES)
                waiting.append((job, Work(work.group), failures + 1))
            else:
                self.progress.update(report, final=True)
                if left:
                    waiting.append((job, left, 0))
        deadline = time.monotonic() + DRAIN_SECONDS
        with contextlib.suppress(queue.Empty):
            for _ in running:
                done.get(timeout=max(deadline - time.monotonic(), 0))
        raise StopRequested

    def _run_split(self, items: Iterator[Item], team_size: int) -> None:
        """Teams of workers each take one replica at a time."""
        teams, lock = max(self.plan.resources.slots // team_size, 1), threading.Lock()

        def members(team: int, point: PointPlan) -> list[str]:
            # Workers come and go. Make do with fewer, so long as the lattice fits on them.
            share = point.memory * point.team / self.plan.resources.memory_per_slot
            slots = self._wait_for_slots(min(int(np.ceil(share * teams)), point.team * teams))
            return slots[team * len(slots) // teams : (team + 1) * len(slots) // teams] or [
                slots[team % len(slots)]
            ]

        def work(team: int) -> None:
            try:
                while True:
                    with lock:
                        item = next(items, None)
                    if item is None:
                        return
                    job, point, group = item
                    _persist(
                        SplitReplica(
                            self.tasks, job, point, group, self.progress, partial(members, team, point)
                        )
                    )
            except BaseException:
                self.stop.set()
                raise

        with ThreadPoolExecutor(teams, "rtdask-team") as pool:
            errors = [outcome.exception() for outcome in [pool.submit(work, team) for team in range(teams)]]
        for error in sorted(filter(None, errors), key=lambda error: isinstance(error, StopRequested)):
            raise error


def _persist(replica: SplitReplica) -> None:
    failures = losses = 0
    while True:
        saved = replica.saved
        try:
            return replica.run()
        except StopRequested:
            raise
        except Exception as error:
            if replica.saved != saved:
                failures = losses = 0
            if isinstance(error, WorkerLostError | KilledWorker):
                losses += 1
                _give_up_if_hopeless(error, losses, LOSSES)
            else:
                failures += 1
                _give_up_if_hopeless(error, failures, TRIES)


def _give_up_if_hopeless(error: Exception, count: int, most: int) -> None:
    if isinstance(error, RunError | ClaimLostError):
        raise error
    if count < most:
        return
    if isinstance(error, WorkerLostError | KilledWorker):
        raise RunError(
            "workers keep dying on the same work; if they run out of memory, give them more, "
            "or split the lattice further"
        ) from error
    if isinstance(error, OSError):
        raise error
    raise RunError(f"a task failed {count} times with {type(error).__name__}: {error}") from error
