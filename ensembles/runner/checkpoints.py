"""Unfinished runs: their latest states, and when those are saved in the store."""

import contextlib
import time
import uuid
from collections import deque
from collections.abc import Iterator

from ecosweep.runner.collector import ResultCollector
from ecosweep.runner.messages import Paused
from ecosweep.runner.shelf import ON_SHELF, Shelf
from ecosweep.store.checkpoints import FOLDER, checkpoint_key, saved_runs

_SAVE_SECONDS = 20.0
_TOKEN = f"{FOLDER}driver-"


class CheckpointManager:
    def __init__(self, collector: ResultCollector) -> None:
        self._collector, self._storage = collector, collector.writer.storage
        self.ready: deque[int] = deque()
        """Runs that wait for a worker to go on."""
        self._latest: dict[int, Paused] = {}
        self._unsaved: set[int] = set()
        self._saved_at: dict[int, float] = {}
        self._ended: list[int] = []
        self.progress = 0.0
        """The sum of the shares done of the runs that are held."""
        self._adopt_saved()

    @contextlib.contextmanager
    def shelf(self) -> Iterator[Shelf | None]:
        """For as long as workers may save checkpoints in the store."""
        storage = self._storage
        for key in storage.keys(FOLDER):
            if key.startswith(_TOKEN):  # of a driver that was killed
                storage.delete(key)
        if storage.path is None or not self._collector.spec.model.declared:
            yield None
            return
        token = f"{_TOKEN}{uuid.uuid4().hex}"
        storage.write(token, b"", durable=False)
        try:
            yield Shelf(storage.path, token)
        finally:
            with contextlib.suppress(OSError):
                storage.delete(token)

    def __contains__(self, run: int) -> bool:
        return run in self._saved_at

    def is_from_store(self, run: int) -> bool:
        """Whether an earlier call began the run, and this one has yet to hear of it."""
        return run in self._saved_at and run not in self._latest

    def state(self, run: int, *, whole: bool) -> bytes | None:
        """Unless it must be `whole`, one that is in the store is left for the worker to read."""
        held = self._latest[run].checkpoint if run in self._latest else ON_SHELF
        if held == ON_SHELF and (whole or self._storage.path is None):
            return self._storage.read(self._key(run)) or None
        return held

    def hold(self, run: int, paused: Paused) -> None:
        self._forget(run)
        self._latest[run] = paused
        self.progress += paused.progress
        self.ready.append(run)
        if paused.checkpoint == ON_SHELF:
            self._saved_at[run] = time.monotonic()
            return
        self._unsaved.add(run)
        if time.monotonic() > self._saved_at.get(run, float("-inf")) + _SAVE_SECONDS:
            self._save(run)

    def _forget(self, run: int) -> None:
        self._unsaved.discard(run)
        if earlier := self._latest.pop(run, None):
            self.progress -= earlier.progress

    def end(self, run: int) -> None:
        """The run has finished or failed. Its checkpoint stays until that is committed."""
        if self._saved_at.pop(run, None) is not None:
            self._forget(run)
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
