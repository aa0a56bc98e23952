"""A machine of the tests' own: namespaces for its network, host name, mounts and processes."""

import os
import subprocess
import sys

import psutil

from tests import needs

# The first process of the namespaces. When its stdin closes, the kernel ends all the others.
INIT = (
    "import signal, sys; signal.signal(signal.SIGCHLD, signal.SIG_IGN); print(flush=True); sys.stdin.read()"
)


class Sandbox:
    """Nothing inside can reach or outlive what is outside. Files are shared, but for new mounts."""

    def __init__(self):
        needs.namespaces()
        for name in ("nsenter", "ip", "mount"):
            needs.program(name)
        root = os.geteuid() == 0
        spaces = ["--net", "--uts", "--mount", "--pid"]
        user = [] if root else ["--map-root-user"]
        self._holder = subprocess.Popen(
            ["unshare", *user, *spaces, "--fork", "--mount-proc", sys.executable, "-c", INIT],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert self._holder.stdout.readline()
        (init,) = psutil.Process(self._holder.pid).children()
        user = [] if root else ["--user", "--preserve-credentials"]
        self._enter = ["nsenter", f"--target={init.pid}", *user, *spaces]
        self._daemons = []
        self.run("ip", "link", "set", "lo", "up")

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._holder.stdin.close()
        for process in [*self._daemons, self._holder]:
            process.wait(30)
        self._holder.stdout.close()

    def prefix(self, folder="/"):
        """What to put before a command to run it inside, in that folder."""
        return [*self._enter, "env", f"--chdir={folder}"]

    def run(self, *command, env=None):
        done = subprocess.run(
            [*self.prefix(), *map(str, command)], env=env, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def start(self, *command, log, env=None):
        with open(log, "ab") as file:
            process = subprocess.Popen(
                [*self.prefix(log.parent), *map(str, command)],
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
            )
        self._daemons.append(process)
        return process
