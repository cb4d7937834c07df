"""A Dask worker's preload that puts sleepers, with made-up results, in place of models' processes.

Everything else is real: the driver, the scheduler, the workers, their sockets and the store.
"""

import os
import pickle
import time

import numpy as np

from ecosweep.runner import task
from ecosweep.runner.messages import BatchResult, Paused
from ecosweep.runner.shelf import ON_SHELF
from ecosweep.store.arrays import Block, Stack

WORK = os.environ.get("SIMULATED_WORK")
LONG_RUN_SECONDS = float(os.environ.get("SIMULATED_SECONDS", 120))
LATTICE = Stack.of(
    "lattice",
    np.random.default_rng(0).random((500, 1000)),
    {"y": np.arange(500), "x": np.arange(1000)},
)
STATE = bytes(8_000_000)


class Sleeper:
    alive, unused = True, False

    def __init__(self, job):
        self.busy = False
        self._shelf = pickle.loads(job).shelf

    def end(self):
        pass

    def compute(self, batch, abandoned, report):
        batch = pickle.loads(batch)
        rng = np.random.default_rng(int(batch.replicates[0]))
        if WORK == "states":
            return self._slice(batch, rng, report)
        lengths = rng.uniform(0.2, 1.8, len(batch.points))
        count = 1 + np.searchsorted(lengths.cumsum()[:-1], batch.seconds + 1.5)
        count = min(count, 4) if WORK == "arrays" else count
        for position in range(count) if batch.seconds < 1 else ():
            report(position)
        time.sleep(lengths[:count].sum())
        return _finished(batch, lengths[:count], rng)

    def _slice(self, batch, rng, report):
        """On a shelf, a state's size costs the driver nothing, so only its name is written."""
        key = batch.keys[0].tobytes(), int(batch.replicates[0])
        saved = self._shelf.load(*key) if batch.checkpoint == ON_SHELF else batch.checkpoint
        done = float(saved[:20]) if saved else 0.0
        whole = LONG_RUN_SECONDS * rng.uniform(0.5, 1.5)
        seconds = min(max(batch.seconds, 5), whole - done)
        report(0)
        time.sleep(seconds)
        if done + seconds >= whole - 1e-3:
            return _finished(batch, np.array([whole]), rng)
        state = f"{done + seconds:20.6f}".encode()
        if os.environ.get("SIMULATED_SHELF"):
            state = self._shelf.save(*key, state + STATE[:100_000])
        else:
            state += STATE
        return BatchResult(1, seconds, paused=Paused(0, state, (done + seconds) / whole))


def _finished(batch, lengths, rng):
    count = len(lengths)
    tables = {"species": {"abundance": rng.integers(1, 1000, 50 * count)}}
    counts = {"species": np.full(count, 50)}
    if WORK == "arrays":
        tables["lattice"] = Stack(LATTICE.layout, {}, LATTICE.rows.repeat(count))
        counts["lattice"] = np.full(count, LATTICE.layout.size)
    ended = time.time() - lengths[::-1].cumsum()[::-1] + lengths
    scalars = {"began": ended - lengths, "ended": ended}
    block = Block(batch.points[:count], batch.replicates[:count], scalars, tables, counts)
    return BatchResult(int(count), float(lengths.sum()), blocks=[block])


def dask_setup(worker):
    task.ModelProcess = Sleeper
