"""Write density fields, and find out which are still missing."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rtdask.engine.geometry import Pieces, Rect, assemble, whole
from rtdask.store.arrays import StoredArray
from rtdask.store.files import DamagedError, Files
from rtdask.store.header import Header
from rtdask.store.schema import RUN, UNWRITTEN, Grid, Group, frame_values

FILLED = f"{RUN}/filled"

Batch = dict[tuple[int, int], Pieces]
"""Frames of one group and one chunk of times, by replica and frame number."""


@dataclass(frozen=True)
class Frames:
    objects: Files
    grid: Grid
    arrays: dict[str, StoredArray]

    @classmethod
    def of(cls, objects: Files, header: Header) -> "Frames":
        grid = header.grid
        return cls(
            objects, grid, {name: StoredArray(objects, name, header.arrays[name]) for name in grid.names}
        )

    def _times(self, time_chunk: int) -> range:
        step = self.grid.chunks[1]
        return range(time_chunk * step, min((time_chunk + 1) * step, self.grid.frames))

    def _index(self, group: Group, time_chunk: int, patch: Rect) -> tuple:
        times, place = self._times(time_chunk), patch.within(whole(self.grid.plane))[-len(self.grid.shape) :]
        replicas = slice(group.replicas.start, group.replicas.stop)
        return (*group.point, replicas, slice(times.start, times.stop), ..., *place)

    def _read(self, name: str, group: Group, time_chunk: int, patch: Rect) -> np.ndarray | None:
        """A chunk's values. A damaged chunk is removed, and gives None."""
        try:
            return self.arrays[name][self._index(group, time_chunk, patch)]
        except DamagedError:
            self.objects.remove([f"{name}/{self.grid.chunk_key(name, group, time_chunk, patch)}"])
            return None

    def write(self, group: Group, batch: Batch, patch: Rect) -> None:
        """Write one spatial chunk of some frames. Other frames in the same chunk are kept."""
        time_chunk = next(iter(batch))[1] // self.grid.chunks[1]
        times = self._times(time_chunk)
        counts = {at: assemble(pieces, patch, self.grid.plane) for at, pieces in batch.items()}
        for name, array in self.arrays.items():
            partial = len(batch) < len(group.replicas) * len(times)
            chunk = self._read(name, group, time_chunk, patch) if partial else None
            for (replica, frame), state in counts.items():
                values = frame_values(state, name, len(self.grid.shape))
                if chunk is None:
                    chunk = np.full((len(group.replicas), len(times), *values.shape), UNWRITTEN, np.int32)
                chunk[replica - group.replicas.start, frame - times.start] = values
            assert chunk is not None
            array[self._index(group, time_chunk, patch)] = chunk

    def verify(self, group: Group, time_chunks: Iterable[int]) -> np.ndarray:
        """Read a group's chunks. Returns which frames are missing or damaged, by replica and frame."""
        parts, patches = [], self.grid.patches(whole(self.grid.plane))
        present = {name: set(self.objects.files(f"{name}/c/{group.name}")) for name in self.arrays}
        for time_chunk in time_chunks:
            missing = np.zeros((len(group.replicas), len(self._times(time_chunk))), bool)
            for name in self.arrays:
                for patch in patches:
                    key = self.grid.chunk_key(name, group, time_chunk, patch).removeprefix(f"c/{group.name}/")
                    chunk = self._read(name, group, time_chunk, patch) if key in present[name] else None
                    missing |= True if chunk is None else (chunk.reshape(*missing.shape, -1) < 0).any(axis=-1)
            parts.append(missing)
        return np.concatenate(parts, axis=1)

    def record(self, group: Group, missing: np.ndarray) -> None:
        """Note how full each of a group's chunks is, so that `status` need not read them."""
        if self.grid.grouped:
            starts = range(0, self.grid.frames, self.grid.chunks[1])
            self.objects.put_record(
                f"{FILLED}/{group.name}", np.add.reduceat((~missing).sum(axis=0), starts).tolist()
            )
