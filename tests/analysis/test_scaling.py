"""Slopes, collapses, ageing and the asymptote, on ensembles that are built to a known answer."""

import functools

import numpy as np
import pytest
import xarray as xr
from scipy import fft

from benchmarks import scaling_coverage as known
from benchmarks.scaling_coverage import AGEING, TIMES, domains, wave_numbers
from rtdask import InputError, analysis
from rtdask.analysis.summaries.model_b import QUANTITIES
from tests.analysis.samples import frame

LATTICES = pytest.mark.parametrize(
    ("shape", "periodic"), [((128, 128), True), ((128, 128), False), ((16384,), True), ((16384,), False)]
)
WHOLE = TIMES[0], TIMES[-1]
GAS = known.labelled(np.random.default_rng(0).poisson(5, (3, len(TIMES), 32, 32)), TIMES)


@functools.cache
def growing(shape=(128, 128), periodic=True, reshaping=0.0):
    return domains(shape, 4, width=3, periodic=periodic, reshaping=reshaping)


def over_time(times):
    return xr.DataArray(times, {"time": times})


@pytest.mark.parametrize("shape", [(16,), (15,), (12, 12), (9, 14), (20, 7), (2, 5)])
def test_each_shell_knows_its_modes(shape):
    found = analysis.structure_factor(frame(np.ones(shape)))
    q = np.sqrt(sum(each**2 for each in wave_numbers(shape)))
    shells = [q[np.rint(q * min(shape) / (2 * np.pi)) == m] for m in range(1, len(found.q) + 1)]
    assert found.modes.values.tolist() == [len(shell) for shell in shells]
    assert found.mean_q.values == pytest.approx([shell.mean() for shell in shells])


def test_slopes_use_the_mean_wave_number_of_each_shell():
    field = frame(fft.ifft2(sum(q**2 for q in wave_numbers((256, 256)))).real * 256)
    spectrum = analysis.structure_factor(field)
    assert spectrum.mean_q[0] / spectrum.q[0] == pytest.approx(1.207, abs=5e-4)
    for places in (spectrum.q, spectrum.mean_q):
        fit = analysis.spectrum_slope(spectrum, (places[0], places[3]))
        assert fit.slope == pytest.approx(3.89, abs=0.005)
        assert fit.error.isnull() and "two replicas" in fit.remark.item()
    labels = analysis.spectrum_slope(spectrum.drop_vars("mean_q"), (0, spectrum.q[3]))
    assert labels.slope == pytest.approx(3.38, abs=0.005)
    with pytest.warns(UserWarning, match="mean_q has not"):
        analysis.spectrum_slope(spectrum.assign_coords(q=spectrum.q * 2), (0, 1))


@LATTICES
def test_the_phase_field_shows_porods_law_where_the_noise_hides_it(shape, periodic):
    last, porod = growing(shape, periodic).isel(time=-1), -(len(shape) + 1)
    fit = analysis.spectrum_slope(analysis.phase_field(last), (0.5, 1))
    assert fit.slope == pytest.approx(porod, abs=QUANTITIES["porod_slope"].allowance + 2 * float(fit.error))
    assert fit.error < 0.15 and fit.dimensions == len(shape)
    assert analysis.spectrum_slope(last, (0.5, 1.5)).slope > porod + 0.3


def test_a_spectrum_with_no_slope_says_why():
    frames = xr.concat([GAS[:, 0] * 0, GAS[:, 0] * np.nan], "case")
    fit = analysis.spectrum_slope(frames, (0.5, 2))
    assert fit.slope.isnull().all()
    assert ["is 0" in fit.remark.values[0], "not written" in fit.remark.values[1]] == [True, True]


@LATTICES
@pytest.mark.parametrize("of", ["correlation", "structure_factor"])
@pytest.mark.slow
def test_a_collapse_holds_for_one_shape_and_fails_for_a_changing_one(shape, periodic, of):
    judge = QUANTITIES[f"{of}_mismatch"].verdict
    options = {"of": of, "window": WHOLE, "amplitude": "extrapolated"}
    for length in ("correlation", "interface", over_time(TIMES) ** (1 / 3), None):
        found = analysis.collapse(growing(shape, periodic), length=length, **options)
        assert judge(found.mismatch, found.mismatch_error, found.noise) != "differs"
        assert found.mismatch < (0.025 if of == "correlation" else 1.6 * found.noise)
        assert found.exponent.isnull() == (length is not None)
    assert found.exponent == pytest.approx(1 / 3, abs=0.02)
    for length in ("correlation", None):
        found = analysis.collapse(growing(shape, periodic, 0.6), length=length, **options)
        assert judge(found.mismatch, found.mismatch_error, found.noise) == "differs"


