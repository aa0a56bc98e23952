"""Drive one replica whose lattice is split into blocks.

Blocks stay on their workers. An epoch is three tasks per block: cut the rim, advance, and hand over
the hashes. The driver sees only those hashes. At each checkpoint the blocks are read back from the
store, which cuts the scheduler's record of how they were made.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rtdask.engine.certify import Certifier, Hashes, Step
from rtdask.engine.geometry import Rect, Tiling
from rtdask.run.plan import PointPlan
from rtdask.run.progress import Progress, Report
from rtdask.run.tasks import Tasks
from rtdask.run.worker import blocks
from rtdask.run.worker.assignment import Job
from rtdask.store.files import DamagedError
from rtdask.store.schema import Group

if TYPE_CHECKING:
    from distributed import Future

Blocks = dict[Rect, "Future"]

EPOCHS_PER_CHECKPOINT = 200
"""At most, however quick they are: the scheduler remembers every task since the last one."""


class SplitReplica:
    """`run` may be called again after a failure, and goes on from the store."""

    def __init__(
        self,
        tasks: Tasks,
        job: Job,
        plan: PointPlan,
        group: Group,
        progress: Progress,
        team: Callable[[], list[str]],
    ) -> None:
        self.tasks, self.job, self.group, self.progress, self.team = tasks, job, group, progress, team
        self.rules = plan.rules
        self.tiling = Tiling.of(self.rules, plan.split)
        self.certifier = Certifier(self.tiling, self.rules.halo, self.rules.density, job.memory)
        self.checkpoints = job.checkpoints(group)
        self.saved: int | None = None
        """The checkpoint that the blocks were last read from."""
        self.state: Blocks = {}
        self._rims: dict[int, Blocks] = {}
        self._missing: np.ndarray | None = None

    def run(self) -> None:
        try:
            self._place()
            if self._missing is None:
                self._missing = self._verify()
                self._record()
            frames = np.flatnonzero(self._missing[0]).tolist()
            if frames:
                self._start(self.job.locate(self.rules, frames[0])[0])
                self._make(frames)
            self.progress.update(Report(self.group.name, 0.0 if frames else 1.0, 1.0), final=True)
        finally:
            self.state, self._rims = {}, {}

    def _make(self, frames: list[int]) -> None:
        assert self._missing is not None
        last = sum(self.job.locate(self.rules, -1)) or 1
        began = self.epoch / last
        for frame in frames:
            epoch, fraction = self.job.locate(self.rules, frame)
            while self.epoch < epoch:
                self.state, self._rims = self._advance(1.0, True)
                self.epoch += 1
                self._report(began, self.epoch / last)
                if time.monotonic() > self._due or self.epoch - (self.saved or 0) >= EPOCHS_PER_CHECKPOINT:
                    self._checkpoint()
                    self._place()
                    self._start(self.epoch)
            self._write(frame, self._advance(fraction, self.job.by_heading)[0] if fraction else self.state)
            self._report(began, (self.epoch + fraction) / last)
            self._missing[0, frame] = False
            self._record()
        self._checkpoint()

    def _report(self, began: float, reached: float) -> None:
        certifier = self.certifier
        reached = min(reached, math.nextafter(1, 0))  # It is not finished until its last checkpoint is.
        tiles = certifier.tiles_advanced, certifier.tiles_redone
        self.progress.update(Report(self.group.name, began, reached, *tiles), final=True)
        certifier.tiles_advanced = certifier.tiles_redone = 0

    def _place(self) -> None:
        """Give neighbouring blocks to the same worker, out of those there are now."""
        team, all_blocks = self.team(), self.tiling.blocks()
        self._homes = {block: team[i * len(team) // len(all_blocks)] for i, block in enumerate(all_blocks)}

    def _on(self, block: Rect, task: partial, *inputs: "Future | None") -> "Future":
        return self.tasks.submit(task, *inputs, worker=self._homes[block])

    def _gather(self, futures: Iterable["Future"]) -> list[Any]:
        return self.tasks.gather(list(futures), set(self._homes.values()))

    def _verify(self) -> np.ndarray:
        grid, homes, parts = self.job.frames.grid, list(self._homes), []
        if not any(self.job.claim.objects.files(f"{name}/c/{self.group.name}") for name in grid.names):
            return np.ones((1, grid.frames), bool)
        chunks = range(len(grid.time_chunks()))
        for first in range(0, len(chunks), len(homes)):
            tasks = (
                partial(blocks.verify, self.job, self.group, chunk) for chunk in chunks[first:][: len(homes)]
            )
            parts += self._gather(map(self._on, homes, tasks))
        return np.concatenate(parts, axis=1)

    def _record(self) -> None:
        assert self._missing is not None
        self.job.frames.record(self.group, self._missing)

    def _start(self, last: int) -> None:
        self.state, self._rims = {}, {}
        for epoch in self.job.starts(self.group, last):
            load = partial(blocks.load, self.job, self.group, self.tiling)
            state = {block: self._on(block, partial(load, block, epoch)) for block in self._homes}
            with contextlib.suppress(DamagedError):
                self._gather(self._on(block, partial(blocks.loaded), state[block]) for block in state)
                self.state, self.saved, self.epoch = state, epoch, epoch or 0
                self._due = time.monotonic() + self.job.checkpoint_seconds
                return

    def _checkpoint(self) -> None:
        if self.epoch != self.saved:
            write = partial(blocks.write_checkpoint, self.job, self.group, self.epoch)
            rects = self._gather(self._on(block, write, state) for block, state in self.state.items())
            self.job.claim.check()
            pieces = (rect for part in rects for rect in part)
            self.checkpoints.commit(self.epoch, self.rules.start_of(self.epoch), pieces, self.saved or 0)

    def _cut_rims(self, state: Blocks, halo: int) -> Blocks:
        # A region is whole cells, and the lattice's last cell may be narrow: hence one cell more.
        depth = max(halo, self.rules.reach) + self.tiling.y.cell
        return {
            block: self._on(block, partial(blocks.cut_rim, block, depth), state[block]) for block in state
        }

    def _advance(self, until: float, by_heading: bool) -> tuple[Blocks, dict[int, Blocks]]:
        """The certified blocks part of the way through this epoch, and any rims already cut from them."""
        step = Step(self.job.key(self.rules, self.group.replicas[0]), self.epoch, until, by_heading)
        results: Blocks = {}
        hashes: dict[Rect, Hashes] = {}
        halos = self.certifier.first_round()
        while halos:
            widest, redone = max(halos.values()), []
            if widest not in self._rims:
                self._rims[widest] = self._cut_rims(self.state, widest)
            for block, state in self.state.items():
                own = {tile: halos[tile] for tile in self.tiling.tiles(block) if tile in halos}
                if own:
                    regions = (
                        self.tiling.with_halo(tile, max(halo, self.rules.reach)) for tile, halo in own.items()
                    )
                    others = set().union(*map(self.tiling.blocks_under, regions)) - {block}
                    task = partial(blocks.advance, self.job, self.tiling, step, own)
                    rims = (self._rims[widest][other] for other in others)
                    results[block] = self._on(block, task, results.get(block), state, *rims)
                    redone.append(block)
            seams = [self._on(block, partial(blocks.open_seams, block), results[block]) for block in redone]
            # Certificates nearly always pass, so cut the next rims while the hashes travel.
            rims_ahead = (
                {self.certifier.halo: self._cut_rims(results, self.certifier.halo)} if until == 1 else {}
            )
            for part in self._gather(seams):
                hashes |= part.hashes
            halos = self.certifier.next_round(hashes.values())
        return results, rims_ahead

    def _write(self, frame: int, counts: Blocks) -> None:
        """Each block writes the chunks whose corner it holds, with what its neighbours hold of them."""
        writes = []
        for block in counts:
            if patches := self.job.frames.grid.patches(block):
                rect = Rect(patches[0].y0, patches[-1].y1, patches[0].x0, patches[-1].x1)
                others = self.tiling.blocks_under(rect) - {block}
                parts = [self._on(other, partial(blocks.cut, rect), counts[other]) for other in others]
                task = partial(blocks.write_frame, self.job, self.group, frame, patches)
                writes.append(self._on(block, task, counts[block], *parts))
        self._gather(writes)
