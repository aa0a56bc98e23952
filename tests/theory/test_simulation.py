"""The engine against the theory.

All runs are seeded. Each test of a distribution has a false-alarm rate of 1e-4, and a control that it must
reject. The hydrodynamic results are approximations, and are held to a tolerance instead.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rtdask
from rtdask import analysis, theory
from tests.theory.models import crowded, figure1, figure2, figure3

pytestmark = pytest.mark.slow

FALSE_ALARM = 1e-4


def simulate(model, times, **keys):
    return rtdask.simulate(rtdask.Ensemble(model=model, times=times, seed=1, **keys))


def fits(counts, probability, width):
    """Pearson's test, on bins of `width` sites."""
    seen, expected = (a.coarsen(x=width).sum().values.ravel() for a in (counts, probability))
    return stats.chisquare(seen, expected * seen.sum()).pvalue > FALSE_ALARM


def test_figure_1_follows_the_finite_time_profile():
    model = figure1(particles=50_000)
    counts = simulate(model, [1000]).density.sum(["replica", "time"])
    assert fits(counts, theory.transient_state(model, 1000).probability.sum("direction"), 10)
    assert not fits(counts, theory.steady_state(model).probability.sum("direction"), 10)


def test_figure_2_follows_the_lattice_and_not_the_continuum():
    model = figure2(particles=50_000)
    counts = simulate(model, [1600]).density.sum(["replica", "time"])
    assert fits(counts, theory.steady_state(model).probability.sum("direction"), 50)
    assert not fits(counts, theory.continuum_state(model).probability, 50)


def test_figure_3_follows_both_headings_profiles():
    model = figure3(particles=100_000)
    counts = simulate(model, [200], replicas=2, record_directions=True).density_by_direction.sum(
        ["replica", "time"]
    )
    wrong = model.replace(hop_rate={"right": 10.5, "left": "2*exp((x + 1 - 100)^2/5000)"})
    assert fits(counts, theory.steady_state(model).probability, 25)
    assert not fits(counts, theory.steady_state(wrong).probability, 25)


def test_zero_range_marginals():
    """Frames of one run are correlated, so the errors come from the spread between replicas."""
    model = crowded("zero_range", 8, 5, shape=20, hop_rate="10 + 2*(x < 10)", tumble_rate=3)
    frames = simulate(model, {"start": 500, "stop": 5000, "every": 10}, replicas=32).density
    seen = np.stack([(frames == n).coarsen(x=10).mean().mean("time") for n in range(14)], axis=-1)

    def agrees(model):
        exact = theory.zero_range_state(model).probability.values[[0, 10], :14]
        return stats.ttest_1samp(seen, exact).pvalue.min() > FALSE_ALARM / exact.size

    assert agrees(model)
    assert not agrees(model.replace(hop_rate="10 + 2.6*(x < 10)"))


def test_the_structure_factor_of_the_stable_phase():
    model = crowded("gaussian", 50, 15, shape=256, k=8, hop_rate=20)
    result = simulate(model, {"start": 100, "stop": 6100, "every": 0.5})
    ratio = analysis.structure_factor(result).mean(["replica", "time"]) / theory.structure_factor(model)
    # The longest waves decorrelate slowly, so they are averaged in bands of four.
    assert_allclose(ratio.coarsen(q=4, boundary="pad").mean(), 1, atol=0.05)
    assert theory.structure_factor(model)[0] > 1.5 * model.mean_density


def test_gaussian_phases_follow_the_equal_area_rule():
    model = crowded("gaussian", 50, 40, shape=200, k=8, hop_rate=100)
    start = {"kind": "slab", "inside": 75, "outside": 5}
    result = simulate(model, {"start": 1000, "stop": 1500, "every": 5}, initial=start)
    found = analysis.coexistence(result).mean()
    measured = np.array([found.low, found.high])
    assert_allclose(measured, theory.coexistence(model), rtol=0.05)
    assert (measured < 0.7 * np.array(theory.coexistence(model, "common_tangent"))).all()


@pytest.mark.parametrize(("run_length", "grows"), [(3, False), (5.5, True)])
def test_a_long_wave_grows_only_above_the_boundary(run_length, grows):
    model = crowded("exclusion", 1000, 750, shape=40, hop_rate=run_length)
    assert bool(run_length > theory.stability_boundary(model)) is grows
    wave = np.cos(2 * np.pi * np.arange(40) / 40)
    start = {"kind": "counts", "counts": (750 + np.rint(30 * wave)).astype(int).tolist()}
    frames = simulate(model, [5, 35], initial=start, replicas=16).density
    early, late = (frames.values @ wave).T
    assert stats.ttest_rel(late, early, alternative="greater" if grows else "less").pvalue < FALSE_ALARM
    # Noise and the wave's own height slow it a little.
    rate = np.log(late.mean() / early.mean()) / 30
    assert rate == pytest.approx(theory.growth_rate(model, 2 * np.pi / 40), abs=0.008)
