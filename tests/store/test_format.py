"""What a store looks like from outside."""

import dataclasses
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rtdask
from rtdask.engine.random.addresses import STREAM_VERSION
from rtdask.run.worker.link import check_worker
from rtdask.store import claim
from rtdask.store.files import Files
from tests.ensembles import RING, assert_same, chunk_files, ensemble, flip_a_bit, submitted

FORMAT_1 = Path(__file__).parents[1] / "data" / "format-1.zarr"


def test_plain_xarray_opens_it_without_a_warning_or_rtdask(client, tmp_path):
    sweep = {"model.interaction": {"hard <b>": RING["interaction"], "free": {"kind": "none"}}}
    submitted(ensemble(sweep=sweep, record_directions=True), client, tmp_path)
    program = f"""
import sys, warnings, xarray, zarr, dask.array
sys.modules["rtdask"] = None
warnings.simplefilter("error")
ds = xarray.open_zarr({str(tmp_path)!r}).load()
print(ds.density_by_direction.dims, ds.interaction.values.tolist(), ds.direction.values.tolist())
print(ds.density.encoding["dtype"], ds.density.encoding["_FillValue"], ds.time.dtype, ds.n_max.values)
print(zarr.open_group({str(tmp_path)!r}, mode="r")["density"].fill_value)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout.splitlines() == [
        "('interaction', 'replica', 'time', 'direction', 'x') ['hard <b>', 'free'] ['right', 'left']",
        "int32 -1 float64 [10. nan]",
        "-1",
    ], result.stderr


def test_an_empty_frame_is_zero_and_an_unwritten_one_is_nan(client, tmp_path):
    density = submitted(ensemble(RING | {"particles": 0}, replicas=2), client, tmp_path).density
    (tmp_path / "density/c.1.0.0").unlink()
    assert (density[0] == 0).all()
    assert density[1].isnull().all()


def test_the_store_and_simulate_describe_a_result_alike(client, tmp_path):
    request = ensemble(RING | {"hop_rate": np.arange(40.0), "boundary": "reflecting"}, record_directions=True)
    stored, simulated = submitted(request, client, tmp_path), rtdask.simulate(request)
    assert stored.attrs == simulated.attrs
    assert stored.equals(simulated)
    assert rtdask.Ensemble.from_dataset(stored).recipe() == request.recipe()


@pytest.mark.parametrize("version", [1, 2])
def test_each_format_opens_is_analysed_and_extends(version, client, tmp_path):
    store = shutil.copytree(FORMAT_1.with_name(f"format-{version}.zarr"), tmp_path / "store")
    old = rtdask.open(store).load()
    assert old.density.shape == (2, 2, 3, 12, 10)
    assert (old.density.sum(["y", "x"]) == 600).all()
    np.testing.assert_allclose(rtdask.analysis.correlation(old).sel(r=0), old.density.var(["y", "x"]))
    assert rtdask.attach(store).status().state == "complete"
    request = rtdask.Ensemble.from_dataset(old)
    new = submitted(request.replace(times=[600], replicas=3), client, store)
    assert_same(new.isel(replica=[0, 1], time=[0, 1, 2]), old)
    assert new.attrs["rtdask_format"] == version
    assert xr.open_zarr(store).equals(new)


def test_a_kept_store_with_every_move_and_record_opens_and_extends(client, tmp_path):
    store = shutil.copytree(FORMAT_1.with_name("format-2-records.zarr"), tmp_path / "store")
    old = rtdask.open(store).load()
    assert {"averaged_density", "hops", "displacement", "blocked"} <= set(old.variables)
    assert rtdask.attach(store).status().state == "complete"
    new = submitted(rtdask.Ensemble.from_dataset(old).replace(times=[7]), client, store)
    assert_same(new.isel(time=[0, 1, 2]), old)


def test_plain_xarray_reads_no_damaged_chunk(tmp_path):
    store = shutil.copytree(FORMAT_1.with_name("format-2.zarr"), tmp_path / "store")
    for harm in (flip_a_bit, lambda path: path.write_bytes(b"")):
        harm(chunk_files(store)[0])
        with pytest.raises(ValueError, match="checksum"):
            xr.open_zarr(store).load()


def test_a_newer_format_or_no_store_is_refused_clearly(tmp_path):
    with pytest.raises(rtdask.InputError, match="no rtdask store"):
        rtdask.open(tmp_path)
    root = json.loads((FORMAT_1 / "zarr.json").read_text())
    root["attributes"]["rtdask_format"] = 99
    (tmp_path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(rtdask.InputError, match="upgrade rtdask"):
        rtdask.open(tmp_path)


def test_a_claim_from_another_machine_holds_until_its_lease_ends(tmp_path, monkeypatch):
    files = Files.at(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(claim, "_machine", lambda: "elsewhere")
        theirs = claim.Claim.take(files, claim.holder(files))
    with pytest.raises(rtdask.InputError, match="on elsewhere, is writing"):
        claim.Claim.take(files, claim.holder(files))
    monkeypatch.setattr(claim, "LEASE_SECONDS", 0)
    assert claim.Claim.take(files, claim.holder(files)).check() is False
    with pytest.raises(claim.ClaimLostError):
        theirs.check()


def test_a_worker_that_comes_after_the_run_is_not_told_that_it_cannot_see_the_store(tmp_path):
    files = Files.at(tmp_path / "store")
    ended = claim.Claim.take(files, claim.holder(files))
    ended.release("cancelled", {})
    with pytest.raises(claim.ClaimLostError):
        check_worker(ended, STREAM_VERSION)
    with pytest.raises(rtdask.RunError, match="cannot see the store"):
        check_worker(dataclasses.replace(ended, files=Files.at(tmp_path / "elsewhere")), STREAM_VERSION)
