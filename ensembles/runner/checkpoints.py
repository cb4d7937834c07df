"""Unfinished runs: their latest states, and when those are saved in the store."""

import time
from collections import deque

from ecosweep.runner.collector import ResultCollector
from ecosweep.runner.messages import Paused
from ecosweep.store.checkpoints import checkpoint_key, saved_runs

_SAVE_SECONDS = 20.0


class CheckpointManager:
    def __init__(self, collector: ResultCollector) -> None:
        self._collector, self._storage = collector, collector.writer.storage
        self.ready: deque[int] = deque()
        """Runs that wait for a worker to go on."""
        self._latest: dict[int, Paused] = {}
        self._unsaved: set[int] = set()
        self._saved_at: dict[int, float] = {}
        self._ended: list[int] = []
        self._adopt_saved()

    def __contains__(self, run: int) -> bool:
        return run in self._saved_at

    @property
    def progress(self) -> float:
        return sum(paused.progress for paused in self._latest.values())

    def is_from_store(self, run: int) -> bool:
        """Whether an earlier call began the run, and this one has yet to hear of it."""
        return run in self._saved_at and run not in self._latest

    def state(self, run: int) -> bytes | None:
        if run in self._latest:
            return self._latest[run].checkpoint
        return self._storage.read(self._key(run))

    def hold(self, run: int, paused: Paused) -> None:
        self._latest[run] = paused
        self._unsaved.add(run)
        self.ready.append(run)
        if time.monotonic() > self._saved_at.get(run, float("-inf")) + _SAVE_SECONDS:
            self._save(run)

    def end(self, run: int) -> None:
        """The run has finished or failed. Its checkpoint stays until that is committed."""
        if self._saved_at.pop(run, None) is not None:
            self._latest.pop(run, None)
            self._unsaved.discard(run)
            self._ended.append(run)

    def save_all(self) -> None:
        for run in list(self._unsaved):
            self._save(run)

    def delete_ended(self) -> None:
        while self._ended:
            self._storage.delete(self._key(self._ended.pop()))

    def _save(self, run: int) -> None:
        self._storage.write(self._key(run), self._latest[run].checkpoint)
        self._saved_at[run] = time.monotonic()
        self._unsaved.discard(run)

    def _key(self, run: int) -> str:
        point, replicate = self._collector.locate(run)
        return checkpoint_key(self._collector.spec.points.keys[point].tobytes(), replicate)

    def _adopt_saved(self) -> None:
        saved = saved_runs(self._storage)
        keys = self._collector.spec.points.keys.tolist() if saved else []
        positions = {key: position for position, key in enumerate(keys)}
        for key, replicate in saved:
            if key not in positions:
                continue
            if (run := self._collector.claim(positions[key], replicate)) is not None:
                self._saved_at[run] = time.monotonic()
                self.ready.append(run)
            elif self._collector.is_done(positions[key], replicate):
                self._storage.delete(checkpoint_key(key, replicate))
