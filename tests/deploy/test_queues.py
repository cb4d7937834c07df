import io
import json
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import dask
import pytest
from distributed.deploy.cluster import Cluster

import ecosweep
from ecosweep.runner.backends import queue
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
from tests.deploy.services import BIN, DEPLOY
from tests.deploy.slurm import ask, cluster_file


def test_a_cancelled_job_is_replaced_and_its_run_goes_on(slurm, tmp_path):
    spec = write_spec(tmp_path, "webworld", params={"attempts": 100_000})
    cluster = cluster_file(tmp_path, job_script_prologue=["env > job.env"])
    command = [*COMMAND, "run", spec, "--store", "s", "--cluster", cluster]
    ask("scontrol update PartitionName=test State=DOWN")
    env = {"_ECOSWEEP_PAUSE_SECONDS": "0.05", "AWS_SECRET_ACCESS_KEY": "very-secret-key"}
    with started(command, env=env) as driver:
        (queued,) = wait_until(lambda: ask("squeue -h -o %i"))
        wait_until(lambda: "waiting in the queue (PartitionDown)" in invoke("status", "s").stdout)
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
    [
        ({"queue": "nowhere"}, "nvalid partition"),
        ({"python": "false"}, "Read their logs"),
        ({"queue": "brief", "walltime": "01:00:00"}, "for the reason PartitionTimeLimit"),
        ({"cores": 64}, "for the reason PartitionConfig"),
    ],
)
def test_jobs_that_cannot_work_end_in_a_message(slurm, tmp_path, job, expected):
    cluster = cluster_file(tmp_path, **job)
    status, output = run_command("run", write_spec(tmp_path, "walk"), "--cluster", cluster)
    assert (status, expected in output) == (1, True), output
    assert ask("squeue -h -t PD") == []


def test_paths_with_spaces_and_quotes(slurm, tmp_path):
    folder = tmp_path / "Ann's runs; $new"
    folder.mkdir()
    (folder / "env").symlink_to(sys.prefix)
    spec = write_spec(folder, "walk")
    cluster = cluster_file(folder, log_directory="job logs", local_directory="Bo's scratch")
    command = [folder / "env/bin/python", *COMMAND[1:], "run", spec, "--store", "s"]
    with started([*command, "--cluster", cluster], cwd=folder) as driver:
        status, output = ended(driver)
    assert (status, stored_runs(folder / "s")) == (0, 1), output
    (log,) = folder.glob("job logs/*.err")
    assert str(folder / "Bo's scratch") in log.read_text()


def test_a_host_name_that_stands_for_loopback_is_pointed_out(slurm, tmp_path, capsys):
    cluster = cluster_file(tmp_path, job_extra_directives=["--hold"])
    named = cluster.read_text()
    for text, warned in [(named, False), (named.partition("[scheduler]")[0], True)]:
        cluster.write_text(text)
        with queue_backend(read_queue_file(cluster), False):
            said = capsys.readouterr().err
        assert (f"The name {socket.gethostname()} stands for 127." in said) == warned


def queue_file(folder, system, **job):
    path = cluster_file(folder, **job)
    path.write_text(path.read_text().replace('"slurm"', f'"{system}"'))
    return path


