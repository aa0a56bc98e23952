"""What an ensemble will cost, and how it is to be spread over workers.

`rtdask submit --dry-run` prints the very plan that `submit` runs. Nothing in it changes a result.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rtdask.cluster.description import Resources
from rtdask.engine.certify import BYTES_PER_PARTICLE, BYTES_PER_SITE
from rtdask.engine.geometry import Tiling, whole
from rtdask.engine.rules import Rules, make_rules
from rtdask.errors import InputError
from rtdask.run.worker.loop import Schedule
from rtdask.store.grid import Grid, choose_chunks
from rtdask.store.variables import recorded

if TYPE_CHECKING:
    from rtdask.ensemble import Ensemble, Point

FILES_OF_ANY_STORE = 34
MANY_FILES = 500_000
SMALLEST_BLOCK = 256**2

SECONDS_PER_ATTEMPT = {"nothing": 6e-9, "arrival": 7e-9, "site": 6e-9, "smooth": 13e-9}
SECONDS_PER_WEIGHT = 1e-10
SECONDS_TO_MERGE = 10e-9
SECONDS_PER_SITE = 2e-9
"""Rough costs on a recent core, for estimates only: docs/performance.md has the measurements."""


@dataclass(frozen=True)
class PointPlan:
    """The plan for each replica of one sweep point."""

    index: tuple[int, ...]
    point: "Point"
    attempts: float
    split: tuple[int, int]
    team: int
    """How many threads work on a replica together."""
    memory: float
    """Bytes on each of them."""
    seconds: float
    """Of one core."""
    disk: float
    """Bytes, roughly: compression keeps only the bits that counts use."""
    checkpoint_files: int

    @property
    def blocks(self) -> int:
        return math.prod(self.split)

    def rules(self) -> Rules:
        """Made anew each time: the tables of a whole sweep can take gigabytes."""
        return make_rules(self.point.model, self.point.initial, self.point.cell)


@dataclass(frozen=True)
class Plan:
    ensemble: "Ensemble"
    resources: Resources
    points: list[PointPlan]
    chunks: tuple[int, ...]
    warnings: list[str]

    @property
    def grid(self) -> Grid:
        ensemble = self.ensemble
        return Grid(ensemble.sweep_shape, ensemble.replicas, len(ensemble.times), ensemble.shape, self.chunks)

    @property
    def attempts(self) -> float:
        return self.ensemble.replicas * sum(point.attempts for point in self.points)

    @property
    def core_seconds(self) -> float:
        return self.ensemble.replicas * sum(point.seconds for point in self.points)

    @property
    def seconds(self) -> float:
        return max(
            self.core_seconds / self.resources.slots, *(point.seconds / point.team for point in self.points)
        )

    @property
    def disk(self) -> float:
        return self.ensemble.replicas * sum(point.disk for point in self.points)

    @property
    def files(self) -> int:
        """With the folders: what counts against a quota of inodes."""
        grid = self.grid
        chunks = len(grid.time_chunks) * grid.patch_count * len(recorded(self.ensemble))
        each_group = sum(chunks + 1 + point.checkpoint_files for point in self.points)
        return FILES_OF_ANY_STORE + each_group * grid.group_count // len(self.points)


def _packed_bytes(density: float) -> float:
    return math.log2(1 + 2 * density + 3 * density**0.5) / 8


def make_plan(ensemble: "Ensemble", resources: Resources, chunks: tuple[int, ...] | None = None) -> Plan:
    """Choose each point's split, and refuse what cannot fit the workers' memory.

    `chunks` are those of the store, if there is one.
    """
    points, warnings, busiest = [], set(), 0.0
    runs, schedule = ensemble.replicas * math.prod(ensemble.sweep_shape), Schedule.of(ensemble)
    frames, grouped = len(schedule.times), chunks is not None and chunks[0] > 1
    for index in np.ndindex(ensemble.sweep_shape):
        point = ensemble.point(index)
        rules = make_rules(point.model, point.initial, point.cell)
        # Replicas that share a chunk must share a task.
        split = (1, 1) if grouped else _split(ensemble, rules, resources, runs)
        if isinstance(ensemble.split, tuple) and split != ensemble.split and not grouped:
            warnings.add(_split_warning(ensemble.split, split, point.model.ndim))
        team = min(math.prod(split), resources.slots)
        memory = _memory(rules, team)
        if memory > resources.memory_per_slot:
            raise InputError(_memory_error(ensemble, rules, resources, memory))
        epochs = schedule.epochs(rules)
        attempts = rules.particles * rules.bound * rules.duration * epochs if epochs else 0
        busiest = math.inf if rules.cell else max(busiest, attempts)
        seconds = _seconds(rules, attempts, epochs, frames)
        state = whole(rules.plane).sites * rules.headings * _packed_bytes(rules.density / rules.headings)
        frame = whole(rules.plane).sites * _packed_bytes(rules.density) + (
            state if schedule.by_heading else 0
        )
        pieces = Tiling.of(rules, split).tile_count if rules.cell else 1
        kept = 0 if epochs < 1 else 1 if seconds < 60 else 2
        saved = kept and 1 + kept * (pieces + 1)
        points.append(
            PointPlan(
                index, point, attempts, split, team, memory, seconds, frames * frame + kept * state, saved
            )
        )
    plan = Plan(
        ensemble,
        resources,
        points,
        chunks or choose_chunks(ensemble.shape, ensemble.replicas, frames, busiest),
        sorted(warnings),
    )
    if plan.files > MANY_FILES:
        plan.warnings.append(
            f"the store will take about {plan.files:,} files, and a quota is often a million; "
            "check yours, or record fewer times"
        )
    return plan


def _split(ensemble: "Ensemble", rules: Rules, resources: Resources, runs: int) -> tuple[int, int]:
    if rules.cell is None or ensemble.split == "none":
        return 1, 1
    if isinstance(ensemble.split, tuple):
        return Tiling.of(rules, ensemble.split).split
    ny, nx = rules.plane
    blocks = max(1, min(resources.slots // runs, ny * nx // SMALLEST_BLOCK))
    while blocks < resources.slots and _memory(rules, blocks) > resources.memory_per_slot:
        blocks += 1
    shapes = [(rows, blocks // rows) for rows in range(1, blocks + 1) if blocks % rows == 0]
    return Tiling.of(rules, min(shapes, key=lambda shape: shape[0] * nx + shape[1] * ny)).split


def _memory(rules: Rules, team: int) -> float:
    """The bytes that each of a team's threads needs: its share of two states, and one region."""
    ny, nx = rules.plane
    if rules.cell is not None:
        tiling = Tiling.of(rules)
        ny, nx = (
            min(int(max(np.diff(a.tile_edges))) + 2 * rules.halo, a.length) for a in (tiling.y, tiling.x)
        )
    count_bytes = 1 if 0 < rules.capacity < 256 or rules.density < 32 else 4
    states = 2.2 * count_bytes * rules.states * math.prod(rules.plane) / team
    chances = 4 * rules.scale.size * ny ** rules.varies[0] * nx ** rules.varies[1]
    by_heading = any(move.same_heading is not None for move in rules.moves)
    running = ny * nx * (12 + BYTES_PER_PARTICLE * rules.density + 4 * rules.states * by_heading) + chances
    return states + max(running, ny * nx * BYTES_PER_SITE)  # The second is for drawing a start.


