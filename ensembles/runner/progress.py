"""What the progress of an ensemble says: its runs, their pace, and the time left."""

import time

from ecosweep.analysis.common.formatting import duration
from ecosweep.analysis.common.progress import Display

_QUIET_SECONDS = 2.0
_SLOW_START_SECONDS = 6.5


class Progress(Display):
    def __init__(self, title: str, enabled: bool) -> None:
        super().__init__(enabled, _QUIET_SECONDS)
        self._title = title
        self._working_since: float | None = None
        self._inherited = 0.0

    def note_work(self, seconds: float, inherited: float) -> None:
        """A task took so long, and began with that share of a run done by an earlier call.

        The pace leaves out that share, and the queueing and compiling before the first task.
        """
        if self._working_since is None:
            self._working_since = time.monotonic() - seconds
        self._inherited += inherited

    def show(self, finished: int, failed: int, partial: float, total: int, activity: str) -> None:
        if not self.is_due:
            return
        done = finished + failed + partial
        parts = [f"{self._title}: {finished:,}/{total:,} runs"]
        if failed:
            parts.append(f"{failed:,} failed")
        if activity:
            parts.append(activity)
        elif done > self._inherited and self._working_since is not None:
            rate = (done - self._inherited) / (time.monotonic() - self._working_since)
            pace = f"{rate:,.1f} runs/s" if rate >= 1 else f"{60 * rate:.3g} runs/min"
            parts += [f"{done / total:.0%}", pace, f"{duration((total - done) / rate)} left"]
        elif self.seconds > _SLOW_START_SECONDS:
            parts.append("under way (a first run may be slow while it compiles)")
        else:
            parts.append("starting")
        self.update(", ".join(parts), done / max(total, 1))
