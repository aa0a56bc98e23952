"""Each test of scaling has a picture, which shows the measured values beside the theory."""

import numpy as np
import pytest
import xarray as xr

from benchmarks.scaling_coverage import discs, domains
from rtdask import InputError, analysis, plots, theory
from tests.plots.paper import faults, saved

TIMES = 8 * 2 ** (np.arange(13) / 2)
WAITED = TIMES[[0, 3]]
DRAW = {
    "spectrum_slope": lambda data: plots.spectrum_slope(data, (0.5, 1.5)),
    "phase_field": plots.phase_field,
    "interface_length": plots.interface_length,
    "anisotropy": plots.anisotropy,
    "collapse": lambda data: plots.collapse(data, of="structure_factor", length="interface"),
    "autocorrelation": lambda data: plots.autocorrelation(data, WAITED),
    "ageing_exponent": lambda data: plots.ageing_exponent(data, WAITED),
    "effective_exponent": plots.effective_exponent,
    "droplets": plots.droplets,
    "scaling": plots.scaling,
}


@pytest.fixture(scope="module")
def frames():
    return domains((96, 96), 3, TIMES, width=2.5)


def labelled(plot, start):
    (layer,) = (layer for layer in plot if layer.label.startswith(start))
    return layer


def slope_of(layer):
    x, y = np.log(layer.array().astype(float)).T
    return (y[-1] - y[0]) / (x[-1] - x[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", DRAW)
def test_each_is_fit_for_a_journal_and_survives_frames_with_one_phase(name, frames, tmp_path):
    assert faults(saved(DRAW[name](frames), tmp_path / "domains.pdf")) == []
    gas = frames[:2, :, :32, :32]
    gas = gas.copy(data=np.random.default_rng(0).poisson(4, gas.shape))
    assert plots.save(DRAW[name](gas), tmp_path / "gas.html").stat().st_size


def test_the_spectrum_stands_at_the_mean_wave_numbers_with_its_fit_and_porods_law(frames):
    spectrum = analysis.structure_factor(analysis.phase_field(frames[:, -1]))
    assert plots.structure_factor(spectrum).get(0)["q"] == pytest.approx(spectrum.mean_q.values)
    fit = analysis.spectrum_slope(spectrum, (0.5, 1))
    picture = plots.spectrum_slope(fit)
    assert slope_of(labelled(picture, "fit")) == pytest.approx(float(fit.slope))
    assert slope_of(labelled(picture, "slope")) == pytest.approx(-3)


def test_the_scaled_structure_factor_is_drawn_in_its_scaled_units(frames):
    found = analysis.collapse(frames[:, ::3], of="structure_factor", length="correlation")
    _, after = plots.collapse(found)
    last, drawn = found.isel(time=-1), labelled(after, "t = 512")
    assert drawn.dimension_values(0) == pytest.approx((last.mean_q * last.length).values)
    assert drawn.dimension_values(1) == pytest.approx((last.structure_factor / last.length**2).values)
    assert drawn.vdims[0].label.endswith("/ L²")


def test_ageing_is_drawn_with_its_fit_and_the_bound(frames):
    fit = analysis.ageing_exponent(frames, 8, between=(1.1, None)).squeeze()
    picture = plots.ageing_exponent(fit)
    marks = labelled(picture, f"from t = 8: exponent {float(fit.exponent):.2f}")
    assert marks.array()[:4] == pytest.approx(np.c_[fit.size_ratio, fit.autocorrelation][:4])
    assert slope_of(labelled(picture, "slope")) == pytest.approx(-3)
    assert slope_of(labelled(plots.autocorrelation(frames, 8), "slope")) == pytest.approx(-1)


def test_the_line_of_the_effective_exponent_ends_at_the_asymptote():
    sizes = 3 + xr.DataArray(TIMES, {"time": TIMES}) ** 0.5
    ends = [layer.array()[0] for layer in plots.effective_exponent(sizes).Curve if not layer.label]
    assert np.concatenate(ends) == pytest.approx([0, float(analysis.effective_exponent(sizes).asymptote)])


def test_droplets_are_pooled_beside_the_theory():
    picture = plots.droplets(discs(4, 0.2))
    radii, density = labelled(picture, "width 0.").array().T
    assert density.sum() * 0.1 == pytest.approx(1)
    assert np.sqrt(np.average((radii - 1) ** 2, weights=density)) == pytest.approx(0.2, abs=0.03)
    radii, density = labelled(picture, "Lifshitz").array().T
    assert density == pytest.approx(theory.lifshitz_slyozov(radii, 2).values)


def test_the_phase_field_has_its_own_scale_and_says_when_it_is_empty(frames):
    assert plots.phase_field(frames[0, -1])[()].vdims[0].range == (-1, 1)
    assert "no two phases" in plots.phase_field(frames[0, -1] * 0)[()].opts.get().kwargs["title"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (plots.spectrum_slope, "give the wave numbers"),
        (plots.autocorrelation, "need waiting times"),
        (lambda data: plots.ageing_exponent(analysis.ageing_exponent(data, 8), 8), "a result, not frames"),
        (lambda data: plots.droplets(analysis.droplets(data), "dilute"), "already found"),
        (lambda data: plots.collapse(analysis.collapse(data), length="chord"), "already made"),
        (lambda data: plots.scaling(data.chunk().expand_dims(rate=[1, 2])), "one point of a sweep"),
    ],
)
def test_mistakes_are_explained(call, message, frames):
    with pytest.raises(InputError, match=message):
        call(frames[:1, :3, :16, :16])
