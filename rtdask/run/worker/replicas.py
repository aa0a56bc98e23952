"""The task that advances a group of whole replicas for one checkpoint interval: a segment.

It may run twice, or die at any point: it starts from the store, writes only what any other run of it
would write, and writes frames before the checkpoint that follows them.
"""

import contextlib
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rtdask.engine.geometry import whole
from rtdask.engine.state import State
from rtdask.run.progress import Report
from rtdask.run.worker.assignment import Assignment
from rtdask.run.worker.link import Link, StopRequested
from rtdask.run.worker.loop import advance
from rtdask.store.files import DamagedError
from rtdask.store.frames import Batch
from rtdask.store.grid import Group

if TYPE_CHECKING:
    from rtdask.run.worker.lockstep import Lockstep

FLUSH_SECONDS = 5.0
"""Frames that share a chunk wait no longer than this to be written."""


@dataclass(frozen=True)
class Work:
    group: Group
    to_survey: int
    """How many of its first chunks of times may hold frames, and so must be read."""
    missing: Sequence[int]
    """The frames that are known to be missing, after those."""


def run_segment(assignment: Assignment, work: Work) -> tuple[Work | None, Report]:
    """Returns what is left of the work, if anything, and what was done."""
    with assignment.linked() as link:
        return _Segment(assignment, work, link).run()


class _Segment:
    def __init__(self, assignment: Assignment, work: Work, link: Link) -> None:
        self.assignment, self.group, self.link, self.rules = assignment, work.group, link, assignment.rules()
        self.frames, self.checkpoints = assignment.frames, assignment.checkpoints(work.group)
        self.survey = assignment.survey(self.group, range(work.to_survey))
        self.missing, self.written = [*self.survey.missing, *work.missing], 0
        self.deadline, self.flushed = time.monotonic() + assignment.checkpoint_seconds, time.monotonic()
        self.batch: Batch = {}
        self.replicas: Lockstep | None = None
        self.resumed_at = 0

    def run(self) -> tuple[Work | None, Report]:
        schedule = self.assignment.schedule
        if self.missing:
            with contextlib.suppress(StopRequested):
                self.replicas = self._start(schedule.locate(self.rules, self.missing[0])[0])
                self.resumed_at = self.replicas.epoch
                advance(self.replicas, self.rules, schedule, self.missing, self._record, self._has_time)
            self._flush()
            self._checkpoint()
        self.frames.keep_receipts(self.assignment.claim, self.group, self.survey.receipts)
        left = self.missing[self.written :]
        return Work(self.group, 0, left) if left else None, self._report()

    def _start(self, last: int) -> "Lockstep":
        from rtdask.run.worker.lockstep import Lockstep

        told, saved = self.assignment, None
        for epoch in told.starts(self.group, last):
            with contextlib.suppress(DamagedError):
                saved = (
                    None if epoch is None else (epoch, self.checkpoints.read(epoch, whole(self.rules.plane)))
                )
                break
        return Lockstep(
            self.rules,
            told.point.initial,
            told.seed,
            self.group.replicas,
            told.memory,
            told.schedule.watch,
            saved,
            self._pulse,
        )

    def _has_time(self) -> bool:
        return time.monotonic() <= self.deadline

    def _record(self, frame: int, states: list[State]) -> None:
        self.batch[frame], per_chunk = states, self.frames.grid.chunks[1]
        following = self.written + len(self.batch)
        if following == len(self.missing) or self.missing[following] // per_chunk != frame // per_chunk:
            self._flush()

    def _pulse(self) -> None:
        if time.monotonic() > self.flushed + FLUSH_SECONDS:
            self._flush()
        self.link.pulse(self._report)

    def _flush(self) -> None:
        self.flushed = time.monotonic()
        for patch in self.frames.grid.patches() if self.batch else ():
            self.survey.receipts |= self.frames.write(self.assignment.claim, self.group, self.batch, patch)
        self.written, self.batch = self.written + len(self.batch), {}

    def _checkpoint(self) -> None:
        if self.replicas and (epoch := self.replicas.epoch) != self.resumed_at:
            rects = self.checkpoints.write(epoch, self.replicas.states)
            self.checkpoints.commit(epoch, self.rules.start_of(epoch), rects, self.resumed_at)

    def _report(self) -> Report:
        finished, last = self.written == len(self.missing), self.assignment.schedule.epochs(self.rules) or 1
        if not self.replicas:
            return Report(self.group.name, float(finished), float(finished), discarded=self.survey.discarded)
        reached = 1.0 if finished else min(self.replicas.epochs_done / last, math.nextafter(1, 0))
        return Report(
            self.group.name, self.resumed_at / last, reached, *self.replicas.tiles(), self.survey.discarded
        )
