"""Handing out a spec's runs, taking in their results, and committing them to the store."""

import time
from pathlib import Path

import numpy as np

from ecosweep.errors import RunError
from ecosweep.runner.backlog import PROBES, Backlog
from ecosweep.runner.job import batch_of
from ecosweep.runner.messages import Batch, BatchResult
from ecosweep.runner.worker_process import warning_kind
from ecosweep.spec.validation import Spec
from ecosweep.store.arrays import Block
from ecosweep.store.columns import Array, OutputError, missing_column
from ecosweep.store.manifest import RUNS, TRACEBACK
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.writer import Writer

MAX_WARNINGS = 100
_COMMIT_SECONDS = 2.0
_COMMIT_BYTES = 16_000_000
_NO_OUTPUT = "OutputError: the model returned nothing; return a number or a dict of named outputs"


class ResultCollector:
    """The only owner of the backlog. Others treat a run's number as a name, and ask here."""

    def __init__(self, spec: Spec, writer: Writer) -> None:
        self.spec, self.writer = spec, writer
        folders = {Path.home(): "~/", Path.cwd(): "", spec.model.folder.absolute(): ""}
        self._folders = sorted((f for f in folders.items() if f[0].parent.name), reverse=True)
        self.finished = 0
        self._failed: list[int] = []
        writer.add_input_tables(spec.input_tables())
        self._point_ids = writer.add_points(spec.points.keys, spec.points.records)
        self._stored = writer.rows(RUNS)
        self._backlog = Backlog(spec, Snapshot(writer.storage, writer.manifest), self._point_ids)
        self._probes: dict[int, str | None] = {}
        self._unnamed: list[Block] = []
        """Runs that returned None, which wait for another to name their missing outputs."""
        self._output_names: list[str] = []
        if self._stored:
            self._output_names = [*writer.manifest.groups[RUNS].outputs, *writer.manifest.tables]
        self._commit_at, self._dirty = 0.0, True

    @property
    def total(self) -> int:
        return self._backlog.total

    @property
    def failed(self) -> int:
        return len(self._failed)

    @property
    def remaining(self) -> int:
        """The runs that have yet to be handed out."""
        return self._backlog.remaining

    def take(self, most: int) -> Array:
        return self._backlog.take(most)

    def claim(self, point: int, replicate: int) -> int | None:
        return self._backlog.claim(point, replicate)

    def requeue(self, runs: Array) -> None:
        self._backlog.requeue(runs)

    def is_done(self, point: int, replicate: int) -> bool:
        return self._backlog.is_done(point, replicate)

    def locate(self, run: int) -> tuple[int, int]:
        return self._backlog.locate(run)

    def imprecise_points(self) -> int:
        return self._backlog.imprecise_points()

    def batch(self, runs: Array, checkpoint: bytes | None) -> Batch:
        return batch_of(self.spec.points, *self._backlog.locate(runs), checkpoint)

    def send_probes_first(self) -> None:
        if self.spec.fail_fast and not self._stored and self.total > PROBES:
            self._probes = dict.fromkeys(self._backlog.probes().tolist())

    def add_result(self, runs: Array, result: BatchResult) -> None:
        for block in result.blocks:
            if block.scalars or block.tables:
                self._add_runs(block)
            else:
                self._unnamed.append(block)
        while self._unnamed and self._output_names:
            block = self._unnamed.pop()
            block.scalars = dict.fromkeys(self._output_names, missing_column(len(block.point)))
            self._add_runs(block)
        for position, error in result.failures.items():
            self.add_failure(int(runs[position]), error, result.tracebacks.get(position, ""))
        counts = self.writer.manifest.warnings
        for said, count in result.warnings.items():
            text = self._private(said)
            known = [each for each in counts if warning_kind(each) == warning_kind(text)]
            key = known[0] if known else text if len(counts) < MAX_WARNINGS else "Other warnings"
            counts[key] = counts.get(key, 0) + count

    def add_failure(self, run: int, error: str, trace: str = "") -> None:
        point, replicate = self.locate(run)
        text = error + TRACEBACK + trace if trace else error
        self.writer.add_failure(self._point_ids[point], replicate, self._private(text))
        self._failed.append(run)
        self._dirty = True
        if run in self._probes:
            self._probes[run] = error

    def _private(self, text: str) -> str:
        """Without the user's folders, as a store may be sent to anyone."""
        for folder, name in self._folders:
            text = text.replace(f"{folder}/", name)
        return text

    def retry_failed(self) -> None:
        """For runs that others may have caused to fail."""
        self.requeue(np.array(self._failed, np.int64))
        self._failed.clear()
        self._probes.clear()

    def fail_fast(self) -> None:
        errors = [error for error in self._probes.values() if error is not None]
        if len(errors) < PROBES or self.failed == self.total:
            return
        if len(set(map(warning_kind, errors))) == 1:
            raise RunError(
                f"Stopped early: the first {PROBES} runs all failed in the same way.\n  {errors[0]}"
                "\nCorrect that and run again. In Python, ecosweep.simulate shows the traceback."
            )
        self._probes.clear()

    def close(self) -> None:
        """Call when nothing more will come. If every run returned None, that is a mistake."""
        while self._unnamed:
            self._fail(self._unnamed.pop(), _NO_OUTPUT)

    def abandon(self, blocks: list[Block]) -> None:
        """These runs were finished, but cannot be trusted."""
        for block in blocks[:1]:
            self.writer.name_outputs(block)
            self._dirty = True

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

    def _add_runs(self, block: Block) -> None:
        if not self._backlog.are_awaited(block.point, block.replicate):
            raise RunError("A run was returned twice, so nothing more was stored. Run again.")
        self._backlog.watch(block.point, block.replicate, block.scalars)
        point_ids = self._point_ids[block.point]
        try:
            self.writer.add_runs(
                Block(point_ids, block.replicate, block.scalars, block.tables, block.counts)
            )
        except OutputError as error:
            self._fail(block, f"OutputError: {error}")
            return
        self._backlog.finish(block.point, block.replicate)
        self._output_names = [*block.scalars, *block.tables]
        self.finished += len(block.point)
        self._probes.clear()
        self._dirty = True

    def _fail(self, block: Block, error: str) -> None:
        for run in self._backlog.number(block.point, block.replicate).tolist():
            self.add_failure(run, error)
