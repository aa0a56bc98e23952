"""The rules and the plain Python engine follow the table of moves, also with rows that no model has."""

from collections import Counter

import numpy as np
import pytest

from rtdask.engine import plain_python
from rtdask.engine import rules as rules_module
from rtdask.engine.moves import table_of_moves
from rtdask.engine.particle_list import OVERRUN, add_up, count_particles, list_particles
from tests.engine.cases import fast, prepare

MODEL = {
    "shape": [3, 5],
    "directions": 4,
    "boundary": "reflecting",
    "particles": 2,
    "hop_rate": 4,
    "tumble_rate": 2,
    "interaction": {"kind": "exclusion", "n_max": 2},
}


@pytest.fixture
def longer_table(monkeypatch):
    def table(model, densities):
        hop, tumble = table_of_moves(model, densities)
        up_two = [(2, 0)] * 4
        leap = hop._replace(steps=up_two, ahead=up_two, at_wall=range(4))
        turn = tumble._replace(becomes=[1, 2, 3, 0], law=3 * hop.law)
        return [hop, tumble, leap, turn]

    monkeypatch.setattr(rules_module, "table_of_moves", table)


def test_each_row_happens_at_its_rate(longer_table):
    rules, _ = prepare(MODEL)
    assert (rules.reach, rules.bound) == (2, 4 + 2 + 4 / 2 + 2 * 3)
    counts = np.zeros((3, 5, 4), int)
    counts[0, 1, 0] = counts[0, 2, 3] = 1  # The second halves the laws that read the site ahead of the first.
    chances = np.broadcast_to(rules.chances(np.arange(3), np.arange(5)), (3, 5, 4, 4))
    actions = [2**32 // 7000 * i + i % 4 for i in range(7000)]
    seen = Counter(tuple(plain_python.outcome(rules, chances, counts, [0, 1, 0], a)) for a in actions)
    del seen[0, 1, 0]
    rates = {(0, 2, 0): 2, (2, 1, 0): 2, (0, 1, 1): 0.5 + 3, (0, 1, 2): 0.5, (0, 1, 3): 0.5}
    assert {end: n / len(actions) * rules.bound for end, n in seen.items()} == pytest.approx(rates, abs=0.005)


def test_the_compiled_loop_refuses_a_row_that_it_has_no_slot_for(longer_table):
    with pytest.raises(ValueError, match="unpack"):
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
        assert count_particles(particles[:total], shifts, 0, 0, found)
        assert np.array_equal(found, expected)
