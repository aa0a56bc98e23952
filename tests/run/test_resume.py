"""Submitting again: keep, extend, repair or refuse."""

import io
import shutil
import threading
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from numcodecs import Blosc

import rtdask
from rtdask.engine.random import addresses
from rtdask.run import driver
from rtdask.store.discovery import read_header
from rtdask.store.files import Files
from tests.ensembles import RING, SQUARE, assert_same, chunk_files, ensemble, flip_a_bit, stamps, submitted

KINDS = {
    "a chunk per frame": {"model": SQUARE, "times": [0, 25, 50], "replicas": 2},
    "frames share chunks": {"model": RING, "times": [0, 500, 1100], "replicas": 2},
    "replicas share chunks": {"model": RING, "times": [0, 0.5, 1], "replicas": 131},
    "split": {"model": SQUARE, "times": [0, 1.5, 3], "engine": {"cell": 8}, "split": [2, 2]},
    "events": {"model": RING, "times": [0, 500, 1100], "replicas": 2, "engine": {"method": "events"}},
}
each_kind = pytest.mark.parametrize("keys", KINDS.values(), ids=KINDS)


@pytest.mark.slow
@each_kind
def test_the_same_submit_again_touches_no_frame(keys, client, tmp_path):
    submitted(ensemble(**keys), client, tmp_path)
    before = stamps(tmp_path / "density")
    assert rtdask.submit(ensemble(**keys), client, output=tmp_path).wait().state == "complete"
    assert stamps(tmp_path / "density") == before


@each_kind
@pytest.mark.slow
def test_more_replicas_later_times_and_new_values_extend_a_store(keys, client, tmp_path):
    first = ensemble(**keys, sweep={"model.tumble_rate": [2]}, record_directions=True)
    before = submitted(first, client, tmp_path).load()
    last = first.times[-1]
    more = first.replace(
        replicas=first.replicas + 2, times=[1.1 * last, 1.5 * last], sweep={"model.tumble_rate": [1, 2]}
    )
    after = submitted(more, client, tmp_path)
    assert after.tumble_rate.values.tolist() == [2, 1]
    assert after.density.shape[:3] == (2, first.replicas + 2, 5)
    assert np.array_equal(after.density[:1, :-2, :3], before.density)
    assert submitted(first, client, tmp_path).density.shape == after.density.shape


@each_kind
@pytest.mark.parametrize("harm", [flip_a_bit, lambda path: path.write_bytes(b""), Path.unlink])
@pytest.mark.slow
def test_damage_is_never_read_and_is_repaired(keys, harm, client, tmp_path):
    submitted(ensemble(**keys), client, tmp_path)
    harm(chunk_files(tmp_path)[-1])
    for piece in chunk_files(tmp_path, "run/checkpoints"):
        if not piece.name.endswith("manifest"):
            harm(piece)
    if harm is Path.unlink:
        assert rtdask.attach(tmp_path).status().state == "incomplete"
        assert rtdask.open(tmp_path).density.isnull().any()
    else:
        with pytest.raises(ValueError, match="checksum"):
            rtdask.open(tmp_path).density.load()
    submitted(ensemble(**keys | {"times": [2 * keys["times"][-1]]}), client, tmp_path)


def test_a_damaged_input_array_is_repaired(client, tmp_path):
    request = ensemble(RING | {"hop_rate": np.arange(40.0)})
    submitted(request, client, tmp_path)
    [chunk] = tmp_path.glob("input_*/c/0")
    flip_a_bit(chunk)
    with pytest.raises(rtdask.InputError, match="is damaged"):
        rtdask.submit(ensemble(), client, output=tmp_path)
    submitted(request.replace(replicas=2), client, tmp_path)
    with pytest.raises(rtdask.InputError, match=r"model\.hop_rate"):
        rtdask.submit(ensemble(), client, output=tmp_path)


def identity(store):
    return read_header(Files.at(store)).identity(())


def plant(store, forge):
    """Replace each piece of the first replica's checkpoint, under a valid checksum."""
    files = Files.at(store)
    for name in files.keys("run/checkpoints/0"):
        if not name.endswith("manifest"):
            key = f"run/checkpoints/0/{name}"
            files.put_sealed(key, forge(files, key), identity(store), lambda: None)


