"""Signs in a store that its replicates are not independent."""

import re

import numpy as np

from ecosweep.store.columns import Array
from ecosweep.store.manifest import INDEX, RUNS, Manifest
from ecosweep.store.snapshot import Snapshot, row_batches

_DECLARE = "If the model has no randomness, say so with deterministic = true in the spec."


def identical_replicates(snapshot: Snapshot) -> str | None:
    """A warning that names the likely cause, if a user's model gives the same run repeatedly."""
    manifest = snapshot.manifest
    if manifest.request.builtin or manifest.request.deterministic or not manifest.rows(RUNS):
        return None
    # A program with no seed of ours may take the time of day, and so repeat only some runs.
    unseeded = manifest.request.command is not None and not manifest.request.passes_seed
    points, distinct = _distinct_runs(snapshot, stop_early=not unseeded)
    repeats = manifest.rows(RUNS) - distinct
    if repeats and distinct == points and _has_only_categories(manifest):
        found = (
            "The replicates of each point are identical. With no output but true/false or text, "
            "that may be chance, or the outcome may be certain. If not, the intervals mean nothing."
        )
    elif repeats and distinct == points:
        found = "The replicates of each point are identical, so their intervals mean nothing."
    elif repeats and unseeded:
        found = (
            f"{repeats:,} runs are identical to another replicate, so intervals may be too narrow."
        )
    else:
        return None
    return f"{found} {_likely_cause(manifest)} {_DECLARE}"


def replicates_differ(snapshot: Snapshot) -> bool:
    points, distinct = _distinct_runs(snapshot, stop_early=True)
    return distinct > points


def _has_only_categories(manifest: Manifest) -> bool:
    runs = manifest.groups[RUNS]
    return not manifest.tables and all(runs.kinds[name] in ("bool", "str") for name in runs.outputs)


def _likely_cause(manifest: Manifest) -> str:
    names = [*manifest.identity.fixed, *manifest.identity.swept]
    if fixed := [name for name in names if re.search(r"(\b|_)seed|^random_state$", name.lower())]:
        advice = ', or ask for it with @ecosweep.model(inject=["seed"])' * (
            not manifest.request.command
        )
        return (
            f"The likely cause is that {fixed[0]} is the same in every replicate. Call it seed and "
            f"leave it out of the spec{advice}, and each run gets its own."
        )
    if manifest.request.command is None:
        return "The likely cause is that the model sets a fixed seed, as np.random.seed(1) does."
    if manifest.request.passes_seed:
        return "The likely cause is that the program ignores {seed}, or sets a seed of its own."
    return "The likely cause is that the program is not given a seed. Pass it {seed}."


def _distinct_runs(snapshot: Snapshot, *, stop_early: bool) -> tuple[int, int]:
    """The number of points, and of different runs. It may stop once the second is the larger."""
    manifest = snapshot.manifest
    if manifest.request.replicates == 1 and not snapshot.column(RUNS, "replicate").any():
        return manifest.rows(RUNS), manifest.rows(RUNS)
    hashes = _hashed(snapshot.column(RUNS, "point_id"))
    points = _count_distinct(hashes)
    for group in (RUNS, *manifest.tables):
        for name in manifest.groups[group].outputs:
            column = (
                _hashed(snapshot.column(RUNS, name))
                if group == RUNS
                else _by_run(snapshot, group, name)
            )
            hashes = _mixed(hashes) + column
            if stop_early and (distinct := _count_distinct(hashes)) > points:
                return points, distinct
    return points, _count_distinct(hashes)


def _count_distinct(hashes: Array) -> int:
    """`np.unique` builds a hash table, which takes several times the memory."""
    ordered = np.sort(hashes)
    return int(np.count_nonzero(ordered[1:] != ordered[:-1])) + bool(len(ordered))


def _by_run(snapshot: Snapshot, table: str, column: str) -> Array:
    """A hash of each run's values in one column, and of their order."""
    starts, counts = (snapshot.column(INDEX, f"{table}_{part}") for part in ("start", "count"))
    hashes, ends = np.zeros(len(starts), np.uint64), starts + counts
    for rows in row_batches(starts, counts):
        runs = np.searchsorted(ends, rows, "right")
        values = _hashed(snapshot.take(table, [column], rows)[column])
        np.add.at(hashes, runs, _mixed(values + (rows - starts[runs]).astype(np.uint64)))
    return hashes


def _hashed(values: Array) -> Array:
    data = np.ma.getdata(values)
    data = np.array(list(map(hash, data)), np.int64) if data.dtype == object else data
    bits = (data.astype(np.int64) if data.dtype == bool else data).view(np.uint64)
    return _mixed(_mixed(bits) + np.ma.getmaskarray(values) + np.uint64(1))


def _mixed(words: Array) -> Array:
    words = (words ^ (words >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    mixed: Array = words ^ (words >> np.uint64(29))
    return mixed
