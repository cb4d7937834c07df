"""How much one driver can feed, with a scheduler and workers in processes of their own."""

import contextlib
import os
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import distributed
import numpy as np
import psutil

import ecosweep
from benchmarks.harness import Figure
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.runner.call import run_spec
from ecosweep.spec.validation import validate_spec
from ecosweep.store.storage import storage_at
from tests.deploy.services import BIN, PRIVATE, dask_worker, free_port, server

PRELOAD = Path(__file__).with_name("simulated_slots.py")


class Load(NamedTuple):
    """Of one whole ensemble. The processor times are the driver's and the scheduler's."""

    work_seconds: float
    driver_seconds: float
    scheduler_seconds: float
    busy: float
    """The share of the slots that were at work in the middle half of the time."""
    megabytes: float

    @property
    def slots_fed(self) -> float:
        return self.work_seconds / max(self.driver_seconds, self.scheduler_seconds)


def sleeper(rng):
    began = time.time()
    time.sleep(rng.uniform(0.2, 1.8))
    species = {"abundance": rng.integers(1, 1000, 50)}
    return {"began": began, "ended": time.time(), "species": species}


@contextlib.contextmanager
def cluster(workers, threads, *options):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with contextlib.ExitStack() as held:
        scheduler = held.enter_context(
            server([BIN / "dask", "scheduler", "--port", port, *PRIVATE], port)
        )
        for _ in range(workers):
            arguments = ["--nthreads", threads, "--memory-limit", 0, *options]
            held.enter_context(dask_worker(address, *arguments))
        client = held.enter_context(distributed.Client(address))
        client.wait_for_workers(workers)
        yield client, psutil.Process(scheduler.pid)


def measure():
    yield from _figures("64 real processes", real(64, 3000))
    for slots, runs in [(64, 3000), (1000, 100_000), (10_000, 2_500_000)]:
        yield from _figures(f"{slots:,} simulated slots", simulated("short", slots, runs))
    yield from _figures("5,000 long kernels", simulated("states", 5000, 7500))
    load = simulated("states", 200, 200, shelf=False)
    yield from _figures("200 long kernels that cannot see the store", load)
    load = simulated("arrays", 32, 750)
    yield Figure("MB of arrays per second of the driver", [load.megabytes / load.driver_seconds])


def real(slots, runs):
    with cluster(4, slots // 4) as (client, scheduler):
        return _load(client, scheduler, sleeper, slots, runs)


def simulated(work, slots, runs, shelf=True):
    os.environ.update(SIMULATED_WORK=work, SIMULATED_SHELF="1" if shelf else "")
    with cluster(4, slots // 4, "--preload", PRELOAD) as (client, scheduler):
        return _load(client, scheduler, "neutral", slots, runs)


def _load(client, scheduler, model, slots, runs):
    with tempfile.TemporaryDirectory() as store:
        before = time.process_time(), sum(scheduler.cpu_times()[:2])
        summary = run_spec(
            validate_spec({"model": model, "replicates": runs}, Path()),
            storage_at(store),
            BackendOptions(client=client),
            allow_code_change=False,
            progress=False,
        )
        seconds = np.subtract([time.process_time(), sum(scheduler.cpu_times()[:2])], before)
        assert summary.runs == runs
        began, ended = ecosweep.open(store).runs["began", "ended"].to_numpy().T
        size = sum(path.stat().st_size for path in Path(store).rglob("*"))
    low, high = began.min() + np.array([0.25, 0.75]) * (ended.max() - began.min())
    busy = np.clip(np.minimum(ended, high) - np.maximum(began, low), 0, None).sum()
    return Load((ended - began).sum(), *seconds, busy / (slots * (high - low)), size / 1e6)


def _figures(what, load):
    method = "the work done, over the processor time of the busier of driver and scheduler"
    yield Figure(f"{what}: slots that could be fed", [load.slots_fed], method)
    yield Figure(f"{what}: % busy", [100 * load.busy], "in the middle half of the time")
