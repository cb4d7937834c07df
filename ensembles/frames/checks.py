"""Signs in a store that its replicates are not independent."""

import numpy as np

from ecosweep.store.columns import Array
from ecosweep.store.manifest import RUNS
from ecosweep.store.snapshot import Snapshot, row_batches
from ecosweep.store.tables import LongTable

_FEW = 3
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
    point_ids = snapshot.column(RUNS, "point_id")
    if stop_early:  # a few replicates of one point usually settle it, with little reading
        few = np.flatnonzero(point_ids == np.bincount(point_ids).argmax())[:_FEW]
        if _count_distinct(_hashes(snapshot, few)) > 1:
            return 1, 2
    every = np.arange(len(point_ids))
    return _count_distinct(point_ids), _count_distinct(_hashes(snapshot, every))


def _hashes(snapshot: Snapshot, runs: Array) -> Array:
    """Of each of these runs' point and outputs."""
    hashes = np.zeros(len(runs), np.int64)
    for name in ("point_id", *snapshot.manifest.groups[RUNS].outputs):
        hashes = _hashed(earlier=hashes, value=snapshot.take(RUNS, [name], runs)[name])
    for name in snapshot.manifest.tables:
        table = LongTable(snapshot, name)
        starts, counts = (each[runs] for each in table.spans())
        ends = np.cumsum(counts)
        done = 0
        for rows in row_batches(starts, counts):
            owners = np.searchsorted(ends, done + np.arange(len(rows)), "right")
            cells = table.take(table.kinds, rows)
            np.add.at(hashes, owners, _hashed(**cells, _place=rows - starts[owners]))
            done += len(rows)
    return hashes


def _count_distinct(hashes: Array) -> int:
    """`np.unique` builds a hash table, which takes several times the memory."""
    return len(hashes) - int(np.count_nonzero(np.diff(np.sort(hashes)) == 0))


def _hashed(**columns: Array) -> Array:
    from ecosweep.frames.columns import frame_of  # late, so that a refusal never waits for polars

    return frame_of(columns).hash_rows().to_numpy(writable=True).view(np.int64)
