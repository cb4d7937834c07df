"""The loop that keeps workers fed and takes in what they return."""

import contextlib
import pickle
import time
import uuid
import warnings
from collections import Counter
from typing import Any

import distributed
import numpy as np

from ecosweep.errors import RunError
from ecosweep.models.builtin import BuiltinModel
from ecosweep.runner.backends.clusters import Backend
from ecosweep.runner.checkpoints import CheckpointManager
from ecosweep.runner.collector import ResultCollector
from ecosweep.runner.messages import BatchResult, Crash, JobNeeded, Refusal
from ecosweep.runner.progress import Progress
from ecosweep.runner.signals import StopSignal
from ecosweep.runner.task import end_children, required_software, run_batch
from ecosweep.runner.worker_monitor import WorkerMonitor
from ecosweep.store.columns import Array

_TASK_SECONDS = 0.5
_TASKS_PER_SLOT = 2
_MAX_BATCH = 20_000
_SMALL_JOB_BYTES = 100_000
_TRIES_WHEN_KILLED = 4
_LONGEST_NAP_SECONDS = 0.05


class Driver:
    def __init__(
        self,
        collector: ResultCollector,
        checkpoints: CheckpointManager,
        job: bytes,
        backend: Backend,
        progress: Progress,
    ) -> None:
        self._collector, self._checkpoints, self._progress = collector, checkpoints, progress
        self._backend, self._client, self._monitor = backend, backend.client, WorkerMonitor(backend)
        model = collector.spec.model
        kernel = model.name if isinstance(model, BuiltinModel) else None
        self._token = uuid.uuid4().hex
        self._preamble = (self._token, kernel, required_software(kernel))
        self._job = job
        self._arrivals = distributed.as_completed(
            with_results=True, raise_errors=False, loop=backend.client.loop
        )
        self._in_flight: dict[distributed.Future[Any], Array] = {}
        self._batch_size = 1
        self._kills: Counter[int] = Counter()
        self._activity = ""

    def drive(self, stop: StopSignal) -> None:
        nap = 0.001
        try:
            while self._in_flight or self._collector.remaining or self._checkpoints.ready:
                self._watch_workers()
                self._fill()
                arrived = self._arrivals.next_batch(block=False)
                for future, reply in arrived:
                    self._receive(future, reply)
                self._collector.fail_fast()
                stop.check()
                if self._collector.commit_if_due():
                    self._checkpoints.delete_ended()
                self._show()
                nap = 0.001 if arrived else min(2 * nap, _LONGEST_NAP_SECONDS)
                time.sleep(nap)
        finally:
            self._withdraw()

    def _watch_workers(self) -> None:
        left = self._monitor.update()
        if left and self._monitor.refused:  # tasks may be tied to workers that are gone
            self._client.cancel(list(self._in_flight))
        activity = "" if self._monitor.slots else self._backend.waiting
        if activity != self._activity:
            self._activity = activity
            self._collector.writer.storage.set_activity(activity)

    def _fill(self) -> None:
        collector, slots = self._collector, self._monitor.slots
        while len(self._in_flight) < _TASKS_PER_SLOT * max(slots, self._backend.most_slots):
            if self._checkpoints.ready:
                self._submit(np.array([self._checkpoints.ready.popleft()]))
            elif collector.remaining:
                # Smaller towards the end, so that the workers finish together.
                fair = 1 + collector.remaining // (_TASKS_PER_SLOT * max(slots, 1))
                self._submit(collector.take(min(self._batch_size, fair)))
            else:
                return

    def _submit(self, runs: Array, worker: str | None = None) -> None:
        """Name a `worker` to send it the job as well. A small job goes with every batch."""
        first = int(runs[0])
        checkpoint = self._checkpoints.state(first) if first in self._checkpoints else None
        allowed = list(self._monitor.threads) if self._monitor.refused else None
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(
                run_batch,
                *self._preamble,
                self._job if worker or len(self._job) < _SMALL_JOB_BYTES else None,
                # Opaque, so that Dask does not search it for futures.
                pickle.dumps(self._collector.batch(runs, checkpoint)),
                key=f"ecosweep-{uuid.uuid4().hex}",
                workers=[worker] if worker else allowed,
                allow_other_workers=bool(worker),
            )
        self._in_flight[future] = runs
        self._arrivals.add(future)

    def _receive(self, future: "distributed.Future[Any]", reply: Any) -> None:
        runs = self._in_flight.pop(future)
        if isinstance(reply, BatchResult):
            self._on_result(runs, reply)
        elif isinstance(reply, Crash):
            self._on_crash(runs, reply)
        elif isinstance(reply, JobNeeded):
            self._submit(runs, reply.worker)
        elif isinstance(reply, Refusal):
            self._progress.say(self._monitor.refuse(reply))
            self._requeue(runs)
        elif future.status != "error":  # cancelled
            self._requeue(runs)
        elif isinstance(reply[1], distributed.KilledWorker):
            self._on_crash(runs, Crash(0, "Crash: its workers kept dying", from_outside=True))
        else:
            raise RunError(
                f"The cluster could not run a task: {reply[0].__name__}: {reply[1]}\n"
                "Check that its scheduler and workers have this version of ecosweep."
            )

    def _on_result(self, runs: Array, result: BatchResult) -> None:
        from_store = self._checkpoints.is_from_store(int(runs[0]))
        self._progress.note_work(result.seconds, result.resumed_at * from_store)
        for note in result.notes:
            self._progress.say(note)
        self._collector.add_result(runs, result)
        if result.paused:
            self._checkpoints.hold(int(runs[result.paused.position]), result.paused)
            self._kills.pop(int(runs[result.paused.position]), None)
        if not result.paused or result.paused.position:
            self._checkpoints.end(int(runs[0]))
        self._kills.pop(-1, None)
        fitting = _TASK_SECONDS * result.handled / max(result.seconds, 1e-9)
        self._batch_size = max(1, int(min(fitting, 4 * len(runs), _MAX_BATCH)))

    def _on_crash(self, runs: Array, crash: Crash) -> None:
        """Record the run that ended its process, and hand its batch-mates out again."""
        culprit = int(runs[crash.position]) if crash.position >= 0 else -1
        self._kills[culprit] += 1
        if culprit < 0 and self._kills[-1] > _TRIES_WHEN_KILLED * max(1, self._monitor.slots):
            raise RunError(f"The workers' processes keep ending before they begin. {crash.error}.")
        if culprit >= 0 and (not crash.from_outside or self._kills[culprit] >= _TRIES_WHEN_KILLED):
            self._collector.add_failure(culprit, crash.error)
            self._checkpoints.end(culprit)
            runs = runs[runs != culprit]
        self._requeue(runs)

    def _requeue(self, runs: Array) -> None:
        if len(runs) and int(runs[0]) in self._checkpoints:
            self._checkpoints.ready.append(int(runs[0]))
        else:
            self._collector.requeue(runs)

    def _show(self) -> None:
        collector = self._collector
        partial = self._checkpoints.progress
        self._progress.show(
            collector.finished, collector.failed, partial, collector.total, self._activity
        )

    def _withdraw(self) -> None:
        """Leave nothing of ours on the cluster, which may be someone else's."""
        self._arrivals.clear()
        with contextlib.suppress(Exception):
            if self._client.status == "running":
                self._client.cancel(list(self._in_flight))
                self._client.run(end_children, self._token, on_error="ignore", callback_timeout=3)
        self._in_flight.clear()
        end_children(self._token)
