import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from rtdask import analysis
from tests.analysis.samples import coarsening

TIMES = np.geomspace(0.1, 1e6, 29)


def curve(values, times=TIMES, size_range=(3, 100)):
    dims = ("trial", "replica", "time")[-np.ndim(values) :]
    return xr.DataArray(values, dims=dims, coords={"time": times}, attrs={"size_range": size_range})


def test_an_exact_power_law():
    times = np.array([0, 10, 100, 1000, 10_000.0])
    fit = analysis.fit_power_law(curve([4 * times**0.3, 6 * times**0.3], times))
    assert_allclose([fit.exponent, fit.prefactor, fit.exponent_error], [0.3, 5, 0], atol=1e-12)
    assert (fit.verdict, fit.error_source, fit.replicas) == ("coarsening", "replicas", 2)
    assert fit.window.values.tolist() == [10, 10_000]
    assert_allclose(fit.local_exponent, [np.nan, 0.3, 0.3, 0.3, 0.3])
    assert_allclose(fit.mean_size_error, times**0.3)


def test_the_fit_and_its_error_equal_a_plain_jackknife():
    times = np.geomspace(10, 1000, 7)
    sizes = 3 * times ** (1 / 3) * np.random.default_rng(0).lognormal(0, 0.1, (5, 7))
    fit = analysis.fit_power_law(curve(sizes, times), (times[1], times[5]))

    def slope(rows):
        return np.polyfit(np.log(times[1:6]), np.log(rows.mean(0)[1:6]), 1)[0]

    assert fit.exponent == pytest.approx(slope(sizes))
    assert fit.slope_error == pytest.approx(2 * np.std([slope(np.delete(sizes, i, 0)) for i in range(5)]))
    halves = [
        np.polyfit(np.log(times[h]), np.log(sizes.mean(0)[h]), 1)[0] for h in (slice(1, 4), slice(3, 6))
    ]
    assert_allclose([fit.early_slope, fit.late_slope], halves)
    student = stats.t.ppf(stats.norm.cdf(2), 4) / 2
    moved = abs(np.array(halves) - slope(sizes)).max()
    assert fit.exponent_error == pytest.approx(np.hypot(student * fit.slope_error, moved))


@pytest.mark.slow
def test_errors_match_the_spread_of_repeats_although_times_are_correlated():
    # 400 repeats fix the spread to 3.5%, so a band of 15% gives a false alarm for 1 seed in 10,000.
    times = np.geomspace(100, 10_000, 20)
    wander = np.random.default_rng(1).normal(0, 0.03, (400, 8, 20)).cumsum(-1)
    sizes = curve(2 * times ** (1 / 3) * np.exp(wander), times)
    fit = analysis.fit_power_law(sizes, (100, 10_000))
    assert np.sqrt((fit.slope_error**2).mean()) == pytest.approx(float(fit.exponent.std()), rel=0.15)
    local = fit.isel(time=10)
    assert np.sqrt((local.local_exponent_error**2).mean()) == pytest.approx(
        float(local.local_exponent.std()), rel=0.15
    )
    # The control: the scatter about the line, all that one replica offers, is much too small.
    alone = analysis.fit_power_law(sizes.isel(replica=0), (100, 10_000))
    assert (alone.error_source == "scatter").all()
    assert alone.slope_error.mean() < 0.4 * alone.slope.std()


def test_the_default_window_leaves_out_noise_and_the_box():
    fit = analysis.fit_power_law(curve(np.clip(2 * TIMES ** (1 / 3), 2, 120)))
    start, stop = 2 * fit.window.values ** (1 / 3)
    assert 6 <= start < 8 and 80 < stop <= 100
    assert fit.exponent == pytest.approx(1 / 3)


def test_plateaus_are_left_out_when_the_box_is_not_known():
    fit = analysis.fit_power_law(curve(np.clip(2 * TIMES ** (1 / 3), 8, 60)).drop_attrs())
    assert fit.exponent == pytest.approx(1 / 3, abs=0.01)
    assert 30 < fit.window[0] < 110 and 1e4 < fit.window[1] < 4e4


def test_a_chord_that_first_falls_is_fitted_after_its_dip():
    fit = analysis.fit_power_law(curve(np.maximum(60 * TIMES**-0.3, 2 * TIMES ** (1 / 3))))
    assert fit.window[0] > 170
    assert fit.exponent == pytest.approx(1 / 3, abs=0.01)


def test_a_fast_start_is_left_out():
    fit = analysis.fit_power_law(curve(np.minimum(TIMES**0.9, 6 * TIMES ** (1 / 3)), size_range=(1, 900)))
    assert fit.exponent == pytest.approx(1 / 3, abs=0.01)


def test_the_local_exponent_follows_a_crossover():
    fit = analysis.fit_power_law(curve(np.minimum(TIMES, 10 * TIMES**0.25)))
    assert_allclose(fit.local_exponent.sel(time=slice(None, 8)), 1)
    assert_allclose(fit.local_exponent.sel(time=slice(60, None)), 0.25)


