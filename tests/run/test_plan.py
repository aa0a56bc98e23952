import math
import re
import tracemalloc

import dask.system
import numpy as np
import pytest

import rtdask
from rtdask.cluster.description import Resources
from rtdask.run.advice import faster_engine
from rtdask.run.plan import make_plan
from rtdask.run.request import Request
from tests.ensembles import RING, SQUARE, ensemble, submitted

GB = 1e9


def plan_of(side, workers, memory=8 * GB, **keys):
    request = ensemble(SQUARE | {"shape": [side, side], "mean_density": 6}, **keys)
    return make_plan(request, Resources(workers, 1, memory))


@pytest.mark.parametrize(
    ("side", "replicas", "workers", "memory", "blocks"),
    [
        (2048, 8, 8, 8 * GB, 1),  # Replicas come first.
        (2048, 2, 8, 8 * GB, 4),  # Workers would sit idle.
        (200, 1, 8, 8 * GB, 1),  # One cell.
        (600, 1, 64, 8 * GB, 5),  # Smaller blocks would be mostly halo.
        (8192, 8, 2, 1.5e9, 2),  # It does not fit one worker.
        (65536, 1, 1000, 2 * GB, 1000),
    ],
)
def test_auto_splits_only_when_it_must(side, replicas, workers, memory, blocks):
    assert plan_of(side, workers, memory, replicas=replicas).points[0].blocks == blocks


@pytest.mark.parametrize(("split", "remedy"), [("auto", "add workers"), ("none", "split: auto")])
def test_what_cannot_fit_is_refused(split, remedy):
    with pytest.raises(rtdask.InputError, match=remedy):
        plan_of(65536, 2, 2 * GB, split=split)


@pytest.mark.parametrize(
    ("side", "keys", "workers", "blocks", "team", "at_once"),
    [
        (2048, {}, 4, 4, 64, 1),
        (2048, {}, 1, 1, 16, 1),
        (2048, {"replicas": 3}, 2, 1, 8, 4),  # No team straddles two workers.
        (2048, {"replicas": 2}, 5, 2, 32, 2),
        (2048, {"replicas": 64}, 4, 1, 1, 64),
        (600, {}, 4, 1, 5, 12),
        (2048, {"split": [2, 1]}, 1, 2, 16, 1),
        (2048, {"split": "none"}, 1, 1, 1, 16),
    ],
)
def test_a_block_is_a_workers(side, keys, workers, blocks, team, at_once):
    request, resources = ensemble(SQUARE | {"shape": [side, side]}, **keys), Resources(workers, 16, 64 * GB)
    (point,) = make_plan(request, resources).points
    assert (point.blocks, point.team, resources.teams(team)) == (blocks, team, at_once)
    tiles = point.tiling().tile_count
    assert tiles / team / math.ceil(tiles / team) >= 0.8  # The threads are busy to the end.


def test_more_blocks_than_cells():
    plan = plan_of(16, 2, split=[1, 3], engine={"cell": 8})
    assert plan.points[0].split == (1, 2)
    assert "engine.cell" in plan.warnings[0]


def test_the_work_is_particles_times_rate_times_time():
    assert plan_of(200, 2, replicas=4, times=[5000]).attempts == pytest.approx(4 * 240_000 * 11 * 5000)


def test_simulate_refuses_a_result_too_large_for_memory():
    with pytest.raises(rtdask.InputError, match=r"use rtdask\.submit"):
        rtdask.simulate(ensemble(SQUARE | {"shape": [65536, 65536]}, replicas=100))


QUEUE = {"cores": 8, "processes": 4, "memory": "16 GB"}
LARGE = SQUARE | {"shape": [8192, 8192]}


def planned(cluster, model=LARGE, **arguments):
    request = Request.of(ensemble(model, cluster=cluster), "nowhere.zarr", **arguments)
    examined = request.examine()
    return request.fitted(examined).plan(examined, arguments.get("client"))


@pytest.mark.parametrize(
    ("cluster", "model", "workers", "threads"),
    [
        ({"kind": "local"}, LARGE, 1, 24),
        ({"kind": "local"}, SQUARE, 24, 1),
        ({"kind": "local", "workers": 24}, LARGE, 24, 1),
        ({"kind": "local", "threads": 4}, SQUARE, 6, 4),
        ({"kind": "slurm", "jobs": 2, "options": {"cores": 64, "memory": "64 GB"}}, LARGE, 2, 64),
        ({"kind": "slurm", "jobs": 2, "options": {"cores": 64, "memory": "64 GB"}}, SQUARE, 128, 1),
    ],
)
def test_workers_get_threads_for_a_split_unless_the_user_shaped_them(
    cluster, model, workers, threads, monkeypatch
):
    monkeypatch.setattr(dask.system, "CPU_COUNT", 24)
    resources = planned(cluster, model).resources
    assert (resources.workers, resources.threads) == (workers, threads)


JAM = SQUARE | {"mean_density": 0.3, "hop_rate": 1, "tumble_rate": 0.001}
JAM |= {"shape": [200, 200], "interaction": {"kind": "exclusion", "n_max": 1}}
WIDE = SQUARE | {"shape": [600, 600], "mean_density": 6}


