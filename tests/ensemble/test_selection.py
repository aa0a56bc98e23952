"""`Ensemble.from_dataset` gives the ensemble of what a Dataset holds."""

import pytest
import xarray as xr

import rtdask
from rtdask import Ensemble, InputError, Model
from tests.ensembles import EXCLUSION, assert_same, ensemble, submitted

MODEL = {"shape": 8, "mean_density": 1.3, "hop_rate": 10, "tumble_rate": 1, "interaction": EXCLUSION}
SWEEP = {"model.mean_density": [3, 2], "model.hop_rate": {"slow": 1, "fast": "10 + x"}}


@pytest.fixture(scope="module")
def result():
    return rtdask.simulate(ensemble(MODEL, sweep=SWEEP))


def test_one_point(result):
    one = result.sel(mean_density=2, hop_rate="fast")
    found = Ensemble.from_dataset(one)
    assert found.model == Model(**MODEL | {"mean_density": 2, "hop_rate": "10 + x"})
    assert found.model.replace(shape=100).particles == 200
    assert_same(rtdask.simulate(found), one)


@pytest.mark.parametrize(
    "chosen", [{}, {"hop_rate": 1}, {"mean_density": [1]}, {"mean_density": [1, 0], "hop_rate": [1, 0]}]
)
def test_a_selection_runs_again_as_it_is(result, chosen):
    part = result.isel(chosen)
    xr.testing.assert_equal(
        rtdask.simulate(Ensemble.from_dataset(part)).density.variable, part.density.variable
    )


def test_a_value_inside_another_axis_stays_swept():
    sweep = {"model.interaction": {"a": EXCLUSION}, "model.interaction.n_max": [10, 4]}
    part = rtdask.simulate(ensemble(MODEL, sweep=sweep, times=0)).sel(n_max=4)
    assert Ensemble.from_dataset(part).model.interaction.n_max == 4


def test_labels_that_are_lost_or_foreign_are_refused(result):
    for part in (result.sel(mean_density=2, drop=True), result.mean("mean_density", keep_attrs=True)):
        with pytest.raises(InputError, match="dropped or averaged over"):
            Ensemble.from_dataset(part)
    with pytest.raises(InputError, match="mean_density = 7 is not in"):
        Ensemble.from_dataset(result.assign_coords(mean_density=[3, 7]))


@pytest.mark.parametrize("sweep", [None, {"model.tumble_rate": [1, 2]}])
@pytest.mark.parametrize("kind", [dict, Model])
@pytest.mark.parametrize(("keys", "particles"), [({}, 1300), ({"mean_density": None, "particles": 10}, 10)])
def test_a_stored_model_keeps_what_it_was_given(sweep, kind, keys, particles):
    result = rtdask.simulate(ensemble(kind(**MODEL | keys), sweep=sweep, times=0))
    assert Ensemble.from_dataset(result).model.replace(shape=1000).particles == particles


@pytest.mark.slow
def test_the_points_of_an_extended_store(client, tmp_path):
    store, path = tmp_path / "a.zarr", "model.tumble_rate"
    submitted(ensemble(MODEL, sweep={path: [0.1, 0.1 + 0.2]}, times=[0.1 + 0.2]), client, store)
    result = submitted(ensemble(MODEL, sweep={path: [0.3, 0.2]}, times=[0.3, 1]), client, store)
    assert result.tumble_rate.values.tolist() == [0.1, 0.2, 0.1 + 0.2]
    assert result.time.values.tolist() == [0.1 + 0.2, 1]
    for opened in (result, xr.open_zarr(store)):  # The second is in the order of storage.
        for rate in result.tumble_rate.values:
            found = Ensemble.from_dataset(opened.sel(tumble_rate=rate))
            assert found.model == Model(**MODEL | {"tumble_rate": rate})
        assert_same(rtdask.simulate(Ensemble.from_dataset(opened)), opened)


@pytest.mark.slow
def test_an_extended_store_keeps_the_density_that_it_was_given(client, tmp_path):
    for times in ([1], [1, 2]):
        result = submitted(ensemble(MODEL, times=times), client, tmp_path / "a.zarr")
        assert Ensemble.from_dataset(result).model.replace(shape=1000).particles == 1300
