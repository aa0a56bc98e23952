"""Tiles give the bits of the whole lattice, because the certificate catches a halo that is too thin."""

import dataclasses
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtdask.engine import certify, passes, tiles
from rtdask.engine.geometry import Rect, Tiling, assemble, whole
from rtdask.engine.state import END, State, Stop, Watch
from rtdask.engine.tiles import advance_tiles
from rtdask.engine.trajectory import carry_on, start
from rtdask.errors import RunError
from tests.engine.cases import KEY, advance, fast, first_state, models, prepare

CROWD = {"shape": [45, 52], "mean_density": 6, "hop_rate": 10, "tumble_rate": 1}
EXCLUSION = {"kind": "exclusion", "n_max": 10}


def in_one_piece(rules, initial, time):
    tiling = Tiling.of(rules, tile=max(rules.plane) + rules.cell)
    assert tiling.tile_count == 1
    return fast(rules, initial, time, tiling=tiling)


@pytest.mark.slow
@settings(max_examples=80)
@given(
    models(st.integers(5, 30), [2]),
    st.integers(1, 4),
    st.integers(3, 12),
    st.integers(1, 5),
    st.floats(0, 2.5),
)
def test_no_tiling_and_no_halo_changes_a_bit(model, cell, tile, halo, epochs):
    rules, initial = prepare(model, cell)
    time, thin = epochs * rules.duration, dataclasses.replace(rules, halo=halo)
    tiled = fast(thin, initial, time, tiling=Tiling.of(thin, tile=tile))
    assert np.array_equal(tiled, in_one_piece(rules, initial, time))


@pytest.mark.parametrize(
    "interaction", [EXCLUSION, {"kind": "gaussian", "n_max": 10, "k": 2}, {"kind": "none"}]
)
@pytest.mark.parametrize("checked", [True, False])
def test_a_thin_halo_is_wrong_unless_it_is_checked(interaction, checked, monkeypatch):
    rules, initial = prepare({**CROWD, "interaction": interaction}, 2)
    expected = in_one_piece(rules, initial, 2)
    if not checked:
        monkeypatch.setattr(certify, "unmatched", lambda hashes: {})
    thin = dataclasses.replace(rules, halo=4)
    trajectory = start(thin, initial, KEY, tiling=Tiling.of(thin, tile=16))
    assert np.array_equal(advance(trajectory, 2), expected) == checked
    assert (trajectory.certifier.tiles_redone > 0) == checked


@pytest.mark.slow
@settings(max_examples=40)
@given(
    models(st.integers(5, 24), [2]), st.lists(st.floats(0, 0.99), max_size=6), st.booleans(), st.booleans()
)
def test_stops_on_the_way_are_those_of_a_pass_each(model, fractions, by_heading, scarce):
    rules, initial = prepare(model, 2, halo=2, ticks=3)
    stops, lattice = [*(Stop(each, by_heading) for each in sorted(fractions)), END], whole(rules.plane)
    expected = start(rules, initial, KEY, tiling=Tiling.of(rules, tile=32))
    with pytest.MonkeyPatch.context() as patch:
        if scarce:
            patch.setattr(passes, "MOST_BYTES", 2 * lattice.sites)
        together = start(rules, initial, KEY, tiling=Tiling.of(rules, tile=8))
    together.expect(stops)
    for stop in stops:
        found = assemble(together.frame(stop).counts, lattice, rules.plane)
        alone = assemble(expected.frame(Stop(stop.fraction)).counts, lattice, rules.plane)
        assert np.array_equal(
            found, alone if found.shape == alone.shape else alone.sum(axis=2, keepdims=True)
        )
    assert (
        scarce
        or len(set(stops)) < len(stops)
        or together.certifier.tiles_advanced == together.certifier.tiling.tile_count
    )


