"""Keep a cluster busy with an ensemble until its store is complete."""

import collections
import concurrent.futures
import contextlib
import contextvars
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import dask
import numpy as np
from distributed import KilledWorker

from rtdask.cluster.description import resources_of
from rtdask.engine.random.addresses import STREAM_VERSION
from rtdask.errors import RunError
from rtdask.run.plan import Plan, PointPlan, make_plan
from rtdask.run.progress import Progress, Report
from rtdask.run.split import Split
from rtdask.run.tasks import POLL_SECONDS, Tasks, WorkerLostError
from rtdask.run.worker.assignment import Assignment, Watching
from rtdask.run.worker.life import Segment, Work
from rtdask.run.worker.link import StopRequested, check_worker, stop_tasks, topic
from rtdask.run.worker.observer import Observer
from rtdask.run.worker.replicas import run_segment
from rtdask.run.worker.schedule import Schedule
from rtdask.store.claim import Claim, ClaimLostError
from rtdask.store.files import Files, UnreachableError
from rtdask.store.frames import Frames
from rtdask.store.grid import Group
from rtdask.store.header import Header
from rtdask.store.inputs import stored_inputs
from rtdask.store.status import count_frames
from rtdask.store.variables import DENSITY
from rtdask.store.view import View
from rtdask.store.watched import Watched

if TYPE_CHECKING:
    from distributed import Client, Future

TRIES = 3
LOSSES = 20
"""How often a task may fail, and a split lattice lose a worker, with no checkpoint in between."""
DRAIN_SECONDS = 3.0
"""After a cancel, running tasks have this long to save their work."""
ARRIVAL_SECONDS = 3.0
"""Workers that are started together come within this time of each other."""

Item = tuple[Assignment, PointPlan, Work]
Running = dict["Future", tuple[Assignment, Work, int]]
"""With the number of times that the work has failed."""


