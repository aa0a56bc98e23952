"""A lattice split over real worker processes has the bits of the lattice run whole."""

import dataclasses
import math
import threading

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st

import rtdask
from rtdask.cluster.clients import connect
from rtdask.cluster.description import resources_of
from rtdask.engine import choose
from rtdask.engine.short_form.loop import ShortForm
from rtdask.recipe import point as point_module
from rtdask.run import pipeline
from rtdask.run.plan import make_plan
from rtdask.run.worker import agenda
from tests.engine.cases import models
from tests.ensembles import SQUARE, assert_same, ensemble, submitted

pytestmark = pytest.mark.slow
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}
WIDE = SQUARE | {"shape": [150, 211], "mean_density": 1.5}
MODELS = {
    "exclusion": WIDE,
    "walls": WIDE | {"boundary": "reflecting", "hop_rate": "5 + y/30", "directions": 4},
    "zero_range": WIDE | {"interaction": {"kind": "zero_range", "n_max": 4, "same_heading": "1/n"}},
    "gaussian": WIDE
    | {"interaction": {"kind": "gaussian", "n_max": 3, "k": 1}, "boundary": {"x": "reflecting"}},
    "wide_kernel": WIDE | {"interaction": {"kind": "gaussian", "n_max": 3, "k": 18}},
    "kernel": WIDE | {"interaction": {"kind": "kernel", "n_max": 3, "weights": [[0, 1, 0, 2, 3]]}},
    "ballistic": WIDE | {"interaction": {"kind": "none"}, "tumble_rate": 0.001},
}


@pytest.fixture(scope="module", params=[(2, 1), (2, 3)], ids=["processes", "threads"])
def client(request):
    workers, threads = request.param
    with connect({"kind": "local", "workers": workers, "threads": threads}) as client:
        yield client


@pytest.fixture
def thin_halo(monkeypatch):
    """In the driver, which chooses the halos."""
    monkeypatch.setattr(point_module, "choose", lambda *args: dataclasses.replace(choose(*args), halo=2))


@pytest.mark.parametrize(("workers", "threads"), [(1, 1), (2, 1), (3, 1), (1, 8)])
def test_every_split_on_any_number_of_workers(workers, threads, tmp_path):
    with connect({"kind": "local", "threads": threads}, workers=workers) as client:
        for name, model in MODELS.items():
            request = ensemble(model, times=[0, 0.4, 2.5], engine={"cell": 8})
            expected = rtdask.simulate(request)
            point = request.point(())
            epochs = math.ceil(2.5 / choose(point.model, point.initial, point.cell).duration)
            for i, split in enumerate(["none", [2, 2], [1, 3]]):
                run = rtdask.submit(request.replace(split=split), client, output=tmp_path / f"{name}{i}")
                assert_same(run.result(), expected)
                tiles, least = run.status().tiles_advanced, (1, 4, 3)[i] * epochs
                assert tiles == least if threads == 1 else tiles >= least  # Threads may cut a block further.


@settings(max_examples=15)
@given(models(st.integers(6, 40), [2]), st.integers(1, 2), st.tuples(st.integers(1, 3), st.integers(2, 3)))
def test_any_small_lattice_with_small_cells(client, tmp_path_factory, model, cell, split):
    request = ensemble(model, engine={"cell": cell}, split=list(split), record_directions=True)
    submitted(request, client, tmp_path_factory.mktemp("store"))


@pytest.mark.parametrize("checked", [True, False])
def test_a_thin_halo_is_wrong_unless_it_is_checked(checked, client, tmp_path, request, monkeypatch):
    wanted = ensemble(SQUARE, engine={"cell": 2}, split=[2, 3])
    expected = rtdask.simulate(wanted)
    request.getfixturevalue("thin_halo")
    if not checked:
        monkeypatch.setattr(pipeline, "_disputed", lambda letters: frozenset())
        with pytest.raises(rtdask.RunError, match="particles, where the model has"):
            rtdask.submit(wanted, client, output=tmp_path).wait()
        monkeypatch.setattr(agenda, "_check", lambda *found: None)
    run = rtdask.submit(wanted, client, output=tmp_path)
    assert np.array_equal(run.result().density, expected.density) == checked
    assert (run.status().tiles_redone > 0) == checked


@pytest.mark.parametrize("halo", [2, 12], ids=["at once", "now and then"])
def test_a_certificate_fails_while_later_epochs_are_queued(halo, client, tmp_path, monkeypatch):
    wanted = ensemble(
        SQUARE, engine={"cell": 2}, split=[2, 2], times=[30], record={"hops": True, "tracers": 9}
    )
    expected, voided, drop = rtdask.simulate(wanted), [], pipeline.Pipeline._drop
    monkeypatch.setattr(point_module, "choose", lambda *args: dataclasses.replace(choose(*args), halo=halo))
    monkeypatch.setattr(
        pipeline.Pipeline, "_drop", lambda self, later: (voided.append(len(later)), drop(self, later))
    )
    monkeypatch.setattr(pipeline, "AHEAD_SECONDS", 1e6)  # However slow this machine is.
    with dask.config.set({"rtdask.checkpoint-seconds": 1e6}):
        assert_same(rtdask.submit(wanted, client, output=tmp_path).result(), expected)
    assert sum(count > 2 for count in voided) > 1


