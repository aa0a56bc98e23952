import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rtdask import InputError, theory
from tests.theory.models import crowded, figure1, figure2, figure3, free


def test_figure_3_has_the_reference_values():
    state = theory.steady_state(figure3())
    assert float(state.current) == pytest.approx(0.012629618452, rel=1e-10)
    expected = [[0.0035366446673, 0.0015858817398], [0.0016668476219, 0.0016088559262]]
    assert_allclose(state.probability.sel(direction=["right", "left"], x=[0, 99]), expected, rtol=1e-10)


@pytest.mark.parametrize("shape", [500, 100_000])
def test_sedimentation_is_geometric_even_where_products_overflow(shape):
    state = theory.steady_state(figure2(shape))
    profile = state.density.values[:2000]
    assert_allclose(profile[1:] / profile[:-1], 207 / 209, rtol=1e-9)
    assert state.current == 0
    assert state.probability.min() >= 0


@pytest.mark.parametrize("directions", [4, 8])
@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_isotropic_rates_give_the_inverse_speed(directions, boundary):
    model = free([6, 7], "1 + x + y*y", "1 + sin(x*y)^2", directions=directions, boundary=boundary)
    state, inverse = theory.steady_state(model), 1 / model.hop_rate.full()[0]
    assert_allclose(state.density, inverse / inverse.sum(), rtol=1e-10)
    assert_allclose(theory.continuum_state(model).density, state.density, rtol=1e-10)
    assert_allclose(state[["current_x", "current_y"]].to_dataarray(), 0, atol=1e-14)


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_the_2d_current_has_no_divergence(boundary):
    hop = {"up_right": "3 + x", "down_right": "1 + x*y", "left": "1 + y", "default": 1}
    state = theory.steady_state(free([5, 6], hop, boundary=boundary))
    outflow = sum(state[f"current_{a}"] - state[f"current_{a}"].roll({a: 1}) for a in "xy")
    assert abs(state.current_x).max() > 1e-4
    assert_allclose(outflow, 0, atol=1e-14)


def test_the_2d_current_is_the_mean_velocity():
    state = theory.steady_state(free([300, 200], {"down_right": 9, "default": 1}))
    assert float(state.current_x.sum()) == pytest.approx(np.sqrt(0.5))
    assert float(state.current_y.sum()) == pytest.approx(-np.sqrt(0.5))


@pytest.mark.parametrize(
    "model",
    [free(5, 0), free(5, 1, 0), free([3, 3], 1, 0, boundary="reflecting"), free(6, [0, 1, 1, 0, 1, 1])],
)
def test_a_steady_state_that_is_not_unique_is_refused(model):
    with pytest.raises(InputError, match="not unique"):
        theory.steady_state(model)


def test_wells_that_never_exchange_within_rounding_are_refused():
    def wells(bias):
        tumble = {"right": f"1 + {bias}*(x < 100)", "left": f"1 + {bias}*(x >= 100)"}
        return free(200, 1, tumble, boundary="reflecting")

    shallow = theory.steady_state(wells(0.3)).density.values
    assert_allclose(shallow, shallow[::-1], rtol=1e-7)
    with pytest.raises(InputError, match="within rounding"):
        theory.steady_state(wells(3))


def test_one_trap_takes_everything():
    assert_allclose(theory.steady_state(free(4, [1, 1, 0, 1])).density, [0, 0, 1, 0])


def test_without_tumbles_the_distance_is_poisson():
    start = np.zeros((2, 400))
    start[0, 0] = 7
    state = theory.transient_state(free(400, 2, 0), [30, 0, 1], initial=start)
    for time in state.time.values:
        assert_allclose(state.density.sel(time=time), stats.poisson.pmf(np.arange(400), 2 * time), atol=1e-14)


@pytest.mark.slow
def test_figure_1_is_four_percent_from_steady_at_the_papers_time():
    state = theory.transient_state(figure1(), [5000, 1e12]).density
    deviation = abs(state / theory.steady_state(figure1()).density - 1).max("x")
    assert 0.03 < deviation[0] < 0.05
    assert deviation[1] < 1e-9


def test_the_two_ways_of_advancing_agree():
    model = free(30, {"right": "0.1 + x/300", "left": 0.1}, 0.01, boundary="reflecting")
    in_steps = theory.transient_state(model, np.linspace(0, 3000, 31)).probability[-1]
    assert_allclose(theory.transient_state(model, 3000).probability, in_steps, rtol=1e-10)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: theory.steady_state(crowded("exclusion", 5)), "kind 'none'"),
        (lambda: theory.steady_state(free([65536, 65536])), "smaller lattice"),
        (lambda: theory.steady_state(free([300, 300], "1 + x + y")), "transient_state"),
        (lambda: theory.transient_state(free(5), -1), "negative"),
        (lambda: theory.transient_state(free(5), [np.nan]), "finite"),
        (lambda: theory.transient_state(free(5), []), "list of numbers"),
        (lambda: theory.transient_state(free(5), 1, initial=[1, 2]), "shape"),
        (lambda: theory.transient_state(free(2), 1, initial=[0, 0]), "zero everywhere"),
        (lambda: theory.transient_state(free(5000), 1e12), "too long"),
    ],
)
def test_refusals_say_why(call, reason):
    with pytest.raises(InputError, match=reason):
        call()
