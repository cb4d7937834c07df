"""Finding damaged chunks, and the runs that they affect."""

import contextlib
import json
from dataclasses import dataclass

import numpy as np

from ecosweep.store.columns import DTYPES, Array
from ecosweep.store.manifest import FAILURES, INDEX, OWN_GROUPS, POINTS, ROOT, RUN_KEYS, RUNS
from ecosweep.store.point_columns import point_numbers
from ecosweep.store.snapshot import DamagedChunk, Snapshot


@dataclass(frozen=True)
class Damage:
    chunk_count: int
    problems: dict[str, str]
    """What is wrong with each damaged chunk or metadata file, by key."""
    lost: dict[str, Array]
    """For `runs`, `points` and `failures`: which rows cannot be kept."""
    runs: list[tuple[int | None, int | None]]
    """The point and replicate of each run affected; None where that too is unreadable."""


def find_damage(snapshot: Snapshot) -> Damage:
    manifest = snapshot.manifest
    problems, checked = {}, 0
    lost = {name: np.zeros(manifest.rows(name), bool) for name in (RUNS, POINTS, FAILURES)}
    for name, group in manifest.groups.items():
        for array in group.arrays:
            stored = manifest.stored_array(name, array)
            damaged = np.zeros(stored.chunk_count, bool)
            for number in range(stored.chunk_count):
                try:
                    snapshot.array_chunk(name, array, number)
                except DamagedChunk as error:
                    problems[error.key] = error.problem
                    damaged[number] = True
            checked += stored.chunk_count
            if damaged.any():
                is_shared = group.array and array in group.array.coordinates
                size = max(group.rows, 1) if is_shared else stored.chunk_rows
                lost[name if name in lost else RUNS] |= _affected(snapshot, name, damaged, size)
    for name in (RUNS, FAILURES):
        lost[name] |= lost[POINTS][_readable_values(snapshot, name, "point_id")]
    runs = _points_and_replicates(snapshot, lost[RUNS]) if problems else []
    if (repeats := _repeated_runs(snapshot, lost[RUNS])).any():
        problems[RUNS] = f"holds {repeats.sum():,} rows that repeat an earlier run"
        lost[RUNS] |= repeats
    return Damage(checked, problems | _damaged_metadata(snapshot), lost, runs)


def _affected(snapshot: Snapshot, group: str, damaged: Array, size: int) -> Array:
    """The rows that lie in damaged chunks; for a model's table, the runs that have rows there."""
    if group in OWN_GROUPS:
        return damaged.repeat(size)[: snapshot.manifest.rows(group)]
    start, count = (
        _readable_values(snapshot, INDEX, f"{group}_{end}") for end in ("start", "count")
    )
    known = (start >= 0) & (count > 0)
    first, last = start[known] // size, (start + count - 1)[known] // size
    damaged_before = np.concatenate([[0], np.cumsum(damaged)])
    known[known] = damaged_before[last + 1] > damaged_before[first]
    return np.asarray(known)


def _repeated_runs(snapshot: Snapshot, lost: Array) -> Array:
    points, replicates = (_readable_values(snapshot, RUNS, key) for key in RUN_KEYS)
    rows = np.lexsort((replicates, points))
    rows = rows[~lost[rows]]
    repeats = np.zeros(len(lost), bool)
    repeats[rows[1:]] = (np.diff(points[rows]) == 0) & (np.diff(replicates[rows]) == 0)
    return repeats


def _damaged_metadata(snapshot: Snapshot) -> dict[str, str]:
    """Check each group's and array's own `zarr.json`, which only other programs read."""
    storage, manifest = snapshot.storage, snapshot.manifest
    # These files are written after the commit, so a writer that was killed leaves them behind it.
    may_lag = manifest.staged or manifest.rows(RUNS) < manifest.request.planned
    may_lag |= not manifest.rows(POINTS)
    problems = {}
    for path, node in manifest.nodes().items():
        data = storage.read(key := f"{path}/{ROOT}")
        try:
            found = json.loads(data or b"")
            earlier = may_lag and found.get("shape", []) < node.get("shape", [])
            earlier |= may_lag and node["node_type"] == "group"
            if found.keys() < node.keys() or (found | node != found and not earlier):
                problems[key] = "does not agree with the rest of the store"
        except (ValueError, TypeError, AttributeError):
            if data is not None or not may_lag:
                problems[key] = "is missing" if data is None else "is not valid zarr metadata"
    if problems and (storage.has_writer() or Snapshot.latest(storage).manifest != manifest):
        return {key: problem for key, problem in problems.items() if "valid" in problem}
    return problems


def _points_and_replicates(snapshot: Snapshot, lost: Array) -> list[tuple[int | None, int | None]]:
    numbers: dict[int, int] = {}
    with contextlib.suppress(DamagedChunk):
        numbers = dict(enumerate(point_numbers(snapshot.points()).tolist()))
    points, replicates = (_readable_values(snapshot, RUNS, key)[lost] for key in RUN_KEYS)
    return [
        (numbers.get(point), replicate if replicate >= 0 else None)
        for point, replicate in sorted(zip(points.tolist(), replicates.tolist(), strict=True))
    ]


def _readable_values(snapshot: Snapshot, group: str, column: str) -> Array:
    """A column of integers or text, with -1 wherever its chunk is damaged."""
    size, kind = snapshot.manifest.chunk_rows, snapshot.manifest.groups[group].kinds[column]
    values = np.full(snapshot.manifest.rows(group), -1, DTYPES[kind])
    for number in range(snapshot.manifest.chunk_count(group)):
        try:
            values[number * size : (number + 1) * size] = snapshot.chunk(group, column, number)
        except DamagedChunk:
            continue
    return values
