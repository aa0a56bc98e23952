"""The time and memory that a replica takes, roughly. docs/performance.md has the measurements."""

import math

import numpy as np

from rtdask.engine.certify import BYTES_PER_PARTICLE, BYTES_PER_SITE
from rtdask.engine.geometry import Tiling
from rtdask.engine.rules import Rules
from rtdask.engine.state import TRACER, UNWATCHED, Watch
from rtdask.run.worker.schedule import Schedule

SECONDS_PER_ATTEMPT = {"nothing": 6e-9, "arrival": 7e-9, "site": 6e-9, "smooth": 13e-9}
SECONDS_PER_WEIGHT = 1e-10
SECONDS_TO_MERGE = 10e-9
SECONDS_PER_EVENT = 20e-9
SECONDS_PER_SITE = 2e-9
MORE_MOVES = 1.3
"""What anything beyond the paper's moves does to the cost of an attempt."""
ATTEMPTS_PER_SAMPLE = 10_000
"""Stopping for a sample of an average costs about as much as these."""
CACHED_PARTICLES = 1.5e6
"""A lattice of one cell with more than these leaves the cache, and slows by half with each doubling."""


def memory(rules: Rules, team: int, watch: Watch = UNWATCHED) -> float:
    """The bytes that each of a team's threads needs: its share of two states, and one region."""
    ny, nx = rules.plane
    if rules.cell is not None:
        tiling = Tiling.of(rules)
        ny, nx = (
            min(int(max(np.diff(a.tile_edges))) + 2 * rules.halo, a.length) for a in (tiling.y, tiling.x)
        )
    watched = watch.bytes_per_site(rules.headings)
    states = 2.2 * (rules.count_bytes * rules.states + watched) * math.prod(rules.plane) / team
    slots = len(rules.moves) + (0 if rules.is_plain else 5)
    chances = 4 * slots * len(set(rules.kinds)) * ny ** rules.varies[0] * nx ** rules.varies[1]
    by_heading = any(move.same_heading is not None for move in rules.moves)
    each = BYTES_PER_PARTICLE * ((4 if rules.move_bounds else 1) + (1 if watch.tracers else 0))
    running = ny * nx * (12 + each * rules.density + 4 * rules.states * by_heading + 2 * watched) + chances
    running += 4 * TRACER.itemsize * watch.tracers
    return states + max(running, ny * nx * BYTES_PER_SITE)  # The second is for drawing a start.


def attempts(rules: Rules, schedule: Schedule) -> float:
    epochs = schedule.epochs(rules)
    if not epochs:
        return 0
    if not rules.move_bounds:
        return rules.particles * rules.bound * rules.duration * epochs
    hops, tumbles, *others = (bound * rules.duration * epochs for bound in rules.move_bounds)
    if rules.moves[-1].name == "wake":  # One for each tumble.
        others[-1] = min(others[-1], tumbles)
    tumbles += sum(others)
    return rules.particles * (tumbles + min(hops, _hops_in_a_jam(rules, tumbles)))


def _hops_in_a_jam(rules: Rules, tumbles: float) -> float:
    """Those that a particle attempts while the jam forms, and after its tumbles. It is a fit to runs."""
    filled, scale = rules.density / rules.capacity, 1.5 * rules.capacity**0.8
    # A thin crowd must first fill a site by chance.
    nucleation = math.exp(min(-rules.capacity * math.log(filled), 100)) if filled < 0.5 else 0
    return nucleation + scale / filled * (1.5 / filled + tumbles)


def seconds(rules: Rules, schedule: Schedule) -> float:
    """Of one core."""
    each = SECONDS_PER_EVENT if rules.move_bounds else SECONDS_PER_ATTEMPT[rules.senses]
    if not rules.is_plain:
        each *= MORE_MOVES
    if rules.weights is not None:
        each += max(rules.weights[0].size - 49, 0) * SECONDS_PER_WEIGHT
    if rules.cell is not None:
        each = 1.3 * (each + SECONDS_TO_MERGE)
    else:
        each *= 1 + math.log2(max(rules.particles / CACHED_PARTICLES, 1)) / 2
    listing = math.prod(rules.plane) * rules.headings * SECONDS_PER_SITE
    listings = schedule.epochs(rules) + len(schedule.times) + 8
    sample = ATTEMPTS_PER_SAMPLE * SECONDS_PER_ATTEMPT["nothing"] + math.prod(rules.plane) * SECONDS_PER_SITE
    samples = schedule.samples_by(-1) if schedule.epochs(rules) else 0
    return attempts(rules, schedule) * each + listings * listing + samples * sample + 3e-4
