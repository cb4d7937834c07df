"""The Dask task: hand a batch to a process of the model's, and wait for it.

Models never run in the worker itself. So a model that crashes, hangs or holds the GIL costs the
worker nothing and is named exactly, and workers need not import the user's script.
"""

import contextlib
import mmap
import multiprocessing
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence

import psutil

from ecosweep import system
from ecosweep.analysis.common.formatting import size
from ecosweep.kernels.compiler.sources import source_digest
from ecosweep.models.command.scratch import remove_abandoned
from ecosweep.models.environment import installed_version, versions
from ecosweep.models.realisations import TimeLimit, describe
from ecosweep.runner.launcher import cool_down, launch
from ecosweep.runner.messages import Attempt, BatchResult, Crash, JobNeeded, Refusal
from ecosweep.runner.worker_process import OVER_MEMORY_STATUS

_MAX_JOBS_KEPT = 4
_KILL_GRACE_SECONDS = 0.5
_jobs: dict[str, bytes] = {}
_processes: dict[str, list["ModelProcess"]] = {}
_lock = threading.Lock()


def required_software(package: str, libraries: Sequence[str]) -> dict[str, str]:
    """What a worker must share with the driver to give the same rows."""
    software = {name: version for name in libraries if (version := installed_version(name))}
    software |= versions()
    if package:
        software["model code"] = source_digest(package)
    return software


class Call:
    """One call of `run`. It is no tuple or dataclass, which Dask would search for futures."""

    def __init__(
        self, token: str, package: str, job: bytes | None, libraries: Sequence[str] = ()
    ) -> None:
        self.token, self.package, self.job = token, package, job
        self.software = required_software(package, libraries)
        self.libraries = [name for name in libraries if name in self.software]


def run_batch(
    batch: bytes, new_process: bool, watched: bool, call: Call
) -> BatchResult | Crash | Refusal | JobNeeded:
    import distributed

    worker = distributed.get_worker()
    token, expected = call.token, call.software
    found = required_software(call.package, call.libraries)
    if found != expected:
        differences = (
            f"{name} {found.get(name, 'missing')} where the driver has {version}"
            for name, version in expected.items()
            if found.get(name) != version
        )
        return Refusal(worker.address, f"has {', '.join(differences)}")
    key = str(worker.get_current_task())
    task = worker.state.tasks.get(key)

    def abandoned() -> bool:
        return task is None or task.state == "cancelled" or worker.status.name.startswith("clos")

    if (process := _claim(token, call.job, new_process)) is None:
        return JobNeeded(worker.address)
    first = process.unused

    def report(position: int) -> None:
        if watched:
            worker.log_event(token, list(Attempt(key, worker.address, position, first)))

    try:
        reply = process.compute(batch, abandoned, report)
    finally:
        process.busy = False
    if isinstance(reply, Crash) and reply.from_outside and not abandoned():
        # The end of a batch job kills the worker too, which must not begin another run first.
        time.sleep(_KILL_GRACE_SECONDS)
    return Refusal(worker.address, reply.reason) if isinstance(reply, Refusal) else reply


def end_children(token: str) -> None:
    with _lock:
        _jobs.pop(token, None)
        processes = _processes.pop(token, ())
        for process in processes:  # all at once, since each takes a while to go
            process.ask_to_end()
        for process in processes:
            process.end()


def leave_worker(token: str) -> None:
    """On a cluster that is not ours, nothing is left running."""
    end_children(token)
    if not _processes:
        cool_down()


def _claim(token: str, job: bytes | None, new_process: bool) -> "ModelProcess | None":
    with _lock:
        job = _jobs.get(token, job)
        if job is None:
            return None
        _jobs[token] = job
        if len(_jobs) > _MAX_JOBS_KEPT:  # a driver that was killed never withdraws its job
            del _jobs[next(iter(_jobs))]
        for each in _processes.values():
            each[:] = [process for process in each if process.alive]
        ours = _processes.setdefault(token, [])
        idle = [process for process in ours if not process.busy][-1:]
        if new_process or not idle:
            ours.append(ModelProcess(job))
        process = ours[-1] if new_process or not idle else idle[0]
        process.busy = True
        if not (new_process and idle):
            return process
        idle[0].busy = True
    idle[0].end()  # so that there are never more processes than threads
    return process


class ModelProcess:
    """A process that computes the batches of one job, under its supervisor."""

    def __init__(self, job: bytes) -> None:
        self.busy = False
        self._unsent_job = job
        loaded = pickle.loads(job)
        self._settings = loaded.recipe.settings
        self._connection, theirs = multiprocessing.Pipe()
        with tempfile.TemporaryFile() as shared, theirs:
            os.write(shared.fileno(), bytes(8))
            self._cursor = memoryview(mmap.mmap(shared.fileno(), 8)).cast("q")
            descriptors = [theirs.fileno(), shared.fileno()]
            self._process = launch(descriptors, loaded.uses_numba)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    @property
    def unused(self) -> bool:
        return bool(self._unsent_job)

    def compute(
        self,
        batch: bytes,
        abandoned: Callable[[], bool],
        report: Callable[[int], None] = lambda position: None,
    ) -> BatchResult | Crash | Refusal:
        """`report` hears of the first batch, and of each run that lasts more than a moment."""
        self._cursor[0], limit = -1, self._settings.memory_limit
        seen = reported = -1
        self._was_used = not self.unused
        with contextlib.suppress(EOFError, OSError):
            if self.unused:
                report(-1)
                self._connection.send_bytes(self._unsent_job)
                self._unsent_job = b""
            self._connection.send_bytes(batch)
            while not self._connection.poll(0.05 if limit else 0.2):
                position = self._cursor[0]
                if position == seen != reported:
                    report(reported := position)
                seen = position
                if limit and self._memory() > limit and position == self._cursor[0]:
                    self.end()
                    return self._over_memory(position)
                if abandoned() or not self.alive:
                    break
            else:
                reply: BatchResult | Refusal = self._connection.recv()
                if isinstance(reply, BatchResult) and reply.retire:
                    self.end()
                return reply
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(0.5)
        self.end()
        return self._crash()

    def ask_to_end(self) -> None:
        self._process.terminate()

    def end(self) -> None:
        self.ask_to_end()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        if self._process.pid:  # which is 0 if it never started
            system.kill_tree(self._process)
        self._process.wait()
        if sys.platform == "win32":  # elsewhere its supervisor does this
            remove_abandoned()

    def _memory(self) -> int:
        """The resident bytes of the model's process and of all that it has started."""
        total = 0
        with contextlib.suppress(psutil.Error):
            top = psutil.Process(self._process.pid)
            if sys.platform == "win32":  # elsewhere it is the supervisor
                total += top.memory_info().rss
            for process in top.children(recursive=True):
                total += process.memory_info().rss
        return total

    def _over_memory(self, position: int) -> Crash:
        limit = size(self._settings.memory_limit or 0)
        error = f"MemoryLimit: the run passed the memory_limit of {limit}"
        return Crash(position, error, False, inherited=self._was_used or position > 0)

    def _crash(self) -> Crash:
        status, position = self._process.returncode or 0, self._cursor[0]
        if status == system.TIMED_OUT:
            return Crash(position, describe(TimeLimit(self._settings.time_limit)), False)
        if status == OVER_MEMORY_STATUS and self._settings.memory_limit:
            return self._over_memory(position)
        killed = status in system.KILLED
        error = f"Crash: the run's process {system.ending(status)}"
        if killed:
            error += ", perhaps for lack of memory"
        return Crash(position, error, killed)