def exact_curves(replicas, noise, seed=0):
    """Curves that scale perfectly, each with noise of its own that is correlated over r or q."""
    rng, length = np.random.default_rng(seed), 8 * over_time(TIMES) ** (1 / 3)
    r, q = (xr.DataArray(v, {name: v}) for name, v in (("r", np.arange(400)), ("q", np.arange(1, 600) / 400)))
    a, b = (
        xr.DataArray(rng.normal(0, noise, (replicas, len(TIMES))), dims=("replica", "time")) for _ in "ab"
    )
    x, k = r / length, q * length
    correlation = np.exp(-x / 2) * (np.cos(np.pi * x / 2) + a * np.sin(x) + b * np.sin(3 * x))
    spectrum = length**2 * k**4 / (100 + k**7) * (1 + 2 * a * np.sin(k) + 2 * b * np.cos(2 * k))
    return correlation, spectrum.assign_attrs(lattice=[2048, 2048]), length


def test_exact_curves_collapse_onto_their_scaling_function():
    correlation, spectrum, length = exact_curves(1, 0)
    for options in ({"length": length}, {"length": length.values}, {"exponent": 1 / 3}):
        unit = 8 if "exponent" in options else 1
        found = analysis.collapse(spectrum, **options)
        k = found.scaled_q * unit
        assert abs(found.curves / unit**2 / (k**4 / (100 + k**7)) - 1).max() < 0.05
        assert found.mismatch < 0.003 and found.noise.isnull()
        assert (unit * found.scaled_range).values == pytest.approx(
            np.array([0.5, 3]) * (400 / 3) ** (1 / 7), rel=0.2
        )
        assert analysis.collapse(correlation, **options).mismatch < 1e-3
    assert analysis.collapse(spectrum).exponent == pytest.approx(1 / 3, abs=1e-3)
    assert analysis.collapse(spectrum.assign_attrs(lattice=[2048]), length=length).mismatch > 0.3


@pytest.mark.parametrize("which", [0, 1], ids=["correlation", "structure factor"])
@pytest.mark.parametrize("replicas", [2, 4, 40])
@pytest.mark.slow
def test_the_noise_is_the_mismatch_of_a_perfect_collapse(which, replicas):
    """The mean squares of 30 ensembles agree to about 7%. Either of them is 0 if the noise is ignored."""
    *both, length = exact_curves(30 * replicas, 0.05)
    curves = both[which].isel(r=slice(200), q=slice(250), missing_dims="ignore")
    found = analysis.collapse(
        known.dealt(curves.assign_coords(replica=curves.replica), replicas), length=length, window=WHOLE
    )
    assert (found.mismatch**2).mean() / (found.noise**2).mean() == pytest.approx(1, abs=0.25)


def test_the_extrapolated_amplitude_leaves_out_the_spike():
    correlation, _, length = exact_curves(1, 0)
    spiked = correlation + (correlation.r == 0) * 30 / length
    assert analysis.collapse(spiked, length=length).mismatch > 0.05
    found = analysis.collapse(spiked, length=length, amplitude="extrapolated")
    assert found.mismatch < 0.005
    assert (found.correlation.isel(r=0) == 1).all()


def test_a_length_is_matched_by_its_labels_and_in_any_unit():
    frames = growing().isel(replica=[0, 1, 2])
    sizes = analysis.domain_size(growing(), "chord")
    by_name = analysis.collapse(frames, length="chord")
    given = analysis.collapse(frames, length=sizes.isel(time=slice(None, None, -1), replica=[3, 2, 1, 0]) / 7)
    for name in ("mismatch", "mismatch_error", "noise"):
        assert given[name] == pytest.approx(float(by_name[name]))
    assert given.length.values == pytest.approx(sizes[:3].mean("replica").values / 7)


