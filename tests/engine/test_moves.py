"""Every loop follows the table of moves: the compiled ones give the bits, hops and tracers of their twins."""

import dataclasses
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtdask.engine import plain_events, plain_python
from rtdask.engine import rules as rules_module
from rtdask.engine.geometry import Tiling
from rtdask.engine.moves import table_of_moves
from rtdask.engine.particle_list import OVERRUN, add_up, count_particles, list_particles
from tests.engine.cases import KEY, fast, models, prepare, watched, with_more_moves
from tests.engine.test_events import crowds

MODEL = {
    "shape": [3, 5],
    "directions": 4,
    "boundary": "reflecting",
    "particles": 2,
    "hop_rate": 4,
    "tumble_rate": 2,
    "interaction": {"kind": "exclusion", "n_max": 2},
}
EVERYTHING = {
    "shape": [20, 33],
    "boundary": {"y": "stopping"},
    "mean_density": 2.5,
    "hop_rate": 10,
    "tumble_rate": 2,
    "passive_rate": 0.5,
    "turn_rate": {"clockwise": 1, "counterclockwise": 2},
    "tumble_duration": 0.1,
    "obstacles": "(x - 9)^2 + (y - 9)^2 < 16",
    "interaction": {"kind": "exclusion", "n_max": 4},
}
TRACERS = st.sampled_from([0, 3, 1000])


def either(plain):
    return with_more_moves(plain) | with_more_moves(plain) | plain


def assert_as_its_twin(rules, initial, time, tracers):
    (counts, _, chosen), found = watched(rules, initial, time, tracers)
    notes, twin = plain_python.Notes(rules, chosen), plain_events if rules.move_bounds else plain_python
    after = twin.state_at(rules, KEY, np.array(counts), time, notes)
    followed = [place + moved for place, moved in zip(notes.tracers, notes.moved, strict=True)]
    assert found == (after.tolist(), notes.hops.tolist(), followed)
    assert np.array_equal(fast(rules, initial, time), after)  # Unwatched.
    return notes


def short_epochs(rules, attempts):
    return dataclasses.replace(rules, duration=attempts / (rules.bound or 1))


@pytest.mark.slow
@settings(max_examples=150)
@given(either(models(st.integers(1, 8))), TRACERS, st.floats(0, 3))
def test_one_cell(model, tracers, epochs):
    rules, initial = prepare(model)
    rules = short_epochs(rules, 7)
    assert_as_its_twin(rules, initial, epochs * rules.duration, tracers)


@pytest.mark.slow
@settings(max_examples=80)
@given(either(models(st.integers(4, 9), [2])), st.integers(1, 3), TRACERS, st.floats(0, 2.5))
def test_many_cells(model, cell, tracers, epochs):
    rules, initial = prepare(model, cell, ticks=2)
    rules = short_epochs(rules, 4)
    assert_as_its_twin(rules, initial, epochs * rules.duration, tracers)


@pytest.mark.slow
@settings(max_examples=150)
@given(either(crowds()), TRACERS, st.floats(0, 3))
def test_events(model, tracers, epochs):
    rules, initial = prepare(model, method="events")
    rules = short_epochs(rules, 9)
    assert_as_its_twin(rules, initial, epochs * rules.duration, tracers)


@pytest.mark.parametrize("engine", [{}, {"cell": 16}, {"method": "events"}], ids=str)
def test_enough_particles_to_fill_batches(engine):
    notes = assert_as_its_twin(*prepare(EVERYTHING, **engine), 0.15, 20)
    assert notes.hops.sum(axis=(0, 1)).min() > 30 and np.any(notes.moved)


@pytest.mark.parametrize("method", ["attempts", "events"])
def test_hops_are_counted_beyond_a_byte(method):
    model = MODEL | {"shape": [1, 2], "boundary": "periodic", "tumble_rate": 0.5}
    assert assert_as_its_twin(*prepare(model, method=method), 1100, 1).hops.max() > 256