@pytest.mark.parametrize(
    ("model", "keys", "hint"),
    [
        (JAM, {}, "method: events"),
        (JAM | {"shape": [600, 600]}, {}, "method: events"),
        (JAM, {"engine": {"method": "events"}}, None),
        (JAM, {"sweep": {"engine.method": ["attempts", "events"]}}, None),
        (JAM | {"tumble_rate": 0.2}, {}, None),
        (JAM | {"interaction": {"kind": "exclusion", "n_max": 10}}, {}, None),  # No site ever fills.
        (JAM | {"interaction": {"kind": "zero_range", "n_max": 1}}, {}, None),
        (WIDE, {"replicas": 8}, "cell: whole"),
        (
            SQUARE | {"shape": [8, 8]},
            {"observe": {"times": {"every": 1}, "values": {"m": {"mean": "n^2"}}}},
            None,
        ),
        (WIDE, {}, None),  # Cells let it use the other cores.
        (WIDE, {"replicas": 8, "engine": {"cell": "whole"}}, None),
    ],
)
def test_a_faster_engine_is_named(model, keys, hint):
    line = faster_engine(make_plan(ensemble(model, times=[1e5], **keys), Resources(8, 1, 8 * GB)))
    assert (
        line and re.fullmatch(r"`engine: \{(.*)\}` would be about [\d.]+ times faster.*", line)[1]
    ) == hint


@pytest.mark.parametrize(
    ("interaction", "is_named"),
    [
        ({"kind": "zero_range", "n_max": 1000, "speed": "n"}, True),
        ({"kind": "exclusion", "n_max": 500, "tumble": "n^2/30"}, True),
        ({"kind": "zero_range", "n_max": 12, "speed": "n"}, False),  # Counts come near the cap.
        ({"kind": "zero_range", "n_max": 1000, "speed": "1/(1 + n)"}, False),
        ({"kind": "gaussian", "n_max": 10, "k": 2, "speed": "exp(-n/4)"}, False),
    ],
)
def test_rules_are_named_where_a_law_has_a_wasteful_bound(interaction, is_named):
    short = ensemble(SQUARE | {"shape": [64, 64], "mean_density": 6, "interaction": interaction}, times=[1e3])
    as_rules = ensemble(short.model.as_rules(), times=[1e3])
    plan, other = (make_plan(each, Resources(8, 1, 8 * GB)) for each in (short, as_rules))
    assert ("`rtdask rules`" in (faster_engine(plan) or "")) == is_named
    assert (plan.core_seconds > 3 * other.core_seconds) == is_named
    assert faster_engine(other) is None


def test_a_queue_is_planned_alike_wherever_its_size_is_written():
    written_out = planned({"kind": "slurm", "jobs": 1, "options": QUEUE})
    assert written_out.resources == Resources(4, 2, 4 * GB)
    assert (written_out.points[0].blocks, written_out.points[0].team) == (4, 8)
    without_jobs = planned({"kind": "slurm", "options": QUEUE})
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in QUEUE.items()}):
        configured = planned({"kind": "slurm"})
    for plan in (without_jobs, configured):
        assert (plan.resources, plan.points[0].split) == (written_out.resources, written_out.points[0].split)


@pytest.mark.slow
def test_the_users_own_client_is_planned_for_over_the_files_queue(client, tmp_path):
    queue = {"kind": "slurm", "jobs": 8, "options": QUEUE}
    assert planned(queue, SQUARE | {"shape": [2048, 2048]}, client=client).points[0].blocks == 2
    submitted(ensemble(cluster=queue), client, tmp_path)


def peak_of(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"hop_rate": "1 + x/1000 + y/1000"},
        {"hop_rate": "1 + x/1000", "tumble_rate": "1 + y/1000", "directions": 4},
        {"interaction": {"kind": "gaussian", "n_max": 10, "k": 1}},
        {"interaction": {"kind": "zero_range", "n_max": 4, "same_heading": "1/n"}},
    ],
    ids=str,
)
def test_the_estimate_of_memory_is_within_half_again(changes):
    request = ensemble(SQUARE | {"mean_density": 6} | changes, times=[0.01], engine={"cell": "whole"})
    rtdask.simulate(request)
    large = request.replace(model=request.model.replace(shape=[1500, 1500]))
    estimate = make_plan(large, Resources(1, 1, 8 * GB)).points[0].memory
    assert 1 / 1.5 < estimate / peak_of(lambda: rtdask.simulate(large)) < 1.5


@pytest.mark.slow
def test_a_long_sweep_is_planned_in_little_memory():
    model = SQUARE | {"interaction": {"kind": "gaussian", "n_max": 20, "k": 2}}
    request = ensemble(model, sweep={"model.tumble_rate": np.linspace(1, 2, 500)})
    assert peak_of(lambda: make_plan(request, Resources(2, 1, GB))) < 10e6


@pytest.mark.parametrize("model", [RING, SQUARE], ids=["shared chunks", "a chunk per frame"])
@pytest.mark.slow
def test_the_files_are_counted_and_are_about_one_for_each_chunk(model, client, tmp_path):
    request = ensemble(model, times={"stop": 1, "every": 0.01}, replicas=10)
    chunks = submitted(request, client, tmp_path).density.data.npartitions
    inodes = len(list(tmp_path.rglob("*")))
    assert inodes <= chunks + request.replicas + 50
    assert make_plan(request, Resources(2, 1, GB)).files == pytest.approx(inodes, abs=10)


def test_a_million_files_are_announced():
    plan = plan_of(200, 2, replicas=1000, times={"start": 1, "stop": 1000, "every": 1})
    assert 1e6 < plan.files < 1.01e6
    assert "files" in plan.warnings[0]
