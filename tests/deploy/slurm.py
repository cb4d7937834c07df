"""A real Slurm of one node, on loopback."""

import contextlib
import os
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
import tomli_w

from tests.commands import started, wait_until
from tests.deploy.services import QUIET, free_port, need, unavailable

SLURM_CONF = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
AuthInfo=socket={folder}/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/ctld.pid
SlurmdPidFile={folder}/d.pid
# A Dask worker can hang as it closes; by process group Slurm still finds and kills it.
ProctrackType=proctrack/pgid
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=test Nodes=ALL Default=YES
PartitionName=brief Nodes=ALL MaxTime=5
"""


def ask(command):
    return subprocess.run(command.split(), capture_output=True, text=True).stdout.split()


@contextlib.contextmanager
def running_slurm():
    need("munged", "slurmctld", "slurmd", "sbatch")
    host = socket.gethostname().partition(".")[0]
    if os.geteuid() or not socket.gethostbyname(host).startswith("127."):
        unavailable("Slurm on loopback needs root, and a host name that resolves to loopback")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        for name in ("state", "spool"):
            (folder / name).mkdir()
        ports = free_port(), free_port()
        (folder / "slurm.conf").write_text(SLURM_CONF.format(host=host, folder=folder, ports=ports))
        stack.enter_context(pytest.MonkeyPatch.context()).setenv(
            "SLURM_CONF", f"{folder}/slurm.conf"
        )
        subprocess.run(["mungekey", "-c", "-k", folder / "munge.key"], check=True)
        files = {"key-file": "key", "socket": "sock", "pid-file": "pid", "seed-file": "seed"}
        munged = ["munged", "-F", *(f"--{k}={folder}/munge.{v}" for k, v in files.items())]
        stack.enter_context(started(munged, **QUIET))
        wait_until((folder / "munge.sock").exists)
        for daemon in ("slurmctld", "slurmd"):
            stack.enter_context(started([daemon, "-D"], **QUIET))
        wait_until(lambda: ask("sinfo -h -o %t") == ["idle"])
        yield


def cluster_file(folder, jobs=1, **job):
    job = {"cores": 1, "memory": "1GB", "worker_extra_args": ["--host", "127.0.0.1"]} | job
    keys = {"system": "slurm", "jobs": jobs, "job": job, "scheduler": {"host": "127.0.0.1"}}
    (folder / "cluster.toml").write_text(tomli_w.dumps(keys))
    return folder / "cluster.toml"
