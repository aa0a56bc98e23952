"""Advance the tiles of one block through an epoch, each by itself, and settle the seams between them."""

import contextlib
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtdask.engine.boxes import Box, whole
from rtdask.engine.domains.certificate import certify
from rtdask.engine.domains.outline import Seam, outline, seams_of, sources_of
from rtdask.engine.domains.threads import Team
from rtdask.engine.domains.tiling import Tiling
from rtdask.engine.loop import Bench, Key, Loop, Outline, Pulse, Shortcut, Tile, Watch
from rtdask.engine.recording.recorder import Recorder, with_the_next_sampled
from rtdask.engine.recording.state import END, State, Stop
from rtdask.errors import RunError


class Step(NamedTuple):
    """The work: an epoch from its start, with its stops in order."""

    key: Key
    epoch: int
    stops: tuple[Stop, ...] = (END,)


@dataclass
class Advanced:
    """A block after a step. It is right once it is `settled`, and all blocks agree on their `borders`."""

    tiles: dict[Box, list[State]]
    """Each at each stop."""
    halos: dict[Box, int]
    hashes: np.ndarray
    settled: bool = False
    """Whether its own tiles agree. If not, it needs a wider halo than it was given the counts for."""
    borders: dict[Box, int] = field(default_factory=dict)
    """By neighbouring block, a hash of all the seams that the two share."""
    redone: int = 0
    """How often a tile was advanced again."""
    widened: set[Box] = field(default_factory=set)
    """The tiles that were."""

    def at(self, stop: int = -1) -> State:
        return State.joined(stops[stop] for stops in self.tiles.values())


class _OutOfReach(Exception):
    """A halo needs counts that are not at hand."""


class Block:
    """It keeps what is the same in every epoch: its tiles' outlines, its threads and their buffers.

    No stage may take more than `memory` bytes.
    """

    def __init__(
        self, loop: Loop, tiling: Tiling, box: Box | None = None, threads: int = 1, memory: float = math.inf
    ) -> None:
        self.loop, self.tiling, self.box, self.memory = loop, tiling, box or whole(loop.shape), memory
        self.team = Team(threads, memory)
        self.tiles = sorted(tiling.tiles(self.box), key=lambda tile: -tile.sites)  # Threads end together.
        self._outlines: dict[Box, tuple[int, Outline]] = {}
        self._held: tuple[Box, ...] = ()

        # Each tile has a stretch of one array of hashes, so that comparing them takes no loop in Python.
        self._stretches: dict[Box, slice] = {}
        self._tile_at: list[Box] = []
        alone: dict[Seam, int] = {}
        pairs = []
        for tile in self.tiles:
            first = len(self._tile_at)
            for place, seam in enumerate(seams_of(tiling, tile, loop.reach), first):
                self._tile_at.append(tile)
                if seam in alone:
                    pairs.append((alone.pop(seam), place))
                else:
                    alone[seam] = place
            self._stretches[tile] = slice(first, len(self._tile_at))
        self._pairs = np.array(pairs, np.intp).reshape(-1, 2).T
        facing: dict[Box, list[int]] = {}
        for seam, place in alone.items():
            (other,) = set().union(*map(tiling.blocks_under, seam)) - {self.box}
            facing.setdefault(other, []).append(place)
        self._facing = {other: np.array(places) for other, places in facing.items()}

    def advance(
        self,
        step: Step,
        start: State,
        halo: int,
        pulse: Pulse,
        earlier: Advanced | None = None,
        disputed: Collection[Box] = (),
    ) -> Advanced:
        """`start` holds the block and that much around it.

        Given an `earlier` result, only the tiles in doubt are advanced again, with this wider halo. They are
        those that were not settled, and those that face the `disputed` blocks.
        """
        if tuple(start.counts) != self._held:
            self._held, self._outlines = tuple(start.counts), {}
        sources, due = sources_of(start.counts), None
        if earlier:
            result = Advanced(dict(earlier.tiles), dict(earlier.halos), earlier.hashes.copy())
            facing = (self._facing[other] for other in disputed if other in self._facing)
            due = self._unsettled(result) | {self._tile_at[place] for each in facing for place in each}
            result.halos |= {tile: max(result.halos[tile], halo) for tile in due}
            result.redone, result.widened = earlier.redone, set(earlier.widened)
        else:
            result = Advanced({}, dict.fromkeys(self.tiles, halo), np.zeros(len(self._tile_at), np.uint64))
        watch = Watch(
            bool(start.hops), bool(start.summed), int(start.tracers is not None), start.events is not None
        )

        plain = step.stops == (END,) and not any(watch)

        def replay(
            work: tuple[Tile, Shortcut | None], bench: Bench, check: Pulse
        ) -> list[State] | np.ndarray:
            tile, shortcut = work
            if shortcut and (counts := shortcut(bench)) is not None:
                return counts
            while True:
                stage = self.loop.open_tile(step.key, step.epoch, tile, bench)
                recorder = Recorder(self.loop, stage, start, check)
                states = [recorder.take(*each) for each in with_the_next_sampled(step.stops)]
                if not stage.overflowed:
                    return states

        def advance(halos: dict[Box, int]) -> set[Box]:
            again, work = bool(result.tiles), []
            for core, wide in halos.items():
                tile = Tile(
                    self._outline(core, wide, watch, again), sources, result.hashes[self._stretches[core]]
                )
                work.append((tile, self.loop.shortcut(step.key, step.epoch, tile) if plain else None))
            for core, found in zip(halos, self.team.map(replay, work, pulse), strict=True):
                result.tiles[core] = found if isinstance(found, list) else [State({core: found})]
            if again:
                result.redone, result.widened = result.redone + len(halos), result.widened | set(halos)
            return self._unsettled(result)

        with contextlib.suppress(_OutOfReach):
            certify(result.halos, advance, max(self.loop.shape), due)
            result.settled = True
        result.borders = {other: int(result.hashes[places].sum()) for other, places in self._facing.items()}
        return result

    def _unsettled(self, result: Advanced) -> set[Box]:
        ours, theirs = result.hashes[self._pairs]
        return {self._tile_at[place] for place in self._pairs[:, ours != theirs].flat}

    def _outline(self, tile: Box, halo: int, watch: Watch, again: bool) -> Outline:
        if (known := self._outlines.get(tile)) and known[0] == halo:
            return known[1]
        loop = self.loop
        box = self.tiling.with_halo(tile, max(halo, loop.reach))
        if again and (needed := loop.stage_bytes(box.shape, watch)) > self.memory:
            raise RunError(
                f"neighbouring tiles disagree, and must overlap by {halo} sites to settle that. This needs "
                f"{needed / 1e6:.0f} MB where a worker can spare {self.memory / 1e6:.0f} MB. "
                "All that was written is right. Submit again to workers with more memory"
            )
        try:
            found = outline(self.tiling, tile, box, loop.reach, self._held, loop.states)
        except LookupError:
            if again:
                raise _OutOfReach from None
            raise
        if not again:
            self._outlines[tile] = halo, found
        return found
