import holoviews as hv
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtdask import InputError, analysis, plots, theory
from tests.theory.models import crowded, free


@pytest.mark.parametrize("shape", [[9], [4, 5]])
def test_the_equations_are_exact_for_free_particles(shape):
    start = np.random.default_rng(1).integers(5, size=shape)
    model = free(shape, {"right": "1 + x", "default": 2}, boundary="reflecting", particles=int(start.sum()))
    found = theory.mean_field(model, [3, 0, 0.5], initial=start, tolerance=1e-10)
    assert_allclose(
        found.density, theory.transient_state(model, [3, 0, 0.5], initial=start).density, atol=1e-8
    )


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        # Round a ring of two the kernel feels half of each site. Beyond a wall it feels nothing.
        (crowded("kernel", 10, shape=2, weights=[1, 2, 1]), 10 * 4 * (1 - 3 / 10)),
        (crowded("kernel", 10, shape=2, weights=[1, 2, 1], model={"boundary": "reflecting"}), 10 * 4 * 0.75),
        (crowded("exclusion", 10, shape=2), 10 * 4 * (1 - 2 / 10)),
        (crowded("zero_range", 10, shape=2, same_heading={"right": "n", "left": "1"}), 10 * 4 * 0.6 * 4),
    ],
)
def test_the_first_flux_is_the_law_at_the_felt_density(model, expected):
    found = theory.mean_field(model, 1e-8, initial=[[4, 0], [0, 2]]).density_by_direction
    from_tumbles = 1
    assert float(found.sel(direction="right", x=1)) / 1e-8 == pytest.approx(expected + from_tumbles, rel=1e-5)


def test_a_hard_core_holds_whatever_the_law():
    model = crowded(
        "exclusion",
        3,
        2,
        shape=20,
        hop_rate={"right": 9, "left": 1},
        speed="1",
        model={"boundary": "reflecting"},
    )
    profile = theory.mean_field(model, 50).density
    assert 2.99 < profile.max() < 3 + 1e-4
    assert float(profile.mean()) == pytest.approx(2)


@pytest.mark.slow
def test_a_band_settles_on_the_equal_area_rule():
    model = crowded("gaussian", 10, 7, shape=80, k=8)
    late = theory.mean_field(model, 500, initial=np.repeat([2.0, 12.0], 40), tolerance=1e-4)
    assert_allclose(late.density[[20, 60]], theory.coexistence(model), rtol=0.03)


@pytest.mark.parametrize("shape", [[24], [24, 24]])
def test_the_analysis_and_the_plots_take_the_result(shape):
    model = crowded("exclusion", 10, 7, shape=shape, hop_rate=20)
    stripe = np.broadcast_to(np.repeat([6.0, 8.0], shape[-1] // 2), shape)
    result = theory.mean_field(model, [5, 10], initial=stripe)
    assert_allclose(analysis.clusters(result)["count"], 1)
    assert (analysis.domain_size(result, method="chord") > 1).all()
    assert hv.render(plots.field(result)).renderers


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: theory.mean_field(crowded("exclusion", 2, shape=2), 1, initial=[3, 0]), "exclusion forbids"),
        (lambda: theory.mean_field(free(3), 1, tolerance=0), "tolerance"),
        (lambda: theory.mean_field(free([65536, 65536]), 1), "smaller lattice"),
        (lambda: theory.mean_field(free(10**5), np.arange(1000)), "fewer times"),
    ],
)
def test_refusals_say_why(call, reason):
    with pytest.raises(InputError, match=reason):
        call()
