"""Signs in a store that its replicates are not independent."""

import numpy as np

from ecosweep.store.columns import Array
from ecosweep.store.manifest import INDEX, RUNS
from ecosweep.store.snapshot import Snapshot, row_batches

DECLARE = "If the model has no randomness, say so with deterministic = true in the spec."


def identical_replicates(snapshot: Snapshot) -> str | None:
    """A warning, if a user's model gives the same run repeatedly for no known reason."""
    manifest = snapshot.manifest
    if manifest.request.builtin or manifest.request.deterministic or not manifest.rows(RUNS):
        return None
    # A program with no seed of ours may take the time of day, and so repeat only some runs.
    unseeded = manifest.request.command is not None and not manifest.request.passes_seed
    points, distinct = _distinct_runs(snapshot, stop_early=not unseeded)
    repeats = manifest.rows(RUNS) - distinct
    if repeats and distinct == points:
        return (
            "The replicates of each point are identical. That may be chance, or the outcome may be "
            "certain. If instead the model sets a fixed seed, the intervals mean nothing. "
            f"{DECLARE}"
        )
    if repeats and unseeded:
        return (
            f"{repeats:,} runs are identical to another replicate, which may be chance. To rule "
            "out a seed from the clock, pass the program {seed}."
        )
    return None


def replicates_differ(snapshot: Snapshot) -> bool:
    points, distinct = _distinct_runs(snapshot, stop_early=True)
    return distinct > points


def _distinct_runs(snapshot: Snapshot, *, stop_early: bool) -> tuple[int, int]:
    """The number of points, and of different runs. It may stop once the second is the larger."""
    manifest = snapshot.manifest
    if manifest.request.replicates == 1 and not snapshot.column(RUNS, "replicate").any():
        return manifest.rows(RUNS), manifest.rows(RUNS)
    hashes = _hashed(point=snapshot.column(RUNS, "point_id"))
    points = _count_distinct(hashes)
    for group in (RUNS, *manifest.tables):
        for name in manifest.groups[group].outputs:
            if group == RUNS:
                hashes = _hashed(earlier=hashes, value=snapshot.column(RUNS, name))
            else:
                hashes = _hashed(earlier=hashes, value=_by_run(snapshot, group, name))
            if stop_early and (distinct := _count_distinct(hashes)) > points:
                return points, distinct
    return points, _count_distinct(hashes)


def _count_distinct(hashes: Array) -> int:
    """`np.unique` builds a hash table, which takes several times the memory."""
    return len(hashes) - int(np.count_nonzero(np.diff(np.sort(hashes)) == 0))


def _by_run(snapshot: Snapshot, table: str, column: str) -> Array:
    """A hash of each run's values in one column, and of their order."""
    starts, counts = (snapshot.column(INDEX, f"{table}_{part}") for part in ("start", "count"))
    hashes = np.zeros(len(starts), np.int64)
    ends = starts + counts
    for rows in row_batches(starts, counts):
        runs = np.searchsorted(ends, rows, "right")
        values = snapshot.take(table, [column], rows)[column]
        np.add.at(hashes, runs, _hashed(value=values, place=rows - starts[runs]))
    return hashes


def _hashed(**columns: Array) -> Array:
    from ecosweep.frames.columns import frame_of  # late, so that a refusal never waits for polars

    return frame_of(columns).hash_rows().to_numpy().view(np.int64)
