"""A Dask worker's preload that puts sleepers, with made-up results, in place of models' processes.

Everything else is real: the driver, the scheduler, the workers, their sockets and the store.
"""

import asyncio
import os
import pickle
import time

import numpy as np

from ecosweep.runner import task
from ecosweep.runner.messages import BatchResult, Paused
from ecosweep.runner.shelf import ON_SHELF
from ecosweep.store.arrays import Block, Stack

WORK = os.environ.get("SIMULATED_WORK")
LONG_RUN_SECONDS = 120
LATTICE = Stack.of(
    "lattice",
    np.random.default_rng(0).random((500, 1000)),
    {"y": np.arange(500), "x": np.arange(1000)},
)
WORKERS = []
STATE = bytes(8_000_000)


async def run_batch(batch, new_process, watched, call):
    """A coroutine holds a slot without a thread, of which a small machine cannot bear thousands."""
    worker, batch = WORKERS[0], pickle.loads(batch)
    rng = np.random.default_rng(int(batch.replicates[0]))
    compute = _slice if WORK == "states" else _short_runs
    result = compute(batch, pickle.loads(call.job).shelf, rng)
    for position in range(result.handled) if watched else ():
        worker.log_event(call.token, ["", worker.address, position, False])
    await asyncio.sleep(result.seconds)
    return result


def _short_runs(batch, shelf, rng):
    lengths = rng.uniform(0.2, 1.8, len(batch.points))
    count = 1 + np.searchsorted(lengths.cumsum()[:-1], batch.seconds + 1.5)
    return _finished(batch, lengths[: min(count, 4) if WORK == "arrays" else count], rng)


def _slice(batch, shelf, rng):
    """On a shelf, a state's size costs the driver nothing, so only its beginning is written."""
    key = batch.keys[0].tobytes(), int(batch.replicates[0])
    saved = shelf.load(*key) if batch.checkpoint == ON_SHELF else batch.checkpoint
    done = float(saved[:20]) if saved else 0.0
    whole = LONG_RUN_SECONDS * rng.uniform(0.5, 1.5)
    seconds = min(max(batch.seconds, 5), whole - done)
    if done + seconds >= whole - 1e-3:
        return _finished(batch, np.array([whole]), rng, done)
    state = f"{done + seconds:20.6f}".encode()
    if os.environ.get("SIMULATED_SHELF"):
        state = shelf.save(*key, state + STATE[:100_000])
    else:
        state += STATE
    return BatchResult(1, seconds, paused=Paused(0, state, (done + seconds) / whole))


def _finished(batch, lengths, rng, done=0.0):
    count = len(lengths)
    tables = {"species": {"abundance": rng.integers(1, 1000, 50 * count)}}
    counts = {"species": np.full(count, 50)}
    if WORK == "arrays":
        tables["lattice"] = Stack(LATTICE.layout, {}, LATTICE.rows.repeat(count))
        counts["lattice"] = np.full(count, LATTICE.layout.size)
    ended = time.time() + lengths.cumsum() - done
    scalars = {"began": ended - lengths, "ended": ended}
    block = Block(batch.points[:count], batch.replicates[:count], scalars, tables, counts)
    return BatchResult(int(count), float(lengths.sum() - done), blocks=[block])


def dask_setup(worker):
    WORKERS.append(worker)
    task.run_batch = run_batch
