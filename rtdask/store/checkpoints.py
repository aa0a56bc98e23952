"""The states from which a group of replicas can go on.

A checkpoint is the counts at the start of an epoch, in rectangles, and a manifest that is written
last. Any rectangles will do, so a run resumes with any split.
"""

import io
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtdask.engine.addresses import STREAM_VERSION
from rtdask.engine.geometry import Pieces, Rect, crop
from rtdask.store.files import DamagedError, Files
from rtdask.store.schema import RUN, Group

CHECKPOINTS = f"{RUN}/checkpoints"
MANIFEST = "manifest"


def _codec() -> Any:
    from numcodecs import Blosc

    return Blosc("lz4", 3, Blosc.BITSHUFFLE)


@dataclass(frozen=True)
class Checkpoints:
    objects: Files
    group: Group

    def _key(self, epoch: int, rect: Rect | None = None) -> str:
        return f"{CHECKPOINTS}/{self.group.name}/{epoch}/{'-'.join(map(str, rect)) if rect else MANIFEST}"

    def _files(self) -> list[tuple[int, str]]:
        parts = (key.partition("/") for key in self.objects.files(f"{CHECKPOINTS}/{self.group.name}"))
        return [(int(epoch), name) for epoch, _, name in parts if epoch.isdigit()]

    def epochs(self, last: int) -> list[int]:
        """The finished checkpoints up to epoch `last`, the latest first."""
        return sorted(
            (epoch for epoch, name in self._files() if name == MANIFEST and epoch <= last), reverse=True
        )

    def write(self, epoch: int, states: list[Pieces]) -> list[Rect]:
        """Write the same rectangles of each replica's state."""
        for rect in states[0]:
            buffer = io.BytesIO()
            np.save(buffer, np.stack([state[rect] for state in states]))
            self.objects.put_sealed(self._key(epoch, rect), _codec().encode(buffer.getbuffer()))
        return list(states[0])

    def commit(self, epoch: int, time: float, rects: Iterable[Rect], keep_from: int) -> None:
        """Make a checkpoint count, and remove those before `keep_from`, which stays as the spare."""
        manifest = {"time": time, "stream_version": STREAM_VERSION, "replicas": len(self.group.replicas)}
        self.objects.put_record(self._key(epoch), {**manifest, "pieces": list(rects)})
        old = sorted((name != MANIFEST, at, name) for at, name in self._files() if at < keep_from)
        self.objects.remove(f"{CHECKPOINTS}/{self.group.name}/{at}/{name}" for _, at, name in old)

    def read(self, epoch: int, part: Rect) -> list[Pieces]:
        """Each replica's state on part of the lattice. Raises DamagedError if that cannot be had."""
        manifest = self.objects.get_record(self._key(epoch))
        if manifest["replicas"] != len(self.group.replicas):
            raise DamagedError("the group has grown since this checkpoint")
        states: list[Pieces] = [{} for _ in self.group.replicas]
        for rect in (Rect(*edges) for edges in manifest["pieces"]):
            if rect.overlap(part):
                data = _codec().decode(self.objects.get_sealed(self._key(epoch, rect)))
                for state, counts in zip(states, np.load(io.BytesIO(data), allow_pickle=False), strict=True):
                    state |= crop({rect: counts}, [part])
        return states


def latest_of_each_group(objects: Files) -> dict[str, dict[str, float]]:
    """The epoch and the time of each group's latest checkpoint, by the group's name."""
    latest: dict[str, dict[str, float]] = {}
    for key in objects.files(CHECKPOINTS):
        if key.endswith(f"/{MANIFEST}"):
            name, epoch, _ = key.rsplit("/", 2)
            try:
                time = objects.get_record(f"{CHECKPOINTS}/{key}")["time"]
            except DamagedError:
                continue
            if int(epoch) >= latest.get(name, {"epoch": 0})["epoch"]:
                latest[name] = {"epoch": int(epoch), "time": time}
    return latest
