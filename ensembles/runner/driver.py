"""The loop that submits batches of runs, takes in their results, and retries lost ones."""

import contextlib
import dataclasses
import pickle
import time
import uuid
import warnings
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any

import distributed
import numpy as np

from ecosweep.errors import RunError
from ecosweep.runner.backends.clusters import Backend
from ecosweep.runner.blame import TRIES, Blame, Ruling
from ecosweep.runner.checkpoints import CheckpointManager
from ecosweep.runner.collector import ResultCollector
from ecosweep.runner.inspection import Arrival, Inspection
from ecosweep.runner.job import with_parents
from ecosweep.runner.messages import Attempt, Batch, BatchResult, Crash, JobNeeded, Refusal
from ecosweep.runner.pace import Pace
from ecosweep.runner.progress import Progress
from ecosweep.runner.signals import StopSignal
from ecosweep.runner.task import Call, end_children, run_batch
from ecosweep.runner.worker_monitor import WorkerMonitor
from ecosweep.store.columns import Array

_TASKS_A_TURN = 512
_RETRY = 2
"""Its priority. A run that has been begun has 1, and others 0."""
_SMALL_JOB_BYTES = 100_000
_MAX_SLEEP_SECONDS = 0.05


@dataclass
class _Task:
    runs: Array
    """Empty for a trial."""
    batch: Batch
    round: int
    new_process: bool
    watched: bool
    """Whether its worker says which run is under way."""
    attempt: Attempt | None = None
    """None while the task may only be waiting for its turn."""