@pytest.mark.parametrize("keys", [KINDS["frames share chunks"], KINDS["split"]], ids=["whole", "split"])
@pytest.mark.parametrize("fault", ["particles, where the model has", "on a site whose capacity is 10"])
def test_a_frame_that_breaks_the_physics_stops_the_run(keys, fault, client, tmp_path):
    point = ensemble(**keys).point(())
    start = point.loop().epochs.start_of(1)
    request = ensemble(**keys | {"replicas": 1, "times": [0, start * (1 + 1e-9)]})
    before = submitted(request, client, tmp_path).load()

    def forge(files, key):
        counts = np.load(io.BytesIO(Blosc().decode(files.get_sealed(key, identity(tmp_path)))))
        if "capacity" in fault:  # The total stays, so that only the capacity can give it away.
            counts.flat[np.flatnonzero(counts)[-11:]] -= 1
            counts.flat[0] += 11
        else:
            counts.flat[np.flatnonzero(counts)[0]] -= 1
        np.save(buffer := io.BytesIO(), counts)
        return Blosc().encode(buffer.getvalue())

    plant(tmp_path, forge)
    run = rtdask.submit(request.replace(times=[start * (1 + 2e-9)]), client, output=tmp_path)
    with pytest.raises(rtdask.RunError, match=f"{fault}.*not written"):
        run.wait()
    assert fault in run.status().error
    assert rtdask.open(tmp_path).density.isel(time=-1).isnull().all()
    assert_same(rtdask.open(tmp_path).isel(time=slice(-1)), before)


def test_an_extension_goes_on_from_the_checkpoint(client, tmp_path):
    """Shown by planting another replica's checkpoint, which the next frame then follows."""
    request = ensemble(times=[1100], replicas=2)
    submitted(request, client, tmp_path)
    plant(tmp_path, lambda files, sealed: files.get_sealed(sealed.replace("/0/", "/1/"), identity(tmp_path)))
    later = request.replace(times=[1100, 1101])
    equal = rtdask.submit(later, client, output=tmp_path).result().density == rtdask.simulate(later).density
    assert equal.all("x").values.tolist() == [[True, False], [True, True]]


@pytest.mark.parametrize(
    ("changes", "shown"),
    [
        ({"model": RING | {"hop_rate": 11}}, "model.hop_rate: 10 in the store, 11 now"),
        ({"seed": 2}, "seed: 1 in the store, 2 now"),
        ({"record_directions": True}, "record_directions"),
        ({"times": [1]}, "times"),
    ],
)
def test_another_recipe_is_refused_and_nothing_changes(changes, shown, client, tmp_path):
    submitted(ensemble(), client, tmp_path)
    before = stamps(tmp_path)
    with pytest.raises(rtdask.InputError, match=shown):
        rtdask.submit(ensemble(**changes), client, output=tmp_path)
    assert stamps(tmp_path) == before
    submitted(ensemble(**changes), client, tmp_path, overwrite=True)


def test_overwrite_removes_only_what_rtdask_wrote(client, tmp_path):
    notes = tmp_path / "notes" / "thesis.tex"
    notes.parent.mkdir()
    notes.write_text("precious")
    for output in (notes, notes.parent, tmp_path):
        with pytest.raises(rtdask.InputError, match="not an rtdask store"):
            rtdask.submit(ensemble(), client, output=output, overwrite=True)
    store = tmp_path / "store"
    submitted(ensemble(sweep={"model.tumble_rate": [1, 2]}), client, store)
    shutil.copytree(notes.parent, store / "notes")
    submitted(ensemble(SQUARE), client, store, overwrite=True)
    assert notes.read_text() == (store / "notes/thesis.tex").read_text() == "precious"
    assert not (store / "tumble_rate").exists()


