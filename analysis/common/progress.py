"""Progress on standard error: a line that changes in a terminal or notebook, or lines in a log."""

import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Self, TypeVar

from ecosweep.analysis.common.formatting import duration

T = TypeVar("T")

QUIET_SECONDS = 3.0
_LIVE_GAP_SECONDS = 0.2
_SHORTEST_GAP_SECONDS = 5.0
_LONGEST_GAP_SECONDS = 60.0
_BAR_WIDTH = 20


class Display:
    """A job that ends within a few seconds shows nothing. A log gets fewer lines as time passes."""

    def __init__(self, enabled: bool = True, quiet_seconds: float | None = None) -> None:
        self._enabled = enabled and sys.stderr is not None
        self._in_terminal = self._enabled and sys.stderr.isatty()
        self._began = time.monotonic()
        self._due_at = self._began + (QUIET_SECONDS if quiet_seconds is None else quiet_seconds)
        self._open_line = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._rewrite("")

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def is_due(self) -> bool:
        return self._enabled and time.monotonic() >= self._due_at

    def say(self, message: str | None) -> None:
        """Print a line that stays."""
        if message and self._enabled:
            self._rewrite("")
            print(message, file=sys.stderr, flush=True)

    def update(self, line: str, share: float) -> None:
        """Show how far the job is, if that is due. A terminal also gets a bar."""
        if not self.is_due:
            return
        gap = _LIVE_GAP_SECONDS
        if self._in_terminal:
            bar = ("#" * round(share * _BAR_WIDTH)).ljust(_BAR_WIDTH, ".")
            # A line that wrapped could not be written over.
            self._rewrite(f"{bar} {line}"[: shutil.get_terminal_size().columns - 1])
        elif "ipykernel" in sys.modules:
            self._rewrite(line)
        else:
            self.say(line)
            gap = min(_LONGEST_GAP_SECONDS, max(_SHORTEST_GAP_SECONDS, self.seconds / 5))
        self._due_at = time.monotonic() + gap

    def _rewrite(self, line: str) -> None:
        if line != self._open_line:
            print(line.ljust(len(self._open_line)), end="\r", file=sys.stderr, flush=True)
            self._open_line = line


def with_progress(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    with Display() as display:
        for done, item in enumerate(items):
            if done and display.is_due:
                left = duration(display.seconds * (total - done) / done)
                display.update(f"{label}: {done} of {total}, about {left} left", done / total)
            yield item
