"""What users do with `to_zarr`: add to a store, and save copies of it."""

import json
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

import rtdask
from tests.ensembles import RING, assert_same, ensemble, stamps, submitted
from tests.store.test_format import FORMAT_1

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")
REQUEST = ensemble(replicas=2, sweep={"model.tumble_rate": [1, 3]})


@pytest.fixture(scope="module")
def finished(client, tmp_path_factory):
    submitted(REQUEST, client, store := tmp_path_factory.mktemp("finished"))
    return store


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run.zarr")


def spread(store):
    return rtdask.open(store).density.var("x").compute()


@pytest.mark.parametrize("dtype", [float, int])
def test_an_added_array_is_kept_through_a_resume_and_an_extension(dtype, client, store):
    added, before = spread(store).astype(dtype), rtdask.open(store).attrs
    added.to_dataset(name="L").to_zarr(store, mode="a")
    assert "recipe" not in xr.open_zarr(store).attrs
    assert rtdask.open(store).attrs == before
    assert submitted(REQUEST, client, store).L.equals(added)
    assert xr.open_zarr(store).attrs == before

    more = submitted(REQUEST.replace(replicas=3, times=[4], sweep={"model.tumble_rate": [2]}), client, store)
    assert more.L.shape == (3, 3, 4)
    assert more.L.count() == added.size
    assert more.L.sel(added.indexes).equals(added)
    assert xr.open_zarr(store).L.count() == added.size


def test_an_array_added_to_a_sorted_sweep_keeps_its_labels(client, store):
    submitted(REQUEST.replace(sweep={"model.tumble_rate": [2]}), client, store)
    added = spread(store)
    added.to_dataset(name="L").to_zarr(store, mode="a")
    with pytest.warns(UserWarning, match="overwritten in another order"):
        opened = rtdask.open(store)
    assert opened.L.equals(added)
    assert opened.density.var("x").equals(added)
    assert submitted(REQUEST, client, store).L.equals(added)
    assert xr.open_zarr(store).density.var("x").sortby("tumble_rate").equals(added)


@pytest.mark.parametrize("opener", [rtdask.open, xr.open_zarr])
def test_the_whole_dataset_may_be_written_back_with_an_addition(opener, client, store):
    dataset = opener(store).load()
    dataset.assign(L=spread(store)).to_zarr(store, mode="a")
    assert_same(rtdask.open(store), dataset)
    assert rtdask.attach(store).status().state == "complete"
    assert "L" in submitted(REQUEST.replace(times=[4]), client, store)


def test_frames_that_xarray_changed_are_not_the_runs(client, store):
    dataset = rtdask.open(store).load()
    dataset.assign(density=dataset.density.roll(x=1)).to_zarr(store, mode="a")
    with pytest.raises(rtdask.RunError, match="written by another program"):
        rtdask.open(store).density.load()
    submitted(REQUEST, client, store)


def test_an_addition_over_named_sweep_values(client, tmp_path):
    sweep = {"model.interaction": {"hard": RING["interaction"], "free": {"kind": "none"}}}
    submitted(ensemble(sweep=sweep), client, tmp_path)
    (added := spread(tmp_path)).to_dataset(name="L").to_zarr(tmp_path, mode="a")
    more = ensemble(sweep={"model.interaction": {"a much longer name": {"kind": "none"}}})
    assert submitted(more, client, tmp_path).L.sel(interaction=["hard", "free"]).equals(added)


def test_an_overwrite_sets_additions_aside(client, store):
    (added := spread(store)).to_dataset(name="L").to_zarr(store, mode="a")
    assert "L" not in submitted(REQUEST.replace(seed=2), client, store, overwrite=True)
    assert xr.open_zarr(store / "run/kept/1", consolidated=False).L.equals(added)


def test_format_1_survives_an_addition_once_it_has_been_resumed(client, tmp_path):
    store = shutil.copytree(FORMAT_1, tmp_path / "store")
    request = rtdask.Ensemble.from_dataset(rtdask.open(store))
    submitted(request, client, store)
    spread(store).to_dataset(name="L").to_zarr(store, mode="a")
    extended = submitted(request.replace(replicas=3), client, store)
    assert "L" in extended and extended.attrs["rtdask_format"] == 1


COPIES = {
    "whole": lambda ds: ds,
    "mean": lambda ds: ds.mean("replica", keep_attrs=True),
    "derived": lambda ds: ds.assign(L=ds.density.var("x"))[["L"]],
    "coarsened": lambda ds: ds.coarsen(x=2).mean(),
    "rechunked": lambda ds: ds.chunk(time=1),
    "selected": lambda ds: ds.isel(time=[-1], tumble_rate=0),
}


@pytest.mark.parametrize("derive", COPIES.values(), ids=COPIES)
@pytest.mark.parametrize("source", ["format 1", "format 2"])
def test_a_copy_is_saved_as_it_is_and_never_taken_for_a_store(derive, source, client, finished, tmp_path):
    original = rtdask.open(FORMAT_1 if source == "format 1" else finished)
    if "tumble_rate" not in original.dims:
        original = original.expand_dims("tumble_rate")
    derived = derive(original)
    derived.to_zarr(tmp_path)
    assert rtdask.open(tmp_path).identical(derived)
    before = stamps(tmp_path)
    with pytest.raises(rtdask.InputError, match="this is a copy"):
        rtdask.attach(tmp_path)
    for overwrite in (False, True):
        with pytest.raises(rtdask.InputError, match="this is a copy"):
            rtdask.submit(REQUEST, client, output=tmp_path, overwrite=overwrite)
    assert stamps(tmp_path) == before


def test_a_copy_by_plain_xarray_is_read_and_never_written(client, finished, tmp_path):
    xr.open_zarr(finished).to_zarr(tmp_path)
    copy, original = rtdask.open(tmp_path), rtdask.open(finished)
    assert rtdask.analysis.correlation(copy).equals(rtdask.analysis.correlation(original))
    with pytest.raises(rtdask.InputError, match="this is a copy"):
        rtdask.submit(REQUEST, client, output=tmp_path, overwrite=True)


def test_an_extended_sweep_opens_sorted(client, tmp_path):
    for values in ([1, 2, 3], [1.5, 2.5]):
        dataset = submitted(ensemble(sweep={"model.tumble_rate": values}), client, tmp_path)
    assert dataset.sel(tumble_rate=slice(1, 3)).tumble_rate.values.tolist() == [1, 1.5, 2, 2.5, 3]
    assert json.loads(dataset.attrs["recipe"])["sweep"] == {"model.tumble_rate": [1, 1.5, 2, 2.5, 3]}
    with warnings.catch_warnings(action="error"):
        plain = xr.open_zarr(tmp_path)
    assert np.array_equal(plain.density.sortby("tumble_rate"), dataset.density)
