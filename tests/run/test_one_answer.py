"""A trajectory depends on the model, the start, the engine, the seed and the replica, and on nothing else."""

import hashlib
import os
import subprocess
import sys

import numpy as np
import pytest
from distributed import Client

import rtdask
from rtdask.engine.short_form import layout
from tests.ensembles import RING, SQUARE, assert_same, ensemble, stamps, submitted


def test_every_replica_of_every_seed_differs():
    frames = [rtdask.simulate(ensemble(seed=seed, replicas=4)).density.values[:, -1] for seed in (1, 2)]
    assert len({frame.tobytes() for frame in np.concatenate(frames)}) == 8


def test_workers_threads_and_simulate_agree(client, tmp_path):
    request = ensemble(SQUARE, replicas=4, record_directions=True, sweep={"model.tumble_rate": [1, 2]})
    expected = rtdask.simulate(request)
    assert expected.density.dtype == np.int32
    assert np.array_equal(expected.density_by_direction.sum("direction"), expected.density)
    assert_same(rtdask.submit(request, client, output=tmp_path / "two").result(), expected)
    assert_same(rtdask.submit(request, workers=1, output=tmp_path / "one").result(), expected)
    threads = {"processes": False, "n_workers": 1, "threads_per_worker": 3, "protocol": "tcp"}
    with Client(**threads, host="127.0.0.1", dashboard_address="127.0.0.1:0") as current:
        assert_same(rtdask.submit(request, output=tmp_path / "threads").result(), expected)
        assert any(worker.state.executed_count for worker in current.cluster.workers.values())


@pytest.mark.parametrize(
    "keys", [{}, {"model": SQUARE, "engine": {"cell": 8}}, {"engine": {"method": "events"}}]
)
def test_the_list_of_times_changes_nothing(keys):
    alone, among = (rtdask.simulate(ensemble(times=times, **keys)) for times in ([10], [0.5, 3, 10]))
    assert np.array_equal(alone.density.sel(time=10), among.density.sel(time=10))
    assert not np.array_equal(among.density.sel(time=3), among.density.sel(time=10))


def test_spelling_and_the_order_of_a_sweep_change_nothing(client, tmp_path):
    first = ensemble(sweep={"model.tumble_rate": [1, 2], "model.interaction.n_max": [10, 12]})
    model = {**RING, "hop_rate": 10.0, "particles": None, "mean_density": 5, "boundary": "periodic"}
    second = ensemble(model, sweep={"model.interaction.n_max": [12.0, 10], "model.tumble_rate": [2.0, 1.0]})
    expected = submitted(first, client, tmp_path).density.load()
    assert (rtdask.simulate(second).density == expected).sum() == expected.size
    assert np.array_equal(rtdask.simulate(ensemble()).density, expected.sel(tumble_rate=1, n_max=10))
    before = stamps(tmp_path / "density")
    assert rtdask.submit(second, client, output=tmp_path).result().density.equals(expected)
    assert stamps(tmp_path / "density") == before


def test_a_seed_that_is_left_out_is_drawn_once_and_kept(client, tmp_path):
    request = ensemble(seed=None)
    first, other = (submitted(request, client, tmp_path / name).load() for name in "ab")
    assert not first.density.equals(other.density)
    again = submitted(request.replace(replicas=2), client, tmp_path / "a")
    assert np.array_equal(again.density[:1], first.density)


@pytest.mark.parametrize("changes", [{"particles": 0}, {"hop_rate": 0, "tumble_rate": 0}, {"particles": 400}])
@pytest.mark.parametrize("headings", [False, True])
def test_what_cannot_move_ends_promptly(changes, headings, client, tmp_path):
    model = RING | changes
    last = 5 if headings and model["particles"] == 400 else 1e12  # A full lattice still tumbles.
    density = submitted(
        ensemble(model, times=[0, 1, last], record_directions=headings), client, tmp_path
    ).density
    assert (density == density.isel(time=0)).all()
    assert density.isel(time=-1).sum() == model["particles"]


def test_a_count_beyond_16_bits_is_not_wrapped(client, tmp_path):
    model = {
        "shape": 4,
        "particles": 70_000,
        "hop_rate": {"left": "10 * (x > 0)", "right": 0},
        "tumble_rate": 4,
    }
    dataset = submitted(ensemble(model, times=[30], record_directions=True), client, tmp_path)
    assert dataset.density.values.ravel().tolist() == [70_000, 0, 0, 0]


MORE = {
    "passive_rate": 0.5,
    "turn_rate": {"clockwise": 1, "counterclockwise": 2},
    "tumble_duration": 0.2,
    "boundary": {"y": "stopping"},
    "obstacles": "(x - 30)^2 + (y - 30)^2 < 50",
}
RECORD = {"tracers": 20}
PINNED = {
    "ring": ({"model": RING, "times": [600]}, "ed8b96807d784f39"),
    "zero range": (
        {"model": RING | {"interaction": {"kind": "zero_range", "n_max": 8}}, "times": [5]},
        "c16aa40c748162b4",
    ),
    "gaussian": (
        {"model": SQUARE | {"interaction": {"kind": "gaussian", "n_max": 6, "k": 2}}, "times": [2]},
        "078f916aeb1e0eb8",
    ),
    "cells": (
        {"model": SQUARE | {"hop_rate": "5 + sin(x/3)"}, "times": [4], "engine": {"cell": 16}},
        "20511904d37f98a6",
    ),
    "events": (
        {
            "model": SQUARE | {"mean_density": 7, "hop_rate": "100 + x"},
            "times": [4],
            "engine": {"method": "events"},
        },
        "dd79e4795c3e508b",
    ),
    **{
        f"more moves, {name}": (
            {"model": SQUARE | MORE, "times": [3], "engine": engine, "record": RECORD} | start,
            digest,
        )
        for name, engine, start, digest in [
            ("one cell", {}, {}, "209bdd50a1b6c8f0"),
            (
                "cells",
                {"cell": 16},
                {"initial": {"kind": "droplet", "inside": 9, "outside": 1}},
                "6cf0211d423ad7fc",
            ),
            (
                "events",
                {"method": "events"},
                {"initial": {"kind": "slab", "inside": 9, "outside": 1}},
                "296e781f5ef01880",
            ),
        ]
    },
}


def digests():
    results = {name: rtdask.simulate(ensemble(**keys)) for name, (keys, _) in PINNED.items()}
    return {
        name: hashlib.sha256(
            b"".join(each.values.astype("<i4").tobytes() for each in ds.values())
        ).hexdigest()[:16]
        for name, ds in results.items()
    }


@pytest.mark.slow
def test_the_streams_are_those_that_were_released():
    """If this fails, a cited seed gives another trajectory. Undo the change, or make it a new option."""
    assert rtdask.simulate(ensemble()).attrs["stream_version"] == 1
    assert digests() == {name: digest for name, (_, digest) in PINNED.items()}


@pytest.mark.slow
def test_a_generic_processor_gives_the_same_bits_with_vectors_of_the_other_width():
    other = {8: 16, 16: 8}[layout.LANES]
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    program = f"""
from rtdask.engine import lanes
lanes.words_in_a_register = lambda: {other}
from tests.run.test_one_answer import digests, layout
print(layout.LANES, digests())
"""
    printed = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert printed.stdout.strip() == f"{other} {digests()}", printed.stderr
