"""Tiles give the bits of the whole lattice, because the certificate catches a halo that is too thin."""

import dataclasses
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtdask.engine.boxes import Box, assemble, whole
from rtdask.engine.domains import passes
from rtdask.engine.domains.block import Block, Step
from rtdask.engine.domains.tiling import Tiling
from rtdask.engine.loop import Watch, carry_on
from rtdask.engine.recording.state import END, State, Stop
from rtdask.engine.short_form.loop import ShortForm
from rtdask.engine.trajectory import start
from rtdask.errors import RunError
from tests.engine.cases import KEY, advance, fast, first_state, models, prepare, unchecked

CROWD = {"shape": [45, 52], "mean_density": 6, "hop_rate": 10, "tumble_rate": 1}
EXCLUSION = {"kind": "exclusion", "n_max": 10}


def in_one_piece(loop, initial, time):
    tiling = Tiling.of(loop, tile=max(loop.shape) + loop.cell)
    assert tiling.tile_count == 1
    return fast(loop, initial, time, tiling=tiling)


def first_try(loop, tiling, state, key=KEY):
    """An epoch with the loop's own halo and no second try, and the tiles whose seams then disagree."""
    block = Block(loop, tiling)
    with unchecked():
        result = block.advance(Step(key, 0), state, loop.halo, carry_on)
    return result.at(), block._unsettled(result)


@pytest.mark.slow
def test_no_tiling_and_no_halo_changes_a_bit():
    would_have_been_wrong = []

    @settings(max_examples=80)
    @given(
        models(st.integers(13, 30), [2]),
        st.integers(1, 4),
        st.integers(3, 12),
        st.integers(1, 5),
        st.floats(0.2, 2.5),
    )
    def check(model, cell, tile, halo, epochs):
        loop, initial = prepare(model, cell)
        time, thin = epochs * loop.duration, dataclasses.replace(loop, halo=halo)
        tiling, expected = Tiling.of(thin, tile=tile), in_one_piece(loop, initial, time)
        assert tiling.tile_count > 1
        assert np.array_equal(fast(thin, initial, time, tiling=tiling), expected)
        with unchecked():
            would_have_been_wrong.append((fast(thin, initial, time, tiling=tiling) != expected).any())

    check()
    assert sum(would_have_been_wrong) > 20


@pytest.mark.parametrize(
    "interaction",
    [
        EXCLUSION,
        pytest.param({"kind": "gaussian", "n_max": 10, "k": 2}, marks=pytest.mark.slow),
        {"kind": "none"},
    ],
)
def test_a_thin_halo_is_wrong_unless_it_is_checked(interaction):
    loop, initial = prepare({**CROWD, "interaction": interaction}, 2)
    expected, thin = in_one_piece(loop, initial, 2), dataclasses.replace(loop, halo=4)
    trajectory = start(thin, initial, KEY, tiling=Tiling.of(thin, tile=16))
    assert np.array_equal(advance(trajectory, 2), expected) and trajectory.halo.tiles_redone
    with unchecked():
        assert not np.array_equal(fast(thin, initial, 2, tiling=Tiling.of(thin, tile=16)), expected)


@pytest.mark.slow
@settings(max_examples=40)
@given(
    models(st.integers(9, 24), [2]),
    st.lists(st.floats(0.01, 0.99), min_size=2, max_size=6),
    st.booleans(),
    st.booleans(),
)
def test_stops_on_the_way_are_those_of_a_pass_each(model, fractions, by_state, scarce):
    loop, initial = prepare(model, 2, halo=2, ticks=3)
    stops, lattice = [*(Stop(each, by_state) for each in sorted(fractions)), END], whole(loop.shape)
    expected, tiling = start(loop, initial, KEY, tiling=Tiling.of(loop, tile=32)), Tiling.of(loop, tile=8)
    with pytest.MonkeyPatch.context() as patch:
        if scarce:
            patch.setattr(passes, "MOST_BYTES", 1)
        together = start(loop, initial, KEY, tiling=tiling)
    for stop, state in zip(stops, together.through(stops), strict=True):
        alone = assemble(expected.frame(Stop(stop.fraction)).counts, lattice, loop.shape)
        summed = alone.sum(axis=2, keepdims=True)
        assert np.array_equal(assemble(state.counts, lattice, loop.shape), alone if stop.by_state else summed)
    assert together.halo.tiles_advanced == tiling.tile_count * (len(stops) if scarce else 1)


