"""The twin itself samples the master equation, with cells and across epochs."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from rtdask.engine import plain_python
from tests.engine.cases import prepare
from tests.master_equation import Chain, exclusion


@pytest.mark.parametrize("cell", [None, 1])
def test_two_particles_that_block_each_other(cell):
    """False alarms: 1 in 1000. The control has a hop rate 5% too high."""
    counts = np.zeros((4, 1, 12), int)
    counts[0, 0, :2] = 1
    model = {"shape": [1, 12], "directions": 4, "hop_rate": 4, "tumble_rate": 0.1}
    model["interaction"] = {"kind": "exclusion", "n_max": 1}
    rules, _ = prepare(model, cell, {"kind": "counts", "counts": counts})
    rules = dataclasses.replace(rules, duration=0.4)
    before = np.moveaxis(counts, 0, -1)
    after = [np.moveaxis(plain_python.state_at(rules, (1, i), before, 1.0), -1, 0) for i in range(8000)]

    def p_value(hop_rate):
        chain = Chain((1, 12), 2, hop_rate=hop_rate, tumble_rate=0.1, directions=4, interaction=exclusion(1))
        expected = len(after) * chain.at(1.0, chain.certain(counts))
        observed = np.bincount(chain.index(after), minlength=len(expected))
        common = expected > 25
        pooled = ([*part[common], part[~common].sum()] for part in (observed, expected))
        return stats.chisquare(*pooled).pvalue

    assert p_value(4) > 1e-3 > p_value(4.2)
