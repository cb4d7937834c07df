"""Kill workers, the scheduler and the driver at random, and compare every row with a calm run.

`ECOSWEEP_KILLS=100` makes this the long trial that docs/store.md reports.
"""

import contextlib
import os
import random
import subprocess
import time
from collections import Counter

import psutil

import ecosweep
from tests.commands import COMMAND, assert_same_rows, invoke, started, write_spec
from tests.deploy.services import BIN, PRIVATE, dask_worker, free_port, server

KILLS = int(os.environ.get("ECOSWEEP_KILLS", 6))
SHARDS = 3
MODEL = """
import time
import numpy as np
from ecosweep.kernels import Column, Model, Parameters

class Settings(Parameters):
    cells: int = 10

class Diffusion(Model):
    parameters = Settings
    scalars = {"total": Column("float64", "of all cells")}

    def start(self, params, rng):
        return {"rng": rng, "field": np.zeros(params.cells), "step": 0}

    def advance(self, params, state, work):
        for _ in range(min(work, 12 - state["step"])):
            time.sleep(0.1)
            state["field"] += state["rng"].random(params.cells)
            state["step"] += 1
        return state["step"] / 12

    def finish(self, params, state):
        return {"total": state["field"].sum()}
"""


class Cluster:
    """A scheduler and two workers, any of which is started again once it has been killed."""

    def __init__(self, held):
        self._held, self.scheduler, self.workers = held, None, []

    def revive(self):
        if self.scheduler is None or self.scheduler.poll() is not None:
            for worker in self.workers:
                worker.kill()
                worker.wait()
            port = free_port()
            self.address = f"tcp://127.0.0.1:{port}"
            command = [BIN / "dask", "scheduler", "--port", port, *PRIVATE]
            self.scheduler = self._held.enter_context(server(command, port))
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < 2:
            worker = dask_worker(self.address, "--nthreads", 2)
            self.workers.append(self._held.enter_context(worker))


def run_among_kills(arguments, store, cluster, rng, kills):
    """Repeat a command until it succeeds. A kill comes soon after a commit, or at any time."""
    status, most = None, min(KILLS, kills.total() + (8 if cluster else 2))
    while status != 0:
        place = []
        if cluster:
            cluster.revive()
            place = ["--scheduler", cluster.address]
        log = store.with_suffix(".log")
        with log.open("w") as file, started([*COMMAND, *arguments, *place], stdout=file) as driver:
            while kills.total() < most and (target := _victim(driver, store, cluster, rng)):
                with contextlib.suppress(psutil.NoSuchProcess):
                    target[1].kill()
                    kills[target[0]] += 1
                if target[0] in ("driver", "scheduler"):
                    target[1].wait()
                    break
                if cluster:
                    target[1].wait()
                    cluster.revive()
            status = driver.wait(600)
        assert status in (0, 1, -9), log.read_text()


def _victim(driver, store, cluster, rng):
    def stamp():
        return sorted(path.stat().st_mtime for path in store.glob("zarr.json"))

    first, deadline = stamp(), time.monotonic() + rng.uniform(1, 12)
    while time.monotonic() < deadline and stamp() == first and driver.poll() is None:
        time.sleep(0.02)
    with contextlib.suppress(subprocess.TimeoutExpired):
        driver.wait(rng.uniform(0, 2 if "merge" not in driver.args else 0.1))
        return None
    victims = [("driver", driver)]
    if cluster:
        victims += [
            ("scheduler", cluster.scheduler),
            *(("worker", each) for each in cluster.workers),
        ]
    elif children := psutil.Process(driver.pid).children(recursive=True):
        victims.append(("model's process", rng.choice(children)))
    return rng.choice(victims)


def test_no_kill_changes_a_row(tmp_path, monkeypatch):
    monkeypatch.setenv("_ECOSWEEP_PAUSE_SECONDS", "0.3")
    (tmp_path / "diffusion.py").write_text(MODEL)
    kernel = {"replicates": 6, "sweep": {"cells": [10, 50_000]}}
    arrays = {"replicates": 30, "sweep": {"side": [3, 400]}, "params": {"nap": 0.2}}
    specs = [
        write_spec(tmp_path, "lattice", "arrays.toml", **arrays),
        write_spec(tmp_path, "diffusion.py:Diffusion", "kernel.toml", **kernel),
    ]
    calm = [ecosweep.run(spec, workers=8, progress=False) for spec in specs]
    rng, kills, round_ = random.Random(1), Counter(), 0
    with contextlib.ExitStack() as held:
        cluster = Cluster(held)
        while kills.total() < KILLS:
            spec, whole = specs[round_ % 2], tmp_path / f"{round_}.zarr"
            shards = [tmp_path / f"{round_}-{shard}.zarr" for shard in range(1, SHARDS + 1)]
            for number, store in enumerate(shards, 1):
                command = ["run", spec, "--shard", f"{number}/{SHARDS}", "--store", store]
                run_among_kills(command, store, cluster if number == 1 else None, rng, kills)
            run_among_kills(["merge", *shards, "-o", whole], whole, None, rng, kills)
            assert_same_rows(ecosweep.open(whole), calm[round_ % 2])
            assert invoke("verify", whole).exit_code == 0
            round_ += 1
    print(f"{dict(kills)} in {round_} ensembles")
