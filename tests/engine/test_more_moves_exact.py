"""Passive hops, turns, rests, stopping walls and obstacles follow the master equation, alone and mixed.

As in test_exact.py: runs are seeded, a comparison would raise a false alarm about once in 10^4 seeds, and
each rate under test must be rejected when it is 5% too high or too low.
"""

import functools
import math

import numpy as np
import pytest
from scipy import linalg

from rtdask.model.obstacles import PARCEL
from tests import master_equation as exact
from tests.engine.test_exact import (
    CONTROL_SIGMAS,
    EXCLUSION,
    EXCLUSION_LAWS,
    FALSE_ALARM,
    FREE,
    GAUSSIAN_LAWS,
    HARD,
    KERNEL_1D,
    REPLICAS,
    ZERO_RANGE_LAWS,
    pearson,
    plain,
    run,
    score,
    tally,
    uneven,
)

RATES = ("hop", "tumble", "passive", "left", "right", "wake")


def more(system, *, passive=0, turns=(0, 0), rest=0, stop="", blocked=(), tested=None, **engine):
    """A system of test_exact.py with more moves. `stop` names the axes with stopping walls.

    The controls are on the rates that are `tested`: by default the new ones, or else the hop's.
    """
    model, chain = system["model"], system["chain"]
    axes, mask = "yx"[-len(model["shape"]) :], np.zeros(model["shape"], bool)
    for site in blocked:
        mask[site] = True
    by_site = isinstance(passive, tuple)  # At x = 0, and its slope.
    new = [name for name, rate in zip(RATES[2:], (passive, *turns, rest), strict=True) if rate]
    return {
        "model": model
        | {
            "passive_rate": "{} + {}*x".format(*passive) if by_site else passive,
            "turn_rate": dict(zip(("counterclockwise", "clockwise"), turns, strict=True)),
            "tumble_duration": rest,
            "boundary": model["boundary"] | dict.fromkeys(stop, "stopping"),
            "obstacles": mask if blocked else None,
        },
        "chain": chain
        | {
            "passive_rate": (lambda *site: passive[0] + passive[1] * site[-1]) if by_site else passive,
            "turn_rate": turns,
            "tumble_duration": rest,
            "periodic": [
                wraps and axis not in stop for wraps, axis in zip(chain["periodic"], axes, strict=True)
            ],
            "stopping": [axis in stop for axis in axes],
            "blocked": blocked,
        },
        "engine": system["engine"] | engine,
        "tested": tested or new or ["hop"],
    }


UNDER_EXCLUSION = {
    "passive, whatever the speed": (plain((3,), 3, *EXCLUSION_LAWS, tumble=1), {"passive": 3}),
    "turns, with a tumble law": (
        plain((2, 2), 2, *EXCLUSION_LAWS, directions=4, tumble=0),
        {"turns": (2, 1.5)},
    ),
    "rests": (plain((3,), 2, *HARD), {"rest": 0.3}),
    "stopping and reflecting corner": (plain((2, 2), 2, *EXCLUSION, walls="y", tumble=1.5), {"stop": "x"}),
    "obstacle, felt as empty": (plain((4,), 2, *EXCLUSION_LAWS, tumble=1), {"blocked": [(1,)]}),
    "all in 1D": (
        uneven(plain((4,), 2, *EXCLUSION_LAWS)),
        {"passive": (3, 1), "rest": 0.15, "stop": "x", "blocked": [(0,)]},
    ),
    "all in 2D": (
        plain((2, 2), 2, *HARD, walls="x"),
        {"passive": 3, "turns": (3, 3.5), "rest": 0.2, "blocked": [(1, 1)]},
    ),
}
SYSTEMS = {
    "free, passive by site between walls": more(plain((3,), 2, *FREE, walls="x"), passive=(2, 1)),
    "free, turning": more(plain((2, 2), 1, *FREE, tumble=0), turns=(0, 3)),
    "free, slips between corners": more(plain((3, 3), 1, *FREE), blocked=[(0, 1), (1, 0)], stop="y"),
    "zero range, all": more(
        plain((1, 2), 2, *ZERO_RANGE_LAWS, directions=4), passive=2, turns=(3, 0), rest=0.2, stop="y"
    ),
    "gaussian, all": more(
        plain((2, 2), 2, *GAUSSIAN_LAWS, directions=4), passive=1.5, turns=(0, 3), rest=0.2, blocked=[(0, 1)]
    ),
    "kernel by heading, all": more(plain((4,), 2, *KERNEL_1D), passive=2, rest=0.3, stop="x", blocked=[(3,)]),
    "cells: all": more(
        plain((2, 2), 2, *HARD, directions=4, cell=1),
        passive=2,
        turns=(0, 3),
        rest=0.2,
        stop="x",
        blocked=[(1, 1)],
    ),
}
for method in ("attempts", "events"):
    SYSTEMS |= {
        f"{method}: {name}": more(base, **keys, method=method)
        for name, (base, keys) in UNDER_EXCLUSION.items()
    }
