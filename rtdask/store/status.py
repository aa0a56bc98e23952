"""A run's state and progress, from its store alone."""

import collections
import dataclasses
from dataclasses import dataclass
from typing import Any

from rtdask.engine.geometry import whole
from rtdask.store import claim
from rtdask.store.files import DamagedError, Files
from rtdask.store.frames import FILLED
from rtdask.store.header import read_header
from rtdask.store.schema import Grid


@dataclass(frozen=True, kw_only=True)
class Status:
    """How far a run has got."""

    state: str
    """"running", "complete", "incomplete" (stopped or killed; submit again to resume) or "failed"."""
    frames_done: int
    frames_total: int
    progress: float = 0.0
    """The share of the work that is done, from 0 to 1."""
    seconds_left: float | None = None
    activity: str | None = None
    """What a running driver is waiting for, if it is not simulating."""
    error: str | None = None
    tiles_advanced: int = 0
    tiles_redone: int = 0
    """By the latest submit, on a lattice of many cells: how often a halo was too thin."""

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def __str__(self) -> str:
        parts = [self.state, f"{self.frames_done:,} of {self.frames_total:,} frames"]
        if self.state == "running":
            parts.append(f"{self.progress:.0%} of the work")
        if self.activity:
            parts.append(self.activity)
        elif self.seconds_left is not None:
            parts.append(f"about {duration(self.seconds_left)} left")
        if self.tiles_advanced:
            parts.append(f"{self.tiles_redone:,} of {self.tiles_advanced:,} tiles redone with a wider halo")
        return ", ".join(parts) + (f": {self.error}" if self.error else "")


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.{int(seconds < 10 * length)}f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def read_status(objects: Files) -> Status:
    grid = read_header(objects).grid
    # The claim comes before the count: if it has ended, the frames counted are all there will be.
    _, record = claim.latest(objects)
    alive = claim.is_alive(record)
    done = count_frames(objects, grid)
    report: dict[str, Any] = {
        name: record[name] for name in ("tiles_advanced", "tiles_redone") if name in record
    }
    if alive:
        state = "running"
        report |= {name: record[name] for name in ("progress", "seconds_left", "activity") if name in record}
    elif record.get("state") == "failed":
        state = "failed"
        report |= {"error": record["error"], "progress": record["progress"]}
    else:
        state = "complete" if done == grid.frames_total else "incomplete"
        report["progress"] = done / grid.frames_total
    return Status(state=state, frames_done=done, frames_total=grid.frames_total, **report)


def count_frames(objects: Files, grid: Grid) -> int:
    """Frames all of whose chunks exist. Their checksums are read only by a submit, or by a reader."""
    depth = len(grid.sweep_shape) + 2
    keys = (key.split("/") for name in grid.names for key in objects.files(f"{name}/c"))
    found = collections.Counter(tuple(parts[:depth]) for parts in keys if "".join(parts).isdigit())
    needed = len(grid.names) * len(grid.patches(whole(grid.plane)))
    whole_chunks = [place for place, count in found.items() if count == needed]
    if not grid.grouped:
        return len(whole_chunks)
    filled: dict[str, list[int]] = {}
    for name in {"/".join(place[:-1]) for place in whole_chunks}:
        try:
            filled[name] = objects.get_record(f"{FILLED}/{name}")
        except DamagedError:
            filled[name] = []
    return sum(sum(filled["/".join(place[:-1])][int(place[-1]) :][:1]) for place in whole_chunks)