def test_a_store_that_is_killed_while_it_grows_is_still_whole(client, tmp_path, monkeypatch):
    first = ensemble(sweep={"model.interaction": {"a": RING["interaction"]}})
    more = ensemble(times=[7], replicas=3, sweep={"model.interaction": {"a longer name": {"kind": "none"}}})
    expected = submitted(first, client, tmp_path).load()
    put, allowed = Files.put, 0

    def put_until_killed(self, key, *more):
        if "claims" not in key and next(budget, None) is None:
            raise KeyboardInterrupt
        put(self, key, *more)

    with monkeypatch.context() as patch:
        patch.setattr(Files, "put", put_until_killed)
        while True:
            budget, allowed = iter(range(min(allowed, 1))), allowed + 1  # Each try gets one file further.
            try:
                rtdask.submit(more, client, output=tmp_path).wait()
                break
            except KeyboardInterrupt:
                # Plain readers go by the root, which is written last, and rtdask by the seal, which is first.
                assert xr.open_zarr(tmp_path).identical(expected)
                found = rtdask.open(tmp_path)
                assert found.sizes["replica"] == (1 if allowed == 1 else 3)
                assert found.sel(expected.indexes).equals(expected)
                assert found.density.count() == expected.density.size
    assert allowed > 5
    assert submitted(more, client, tmp_path).density.shape == (2, 3, 4, 40)


@pytest.mark.parametrize("keys", list(KINDS.values())[:3], ids=list(KINDS)[:3])
def test_every_task_may_run_twice(keys, client, tmp_path, monkeypatch):
    once = driver.run_segment

    def run_segment(job, work):
        once(job, work)
        return once(job, work)

    monkeypatch.setattr(driver, "run_segment", run_segment)
    with dask.config.set({"rtdask.checkpoint-seconds": 0}):
        submitted(ensemble(**keys), client, tmp_path)


def test_a_task_that_keeps_failing_ends_the_run_with_its_cause(client, tmp_path, monkeypatch):
    def run_segment(job, work):
        raise ZeroDivisionError("the cause")

    with monkeypatch.context() as patch:
        patch.setattr(driver, "run_segment", run_segment)
        with pytest.raises(rtdask.RunError, match="3 times with ZeroDivisionError: the cause"):
            rtdask.submit(ensemble(), client, output=tmp_path).wait()
    status = rtdask.attach(tmp_path).status()
    assert status.state == "failed"
    assert "the cause" in status.error
    submitted(ensemble(), client, tmp_path)


def test_workers_with_other_streams_are_refused(client, tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "STREAM_VERSION", addresses.STREAM_VERSION + 1)
    with pytest.raises(rtdask.RunError, match="install the same rtdask"):
        rtdask.submit(ensemble(), client, output=tmp_path).wait()
    assert rtdask.attach(tmp_path).status().frames_done == 0


@pytest.mark.parametrize("version", [0, 2])
def test_a_store_of_other_streams_opens_but_is_never_continued(version, client, tmp_path):
    before = submitted(ensemble(), client, tmp_path).load()
    header = read_header(Files.at(tmp_path))
    header.attrs["stream_version"] = version
    (tmp_path / "run/recipe").write_bytes(header.sealed())
    with pytest.raises(rtdask.InputError, match="written with other random streams"):
        rtdask.submit(ensemble(times=[5]), client, output=tmp_path)
    assert_same(rtdask.open(tmp_path), before)


@pytest.mark.slow
def test_a_long_task_leaves_its_worker_answering_and_can_be_cancelled(client, tmp_path):
    run = rtdask.submit(ensemble(SQUARE, times=[0, 1e7], replicas=2), client, output=tmp_path)
    while not run.status().progress:
        with pytest.raises(TimeoutError):
            run.wait(0.2)
    assert all(any("run_segment" in key for key in keys) for keys in client.processing().values())
    assert len(client.run(threading.active_count)) == 2
    with pytest.raises(rtdask.InputError, match="is writing this store"):
        rtdask.submit(ensemble(SQUARE, times=[0, 1e7]), client, output=tmp_path)
    status = rtdask.attach(tmp_path).cancel()
    assert (status.state, status.frames_done, status.frames_total) == ("incomplete", 2, 4)
    with pytest.raises(rtdask.RunError, match="2 of 4 frames"):
        run.result()
