"""Add up what tasks report into a share of the work done, and an estimate of the time left."""

import threading
import time
from dataclasses import dataclass
from typing import Any

COMPILING = "compiling for this kind of model, once"


@dataclass(frozen=True)
class Report:
    """Where a group of replicas began a task and where it is now, as shares of its whole run."""

    group: str
    began: float
    reached: float
    tiles_advanced: int = 0
    tiles_redone: int = 0
    discarded: int = 0
    """Chunks that were found damaged, or not this run's."""


class Progress:
    """Work is measured in estimated seconds. Only groups under way are remembered."""

    def __init__(self, total: float) -> None:
        self.trouble: str | None = None
        self.short_of_workers, self.discarded = False, 0
        self._compiling = False
        self._storage: tuple[str | None, float] = None, 0.0
        self._total, self._lock = total, threading.Lock()
        self._open: dict[str, tuple[float, Report | None]] = {}
        self._done = self._found_done = 0.0
        self._tiles = [0, 0]
        self._first: tuple[float, float] | None = None
        """When work was first reported, and how much. Timing from there leaves start-up out."""

    def begin(self, group: str, work: float) -> None:
        with self._lock:
            self._open[group] = work, None

    def hear(self, event: tuple[float, dict[str, Any]]) -> None:
        """Take a running task's message."""
        if "report" in event[1]:
            self.update(Report(**event[1]["report"]))
        elif "waiting" in event[1]:
            self.waiting_for_storage(event[1]["waiting"])
        else:
            self._compiling = True

    def waiting_for_storage(self, message: str | None) -> None:
        """Whoever waits says so again every few seconds, unless it dies."""
        self._storage = message and message[:300], time.monotonic() + 30

    @property
    def activity(self) -> str | None:
        message, until = self._storage
        if trouble := (message if time.monotonic() < until else None) or self.trouble:
            return trouble
        return "waiting for workers" if self.short_of_workers else COMPILING if self._compiling else None

    def update(self, report: Report, *, final: bool = False) -> None:
        """Take a report. A task's `final` one adds its tiles to the count."""
        with self._lock:
            if report.group not in self._open:
                return  # A message that its task's result overtook.
            work, before = self._open[report.group]
            if before is None:
                self._found_done += work * report.began
            if before is None or report.reached >= before.reached:
                self._done += work * (report.reached - (before.reached if before else 0))
                self._open[report.group] = work, report
            if final:
                self._tiles = [self._tiles[0] + report.tiles_advanced, self._tiles[1] + report.tiles_redone]
                self.discarded += report.discarded
                if report.reached >= 1:
                    del self._open[report.group]
            if report.reached > report.began:
                self._compiling = False
                self._first = self._first or (time.monotonic(), self._done - self._found_done)

    def summary(self) -> dict[str, Any]:
        """The fields of `Status` that only the driver knows."""
        with self._lock:
            left = None
            if self._first:
                elapsed, work = (
                    time.monotonic() - self._first[0],
                    self._done - self._found_done - self._first[1],
                )
                if elapsed > 1 and work > 0:
                    left = max(self._total - self._done, 0) * elapsed / work
            return {
                "progress": min(self._done / self._total, 1.0),
                "seconds_left": left,
                "activity": self.activity,
                "tiles_advanced": self._tiles[0],
                "tiles_redone": self._tiles[1],
            }
