"""An exponent is given only for coarsening, and its error covers the truth."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import fft

from benchmarks.exponent_coverage import LAWS, TIMES, coverage, noisy_fits
from rtdask import analysis
from tests.analysis.samples import coarsening, disc, frame, no_computing, simulated

FITTED = ["exponent", "exponent_error", "window"]


def separating(exponent, side=256, replicas=6):
    """Phases that part until about t = 100, in domains that are slow to take up their power law."""
    rng, times = np.random.default_rng(0), np.geomspace(3, 3000, 13)
    q = 2 * np.pi * np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side))
    frames = []
    for time in times:
        scaled = q * 2.5 * (1 + time / 30) ** exponent / 100 ** max(0, exponent - 0.35)
        noise = fft.rfft2(rng.normal(size=(replicas, side, side)))
        phase = np.sign(fft.irfft2(noise * scaled**2 * np.exp(-(scaled**2))))
        frames.append(rng.binomial(10, 0.55 + 0.35 * phase * time / (time + 15)))
    return xr.DataArray(frames, {"time": times, "n_max": 10.0}, ("time", "replica", "y", "x"))


@pytest.mark.slow
@pytest.mark.parametrize("exponent", [1 / 4, 1 / 2])
def test_other_exponents_are_found_after_a_transient(exponent):
    curves = analysis.correlation(separating(exponent))
    sizes = analysis.domain_size(curves)
    for fit in (analysis.fit_power_law(sizes), analysis.collapse(curves)):
        assert fit.window[0] > 50
        assert abs(fit.exponent - exponent) < 2 * fit.exponent_error < abs(fit.exponent - 1 / 3)
    everything = analysis.fit_power_law(sizes, (0, None))  # The control.
    assert abs(everything.slope - exponent) > 10 * everything.slope_error
    assert "still forming" in everything.remark.item()


@pytest.mark.slow
@pytest.mark.parametrize(("replicas", "after_transient"), [(2, 0.95), (4, 0.86), (8, 0.84)])
def test_two_errors_cover_the_truth_as_often_as_the_manual_says(replicas, after_transient):
    # 400 trials fix a share of 98% to 0.7%, and one of 90% to 1.5%. Each bound is three of those lower.
    sizes, truth = LAWS["t^(1/4)"]
    fits = noisy_fits(sizes, replicas, 400)
    assert coverage(fits, truth) > 0.95 and fits.exponent.count() > 380
    assert fits.drifting.mean() < 0.05
    # It is no wider than it need be: a quarter of it would not do.
    assert coverage(fits.assign(exponent_error=fits.exponent_error / 4), truth) < 0.9

    sizes, truth = LAWS["(t + 30)^(1/2)"]
    fits = noisy_fits(sizes, replicas, 400)
    assert coverage(fits, truth) > after_transient
    assert coverage(fits.assign(exponent_error=fits.slope_error), truth) < 0.7  # The control.


@pytest.mark.slow
@pytest.mark.parametrize("window", [None, (100, 3000)])
@pytest.mark.parametrize(("noise", "memory"), [(0.1, 1), (0.3, 10)])
def test_flat_sizes_with_correlated_noise_seldom_coarsen(noise, memory, window):
    fits = noisy_fits(15, 2, 600, noise, memory, window)
    assert (fits.verdict == "coarsening").mean() < 0.01
    growing = noisy_fits(15 * TIMES**0.7, 2, 40, noise, memory, window)  # The control.
    assert (growing.verdict == "coarsening").mean() > 0.8


def test_a_given_window_is_fitted_whole_however_it_bends():
    sizes = LAWS["(t + 30)^(1/2)"][0] * np.random.default_rng(0).lognormal(0, 0.05, (3, len(TIMES)))
    fit = analysis.fit_power_law(xr.DataArray(sizes, {"time": TIMES}, ("replica", "time")), (10, 1000))
    used = TIMES <= 1000
    assert fit.exponent == pytest.approx(np.polyfit(np.log(TIMES[used]), np.log(sizes.mean(0)[used]), 1)[0])


@pytest.mark.parametrize(("bend", "way", "wider"), [(0.02, "up", 2.5), (-0.02, "down", 1.5)])
def test_a_drift_is_said_in_words_with_what_to_run_next(bend, way, wider):
    def fit_of(bend):
        sizes = 10 * TIMES ** (0.35 + bend * np.log(TIMES / 3000))
        return analysis.fit_power_law(xr.DataArray(sizes, {"time": TIMES}), size_range=(3, 200))

    fit = fit_of(bend)
    assert fit.drifting and f"drifts {way}, from {fit.early_slope:.2f}" in fit.remark.item()
    assert f"run to t = 30000, on a lattice {wider} times as wide" in fit.remark.item()
    assert abs(fit.exponent - fit.late_slope) <= fit.exponent_error
    assert not fit_of(0).drifting and fit_of(0).remark == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        {"shape": 4000, "mean_density": 1, "initial": {"kind": "slab", "inside": 100, "outside": 0}},
        {
            "shape": 1000,
            "mean_density": 0.3,
            "hop_rate": 3,
            "interaction": {"kind": "exclusion", "n_max": 10},
            "initial": {"kind": "slab", "inside": 9, "outside": 0},
        },
        {"shape": 400, "mean_density": 5, "boundary": "reflecting", "hop_rate": {"right": 9, "left": 11}},
    ],
    ids=["slab", "slab of a crowded gas", "sediment"],
)
def test_particles_that_spread_or_settle_do_not_coarsen(model):
    data = simulated(list(np.geomspace(1, 200, 10)), 3, **model)
    for frames in (data, data.drop_vars("n_max")):  # Without it, nothing says that they are free.
        for window in (None, (1, 200)):
            fit = analysis.fit_power_law(analysis.domain_size(frames), window)
            assert fit.verdict == "no coarsening" and np.isnan(fit.exponent)
        assert fit.slope > 0.1  # The length does grow.
        summary = analysis.summarize(frames)
        assert summary.exponent.isnull().all() and np.isnan(summary.collapse_exponent)


@pytest.fixture(scope="module")
def boxes():
    times = np.geomspace(10, 10_000, 7)
    return {side: analysis.domain_size(coarsening((side,), times, 12)) for side in (160, 2000)}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dx", [1e-6, 0.1, 10])
def test_the_unit_of_length_does_not_matter(boxes, dx):
    in_sites = analysis.fit_power_law(boxes[160])
    assert in_sites.verdict == "coarsening" and in_sites.window[1] < 10_000
    with no_computing():
        scaled = analysis.fit_power_law(boxes[160].chunk() * dx)
    xr.testing.assert_allclose(scaled[FITTED].compute(), in_sites[FITTED])
    assert_allclose(scaled.prefactor, in_sites.prefactor * dx)


def test_joined_boxes_keep_their_own_ranges(boxes):
    joined = analysis.fit_power_law(xr.concat(boxes.values(), xr.DataArray(list(boxes), dims="side")))
    for side, sizes in boxes.items():
        xr.testing.assert_allclose(
            joined.sel(side=side, drop=True)[FITTED], analysis.fit_power_law(sizes)[FITTED]
        )
    assert joined.window.sel(side=160)[1] < joined.window.sel(side=2000)[1]


def test_sizes_that_have_lost_their_frames_are_warned_of(boxes):
    with pytest.warns(UserWarning, match="Pass the sizes of every replica"):
        assert analysis.fit_power_law(boxes[2000].mean("replica")).verdict == "coarsening"


def test_domains_are_counted_and_specks_are_not():
    dense = sum(disc(9, 96, center) for center in [(0, 0), (30, 20), (60, 60), (20, 70), (70, 25)])
    counts = np.random.default_rng(0).binomial(10, np.where(dense, 0.95, 0.3))
    summary = analysis.summarize(frame(counts, n_max=10.0).expand_dims(time=[1000.0]))
    assert summary.domain_count == 5 and summary.cluster_count > 50
