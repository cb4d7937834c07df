"""Applying a function to each stored run on Dask. Only this process reads the store."""

import contextlib
import itertools
import pickle
import uuid
import warnings
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import distributed
import numpy as np
import polars as pl

from ecosweep.analysis.common.roles import RUN
from ecosweep.errors import InputError, RunError
from ecosweep.frames.columns import frame_of
from ecosweep.frames.reader import StoreReader
from ecosweep.models.function.deriving import STORED, StoredRuns
from ecosweep.runner.backends.clusters import Backend
from ecosweep.runner.messages import Batch, BatchResult, Crash, Job, Recipe
from ecosweep.runner.progress import Progress
from ecosweep.runner.task import Call, end_children, run_batch
from ecosweep.runner.worker_monitor import WorkerMonitor
from ecosweep.spec.settings import Settings
from ecosweep.spec.stored_values import restored_values
from ecosweep.store.manifest import RUNS
from ecosweep.store.point_columns import point_keys, taken

_ROWS_HELD = 500_000
"""Runs are read in loads of about this many rows, or singly if they have more."""
_TASK_SECONDS = 0.5
Part = tuple[range, StoredRuns]
"""Rows of `reader.runs`, with their data."""


class Deriver:
    """One function over one store."""

    def __init__(self, reader: StoreReader, program: bytes, progress: Progress) -> None:
        self._reader = reader
        self._progress = progress
        self._token = f"derive-{uuid.uuid4().hex}"
        settings = Settings(seed=reader.manifest.identity.seed)
        recipe = Recipe(restored_values(reader.snapshot, reader.fixed), (), settings, None)
        self._job = pickle.dumps(Job(program, recipe, "", str(Path.cwd()), False))
        records = reader.records()
        # Random numbers that the function draws must be unrelated to those of the model.
        self._keys = point_keys(records | {STORED: [0] * reader.points.height})
        self._swept = {
            name: [restored_values(reader.snapshot, {name: value})[name] for value in column]
            for name, column in records.items()
        }
        self._loads = self._read()
        self._waiting: deque[Part] = deque()
        self._size = 1
        self._done = 0
        self.values: list[pl.DataFrame] = []
        """Each has `point`, `replicate` and what the function returned."""
        self.errors: dict[int, str] = {}
        """By row of `reader.runs`."""
        self.warnings: set[str] = set()

    def compute(self, backend: Backend, libraries: list[str]) -> None:
        """Workers must have this process's versions of the `libraries`."""
        client = backend.client
        call = Call(self._token, "", self._job, [] if backend.is_local else libraries)
        monitor = WorkerMonitor(backend, self._token)
        flying: dict[Any, Part] = {}
        try:
            while True:
                monitor.update()
                while len(flying) <= 2 * monitor.slots and (part := self._next()):
                    flying[self._submit(client, call, *part)] = part
                if not flying:
                    return
                with client.as_current(), contextlib.suppress(TimeoutError):
                    for future in distributed.wait(list(flying), 1, "FIRST_COMPLETED").done:
                        self._receive(future.result(), *flying.pop(future))
                failed = len(self.errors)
                self._progress.show(self._done - failed, failed, 0, self._reader.run_count, "")
        except distributed.KilledWorker as error:
            raise RunError(f"Workers kept ending, so nothing was derived. {error}") from None
        finally:
            with contextlib.suppress(Exception):  # the cluster may have gone
                client.cancel(list(flying))
                backend.leave(self._token)
                client.unsubscribe_topic(self._token)
            end_children(self._token)

    def _read(self) -> Iterator[Part]:
        runs = self._reader.runs
        counts = {}
        for name in self._reader.tables:
            found = self._reader.scan(name).group_by(RUN).len().collect(engine="streaming")
            found = runs[RUN].join(found, RUN, "left", maintain_order="left")
            counts[name] = found["len"].fill_null(0).cast(pl.Int64).to_numpy()
        load = np.cumsum(sum(counts.values(), np.ones(runs.height, np.int64))) // _ROWS_HELD
        starts = np.flatnonzero(np.diff(load, prepend=-1)).tolist()
        for first, end in itertools.pairwise([*starts, runs.height]):
            point, replicate = pl.col("point"), pl.col("replicate")
            (p, r), (q, s) = runs[RUN][[first, end - 1]].rows()
            chosen = point.is_between(p, q) & ((point > p) | (replicate >= r))
            chosen &= (point < q) | (replicate <= s)
            tables = {
                name: self._reader.scan(name).filter(chosen).select(self._reader.columns(name))
                for name in counts
            }
            yield (
                range(first, end),
                StoredRuns(
                    runs[first:end].select("replicate", *self._reader.columns(RUNS)),
                    {name: table.collect() for name, table in tables.items()},
                    {
                        name: [0, *np.cumsum(each[first:end]).tolist()]
                        for name, each in counts.items()
                    },
                ),
            )

    def _next(self) -> Part | None:
        if not self._waiting:
            self._waiting.extend(itertools.islice(self._loads, 1))
        if not self._waiting:
            return None
        rows, data = self._waiting.popleft()
        count = min(self._size, len(rows))
        self._put_back(rows, data, range(count, len(rows)))
        return rows[:count], data.part(range(count))

    def _put_back(self, rows: range, data: StoredRuns, places: range) -> None:
        if places:
            self._waiting.appendleft((rows[places.start : places.stop], data.part(places)))

    def _submit(self, client: Any, call: Call, rows: range, data: StoredRuns) -> Any:
        runs = self._reader.runs[rows.start : rows.stop]
        points = runs["point"].to_numpy()
        values = taken(self._swept, points) | {STORED: [(data, n) for n in range(len(rows))]}
        batch = Batch(points, runs["replicate"].to_numpy(), self._keys[points], values)
        task = (pickle.dumps(batch), False, False, call)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return client.submit(run_batch, *task, pure=False)

    def _receive(self, reply: Any, rows: range, data: StoredRuns) -> None:
        if isinstance(reply, Crash) and reply.position >= 0:
            self.errors[rows[reply.position]] = reply.error
            self._done += 1
            self._put_back(rows, data, range(reply.position))
            self._put_back(rows, data, range(reply.position + 1, len(rows)))
            return
        if not isinstance(reply, BatchResult):
            reason = reply.error if isinstance(reply, Crash) else reply.reason
            raise RunError(f"A worker cannot run the function: {reason}")
        self._put_back(rows, data, range(reply.handled, len(rows)))
        self._done += reply.handled
        self._progress.note_work(reply.seconds, 0)
        pace = reply.handled / max(reply.seconds, 1e-6)
        self._size = int(np.clip(pace * _TASK_SECONDS, 1, 4 * self._size))
        self.errors |= {rows[place]: error for place, error in reply.failures.items()}
        self.warnings.update(reply.warnings)
        for block in reply.blocks:
            for name in block.tables:
                raise InputError(
                    f"The function must return scalars, but {name} has several values."
                )
            self.values.append(
                frame_of({"point": block.point, "replicate": block.replicate} | block.scalars)
            )
