"""Jobs that end under their runs. Slurm looks for expired jobs only every 30 seconds."""

import time

import ecosweep
from tests.commands import COMMAND, ended, started, stored_runs, wait_until
from tests.deploy.slurm import ask, cluster_file

MODEL = """
import time

def nap(rng, name="", log=""):
    with open(log, "a") as file:
        print(name, file=file)
    time.sleep(1000 if name == "b_endless" else 0)
    return {"x": rng.random()}
"""


def test_a_run_that_cannot_fit_a_job_fails_alone_after_four_tries(slurm, tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    log = tmp_path / "starts"
    log.touch()
    (tmp_path / "spec.toml").write_text(
        f'model = "model.py:nap"\nparams = {{ log = "{log}" }}\n'
        'sweep = { name = ["a_stored", "b_endless", "c_queued"] }'
    )
    cluster = cluster_file(tmp_path, walltime="00:10:00")
    command = [*COMMAND, "run", "spec.toml", "--store", "s", "--cluster", cluster]

    def job_of_try(number):
        wait_until(lambda: log.read_text().count("b_endless") == number)
        time.sleep(0.5)  # a worker reports a run once it has lasted a moment
        (job,) = ask("squeue -h -t R -o %i")
        return job

    with started(command, env={"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "4s"}) as driver:
        first = job_of_try(1)
        wait_until(lambda: stored_runs("s"))
        ask("scontrol update PartitionName=test State=DOWN")
        ask(f"scontrol update JobId={first} EndTime=now+1")
        (waiting,) = wait_until(lambda: ask("squeue -h -t PD -o %i"))
        time.sleep(5)  # Dask now closes the job that has the lost worker's name
        assert ask("squeue -h -t PD -o %i") == [waiting]
        wait_until(lambda: "JobState=TIMEOUT" in ask(f"scontrol show job {first}"))
        ask("scontrol update PartitionName=test State=UP")
        for number in (2, 3, 4):  # the same signal as at the wall time, without the wait
            ask(f"scancel {job_of_try(number)}")
        status, output = ended(driver)
    assert status == 1, output
    assert log.read_text().count("b_endless") == 4
    results = ecosweep.open("s")
    assert results.runs["name"].to_list() == ["a_stored", "c_queued"]
    (error,) = results.failures["error"]
    assert "4 times" in error
    assert 'wall time of a job (walltime = "00:10:00")' in error
    assert len(list(tmp_path.glob("ecosweep-logs/*.err"))) == 5
