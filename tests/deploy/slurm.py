"""A real Slurm of one node, inside a sandbox."""

import os
import sys

from tests import needs
from tests.deploy.processes import until

# Slurm resolves no name on a machine whose only address is 127.0.0.1.
ADDRESS = "127.0.0.2"
CONFIGURATION = """
ClusterName=test
SlurmctldHost=node({address})
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=/run/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
KillWait=2
NodeName=node NodeAddr={address} CPUs=8 RealMemory=16000
PartitionName=compute Nodes=node Default=YES State=UP
"""


class Slurm:
    def __init__(self, sandbox, folder):
        for name in ("munged", "slurmctld", "slurmd", "sbatch"):
            needs.program(name)
        self.sandbox = sandbox
        self.env = {**os.environ, "SLURM_CONF": str(folder / "slurm.conf")}
        (folder / "slurm.conf").write_text(CONFIGURATION.format(address=ADDRESS, folder=folder))
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        sandbox.run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/run")
        sandbox.run("ip", "address", "add", f"{ADDRESS}/8", "dev", "lo")
        sandbox.run(sys.executable, "-c", "import socket; socket.sethostname('node')")
        sandbox.run(
            "munged",
            f"--key-file={folder}/munge.key",
            *(f"--{name}-file=/run/munge.{name}" for name in ("pid", "log", "seed")),
            "--socket=/run/munge.socket",
        )
        for daemon in ("slurmctld", "slurmd"):
            sandbox.start(daemon, "-D", log=folder / f"{daemon}.log", env=self.env)
        until(lambda: self.ask("sinfo", "--format=%T") == ["idle"], "Slurm's node to come up")

    def ask(self, command, *arguments):
        return self.sandbox.run(command, "--noheader", *arguments, env=self.env).split()

    def jobs(self, states="pending,running"):
        return self.ask("squeue", "--format=%A", f"--states={states}")
