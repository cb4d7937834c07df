"""Starting a model's process. Each is new, and has seen no other ensemble."""

import atexit
import contextlib
import os
import pickle
import re
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading

from ecosweep import system
from ecosweep.models.environment import MODEL_THREADS, environment_without_credentials

_CAN_FORK = sys.platform == "linux"
"""Elsewhere, the system's libraries are not safe in a fork."""
_READ_AT_START = re.compile(
    r"PYTHON(?!PATH)|LD_|LC_|LANG|TZ|NPY_|NUMPY_|NUMBA_|OPENBLAS_|OMP_|MKL_|MALLOC_|COVERAGE_"
    r"|_ECOSWEEP_"
)
"""The variables that the template's libraries have read already. Others are sent to each fork."""
_SERVE = "from ecosweep.runner.worker_process import main; main()"
_lock = threading.Lock()
_templates: list["_Template"] = []


def launch(descriptors: list[int], with_numba: bool) -> "subprocess.Popen[bytes] | Forked":
    """A supervisor, with the channel to its model's process and the file that they share."""
    environment = _environment()
    if sys.platform == "win32":  # a job object does the work of a supervisor
        channel, shared = descriptors
        return system.start_python(_SERVE, channel, shared, environment)
    if not _CAN_FORK:
        return _python("supervise", descriptors, environment)
    ours, theirs = os.pipe()
    with _lock, tempfile.TemporaryFile() as settings:
        pickle.dump(environment, settings)
        settings.seek(0)
        sent = [*descriptors, theirs, 2, settings.fileno()]
        with contextlib.suppress(ConnectionError):  # it then counts as a process that died
            socket.send_fds(_template(environment, with_numba).requests, [b"!"], sent)
    os.close(theirs)
    return Forked(ours)


def warm_up(with_numba: bool) -> None:
    if _CAN_FORK:
        with _lock:
            _template(_environment(), with_numba)


def _environment() -> dict[str, str]:
    # The order of a set of strings would otherwise differ between workers.
    environment = {"PYTHONHASHSEED": "0"} | environment_without_credentials() | MODEL_THREADS
    return environment | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}


def _python(
    role: str, descriptors: list[int], environment: dict[str, str]
) -> "subprocess.Popen[bytes]":
    numbers = map(str, [os.getpid(), *descriptors])
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "ecosweep.runner.supervisor", role, *numbers],
        pass_fds=descriptors,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=2,  # a model's prints must not spoil --json
        start_new_session=True,  # Ctrl-C is the driver's to handle
    )


class _Template:
    """The process that supervisors are forked from. It ends when its socket closes."""

    def __init__(self, environment: dict[str, str], role: str) -> None:
        self.role = role
        self.settings = _read_at_start(environment)
        self.requests, theirs = socket.socketpair()
        with theirs:
            self.process = _python(role, [theirs.fileno()], environment)


def _read_at_start(environment: dict[str, str]) -> dict[str, str]:
    return {name: value for name, value in environment.items() if _READ_AT_START.match(name)}


def _template(environment: dict[str, str], with_numba: bool) -> _Template:
    """Other models have a template without Numba, whose generators each run would have to seed."""
    settings = _read_at_start(environment)
    role = "fork-with-numba" if with_numba else "fork"
    _templates[:] = [each for each in _templates if each.process.poll() is None]
    for each in _templates:
        if each.settings != settings:
            each.requests.close()
        elif each.role == role and each.requests.fileno() >= 0:
            return each
    _templates.append(_Template(environment, role))
    return _templates[-1]


def cool_down() -> None:
    """End the templates, once their supervisors have ended. The next launch starts another."""
    with _lock:
        ended = _templates.copy()
        _close()
    for template in ended:
        with contextlib.suppress(subprocess.TimeoutExpired):
            template.process.wait(1)


@atexit.register
def _close() -> None:
    while _templates:
        _templates.pop().requests.close()


if sys.platform == "linux":
    os.register_at_fork(after_in_child=_close)


class Forked:
    """As much of `Popen` as we need. A supervisor writes its id to a pipe, and later its status."""

    def __init__(self, report: int) -> None:
        self._report = os.fdopen(report, "rb", buffering=0)
        self._lock = threading.Lock()
        self.pid = int.from_bytes(self._report.read(4), "little")
        self.returncode: int | None = None

    def poll(self, timeout: float | None = 0) -> int | None:
        if sys.platform == "linux" and self.returncode is None:
            waiting = select.poll()
            with contextlib.suppress(ValueError):  # another thread has closed it
                waiting.register(self._report)
                if waiting.poll(timeout and 1000 * timeout):
                    self._read_status()
        return self.returncode

    def _read_status(self) -> None:
        with self._lock:
            if self.returncode is None:
                status = self._report.read(4)
                killed = system.KILLED[0]
                self.returncode = (
                    int.from_bytes(status, "little", signed=True) if status else killed
                )
                self._report.close()

    def wait(self, timeout: float | None = None) -> None:
        self.poll(timeout)

    def terminate(self) -> None:
        if self.pid and self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGTERM)
