"""A run outlives the hiccups of its storage and its cluster, and says what it waits for."""

import errno
import itertools
import os
import shlex
import signal
import sys
from contextlib import contextmanager

import dask
import psutil
import pytest
from distributed import Client, LocalCluster

import rtdask
from rtdask.cluster.clients import connect
from rtdask.run import roster
from rtdask.store.backends import Folder
from tests.deploy import processes
from tests.deploy.jobs import QUICK, QUICK_SPLIT, REPLICAS, SPLIT, Job
from tests.deploy.processes import frozen, running, until
from tests.deploy.sandbox import Sandbox
from tests.ensembles import assert_same, chunk_files, submitted
from tests.run.test_kills import ENDLESS, wait_for_work

pytestmark = pytest.mark.slow
OPERATIONS = {name: getattr(Folder, name) for name in ("get", "put", "names", "keys", "remove")}
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}


def make_stale(every):
    """In this process, one operation on a folder in `every` fails as on NFS. None mends it."""
    calls = itertools.count(1)

    def flaky(operation):
        def attempt(*arguments, **options):
            if next(calls) % every == 0:
                raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
            return operation(*arguments, **options)

        return attempt

    for name, operation in OPERATIONS.items():
        setattr(Folder, name, flaky(operation) if every else operation)


@contextmanager
def stale(client, every, driver=True):
    client.run(make_stale, every)
    make_stale(every if driver else None)
    try:
        yield
    finally:
        make_stale(None)
        client.run(make_stale, None)


@pytest.mark.parametrize("keys", [QUICK, QUICK_SPLIT], ids=["replicas", "split"])
def test_stale_handles_in_the_driver_the_workers_and_the_bar_cost_only_time(keys, client, tmp_path):
    with stale(client, every=7):
        run = rtdask.submit(rtdask.Ensemble(**keys), client, output=tmp_path)
        while not run._ended_within(0.05):
            assert run._glance().error is rtdask.attach(tmp_path).status().error is None
        assert_same(run.result(), rtdask.simulate(rtdask.Ensemble(**keys)))


def test_storage_that_stays_away_is_waited_for_and_then_named(client, tmp_path):
    with dask.config.set({"rtdask.checkpoint-seconds": 0.1}):
        run = rtdask.submit(rtdask.Ensemble(**ENDLESS), client, output=tmp_path)
    until(lambda: run.status().progress, "some work")
    with stale(client, every=1, driver=False):
        said = until(lambda: rtdask.attach(tmp_path).status().activity, "a word of the wait")
        assert "waiting for storage" in said and os.strerror(errno.ESTALE) in said
    until(lambda: not run.status().activity, "the wait to end")
    with stale(client, every=1, driver=False):
        client.run(lambda: bool(dask.config.set({"rtdask.patience-seconds": 1})))
        with pytest.raises(rtdask.RunError, match="gave up trying"):
            run.wait(60)
    client.run(lambda: dask.config.config.pop("rtdask"))
    assert os.strerror(errno.ESTALE) in rtdask.attach(tmp_path).status().error


@pytest.mark.parametrize("keys", [REPLICAS | {"times": [0, 200, 400]}, SPLIT], ids=["replicas", "split"])
def test_a_frozen_worker_is_named_and_its_work_moves(keys, tmp_path, monkeypatch):
    monkeypatch.setattr(roster, "SILENT_SECONDS", 5)
    job = Job(tmp_path, keys)
    with connect({}, workers=2) as client, dask.config.set({"rtdask.checkpoint-seconds": 0.2}):
        address, pid = client.run(os.getpid).popitem()
        run = rtdask.submit(job.file, client)
        until(lambda: run.status().progress and client.processing()[address], "some work", every=0.01)
        with frozen([psutil.Process(pid)]):
            until(lambda: f"{address} does not answer" in str(run.status()), "a word of the worker")
            assert "left" not in str(run.status())
            assert run.wait(120).state == "complete"
        # It wakes with a task in hand, and must change nothing.
        until(lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values()), "it")
    job.assert_complete()


def test_sigterm_ends_a_driver_whose_scheduler_is_frozen(tmp_path):
    job = Job(tmp_path, ENDLESS)
    with connect({}, workers=1) as client:
        scheduler, address = psutil.Process(client.run_on_scheduler(os.getpid)), client.scheduler.address
        with job.driver("--scheduler", address) as driver:
            wait_for_work(job)
            with frozen([scheduler]):
                until(lambda: "scheduler" in str(rtdask.attach(job.store).status()), "a word of it")
                driver.terminate()
                assert driver.wait(20) == 130
    assert rtdask.attach(job.store).status().state == "incomplete"
    assert resume_command(job) == ["submit", str(job.file), "--scheduler", address]
    assert "Traceback" not in job.log.read_text()


