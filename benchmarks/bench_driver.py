"""How much one driver can feed, with a scheduler and workers in processes of their own."""

import contextlib
import os
import tempfile
import time
from pathlib import Path

import distributed
import numpy as np
import psutil

import ecosweep
from benchmarks.harness import Figure
from benchmarks.runner_peers import trivial
from tests.deploy.services import BIN, PRIVATE, dask_worker, free_port, server


def sleeper(rng, *, slots: int, roll_call: str):
    """Wait until every slot's process has started."""
    present = Path(roll_call, str(os.getpid()))
    if not present.exists():
        present.touch()
        while len(list(present.parent.iterdir())) < slots:
            time.sleep(0.5)
    began = time.time()
    time.sleep(1)
    return {"began": began, "ended": time.time()}


def bulky(rng, *, rows: int = 500_000):
    return {"draws": {"value": rng.random(rows)}}


@contextlib.contextmanager
def cluster(workers, threads):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with contextlib.ExitStack() as held:
        scheduler = held.enter_context(
            server([BIN / "dask", "scheduler", "--port", port, *PRIVATE], port)
        )
        for _ in range(workers):
            held.enter_context(dask_worker(address, "--nthreads", threads, "--memory-limit", 0))
        client = held.enter_context(distributed.Client(address))
        client.wait_for_workers(workers)
        yield client, psutil.Process(scheduler.pid)


def measure():
    yield from _sleeping(64)
    with cluster(1, 2) as (client, scheduler):
        for what, design in {
            "replicates": {"replicates": 10**5},
            "points": {"sweep": {"scale": {"from": 1, "to": 2, "num": 10**5}}},
        }.items():
            rates = [10**5 / max(_run(client, scheduler, trivial, design)[1]) for _ in range(3)]
            method = "10⁵ of a trivial model, over the processor time of the busier of the two"
            yield Figure(f"{what} per second that driver and scheduler can feed", rates, method)
        began = time.process_time()
        ecosweep.run(bulky, replicates=100, client=client, progress=False)
        seconds = time.process_time() - began
    yield Figure("driver: CPU ms a MB of results", [seconds * 1e3 / 400], "400 MB of random floats")


def _run(client, scheduler, model, spec):
    """The results, and the processor time of the driver and of the scheduler."""
    before = time.process_time(), sum(scheduler.cpu_times()[:2])
    results = ecosweep.run(model, **spec, client=client, progress=False)
    return results, np.subtract([time.process_time(), sum(scheduler.cpu_times()[:2])], before)


def _sleeping(slots):
    with cluster(4, slots // 4) as (client, scheduler), tempfile.TemporaryDirectory() as folder:
        spec = {"params": {"slots": slots, "roll_call": folder}, "replicates": 20 * slots}
        results, seconds = _run(client, scheduler, sleeper, spec)
    runs = results.runs
    began, ended = runs["began"].to_numpy(), runs["ended"].to_numpy()
    low = began.min() + 2
    high = low + 10
    busy = np.clip(np.minimum(ended, high) - np.maximum(began, low), 0, None).sum()
    method = "one-second sleeping tasks, a process each, for ten seconds after all have started"
    yield Figure(f"{slots} slots: % busy", [100 * busy / (10 * slots)], method)
    for name, own in zip(("driver", "scheduler"), seconds, strict=True):
        yield Figure(f"and the {name}'s CPU ms per task", [1e3 * own / runs.height])
    method = "worked out from the larger of those two costs, each on a core of its own"
    yield Figure("slots of such tasks that they can feed", [runs.height / max(seconds)], method)
