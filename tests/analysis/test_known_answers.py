"""Stripes, discs, noise, and the frames that trip other tools."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import ndimage, special

from rtdask import analysis
from tests.analysis.samples import blobs, coarsening, disc, frame, stripes

METHODS = ["correlation", "structure_factor", "chord"]


def lengths(data):
    return [float(analysis.domain_size(data, method)) for method in METHODS]


@pytest.mark.parametrize("width", [4, 5, 8, 15])
def test_stripes(width):
    line = stripes(width, 240)
    assert analysis.domain_size(frame(line)) == pytest.approx(width / 2)
    assert analysis.domain_size(frame(line, n_max=10), "chord") == width - 1
    assert analysis.structure_factor(frame(line)).idxmax() == pytest.approx(np.pi / width)
    plane = frame(np.tile(line, (30, 1)), n_max=10)
    assert [analysis.domain_size(plane, "chord", axis=axis) for axis in "xy"] == [width - 1, 29]
    assert analysis.clusters(plane)["count"] == 120 / width
    assert analysis.clusters(plane).mean_size == 30 * width
    assert analysis.coexistence(plane).to_dataarray().values.tolist() == [0, 10]


def test_a_wave_has_its_wavelength():
    wave = frame(np.tile(5 + np.cos(2 * np.pi * np.arange(128) / 32), (128, 1)))
    assert analysis.domain_size(wave, "structure_factor") == pytest.approx(32)
    assert analysis.domain_size(wave) == pytest.approx(special.jn_zeros(0, 1)[0] * 32 / (2 * np.pi), rel=0.01)


def test_a_disc():
    radius, side = 20, 128
    inside = disc(radius, side)  # It lies across all four corners.
    share = inside.mean()
    curve = analysis.correlation(frame(inside))
    d = np.minimum(curve.r.values / (2 * radius), 1)
    overlap = 2 / np.pi * (np.arccos(d) - d * np.sqrt(1 - d**2))
    assert_allclose(curve, share * overlap - share**2, atol=0.01 * share)
    assert analysis.clusters(frame(inside), 0.5).to_dataarray().values.tolist() == [
        1,
        inside.sum(),
        inside.sum(),
    ]
    assert analysis.clusters(frame(inside), 0.5, periodic=False)["count"] == 4
    assert analysis.clusters(frame(inside), 0.5, periodic={"x": False})["count"] == 2


def test_independent_particles_at_density_3():
    # Each bound is more than 5 standard errors wide: a false alarm for under 1 seed in 10,000.
    rng = np.random.default_rng(0)
    frames = xr.DataArray(rng.poisson(3, (200, 64, 64)), dims=("replica", "y", "x"))
    power = analysis.structure_factor(frames).mean("replica")
    assert_allclose(power, 3, rtol=0.2)
    assert float(power.mean()) == pytest.approx(3, rel=0.015)
    assert_allclose(analysis.correlation(frames).mean("replica"), [3] + [0] * 31, atol=0.03)
    crowded = frames.copy(data=rng.binomial(60, 0.05, frames.shape))  # The control: 5% less variance.
    assert float(analysis.structure_factor(crowded).mean()) != pytest.approx(3, rel=0.015)


@pytest.mark.parametrize("shape", [(64,), (16, 16)])
@pytest.mark.parametrize("periodic", [True, False])
def test_independent_particles_have_the_binomial_variance(shape, periodic):
    # 4000 frames fix each variance to under 2%, so 6% gives a false alarm for about 1 seed in 500.
    sites, particles = np.prod(shape), 500
    counts = np.random.default_rng(5).multinomial(particles, np.full(sites, 1 / sites), 4000)
    frames = xr.DataArray(counts.reshape(-1, *shape), dims=("replica", *frame(np.ones(shape)).dims))
    found = analysis.number_fluctuations(frames, periodic=periodic).mean("replica")
    share = found.side ** len(shape) / sites
    assert_allclose(found["mean"], particles * share)
    assert_allclose(found.variance, particles * share * (1 - share), rtol=0.06)
    assert found.variance[-1] < 0.8 * found["mean"][-1]  # The control: Poisson's variance is rejected.


def test_a_frame_and_its_transpose_agree():
    counts = coarsening((64, 256), [100], 1).density.values[0, 0]
    a, b = frame(counts, n_max=10), frame(counts.T, n_max=10)
    for function in (analysis.correlation, analysis.structure_factor):
        xr.testing.assert_allclose(function(a), function(b))
    assert (analysis.correlation(a).size, analysis.structure_factor(a).size) == (32, 31)
    assert_allclose(lengths(a), lengths(b), equal_nan=False)
    assert_allclose(lengths(a), lengths(a.transpose("x", "y")))


def test_rolling_a_periodic_frame_changes_nothing():
    a = coarsening((50, 70), [100], 1).density[0, 0]
    b = a.roll(x=23, y=11)
    assert_allclose(lengths(a), lengths(b), equal_nan=False)
    for function in (analysis.clusters, analysis.coexistence):
        assert_allclose(function(a).to_dataarray(), function(b).to_dataarray(), equal_nan=False)
    assert analysis.clusters(a, periodic=False)["count"] > analysis.clusters(a)["count"]


def test_a_spanning_stripe_one_site_and_a_uniform_frame():
    stripe, site, uniform = np.zeros((3, 16, 16))
    stripe[:, [15, 0, 1]], site[3, 4], uniform[:] = 10, 10, 0.1
    counts = [analysis.clusters(frame(values, n_max=10))["count"] for values in (stripe, site, uniform)]
    assert counts == [1, 1, 0]
    assert np.isfinite(lengths(frame(site, n_max=10))).all()
    for flat in (uniform, uniform * 0, np.full((3, 7), 0.7)):
        assert_allclose(lengths(frame(flat, n_max=10)), [np.nan, np.nan, sum(flat.shape) / 2 - 1])
        assert analysis.coexistence(frame(flat)).to_dataarray().isnull().all()
        assert analysis.correlation(frame(flat), normalize=True).isnull().all()


def test_power_outside_the_shells_gives_no_length():
    assert np.isnan(analysis.domain_size(frame(np.indices((30, 30)).sum(0) % 2 * 0.3), "structure_factor"))


def test_a_wall_does_not_wrap():
    ends = frame([9] * 10 + [0] * 20 + [9] * 10, n_max=10, periodic_x=0)
    assert analysis.clusters(ends)["count"] == 2
    assert analysis.domain_size(ends, "chord") == (20 * 9 + 20 * 19) / 40
    assert analysis.domain_size(ends, "chord", periodic=True) == 19


@pytest.mark.parametrize("shape", [(6000,), (200, 200)])
def test_coexisting_densities_leave_out_wide_interfaces(shape):
    # The inner third of a phase has over 900 sites, so 8% and 2% are over 3 standard errors.
    rng = np.random.default_rng(2)
    dense = blobs(rng, shape, 14)
    counts = rng.poisson(ndimage.gaussian_filter(np.where(dense, 90, 1.9), 1.5, mode="wrap"))
    found = analysis.coexistence(frame(counts))
    assert found.low == pytest.approx(1.9, rel=0.08)
    assert found.high == pytest.approx(90, rel=0.02)
    assert counts[counts < 45].mean() > 1.5 * 1.9  # The control: a plain threshold is far out.


def test_coexistence_of_single_dense_sites():
    rng = np.random.default_rng(3)
    found = analysis.coexistence(frame(rng.poisson(np.where(rng.random(20_000) < 0.2, 43, 2.5))))
    assert_allclose([found.low, found.high], [2.5, 43], rtol=0.04)


@pytest.mark.parametrize("density", [0.05, 0.5, 3, 100])
def test_noise_has_no_phases(density):
    counts = np.random.default_rng(4).poisson(density, (64, 64))
    assert analysis.coexistence(frame(counts)).to_dataarray().isnull().all()


def test_a_wandering_slab_survives_a_centred_mean():
    slab = np.tile(stripes(10, 20, 1, 7), (4, 1))
    frames = xr.DataArray(
        [[np.roll(slab, 3 * replica + time, 1) + replica for time in range(3)] for replica in range(2)],
        dims=("replica", "time", "y", "x"),
        coords={"time": [0, 1, 2]},
    )
    mean = analysis.mean_profile(frames, window=(1, None), center=True)
    assert_allclose(mean.density, [1.5] * 5 + [7.5] * 10 + [1.5] * 5)
    assert_allclose(mean.error, 0.5)
    assert analysis.mean_profile(frames).density.dims == ("time", "x")
    assert analysis.mean_profile(frames.isel(replica=0)).error.isnull().all()
    xr.testing.assert_equal(analysis.profile(frames, center=True, periodic=False), analysis.profile(frames))