@pytest.mark.slow
@settings(max_examples=60)
@given(
    either(models(st.integers(3, 24), [2])),
    st.integers(1, 2),
    st.integers(3, 10),
    st.integers(1, 4),
    TRACERS,
    st.floats(0, 2.5),
)
def test_no_tiling_changes_a_count_a_hop_or_a_tracer(model, cell, tile, halo, tracers, epochs):
    rules, initial = prepare(model, cell)
    time, thin = epochs * rules.duration, dataclasses.replace(rules, halo=halo)
    tiled = watched(thin, initial, time, tracers, tiling=Tiling.of(thin, tile=tile))
    assert tiled == watched(rules, initial, time, tracers, tiling=Tiling.of(rules, tile=32))


@pytest.fixture
def longer_table(monkeypatch):
    def table(model, densities):
        hop, tumble = table_of_moves(model, densities)
        up_two = [(2, 0)] * 4
        leap = hop._replace(name="leap", steps=up_two, ahead=up_two, at_wall=range(4))
        flip = tumble._replace(name="flip", becomes=[1, 2, 3, 0], law=3 * hop.law)
        return [hop, tumble, leap, flip]

    monkeypatch.setattr(rules_module, "table_of_moves", table)


def test_a_row_that_no_model_has_happens_at_its_rate(longer_table):
    rules, _ = prepare(MODEL)
    assert (rules.reach, rules.bound) == (2, 4 + 2 + 4 / 2 + 2 * 3)
    counts = np.zeros((3, 5, 4), int)
    counts[0, 1, 0] = counts[0, 2, 3] = 1  # The second halves the laws that read the site ahead of the first.
    chances = np.broadcast_to(rules.chances(np.arange(3), np.arange(5)), (3, 5, 4, 4))
    blocked, no_notes = rules.blocked(np.arange(3), np.arange(5)), SimpleNamespace(hop=lambda *_: None)
    seen, ends = Counter(), Counter()
    for action in (2**32 // 7000 * i + i % 4 for i in range(7000)):
        particle = [0, 1, 0]
        if move := plain_python.choose(rules, chances, counts, particle, action):
            plain_python.make(rules, blocked, counts.copy(), no_notes, particle, move, action)
            seen[move.name] += 1
        ends[tuple(particle)] += 1
    del ends[0, 1, 0]
    rates = {(0, 2, 0): 2, (2, 1, 0): 2, (0, 1, 1): 0.5 + 3, (0, 1, 2): 0.5, (0, 1, 3): 0.5}
    assert {end: n / 7000 * rules.bound for end, n in ends.items()} == pytest.approx(rates, abs=0.005)
    rates = {"hop": 2, "tumble": 2, "leap": 2, "flip": 3}
    assert {name: n / 7000 * rules.bound for name, n in seen.items()} == pytest.approx(rates, abs=0.005)


def test_events_need_nothing_but_the_row_of_a_move_that_makes_no_step(longer_table, monkeypatch):
    table = rules_module.table_of_moves
    monkeypatch.setattr(
        rules_module, "table_of_moves", lambda *given: [m for m in table(*given) if m.name != "leap"]
    )
    rules, initial = prepare(MODEL | {"particles": 20}, method="events")
    assert rules.moves[-1].name == "flip"
    assert_as_its_twin(rules, initial, 5, 3)


def test_the_compiled_loop_refuses_a_row_that_it_has_no_slot_for(longer_table):
    with pytest.raises(KeyError, match="leap"):
        fast(*prepare(MODEL), 1)


@pytest.mark.parametrize("states", [2, 3, 4, 8, 9])
def test_counts_of_any_number_of_states_are_listed_and_counted_again(states):
    counts = np.random.default_rng(states).integers(0, 7, (3, 5, states), np.uint8)
    held, x_shift = np.zeros(16, np.uint32), (states - 1).bit_length()
    total, shifts = add_up(counts, held), (x_shift + 3, x_shift)
    particles = np.zeros(total + OVERRUN, np.uint32)
    list_particles(counts, np.array([[0, 3, 0, 5]]), shifts, particles, held)
    for expected in (counts, counts.sum(axis=2, keepdims=True)):
        found = np.zeros(expected.shape, np.uint8)
        assert count_particles(particles[:total], shifts, 2**32 - 1, 0, 0, found)
        assert np.array_equal(found, expected)
