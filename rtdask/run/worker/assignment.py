"""What every task of one sweep point is told, and how it stays in touch with its driver."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rtdask.engine import addresses
from rtdask.engine.rules import Rules, make_rules
from rtdask.errors import RunError
from rtdask.run.progress import Report
from rtdask.store.checkpoints import Checkpoints
from rtdask.store.claim import Claim, ClaimLostError
from rtdask.store.frames import Frames
from rtdask.store.schema import Group

if TYPE_CHECKING:
    from rtdask.ensemble import Point

REPORT_SECONDS = 1.0


class StopRequested(Exception):
    """The run is being cancelled."""


def check_worker(claim: Claim, stream_version: int) -> None:
    """Raise unless this process can take part in the run."""
    if stream_version != addresses.STREAM_VERSION:
        raise RunError(
            f"a worker has random streams of version {addresses.STREAM_VERSION}, and the driver of version "
            f"{stream_version}; install the same rtdask everywhere"
        )
    try:
        claim.check()
    except ClaimLostError:
        raise RunError(
            f"a worker cannot see the store at {claim.objects}; put it on a file system that every worker "
            "mounts at that path, or in object storage, and submit again"
        ) from None


@dataclass(frozen=True)
class Job:
    claim: Claim
    frames: Frames
    point: "Point"
    seed: int
    times: np.ndarray
    stream_version: int
    stream_changed_at: dict[str, int]
    """By group, the epoch before which an older random stream wrote it."""
    checkpoint_seconds: float
    memory: float
    """Bytes that one task may use."""

    @property
    def topic(self) -> str:
        return f"rtdask-{self.claim.token}"

    @property
    def by_heading(self) -> bool:
        return bool(self.frames.grid.directions)

    def rules(self) -> Rules:
        return make_rules(self.point.model, self.point.initial, self.point.cell)

    def key(self, rules: Rules, replica: int) -> tuple[int, int]:
        return addresses.replica_key(rules.fingerprint, self.seed, replica)

    def locate(self, rules: Rules, frame: int) -> tuple[int, float]:
        return rules.locate_frame(float(self.times[frame]), self.by_heading)

    def checkpoints(self, group: Group) -> Checkpoints:
        return Checkpoints(self.claim.objects, group)

    def starts(self, group: Group, last: int) -> Iterator[int | None]:
        """Where to start from to reach epoch `last`, best first: checkpoints, then None for time 0."""
        earliest = self.stream_changed_at.get(group.name)
        yield from (epoch for epoch in self.checkpoints(group).epochs(last) if epoch >= (earliest or 0))
        if earliest is not None:
            raise RunError(
                f"replica {group.replicas[0]} was begun with older random streams, so its past cannot be "
                "replayed, as this submit would need. Use the rtdask that began it, or another output"
            )
        yield None


class Link:
    """A running task's line to its driver."""

    def __init__(self, job: Job) -> None:
        self._job, self._due = job, time.monotonic() + REPORT_SECONDS

    def send(self, **message: Any) -> None:
        from distributed import get_worker

        get_worker().log_event(self._job.topic, message)

    def pulse(self, report: Callable[[], Report] | None = None) -> None:
        """Now and then, pass on a report, and raise if the run has ended or is being cancelled."""
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + REPORT_SECONDS
            if report:
                self.send(report=asdict(report()))
            if self._job.claim.check():
                raise StopRequested


@contextmanager
def linked(job: Job) -> Iterator[Link]:
    """The frame of every task that simulates. A worker may have joined since the run began, so check it."""
    from rtdask.jit import on_compile

    check_worker(job.claim, job.stream_version)
    link = Link(job)
    with on_compile(lambda: link.send(compiling=True)):
        yield link