@pytest.mark.parametrize("length", ["correlation", "interface", TIMES, None], ids=str)
@pytest.mark.parametrize("of", ["correlation", "structure_factor"])
def test_one_phase_does_not_collapse(of, length):
    found = analysis.collapse(GAS, of=of, length=length)
    assert found.mismatch.isnull() and found.curves.isnull().all()
    assert "two phases" in found.remark.item()


@pytest.mark.parametrize("shape", [(7,), (5, 6)])
def test_the_autocorrelation_is_its_definition(shape):
    counts = np.random.default_rng(0).poisson(3, (2, 4, *shape)).astype(float)
    counts[1, 3] = 0.1
    found = analysis.autocorrelation(known.labelled(counts, [0, 5, 2, 9]), [2, 0])
    assert found.dims == ("replica", "waiting_time", "time")
    for replica, waited, time in np.ndindex(2, 2, 4):
        one, other = counts[replica, time].ravel(), counts[replica, (2, 0)[waited]].ravel()
        exists = (waited, time) != (0, 0) and (replica, time) != (1, 3)
        expected = np.corrcoef(one, other)[0, 1] if exists else np.nan
        assert found[replica, waited, time].item() == pytest.approx(expected, nan_ok=True)


@LATTICES
@pytest.mark.slow
def test_the_ageing_exponent_of_a_known_decay(shape, periodic):
    frames = domains(shape, 24, 8 * 2 ** (np.arange(8) / 2), periodic=periodic, width=5)
    fit = analysis.ageing_exponent(frames, 8, between=(1.2, 2.1)).squeeze()
    assert fit.exponent == pytest.approx(AGEING, abs=2 * float(fit.error))
    assert fit.error < 0.3 and fit.remark == ""
    assert 1.2 <= fit["range"][0] < 1.35 and 1.75 < fit["range"][1] <= 2.1


@pytest.mark.parametrize(
    ("frames", "waited", "remark"),
    [
        (lambda: GAS, 8, "no domains of two phases"),
        (lambda: GAS.assign_coords(time=TIMES - 8), 0, "after 0"),
        (lambda: growing(), 256, "Choose an earlier waiting time"),
        (lambda: growing().where(growing().time > 8), 8, "not written"),
        (lambda: growing()[..., :32, :32].assign_coords(periodic_x=0, periodic_y=0), 8, "larger lattice"),
        (
            lambda: xr.concat([growing()[:, :1], domains((128, 128), 4, width=3, seed=5)[:, 1:]], "time"),
            8,
            "noise",
        ),
    ],
)
def test_ageing_that_cannot_be_measured_says_why(frames, waited, remark):
    fit = analysis.ageing_exponent(frames(), waited).squeeze()
    assert fit.exponent.isnull() and fit["range"].isnull().all()
    assert remark in fit.remark.item()


@pytest.mark.parametrize(
    "times", [2.0 ** np.arange(2, 14), np.geomspace(10, 3000, 16), np.arange(50, 5001, 50.0)]
)
@pytest.mark.parametrize("factor", [2, 3])
def test_the_asymptote_cures_an_offset(times, factor):
    sizes = 3 + over_time(times) ** 0.5
    found = analysis.effective_exponent(sizes, factor)
    assert found.asymptote == pytest.approx(0.5, abs=0.0025 * factor)
    assert analysis.fit_power_law(sizes, (times[0], times[-1])).exponent < 0.47
    exact = np.log((3 + (factor * times) ** 0.5) / sizes) / np.log(factor)
    exact = exact.where(factor * times <= times[-1])
    assert found.effective.values == pytest.approx(exact.values, abs=0.005, nan_ok=True)
    assert found.inverse_size.values == pytest.approx(1 / sizes.values)


@LATTICES
def test_the_asymptote_of_frames_that_grow_as_a_third(shape, periodic):
    frames = domains(shape, 12, width=3, periodic=periodic)
    found = analysis.effective_exponent(analysis.domain_size(frames, "interface"))
    assert found.asymptote == pytest.approx(1 / 3, abs=2 * float(found.asymptote_error))
    assert found.asymptote_error < 0.06


