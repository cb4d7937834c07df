"""`ecosweep.run`: compute what the store lacks, and commit it whatever happens.

Everything that can be refused is refused before the heavy libraries load.
"""

import atexit
import contextlib
import dataclasses
import os
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecosweep.analysis.common.formatting import counted, duration, listed
from ecosweep.errors import InputError, RunError
from ecosweep.frames.checks import identical_replicates, replicates_differ
from ecosweep.models.command.model import Command
from ecosweep.models.function.loading import stop_if_importing_script
from ecosweep.runner import compatibility
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.runner.backlog import Backlog
from ecosweep.runner.progress import Progress
from ecosweep.runner.signals import Interrupted, StopSignal
from ecosweep.spec.files import read_spec
from ecosweep.spec.validation import KEYS, Spec, validate_spec
from ecosweep.store.checkpoints import saved_runs
from ecosweep.store.manifest import RUNS, Manifest
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import Storage, storage_at

if TYPE_CHECKING:
    from ecosweep.api.results import Results


@dataclass(frozen=True)
class RunSummary:
    computed: int
    failed: int
    runs: int
    """All that the store now holds."""
    seconds: float


def run(
    model: str | os.PathLike[str] | Callable[..., Any] | Command | Mapping[str, Any],
    *,
    params: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    points: Sequence[Mapping[str, Any]] | Any = None,
    sample: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    common_random_numbers: bool | None = None,
    deterministic: bool | None = None,
    until: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    wait_for_workers: float | None = None,
    allow_code_change: bool = False,
    progress: bool = True,
) -> "Results":
    """Run an ensemble of simulations and return the results. Runs already in `store` are skipped.

    The arguments from `params` to `memory_limit` are the keys of a spec, and replace those of a
    spec that is given as `model`. Runs that fail give a warning, and are listed in
    `Results.failures`.

    Parameters
    ----------
    model : str, callable, Command, path or dict
        A built-in model's name, a function, ``"file.py:function"``, ``"module:function"`` or a
        program from `command`. It may also be a whole spec, as a ``.toml`` file or a dict.
    params : dict, optional
        The values that all points share. Other parameters keep their defaults.
    sweep : dict, optional
        For each parameter to vary, a list of values or a range such as
        ``{"from": 1, "to": 100, "num": 5, "scale": "log"}``. Every combination is run.
    points : list of dict, data frame or path, optional
        Chosen combinations of values, one per item, per row or per line of a CSV file.
    sample : dict, optional
        Points drawn from ranges: the ``method`` (``"sobol"``, ``"random"`` or ``"saltelli"``), the
        ``size``, and the ``ranges``, such as ``{"growth": {"from": 0.3, "to": 3}}``.
    replicates : int, optional
        The number of runs at each point. The default is 1, or 2 for a ``saltelli`` sample, or
        20 to begin with under `until`.
    seed : int, optional
        The seed from which every run's random numbers are derived. The default is 0.
    common_random_numbers : bool, optional
        Give the runs of every point the same random numbers.
    deterministic : bool, optional
        Declare that the model has no randomness, so that identical replicates are accepted.
    until : dict, optional
        Add replicates to each point until the mean of ``output`` is known to within
        ``relative_error`` or ``absolute_error``, or there are ``max_replicates``.
    time_limit : float, optional
        Fail any run that takes more than this many seconds.
    memory_limit : int or str, optional
        Fail any run whose processes hold more than this many bytes, or a size such as ``"2 GB"``.
    store : str or path, optional
        A folder or an ``s3://`` address for the results. Without it, they last until Python exits.
    workers : int, optional
        The number of processes to use on this machine. The default is one per core.
    client : distributed.Client, optional
        Run on this client's Dask cluster instead.
    wait_for_workers : float, optional
        For how many seconds the cluster may have no workers. The default is 30.
    allow_code_change : bool
        Add to the store even though the model's code, or a file that it reads, has changed.
    progress : bool
        Show progress and the model's caveats on standard error.

    Returns
    -------
    Results
        Everything that the store now holds.

    Raises
    ------
    InputError
        If an argument is wrong, or the store holds another ensemble. Nothing has been done.
    RunError, StoreError
        If the work had to stop, as it does when replicates share their random numbers. What
        was finished is kept in the store.

    Examples
    --------
    >>> import ecosweep
    >>> def survivors(rng, *, size=10):
    ...     return {"alive": rng.binomial(size, 0.5)}
    >>> results = ecosweep.run(survivors, sweep={"size": [10, 100]}, replicates=3, progress=False)
    >>> results.runs.columns, results.runs.height
    (['point', 'replicate', 'size', 'alive'], 6)
    """
    given = {k: v for k, v in locals().items() if k in KEYS and k != "model" and v is not None}
    stop_if_importing_script()
    if isinstance(model, os.PathLike) or (isinstance(model, str) and model.endswith(".toml")):
        spec = read_spec(Path(model), **given)
    else:
        whole = dict(model) if isinstance(model, Mapping) else {"model": model}
        spec = validate_spec(whole | given, Path())
    options = BackendOptions(workers=workers, client=client, wait_for_workers=wait_for_workers)
    storage = storage_at(temporary_store() if store is None else store)
    summary = run_spec(spec, storage, options, allow_code_change, progress, warn=_warn_caller)

    from ecosweep.api.results import Results

    results = Results(Snapshot.latest(storage), spec.model, spec.points.keys[spec.points.design])
    if summary.failed:
        warnings.warn(
            f"{counted(summary.failed, 'run')} failed; see results.failures. The first: "
            f"{results.failures['error'][0]}",
            stacklevel=2,
        )
    return results


