"""Finding damaged chunks, and the runs that they touch."""

import contextlib
from dataclasses import dataclass

import numpy as np

from ecosweep.store.columns import DTYPES, Array
from ecosweep.store.manifest import FAILURES, INDEX, POINTS, RUNS
from ecosweep.store.serialisation import point_numbers
from ecosweep.store.snapshot import DamagedChunk, Snapshot


@dataclass(frozen=True)
class Damage:
    chunk_count: int
    problems: dict[str, str]
    """What is wrong with each damaged chunk, by key."""
    lost: dict[str, Array]
    """For `runs`, `points` and `failures`: which rows cannot be kept."""
    runs: list[tuple[int | None, int | None]]
    """The point and replicate of each run touched; None where that too is unreadable."""


def find_damage(snapshot: Snapshot) -> Damage:
    manifest, size = snapshot.manifest, snapshot.manifest.chunk_rows
    problems, checked = {}, 0
    spoilt = {name: np.zeros(manifest.chunk_count(name), bool) for name in manifest.groups}
    for name, group in manifest.groups.items():
        for array in group.arrays:
            for number in range(manifest.chunk_count(name)):
                checked += 1
                try:
                    snapshot.array_chunk(name, array, number)
                except DamagedChunk as damaged:
                    problems[damaged.key] = damaged.problem
                    spoilt[name][number] = True
    lost = {n: spoilt[n].repeat(size)[: manifest.rows(n)] for n in (RUNS, POINTS, FAILURES, INDEX)}
    if manifest.tables:
        lost[RUNS] |= lost[INDEX]
    for table in manifest.tables:
        start, count = (
            _salvaged(snapshot, INDEX, f"{table}_{part}") for part in ("start", "count")
        )
        known = (start >= 0) & (count > 0)
        first, last = start[known] // size, (start + count - 1)[known] // size
        spoilt_before = np.concatenate([[0], np.cumsum(spoilt[table])])
        lost[RUNS][known] |= spoilt_before[last + 1] > spoilt_before[first]
    for name in (RUNS, FAILURES):
        lost[name] |= lost[POINTS][_salvaged(snapshot, name, "point_id")]
    return Damage(checked, problems, lost, _named(snapshot, lost[RUNS]) if problems else [])


def _named(snapshot: Snapshot, lost: Array) -> list[tuple[int | None, int | None]]:
    numbers: dict[int, int] = {}
    with contextlib.suppress(DamagedChunk):
        numbers = dict(enumerate(point_numbers(snapshot.points())))
    points, replicates = (_salvaged(snapshot, RUNS, key)[lost] for key in ("point_id", "replicate"))
    return [
        (numbers.get(point), replicate if replicate >= 0 else None)
        for point, replicate in sorted(zip(points.tolist(), replicates.tolist(), strict=True))
    ]


def _salvaged(snapshot: Snapshot, group: str, column: str) -> Array:
    """A column of integers or text, with -1 wherever its chunk is damaged."""
    size, kind = snapshot.manifest.chunk_rows, snapshot.manifest.groups[group].kinds[column]
    values = np.full(snapshot.manifest.rows(group), -1, DTYPES[kind])
    for number in range(snapshot.manifest.chunk_count(group)):
        try:
            values[number * size : (number + 1) * size] = snapshot.chunk(group, column, number)
        except DamagedChunk:
            continue
    return values
