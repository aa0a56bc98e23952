"""Every kind of job queue, as far as it goes without the queue itself."""

import json
import os
import subprocess
import sys

import pytest
from dask_jobqueue.slurm import SLURMJob

from rtdask.cluster.clients import connect
from rtdask.cluster.job_options import job_options, wall_seconds
from rtdask.cluster.jobqueue import retirement_age
from rtdask.errors import InputError
from tests.deploy.processes import until

SIZE = {"cores": 2, "memory": "4 GB"}


@pytest.mark.parametrize(
    ("kind", "walltime", "seconds"),
    [
        ("slurm", 90, 5400),
        ("slurm", "10:30", 630),
        ("slurm", "02:00:01", 7201),
        ("slurm", "2-00", 172800),
        ("slurm", "1-01:01", 90060),
        ("slurm", "1-01:01:01", 90061),
        ("slurm", "UNLIMITED", None),
        ("slurm", 0, None),
        ("pbs", 90, 90),
        ("sge", "48:00:00", 172800),
        ("lsf", "10:30", 37800),
        ("lsf", "45", 2700),
        ("oar", "2", 7200),
        ("moab", "1:00:00:00", 86400),
        ("htcondor", None, None),
    ],
)
def test_wall_times_are_read_as_each_queue_reads_them(kind, walltime, seconds):
    assert wall_seconds(kind, walltime) == seconds


@pytest.mark.parametrize(("kind", "walltime"), [("slurm", "2h"), ("pbs", "1-00"), ("lsf", "1:00:00")])
def test_a_wall_time_that_the_queue_would_not_read_is_refused(kind, walltime):
    with pytest.raises(InputError, match="is not a time"):
        wall_seconds(kind, walltime)


@pytest.mark.parametrize(("wall", "age"), [(60, 30), (300, 240), (1800, 1620), (86400, 86100)])
def test_workers_retire_before_the_wall_time(wall, age):
    assert retirement_age(wall) == age


def worker_arguments(folder, **given):
    """Run a job's script with a stand-in for Python, and return the arguments that it got."""
    (echo := folder / "the echo.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    options = job_options("slurm", SIZE | given | {"python": f"'{sys.executable}' '{echo}'"}, {})
    script = SLURMJob("SCHEDULER", name="job", **options).job_script()
    env = {**os.environ, "SCRATCH": "/a b"}
    return json.loads(subprocess.check_output(["sh", "-c", script], cwd=folder, env=env))


@pytest.mark.parametrize(
    "text", ["a b", "$(touch x)", "`touch x`", "a;touch>x", "it's", '"', "*", "%(python)s"]
)
def test_text_reaches_the_worker_as_it_was_written(tmp_path, text):
    arguments = worker_arguments(tmp_path, local_directory=text)
    assert arguments[arguments.index("--local-directory") + 1] == text
    assert not (tmp_path / "x").exists()


def test_extra_arguments_are_words_and_a_scratch_folder_may_name_a_variable(tmp_path):
    extra = ["--resources 'a=1 b=2'", "$(id);", "*"]
    arguments = worker_arguments(tmp_path, local_directory="$SCRATCH/dask", worker_extra_args=extra)
    assert arguments[-6:] == ["--local-directory", "/a b/dask", "--resources", "a=1 b=2", "$(id);", "*"]
    assert arguments[arguments.index("--nthreads") + 1] == "1"


def test_dasks_configuration_fills_in_what_the_file_leaves_out():
    options = job_options("slurm", {"cores": 4}, {"cores": 8, "memory": "1 GB", "worker-extra-args": ["-x"]})
    assert (options["processes"], options["memory"], options["worker_extra_args"]) == (4, "1 GB", ["-x"])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"queue": "short\ntouch x"}, "one line"),
        ({"job_extra_directives": ["--qos=low\ntouch x"]}, "one line"),
        ({"job_name": "a --exclusive"}, "cannot go into a job script"),
        ({"interface": "$(id)"}, "cannot go into a job script"),
        ({"job_script_prologue": "module load python"}, "a list of strings"),
        ({"queue": ["a", "b"]}, "one value"),
        ({"worker_extra_args": ["'"]}, "not closed"),
        ({"cores": None}, "what one job gets"),
        ({"cores": "many"}, "whole number"),
        ({"processes": 3}, "up to cores"),
        ({"n_workers": 3}, "use cluster.jobs"),
    ],
)
def test_bad_options_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        job_options("slurm", SIZE | given, {})


@pytest.mark.parametrize(
    ("kind", "submit", "cancel", "reply", "more"),
    [
        ("pbs", "qsub", "qdel", "17.server", {}),
        ("sge", "qsub", "qdel", "17", {}),
        ("moab", "msub", "canceljob", "17", {}),
        ("oar", "oarsub", "oardel", "OAR_JOB_ID=17", {"memory_per_core_property_name": "not_applicable"}),
        ("lsf", "bsub", "bkill", "Job <17> is submitted", {"use_stdin": False, "lsf_units": "mb"}),
        ("htcondor", "condor_submit", "condor_rm", "1 job(s) submitted to cluster 17.", {"disk": "1 GB"}),
    ],
)
@pytest.mark.slow
def test_other_queues_get_their_jobs_and_have_them_cancelled(
    tmp_path, monkeypatch, kind, submit, cancel, reply, more
):
    """The queues' commands are stand-ins that only take notes."""
    for name in (submit, cancel):
        (tmp_path / name).write_text(f'#!/bin/sh\necho "$*" >>"$0.calls"\necho "{reply}"\n')
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    with connect({"kind": kind, "jobs": 1, "options": SIZE | more}) as client:
        assert client.scheduler.address.startswith("tls://127.0.0.1:")
        until((tmp_path / f"{submit}.calls").exists, "the job")
        assert not (tmp_path / f"{cancel}.calls").exists()
    assert (tmp_path / f"{cancel}.calls").read_text().startswith("17")
    assert not list(tmp_path.glob(".rtdask*"))


def test_a_missing_queue_or_extra_is_named(tmp_path, monkeypatch):
    cluster = {"kind": "pbs", "jobs": 1, "options": SIZE}
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="needs the command qsub"), connect(cluster):
        pass
    (tmp_path / "dask_jobqueue.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match="jobqueue extra"), connect(cluster):
        pass