def test_an_asymptote_that_cannot_be_trusted_says_why():
    def found(sizes, **options):
        jitter = xr.DataArray(
            np.random.default_rng(0).normal(1, 0.002, (4, len(sizes))), dims=("replica", "time")
        )
        return analysis.effective_exponent(sizes * jitter, **options)

    time = over_time(2 ** np.arange(3, 12, 0.5))
    assert found(time ** (1 / 3)).remark == ""
    assert "not a straight line" in found((60 + time) ** (1 / 3), window=(8, None)).remark.item()
    delayed = found((400 + time) ** (1 / 3), window=(8, None))
    assert delayed.asymptote > 0.45 and "would overshoot" in delayed.remark.item()
    assert "span only a factor of 1.6" in found(time[:7] ** (1 / 3)).remark.item()
    for refused in (
        found(time[:5] ** (1 / 3), factor=3),
        analysis.effective_exponent(analysis.domain_size(GAS)),
    ):
        assert refused.asymptote.isnull() and refused.remark != "" and refused.verdict != "coarsening"


@pytest.fixture(scope="module")
def pool():
    return known.Pool(160)


@pytest.mark.slow
@pytest.mark.parametrize("row", known.ROWS.values(), ids=known.ROWS)
def test_two_errors_reach_the_truth(pool, row):
    """Of 40 ensembles of 4, fewer than 34 are covered once in 300 seeds. The control shrinks the errors."""
    value, error, truth = row(pool, 4)
    assert known.covered(value, error, truth)[0] >= 0.85
    assert known.covered(value, np.divide(error, 4), truth)[0] < 0.8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysis.spectrum_slope(GAS, (0.1, 0.4)), "only 2 lie between"),
        (lambda: analysis.spectrum_slope(GAS, 1), "pair of numbers"),
        (lambda: analysis.spectrum_slope(analysis.correlation(GAS), (0, 1)), "this is a correlation"),
        (lambda: analysis.collapse(GAS, 0.3, length="chord"), "only one of the two"),
        (lambda: analysis.collapse(GAS, of="S"), "'structure_factor'"),
        (lambda: analysis.collapse(GAS, amplitude=1), "'extrapolated'"),
        (lambda: analysis.collapse(GAS, length="radius"), "'interface'"),
        (lambda: analysis.collapse(GAS, length=[1, 2]), "each of the 7 times"),
        (lambda: analysis.collapse(GAS, length=over_time(TIMES[1:])), "8 is not stored"),
        (lambda: analysis.collapse(GAS, length=analysis.domain_size(GAS[:2])), "along replica"),
        (lambda: analysis.collapse(GAS, length=GAS), "numbers over time"),
        (lambda: analysis.collapse(analysis.correlation(GAS), length="chord"), "needs method='correlation'"),
        (
            lambda: analysis.collapse(analysis.correlation(GAS), of="structure_factor"),
            "this is a correlation",
        ),
        (
            lambda: analysis.collapse(analysis.structure_factor(GAS), of="correlation"),
            "is a structure factor",
        ),
        (
            lambda: analysis.collapse(analysis.structure_factor(GAS), amplitude="extrapolated"),
            "pass the frames",
        ),
        (lambda: analysis.collapse(exact_curves(1, 0)[1].drop_attrs()), "how many dimensions"),
        (lambda: analysis.collapse(GAS[..., :4], amplitude="extrapolated"), "r = 0, 1 and 2"),
        (lambda: analysis.collapse(GAS[..., :4], of="structure_factor"), "larger lattice"),
        (
            lambda: analysis.autocorrelation(GAS, [8, 20]),
            "20 is not stored; the nearest stored times are 8 and 16",
        ),
        (lambda: analysis.autocorrelation(GAS, []), "one or more"),
        (lambda: analysis.autocorrelation(GAS, "8"), "one or more"),
        (lambda: analysis.autocorrelation(GAS[:, 0], 8), "dimension 'time'"),
        (lambda: analysis.ageing_exponent(GAS, 9), "not stored"),
        (lambda: analysis.effective_exponent(GAS), "domain_size"),
        (lambda: analysis.effective_exponent(over_time(TIMES), 1), "above 1"),
        (lambda: analysis.summarize_scaling(GAS[..., :4]), "at least 8 sites"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
