import pytest

import rtdask
from rtdask.run.plan import Resources, make_plan
from tests.ensembles import SQUARE, ensemble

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


def test_more_blocks_than_cells():
    plan = plan_of(16, 2, split=[1, 3], engine={"cell": 8})
    assert plan.points[0].split == (1, 2)
    assert "engine.cell" in plan.warnings[0]


def test_the_work_is_particles_times_rate_times_time():
    assert plan_of(200, 2, replicas=4, times=[5000]).attempts == pytest.approx(4 * 240_000 * 11 * 5000)


def test_simulate_refuses_a_result_too_large_for_memory():
    with pytest.raises(rtdask.InputError, match=r"use rtdask\.submit"):
        rtdask.simulate(ensemble(SQUARE | {"shape": [65536, 65536]}, replicas=100))