@pytest.mark.parametrize(
    ("sizes", "verdict"),
    [
        (np.full(29, 12.0), "no coarsening"),
        (np.minimum(2 * TIMES ** (1 / 3), 12), "no coarsening"),
        (50 * TIMES**-0.1, "no coarsening"),
        (np.linspace(1, 2.5, 29), "no coarsening"),
        (np.full(29, 150.0), "box-sized"),
        (np.full(29, np.nan), "too few times"),
        (np.r_[9, np.full(28, np.nan)], "too few times"),
    ],
)
def test_verdicts_take_the_place_of_an_exponent(sizes, verdict):
    fit = analysis.fit_power_law(curve(sizes))
    assert fit.verdict == verdict
    assert fit[["exponent", "exponent_error", "prefactor"]].to_dataarray().isnull().all()


def test_a_given_window_does_not_make_a_flat_curve_coarsen():
    fit = analysis.fit_power_law(curve(12 * TIMES**0.01), (1, 1000))
    assert fit.verdict == "no coarsening" and np.isnan(fit.exponent)
    assert fit.slope == pytest.approx(0.01)


@pytest.mark.parametrize("replicas", [1, 4])
@pytest.mark.parametrize("times", [3, 12])
def test_noise_is_seldom_called_coarsening(replicas, times):
    noise = np.random.default_rng(2).poisson(3, (200, replicas, times, 128))
    frames = xr.DataArray(noise, dims=("trial", "replica", "time", "x"))
    sizes = analysis.domain_size(frames.assign_coords(time=np.geomspace(10, 1000, times)))
    assert (analysis.fit_power_law(sizes).verdict == "coarsening").mean() <= 0.03


def test_the_summary_of_noise_says_no_coarsening_by_every_length():
    data = coarsening((24, 24))
    data.density[:] = np.random.default_rng(3).binomial(10, 0.2, data.density.shape)
    summary = analysis.summarize(data)
    assert summary.verdict.values.tolist() == ["no coarsening"] * 3
    assert summary.collapse_verdict == "no coarsening" and np.isnan(summary.collapse_exponent)


def test_unfinished_replicas_count_where_they_have_frames():
    times = np.geomspace(10, 1000, 5)
    sizes = np.tile(3 * times ** (1 / 3), (4, 1))
    sizes[2, 3:] = sizes[3] = np.nan
    fit = analysis.fit_power_law(curve(sizes, times))
    assert (fit.replicas, fit.error_source) == (2, "replicas")
    assert fit.exponent == pytest.approx(1 / 3)


def scaling_curves(exponent, replicas=1, times=(100, 300, 1000, 3000), spread=0.0):
    rng = np.random.default_rng(4)
    exponents = xr.DataArray(exponent + spread * rng.normal(size=replicas), dims="replica")
    r, time = xr.DataArray(np.arange(400), dims="r"), xr.DataArray(list(times), dims="time")
    scaled = r / (20 * (np.maximum(time, 1) / 500) ** exponents)
    return (np.sinc(scaled) * np.exp(-scaled / 3)).assign_coords(r=r, time=time), exponents


@pytest.mark.parametrize("exponent", [0.2, 1 / 3, 0.5])
def test_the_collapse_finds_a_known_exponent(exponent):
    curves, _ = scaling_curves(exponent)
    best = analysis.collapse(curves)
    assert best.exponent == pytest.approx(exponent, abs=1e-3)
    assert best.mismatch < 0.003 and np.isnan(best.exponent_error)
    scaled = best.scaled_r * 500**exponent / 20
    assert abs(best.curves - np.sinc(scaled) * np.exp(-scaled / 3)).max() < 0.005
    wrong = analysis.collapse(curves, exponent + 0.1)
    assert wrong.exponent == exponent + 0.1 and wrong.mismatch > 0.1
    assert float(wrong.mismatch) == pytest.approx(
        float(best.trial_mismatch.interp(trial_exponent=exponent + 0.1)), rel=0.01
    )


@pytest.mark.parametrize("replicas", [6, 64])
def test_the_error_of_the_collapse_is_that_of_the_mean_over_replicas(replicas):
    curves, exponents = scaling_curves(1 / 3, replicas, spread=0.03)
    groups = exponents.coarsen(replica=max(1, replicas // 16)).mean()
    result = analysis.collapse(curves.chunk(replica=5))
    assert float(result.exponent) == pytest.approx(float(exponents.mean()), abs=2e-3)
    assert float(result.standard_error) == pytest.approx(
        float(groups.std(ddof=1)) / groups.size**0.5, rel=0.1
    )
    student = stats.t.ppf(stats.norm.cdf(2), groups.size - 1) / 2
    assert float(result.exponent_error) == pytest.approx(student * float(result.standard_error), rel=0.2)
    assert result.exponent_error >= student * result.standard_error


def test_many_times_and_time_0_collapse_too():
    curves, _ = scaling_curves(0.3, times=np.arange(0, 3000, 10))
    result = analysis.collapse(curves)
    assert result.exponent == pytest.approx(0.3, abs=2e-3)
    assert result.curves.sel(time=0).isnull().all()


def test_curves_that_do_not_move_have_no_best_exponent():
    result = analysis.collapse(scaling_curves(0)[0])
    assert result.verdict == "no coarsening" and np.isnan(result.exponent)
    assert analysis.collapse(scaling_curves(0)[0], 0).mismatch < 1e-9
