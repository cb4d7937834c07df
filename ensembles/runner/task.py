"""The Dask task: hand a batch to a child process and wait for it.

Models never run in the worker itself. So a model that crashes, hangs or holds the GIL costs the
worker nothing and is named exactly, and workers need not import the user's script.
"""

import contextlib
import mmap
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable

import distributed

from ecosweep.kernels.sources import source_digest
from ecosweep.models.environment import ONE_THREAD, versions
from ecosweep.runner.backends.credentials import environment_without_credentials
from ecosweep.runner.messages import BatchResult, Crash, Refusal
from ecosweep.runner.worker_process import over_time

_children: list["_Child"] = []
_children_lock = threading.Lock()


def fingerprint(kernel: str | None) -> dict[str, str]:
    """What a worker must share with the driver to give the same rows."""
    return versions() | ({"model code": source_digest(kernel)} if kernel else {})


def run_batch(
    token: str, kernel: str | None, expected: dict[str, str], job: bytes, batch: bytes
) -> BatchResult | Crash | Refusal:
    worker = distributed.get_worker()
    found = fingerprint(kernel)
    if found != expected:
        differences = (
            f"{name} {found.get(name)} where the driver has {version}"
            for name, version in expected.items()
            if found.get(name) != version
        )
        return Refusal(worker.address, f"has {', '.join(differences)}")
    task = worker.state.tasks.get(worker.get_current_task())

    def abandoned() -> bool:
        return task is None or task.state == "cancelled" or worker.status.name.startswith("clos")

    child = _claim(token)
    try:
        reply = child.ask(job, batch, abandoned)
    finally:
        child.busy = False
    return Refusal(worker.address, reply.reason) if isinstance(reply, Refusal) else reply


def end_children(token: str) -> None:
    with _children_lock:
        for child in _children:
            if child.token == token:
                child.end()
        _children[:] = [child for child in _children if child.token != token]


def _claim(token: str) -> "_Child":
    with _children_lock:
        _children[:] = [child for child in _children if child.process.poll() is None]
        idle = (child for child in _children if child.token == token and not child.busy)
        child = next(idle, None)
        if child is None:
            child = _Child(token)
            _children.append(child)
        child.busy = True
        return child


class _Child:
    def __init__(self, token: str) -> None:
        self.token, self.busy, self._briefed = token, False, False
        self._connection, theirs = multiprocessing.Pipe()
        settings = ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        with tempfile.TemporaryFile() as shared, theirs:
            os.write(shared.fileno(), bytes(8))
            self._cursor = memoryview(mmap.mmap(shared.fileno(), 8)).cast("q")
            descriptors = [theirs.fileno(), shared.fileno()]
            arguments = map(str, [os.getpid(), *descriptors])
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "ecosweep.runner.worker_process", *arguments],
                pass_fds=descriptors,
                env=environment_without_credentials() | settings,
                stdin=subprocess.DEVNULL,
                stdout=2,  # a model's prints must not spoil --json
                start_new_session=True,  # Ctrl-C is the driver's to handle
            )

    def ask(
        self, job: bytes, batch: bytes, abandoned: Callable[[], bool]
    ) -> BatchResult | Crash | Refusal:
        self._cursor[0] = -1
        with contextlib.suppress(EOFError, OSError):
            if not self._briefed:
                self._connection.send_bytes(job)
                self._briefed = True
            self._connection.send_bytes(batch)
            while not (ready := self._connection.poll(0.2)):
                if abandoned() or self.process.poll() is not None:
                    break
            if ready:
                reply: BatchResult | Refusal = self._connection.recv()
                return reply
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(0.5)
        self.end()
        return self._crash(pickle.loads(job)["time_limit"])

    def end(self) -> None:
        with contextlib.suppress(OSError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def _crash(self, time_limit: float | None) -> Crash:
        status, position = self.process.returncode, self._cursor[0]
        if status == -signal.SIGALRM:
            return Crash(position, over_time(time_limit), from_outside=False)
        if status >= 0:
            return Crash(position, f"Crash: the run's process exited with status {status}", False)
        killed = -status in (signal.SIGKILL, signal.SIGTERM, signal.SIGHUP)
        error = f"Crash: the run's process died of signal {-status} ({signal.strsignal(-status)})"
        return Crash(position, error + ", perhaps for lack of memory" * killed, killed)
