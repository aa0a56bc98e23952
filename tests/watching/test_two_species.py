"""From a model of two species to its numbers and its figure, also when replicas stop."""

import holoviews as hv
import numpy as np
import pytest
import xarray as xr

import rtdask
from rtdask import InputError, analysis, plots
from rtdask.analysis.summaries.populations import census_overview, censuses, note_on, populations
from tests.plots.paper import legend_texts, saved
from tests.watching.test_series import noise

pytestmark = pytest.mark.filterwarnings("ignore:replicas that have stopped")


@pytest.fixture(scope="module")
def dying():
    """The A die at the rate `d`. At 0 no replica stops, at 0.4 some do, and at 50 all do before a frame."""
    model = {
        "shape": 8,
        "parameters": {"d": 0},
        "species": {"A": {"density": 1}, "B": {"density": 2}},
        "rules": {"die": "A -> 0 @ d", "hop": "B -> B(next) @ 1"},
    }
    observe = {"times": {"every": 0.05}, "values": {"a": {"mean": "A"}, "b": {"mean": "B^2"}}}
    sweep = {"model.parameters.d": [0, 0.4, 50]}
    keys = {"times": [0, 2, 4, 6], "replicas": 8, "seed": 1, "stop_when": "a == 0"}
    return rtdask.simulate(rtdask.Ensemble(model=model, sweep=sweep, observe=observe, **keys))


def test_a_stop_is_counted_as_an_extinction_and_the_start_is_no_late_density(dying):
    found = censuses(populations(dying).compute())
    never, some, always = (each.species for each in found)
    stops = dying.stop_time.sel(d=0.4)
    assert 0 < (count := int((stops < 6).sum())) < 8
    assert [each["A"]["extinct"] for each in (never, some, always)] == [0, count, 8]
    assert [each["B"]["extinct"] for each in (never, some, always)] == [0, 0, 0]
    assert some["A"]["first_extinction"] == stops.min()
    assert [each["B"]["late_density"] for each in (never, some, always)] == [2, 2, None]
    rows = census_overview(found).rows
    assert (rows[1][2], rows[2][1:]) == (f"2 ({count} of 8 stopped)", ["- (extinct in 8 of 8)", "-"])
    assert found[2].headlines[0].startswith("A is extinct in 8 of 8 replicas")
    assert "stopped" in note_on(found)
    assert "stopped" not in note_on(found[:1])


def test_stops_are_followed_through_a_selection(dying):
    def census(data):
        return censuses(populations(data).compute())[0].species

    assert census(dying.sel(d=50, species="A"))["A"]["extinct"] == 8
    assert census(dying.sel(d=50, replica=3))["A"]["extinct"] == 1
    assert census(dying.sel(d=0.4, time=[0, 2]))["A"]["extinct"] == (dying.stop_time.sel(d=0.4) <= 2).sum()
    assert census(dying.sel(d=0, time=[0]))["B"]["late_density"] is None


def test_a_derived_series_does_not_keep_the_label_of_its_first_term(dying):
    point = dying.sel(d=0)
    difference = point.a - point.b * point.a
    labels = {
        "mean of A": point.a,
        "value": difference,
        "excess": difference.rename("excess"),
        "mine": difference.assign_attrs(long_name="mine"),
    }
    assert [plots.series(each).get(0).vdims[0].label for each in labels.values()] == list(labels)
    assert analysis.steady_mean(labels["excess"])["mean"].long_name == "excess"


def test_several_observed_values_share_a_panel(dying, tmp_path):
    both = dying[["a", "b"]]
    steady = analysis.steady_mean(both)
    assert (steady["mean"].sel(observed="b") == analysis.steady_mean(dying.b)["mean"]).all()
    with pytest.warns(UserWarning, match="not be steady.*d = 50") as caught:
        means = plots.against(steady, "d")
    assert "d = 0," not in str(caught[0].message)
    figure = saved(plots.series(both.sel(d=0)), tmp_path / "a.png"), saved(means, tmp_path / "b.png")
    assert [legend_texts(each.axes[0]) for each in figure] == [["a", "b"]] * 2
    with pytest.raises(InputError, match="a series must"):
        plots.series(dying)


def test_a_series_that_stops_early_is_drawn_like_the_others(dying):
    assert not plots.series(dying.a).traverse(specs=[hv.Scatter], fn=lambda layer: layer)


@pytest.mark.parametrize("theory", [hv.HLine(9), hv.Curve([(0, 9), (1, 9)]), hv.Scatter([(0.5, 9)])])
def test_a_saved_plot_makes_room_for_what_is_laid_over_it(theory, tmp_path):
    found = xr.Dataset({"mean": ("v", [1.0, 3.0]), "error": ("v", [0.1, 0.1])}, {"v": [0, 1]})
    plot = plots.against(found, "v")
    alone, both, chosen = (
        saved(each, tmp_path / "a.png").axes[0]
        for each in (plot, plot * theory, (plot * theory).opts(ylim=(0, 5)))
    )
    assert alone.get_ylim()[1] < 4 < 9 < both.get_ylim()[1] < 10
    assert (both.get_ylim()[0], both.get_xlim()) == (alone.get_ylim()[0], alone.get_xlim())
    assert chosen.get_ylim() == (0, 5)


def test_a_negative_cross_correlation_is_drawn():
    stripes = xr.DataArray([4, 4, 0, 0] * 2, dims="x")
    curve = plots.correlation(analysis.cross_correlation(stripes, 4 - stripes)).get(0)
    assert curve.dimension_values(1) == pytest.approx([-4, 0, 4, 0])
    assert curve.vdims[0].label == "cross-correlation"


def test_an_oscillation_is_remarked_on_and_noise_is_not():
    def share(series):
        return np.mean(["oscillates" in each for each in analysis.steady_mean(series).remark.values])

    plain = noise(4, 400, 5, trials=40)
    assert share(plain + 3 * np.sin(plain.t / 3 + xr.DataArray(np.arange(4), dims="replica"))) == 1
    assert share(plain) == share(noise(1, 100, 20, trials=100)) == 0
