"""The task that advances a group of whole replicas for one checkpoint interval.

It may run twice, or die at any point: it starts from the store, writes only what any other run of it
would write, and writes frames before the checkpoint that follows them.
"""

import contextlib
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rtdask.engine.geometry import Pieces, whole
from rtdask.run.progress import Report
from rtdask.run.worker.assignment import Job, Link, StopRequested, linked
from rtdask.store.files import DamagedError
from rtdask.store.frames import Batch
from rtdask.store.schema import Group

if TYPE_CHECKING:
    from rtdask.engine.trajectory import Trajectory

FLUSH_SECONDS = 5.0
"""Frames that share a chunk wait no longer than this to be written."""


@dataclass(frozen=True)
class Work:
    group: Group
    missing: np.ndarray | None = None
    """By replica and frame. None: find out from the store."""


def run_segment(job: Job, work: Work) -> tuple[Work | None, Report]:
    """Returns what is left of the work, if anything, and what was done."""
    with linked(job) as link:
        return _Segment(job, work, link).run()


class _Segment:
    def __init__(self, job: Job, work: Work, link: Link) -> None:
        self.job, self.group, self.link, self.rules = job, work.group, link, job.rules()
        self.deadline, self.flushed = time.monotonic() + job.checkpoint_seconds, time.monotonic()
        self.recorded = work.missing is not None
        if work.missing is None:
            self.missing = job.frames.verify(self.group, range(len(job.frames.grid.time_chunks())))
        else:
            self.missing = work.missing.copy()
        self.batch: Batch = {}
        self.trajectories: list[Trajectory] = []
        self.reached: tuple[int, list[Pieces]] | None = None
        """The latest epoch that every replica has begun, and their states then."""
        self.resumed_at: int | None = None
        self.last = sum(job.locate(self.rules, -1))

    def run(self) -> tuple[Work | None, Report]:
        frames = np.flatnonzero(self.missing.any(axis=0)).tolist()
        if frames:
            with contextlib.suppress(StopRequested):
                self._start(self.job.locate(self.rules, frames[0])[0])
                self._advance(frames)
            self._flush()
            self._checkpoint()
        if not self.recorded:
            self._record()
        return Work(self.group, self.missing) if self.missing.any() else None, self._report()

    def _start(self, last: int) -> None:
        from rtdask.engine.trajectory import start

        job, rules = self.job, self.rules
        saved: list[tuple[int, Pieces] | None] = [None] * len(self.group.replicas)
        for epoch in job.starts(self.group, last):
            with contextlib.suppress(DamagedError):
                if epoch is not None:
                    saved = [
                        (epoch, state)
                        for state in job.checkpoints(self.group).read(epoch, whole(rules.plane))
                    ]
                    self.resumed_at = epoch
                break
        self.trajectories = [
            start(
                rules,
                job.point.initial.for_replica(replica),
                job.key(rules, replica),
                checkpoint,
                self._pulse,
                job.memory,
            )
            for replica, checkpoint in zip(self.group.replicas, saved, strict=True)
        ]
        self._mark()

    def _mark(self) -> None:
        self.reached = self.trajectories[0].epoch, [trajectory.state for trajectory in self.trajectories]

    def _advance(self, frames: list[int]) -> None:
        chunk = self.job.frames.grid.chunks[1]
        for frame in frames:
            if self.batch and next(iter(self.batch))[1] // chunk != frame // chunk:
                self._flush()
            epoch, fraction = self.job.locate(self.rules, frame)
            while self.trajectories[0].epoch < epoch:
                for trajectory in self.trajectories:
                    trajectory.next_epoch()
                self._mark()
                if time.monotonic() > self.deadline:
                    return
            for i in np.flatnonzero(self.missing[:, frame]):
                self.batch[self.group.replicas[i], frame] = self.trajectories[i].frame(
                    fraction, self.job.by_heading
                )
            if (frame + 1) % chunk == 0:
                self._flush()

    def _pulse(self) -> None:
        if time.monotonic() > self.flushed + FLUSH_SECONDS:
            self._flush()
        self.link.pulse(self._report)

    def _flush(self) -> None:
        self.flushed = time.monotonic()
        if not self.batch:
            return
        for patch in self.job.frames.grid.patches(whole(self.rules.plane)):
            self.job.claim.check()
            self.job.frames.write(self.group, self.batch, patch)
        for replica, frame in self.batch:
            self.missing[replica - self.group.replicas.start, frame] = False
        self.batch = {}
        self._record()

    def _record(self) -> None:
        self.job.claim.check()
        self.job.frames.record(self.group, self.missing)
        self.recorded = True

    def _checkpoint(self) -> None:
        if self.reached is not None and self.reached[0] != self.resumed_at:
            (epoch, states), checkpoints = self.reached, self.job.checkpoints(self.group)
            self.job.claim.check()
            rects = checkpoints.write(epoch, states)
            checkpoints.commit(epoch, self.rules.start_of(epoch), rects, self.resumed_at or 0)

    def _report(self) -> Report:
        certifiers = [trajectory.certifier for trajectory in self.trajectories if trajectory.certifier]
        finished, last = not self.missing.any(), self.last or 1
        began = (self.resumed_at or 0) / last if self.reached else float(finished)
        return Report(
            group=self.group.name,
            began=began,
            reached=1.0 if finished else self.reached[0] / last if self.reached else 0.0,
            tiles_advanced=sum(certifier.tiles_advanced for certifier in certifiers),
            tiles_redone=sum(certifier.tiles_redone for certifier in certifiers),
        )
