"""Jobs that Slurm sends to another cluster. That needs its database, so its commands are stand-ins here."""

import asyncio
import os
import time

import pytest

from rtdask.cluster import jobqueue, slurm

# Job 17 is in the queue of one cluster. As in Slurm, the commands see only the cluster that -M names,
# and a variable can filter what they see.
ONLY_THERE = """
cluster=home
[ "$1" != -M ] || { cluster=$2; shift 2; echo "CLUSTER: $cluster"; }
[ ! -e down ] || exit 1
[ -z "$SQUEUE_PARTITION$SCANCEL_PARTITION" ] || exit 0
"""
COMMANDS = {
    "sbatch": 'echo 17 >"queue-$TAKEN_BY"; printf "$REPLY_TEXT"',
    "squeue": ONLY_THERE + 'cat "queue-$cluster" 2>/dev/null; true',
    "scancel": ONLY_THERE + '[ "$1" != 17 ] || rm "queue-$cluster"',
}


@pytest.mark.parametrize(
    ("cluster", "reply"),
    [
        ("home", "Submitted batch job 17\n"),
        ("east2", "Submitted batch job 17 on cluster east2\n"),
        ("east2", "17;east2\n"),
        ("east2", "Your project has 900 hours left\nSubmitted batch job 17 on cluster east2\n"),
    ],
)
def test_a_job_is_looked_for_and_cancelled_where_it_went(cluster, reply, tmp_path, monkeypatch):
    for name, text in COMMANDS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    variables = {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "TAKEN_BY": cluster,
        "REPLY_TEXT": reply,
    }
    for name, value in (variables | {"SQUEUE_PARTITION": "other", "SCANCEL_PARTITION": "other"}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(slurm, "ASK_SECONDS", -1)

    async def life():
        options = {"cores": 1, "memory": "1 GB", "name": "job0", "config_name": "slurm"}
        job, listings = await jobqueue._job_class("slurm")("SCHEDULER", **options), slurm.Listings()
        submitted = time.monotonic()
        assert job.job_id == "17"
        assert not await listings.lacks(job, submitted)
        await job.close()
        assert not (tmp_path / f"queue-{cluster}").exists()
        assert await listings.lacks(job, submitted)
        (tmp_path / "down").touch()
        assert not await listings.lacks(job, submitted)

    asyncio.run(life())
