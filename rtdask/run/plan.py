"""What an ensemble will cost, and how it is to be spread over workers.

`rtdask submit --dry-run` prints the very plan that `submit` runs. Nothing in it changes a result.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rtdask.engine.certify import BYTES_PER_PARTICLE, BYTES_PER_SITE
from rtdask.engine.geometry import Tiling, whole
from rtdask.engine.rules import Rules, make_rules
from rtdask.errors import InputError

if TYPE_CHECKING:
    from rtdask.ensemble import Ensemble, Point

USABLE_MEMORY = 0.6
"""Dask starts to spill a worker's data beyond this share of its limit."""
SMALLEST_BLOCK = 256**2

SECONDS_PER_ATTEMPT = {"nothing": 6e-9, "arrival": 7e-9, "site": 6e-9, "smooth": 13e-9}
SECONDS_PER_WEIGHT = 1e-10
SECONDS_TO_MERGE = 10e-9
SECONDS_PER_SITE = 2e-9
"""Rough costs on a recent core, for estimates only: docs/performance.md has the measurements."""


@dataclass(frozen=True)
class Resources:
    workers: int
    threads: int
    """Of each worker."""
    memory: float
    """Of each worker, in bytes."""

    @property
    def slots(self) -> int:
        return self.workers * self.threads

    @property
    def memory_per_slot(self) -> float:
        return USABLE_MEMORY * self.memory / self.threads


@dataclass(frozen=True)
class PointPlan:
    """The plan for each replica of one sweep point."""

    index: tuple[int, ...]
    point: "Point"
    rules: Rules
    attempts: float
    split: tuple[int, int]
    team: int
    """How many threads work on a replica together."""
    memory: float
    """Bytes on each of them."""
    seconds: float
    """Of one core."""

    @property
    def blocks(self) -> int:
        return math.prod(self.split)


@dataclass(frozen=True)
class Plan:
    ensemble: "Ensemble"
    resources: Resources
    points: list[PointPlan]
    warnings: list[str]

    @property
    def attempts(self) -> float:
        return self.ensemble.replicas * sum(point.attempts for point in self.points)

    @property
    def frames(self) -> int:
        return len(self.points) * self.ensemble.replicas * len(self.ensemble.times)

    @property
    def seconds(self) -> float:
        total = self.ensemble.replicas * sum(point.seconds for point in self.points)
        return max(total / self.resources.slots, *(point.seconds / point.team for point in self.points))

    @property
    def disk(self) -> float:
        """Bytes, roughly: compression keeps only the bits that counts use."""
        ensemble, total = self.ensemble, 0.0
        for point in self.points:
            rules = point.rules
            by_heading = rules.headings * _packed_bytes(rules.density / rules.headings)
            frame = _packed_bytes(rules.density) + by_heading * ensemble.record_directions
            total += whole(rules.plane).sites * (len(ensemble.times) * frame + 2 * by_heading)
        return total * ensemble.replicas


def _packed_bytes(density: float) -> float:
    return math.log2(1 + 2 * density + 3 * density**0.5) / 8


def make_plan(ensemble: "Ensemble", resources: Resources) -> Plan:
    """Choose each point's split, and refuse what cannot fit the workers' memory."""
    points, warnings = [], set()
    runs = ensemble.replicas * math.prod(ensemble.sweep_shape)
    for index in np.ndindex(ensemble.sweep_shape):
        point = ensemble.point(index)
        rules = make_rules(point.model, point.initial, point.cell)
        split = _split(ensemble, rules, resources, runs)
        if isinstance(ensemble.split, tuple) and split != ensemble.split:
            warnings.add(_split_warning(ensemble.split, split, point.model.ndim))
        team = min(math.prod(split), resources.slots)
        memory = _memory(rules, team)
        if memory > resources.memory_per_slot:
            raise InputError(_memory_error(ensemble, rules, resources, memory))
        epochs = sum(rules.locate_frame(ensemble.times[-1], ensemble.record_directions))
        attempts = rules.particles * rules.bound * rules.duration * epochs if epochs else 0
        seconds = _seconds(rules, attempts, epochs, len(ensemble.times))
        points.append(PointPlan(index, point, rules, attempts, split, team, memory, seconds))
    return Plan(ensemble, resources, points, sorted(warnings))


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
    """The bytes that each of a team's threads needs: its share of two states, and one window."""
    lattice = whole(rules.plane)
    window = lattice.sites
    if rules.cell is not None:
        tiling = Tiling.of(rules)
        window = math.prod(
            min(int(max(np.diff(a.tile_edges))) + 2 * rules.halo, a.length) for a in (tiling.y, tiling.x)
        )
    count_bytes = 1 if 0 < rules.capacity < 256 or rules.density < 32 else 4
    states = 2.2 * count_bytes * rules.headings * lattice.sites / team
    return states + window * (BYTES_PER_SITE + BYTES_PER_PARTICLE * rules.density)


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