def test_threads_share_tiles_and_change_nothing(monkeypatch):
    loop, initial = prepare({**CROWD, "interaction": EXCLUSION}, 2)
    tiling, meeting, open_tile = (
        Tiling.of(loop, tile=26),
        threading.Barrier(2, timeout=60),
        ShortForm.open_tile,
    )
    work = Step(KEY, 0), State({whole(loop.shape): first_state(loop, initial)}), loop.halo, carry_on
    alone = Block(loop, tiling).advance(*work)
    monkeypatch.setattr(ShortForm, "open_tile", lambda *arguments: (meeting.wait(), open_tile(*arguments))[1])
    shared = Block(loop, tiling, threads=2).advance(*work)
    assert np.array_equal(shared.hashes, alone.hashes) and alone.hashes.all()
    assert all(np.array_equal(shared.at().counts[tile], alone.at().counts[tile]) for tile in tiling.tiles())


def test_two_tiles_can_share_an_error_at_a_corner():
    """A lone particle comes from beyond the halo, clips one tile and ends in the next."""
    counts = np.zeros((8, 40, 40), int)
    counts[1, 15, 17] = 1  # Heading up and right: it enters (18, 20), then (20, 22).
    model = {"shape": [40, 40], "boundary": "reflecting", "hop_rate": 1, "tumble_rate": 0}
    loop, initial = prepare(model, 1, {"kind": "counts", "counts": counts}, halo=2)
    tiling, clipped, last = Tiling.of(loop, tile=20), Box(0, 20, 20, 40), Box(20, 40, 20, 40)
    expected = in_one_piece(loop, initial, loop.duration)
    assert expected[20:, 20:].sum() == 1

    first, disputed = first_try(loop, tiling, State({whole(loop.shape): first_state(loop, initial)}))
    assert first.counts[last].sum() == 0  # Wrong, though it agrees with all its neighbours.
    assert last not in disputed
    assert clipped in disputed
    assert np.array_equal(fast(loop, initial, loop.duration, tiling=tiling), expected)


def test_a_tracer_that_wound_wrongly_in_a_halo_is_caught():
    """The x axis is one site long, so a hop along it changes no count. Only a tracer remembers it."""
    model = {"shape": [12, 1], "directions": 4, "particles": 8, "hop_rate": 6, "tumble_rate": 3}
    loop, initial = prepare(model | {"interaction": EXCLUSION | {"n_max": 2}}, 1, halo=2)
    key, tiling, watch = (4456, 0), Tiling.of(loop, tile=6), Watch(tracers=8)
    tiled, alone = (start(loop, initial, key, tiling=each, watch=watch) for each in (tiling, Tiling.of(loop)))
    _, disputed_without_tracers = first_try(loop, tiling, State(tiled.state.counts), key)
    watched, disputed = first_try(loop, tiling, tiled.state, key)
    tiled.next_epoch()
    alone.next_epoch()
    right = sorted(alone.state.tracers.tolist())
    assert disputed and not disputed_without_tracers
    assert sorted(watched.tracers.tolist()) != right == sorted(tiled.state.tracers.tolist())


def test_a_halo_that_would_outgrow_memory_is_an_error():
    loop, initial = prepare({**CROWD, "interaction": EXCLUSION}, 2, halo=2)
    trajectory = start(loop, initial, KEY, memory=10_000, tiling=Tiling.of(loop, tile=16))
    with pytest.raises(RunError, match=r"overlap by 4 sites.*more memory"):
        trajectory.next_epoch()
    assert trajectory.epoch == 0


def test_the_default_cells_on_a_shape_that_nothing_divides():
    loop, initial = prepare({**CROWD, "shape": [601, 777], "mean_density": 2, "interaction": EXCLUSION})
    assert (loop.cell, Tiling.of(loop).tile_count > 1) == (32, True)
    state = fast(loop, initial, 1.2 * loop.duration)
    assert state.sum() == loop.particles
    assert np.array_equal(state, in_one_piece(loop, initial, 1.2 * loop.duration))


@pytest.mark.slow
@pytest.mark.parametrize(
    "interaction", [{"kind": "none"}, {"kind": "gaussian", "n_max": 2000, "k": 1}], ids=str
)
def test_a_shortcut_gives_way_when_a_tile_outgrows_its_buffers_or_a_byte(interaction, monkeypatch):
    """Particles stream towards a wall, and pile up there over several epochs."""
    model = {"shape": [4, 200], "boundary": {"x": "stopping"}, "hop_rate": 1, "tumble_rate": 0}
    counts = np.zeros((8, 4, 200), int)
    counts[0] = 8
    loop, initial = prepare(model | {"interaction": interaction}, 4, {"counts": counts}, halo=28)
    time, tiling, taken, shortcut = 7 * loop.duration, Tiling.of(loop, tile=40), [], ShortForm.shortcut

    def noted(*arguments):
        run = shortcut(*arguments)
        return run and (lambda bench: (taken.append(found := run(bench)), found)[1])

    monkeypatch.setattr(ShortForm, "shortcut", noted)
    found = fast(loop, initial, time, tiling=tiling)
    assert found.max() > 255 and {each is None for each in taken} == {True, False}
    monkeypatch.setattr(ShortForm, "shortcut", lambda *_: None)
    assert np.array_equal(found, in_one_piece(loop, initial, time))
