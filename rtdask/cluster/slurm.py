"""What dask-jobqueue does not know of Slurm: which cluster took a job, and whether it is still there."""

import asyncio
import os
import re
import shlex
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

ASK_SECONDS = 30


def job_class(base: Any) -> Any:
    """dask-jobqueue's class of Slurm jobs, made to cancel each on the cluster that took it."""

    class SlurmJob(base):
        cluster_flags: tuple[str, ...] = ()

        def _job_id_from_submit_output(self, out: str) -> str:
            # A directive, a variable or a wrapper may have offered several clusters: only the reply says
            # which it was. It is "Submitted batch job 17 on cluster east", or "17;east" if parsable.
            reply = re.search(r"(?:batch job |^)(\d+)(?:(?:;| on cluster )(\S+))?\s*$", out, re.MULTILINE)
            if reply is None:
                return super()._job_id_from_submit_output(out)
            self.cluster_flags = ("-M", reply[2]) if reply[2] else ()
            return reply[1]

        async def close(self) -> None:
            if self.job_id:
                await _ask(*shlex.split(self.cancel_command), *self.cluster_flags, self.job_id)

    return SlurmJob


class Listings:
    """This user's jobs on each cluster, asked for at most every `ASK_SECONDS`."""

    def __init__(self) -> None:
        self._latest: dict[Sequence[str], tuple[float, list[str] | None]] = {}

    async def lacks(self, job: Any, submitted: float) -> bool:
        """Whether a job has left the queue. While Slurm does not answer, it has not."""
        flags, now = job.cluster_flags, time.monotonic()
        if now - self._latest.setdefault(flags, (now, None))[0] > ASK_SECONDS:
            self._latest[flags] = now, None
            columns = "--all", "--noheader", "--format=%A", f"--user={os.getuid()}"
            self._latest[flags] = now, await _ask("squeue", *flags, *columns)
        asked, listed = self._latest[flags]
        return listed is not None and asked > submitted and job.job_id not in listed


async def _ask(*command: str) -> list[str] | None:
    """The words that a command prints, or None if it fails. A user's default filters would hide jobs."""
    env = {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}
    with suppress(OSError):
        pipe = asyncio.subprocess.PIPE
        process = await asyncio.create_subprocess_exec(*command, stdout=pipe, stderr=pipe, env=env)
        output, _ = await process.communicate()
        if process.returncode == 0:
            return output.decode(errors="replace").split()
    return None
