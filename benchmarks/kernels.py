"""Time the engine beside baseline.c, jammed.c and a bare scattered update, on one core, in one run.

    python benchmarks/kernels.py            # everything: five to ten minutes
    python benchmarks/kernels.py targets    # or: jammed, more, sizes, cliffs, frames, vectors

Both programs start from a random state and simulate the same time. Drawing that state and compiling
are left out for both. They take turns, several times, and the best processor time of each counts.
Costs are per unit of simulated time, divided by baseline.c's attempts in it: particles x (hop + tumble).
"""

import math
import re
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numba
import numpy as np
from parts import run_parts

import rtdask
from rtdask.engine import choose
from rtdask.engine.loop import UNWATCHED, Watch
from rtdask.engine.recording.state import Stop
from rtdask.engine.short_form import attempts, commit, merge, planning, stages
from rtdask.engine.trajectory import start

HOP, TUMBLE, ROUNDS = 10, 1, 3
ATTEMPTS = 4e7
EXCLUSION = {"kind": "exclusion", "n_max": 10}
ZERO_RANGE = {"kind": "zero_range", "n_max": 10}


def gaussian(k):
    return {"kind": "gaussian", "n_max": 10, "k": k}


def model(shape, interaction, **changes):
    plain = {"shape": shape, "mean_density": 6, "hop_rate": HOP, "tumble_rate": TUMBLE}
    return rtdask.Model(**plain | {"interaction": interaction} | changes)


def engine(model, cell=None, watch=UNWATCHED, method="attempts"):
    """A function that runs whole epochs from time 0, and the time that it simulates."""
    point = rtdask.Ensemble(model=model, times=[1]).point(())
    loop = choose(point.model, point.initial, cell, method)
    epochs = max(round(ATTEMPTS / (loop.particles * loop.bound * loop.duration)), 1)
    first = start(loop, point.initial, (1, 2), watch=watch)
    first.frame(Stop(1e-4))  # Compiles.

    def run():
        replica = start(loop, point.initial, (1, 2), (0, first.state), watch=watch)
        began = time.process_time()
        for _ in range(epochs):
            replica.next_epoch()
        run.halo = replica.halo
        return time.process_time() - began

    run.attempts = loop.particles * loop.bound * loop.duration * epochs
    return run, epochs * loop.duration


@contextmanager
def built(name):
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, name), Path(__file__).with_name(f"{name}.c")
        subprocess.run(["cc", "-O3", "-march=native", source, "-o", program, "-lm"], check=True)
        yield program


def baseline(program, model, until):
    interaction = model.interaction
    k = {"exclusion": -1, "zero_range": 0}.get(interaction.kind, interaction.k)
    arguments = [*model.plane, model.particles, interaction.n_max, HOP, TUMBLE, k, 1, 1, "-", until]
    return float(subprocess.check_output([program, *map(str, arguments)]).split()[1])


@numba.njit
def scatter(particles, updates):
    """The least that an attempt could cost: one number from baseline.c's generator, and one update."""
    u = np.uint64
    state = u(1)
    for _ in range(updates):
        state += u(0x9E3779B97F4A7C15)
        z = (state ^ (state >> u(30))) * u(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> u(27))) * u(0x94D049BB133111EB)
        z ^= z >> u(31)
        particles[((z >> u(32)) * u(len(particles))) >> u(32)] += np.uint32(z)


def bare_update(model, updates=20_000_000):
    particles = np.ones(model.particles, np.uint32)
    scatter(particles, 1)
    began = time.process_time()
    scatter(particles, updates)
    return (time.process_time() - began) / updates * 1e9


def nanoseconds(seconds, model, until):
    return seconds / (model.particles * (HOP + TUMBLE) * until) * 1e9


def cost(model, cell=None):
    run, until = engine(model, cell)
    return nanoseconds(min(run() for _ in range(ROUNDS)), model, until), run.halo


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.1f}" if isinstance(cell, float) else cell for cell in cells) + " |",
        flush=True,
    )


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def target_cases():
    return {
        "exclusion, 200 x 200": model([200, 200], EXCLUSION),
        "exclusion, 500 x 500": model([500, 500], EXCLUSION),
        "exclusion, 2048 x 2048": model([2048, 2048], EXCLUSION),
        "Gaussian k = 1, 200 x 200": model([200, 200], gaussian(1)),
        "Gaussian k = 2, 200 x 200": model([200, 200], gaussian(2)),
        "zero range, ring of 2000": model(2000, ZERO_RANGE),
    }


