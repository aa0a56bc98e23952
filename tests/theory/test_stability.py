import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from rtdask import InputError, theory
from tests.theory.models import crowded, free

AHEAD = {"right": [0, 0, 1, 2, 1], "left": [1, 2, 1, 0, 0]}


@pytest.mark.parametrize(("kind", "expected"), [("exclusion", 0.06560137), ("zero_range", 0.13367546)])
def test_growth_rates_have_the_reference_values(kind, expected):
    assert theory.growth_rate(crowded(kind, 100, 75), 0.1) == pytest.approx(expected, abs=5e-9)


@pytest.mark.parametrize("density", [20, 75])
def test_the_continuum_rate_follows_the_formula(density):
    q, x = xr.DataArray(np.linspace(0, 2, 9), dims="q"), density / 100
    found = theory.growth_rate(crowded("exclusion", 100, density, tumble_rate=3), q, continuum=True)
    assert found.dims == ("q",)
    assert_allclose(found, -1.5 + np.sqrt(2.25 + 100 * q**2 * (1 - x) * (2 * x - 1) + 0j).real, atol=1e-8)


@pytest.mark.parametrize(
    ("model", "numbers"),
    [
        (crowded("exclusion", 10, 7, shape=24), [1]),
        (
            crowded("kernel", 10, 7, shape=24, weights=AHEAD, speed="exp(-n/3)", tumble="n/9", hop_rate=40),
            [2],
        ),
        (
            crowded(
                "kernel",
                10,
                7,
                shape=24,
                weights=[1, 2, 5],
                hop_rate={"right": 9, "left": 11},
                tumble_rate={"right": 1, "left": 2},
            ),
            [1],
        ),
        (crowded("exclusion", 10, 7, shape=[20, 24], hop_rate=20), [1, 1]),
        (crowded("gaussian", 10, 7, shape=[20, 24], model={"directions": 4}), [1, 2]),
    ],
)
def test_a_small_wave_in_the_mean_field_equations_grows_at_that_rate(model, numbers):
    q = 2 * np.pi * np.array(numbers) / model.shape
    wave = np.exp(1j * np.tensordot(q, np.indices(model.shape), 1))
    rate = theory.growth_rate(model, np.linalg.norm(q), angle=np.arctan2(q[0], q[-1]) * (model.ndim - 1))
    stay = 1 / model.tumble_rate.uniform
    start = np.multiply.outer(stay / stay.sum(), 7 + 1e-6 * wave.real)
    frames = theory.mean_field(model, [9, 11], initial=start, tolerance=1e-12).density.values
    early, late = (abs((frame * wave).sum()) for frame in frames)
    assert np.log(late / early) / 2 == pytest.approx(rate, rel=3e-3)


def test_the_boundary_under_exclusion():
    x = np.array([0.505, 0.6, 0.75, 0.9, 0.999])
    model = crowded("exclusion", 100)
    assert_allclose(theory.stability_boundary(model, 100 * x), 1 / (2 * (1 - x) * (2 * x - 1)), rtol=1e-4)
    assert_allclose(theory.stability_boundary(model, [0, 30, 50, 100]), np.inf)
    assert float(
        theory.stability_boundary(crowded("exclusion", 4, 3, shape=[9, 9], model={"directions": 4}))
    ) == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("kind", ["gaussian", "zero_range"])
def test_isotropic_kernels_are_unstable_at_any_run_length(kind):
    assert_allclose(theory.stability_boundary(crowded(kind, 50), [24, 26, 48, 60]), [np.inf, 0, 0, np.inf])


def test_a_smooth_lopsided_kernel_needs_long_runs():
    assert float(theory.stability_boundary(crowded("kernel", 100, 75, weights=AHEAD))) == pytest.approx(
        4, rel=1e-4
    )


@pytest.mark.parametrize("shape", [[2], [3], [200], [30_001], [1, 40], [48, 90], [150, 140]])
@pytest.mark.parametrize("density", [2, 7])
def test_the_fastest_mode_is_the_best_of_all_that_fit(shape, density):
    model = crowded("gaussian", 10, density, shape=shape)
    qy, qx = (2 * np.pi * f.ravel()[1:] for f in np.meshgrid(*map(np.fft.fftfreq, model.plane)))
    angle = np.arctan2(qy, qx) if model.ndim == 2 else 0
    mode = theory.fastest_mode(model)
    assert mode.rate == pytest.approx(
        theory.growth_rate(model, np.hypot(qy, qx), angle=angle).max(), abs=1e-12
    )
    assert theory.growth_rate(model, mode.q, angle=mode.angle) == pytest.approx(mode.rate, abs=1e-12)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (free(10, "1"), "stable"),
        (crowded("exclusion", 20, 1.6, shape=[500, 500]), "stable"),
        (crowded("exclusion", 20, 12, shape=[500, 500]), "unstable"),
        (crowded("exclusion", 10, 6, shape=[65536, 65536]), "unstable"),
        (crowded("exclusion", 10, 4, shape=[65536, 65536]), "metastable"),
        (crowded("exclusion", 10, 1, shape=[65536, 65536]), "stable"),
        (crowded("exclusion", 10, 7.5, hop_rate=3.9), "stable"),
        (crowded("exclusion", 10, 7.5, hop_rate=4.1), "unstable"),
        (crowded("exclusion", 10, 10), "stable"),
        # The common tangent, from 2.03 to 10, gives the opposite verdict on each of these three.
        (crowded("exclusion", 10, 1.5, hop_rate=20), "metastable"),
        (crowded("exclusion", 10, 3.5, hop_rate=6), "stable"),
        (crowded("exclusion", 10, 9.5, hop_rate=6, shape=[99, 99], model={"directions": 4}), "stable"),
        (crowded("exclusion", 10, 7, hop_rate=0), "stable"),
        (crowded("gaussian", 50, 1.8), "stable"),
        (crowded("gaussian", 50, 2), "metastable"),
        (crowded("gaussian", 50, 26, model={"boundary": "reflecting"}), "unstable"),
        (crowded("gaussian", 50, 89), "metastable"),
        (crowded("gaussian", 50, 91), "stable"),
        (crowded("gaussian", 50, 30, speed="1 + n"), "stable"),
    ],
)
def test_the_flat_state(model, expected):
    assert theory.flat_state(model) == expected


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: theory.flat_state(crowded("exclusion", 9, hop_rate="1 + x")), "same on every site"),
        (lambda: theory.flat_state(free(9, {"right": 1, "left": 2}, boundary="reflecting")), "between walls"),
        (lambda: theory.flat_state(crowded("gaussian", 9, speed="1 - n/n_max")), "no small wave grows"),
        (lambda: theory.growth_rate(crowded("zero_range", 9, same_heading="n"), 1), "same_heading"),
        (lambda: theory.growth_rate(free(9), 1, angle=1), "2D"),
        (lambda: theory.growth_rate(free(9), "fast"), "number"),
        (lambda: theory.fastest_mode(free(1)), "one site"),
    ],
)
def test_refusals_say_why(call, reason):
    with pytest.raises(InputError, match=reason):
        call()
