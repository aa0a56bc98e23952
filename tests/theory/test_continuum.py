import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtdask import InputError, theory
from tests.theory.models import figure2, figure3, free


def test_figure_2_has_the_reference_constants():
    constants = theory.decay_constants(figure2())
    assert constants == pytest.approx((np.log(207 / 209), -1 / 99))
    assert constants.lattice / constants.continuum == pytest.approx(0.95193, abs=5e-6)
    state = theory.continuum_state(figure2())
    assert_allclose(np.diff(np.log(state.probability)), -1 / 99)
    assert_allclose(state.diffusivity, 99)
    assert_allclose(state.drift, -1)


def smooth(sites, boundary):
    """One continuum model, on a lattice of any fineness."""
    wave = f"2*pi*x/{sites}"
    hop = {"right": f"{sites}*(2 + sin({wave}))", "left": f"{sites}*(1.5 + cos({wave}))"}
    return free(sites, hop, {"right": 8, "left": f"9 + 4*sin({wave})"}, boundary=boundary)


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_the_lattice_converges_to_the_continuum(boundary):
    errors = []
    for sites in (400, 4000):
        exact, limit = (
            solve(smooth(sites, boundary)) for solve in (theory.steady_state, theory.continuum_state)
        )
        errors.append(float(abs(limit.density / exact.density - 1).max()))
    assert errors[1] < min(errors[0] / 8, 0.003)
    assert float(limit.current) == pytest.approx(float(exact.current), rel=0.003)


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_the_coefficients_carry_the_current(boundary):
    state = theory.continuum_state(smooth(4000, boundary))
    flow = state.probability * state.drift - state.diffusivity * state.probability.differentiate("x")
    assert_allclose(flow[1:-1], (state.current * (1 + state.xi))[1:-1], atol=1e-4)


def test_in_2d_drift_balances_diffusion():
    state = theory.continuum_state(free([200, 300], "2 + sin(pi*x/150)*cos(pi*y/100)", 3))
    assert float(state.diffusivity[0, 0]) == pytest.approx(4 / 6)
    for axis in "xy":
        slope = np.log(state.density).differentiate(axis)
        assert_allclose((state[f"drift_{axis}"] / state.diffusivity - slope)[1:-1, 1:-1], 0, atol=1e-5)


@pytest.mark.parametrize(("right", "left"), [(1, 3), (3, 1)])
def test_a_long_biased_ring_does_not_overflow(right, left):
    state = theory.continuum_state(free(20_000, {"right": right, "left": left}))
    assert_allclose(state.probability, 1 / 20_000, rtol=1e-6)
    assert float(state.current) == pytest.approx((right - left) / 2 / 20_000, rel=1e-6)


def test_a_ring_has_a_free_energy_when_turns_per_length_balance():
    hop = {"right": "1/(2 + sin(2*pi*x/400))", "left": 0.5}  # The paper's printed condition fails here.
    model = free(400, hop, 0.01)
    weights = np.exp(-theory.excess_free_energy(model))
    assert_allclose(weights / weights.sum(), theory.continuum_state(model).probability, rtol=1e-8)
    assert_allclose(weights / weights.sum(), theory.steady_state(model).density, rtol=0.03)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: theory.excess_free_energy(figure3()), "a current flows"),
        (lambda: theory.decay_constants(free(5)), "walls"),
        (lambda: theory.decay_constants(free(5, "1 + x", boundary="reflecting")), "same on every site"),
        (lambda: theory.continuum_state(free(5, "x")), "divides by hop_rate"),
        (lambda: theory.continuum_state(free(5, 1, 0)), "not unique"),
        (lambda: theory.continuum_state(free([4, 4], {"up": 2, "default": 1})), "every heading"),
    ],
)
def test_refusals_say_why(call, reason):
    with pytest.raises(InputError, match=reason):
        call()