def targets():
    cases = target_cases()
    header("case", "baseline.c, ns", "rtdask, ns", "times baseline.c", "bare update, ns", "times that")
    with built("baseline") as program:
        for name, case in cases.items():
            run, until = engine(case)
            rounds = ROUNDS if case.sites > 200**2 else 3 * ROUNDS
            timings = [(baseline(program, case, until), run(), bare_update(case)) for _ in range(rounds)]
            theirs, ours, least = np.min(timings, 0)
            theirs, ours = nanoseconds(theirs, case, until), nanoseconds(ours, case, until)
            row(name, theirs, ours, theirs / ours, least, ours / least)


def from_a_jam(model, formed):
    """For each method, a function that runs whole epochs from one state, at time `formed` or just after.

    They give microseconds per unit of time. The times between which `events` runs come last.
    """
    point = rtdask.Ensemble(model=model, times=[1]).point(())
    loop = {method: choose(point.model, point.initial, None, method) for method in ("events", "attempts")}
    jam = start(loop["events"], point.initial, (1, 2))
    while jam.loop.epochs.start_of(jam.epoch) < formed:
        jam.next_epoch()

    def timer(method, epochs):
        def run():
            replica = start(loop[method], point.initial, (1, 2), (jam.epoch, jam.state))
            began = time.process_time()
            for _ in range(epochs):
                replica.next_epoch()
            return (time.process_time() - began) / (epochs * loop[method].duration) * 1e6

        return run

    interval = [jam.loop.epochs.start_of(jam.epoch + epochs) for epochs in (0, 4)]
    return timer("events", 4), timer("attempts", 1), interval


def jams():
    """200 x 200 with 4 headings and hop rate 1, by density, `n_max` and tumble rate."""
    cases = (0.3, 1, 0.1), (0.3, 1, 0.01), (0.3, 1, 0.001), (0.6, 1, 0.001), (1.5, 3, 0.001), (6, 10, 0.001)
    for density, n_max, tumble in cases:
        keys = {"directions": 4, "mean_density": density, "hop_rate": 1, "tumble_rate": tumble}
        yield density, n_max, tumble, model([200, 200], EXCLUSION | {"n_max": n_max}, **keys)


def jammed():
    """After each particle has tumbled 100 times."""
    names = "attempts, µs", "events, µs", "times attempts", "jammed.c, µs", "times jammed.c"
    header("per site", "`n_max`", "tumble rate", *names)
    with built("jammed") as program:
        for density, n_max, tumble, case in jams():
            events, plain, (since, until) = from_a_jam(case, 100 / tumble)
            command = [program, *map(str, (200, case.particles, tumble, 1, since, until))]
            timings = []
            for _ in range(ROUNDS):
                seconds = float(subprocess.check_output(command).split()[-5]) if n_max == 1 else math.nan
                timings.append((plain(), events(), seconds / (until - since) * 1e6))
            slow, ours, theirs = np.min(timings, 0)
            against = (theirs, theirs / ours) if n_max == 1 else ("", "")
            row(f"{density:g}", str(n_max), f"{tumble:g}", slow, ours, slow / ours, *against)


def with_more_moves():
    """Each plain model, and the same with all the moves."""
    moves = {"passive_rate": 0.5, "turn_rate": 1, "tumble_duration": 0.1, "boundary": {"y": "stopping"}}
    posts = {"obstacles": "(x % 50 - 25)^2 + (y % 50 - 25)^2 < 50"}
    cases = {
        "exclusion, 200 x 200": model([200, 200], EXCLUSION),
        "no interaction, 200 x 200": model([200, 200], {"kind": "none"}),
        "zero range, 200 x 200": model([200, 200], ZERO_RANGE),
        "Gaussian k = 2, 200 x 200": model([200, 200], gaussian(2)),
        "exclusion, 1024 x 1024": model([1024, 1024], EXCLUSION),
    }
    for name, periodic in cases.items():
        case = periodic.replace(boundary={"y": "reflecting"})  # Walls spare a kernel some work.
        yield name, case, case.replace(**moves, **posts)


def more():
    """Each attempt counts as one here, whatever it tries. What is recorded is added to the plain model."""
    header("case", "plain, ns", "with all the moves", "with `hops`", "with 1,000 tracers")
    for name, case, with_all in with_more_moves():
        runs = [engine(case)[0], engine(with_all)[0]]
        runs += [engine(case, watch=watch)[0] for watch in (Watch(hops=True), Watch(tracers=1000))]
        plain, *others = np.min([[run() / run.attempts * 1e9 for run in runs] for _ in range(3 * ROUNDS)], 0)
        row(name, plain, *(f"{each / plain:.2f}" for each in others))


def frames():
    def seconds(times):
        ensemble = rtdask.Ensemble(model=model([520, 520], EXCLUSION), times=times, seed=1)
        began = time.process_time()
        rtdask.simulate(ensemble)
        return time.process_time() - began

    many = np.arange(1, 41) / 40
    one, forty = np.min([(seconds([1]), seconds(many)) for _ in range(ROUNDS + 1)], 0)
    print(f"\n520 x 520 up to t = 1: one frame {one:.2f} s, 40 frames {forty:.2f} s: {forty / one:.2f} times")


