"""The frames of one sweep point: write them, read them, and find out which are missing.

A chunk's stamp binds it to its sweep point, its address and its times, and says which frames it holds.
So a chunk is its own record of progress. When xarray writes a Dataset back into its store, the values
stay and the stamps go. A group's receipts, which are hashes of its chunks' values, cover that case.
"""

import contextlib
import hashlib
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from rtdask.engine.geometry import Rect
from rtdask.engine.state import State
from rtdask.store.chunks import ChunkedArray, Index, stamp_in
from rtdask.store.claim import Claim
from rtdask.store.files import DamagedError, Files
from rtdask.store.grid import Grid, Group
from rtdask.store.header import RUN, Header
from rtdask.store.variables import DENSITY, VARIABLES, Part

RECEIPTS = f"{RUN}/receipts"
_HASH_BYTES = 12
_STAMP_BYTES = 2**15

Batch = dict[int, list[State]]
"""Each replica's state, by frame number, for one group and one chunk of times."""


@dataclass
class Survey:
    """What a reading of some of a group's chunks found."""

    missing: list[int] = field(default_factory=list)
    receipts: set[bytes] = field(default_factory=set)
    discarded: int = 0

    def add(self, later: "Survey") -> None:
        self.missing += later.missing
        self.receipts |= later.receipts
        self.discarded += later.discarded