def _warn_caller(message: str) -> None:
    warnings.warn(message, stacklevel=4)


def temporary_store() -> str:
    folder = tempfile.mkdtemp(prefix="ecosweep-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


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
    if stored and stored.manifest.identity.swept and not spec.sample:
        spec = dataclasses.replace(spec, points=spec.points.matched_to(stored.points))
    if stored and (earlier := compatibility.with_old_defaults(spec, stored)):
        spec = earlier
    shown = Progress(spec.model.name, progress)
    call = _Call(spec, storage, options, allow_code_change, shown, warn)
    if stored and call.replaces(stored.manifest):
        stored = None
    finished = stored is not None and call.is_finished(stored)
    notes = call.check(stored.manifest, finished) if stored else []
    for note in notes:
        warn(note) if finished and not progress else call.progress.say(f"Note. {note}")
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
    elif stored and (saved_runs(storage) or call.is_news_to(stored.manifest)):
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
        self._new = compatibility.manifest_of(spec, storage.location)
        self.progress, self._warn = progress, warn
        self.counts = 0, 0
        """The runs computed, and the runs that failed."""

    def replaces(self, stored: Manifest) -> bool:
        """A store in which no run has got anywhere may be given a corrected spec."""
        if stored.rows(RUNS) or saved_runs(self._storage):
            return False
        return bool(compatibility.ensemble_differences(self._spec, self._new, stored))

    def is_finished(self, stored: Snapshot) -> bool:
        """Whether nothing is left to compute. This only reads."""
        spec = self._spec
        compatibility.check_same_ensemble(spec, self._new, stored.manifest, self._storage.location)
        if spec.retry_failures and stored.manifest.rows(RUNS) < len(spec.points) * spec.replicates:
            return False
        point_ids = stored.point_rows(spec.points.keys)
        return point_ids.min() >= 0 and not Backlog(spec, stored, point_ids).total

    def is_news_to(self, stored: Manifest) -> bool:
        planned = {"planned": stored.rows(RUNS)}
        return stored.request != self._new.request.model_copy(update=planned)

    def check(self, stored: Manifest, finished: bool) -> list[str]:
        comparing, storage = (self._spec, self._new, stored), self._storage
        compatibility.check_same_ensemble(*comparing, storage.location)
        return compatibility.check_code(*comparing, storage, allow=self._allow, finished=finished)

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
                self._options.check()
            writer = stack.enter_context(writing(storage, self._new, self.replaces))
            self.check(writer.manifest, not program)  # again, now that no one else can write
            storage.set_activity("")
            if program:
                provenance = Provenance(spec, self._new, writer, self._allow, say)
            else:
                compatibility.record_request(spec, self._new, writer.manifest, storage)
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
                say(f"Note. {note}")

            from ecosweep.runner.driver import Driver

            job, stop.holding, stopped = pickled_job(spec, program, writer.manifest), True, None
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
