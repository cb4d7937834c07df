"""Progress on standard error: a terminal's bar, a notebook's changing line, or plain lines."""

import sys
import time
from typing import Self

from rich import progress as bars
from rich.console import Console

from ecosweep.analysis.common.formatting import duration

_FIRST_LINE_SECONDS, _SLOW_START_SECONDS, _LONGEST_GAP_SECONDS = 2.0, 6.5, 60.0
_NOTEBOOK_SECONDS = 1.0


class Progress:
    def __init__(self, title: str, enabled: bool) -> None:
        self._title, self._enabled = title, enabled
        self._began = time.monotonic()
        self._next_at = self._began + _FIRST_LINE_SECONDS
        self._working_since: float | None = None
        self._inherited = 0.0
        self._in_notebook = "ipykernel" in sys.modules
        self._open_line = ""
        self._bar = None
        if enabled and sys.stderr.isatty():
            self._bar = bars.Progress(
                bars.BarColumn(bar_width=20),
                bars.TextColumn("{task.description}", markup=False),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("starting", total=None)

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()
        self._rewrite("")

    def say(self, message: str | None) -> None:
        if message and self._enabled:
            self._rewrite("")
            print(message, file=sys.stderr, flush=True)

    def note_work(self, seconds: float, inherited: float) -> None:
        """A task took so long, and began with that share of a run done by an earlier call.

        The pace leaves out that share, and the queueing and compiling before the first task.
        """
        if self._working_since is None:
            self._working_since = time.monotonic() - seconds
        self._inherited += inherited

    def show(self, finished: int, failed: int, partial: float, total: int, activity: str) -> None:
        now, done = time.monotonic(), finished + failed + partial
        if not self._bar and now < self._next_at:
            return
        parts = [f"{self._title}: {finished:,}/{total:,} runs"]
        parts += [f"{failed:,} failed"] * bool(failed)
        if activity:
            parts.append(activity)
        elif done > self._inherited and self._working_since is not None:
            rate = (done - self._inherited) / (now - self._working_since)
            pace = f"{rate:,.1f} runs/s" if rate >= 1 else f"{60 * rate:.3g} runs/min"
            parts += [f"{done / total:.0%}", pace, f"{duration((total - done) / rate)} left"]
        elif now - self._began > _SLOW_START_SECONDS:
            parts.append("under way (a first run may be slow while it compiles)")
        else:
            parts.append("starting")
        if self._bar:
            self._bar.update(self._task, description=", ".join(parts), completed=done, total=total)
        elif self._in_notebook:
            self._rewrite(", ".join(parts))
            self._next_at = now + _NOTEBOOK_SECONDS
        else:
            self.say(", ".join(parts))
            gap = min(_LONGEST_GAP_SECONDS, max(5.0, (now - self._began) / 5))
            self._next_at = now + gap

    def _rewrite(self, line: str) -> None:
        if self._enabled and line != self._open_line:
            print(line.ljust(len(self._open_line)), end="\r", file=sys.stderr, flush=True)
            self._open_line = line
