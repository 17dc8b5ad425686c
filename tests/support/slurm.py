"""A real Slurm of one node, on loopback."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.support.apt import require
from tests.support.servers import LOOPBACK, free_ports, running, wait_until

_CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}({loopback})
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
# By process group, so that a worker that outlives its job's shell is still killed.
ProctrackType=proctrack/pgid
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0,bf_interval=1
SlurmdParameters=config_overrides
KillWait=1
NodeName={host} NodeAddr={loopback} CPUs={cpus} RealMemory=4000
PartitionName=test Nodes=ALL Default=YES State=UP
"""

# A job has ended when its last process is reaped, for which a container's init may take seconds.
_REAPER = """
import ctypes, os, subprocess, sys
ctypes.CDLL(None).prctl(36, 1, 0, 0, 0)  # PR_SET_CHILD_SUBREAPER
child = subprocess.Popen(sys.argv[1:])
while os.wait()[0] != child.pid:
    pass
"""


@contextmanager
def slurm(cpus=2):
    """The environment variables under which Slurm's commands reach this Slurm.

    Its node has 4000 MB. Keep Dask on loopback too, with `interface = "lo"` in the cluster file.
    """
    if os.geteuid() != 0:
        pytest.skip("The test's own Slurm runs only as root.")
    require("Slurm")
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)  # munged refuses a socket that not everyone can reach.
        environment = {"SLURM_CONF": str(_configure(folder, cpus)), "PATH": path}

        def start(command, ready):
            stack.enter_context(running(command, folder, environment, lambda _: ready()))

        def node_is_idle():
            return _ask(environment, "sinfo", "--noheader", "--format=%t").split() == ["idle"]

        _ask(environment, "mungekey", "--create", f"--keyfile={folder}/munge.key")
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge_socket = folder / "munge.socket"
        start(["munged", "--foreground", f"--socket={munge_socket}", *files], munge_socket.exists)
        start(["slurmctld", "-D"], (folder / "state" / "clustername").exists)
        start([sys.executable, "-c", _REAPER, "slurmd", "-D"], node_is_idle)
        stack.callback(_cancel_jobs, environment)
        yield environment


def queued_jobs(environment):
    """The state of each unfinished job, such as "PENDING" or "RUNNING", by its id."""
    lines = _ask(environment, "squeue", "--noheader", "--format=%i %T").splitlines()
    return dict(line.split() for line in lines)


def _cancel_jobs(environment):
    _ask(environment, "scancel", "--partition=test")
    wait_until(lambda: not queued_jobs(environment))


def _ask(environment, *command):
    return subprocess.check_output(command, env={**os.environ, **environment}, text=True)


def _configure(folder, cpus):
    controller_port, node_port = free_ports(2)
    (folder / "state").mkdir()
    (folder / "spool").mkdir()
    file = folder / "slurm.conf"
    file.write_text(
        _CONFIGURATION.format(
            host=socket.gethostname().partition(".")[0],
            loopback=LOOPBACK,
            controller_port=controller_port,
            node_port=node_port,
            folder=folder,
            cpus=cpus,
        )
    )
    return file