QUICK = {"free, turning"}


def generators(keys):
    """The part of the generator that each rate makes."""
    none = {"hop_rate": 0, "tumble_rate": 0, "passive_rate": 0, "turn_rate": (0, 0)}
    wake = exact.Chain(**keys | none).generator.toarray()
    (left, right), parts = keys["turn_rate"], {"wake": wake}
    alone = {name: {f"{name}_rate": keys[f"{name}_rate"]} for name in RATES[:3]}
    for name, rate in (
        alone | {"left": {"turn_rate": (left, 0)}, "right": {"turn_rate": (0, right)}}
    ).items():
        parts[name] = exact.Chain(**keys | none | rate).generator.toarray() - wake
    return {name: part for name, part in parts.items() if abs(part).max() > 1e-9}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in SYSTEMS]
)
def test_states_after_a_finite_time_follow_the_master_equation(name):
    system = SYSTEMS[name]
    chain, parts = exact.Chain(**system["chain"]), generators(system["chain"])
    typical, whole = chain.at(5, chain.random_start()), sum(parts.values())
    wrong = [(rate, factor) for rate in system["tested"] for factor in (0.95, 1.05)]

    @functools.cache
    def after(interval, *changes):
        return linalg.expm((whole + sum((factor - 1) * parts[rate] for rate, factor in changes)) * interval)

    def needed(interval):
        true = after(interval)
        signals = (((after(interval, each) - true) ** 2 / (after(interval, each) + 1e-14)) for each in wrong)
        return CONTROL_SIGMAS**2 / min(signal.sum(axis=0) @ typical for signal in signals), interval

    def agreement(*changes):
        chances = after(interval, *changes)
        nearby = (after(interval, *changes, (rate, 1.001)) for rate in parts)
        tests = pearson(transitions, chances), *(score(transitions, chances, other) for other in nearby)
        return len(tests) * min(tests)

    samples, interval = min(map(needed, -np.array([1.5, 2.5]) / (typical @ np.diag(whole))))
    frames = math.ceil(samples / REPLICAS)
    times = {"stop": frames * interval, "count": frames + 1}
    states = chain.index(run(system["model"], times, REPLICAS, engine=system["engine"]))
    transitions = np.zeros_like(whole)
    np.add.at(transitions, (states[:, 1:], states[:, :-1]), 1)
    assert agreement() > FALSE_ALARM
    for each in wrong:
        assert agreement(each) < FALSE_ALARM


@pytest.mark.slow
@pytest.mark.parametrize("hard_core", [False, True])
def test_a_random_start_is_uniform_over_open_sites_and_nobody_rests(hard_core, monkeypatch):
    monkeypatch.setitem(PARCEL, 1, (1, 3))
    system = more(plain((5,), 3, *(EXCLUSION if hard_core else FREE)), rest=1, blocked=[(3,), (0,)])
    chain = exact.Chain(**system["chain"])
    observed = tally(chain, run(system["model"], [0], 4000))
    assert pearson(observed, chain.random_start()) > FALSE_ALARM
    # The control: the first parcel takes particles as if its obstacle were open.
    wrong = chain.random_start() * 1.5 ** chain.counts[..., :3].sum(axis=(1, 2))
    assert pearson(observed, wrong / wrong.sum()) < FALSE_ALARM
