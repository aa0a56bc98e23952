"""Drive one replica whose lattice is split into blocks.

A block stays on its worker, whose threads share its tiles. An epoch is three tasks per block: cut the rim,
advance, and hand over the hashes. The driver sees only those hashes. At each checkpoint the blocks are read
back from the store, which cuts the scheduler's record of how they were made.
"""

import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from rtdask.engine.addresses import replica_key
from rtdask.engine.certify import Certifier, Hashes, Step
from rtdask.engine.geometry import Rect, Tiling
from rtdask.engine.passes import Passes
from rtdask.engine.state import Stop
from rtdask.run.progress import Progress, Report
from rtdask.run.tasks import Tasks
from rtdask.run.worker import blocks
from rtdask.run.worker.assignment import Assignment
from rtdask.run.worker.loop import advance
from rtdask.run.worker.replicas import Work
from rtdask.store.files import DamagedError
from rtdask.store.frames import Survey

if TYPE_CHECKING:
    from distributed import Future

    from rtdask.engine.census import Census

Blocks = dict[Rect, "Future"]

EPOCHS_PER_CHECKPOINT = 200
"""At most, however quick they are: the scheduler remembers every task since the last one."""


class SplitReplica:
    """`run` may be called again after a failure, and goes on from the store."""

    def __init__(
        self,
        tasks: Tasks,
        assignment: Assignment,
        tiling: Tiling,
        work: Work,
        progress: Progress,
        team: Callable[[], list[str]],
    ) -> None:
        self.tasks, self.assignment, self.work, self.progress, self.team = (
            tasks,
            assignment,
            work,
            progress,
            team,
        )
        self.group, self.rules, self.schedule = work.group, assignment.rules(), assignment.schedule
        self.tiling = tiling
        self.certifier = Certifier(self.tiling, self.rules.halo, self.rules.density, assignment.memory)
        self.checkpoints = assignment.checkpoints(self.group)
        self.epoch = self.saved = 0
        """The second is that of the checkpoint that the blocks were last read from."""
        self.state: Blocks = {}
        self._rims: dict[int, Blocks] = {}
        self._rims_ahead: dict[int, Blocks] = {}
        """By halo: those of this epoch's start, and of the next's."""
        self._passes = Passes[Blocks](self.rules, self.schedule.watch, assignment.memory)
        self._survey: Survey | None = None
        self._written = 0

    def run(self) -> None:
        try:
            self._place()
            self._survey = self._survey or self._take_survey()
            self._began = 1.0
            if frames := self._survey.missing[self._written :]:
                self._start(self.schedule.locate(self.rules, frames[0])[0])
                self._began = self._share(self.epoch)
                advance(self, self.rules, self.schedule, frames, self._record, self._between_epochs)
            self._checkpoint()
            finished = Report(self.group.name, self._began, 1.0, discarded=self._survey.discarded)
            self.progress.update(finished, final=True)
        finally:
            self.state, self._rims, self._rims_ahead = {}, {}, {}
            self._passes.expect(())

    def expect(self, stops: Sequence[Stop]) -> None:
        self._passes.expect(stops)

    def next_epoch(self, end: Stop) -> None:
        self.state = self.frame(end)
        self._rims, self._rims_ahead = self._rims_ahead, {}
        self.epoch += 1

    def frame(self, stop: Stop) -> Blocks:
        if stop.fraction:
            return self._passes.take(stop, self._pass)
        if not self.schedule.watch.sums:
            return self.state
        return {
            block: self._on(block, partial(blocks.at_start, block, stop, self.rules.plane), own)
            for block, own in self.state.items()
        }

    def census(self, states: Blocks) -> "list[Census]":
        found = self._gather(self._on(block, partial(blocks.count), part) for block, part in states.items())
        return [functools.reduce(lambda total, part: total.plus(part), found)]

    def _between_epochs(self) -> bool:
        self._report(self.epoch)
        if time.monotonic() > self._due or self.epoch - self.saved >= EPOCHS_PER_CHECKPOINT:
            self._checkpoint()
            self._place()
            self._start(self.epoch)
        return True

    def _share(self, epochs: float) -> float:
        # It is not finished until its last checkpoint is.
        return min(epochs / (self.schedule.epochs(self.rules) or 1), math.nextafter(1, 0))

    def _report(self, epochs: float) -> None:
        certifier = self.certifier
        tiles = certifier.tiles_advanced, certifier.tiles_redone
        self.progress.update(Report(self.group.name, self._began, self._share(epochs), *tiles), final=True)
        certifier.tiles_advanced = certifier.tiles_redone = 0

    def _place(self) -> None:
        """Give neighbouring blocks to the same worker, out of those there are now."""
        team, all_blocks = self.team(), self.tiling.blocks()
        self._homes: dict[Rect, str] = {}
        self._threads: dict[Rect, int] = {}
        for i, block in enumerate(all_blocks):
            first, last = (edge * len(team) // len(all_blocks) for edge in (i, i + 1))
            self._homes[block], self._threads[block] = (
                team[first],
                max(team[first:last].count(team[first]), 1),
            )
        self._passes = Passes(self.rules, self.schedule.watch, self.assignment.memory, len(team))

    def _on(self, block: Rect, task: partial, *inputs: "Future | None") -> "Future":
        return self.tasks.submit(task, *inputs, worker=self._homes[block])

    def _gather(self, futures: Iterable["Future"]) -> list[Any]:
        return self.tasks.gather(list(futures), set(self._homes.values()))

    def _take_survey(self) -> Survey:
        found, homes, chunks = Survey(), list(self._homes), range(self.work.to_survey)
        for first in chunks[:: len(homes)]:
            tasks = (partial(blocks.survey, self.assignment, self.group, chunk) for chunk in chunks[first:])
            for part in self._gather(map(self._on, homes, tasks)):
                found.add(part)
        found.missing += self.work.missing
        return found

    def _start(self, last: int) -> None:
        self.state, self._rims = {}, {}
        for epoch in self.assignment.starts(self.group, last):
            load = partial(blocks.load, self.assignment, self.group, self.tiling)
            state = {
                block: self._on(block, partial(load, block, threads, epoch))
                for block, threads in self._threads.items()
            }
            if epoch is None and (count := self.schedule.watch.tracers):
                found = self._tracers_of(state)
                state = {
                    block: self._on(block, partial(blocks.adopt, block, count), own, *found)
                    for block, own in state.items()
                }
            with contextlib.suppress(*([] if epoch is None else [DamagedError])):
                self._gather(self._on(block, partial(blocks.loaded), state[block]) for block in state)
                self.state, self.saved, self.epoch = state, epoch or 0, epoch or 0
                self._due = time.monotonic() + self.assignment.checkpoint_seconds
                return

    def _tracers_of(self, state: Blocks) -> list["Future"]:
        return [self._on(block, partial(blocks.only_tracers, block), own) for block, own in state.items()]

    def _checkpoint(self) -> None:
        assert self._survey is not None
        self.assignment.frames.keep_receipts(self.assignment.claim, self.group, self._survey.receipts)
        self._survey.receipts.clear()
        if self.state and self.epoch != self.saved:
            write = partial(blocks.write_checkpoint, self.assignment, self.group, self.epoch)
            rects = self._gather(self._on(block, write, state) for block, state in self.state.items())
            pieces = (rect for part in rects for rect in part)
            self.checkpoints.commit(self.epoch, self.rules.start_of(self.epoch), pieces, self.saved)

    def _cut_rims(self, state: Blocks, halo: int) -> Blocks:
        # A region is whole cells, and the lattice's last cell may be narrow: hence one cell more.
        depth = max(halo, self.rules.reach) + self.tiling.y.cell
        neighbours = state if len(state) > 1 else ()
        return {
            block: self._on(block, partial(blocks.cut_rim, block, depth), state[block])
            for block in neighbours
        }

    def _pass(self, stops: tuple[Stop, ...]) -> list[Blocks]:
        """The certified blocks at these stops of this epoch."""
        key = replica_key(self.rules.fingerprint, self.assignment.seed, self.group.replicas[0])
        step = Step(key, self.epoch, stops)
        results: Blocks = {}
        hashes: dict[Rect, Hashes] = {}

        def one_round(halos: dict[Rect, int]) -> Iterable[Hashes]:
            redone = self._submit_round(step, halos, results)
            seams = [self._on(block, partial(blocks.open_seams, block), results[block]) for block in redone]
            # Certificates nearly always pass: cut the next rims while the hashes travel.
            if stops[-1].fraction == 1:
                self._rims_ahead = {self.certifier.halo: self._cut_rims(results, self.certifier.halo)}
            for part in self._gather(seams):
                hashes.update(part.hashes)
            return hashes.values()

        self.certifier.certify(one_round)
        if len(stops) == 1:
            return [results]
        return [
            {
                block: self._on(block, partial(blocks.at_stop, block, index), own)
                for block, own in results.items()
            }
            for index in range(len(stops))
        ]

    def _submit_round(self, step: Step, halos: dict[Rect, int], results: Blocks) -> list[Rect]:
        """Advance the tiles in `halos`. Returns their blocks, whose `results` are replaced."""
        widest, redone = max(halos.values()), []
        if widest not in self._rims:
            self._rims[widest] = self._cut_rims(self.state, widest)
        for block, state in self.state.items():
            if own := {tile: halos[tile] for tile in self.tiling.tiles(block) if tile in halos}:
                regions = (
                    self.tiling.with_halo(tile, max(halo, self.rules.reach)) for tile, halo in own.items()
                )
                others = set().union(*map(self.tiling.blocks_under, regions)) - {block}
                task = partial(blocks.advance, self.assignment, self.tiling, step, own, self._threads[block])
                rims = (self._rims[widest][other] for other in others)
                results[block] = self._on(block, task, results.get(block), state, *rims)
                redone.append(block)
        return redone

    def _record(self, frame: int, counts: Blocks) -> None:
        """Each block writes the chunks whose corner it holds, with what its neighbours hold of them."""
        assert self._survey is not None
        writes = []
        for block in counts:
            if patches := self.assignment.frames.grid.patches(block):
                rect = Rect(patches[0].y0, patches[-1].y1, patches[0].x0, patches[-1].x1)
                others = self.tiling.blocks_under(rect) - {block}
                parts = [self._on(other, partial(blocks.cut, rect), counts[other]) for other in others]
                if self.schedule.watch.tracers and block.y0 == block.x0 == 0:  # It writes them all.
                    parts += self._tracers_of({other: counts[other] for other in counts if other != block})
                task = partial(blocks.write_frame, self.assignment, self.group, frame, patches)
                writes.append(self._on(block, task, counts[block], *parts))
        for written in self._gather(writes):
            self._survey.add(written)
        self._written += 1
        self._report(sum(self.schedule.locate(self.rules, frame)))