def _seconds(rules: Rules, attempts: float, epochs: float, frames: int) -> float:
    each = SECONDS_PER_ATTEMPT[rules.senses]
    if rules.weights is not None:
        each += max(rules.weights[0].size - 49, 0) * SECONDS_PER_WEIGHT
    if rules.cell is not None:
        each = 1.3 * (each + SECONDS_TO_MERGE)
        attempts += attempts / epochs * frames / 2 if epochs else 0  # A frame replays part of an epoch.
    listing = whole(rules.plane).sites * rules.headings * SECONDS_PER_SITE
    return attempts * each + (epochs + frames + 8) * listing + 3e-4


def _split_warning(asked: tuple[int, ...], split: tuple[int, int], ndim: int) -> str:
    if split != (1, 1):
        return f"split: {list(asked)} has more blocks than cells; using {list(split)}. See engine.cell"
    remedy = (
        "engine.cell cuts only 2D lattices" if ndim == 1 else "set engine.cell, such as {cell: 32}, to cut it"
    )
    return f"split: {list(asked)} is ignored, because this lattice is one cell and runs whole; {remedy}"


def _memory_error(ensemble: "Ensemble", rules: Rules, resources: Resources, memory: float) -> str:
    remedy = "give the workers more memory"
    if rules.cell is not None:
        remedy += (
            ", or add workers" if ensemble.split == "auto" else ", or use more workers with `split: auto`"
        )
    return (
        f"a replica needs about {memory / 1e9:.2g} GB on a worker, where "
        f"{resources.memory_per_slot / 1e9:.2g} GB can be used; {remedy}"
    )
