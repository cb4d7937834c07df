"""Computing stored runs again, to see whether the model still gives the same bits."""

import os
import pickle
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ecosweep.errors import InputError, RunError
from ecosweep.kernels import Model
from ecosweep.models.base import AnyModel
from ecosweep.models.command.model import Command
from ecosweep.models.environment import processor
from ecosweep.models.resolve import resolve_model
from ecosweep.outputs.conversion import run_of
from ecosweep.runner.comparison import Comparison, library_changes
from ecosweep.runner.differences import Difference, differences, stored_run
from ecosweep.runner.job import batch_of, pickled_job, with_parents
from ecosweep.runner.messages import Crash, Refusal
from ecosweep.runner.task import ModelProcess
from ecosweep.spec.checks import whole_number
from ecosweep.spec.from_manifest import model_location, spec_of_runs
from ecosweep.spec.validation import Spec
from ecosweep.store.manifest import RUN_KEYS, RUNS
from ecosweep.store.point_columns import point_numbers
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import storage_at


def replay(
    store: str | os.PathLike[str],
    runs: int = 5,
    *,
    model: str | Callable[..., Any] | Model[Any] | Command | None = None,
) -> pl.DataFrame:
    """Compute some of a store's runs again, and compare them with it.

    `run` does this by itself before it adds to a store. This function runs the model that the
    store names, so use it only on stores that you trust.

    Parameters
    ----------
    store : str or path
        The store, which is only read.
    runs : int
        How many runs to compute. They are spread evenly from the first stored to the last.
    model : str, callable, Model or Command, optional
        The model, if it is not where it was when the store was filled, or is in a notebook.

    Returns
    -------
    polars.DataFrame
        A row for each run, with its `point` and `replicate`, whether it is the `same` apart from
        rounding, whether it is `exact` to the last bit, and the first `difference` found.

    Raises
    ------
    InputError
        If the store is empty, or its model cannot be found.

    Examples
    --------
    >>> import tempfile, ecosweep
    >>> def survivors(rng):
    ...     return {"alive": rng.binomial(100, 0.5)}
    >>> with tempfile.TemporaryDirectory() as store:
    ...     results = ecosweep.run(survivors, replicates=9, store=store, progress=False)
    ...     ecosweep.replay(store, 2, model=survivors)["same"].to_list()
    [True, True]
    """
    return replay_runs(Snapshot.latest(storage_at(store)), runs, model)[0]


def replay_runs(snapshot: Snapshot, count: int, model: Any) -> tuple[pl.DataFrame, list[str]]:
    """The comparisons, and whatever is known to have changed since the runs were made."""
    manifest, where = snapshot.manifest, snapshot.storage.location
    count = min(whole_number("The number of runs to replay", count, 1), manifest.rows(RUNS))
    if not count:
        raise InputError(f"{where} holds no runs, so there is nothing to replay.")
    rows = np.linspace(0, manifest.rows(RUNS) - 1, count).round().astype(int)
    keys, records = snapshot.take(RUNS, RUN_KEYS, rows), snapshot.points()
    spec, runs = spec_of_runs(snapshot, rows, stored_model(snapshot, model))
    job = pickled_job(spec, spec.model.serialise(), manifest)
    workers = min(count, os.cpu_count() or 1)
    processes = [ModelProcess(job) for _ in range(workers)]
    found: dict[int, list[Difference]] = {}
    stopping = False

    def compare(worker: int, place: int) -> list[Difference]:
        if not processes[worker].alive and not stopping:
            processes[worker] = ModelProcess(job)
        point, replicate = runs[place]
        block = _computed(processes[worker], spec, point, replicate, lambda: stopping)
        if isinstance(block, str):
            return [Difference(block)]
        unlike = differences(stored_run(snapshot, rows[place]), run_of(block, 0))
        return sorted(unlike.values(), key=lambda each: each.is_rounding)

    def work(worker: int) -> None:
        for place in range(worker, count, workers):
            found[place] = compare(worker, place)
            if found[place] and place >= workers and spec.model.shows_generators:
                processes[worker].end()  # the run may need a process of its own
                found[place] = compare(worker, place)

    with ThreadPoolExecutor(workers) as pool:
        try:
            list(pool.map(work, range(workers)))
        finally:
            stopping = True
            for process in processes:
                process.end()
    firsts = [next(iter(found[place]), None) for place in range(count)]
    frame = pl.DataFrame(
        {
            "point": point_numbers(records)[keys["point_id"]],
            "replicate": keys["replicate"],
            "same": [not first or first.is_rounding for first in firsts],
            "difference": pl.Series([first and first.text for first in firsts], dtype=pl.String),
            "exact": [not first for first in firsts],
        }
    )
    return frame.sort("point", "replicate"), _known_changes(spec, snapshot)


def stored_model(snapshot: Snapshot, model: Any) -> AnyModel:
    folder = Path()
    if model is None:
        model, folder = model_location(snapshot)
        _refuse_code_from_store(snapshot, model, folder)
    try:
        return resolve_model(model, folder, stop_at_run=True)
    except InputError as error:
        raise InputError(
            f"The store's model cannot be loaded. {error} Say where it is with --model "
            "FILE.py:FUNCTION, or in Python with ecosweep.replay(store, model=...)."
        ) from None


def _refuse_code_from_store(snapshot: Snapshot, model: Any, folder: Path) -> None:
    file = (folder / str(model).rpartition(":")[0]).resolve()
    if file.is_relative_to(Path(snapshot.storage.location).resolve()):
        raise InputError(
            "The store names a model that lies inside the store. If you have read that code and "
            "trust it, name it yourself with --model FILE.py:FUNCTION."
        )


def _computed(
    process: ModelProcess, spec: Spec, point: int, replicate: int, stopping: Callable[[], bool]
) -> Any:
    """The run's `Block`, or why it failed."""
    checkpoint = None
    while True:
        batch = batch_of(spec.points, np.array([point]), np.array([replicate]), checkpoint)
        reply = process.compute(pickle.dumps(with_parents(spec, batch)), stopping)
        if isinstance(reply, Refusal):
            raise RunError(f"The model's process {reply.reason}.")
        if isinstance(reply, Crash) or reply.failures:
            return f"it now fails: {reply.error if isinstance(reply, Crash) else reply.failures[0]}"
        if reply.paused is None:
            return reply.blocks[0]
        checkpoint = reply.paused.checkpoint


def _known_changes(spec: Spec, snapshot: Snapshot) -> list[str]:
    stored, comparison = snapshot.manifest, Comparison(spec, snapshot)
    before = comparison.before
    assert before
    changes = comparison.check_code(allow=True, finished=True)
    if upgrades := library_changes(stored.history[0], comparison.new.history[-1]):
        changes.append(f"Since the first runs were made, {upgrades}.")
    if stored.mixes_versions:
        changes.append("The store mixes runs made by different versions of the model.")
    if before.varying:
        changes.append(f"These outputs never could be repeated: {', '.join(before.varying)}.")
    elif not changes and spec.model.is_own:
        changes.append("The model's code is the same. A file that it reads may have changed.")
    if before.processors and before.processors != [processor()]:
        changes.append("The runs were made on another processor, which can change the last digits.")
    return changes
