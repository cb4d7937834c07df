"""How long tasks are, and how many are under way.

A task costs the driver and the scheduler a few milliseconds, whatever its length. So tasks grow
with the cluster, and the number of them in each second stays the same.
"""

import math
import time

from ecosweep.runner.messages import TASK_SECONDS

_TASKS_A_SECOND = 150
_LONGEST_SECONDS = 55.0
"""A lost worker costs no more than this."""
_STATE_BYTES_A_SECOND = 30_000_000
_MAX_BATCH = 20_000
_SPARE_TASKS = 256
_QUEUE_SECONDS = 12.0
"""Dask adds workers to an adaptive cluster only while over five seconds of work wait for each."""
_MAX_QUEUED = 2048


class Pace:
    def __init__(self, may_grow: bool) -> None:
        self.slots = 1
        self.batch_size = 1
        self._queue_from = time.monotonic() + 2 if may_grow else math.inf
        self._runs = self._tasks = self._seconds = 0.0

    @property
    def task_seconds(self) -> float:
        return min(max(TASK_SECONDS, self.slots / _TASKS_A_SECOND), _LONGEST_SECONDS)

    def seconds_carrying(self, checkpoint: bytes | None) -> float:
        """A state that passes through the driver does so less often the larger it is."""
        carrying = self.slots * len(checkpoint or b"") / _STATE_BYTES_A_SECOND
        return min(max(self.task_seconds, carrying), _LONGEST_SECONDS)

    @property
    def is_brisk(self) -> bool:
        """Whether the cluster is so small that each run can be reported as it begins."""
        return self.task_seconds == TASK_SECONDS

    @property
    def in_flight(self) -> int:
        """Spare tasks keep a slot busy while its last result is on its way."""
        spare = min(self.slots, max(_SPARE_TASKS, self.slots // 8))
        if self._seconds and time.monotonic() > self._queue_from:
            each = _QUEUE_SECONDS / max(self._seconds / self._tasks, TASK_SECONDS / 2)
            spare = max(spare, min(int(self.slots * (each - 1)), _MAX_QUEUED))
        return self.slots + spare

    def next_size(self, remaining: int) -> int:
        """Smaller towards the end, so that the workers finish together, but not into a flood."""
        fair = 1 + remaining // (2 * self.slots)
        least = self.batch_size * self.slots / (6 * _TASKS_A_SECOND * self.task_seconds)
        return min(self.batch_size, max(fair, int(least)))

    def note(self, handled: int, seconds: float) -> None:
        """A large cluster's results come so fast that it can average over more of them."""
        memory = 1 - 1 / min(max(self.slots / 16, 1), 50)
        self._tasks = memory * self._tasks + 1
        self._runs = memory * self._runs + handled
        self._seconds = memory * self._seconds + seconds
        fitting = self.task_seconds * self._runs / max(self._seconds, 1e-9)
        self.batch_size = max(1, int(min(fitting, 4 * self._runs, _MAX_BATCH)))
