"""One call of `run`: compute what the store lacks, and commit it whatever happens.

Everything that can be refused is refused before the heavy libraries load.
"""

import contextlib
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

from ecosweep.analysis.common.formatting import counted, duration, listed
from ecosweep.errors import InputError, RunError
from ecosweep.frames.checks import identical_replicates, replicates_differ
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.runner.comparison import Comparison, matched_to
from ecosweep.runner.progress import Progress
from ecosweep.runner.signals import Interrupted, StopSignal
from ecosweep.spec.to_manifest import manifest_of, record_request
from ecosweep.spec.validation import Spec
from ecosweep.store.checkpoints import saved_runs
from ecosweep.store.manifest import RUNS, Manifest
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import Storage


@dataclass(frozen=True)
class RunSummary:
    computed: int
    failed: int
    runs: int
    """All that the store now holds."""
    seconds: float


def run_spec(
    spec: Spec,
    storage: Storage,
    options: BackendOptions,
    allow_code_change: bool,
    progress: bool,
    caveats: bool = True,
    warn: Callable[[str], None] = warnings.warn,
) -> RunSummary:
    began, where = time.monotonic(), storage.location
    stored = None if storage.is_vacant() else Snapshot.latest(storage)
    if stored:
        spec = matched_to(stored, spec)
    call = _Call(
        spec, storage, options, allow_code_change, Progress(spec.model.name, progress), warn
    )
    comparison = call.compared(stored.manifest) if stored else None
    finished = False
    if comparison and not comparison.replaces:
        comparison.check_ensemble()
        finished = comparison.is_finished
        tell = warn if finished and not progress else call.note
        for note in comparison.check_code(allow=allow_code_change, finished=finished):
            tell(note)
    if unhashed := spec.model.fingerprint().unhashed:
        warn(
            f"The store cannot notice a change to {listed(unhashed, 8)}, which the model uses but "
            "which cannot be hashed. After changing it, use a new store."
        )
    if not finished:
        spec.check_effort()
        warned = spec.warnings() if caveats else []
        for warning in warned:
            warn(warning)
        notes = spec.notes() if progress and caveats else []
        call.compute(spec.model.serialise(), [note for note in notes if note not in warned])
    elif comparison and (saved_runs(storage) or comparison.has_news):
        with contextlib.suppress(InputError, OSError):  # a read-only store still gives its results
            call.compute(b"", [])
    snapshot = Snapshot.latest(storage)
    summary = RunSummary(*call.counts, snapshot.manifest.rows(RUNS), time.monotonic() - began)
    call.progress.say(
        f"Computed {counted(summary.computed, 'run')} in {duration(summary.seconds)}; "
        f"{where} holds {summary.runs:,}."
    )
    commonest = sorted(snapshot.manifest.warnings.items(), key=lambda item: -item[1])
    for text, count in commonest[:5]:
        call.progress.say(f"{counted(count, 'stored run')} gave the warning {text!r}")
    if spec.settings.deterministic and replicates_differ(snapshot):
        warn("The spec says deterministic = true, but replicates of the same point differ.")
    elif not spec.settings.deterministic and (identical := identical_replicates(snapshot)):
        warn(identical)
    return summary


class _Call:
    """One call of `run` on one store."""

    def __init__(
        self,
        spec: Spec,
        storage: Storage,
        options: BackendOptions,
        allow: bool,
        progress: Progress,
        warn: Callable[[str], None],
    ) -> None:
        self._spec, self._storage, self._options, self._allow = spec, storage, options, allow
        self._comparison: Comparison | None = None
        self.progress, self._warn = progress, warn
        self.counts = 0, 0
        """The runs computed, and the runs that failed."""

    def compared(self, stored: Manifest) -> Comparison:
        """A new comparison is made only if another writer has committed since the last."""
        if self._comparison is None or self._comparison.stored.manifest != stored:
            snapshot = Snapshot(self._storage, stored.model_copy(deep=True))
            self._comparison = Comparison(self._spec, snapshot)
        return self._comparison

    def note(self, text: str) -> None:
        self.progress.say(f"Note. {text}")

    def compute(self, program: bytes, notes: list[str]) -> None:
        """With no `program`, only record the request and tidy up."""
        from ecosweep.runner.checkpoints import CheckpointManager
        from ecosweep.runner.collector import ResultCollector
        from ecosweep.runner.inspection import Inspection
        from ecosweep.runner.job import pickled_job
        from ecosweep.runner.provenance import Provenance
        from ecosweep.store.writer import writing

        spec, storage, say = self._spec, self._storage, self.progress.say
        with StopSignal() as stop, self._options, contextlib.ExitStack() as stack:
            if program:
                self._options.check(spec.model.uses_numba)
            new = manifest_of(spec, storage.location)
            opened = writing(storage, new, lambda stored: self.compared(stored).replaces)
            writer = stack.enter_context(opened)
            comparison = self.compared(writer.manifest)
            comparison.check_ensemble()
            comparison.check_code(allow=self._allow, finished=not program)
            storage.set_activity("")
            if program:
                provenance = Provenance(comparison, writer, self._allow, say)
            else:
                record_request(spec, new, writer.manifest, storage)
            collector = ResultCollector(spec, writer)
            if not program or provenance.is_recorded:
                collector.commit()
            checkpoints = CheckpointManager(collector)
            if not (program and collector.total):
                return
            collector.send_probes_first()
            stack.enter_context(self.progress)
            say(
                f"{spec.model.name}: {counted(collector.total, 'run')} to compute, "
                f"{writer.rows(RUNS):,} already in {storage.location}"
            )
            for note in notes:
                self.note(note)

            from ecosweep.runner.driver import Driver

            shelf = stack.enter_context(checkpoints.shelf())
            job = pickled_job(spec, program, writer.manifest, shelf)
            stop.holding = True
            stopped = None
            inspection = Inspection(spec, provenance, self._warn)
            try:
                backend = self._options.backend()
                Driver(collector, checkpoints, inspection, job, backend, self.progress).drive(stop)
                collector.close()
            except (Interrupted, RunError, InputError) as error:
                stopped = error
                collector.abandon(inspection.held_blocks())
            if provenance.is_recorded:
                collector.commit()
            checkpoints.delete_ended()
            checkpoints.save_all()
            if isinstance(stopped, Interrupted):
                raise Interrupted(
                    f"Interrupted. {storage.location} holds {counted(writer.rows(RUNS), 'run')}; "
                    "run the same command again to go on."
                )
            if stopped:
                raise stopped
            self.counts = collector.finished, collector.failed
            if short := collector.imprecise_points():
                say(f"{counted(short, 'point')} reached max_replicates before the precision.")