def set_stage_bytes(huge):
    if huge:
        ShortForm.usual, ShortForm.stage_bytes = ShortForm.stage_bytes, lambda *_: 1e15
    else:
        ShortForm.stage_bytes = ShortForm.usual


@pytest.fixture
def no_room_to_widen(client):
    client.run(set_stage_bytes, True)
    yield
    client.run(set_stage_bytes, False)


def test_nothing_uncertified_is_written_when_memory_runs_out(client, tmp_path, thin_halo, no_room_to_widen):
    run = rtdask.submit(ensemble(SQUARE, engine={"cell": 2}, split=[2, 2]), client, output=tmp_path)
    with pytest.raises(rtdask.RunError, match="neighbouring tiles disagree"):
        run.wait()
    assert (run.status().state, run.status().frames_done) == ("failed", 1)
    assert rtdask.open(tmp_path).density.isel(time=[1, 2]).isnull().all()


def test_close_frames_share_the_pass_of_their_epoch(client, tmp_path):
    request = ensemble(SQUARE, engine={"cell": 8}, split=[2, 1], times={"stop": 2, "every": 0.125})
    run = rtdask.submit(request.replace(record_directions=True), client, output=tmp_path)
    found = run.result()
    for time in request.times[::3]:
        assert_same(
            found.sel(time=[time]), rtdask.simulate(request.replace(times=[time], record_directions=True))
        )
    tiles = (
        make_plan(request, resources_of(client, client.scheduler_info()["workers"]))
        .points[0]
        .tiling()
        .tile_count
    )
    assert run.status().tiles_advanced == 2 * tiles  # An epoch lasts 1.09.


def test_one_workers_threads_share_a_lattice_in_one_task(tmp_path):
    def spy():
        ShortForm.threads, open_tile = set(), ShortForm.open_tile

        def noted(*arguments):
            ShortForm.threads.add(threading.current_thread().name)
            return open_tile(*arguments)

        ShortForm.open_tile = noted

    request = ensemble(
        SQUARE | {"shape": [520, 520], "mean_density": 0.5}, times=[3.3], record_directions=True
    )
    with connect({"kind": "local", "workers": 1, "threads": 2}) as client:
        client.run(spy)
        submitted(request, client, tmp_path)
        (found,) = client.run(
            lambda dask_worker: (dask_worker.state.executed_count, ShortForm.threads)
        ).values()
    assert found == (1, {"rtdask-tiles_0", "rtdask-tiles_1"})


def test_workers_with_unequal_threads(tmp_path):
    with LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK) as cluster, Client(cluster) as client:
        cluster.new_spec = cluster.new_spec | {"options": cluster.new_spec["options"] | {"nthreads": 4}}
        cluster.scale(2)
        client.wait_for_workers(2)
        assert resources_of(client, client.scheduler_info()["workers"]).slots == 6
        submitted(ensemble(SQUARE | {"shape": [700, 600], "mean_density": 0.5}), client, tmp_path)


def test_blocks_that_cut_through_chunks(client, tmp_path):
    request = ensemble(
        SQUARE | {"shape": [601, 777], "mean_density": 1}, times=[0, 1.5], record_directions=True
    )
    split = submitted(request.replace(split=[3, 2]), client, tmp_path / "split")
    whole = submitted(request.replace(split="none"), client, tmp_path / "whole")
    assert split.density.chunks == whole.density.chunks == ((1,), (1, 1), (512, 89), (512, 265))
    assert (split.density.sum(["y", "x"]) == 601 * 777).all()


def test_resuming_with_another_split(client, tmp_path):
    request = ensemble(SQUARE, engine={"cell": 8}, replicas=3)
    with dask.config.set({"rtdask.checkpoint-seconds": 0}):
        for last, split in ((3, [2, 2]), (6, "none"), (9, [1, 3])):
            run = rtdask.submit(request.replace(times=[last], split=split), client, output=tmp_path)
            dataset = run.result()
    assert run.status().tiles_advanced <= 3 * 3 * 4  # Replicas, tiles, and the epochs since t = 6.
    assert_same(dataset, rtdask.simulate(request.replace(times=[3, 6, 9])))


def test_a_start_and_rates_from_arrays(client, tmp_path):
    rng = np.random.default_rng(0)
    model = SQUARE | {"mean_density": None, "hop_rate": rng.uniform(1, 9, (70, 64))}
    initial = {"kind": "counts", "counts": rng.integers(0, 9, (70, 64))}
    dataset = submitted(ensemble(model, initial=initial, engine={"cell": 8}, split=[2, 2]), client, tmp_path)
    assert np.array_equal(dataset.density[0, 0], initial["counts"])


def test_one_cell_that_is_asked_to_split_runs_whole(client, tmp_path):
    with pytest.warns(UserWarning, match=r"engine\.cell"):
        submitted(ensemble(SQUARE, split=[2, 2]), client, tmp_path)
