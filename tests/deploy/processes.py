"""The command line as a user runs it, and the processes that it starts."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil

RTDASK = [sys.executable, "-m", "rtdask"]


def until(condition, what, seconds=120, every=0.1):
    """Wait for the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(every)
    return value


def rtdask(*arguments, expect=0, prefix=(), env=None):
    """Run a command to its end, which must have that exit status and no traceback."""
    done = subprocess.run(
        [*prefix, *RTDASK, *map(str, arguments)], env=env, capture_output=True, text=True, timeout=240
    )
    assert done.returncode == expect, f"exit {done.returncode}: {done.stderr}"
    assert "Traceback" not in done.stderr, done.stderr
    return done


def status(store, **options):
    return json.loads(rtdask("status", store, "--json", **options).stdout)


@contextmanager
def running(*command, log, env=None):
    """A process with a session of its own, as a shell's job has. Nothing of it outlives the block."""
    with open(log, "ab") as file:
        process = subprocess.Popen(
            list(map(str, command)),
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            kill(family(process.pid))
        process.wait()


def family(pid):
    """The process and all that descend from it."""
    try:
        head = psutil.Process(pid)
        return [head, *head.children(recursive=True)]
    except psutil.NoSuchProcess:
        return []


def listening(process):
    """The addresses on which the process listens."""
    try:
        return [each.laddr for each in process.net_connections() if each.status == psutil.CONN_LISTEN]
    except psutil.NoSuchProcess:
        return []


def workers(pid):
    """The local workers of a driver: its descendants that listen, but for their host."""
    return [process for process in family(pid)[1:] if listening(process) and _parent(process) != pid]


def _parent(process):
    with suppress(psutil.NoSuchProcess):
        return process.ppid()


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def _signal(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


@contextmanager
def frozen(processes):
    """They stand still, wherever they are, so that a slow test cannot miss their run."""
    _signal(processes, signal.SIGSTOP)
    try:
        yield
    finally:
        _signal(processes, signal.SIGCONT)


def kill(processes):
    """SIGKILL, as a power cut would: all are frozen first, so that none reacts to another's end."""
    _signal(processes, signal.SIGSTOP)
    _signal(processes, signal.SIGKILL)
    until(lambda: not alive(processes), "killed processes to end")


def checkpointing(seconds, env=os.environ):
    """An environment in which runs write checkpoints this often."""
    return {**env, "DASK_RTDASK__CHECKPOINT_SECONDS": str(seconds)}