class Driver:
    def __init__(
        self, client: "Client", header: Header, claim: Claim, progress: Progress, stop: threading.Event
    ) -> None:
        self.client, self.tasks, self.header, self.claim = (
            client,
            Tasks(client, stop, progress),
            header,
            claim,
        )
        self.grid, self.progress, self.stop = header.grid, progress, stop
        self._checkpoint_seconds = float(dask.config.get("rtdask.checkpoint-seconds", 60))

    def run(self, plan: Plan) -> None:
        """Returns when every frame is written. Raises StopRequested if it is told to stop first."""
        try:
            self.client.subscribe_topic(topic(self.claim), self.tasks.hear)
            self.tasks.wait_for_slots(1)
            self.plan = plan if plan.resources.known else self._plan_again(plan)
            self._check_workers()
            for _ in range(2):  # A second time only if chunks were lost behind its back.
                self._run_all()
                if count_frames(self.claim.files, self.header) == self.grid.frames_total:
                    return
            raise RunError(f"frames keep vanishing from {self.claim.files}; is something else removing them?")
        except BaseException as error:
            self._stop_tasks()
            lost = isinstance(error.__cause__, WorkerLostError | KilledWorker)
            if lost and (cause := self.tasks.roster.deaths.cause()):
                raise RunError(cause) from error
            raise
        finally:
            with contextlib.suppress(Exception):  # The scheduler may be what has failed.
                self.tasks.roster.close()
                self.client.unsubscribe_topic(topic(self.claim))

    def _plan_again(self, plan: Plan) -> Plan:
        """The cluster had no workers when the plan was made."""
        count = 0
        while count < (count := len(self.tasks.wait_for_slots(1))):
            self.stop.wait(ARRIVAL_SECONDS)
        return make_plan(plan.ensemble, resources_of(self.client, self.tasks.roster.info or {}), plan.chunks)

    def _check_workers(self) -> None:
        """Each task checks its worker too, but one that cannot import rtdask would only die of it."""
        claim = replace(self.claim, files=Files(self.claim.files.url))  # It is not to wait for an answer.
        outcomes = self.tasks.start(
            lambda: self.client.run(check_worker, claim, STREAM_VERSION, on_error="return")
        )
        deadline = time.monotonic() + ARRIVAL_SECONDS
        with contextlib.suppress(WorkerLostError):
            for address, outcome in self.tasks.wait(outcomes, lambda _: time.monotonic() > deadline).items():
                if isinstance(outcome, UnreachableError) and self.claim.files.was_down():
                    return
                if isinstance(outcome, RunError):
                    raise RunError(f"{address}: {outcome}")
                if isinstance(outcome, ImportError):
                    raise RunError(
                        f"{address}: a worker cannot import this rtdask ({outcome}); install it everywhere"
                    )

    def _stop_tasks(self) -> None:
        with contextlib.suppress(Exception):
            told = self.tasks.start(lambda: self.client.run(stop_tasks, self.claim.token, on_error="ignore"))
            concurrent.futures.wait([told], 0.5)

    def _run_all(self) -> None:
        begun: dict[Group, int] = {}
        for group, time_chunk in map(
            self.grid.locate, self.header.array(self.claim.files, DENSITY).present()
        ):
            begun[group] = max(begun.get(group, 0), time_chunk + 1)
        self._run_whole(self._items([point for point in self.plan.points if not point.is_shared], begun))
        if split := [point for point in self.plan.points if point.is_shared]:
            self._run_split(self._items(split, begun), max(point.team for point in split))

    def _work(self, group: Group, to_survey: int) -> Work:
        return Work(group, range(to_survey), range(to_survey * self.grid.chunks[1], self.grid.frames))

    def _after_a_failure(self, work: Work) -> Work:
        """Nothing is known of what a segment that failed has written."""
        missing = work.missing[0] if work.missing else self.grid.frames  # Only observations may be left.
        first = work.to_survey[0] if work.to_survey else missing // self.grid.chunks[1]
        return Work(work.group, self.grid.time_chunks[first:], ())

    def _items(self, points: list[PointPlan], begun: dict[Group, int]) -> Iterator[Item]:
        """`begun` says how many chunks of times each group has in the store."""
        ensemble, files, schedule = self.plan.ensemble, self.claim.files, Schedule.of(self.plan.ensemble)
        assert ensemble.seed is not None
        sources = stored_inputs(files, self.header)
        for point in points:
            own, watching = point.point.with_sources(sources), None
            if ensemble.observe:
                store = Watched.of(files, self.header, point.index, schedule.looks)
                watching = Watching(Observer.of(ensemble, own.model), store, ensemble.stop_when)
            assignment = Assignment(
                claim=self.claim,
                frames=Frames.of(
                    files, self.header, point.index, schedule.times, View.of(ensemble, point.point.model)
                ),
                point=own,
                seed=ensemble.seed,
                schedule=schedule,
                stream_version=STREAM_VERSION,
                checkpoint_seconds=self._checkpoint_seconds,
                memory=self.plan.resources.memory_per_slot,
                watching=watching,
            )
            for group in self.grid.groups(point.index):
                self.progress.begin(group.name, point.seconds * len(group.replicas))
                yield assignment, point, self._work(group, begun.get(group, 0))

    def _run_whole(self, items: Iterator[Item]) -> None:
        """Only a few tasks for each slot are in flight, so memory is flat however many replicas there are."""
        waiting: collections.deque[tuple[Assignment, Work, int]] = collections.deque()
        running: Running = {}
        done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        most, due = 0, 0.0

        def again(future: "Future", failed: bool) -> None:
            assignment, work, failures = running.pop(future)
            waiting.append((assignment, self._after_a_failure(work), failures + failed))

        with contextlib.suppress(StopRequested), self._cancelled_on_failure(running):
            while not self.stop.is_set():
                if time.monotonic() > due:
                    most, due = 3 * len(self.tasks.wait_for_slots(1)), time.monotonic() + 1
                    for future in self._stranded(running):
                        again(future, failed=False)
                while len(running) < most:
                    if not waiting and (item := next(items, None)):
                        waiting.append((item[0], item[2], 0))
                    if not waiting:
                        break
                    entry = waiting.popleft()
                    running[future := self.tasks.submit(partial(run_segment, *entry[:2]))] = entry
                    future.add_done_callback(done.put)
                if not running:
                    return
                try:
                    if (future := done.get(timeout=POLL_SECONDS)) not in running:
                        continue
                    [(left, report)] = self.tasks.gather([future], None)
                except queue.Empty:
                    self.tasks.look_up()
                except StopRequested:
                    running.pop(future)
                    raise
                except Exception as error:
                    _give_up_if_hopeless(error, running[future][2] + 1, TRIES)
                    again(future, failed=not isinstance(error, WorkerLostError))
                else:
                    assignment = running.pop(future)[0]
                    self.progress.update(report, final=True)
                    if left:
                        waiting.append((assignment, left, 0))
        self._drain(running)
        raise StopRequested

    @contextlib.contextmanager
    def _cancelled_on_failure(self, running: Running) -> Iterator[None]:
        """The traceback holds the futures, so a task that kills its worker would go on to kill more."""
        try:
            yield
        except RunError:
            self.tasks.cancel(list(running))
            raise

    def _drain(self, futures: Iterable["Future"]) -> None:
        """Tell the running tasks to stop, and give them a moment to save their work."""
        self._stop_tasks()
        deadline = time.monotonic() + DRAIN_SECONDS
        while time.monotonic() < deadline and not all(future.done() for future in futures):
            time.sleep(POLL_SECONDS / 5)

    def _stranded(self, running: Running) -> list["Future"]:
        """Take back the tasks that silent workers hold."""
        if not (silent := self.tasks.roster.silent()):
            return []
        held = self.tasks.wait(self.tasks.start(lambda: self.client.processing(silent)), lambda _: False)
        keys = {key for keys in held.values() for key in keys}
        futures = [future for future in running if future.key in keys]
        self.tasks.cancel(futures)
        return futures

    def _run_split(self, items: Iterator[Item], team_size: int) -> None:
        """Teams of threads each take one replica at a time."""
        resources, lock = self.plan.resources, threading.Lock()
        teams = resources.teams(team_size)
        self.tasks.roster.reach.between_workers = True

        def members(team: int, point: PointPlan) -> list[str]:
            # Workers come and go. Make do with fewer, so long as the lattice fits on them.
            share = point.memory * point.team / resources.memory_per_slot
            slots = self.tasks.wait_for_slots(max(min(int(np.ceil(share * teams)), point.team * teams), 1))
            own = slots[team * len(slots) // teams : (team + 1) * len(slots) // teams]
            return own or [slots[team % len(slots)]]

        def serve(team: int) -> None:
            try:
                while True:
                    with lock:
                        item = next(items, None)
                    if item is None:
                        return
                    self._persist(item, partial(members, team, item[1]))
            except BaseException:
                self.stop.set()
                raise

        with concurrent.futures.ThreadPoolExecutor(teams, "rtdask-team") as pool:
            outcomes = [pool.submit(contextvars.copy_context().run, serve, team) for team in range(teams)]
            errors = [outcome.exception() for outcome in outcomes]
        for error in sorted(filter(None, errors), key=lambda error: isinstance(error, StopRequested)):
            raise error

    def _persist(self, item: Item, team: Callable[[], list[str]]) -> None:
        """Run one replica's segments, each with the threads that its team has by then."""
        (assignment, point, work), failures, losses = item, 0, 0
        while True:
            try:
                left, report = self._segment(assignment, point, work, team())
            except StopRequested:
                raise
            except Exception as error:
                lost = isinstance(error, WorkerLostError | KilledWorker)
                failures, losses, work = failures + (not lost), losses + lost, self._after_a_failure(work)
                _give_up_if_hopeless(error, *((losses, LOSSES) if lost else (failures, TRIES)))
            else:
                self.progress.update(report, final=True)
                if left is None:
                    return
                work, failures, losses = left, 0, 0

    def _segment(
        self, assignment: Assignment, point: PointPlan, work: Work, team: list[str]
    ) -> tuple[Work | None, Report]:
        self.tasks.look_up()
        if point.blocks > 1:
            split = Split(self.tasks, assignment, work.group, point.tiling(), team)
            return Segment(assignment, work, split, lambda report: self.progress.update(report())).run()
        # A lone block needs no word with the driver, so it is one task, which starts its own threads.
        worker, threads = collections.Counter(team).most_common(1)[0]
        task = partial(run_segment, replace(assignment, threads=threads), work)
        future = self.tasks.submit(task, worker=worker)
        try:
            return self.tasks.gather([future], {worker}, drain=True)[0]
        except StopRequested:
            self._drain([future])
            raise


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
