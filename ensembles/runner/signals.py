"""Ctrl-C and SIGTERM, held back until the driver is between two steps."""

import signal
import threading
from typing import Any, Self

from ecosweep import system


class Interrupted(KeyboardInterrupt):
    """Its message says what was kept and how to go on."""


class StopSignal:
    def __init__(self) -> None:
        self._count = 0
        self.holding = False
        """Until there is work to keep, a signal interrupts at once."""
        self._usual: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in system.STOP_SIGNALS:
                self._usual[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._usual.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def check(self) -> None:
        if self._count:
            raise Interrupted

    def _note(self, *_: object) -> None:
        self._count += 1
        if not self.holding or self._count > 2:  # the store survives this as it does a kill
            raise KeyboardInterrupt
