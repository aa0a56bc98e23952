"""The exact results against a master equation that shares no code with them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtdask import theory
from tests import master_equation
from tests.theory.models import crowded, free

WALLS = {"boundary": "reflecting"}


def chain(model, interaction=master_equation.FREE):
    def by_name(field):
        return lambda heading, *site: field[model.headings.index(heading), *site]

    return master_equation.Chain(
        model.shape,
        model.particles,
        hop_rate=by_name(model.hop_rate.full()),
        tumble_rate=by_name(model.tumble_rate.full()),
        periodic=model.periodic,
        directions=model.directions,
        interaction=interaction,
    )


@pytest.mark.parametrize(
    ("shape", "directions", "boundary"),
    [
        *(([side], 2, boundary) for side in (1, 2, 5) for boundary in ("periodic", "reflecting")),
        ([2, 3], 4, "reflecting"),
        ([3, 3], 8, "periodic"),
        ([3, 2], 8, {"x": "reflecting", "y": "periodic"}),
        ([1, 3], 8, {"x": "periodic", "y": "reflecting"}),
    ],
)
def test_free_particles(shape, directions, boundary):
    random = np.random.default_rng(1)
    hop, tumble = (
        {heading: random.uniform(0.2, 3, shape).tolist() for heading in master_equation.STEPS[directions]}
        for _ in range(2)
    )
    model = free(shape, hop, tumble, directions=directions, boundary=boundary, particles=2)
    exact = chain(model)
    steady = np.tensordot(exact.stationary(), exact.counts, 1) / 2
    assert_allclose(theory.steady_state(model).probability, steady, rtol=1e-9)
    early = np.tensordot(exact.at(0.7, exact.random_start()), exact.counts, 1) / 2
    assert_allclose(theory.transient_state(model, 0.7).probability, early, rtol=1e-9)


ZERO_RANGE = [
    ({"shape": 4, "density": 1.25}, {}),
    ({"shape": 3, "density": 2, "hop_rate": {"right": 9, "left": 11}, "tumble_rate": "x"}, {}),
    (
        {"shape": 5, "density": 0.8, "hop_rate": [1, 2, 2, 5, 3], "model": WALLS, "speed": "1/n"},
        {"speed": lambda n: 1 / n},
    ),
    (
        {
            "shape": 3,
            "density": 5 / 3,
            "hop_rate": {"right": "1 + x", "left": 2},
            "tumble_rate": {"right": "3 + 3*x", "left": 1},
            "tumble": "n^2",
            "same_heading": {"right": "1 + n", "left": "1/n"},
        },
        {"tumble": lambda n: n**2, "same_heading": lambda heading, n: 1 + n if heading == "right" else 1 / n},
    ),
    (
        {
            "shape": [2, 2],
            "density": 0.75,
            "hop_rate": {"up": "3 + 3*x", "default": "1 + x"},
            "model": {"directions": 4, "boundary": {"x": "reflecting", "y": "periodic"}},
        },
        {},
    ),
    ({"shape": [2, 2], "density": 0.5, "hop_rate": "1 + x + 2*y", "model": WALLS}, {}),
]


@pytest.mark.parametrize(("keys", "laws"), ZERO_RANGE)
def test_zero_range_marginals(keys, laws):
    model = crowded("zero_range", 3, **keys)
    exact = chain(model, master_equation.zero_range(3, **laws))
    holds = exact.counts.sum(axis=1)[..., None] == np.arange(model.particles + 1)
    assert_allclose(
        theory.zero_range_state(model).probability, np.tensordot(exact.stationary(), holds, 1), rtol=1e-8
    )


@pytest.mark.parametrize(("keys", "laws"), ZERO_RANGE[:4])
def test_the_whole_state_is_the_product_of_site_weights(keys, laws):
    model = crowded("zero_range", 3, **keys)
    exact = chain(model, master_equation.zero_range(3, **laws))
    weights = theory.site_weights(model, by_heading=True).values
    product = weights[np.arange(model.sites), exact.counts[:, 0], exact.counts[:, 1]].prod(axis=1)
    assert_allclose(product / product.sum(), exact.stationary(), rtol=1e-8)


def test_a_bias_between_walls_really_does_not_factorise():
    """No choice of a weight for each site's two counts fits the stationary state."""
    for model in (
        crowded("zero_range", 3, shape=4, hop_rate={"right": 1, "left": 3}, model=keys)
        for keys in ({}, WALLS)
    ):
        exact = chain(model, master_equation.zero_range(3))
        label = 5 * exact.counts[:, 0] + exact.counts[:, 1]
        design = (label[..., None] == np.arange(25)).reshape(len(label), -1)
        logs = np.log(exact.stationary())
        misfit = abs(design @ np.linalg.lstsq(design, logs)[0] - logs).max()
        assert bool(misfit < 1e-8) is theory.factorizes(model) is model.periodic[0]
