import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, special, stats

from rtdask import InputError, theory
from tests.theory.models import crowded

WALLS = {"boundary": "reflecting"}


def zero_range(n_max=20, density=12, **keys):
    return crowded("zero_range", n_max, density, **keys)


def test_site_weights_follow_the_formula():
    own = {"right": "1 + n", "left": "1/n"}
    model = zero_range(
        9, hop_rate={"right": 2, "left": 3}, tumble_rate={"right": 5, "left": 7}, same_heading=own
    )
    gamma, speeds = 5 * 3 / (7 * 2), math.prod(1 - n / 9 for n in range(1, 6))
    expected = gamma**3 / (2**2 * 3**3 * speeds * (1 * 2 * 2 * 3))
    weights = theory.site_weights(model, up_to=5, by_heading=True).sel(x=0)
    assert float(weights.sel(n_right=2, n_left=3)) == pytest.approx(expected)
    summed = theory.site_weights(model, up_to=5).sel(x=0, n=5)
    assert float(summed) == pytest.approx(np.trace(weights.values[::-1]))


def test_the_site_free_energy_approaches_the_continuum():
    model = zero_range(2000, hop_rate=2)
    site = theory.site_free_energy(model).sel(x=0, n=[500, 1500, 6000])
    assert_allclose(site, theory.free_energy(model, site.n), atol=6)


@pytest.mark.parametrize("sites", [200, 2000])
def test_figure_4_and_ten_times_that(sites):
    state = theory.zero_range_state(zero_range(shape=sites))
    assert_allclose(state.probability.sum("n"), 1, rtol=1e-12)
    assert_allclose(state.density, 12, rtol=1e-10)
    found = state.probability.values[0]
    assert len(signal.find_peaks(found)[0]) == 2

    counts = np.arange(len(found))
    logs = -np.cumsum(np.log(np.maximum(1 - counts / 20, 1 / 20))) - special.gammaln(counts + 1)
    potential = optimize.brentq(lambda mu: special.softmax(logs + mu * counts) @ counts - 12, -5, 5)
    assert abs(found - special.softmax(logs + potential * counts)).sum() < 1 / sites  # The endless ring.


@pytest.mark.slow
def test_ten_times_figure_4_with_every_site_different_is_binomial_at_constant_speed():
    model = zero_range(shape=2000, hop_rate="1 + x/100", speed="1")
    state, inverse = theory.zero_range_state(model), 1 / model.hop_rate.full()[0]
    expected = stats.binom.pmf(state.n, 24000, (inverse / inverse.sum())[:, None])
    assert_allclose(state.probability, expected, rtol=1e-8, atol=1e-30)


@pytest.mark.parametrize(("n_max", "particles"), [(1500, 1400), (5, 3000)])
def test_two_sites_across_a_deep_gap_and_far_past_n_max(n_max, particles):
    model = zero_range(n_max, particles / 2, shape=2, speed="exp(-n/150)")
    counts = np.arange(particles + 1)
    logs = np.cumsum(np.minimum(counts, n_max)) / 150 - special.gammaln(counts + 1)
    found = theory.zero_range_state(model).probability.values[0]
    assert_allclose(found, special.softmax(logs + logs[::-1])[: len(found)], rtol=1e-7, atol=1e-30)


def test_a_remainder_that_neither_phase_can_hold():
    model = zero_range(800, 400, shape=3, speed="exp(-n/100) + (n == n_max)*1e9")
    assert_allclose(theory.zero_range_state(model).density, 400, rtol=1e-9)


@pytest.mark.parametrize(("shape", "density", "expected"), [(3, 0, [1]), (1, 3, [0, 0, 0, 1])])
def test_no_particles_and_one_site(shape, density, expected):
    assert_allclose(theory.zero_range_state(zero_range(5, density, shape=shape)).probability[0], expected)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (zero_range(hop_rate="1 + x", tumble_rate="x"), True),
        (zero_range(hop_rate={"right": 9, "left": 11}), True),
        (zero_range(hop_rate={"right": "1 + x", "left": 1}), False),
        (zero_range(hop_rate={"right": 9, "left": 11}, model=WALLS), False),
        (
            zero_range(hop_rate={"right": 2, "left": 4}, tumble_rate={"right": 1, "left": 2}, model=WALLS),
            True,
        ),
    ],
)
def test_the_condition_for_factorisation(model, expected):
    assert theory.factorizes(model) is expected


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: theory.zero_range_state(crowded("exclusion", 5)), "kind 'zero_range'"),
        (lambda: theory.zero_range_state(zero_range(hop_rate={"right": "1 + x", "left": 1})), "factorises"),
        (lambda: theory.zero_range_state(zero_range(speed="1 - n/n_max")), "0 at n = 20"),
        (lambda: theory.zero_range_state(zero_range(tumble_rate=0)), "not unique"),
        (lambda: theory.zero_range_state(zero_range(tumble="0")), "unique"),
        (lambda: theory.zero_range_state(zero_range(shape=10**6)), "up to 1,000,000"),
        (lambda: theory.site_weights(zero_range(), up_to=2.5), "whole number"),
        (lambda: theory.site_weights(zero_range(shape=[3, 3]), by_heading=True), "for 1D"),
    ],
)
def test_refusals_say_why(call, reason):
    with pytest.raises(InputError, match=reason):
        call()
