"""Small models for the engine's tests, and the plainest way to run them."""

import dataclasses

import numpy as np
from hypothesis import strategies as st

import rtdask
from rtdask.engine.geometry import assemble, whole
from rtdask.engine.initial import initial_counts
from rtdask.engine.rules import make_rules
from rtdask.engine.trajectory import start

KEY = (0x243F6A88, 0x85A308D3)
HEADINGS = {
    2: ["right", "left"],
    4: ["right", "up", "left", "down"],
    8: ["right", "up_right", "up", "up_left", "left", "down_left", "down", "down_right"],
}


def prepare(model, cell=None, initial="random", method="attempts", **changes):
    """The rules and the initial state of a model, with any of the rules changed."""
    point = rtdask.Ensemble(model=model, initial=initial, times=[1]).point(())
    return dataclasses.replace(make_rules(point.model, point.initial, cell, method), **changes), point.initial


def first_state(rules, initial, key=KEY):
    return initial_counts(rules, initial, key, whole(rules.plane))


def advance(trajectory, time):
    rules = trajectory.rules
    epoch, fraction = rules.locate(time)
    while trajectory.epoch < epoch:
        trajectory.next_epoch()
    return assemble(trajectory.frame(fraction, True), whole(rules.plane), rules.plane).astype(np.int64)


def fast(rules, initial, time, key=KEY, **options):
    return advance(start(rules, initial, key, **options), time)


@st.composite
def interactions(draw, ndim, directions):
    kind = draw(st.sampled_from(["none", "exclusion", "zero_range", "gaussian", "kernel"]))
    if kind == "none":
        return {"kind": kind}
    interaction = {"kind": kind, "n_max": draw(st.integers(3, 6))}
    if draw(st.booleans()):
        interaction["speed"] = draw(st.sampled_from(["exp(-n/2)", "1 + sin(3*n)", "where(n < 2, 1, 0.1)"]))
    if draw(st.booleans()):
        interaction["tumble"] = "0.5 + n/n_max"
    if kind == "gaussian":
        interaction["k"] = draw(st.sampled_from([0.2, 1, 3]))
    if kind == "zero_range" and draw(st.booleans()):
        interaction["same_heading"] = draw(st.sampled_from(["1/n", {"right": "n", "default": "1/(1 + n)"}]))
    if kind == "kernel":
        rng = np.random.default_rng(draw(st.integers(0, 9)))
        shape = [draw(st.sampled_from([1, 3, 5])) for _ in range(ndim)]
        weights = {name: (rng.integers(0, 4, shape) + 0.1).tolist() for name in HEADINGS[directions]}
        interaction["weights"] = weights if draw(st.booleans()) else weights["right"]
    return interaction


@st.composite
def models(draw, sides, dimensions=(1, 2)):
    ndim = draw(st.sampled_from(dimensions))
    directions = 2 if ndim == 1 else draw(st.sampled_from([4, 8]))
    axes = "yx"[-ndim:]
    rates = [
        3,
        {"right": 5, "default": 1},
        "1 + x/3",
        {"left": "2*(x > 0)", "default": f"1 + sin({axes[0]} + x)^2"},
    ]
    return {
        "shape": [draw(sides) for _ in axes],
        "directions": directions,
        "boundary": {axis: draw(st.sampled_from(["periodic", "reflecting"])) for axis in axes},
        "mean_density": draw(st.sampled_from([0.6, 1, 2.5])),
        "hop_rate": draw(st.sampled_from(rates)),
        "tumble_rate": draw(st.sampled_from([*rates, 0, 0.3])),
        "interaction": draw(interactions(ndim, directions)),
    }