def test_lsf_is_given_the_script_and_its_refusal_is_shown(tmp_path, monkeypatch):
    """LSF is not free, so a script stands in for it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    Path("bsub").write_text("#!/bin/sh\ncat > given\necho 'No such queue.' >&2\nexit 255\n")
    Path("bsub").chmod(0o755)
    cluster = queue_file(tmp_path, "lsf", walltime="02:00:00")
    done = invoke("run", write_spec(tmp_path, "walk"), "--cluster", cluster)
    assert (done.exit_code, "lsf refused the job: No such queue." in done.stderr) == (1, True)
    assert "#BSUB -W 02:00\n" in Path("given").read_text()


@pytest.mark.parametrize(
    ("system", "given", "expected"),
    [
        ("lsf", "1-02:59:01", "-W 27:00"),
        ("lsf", "4:30", "-W 4:30"),
        ("lsf", "90", "-W 90"),
        ("pbs", "2-12", "walltime=60:00:00"),
        ("sge", "02:00:00", "h_rt=02:00:00"),
        ("slurm", "2-12", "-t 2-12"),
    ],
)
def test_each_system_gets_its_own_form_of_wall_time(tmp_path, system, given, expected):
    script = read_queue_file(queue_file(tmp_path, system, walltime=given)).job_script()
    assert f"{expected}\n" in script


@pytest.mark.parametrize(("directives", "slots"), [([], 1), (["-pe smp 4"], 4), (["-pe a 2-8"], 2)])
def test_grid_engine_must_be_asked_for_the_cores(tmp_path, directives, slots):
    with pytest.raises(ecosweep.InputError, match=f"reserve only {slots} .*-pe smp 8"):
        read_queue_file(queue_file(tmp_path, "sge", cores=8, job_extra_directives=directives))


def test_a_pbs_job_works_in_the_folder_that_it_came_from(tmp_path):
    """`python` and `local_directory` may still use the node's shell, as in dask-jobqueue."""
    job = {"job_script_prologue": ["pwd"], "python": "echo python", "local_directory": "$SCRATCH"}
    script = read_queue_file(queue_file(tmp_path, "pbs", **job)).job_script()
    node = os.environ | {"PBS_O_WORKDIR": str(tmp_path), "SCRATCH": "/scratch/1"}
    printed = subprocess.check_output(["bash", "-c", script], env=node, text=True)
    assert printed.startswith(f"{tmp_path}\npython -m ")
    assert "--local-directory /scratch/1 " in printed


@pytest.mark.parametrize("directive", ["--clusters=other", "-M other", "--clusters=far,other"])
def test_jobs_on_another_cluster_are_found_and_cancelled(slurm, tmp_path, monkeypatch, directive):
    """A second cluster needs Slurm's database. These scripts put the one that we have behind it."""
    only_there = 'case " $* " in *" --clusters=other "*) ;; *) exit 0 ;; esac\n'
    only_there += "exec {} ${{@/--clusters=other/}}"
    scripts = {"squeue": only_there, "scancel": only_there}
    scripts["sbatch"] = "echo $(grep -v 'SBATCH.*other' $1 | {})" + " on cluster other" * (
        "," in directive
    )
    (tmp_path / "bin").mkdir()
    for name, script in scripts.items():
        (tmp_path / "bin" / name).write_text("#!/bin/bash\n" + script.format(shutil.which(name)))
        (tmp_path / "bin" / name).chmod(0o755)
    monkeypatch.setattr(queue, "_MIN_POLL_SECONDS", 0)
    cluster = cluster_file(tmp_path, job_extra_directives=[directive, "--hold"])
    with monkeypatch.context() as patch:
        patch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
        patch.setenv("SQUEUE_STATES", "RUNNING")
        listing = f"env -u SQUEUE_STATES {shutil.which('squeue')} --clusters=other -h -o %i"
        with queue_backend(read_queue_file(cluster), False) as backend:
            submitted = wait_until(lambda: backend.client.cluster.workers and ask(listing))
            for _ in range(5):
                backend.poll()
            assert ask(listing) == submitted
            assert [job.job_id for job in backend.client.cluster.workers.values()] == submitted
    assert ask("squeue -h") == []


def test_dask_set_to_require_encryption(tmp_path, monkeypatch):
    run = ["run", write_spec(tmp_path, "walk"), "--store"]
    plain = cluster_file(tmp_path)
    plain.write_text("tls = false\n" + plain.read_text())
    with dask.config.set({"distributed.comm.require-encryption": True}):
        assert invoke(*run, tmp_path / "s", "--workers", 1).exit_code == 0
        with pytest.raises(ecosweep.InputError, match="has tls = false"):
            queue_backend(read_queue_file(plain), False).__enter__()
        monkeypatch.setitem(sys.modules, "cryptography", None)
        assert invoke(*run, tmp_path / "other").exit_code == 0  # nothing leaves the process
    assert stored_runs(tmp_path / "s") == 1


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
    if system == "sge":
        text = text.replace('# job_extra_directives = ["-pe', 'job_extra_directives = ["-pe')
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
