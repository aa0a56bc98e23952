"""The sieve and the sort change no bit, on lattices where attempts collide often and seldom."""

import contextlib

import numba
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from rtdask.engine.random import stamps
from rtdask.engine.short_form import layout, region, sieve, stages
from tests.engine.cases import fast, models, prepare, watched, with_more_moves

CROWD = {"shape": [90, 300], "mean_density": 6, "hop_rate": 10, "tumble_rate": 1}


@contextlib.contextmanager
def sieves(resting=0, **changes):
    """Each sieve first rests for so many batches, and has these fields changed."""

    def make(*given):
        return sieve.make_sieve(*given)._replace(**{name: np.uint32(each) for name, each in changes.items()})

    def new_scratch():
        work = layout.new_scratch()
        work[sieve.RESTING] = resting
        return work

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(region, "make_sieve", make)
        patch.setattr(region, "new_scratch", new_scratch)
        patch.setattr(stages, "_grounds", {})
        yield


NEVER, ALWAYS = {"resting": 2**32 - 1}, {"rest": 0}


def with_only_a_speed(model):
    kept = {
        key: value for key, value in model["interaction"].items() if key not in ("tumble", "same_heading")
    }
    return model | {"interaction": kept}


SIDES = st.integers(1, 9) | st.sampled_from([16, 40, 255, 300])
MODELS = (models(SIDES) | with_more_moves(models(SIDES))).map(with_only_a_speed)


@pytest.mark.slow
@settings(max_examples=150)
@given(MODELS, st.sampled_from([None, None, 16]))
def test_it_gives_the_counts_hops_and_tracers_of_commit(model, cell):
    assume(model["interaction"]["kind"] != "none")
    loop, initial = prepare(model, cell)
    assume(loop.particles and not loop.frozen)
    time, found = max(2, 2000 / loop.particles) / loop.bound, []
    for use in (NEVER, ALWAYS):
        with sieves(**use):
            found.append(watched(loop, initial, time, 20)[1])
    np.testing.assert_equal(*found)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
@pytest.mark.parametrize(
    "interaction", [{"kind": "exclusion", "n_max": 10}, {"kind": "gaussian", "n_max": 10, "k": 2}]
)
def test_a_crowd_and_a_sieve_that_looks_too_near(interaction, boundary):
    loop, initial = prepare(CROWD | {"interaction": interaction, "boundary": boundary})
    found = {}
    for name, use in {
        "never": NEVER,
        "as made": {},
        "always": ALWAYS,
        "blind": ALWAYS | {"near_x": 0},
    }.items():
        with sieves(**use):
            found[name] = fast(loop, initial, 0.5)
    assert [name for name in found if not np.array_equal(found[name], found["never"])] == ["blind"]


@given(st.integers(1, 2**31) | st.integers(1, 600), st.integers(1, 70), st.floats(0, 1))
def test_sites_that_can_affect_each_other_are_near(side, distance, share):
    scale, near = sieve._scale_and_near(side, distance)
    here = np.concatenate([np.arange(-300, 300), int(share * side) + np.arange(300)])[:, None] % side
    there = (here + np.arange(-distance, distance + 1)) % side
    assert near < 127
    assert (((here * scale >> 24) - (there * scale >> 24) + near) % 256 <= 2 * near).all()


@numba.njit
def sort(tick, count):
    stamps.sort(tick, np.uint64(count))


@pytest.mark.slow
@given(st.integers(0, 3000), st.sampled_from([1, 7, 2**20, 2**32]), st.booleans(), st.integers(0, 99))
def test_the_sort_is_stable_however_many_stamps_share_a_bucket(count, spread, from_the_top, seed):
    tick, given = stamps.new_tick(count), np.random.default_rng(seed).integers(0, spread, count)
    given = 2**32 - 1 - given if from_the_top else given
    tick.stamps[:count], tick.drawn[:count] = given, np.arange(count)
    sort(tick, count)
    assert np.array_equal(tick.ordered[:count], np.argsort(given, kind="stable"))
    assert np.array_equal(tick.stamps[:count], np.sort(given))