def sizes():
    header("exclusion", "ns", "times 1024 x 1024", "tiles redone")
    first = None
    for side in (1024, 2048, 4096):
        each, halo = cost(model([side, side], EXCLUSION))
        first = first or each
        row(
            f"{side} x {side}",
            each,
            f"{each / first:.2f}",
            f"{halo.tiles_redone} of {halo.tiles_advanced}",
        )


def families():
    square, large = [200, 200], [1024, 1024]
    ahead = {"right": [[0, 0, 0], [0, 1, 2], [0, 0, 0]], "default": np.ones((3, 3)).tolist()}
    return {
        "exclusion, 200 x 200": {
            "plain": model(square, EXCLUSION),
            "no interaction": model(square, {"kind": "none"}),
            "walls": model(square, EXCLUSION, boundary="reflecting"),
            "4 headings": model(square, EXCLUSION, directions=4),
            "rates by x": model(square, EXCLUSION, hop_rate="10 - x/200"),
            "rates by x and y": model(square, EXCLUSION, hop_rate="10 - (x + y)/400"),
            "custom speed": model(square, EXCLUSION | {"speed": "exp(-n/4)"}),
            "custom speed and tumble": model(square, EXCLUSION | {"speed": "exp(-n/4)", "tumble": "n/n_max"}),
            "n_max = 1000": model(square, EXCLUSION | {"n_max": 1000}),
            "0.01 per site": model(square, EXCLUSION, mean_density=0.01),
        },
        "zero range, ring of 2000": {
            "plain": model(2000, ZERO_RANGE),
            "same_heading": model(2000, ZERO_RANGE | {"same_heading": "1/n"}),
            "ring of 200": model(200, ZERO_RANGE),
            "ring of 10": model(10, ZERO_RANGE),
        },
        "Gaussian k = 2, 200 x 200": {
            "plain": model(square, gaussian(2)),
            "walls": model(square, gaussian(2), boundary="reflecting"),
            "custom speed": model(square, gaussian(2) | {"speed": "exp(-n/4)"}),
            "n_max = 1000": model(square, gaussian(2) | {"n_max": 1000}),
            "k = 8 (13 x 13)": model(square, gaussian(8)),
            "k = 32 (25 x 25)": model(square, gaussian(32)),
            "a 3 x 3 kernel per heading": model(square, {"kind": "kernel", "n_max": 10, "weights": ahead}),
        },
        "exclusion, 1024 x 1024": {
            "plain": model(large, EXCLUSION),
            "walls": model(large, EXCLUSION, boundary="reflecting"),
            "rates by x and y": model(large, EXCLUSION, hop_rate="10 - (x + y)/2048"),
            "Gaussian k = 2": model(large, gaussian(2)),
            "0.2 per site": model(large, EXCLUSION, mean_density=0.2),
            "0.01 per site": model(large, EXCLUSION, mean_density=0.01),
        },
    }


def cliffs():
    header("plain case", "change", "ns", "times plain")
    for family, cases in families().items():
        runs = {name: engine(case) for name, case in cases.items()}
        best = np.min([[run() for run, _ in runs.values()] for _ in range(ROUNDS)], 0)
        costs = [
            nanoseconds(took, cases[name], runs[name][1]) for name, took in zip(cases, best, strict=True)
        ]
        for name, each in zip(cases, costs, strict=True):
            row(family if name == "plain" else "", "" if name == "plain" else name, each, each / costs[0])


def vectors():
    """Count the multiplications in the machine code, on x86. Philox is twenty of them, and the plan two."""
    stages.run_one_cell = numba.njit(attempts.run_one_cell.py_func)  # Cached code cannot be inspected.
    stages.run_cells = numba.njit(merge.run_cells.py_func)
    stages._work_on_tile = numba.njit(stages._work_on_tile.py_func)
    for cell in (None, 16):
        engine(model([64, 64], gaussian(2)), cell)
    header("loop", "vector multiplies", "scalar", "registers")
    loops = {
        "draw, one cell": attempts.draw_pairs,
        "draw, many cells": merge.draw_attempts,
        "plan": planning.plan,
        "commit, Gaussian": commit.commit,
    }
    for name, function in loops.items():
        code = function.inspect_asm(function.signatures[-1]).split(".Lfunc_end")[0]
        registers = re.findall(r"pmul\w+\s.*%([xyz]mm)", code)
        if not registers:
            raise SystemExit(f"{name} is not vectorised")
        row(name, str(len(registers)), str(len(re.findall(r"\simul", code))), max(registers))


if __name__ == "__main__":
    run_parts(targets, jammed, more, sizes, cliffs, frames, vectors)
