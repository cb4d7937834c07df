"""The shipped script for a job array, on a real Slurm."""

import os
import subprocess

import ecosweep
from tests.commands import assert_same_rows, gated_spec, stored_runs, wait_until
from tests.deploy.services import BIN, DEPLOY
from tests.deploy.slurm import ask


def submit(*arguments):
    """Returns the ids of the array and of the merge job."""
    command = [DEPLOY / "slurm/array.sh", *arguments, "--mem=1G"]
    words = subprocess.check_output(command, text=True).replace(",", "").split()
    return [word for word in words if word.isdigit()]


def test_a_killed_task_is_named_and_submitted_again(slurm, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")
    spec, gate = gated_spec(tmp_path)
    array, merge = submit(spec, "my runs.zarr", "2")
    wait_until(lambda: len(list(tmp_path.glob("gate.*"))) == 2)
    ask(f"scancel --full --signal=KILL {array}_2")
    wait_until(lambda: f"{array}_2" not in ask("squeue -h -r -o %i"))
    gate.unlink()
    wait_until(lambda: not ask("squeue -h"))
    assert "They belong to the shards 2." in (tmp_path / f"slurm-{merge}.out").read_text()
    assert 50 <= stored_runs("my runs.zarr") < 100

    submit(spec, "my runs.zarr", "2", "--array=2")
    wait_until(lambda: not ask("squeue -h"))
    assert_same_rows(ecosweep.open("my runs.zarr"), ecosweep.run(spec, progress=False))
