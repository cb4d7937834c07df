"""Numba's compiler is written in Python, and would take three times as long if it were traced."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event


class _Pause(event.Listener):  # type: ignore[misc]
    def __init__(self, took: Callable[[float], None]) -> None:
        self._took = took
        self._thread = threading.get_ident()
        self._paused: list[tuple[Any, float]] = []

    def on_start(self, event: Any) -> None:
        if threading.get_ident() == self._thread:
            self._paused.append((sys.getprofile(), time.monotonic()))
            sys.setprofile(None)

    def on_end(self, event: Any) -> None:
        if threading.get_ident() == self._thread:
            profile, began = self._paused.pop()
            if profile:
                self._took(time.monotonic() - began)
                sys.setprofile(profile)


@contextlib.contextmanager
def untraced_compiling(took: Callable[[float], None]) -> Iterator[None]:
    """Suspend this thread's profile function while Numba compiles. `took` hears for how long."""
    with event.install_listener("numba:compiler_lock", _Pause(took)):
        yield
