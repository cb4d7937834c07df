"""The driver's collector of one call: what is wanted, what has come in, and when to commit it."""

import re
import time
from typing import Any

import numpy as np

from ecosweep.errors import RunError, unknown
from ecosweep.runner.backlog import DONE, FAILED_BEFORE, PROBES, Backlog
from ecosweep.runner.stopping_rule import relative_error, replicates_wanted
from ecosweep.spec.validation import Spec
from ecosweep.store.columns import Array, Block, OutputError
from ecosweep.store.manifest import FAILURES, POINTS, RUNS
from ecosweep.store.serialisation import recorded
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.writer import Writer

_COMMIT_SECONDS = 2.0
_COMMIT_BYTES = 16_000_000


class ResultCollector:
    def __init__(self, spec: Spec, writer: Writer) -> None:
        self.spec, self.writer = spec, writer
        self.stride = spec.most_replicates
        self.finished = self.failed = 0
        writer.add_input_tables(spec.sheets())
        self._point_ids = writer.add_points([recorded(point) for point in spec.points])
        self._stored = writer.rows(RUNS)
        self._values = np.zeros((len(spec.points), self.stride) if spec.until else 0)
        status = self._read_status()
        wanted = np.full(len(spec.points), spec.replicates)
        if spec.until:
            for point, done in enumerate(status == DONE):
                wanted[point] = replicates_wanted(
                    spec.until, wanted[point], self._values[point], done
                )
        self.backlog = Backlog(status, wanted)
        self.total = self.backlog.remaining
        """The runs that this call has to compute, as far as is known."""
        self._probes: dict[int, str | None] = {}
        self._commit_at, self._dirty = 0.0, True
        self.commit()

    def send_probes_first(self) -> None:
        if not self._stored and self.total > PROBES:
            self._probes = dict.fromkeys(self.backlog.probes().tolist())

    def add_runs(self, block: Block) -> None:
        point, replicate = block.point, block.replicate
        if self.spec.until:
            self._values[point, replicate] = self._watched(block.scalars)
        try:
            block.point = self._point_ids[point]
            self.writer.add_runs(block)
        except OutputError as error:
            for run in (point * self.stride + replicate).tolist():
                self.add_failure(run, f"OutputError: {error}")
            return
        self.backlog.status[point, replicate] = DONE
        self.finished += len(point)
        self._probes.clear()
        self._dirty = True
        for touched in np.unique(point).tolist() if self.spec.until else ():
            self._look_again(touched)

    def add_failure(self, run: int, error: str) -> None:
        self.writer.add_failure(self._point_ids[run // self.stride], run % self.stride, error)
        self.failed += 1
        self._dirty = True
        if run in self._probes:
            self._probes[run] = error

    def fail_fast(self) -> None:
        errors = list(self._probes.values())
        if len(errors) < PROBES or None in errors or self.failed == self.total:
            return
        if len({re.sub(r"[-+]?\d[\d.e+-]*", "", error or "") for error in errors}) == 1:
            raise RunError(
                f"Stopped early: the first {PROBES} runs all failed in the same way.\n"
                f"  {errors[0]}\nMend that and run again; ecosweep.simulate shows the traceback."
            )
        self._probes.clear()

    def commit_if_due(self) -> bool:
        due = time.monotonic() > self._commit_at or self.writer.waiting_bytes > _COMMIT_BYTES
        if due := due and self.writer.can_commit():
            self.commit(wait=False)
        return due

    def commit(self, *, wait: bool = True) -> None:
        began = time.monotonic()
        if self._dirty:
            self.writer.manifest.request.planned = self._stored + self.total
            self.writer.commit(wait=False)
        if wait:
            self.writer.storage.flush()
        self._dirty = False
        # With many columns or a slow disk, keep committing to a few percent of the time.
        took = time.monotonic() - began
        self._commit_at = time.monotonic() + min(30.0, max(_COMMIT_SECONDS, 25 * took))

    def imprecise_points(self) -> int:
        """How many reached `max_replicates` short of the precision asked for."""
        until = self.spec.until
        if until is None:
            return 0
        complete = (self.backlog.status == DONE).all(axis=1) & (self.backlog.wanted == self.stride)
        return sum(relative_error(row) > until.relative_error for row in self._values[complete])

    def _look_again(self, point: int) -> None:
        assert self.spec.until
        backlog, before = self.backlog, self.backlog.remaining
        done = backlog.status[point] == DONE
        count = replicates_wanted(self.spec.until, backlog.wanted[point], self._values[point], done)
        backlog.extend(point, count)
        self.total += backlog.remaining - before

    def _watched(self, scalars: dict[str, Any]) -> Array:
        assert self.spec.until
        numeric = [name for name, values in scalars.items() if values.dtype != object]
        if self.spec.until.output not in numeric:
            raise unknown("numeric output in until:", self.spec.until.output, numeric)
        return np.asarray(scalars[self.spec.until.output])

    def _read_status(self) -> Array:
        snapshot = Snapshot(self.writer.storage, self.writer.manifest)
        position = np.full(self.writer.rows(POINTS), -1)
        position[self._point_ids] = np.arange(len(self._point_ids))
        status = np.zeros((len(self.spec.points), self.stride), np.uint8)
        for group, state in ((FAILURES, FAILED_BEFORE), (RUNS, DONE)):
            kinds = snapshot.manifest.groups[group].kinds
            watched = [n for n in kinds if self.spec.until and n == self.spec.until.output]
            for number in range(snapshot.manifest.chunk_count(group)):
                point = position[snapshot.chunk(group, "point_id", number)]
                replicate = snapshot.chunk(group, "replicate", number)
                ours = (point >= 0) & (replicate < self.stride)
                status[point[ours], replicate[ours]] = state
                if self.spec.until and state == DONE:
                    scalars = {n: snapshot.chunk(group, n, number) for n in watched or kinds}
                    self._values[point[ours], replicate[ours]] = self._watched(scalars)[ours]
        return status
