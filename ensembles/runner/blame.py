"""What to do when a process or a worker ends: which run is to blame, and which are tried again."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ecosweep.errors import RunError
from ecosweep.runner.messages import Attempt, Crash
from ecosweep.store.columns import Array

TRIES = 4


@dataclass
class Ruling:
    innocent: Array
    """These go back among the runs that wait."""
    retries: list[Array] = field(default_factory=list)
    """These batches go first, as they are."""
    failures: dict[int, str] = field(default_factory=dict)


class Blame:
    def __init__(self, lost_worker_advice: str) -> None:
        self._advice = lost_worker_advice
        self.need_new_process: set[int] = set()
        self._kills: Counter[int] = Counter()
        self._had_whole_worker: set[int] = set()
        self._false_starts = 0

    def note_progress(self, paused: int | None) -> None:
        """A task has returned, perhaps with a run that has got further than before."""
        self._false_starts = 0
        if paused is not None:
            self._kills.pop(paused, None)

    def for_crash(self, runs: Array, crash: Crash, tasks: int) -> Ruling:
        """`tasks` is how many may be under way at once."""
        if crash.position < 0:
            return self._for_false_start(runs, tasks, f"{crash.error}.")
        run = int(runs[crash.position])
        others = runs[runs != run]
        if crash.inherited:
            self.need_new_process.add(run)
            return Ruling(others, [np.array([run])])
        self._kills[run] += 1
        if crash.from_outside and self._kills[run] < TRIES:
            return Ruling(runs)
        return Ruling(others, failures={run: crash.error})

    def for_lost_worker(self, runs: Array, attempt: Attempt | None, tasks: int) -> Ruling:
        """Count a try against the run that was under way, and against no other."""
        if attempt is None:
            advice = "Check the workers' logs, memory and wall time."
            return self._for_false_start(runs, tasks, advice)
        self._false_starts = 0
        if attempt.position < 0 and len(runs) > 1:  # halving finds the one, if any is to blame
            return Ruling(runs[:0], np.array_split(runs, 2))
        run = int(runs[max(attempt.position, 0)])
        others = runs[runs != run]
        self._kills[run] += 1
        if attempt.first:  # one that only ever began late in a job may well fit a whole job
            self._had_whole_worker.add(run)
        if self._kills[run] < TRIES or run not in self._had_whole_worker:
            return Ruling(others, [np.array([run])])
        error = (
            f"WorkerLost: the run was started {self._kills[run]} times, and each time its worker "
            f"ended before it finished. {self._advice}"
        )
        return Ruling(others, failures={run: error})

    def _for_false_start(self, runs: Array, tasks: int, advice: str) -> Ruling:
        self._false_starts += 1
        if self._false_starts > TRIES * max(tasks, 2):
            raise RunError(f"The workers' processes keep ending before they begin a run. {advice}")
        return Ruling(runs)