@dataclass(frozen=True)
class Frames:
    files: Files
    grid: Grid
    arrays: dict[str, ChunkedArray]
    times: np.ndarray
    identity: str

    @classmethod
    def of(cls, files: Files, header: Header, point: tuple[int, ...], times: np.ndarray) -> "Frames":
        arrays = {name: header.array(files, name) for name in header.variables}
        return cls(files, header.grid, arrays, times, header.identity(point))

    def _index(self, name: str, group: Group, time_chunk: int, patch: Rect) -> Index:
        variable = VARIABLES[name]
        place = self.grid.place(patch) if variable.by_site else ()
        return (*group.address, time_chunk, *(0 for _ in variable.inner), *place)

    @staticmethod
    def _has_chunk(name: str, patch: Rect) -> bool:
        """A variable that does not go by site goes with the first patch."""
        return VARIABLES[name].by_site or patch.y0 == patch.x0 == 0

    def _held_by_values(self, name: str, chunk: np.ndarray) -> np.ndarray:
        filled = self.arrays[name].is_filled(chunk.reshape(*self.grid.chunks[:2], -1))
        return np.logical_not(filled.all(axis=-1))

    def _times(self, index: Index) -> bytes:
        frames = self.grid.frames_in(index[len(self.grid.sweep_shape) + 1])
        return self.times[frames.start : frames.stop].astype("<f8").tobytes()

    def _hash(self, name: str, index: Index, more: bytes = b"") -> bytes:
        address = f"{self.identity} {name} {index[len(self.grid.sweep_shape) :]} {self.grid.chunks}"
        first = self.grid.chunks[1] * index[len(self.grid.sweep_shape) + 1]
        if first and VARIABLES[name].since_the_frame_before:
            address += f" after {float(self.times[first - 1])!r}"
        return hashlib.sha256(address.encode() + more).digest()[:_HASH_BYTES]

    def _receipt(self, name: str, index: Index, chunk: np.ndarray, held: np.ndarray) -> bytes:
        if chunk.dtype.kind == "f":  # An average of no samples looks unwritten once its stamp is gone.
            held = self._held_by_values(name, chunk)
        times = self._times(index)[: 8 * (max(np.flatnonzero(held.any(axis=0)), default=0) + 1)]
        return self._hash(name, index, times + zlib.crc32(chunk.data).to_bytes(4, "little"))

    def _held_by_stamp(self, name: str, index: Index, stamp: bytes) -> np.ndarray:
        """Which frames a chunk holds, by replica and time. Raises unless it belongs at this address."""
        shape = self.grid.chunks[:2]
        end = _HASH_BYTES + -(-shape[0] * shape[1] // 8)
        # The store may have been extended since the chunk was written, or since its header was read.
        ours, theirs = self._times(index), stamp[end:]
        if (
            stamp[:_HASH_BYTES] != self._hash(name, index)
            or not theirs
            or ours[: len(theirs)] != theirs[: len(ours)]
        ):
            raise self.arrays[name].damaged(index, "is not this run's, or belongs at another place in it")
        bits = np.unpackbits(np.frombuffer(stamp[_HASH_BYTES:end], np.uint8), count=shape[0] * shape[1])
        return bits.reshape(shape).astype(bool)

    def _unpack(self, name: str, index: Index, data: bytes) -> tuple[np.ndarray, np.ndarray]:
        array = self.arrays[name]
        chunk = array.decode(index, data)
        if array.stamped and (stamp := stamp_in(data)) is not None:
            return chunk, self._held_by_stamp(name, index, stamp)
        held = self._held_by_values(name, chunk)
        address = index[: len(self.grid.sweep_shape) + 1]
        if array.stamped and self._receipt(name, index, chunk, held) not in self._receipts(address):
            raise array.damaged(index, "was written by another program, and its values are not this run's")
        return chunk, held

    def read(self, name: str, index: Index) -> np.ndarray | None:
        """A chunk, or None if it is not written. Raises DamagedError unless it is what belongs there."""
        data = self.files.get(self.arrays[name].key(index))
        return None if data is None else self._unpack(name, index, data)[0]

    def count(self, group: Group, time_chunk: int) -> int:
        """How many frames a shared chunk of every variable holds. It reads only their stamps, if it can."""
        held = np.ones(self.grid.chunks[:2], bool)
        for name, array in self.arrays.items():
            index = self._index(name, group, time_chunk, *self.grid.patches())
            try:
                if stamp := array.stamped and stamp_in(self.files.get(array.key(index), _STAMP_BYTES) or b""):
                    held &= self._held_by_stamp(name, index, stamp)
                else:
                    held &= self._unpack(name, index, self.files.get(array.key(index)) or b"")[1]
            except DamagedError:
                return 0
        return int(held[: len(group.replicas), : len(self.grid.frames_in(time_chunk))].sum())

    def write(self, claim: Claim, group: Group, batch: Batch, patch: Rect) -> set[bytes]:
        """Write one patch of some frames, and return the receipts. Other frames in a chunk are kept."""
        time_chunk = next(iter(batch)) // self.grid.chunks[1]
        parts = [[Part(state, patch, self.grid.shape) for state in states] for states in batch.values()]
        columns = [frame % self.grid.chunks[1] for frame in batch]
        return {
            self._write(claim, name, self._index(name, group, time_chunk, patch), parts, columns)
            for name in self.arrays
            if self._has_chunk(name, patch)
        }

    def _write(
        self, claim: Claim, name: str, index: Index, parts: list[list[Part]], columns: list[int]
    ) -> bytes:
        array, variable = self.arrays[name], VARIABLES[name]
        inner = array.shape[len(self.grid.sweep_shape) + 2 :][: len(variable.inner)]
        values = np.array([[variable.values(part, inner) for part in frame] for frame in parts]).swapaxes(
            0, 1
        )
        place: tuple = (slice(len(values)), columns, *map(slice, values.shape[2:]))
        receipt = b""

        def merged(data: bytes | None) -> bytes:
            nonlocal receipt
            chunk = np.full(array.chunks[len(self.grid.sweep_shape) :], array.fill, array.dtype)
            held = np.zeros(self.grid.chunks[:2], bool)
            if data is not None:
                with contextlib.suppress(DamagedError):
                    chunk[...], held = self._unpack(name, index, data)
            chunk[place], held[place[:2]] = values, True
            receipt = self._receipt(name, index, chunk, held)
            return array.encode(
                chunk, self._hash(name, index) + bytes(np.packbits(held)) + self._times(index)
            )

        if self.grid.shared:  # A late writer adds to what is there, so it cannot take a frame away.
            self.files.update(array.key(index), merged, claim.check)
        else:
            self.files.put(array.key(index), merged(None), claim.check)
        return receipt

    def survey(self, claim: Claim, group: Group, time_chunks: Iterable[int], particles: int) -> Survey:
        """Read a group's chunks, and remove those that are not right."""
        found = Survey()
        for time_chunk in time_chunks:
            frames = self.grid.frames_in(time_chunk)
            complete = np.ones(self.grid.chunks[:2], bool)
            for name in self.arrays:
                patches = (patch for patch in self.grid.patches() if self._has_chunk(name, patch))
                indices = [self._index(name, group, time_chunk, patch) for patch in patches]
                complete &= self._survey(claim, name, indices, particles if name == DENSITY else None, found)
            found.missing += np.extract(
                ~complete[: len(group.replicas), : len(frames)].all(axis=0), frames
            ).tolist()
        return found

    def _survey(
        self, claim: Claim, name: str, indices: list[Index], particles: int | None, found: Survey
    ) -> np.ndarray:
        """Which frames the chunks of all patches hold. Each must add up to `particles`, if that is given."""
        array, shape = self.arrays[name], self.grid.chunks[:2]
        complete, totals, wrong = np.ones(shape, bool), np.zeros(shape, np.int64), []
        for index in indices:
            data, held = self.files.get(array.key(index)), np.zeros(shape, bool)
            if data is not None:
                try:
                    chunk, held = self._unpack(name, index, data)
                    if particles is not None:
                        totals += chunk.reshape(*shape, -1).clip(0).sum(axis=-1, dtype=np.int64)
                    found.receipts.add(self._receipt(name, index, chunk, held))
                except DamagedError:
                    wrong.append(index)
            complete &= held
        if particles is not None and (totals[complete] != particles).any():
            complete[...], wrong = False, indices
        if wrong:
            claim.check()
            self.files.remove(map(array.key, wrong))
            found.discarded += len(wrong)
        return complete

    def _receipts_key(self, address: Index) -> str:
        return f"{RECEIPTS}/{'.'.join(map(str, address))}"

    def _receipts(self, address: Index) -> set[bytes]:
        data = self.files.get(self._receipts_key(address)) or b""
        return {data[at : at + _HASH_BYTES] for at in range(0, len(data) - _HASH_BYTES + 1, _HASH_BYTES)}

    def keep_receipts(self, claim: Claim, group: Group, receipts: set[bytes]) -> None:
        if self.identity and receipts and not receipts <= (kept := self._receipts(group.address)):
            self.files.put(self._receipts_key(group.address), b"".join(sorted(kept | receipts)), claim.check)