def resume_command(job):
    return shlex.split(job.log.read_text().rpartition("To resume:\n")[2].splitlines()[0])[1:]


def test_the_command_that_follows_an_interrupted_overwrite_gives_the_new_model(tmp_path):
    keys = {**QUICK, "model": QUICK["model"] | {"shape": [64, 64], "mean_density": 1}, "replicas": 2}
    keys["times"] = {"stop": 2, "every": 0.002}
    processes.rtdask("submit", Job(tmp_path, keys).file, "--workers", 1)
    job = Job(tmp_path, keys | {"model": keys["model"] | {"mean_density": 2}})
    first, *_, last = chunk_files(job.store)
    with job.driver("--overwrite", "--workers", 1) as driver:
        until(lambda: not first.exists(), "the first chunk to go", every=0.0002)
        with frozen([psutil.Process(driver.pid)]):
            assert last.exists()
            driver.send_signal(signal.SIGINT)
        assert driver.wait(20) == 130
    assert "in the store" in processes.rtdask("submit", job.file, expect=2).stderr
    processes.rtdask(*resume_command(job))
    job.assert_complete()


def test_an_overwrite_frees_a_full_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    job = Job(tmp_path, {**REPLICAS, "times": {"stop": 40, "every": 0.25}}, store=disk / "run.zarr")
    with Sandbox() as sandbox:
        inside = {"prefix": sandbox.prefix(tmp_path)}
        sandbox.run("mount", "-t", "tmpfs", "-o", "size=800k", "tmpfs", disk)
        processes.rtdask("submit", job.file, "--workers", 1, expect=1, **inside)
        sandbox.run("sh", "-c", 'cat /dev/zero > "$0"; test "$(stat -fc %a "$0")" = 0', disk / "the rest")
        job = Job(tmp_path, QUICK, store=job.store)
        processes.rtdask("submit", job.file, "--workers", 1, "--overwrite", **inside)
        sandbox.run("cp", "-r", job.store, tmp_path / "new.zarr")
    Job(tmp_path, QUICK, store=tmp_path / "new.zarr").assert_complete()


@pytest.mark.parametrize("keys", [QUICK, QUICK_SPLIT], ids=["replicas", "split"])
def test_an_adaptive_cluster_grows_from_no_workers(keys, tmp_path):
    with LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="200ms")
        with Client(cluster, set_as_default=False) as client:
            submitted(rtdask.Ensemble(**keys), client, tmp_path)


def test_a_run_on_threads_and_the_users_own_code_do_not_notice_each_other(tmp_path):
    import numba
    import zarr

    threads = LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **LOOPBACK)
    with threads, Client(threads, set_as_default=False) as client, zarr.config.set(default_zarr_format=2):
        before = zarr.config.to_dict(), dask.config.get("scheduler", None)
        run = rtdask.submit(rtdask.Ensemble(**REPLICAS | {"times": [200]}), client, output=tmp_path)
        compiled = 0
        while not run._ended_within(0.01):
            compiled += numba.njit(lambda: 1)()
            assert (zarr.config.to_dict(), dask.config.get("scheduler", None)) == before
            assert run.status().progress == 0 or run.status().activity is None
        assert compiled > 1
        assert_same(run.result(), rtdask.simulate(rtdask.Ensemble(**REPLICAS | {"times": [200]})))


INTERRUPTED = """
import sys, distributed, rtdask
if __name__ == "__main__":
    client = distributed.Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    try:
        rtdask.submit(sys.argv[1], client).result()
    except KeyboardInterrupt:
        print("resuming")
        rtdask.submit(sys.argv[1], client).result()
"""


def test_a_run_on_the_users_local_cluster_resumes_after_an_interrupt_has_hit_its_workers(tmp_path):
    job = Job(tmp_path, REPLICAS | {"times": [0, 400]})
    (script := tmp_path / "script.py").write_text(INTERRUPTED)
    with running(sys.executable, script, job.file, log=job.log) as process:
        wait_for_work(job)
        os.killpg(process.pid, signal.SIGINT)  # As Jupyter does.
        job.finish(process)
    assert "resuming" in job.log.read_text()