class Driver:
    def __init__(
        self,
        collector: ResultCollector,
        checkpoints: CheckpointManager,
        inspection: Inspection,
        job: bytes,
        backend: Backend,
        progress: Progress,
    ) -> None:
        self._collector, self._checkpoints, self._progress = collector, checkpoints, progress
        self._inspection = inspection
        self._backend, self._client = backend, backend.client
        self._token = uuid.uuid4().hex
        self._monitor = WorkerMonitor(backend, self._token)
        self._job = job
        self._arrivals = distributed.as_completed(
            with_results=True, raise_errors=False, loop=backend.client.loop
        )
        self._in_flight: dict[str, _Task] = {}
        self._futures: dict[str, distributed.Future[Any]] = {}
        self._outbox: dict[tuple[str | None, int], list[str]] = defaultdict(list)
        """By the worker and the priority, the tasks that have yet to be submitted."""
        self._retries: deque[Array] = deque()
        """Batches that were under way on a worker that ended. They go first, as they are."""
        self._blame = Blame(backend.lost_worker_advice)
        self._trial_kills = self._round = 0
        self._pace = Pace(backend.may_grow)
        self._activity = ""

    def drive(self, stop: StopSignal) -> None:
        pause = 0.001
        try:
            while self._has_runs() or self._inspection.is_busy:
                self._watch_workers()
                self._inspect()
                self._fill()
                self._post()
                arrived = self._arrivals.next_batch(block=False)
                self._note_attempts()
                for future, reply in arrived:
                    if future.key in self._in_flight:
                        self._receive(self._take(future.key), reply)
                self._post()
                self._inspect()
                self._collector.fail_fast()
                stop.check()
                if self._inspection.may_commit and self._collector.commit_if_due():
                    self._checkpoints.delete_ended()
                self._show()
                least = self._pace.task_seconds / 500
                pause = least if arrived else min(1.3 * pause, max(least, _MAX_SLEEP_SECONDS))
                time.sleep(pause)
        finally:
            self._withdraw()

    def _has_runs(self) -> bool:
        waiting = self._retries or self._checkpoints.ready or self._collector.remaining
        return bool(self._in_flight or waiting)

    def _inspect(self) -> None:
        inspection = self._inspection
        inspection.advance(self._in_flight, not self._has_runs(), self._monitor.slots)
        while inspection.rejected:
            self._requeue(inspection.rejected.pop())
        for arrival in inspection.accepted:
            self._collector.add_result(arrival.runs, arrival.result)
        inspection.accepted.clear()
        if self._round != inspection.round:
            self._round = inspection.round
            self._collector.retry_failed()

    def _note_attempts(self) -> None:
        while self._monitor.attempts:
            attempt = self._monitor.attempts.popleft()
            if task := self._in_flight.get(attempt.key):
                if task.attempt and task.attempt.worker != attempt.worker:  # Dask has retried it
                    self._on_worker_lost(self._take(attempt.key))
                else:
                    task.attempt = attempt

    def _watch_workers(self) -> None:
        before = set(self._monitor.threads)
        if not self._monitor.update():
            return
        self._pace.slots = max(self._monitor.slots, self._backend.max_slots)
        for key, task in list(self._in_flight.items()):
            lost = task.attempt and task.attempt.worker not in self._monitor.threads
            if lost and not self._futures[key].done():
                self._on_worker_lost(self._take(key))
        if self._monitor.refused and before - set(self._monitor.threads):
            # Tasks may be tied to workers that are gone.
            self._client.cancel(list(self._futures.values()))
        activity = "" if self._monitor.slots else self._backend.waiting
        if activity != self._activity:
            self._activity = activity
            self._collector.writer.storage.set_activity(activity)

    def _fill(self) -> None:
        collector, inspection = self._collector, self._inspection
        if request := inspection.request:
            is_sent = any(task.batch is request.batch for task in self._in_flight.values())
            needs_quiet = request.exclusive or inspection.serial
            if not is_sent and not (needs_quiet and self._in_flight):
                self._send(np.empty(0, int), request.batch, request.new_process, retry=True)
            if needs_quiet:
                return
        while self._retries and not (inspection.serial and self._in_flight):
            self._submit(self._retries.popleft(), retry=True)
        for _ in range(min(self._max_in_flight() - len(self._in_flight), _TASKS_A_TURN)):
            if self._checkpoints.ready:
                self._submit(np.array([self._checkpoints.ready.popleft()]))
            elif collector.remaining:
                size = 1 if inspection.alone else self._pace.next_size(collector.remaining)
                if collector.spec.parent:
                    size = min(size, collector.spec.parent.batch_size)
                self._submit(collector.take(size))
            else:
                return

    def _max_in_flight(self) -> int:
        return 1 if self._inspection.serial else self._pace.in_flight

    def _submit(self, runs: Array, retry: bool = False, whole: bool = False) -> None:
        first, alone = int(runs[0]), self._inspection.alone
        is_begun = first in self._checkpoints
        checkpoint = self._checkpoints.state(first, whole=whole) if is_begun else None
        batch = self._collector.batch(runs, checkpoint)
        seconds = self._pace.seconds_carrying(checkpoint)
        batch = dataclasses.replace(batch, alone=alone, seconds=seconds)
        self._send(runs, batch, alone or first in self._blame.need_new_process, retry=retry)

    def _send(
        self,
        runs: Array,
        batch: Batch,
        new_process: bool,
        worker: str | None = None,
        *,
        retry: bool,
    ) -> None:
        """Name a `worker` to send it the job as well. A small job goes with every batch."""
        watched = retry or self._pace.is_brisk
        task = _Task(runs, batch, self._inspection.round, new_process, watched)
        key = f"ecosweep-{uuid.uuid4().hex}"
        self._in_flight[key] = task
        priority = _RETRY if retry else int(batch.checkpoint is not None)
        self._outbox[worker, priority].append(key)

    def _post(self) -> None:
        """Tasks that are submitted together cost the scheduler a fraction of single ones."""
        allowed = list(self._monitor.threads) if self._monitor.refused else None
        spec = self._collector.spec
        libraries = [] if self._backend.is_local else spec.model.imported_libraries()
        for (worker, priority), keys in self._outbox.items():
            tasks = [self._in_flight[key] for key in keys]
            with_job = worker or priority == _RETRY or len(self._job) < _SMALL_JOB_BYTES
            job = self._job if with_job else None
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                futures = self._client.map(
                    run_batch,
                    # Opaque, so that Dask does not search it for futures.
                    [pickle.dumps(with_parents(spec, task.batch)) for task in tasks],
                    [task.new_process for task in tasks],
                    [task.watched for task in tasks],
                    call=Call(self._token, spec.model.package, job, libraries),
                    key=keys,
                    pure=False,  # or Dask would hash every argument as text
                    workers=[worker] if worker else allowed,
                    allow_other_workers=bool(worker),
                    priority=priority,
                )
            self._futures.update(zip(keys, futures, strict=True))
            self._arrivals.update(futures)
        self._outbox.clear()

    def _take(self, key: str) -> _Task:
        """Release the future, or Dask computes its result again when the worker ends."""
        self._futures.pop(key).release()
        return self._in_flight.pop(key)

    def _receive(self, task: _Task, reply: Any) -> None:
        runs = task.runs
        if task.round != self._inspection.round:
            self._requeue(runs)
        elif isinstance(reply, BatchResult) and task.batch.trial:
            self._inspection.answer(reply)
        elif isinstance(reply, BatchResult) and reply.needs_checkpoint:
            self._submit(runs, whole=True)
        elif isinstance(reply, BatchResult):
            self._on_result(task, reply)
        elif isinstance(reply, Crash) and task.batch.trial:
            self._on_trial_lost(reply)
        elif isinstance(reply, Crash):
            self._on_crash(runs, reply)
        elif isinstance(reply, JobNeeded):
            self._send(runs, task.batch, task.new_process, reply.worker, retry=task.watched)
        elif isinstance(reply, Refusal):
            self._progress.say(self._monitor.refuse(reply))
            self._requeue(runs)
        elif not isinstance(reply, tuple):  # cancelled; an error comes with its traceback
            self._requeue(runs)
        elif isinstance(reply[1], distributed.KilledWorker):
            self._on_worker_lost(task)
        else:
            raise RunError(
                f"The cluster could not run a task: {reply[0].__name__}: {reply[1]}\n"
                "Check that its scheduler and workers have this version of ecosweep."
            )

    def _on_result(self, task: _Task, result: BatchResult) -> None:
        runs = task.runs
        from_store = self._checkpoints.is_from_store(int(runs[0]))
        self._progress.note_work(result.seconds, result.resumed_at if from_store else 0)
        for note in result.notes:
            self._progress.say(note)
        self._collector.requeue(runs[result.handled :])
        beside = set(self._in_flight) if result.files.written else set()
        ended = result.paused.position if result.paused else result.handled
        self._inspection.admit(Arrival(runs[:ended], task.batch, result, beside))
        if result.paused:
            self._checkpoints.hold(int(runs[result.paused.position]), result.paused)
        if not result.paused or result.paused.position:
            self._checkpoints.end(int(runs[0]))
        self._blame.note_progress(int(runs[ended]) if result.paused else None)
        self._pace.note(result.handled, result.seconds)

    def _on_crash(self, runs: Array, crash: Crash) -> None:
        if crash.inherited:
            self._pace.batch_size = max(1, crash.position // 2)
        self._follow(self._blame.for_crash(runs, crash, self._max_in_flight()))

    def _on_trial_lost(self, crash: Crash) -> None:
        """It is sent again, unless it keeps ending its process. Then its first run has failed."""
        self._trial_kills += 1
        request = self._inspection.request
        if request and (crash.inherited or crash.position > 0):  # try the runs that came before
            self._inspection.request = request.shortened(max(crash.position, 1))
        elif self._trial_kills >= TRIES or not crash.from_outside:
            self._trial_kills = 0
            self._inspection.answer(BatchResult(handled=1, failures={0: crash.error}))

    def _on_worker_lost(self, task: _Task) -> None:
        if not task.watched:  # no run can be blamed until the batch has been watched
            self._retries.append(task.runs)
        elif not (task.attempt and task.batch.trial):
            self._follow(
                self._blame.for_lost_worker(task.runs, task.attempt, self._max_in_flight())
            )
        elif task.round == self._inspection.round:
            self._on_trial_lost(Crash(0, "WorkerLost: its worker kept ending", True))

    def _follow(self, ruling: Ruling) -> None:
        for run, error in ruling.failures.items():
            self._collector.add_failure(run, error)
            self._checkpoints.end(run)
        self._retries.extend(ruling.retries)
        self._requeue(ruling.innocent)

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
                self._client.cancel(list(self._futures.values()))
                self._backend.leave(self._token)
                self._client.unsubscribe_topic(self._token)
        self._in_flight.clear()
        self._futures.clear()
        end_children(self._token)
