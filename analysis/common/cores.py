"""Spreads slow, independent calls over this machine's cores.

The caller works through the items itself, and starts helpers only once it sees that much is left.
A helper is a new interpreter that runs this module: a fork could hang in polars' threads, and
`multiprocessing` would run the user's script again. Whatever a helper cannot do, the caller does,
so errors and warnings are those of a plain loop.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from ecosweep.analysis.common.progress import with_progress

Item = TypeVar("Item")
T = TypeVar("T")

SECONDS_PER_HELPER = 2.0
"""The work that must be left for each helper, which takes about a second to start."""
_HELPER = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS", "BLIS")}
_ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"


def on_every_core(function: Callable[[Item], T], items: Sequence[Item], label: str) -> list[T]:
    """`function` of each item, in order. It must depend on nothing but the item."""
    if len(items) < 2:
        return [function(item) for item in items]
    # Threads could change a sum's last bits, and so make a result depend on where it was found.
    with threadpool_limits(1), contextlib.closing(_Work(function, items)) as work:
        return list(with_progress(work.results(), len(items), label))


def cores() -> int:
    """Those that this process may use. As for `nproc`, OMP_NUM_THREADS sets a limit."""
    available = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        available = len(os.sched_getaffinity(0))
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(available, int(limit)) if limit.isdecimal() else available


class _Work(Generic[Item, T]):
    def __init__(self, function: Callable[[Item], T], items: Sequence[Item]) -> None:
        self._function = function
        self._items = items
        self._waiting = deque(range(len(items)))
        self._outcomes: list[Future[T]] = [Future() for _ in items]
        self._helpers: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self._seconds: list[float] = []

    def results(self) -> Iterator[T]:
        for item, outcome in zip(self._items, self._outcomes, strict=True):
            while not outcome.done() and (place := self._take()) is not None:
                self._do_here(place)
            if isinstance(outcome.exception(), _HelperFailed):
                yield self._function(item)
            else:
                yield outcome.result()

    def close(self) -> None:
        for process, thread in self._helpers:
            process.kill()
            thread.join()

    def _take(self) -> int | None:
        try:
            return self._waiting.popleft()
        except IndexError:
            return None

    def _do_here(self, place: int) -> None:
        began = time.perf_counter()
        try:
            self._outcomes[place].set_result(self._function(self._items[place]))
        except Exception as error:  # It is raised in its turn, since an earlier item may fail too.
            self._outcomes[place].set_exception(error)
            self._waiting.clear()
        self._seconds.append(time.perf_counter() - began)
        self._start_helpers()

    def _start_helpers(self) -> None:
        # The first call also imports and compiles, so it counts only until there is a second.
        usual = self._seconds[1:] or self._seconds
        left = len(self._waiting) * sum(usual) / len(usual)
        wanted = min(cores() - 1, len(self._waiting) - 1, int(left / SECONDS_PER_HELPER))
        with contextlib.suppress(OSError):  # The system may allow no more processes.
            while len(self._helpers) < wanted:
                process = subprocess.Popen(
                    [sys.executable, "-c", _HELPER, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | _ONE_THREAD,
                )
                thread = threading.Thread(target=self._feed, args=[process], daemon=True)
                thread.start()
                self._helpers.append((process, thread))

    def _feed(self, process: "subprocess.Popen[bytes]") -> None:
        def ask(message: Any) -> Any:
            assert process.stdin and process.stdout
            process.stdin.write(cloudpickle.dumps(message))
            process.stdin.flush()
            return pickle.load(process.stdout)

        with contextlib.suppress(Exception), process:
            ask(self._function)  # A helper gets no item until its imports are done.
            while (place := self._take()) is not None:
                try:
                    self._outcomes[place].set_result(ask(self._items[place]))
                except BaseException:
                    self._outcomes[place].set_exception(_HelperFailed())
                    return


class _HelperFailed(Exception):
    """It died, or met an error, a warning, or something that cannot be pickled."""


def serve() -> None:
    """A helper's life, which ends with an error when its caller has gone."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Nothing that is printed may get among the answers.
    function = pickle.load(sys.stdin.buffer)
    warnings.simplefilter("error")
    answer = None
    while True:
        answers.write(cloudpickle.dumps(answer))
        answers.flush()
        answer = function(pickle.load(sys.stdin.buffer))
