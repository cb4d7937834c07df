import contextlib
import io
import json
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import tomli_w
from distributed.deploy.cluster import Cluster

import ecosweep
from ecosweep.runner.backends.clusters import local_backend
from ecosweep.runner.backends.queue import queue_backend
from ecosweep.runner.backends.queue_file import read_queue_file
from tests.commands import (
    COMMAND,
    assert_same_rows,
    ended,
    invoke,
    run_command,
    started,
    stored_runs,
    wait_until,
    write_spec,
)
from tests.deploy.services import BIN, DEPLOY, QUIET, free_port, need, unavailable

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
"""


def ask(command):
    return subprocess.run(command.split(), capture_output=True, text=True).stdout.split()


@pytest.fixture(scope="module")
def slurm_daemons():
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


@pytest.fixture
def slurm(slurm_daemons, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    ask("scancel -p test")
    wait_until(lambda: not ask("squeue -h"))


def cluster_file(folder, jobs=1, **job):
    job = {"cores": 1, "memory": "1GB", "worker_extra_args": ["--host", "127.0.0.1"]} | job
    keys = {"system": "slurm", "jobs": jobs, "job": job, "scheduler": {"host": "127.0.0.1"}}
    (folder / "cluster.toml").write_text(tomli_w.dumps(keys))
    return folder / "cluster.toml"


def test_a_cancelled_job_is_replaced_and_its_runs_go_on(slurm, tmp_path):
    spec = write_spec(tmp_path, "webworld", replicates=2, params={"attempts": 30_000})
    cluster = cluster_file(tmp_path, job_script_prologue=["env > job.env"])
    command = [*COMMAND, "run", spec, "--store", "s", "--cluster", cluster]
    ask("scontrol update PartitionName=test State=DOWN")
    env = {"_ECOSWEEP_PAUSE_SECONDS": "0.05", "AWS_SECRET_ACCESS_KEY": "very-secret-key"}
    with started(command, env=env) as driver:
        (queued,) = wait_until(lambda: ask("squeue -h -o %i"))
        wait_until(lambda: "waiting in the queue" in invoke("status", "s").stdout)
        ask(f"scancel {queued}")
        ask("scontrol update PartitionName=test State=UP")
        wait_until(lambda: list(tmp_path.glob("s/_checkpoints/*.npz")))
        (running,) = ask("squeue -h -o %i")
        ask(f"scancel {running}")
        status, output = ended(driver)
    assert status == 0, output
    wait_until(lambda: not ask("squeue -h"), 60)
    logs = [path.read_text() for path in tmp_path.glob("ecosweep-logs/*.err")]
    assert len(logs) == 2
    assert all("tls://127.0.0.1" in log for log in logs)
    assert "very-secret-key" not in (tmp_path / "job.env").read_text()
    assert not list(tmp_path.glob(".dask-jobqueue*"))
    assert_same_rows(ecosweep.open("s"), ecosweep.run(spec))


def test_an_adaptive_cluster_grows_and_is_cancelled_with_its_driver(slurm, tmp_path):
    spec = write_spec(tmp_path, "walk", replicates=10**5, params={"nap": 0.1})
    cluster = cluster_file(tmp_path, jobs={"maximum": 2})
    with started([*COMMAND, "run", spec, "--store", "s", "--cluster", cluster]) as driver:
        wait_until(lambda: len(ask("squeue -h -t R -o %i")) == 2 and stored_runs("s"))
        driver.send_signal(signal.SIGTERM)
        assert ended(driver)[0] == 130
    assert ask("squeue -h -t R,PD") == []


@pytest.mark.parametrize(
    ("job", "expected"),
    [({"queue": "nowhere"}, "nvalid partition"), ({"python": "false"}, "Read their logs")],
)
def test_jobs_that_cannot_work_end_in_a_message(slurm, tmp_path, job, expected):
    cluster = cluster_file(tmp_path, **job)
    status, output = run_command("run", write_spec(tmp_path, "walk"), "--cluster", cluster)
    assert (status, expected in output) == (1, True), output


@pytest.mark.parametrize("queued", [False, True])
def test_dask_stays_quiet_until_its_cluster_has_closed(slurm, tmp_path, monkeypatch, queued):
    log, last_step = io.StringIO(), Cluster._close

    async def noisy_last_step(cluster):
        logging.getLogger("distributed.batched").error("Batched Comm Closed")
        await last_step(cluster)

    monkeypatch.setattr(Cluster, "_close", noisy_last_step)
    monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [logging.StreamHandler(log)])
    with (
        queue_backend(read_queue_file(cluster_file(tmp_path)), False)
        if queued
        else local_backend(1)
    ):
        pass
    assert log.getvalue() == ""


def test_the_driver_script_requeues_itself(slurm, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")
    spec = write_spec(tmp_path, "walk", replicates=10**5, params={"nap": 0.1})
    script = DEPLOY / "slurm/driver.sbatch"
    (job,) = ask(f"sbatch --parsable {script} {spec} s {cluster_file(tmp_path)}")
    wait_until(lambda: stored_runs("s"))
    ask(f"scancel --batch --signal=USR1 {job}")
    wait_until(lambda: "Restarts=1" in ask(f"scontrol show job {job}"))
    assert "Interrupted" in (tmp_path / f"slurm-{job}.out").read_text()


@pytest.mark.parametrize(
    ("system", "directive"),
    {"slurm": "#SBATCH", "pbs": "#PBS", "sge": "#$", "lsf": "#BSUB"}.items(),
)
def test_plan_prints_the_job_script_of_the_shipped_file(tmp_path, monkeypatch, system, directive):
    monkeypatch.chdir(tmp_path)
    text = (DEPLOY / "slurm/cluster.toml").read_text().replace('= "slurm"', f'= "{system}"')
    Path("cluster.toml").write_text(text)
    done = invoke("plan", write_spec(tmp_path, "walk"), "--cluster", "cluster.toml", "--json")
    plan = json.loads(done.stdout)
    assert plan["workers"] == 32
    assert all(part in plan["job_script"] for part in (directive, "tls://", "--nthreads 8"))
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "cluster.toml",
        "spec.toml",
        "toys.py",
    ]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('= "slurm"', '= "slrm"', "Did you mean 'slurm'"),
        ("jobs = 4", "jobs = 0", "jobs must be"),
        ("jobs = 4", "jobs = { minimum = 5, maximum = 2 }", "jobs.minimum"),
        ("jobs = 4", "", "lacks jobs"),
        ("cores = 8", "cpus = 8", "Unknown key in .job."),
        ('"8GB"', '"lots"', "memory must be"),
        ('"8GB"', "8", "memory must be"),
        ('"02:00:00"', '"2 hours"', "walltime must be"),
        ('# queue = "short"', 'queue = "a\\nb"', "one line of text"),
        ("tls = true", "tls = 1", "true or false"),
    ],
)
def test_a_bad_cluster_file_is_refused(tmp_path, old, new, expected):
    (tmp_path / "c.toml").write_text((DEPLOY / "slurm/cluster.toml").read_text().replace(old, new))
    with pytest.raises(ecosweep.InputError, match=expected):
        read_queue_file(tmp_path / "c.toml")


def test_what_is_missing_is_named(tmp_path, monkeypatch):
    run = ["run", write_spec(tmp_path, "walk"), "--store", tmp_path / "s"]
    monkeypatch.setenv("PATH", str(tmp_path))
    assert shutil.which("sbatch") is None
    assert "no sbatch command" in invoke(*run, "--cluster", cluster_file(tmp_path)).stderr
    for module, flags, extra in [
        ("dask_jobqueue", ["--cluster", cluster_file(tmp_path)], "hpc"),
        ("s3fs", ["--store", "s3://my-bucket/x"], "s3"),
        ("bokeh", ["--dashboard"], "dashboard"),
    ]:
        monkeypatch.setitem(sys.modules, module, None)
        done = invoke(*run, *flags)
        assert (done.exit_code, f"pip install 'ecosweep[{extra}]'" in done.stderr) == (2, True)
    assert not (tmp_path / "s").exists()
