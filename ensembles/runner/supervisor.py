"""The parent of a model's process. When either it or the driver ends, nothing else is left running.

It is a process of its own because the model's may be stuck in compiled code, or killed.
"""

import contextlib
import ctypes
import gc
import importlib
import os
import pickle
import signal
import socket
import sys
import time
from typing import Any, NoReturn

assert sys.platform != "win32"

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_WATCH_SECONDS = 0.25
_PRELOADED = (
    "ecosweep.runner.worker_process",
    "ecosweep.models.command.scratch",
    "ecosweep.models.function.serialise",
    "numpy.ma",
)


def fork_on_request(driver: int, requests: int, with_numba: bool) -> NoReturn:
    """Start each supervisor as a copy of this process, which has done its imports and no more.

    That takes milliseconds, where a new Python takes a tenth of a second or more.
    """
    gc.disable()
    for name in _PRELOADED:
        importlib.import_module(name)
    if with_numba:
        _start_numba()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    asked, own = socket.socket(fileno=requests), os.getpid()
    while descriptors := socket.recv_fds(asked, 1, 5)[1]:
        if os.fork() == 0:
            asked.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            os.setsid()
            channel, shared, report, errors, settings = descriptors
            _adopt(settings)
            for stream in (1, 2):
                os.dup2(errors, stream)
            os.close(errors)
            os.write(report, os.getpid().to_bytes(4, "little"))
            supervise(own, channel, shared, report)
        for descriptor in descriptors:
            os.close(descriptor)
    # Another template may have taken over while our supervisors are still at work.
    while os.getppid() == driver and _has_children():
        time.sleep(_WATCH_SECONDS / 10)
    os._exit(0)


def _start_numba() -> None:
    """It loads half of itself only when it first compiles, which starts no thread."""
    with contextlib.suppress(Exception):  # the model's process will say what is wrong
        import numba

        numba.njit("void()")(lambda: None)


def _adopt(settings: int) -> None:
    """Take the environment that a new Python would have been given now."""
    with os.fdopen(settings, "rb") as file:
        environment = pickle.load(file)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:] = environment["PYTHONPATH"].split(os.pathsep)
    sys.path_importer_cache.clear()


def _has_children() -> bool:
    try:
        os.waitpid(-1, os.WNOHANG)
    except ChildProcessError:
        return False
    return True


def supervise(parent: int, channel: int, shared: int, report: int | None = None) -> NoReturn:
    """The model's exit status is written to `report`, if there is one, and is otherwise ours."""
    # Processes that lose their parent, as daemons do, then become ours rather than init's.
    _linux_option(_PR_SET_CHILD_SUBREAPER, 1)
    if (child := os.fork()) == 0:
        _linux_option(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if report is not None:
            os.close(report)
        gc.disable()  # until `serve` has loaded the model

        from ecosweep.runner.worker_process import serve

        serve(channel, shared)
    os.close(channel)

    def stop(number: int, _: Any) -> None:
        if number != signal.SIGALRM or os.getppid() != parent:
            with contextlib.suppress(OSError):
                os.kill(child, signal.SIGKILL)

    for number in (signal.SIGALRM, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, stop)
    signal.setitimer(signal.ITIMER_REAL, _WATCH_SECONDS, _WATCH_SECONDS)
    while (ended := os.wait())[0] != child:
        pass
    signal.setitimer(signal.ITIMER_REAL, 0)
    for number in (signal.SIGALRM, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    _end_descendants()

    from ecosweep.models.command.scratch import remove_abandoned

    remove_abandoned()
    if os.getppid() != parent:  # where there is no subreaper, the process group is the next best
        os.killpg(0, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(ended[1])
    if report is not None:
        os.write(report, status.to_bytes(4, "little", signed=True))
    elif status < 0:
        with contextlib.suppress(OSError):
            signal.signal(-status, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    os._exit(status)


def _linux_option(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, value, 0, 0, 0)


def _end_descendants() -> None:
    with contextlib.suppress(ChildProcessError):  # raised once there are none
        os.waitpid(-1, os.WNOHANG)

        import psutil

        while True:
            for process in psutil.Process().children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    process.kill()
            os.wait()


if __name__ == "__main__":
    role = sys.argv[1]
    numbers = list(map(int, sys.argv[2:]))
    if role == "supervise":
        supervise(*numbers)
    else:
        fork_on_request(numbers[0], numbers[1], with_numba=role == "fork-with-numba")
