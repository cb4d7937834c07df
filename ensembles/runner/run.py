"""`ecosweep.run`. Everything that can be refused is, before the heavy libraries load."""

import atexit
import contextlib
import hashlib
import os
import pickle
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecosweep.errors import InputError, RunError
from ecosweep.results.formatting import counted, duration
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.runner.compatibility import check_compatible, manifest_of, record_request
from ecosweep.runner.signals import Interrupted, StopSignal
from ecosweep.spec.files import read_spec
from ecosweep.spec.validation import Spec, validate_spec
from ecosweep.store.manifest import RUNS, Manifest
from ecosweep.store.serialisation import canonical
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import Storage, storage_at

if TYPE_CHECKING:
    from ecosweep.results.results import Results
    from ecosweep.runner.checkpoints import CheckpointManager
    from ecosweep.runner.collector import ResultCollector


def run(
    model: str | os.PathLike[str] | Callable[..., Any],
    *,
    params: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    points: Sequence[Mapping[str, Any]] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    common_random_numbers: bool | None = None,
    until: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    wait_for_workers: float | None = None,
    allow_code_change: bool = False,
    progress: bool = True,
) -> "Results":
    """Compute the runs that the store lacks, and return all that it then holds.

    `model` is a built-in model's name, a function, `"file.py:function"`, `"module:function"`, or
    the path of a `.toml` spec. The arguments from `params` to `time_limit` are the keys of a spec,
    and replace those of a spec file; `replicates` defaults to 1 and `seed` to 0.

    Without a `store`, results last until Python exits. The runs go to `workers` processes on this
    machine (by default one a core), or to the cluster of a Dask `client`; `wait_for_workers` is
    how many seconds that may have no workers. `allow_code_change` adds to a store even though the
    model's code has changed.

    Runs that fail give a warning and are listed in `Results.failures`. Bad input raises
    `InputError`; `RunError` and `StoreError` mean that the work stopped, with what was done kept.
    """
    given = {
        "params": params,
        "sweep": sweep,
        "points": points,
        "replicates": replicates,
        "seed": seed,
        "common_random_numbers": common_random_numbers,
        "until": until,
        "time_limit": time_limit,
    }
    if isinstance(model, os.PathLike) or (isinstance(model, str) and model.endswith(".toml")):
        spec = read_spec(Path(model), **given)
    else:
        spec = validate_spec({"model": model, **given}, Path())
    options = BackendOptions(workers=workers, client=client, wait_for_workers=wait_for_workers)
    storage = storage_at(_temporary_store() if store is None else store)
    tally = run_spec(spec, storage, options, allow_code_change, progress)

    from ecosweep.results.results import Results

    results = Results(Snapshot.latest(storage))
    if tally.failed:
        warnings.warn(
            f"{counted(tally.failed, 'run')} failed; see results.failures. The first: "
            f"{results.failures['error'][0]}",
            stacklevel=2,
        )
    return results


def run_spec(
    spec: Spec,
    storage: Storage,
    options: BackendOptions,
    allow_code_change: bool,
    progress: bool,
    caveats: bool = True,
) -> "RunSummary":
    new = manifest_of(spec)
    if not storage.is_vacant():
        check_compatible(
            spec, new, Snapshot.latest(storage).manifest, storage.location, allow_code_change
        )

    return fill(
        spec,
        new,
        storage,
        options,
        allow_code_change=allow_code_change,
        show_progress=progress,
        show_caveats=progress and caveats,
    )


def _temporary_store() -> str:
    folder = tempfile.mkdtemp(prefix="ecosweep-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@dataclass(frozen=True)
class RunSummary:
    computed: int
    failed: int
    runs: int
    """In the store, old and new."""
    seconds: float


def fill(
    spec: Spec,
    new: Manifest,
    storage: Storage,
    options: BackendOptions,
    *,
    allow_code_change: bool,
    show_progress: bool,
    show_caveats: bool,
) -> RunSummary:
    from ecosweep.runner.checkpoints import CheckpointManager
    from ecosweep.runner.collector import ResultCollector
    from ecosweep.runner.progress import Progress
    from ecosweep.store.writer import writing

    began, job = time.monotonic(), _job(spec, new)
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(StopSignal())
        stack.enter_context(options).check()
        writer = stack.enter_context(writing(storage, new))
        check_compatible(spec, new, writer.manifest, storage.location, allow_code_change)
        record_request(new, writer.manifest)
        storage.set_activity("")
        collector = ResultCollector(spec, writer)
        unfinished = CheckpointManager(collector)
        collector.send_probes_first()
        progress = stack.enter_context(Progress(spec.model.name, show_progress))
        stop.holding = True
        try:
            if collector.total:
                from ecosweep.runner.driver import Driver

                progress.say(
                    f"{spec.model.name}: {counted(collector.total, 'run')} to compute, "
                    f"{writer.rows(RUNS):,} already in {storage.location}"
                )
                for caveat in spec.caveats() if show_caveats else ():
                    progress.say(f"Note. {caveat}")
                Driver(collector, unfinished, job, options.backend(), progress).drive(stop)
        except (Interrupted, RunError, InputError) as error:
            _keep(collector, unfinished)
            if isinstance(error, Interrupted):
                raise Interrupted(
                    f"Interrupted. {storage.location} holds {counted(writer.rows(RUNS), 'run')}; "
                    "run the same command again to go on."
                ) from None
            raise
        _keep(collector, unfinished)
        tally = RunSummary(
            collector.finished, collector.failed, writer.rows(RUNS), time.monotonic() - began
        )
        if short := collector.imprecise_points():
            progress.say(
                f"{counted(short, 'point')} reached max_replicates short of the precision."
            )
        progress.say(
            f"Computed {counted(tally.computed, 'run')} in {duration(tally.seconds)}; "
            f"{storage.location} holds {tally.runs:,}."
        )
        return tally


def _keep(collector: "ResultCollector", unfinished: "CheckpointManager") -> None:
    collector.commit()
    unfinished.delete_ended()
    unfinished.save_all()


def _job(spec: Spec, manifest: Manifest) -> bytes:
    """The fields of a `Job`, with its model pickled apart so that a failure to load it is named."""
    identity = canonical(
        [manifest.identity.model_dump(exclude={"swept"}), manifest.history[-1].code]
    )
    fields = {
        "program": spec.model.serialise(),
        "fixed": spec.fixed,
        "seed": spec.seed,
        "common_random_numbers": spec.common_random_numbers,
        "stride": spec.most_replicates,
        "time_limit": spec.time_limit,
        "identity": hashlib.sha256(identity.encode()).hexdigest(),
    }
    return pickle.dumps(fields)