def test_threads_share_tiles_and_change_nothing(monkeypatch):
    rules, initial = prepare({**CROWD, "interaction": EXCLUSION}, 2)
    tiling, meeting, replay = Tiling.of(rules, tile=26), threading.Barrier(2, timeout=60), tiles._replay
    work = rules, tiling, certify.Step(KEY, 0), State({whole(rules.plane): first_state(rules, initial)})
    alone = advance_tiles(*work, dict.fromkeys(tiling.tiles(), 4), None, carry_on)
    monkeypatch.setattr(tiles, "_replay", lambda *arguments: (meeting.wait(), replay(*arguments))[1])
    shared = advance_tiles(*work, dict.fromkeys(tiling.tiles(), 4), None, carry_on, threads=2)
    assert shared.hashes == alone.hashes
    assert all(np.array_equal(shared.at().counts[tile], alone.at().counts[tile]) for tile in tiling.tiles())


def test_two_tiles_can_share_an_error_at_a_corner():
    """A lone particle comes from beyond the halo, clips one tile and ends in the next."""
    counts = np.zeros((8, 40, 40), int)
    counts[1, 15, 17] = 1  # Heading up and right: it enters (18, 20), then (20, 22).
    model = {"shape": [40, 40], "boundary": "reflecting", "hop_rate": 1, "tumble_rate": 0}
    rules, initial = prepare(model, 1, {"kind": "counts", "counts": counts}, halo=2)
    tiling, clipped, last = Tiling.of(rules, tile=20), Rect(0, 20, 20, 40), Rect(20, 40, 20, 40)
    expected = in_one_piece(rules, initial, rules.duration)
    assert expected[20:, 20:].sum() == 1

    state, halos = State({whole(rules.plane): first_state(rules, initial)}), dict.fromkeys(tiling.tiles(), 2)
    first = advance_tiles(rules, tiling, certify.Step(KEY, 0), state, halos, None, carry_on)
    disputed = {tile for seam in certify.unmatched(first.hashes.values()) for tile in seam}
    assert first.at().counts[last].sum() == 0  # Wrong, though it agrees with all its neighbours.
    assert last not in disputed
    assert clipped in disputed
    assert np.array_equal(fast(rules, initial, rules.duration, tiling=tiling), expected)


def test_a_tracer_that_wound_wrongly_in_a_halo_is_caught():
    """The x axis is one site long, so a hop along it changes no count. Only a tracer remembers it."""
    model = {"shape": [12, 1], "directions": 4, "particles": 8, "hop_rate": 6, "tumble_rate": 3}
    rules, initial = prepare(model | {"interaction": EXCLUSION | {"n_max": 2}}, 1, halo=2)
    key, tiling, watch = (4456, 0), Tiling.of(rules, tile=6), Watch(tracers=8)
    tiled, alone = (
        start(rules, initial, key, tiling=each, watch=watch) for each in (tiling, Tiling.of(rules))
    )
    unwatched, watched = (
        advance_tiles(
            rules, tiling, certify.Step(key, 0), state, dict.fromkeys(tiling.tiles(), 2), None, carry_on
        )
        for state in (State(tiled.state.counts), tiled.state)
    )
    tiled.next_epoch()
    alone.next_epoch()
    right = sorted(alone.state.tracers.tolist())
    assert not certify.unmatched(unwatched.hashes.values())
    assert sorted(watched.at().tracers.tolist()) != right == sorted(tiled.state.tracers.tolist())


def test_a_halo_that_would_outgrow_memory_is_an_error():
    rules, initial = prepare({**CROWD, "interaction": EXCLUSION}, 2, halo=2)
    trajectory = start(rules, initial, KEY, memory=30_000, tiling=Tiling.of(rules, tile=16))
    with pytest.raises(RunError, match=r"halo of 4 sites.*more memory"):
        trajectory.next_epoch()
    assert trajectory.epoch == 0


def test_the_default_cells_on_a_shape_that_nothing_divides():
    rules, initial = prepare({**CROWD, "shape": [601, 777], "mean_density": 2, "interaction": EXCLUSION})
    assert (rules.cell, Tiling.of(rules).tile_count > 1) == (32, True)
    state = fast(rules, initial, 1.2 * rules.duration)
    assert state.sum() == rules.particles
    assert np.array_equal(state, in_one_piece(rules, initial, 1.2 * rules.duration))
