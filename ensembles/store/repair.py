"""Removing runs, such as those that damage affects, so that `run` computes them again.

The sound rows are first written whole under `STAGING` and committed there, and only then copied
over the old chunks. A repair that is killed has either not happened or is finished by the next
writer, and no reader ever has to know about removed rows.
"""

import uuid
from collections.abc import Callable

import numpy as np

from ecosweep.store.appender import Appender
from ecosweep.store.columns import Array
from ecosweep.store.manifest import (
    FAILURES,
    INDEX,
    MAX_CHUNK_ROWS,
    OWN_GROUPS,
    POINTS,
    ROOT,
    RUNS,
    STAGING,
    Group,
    Manifest,
)
from ecosweep.store.snapshot import Snapshot, row_batches
from ecosweep.store.storage import Storage
from ecosweep.store.verify import Damage, find_damage


def repair(storage: Storage) -> Damage:
    try:
        storage.acquire(None)
        snapshot = Snapshot(storage, finish_repair(Snapshot.latest(storage)))
        damage = find_damage(snapshot)
        if any(not key.endswith(ROOT) for key in damage.problems):
            snapshot = Snapshot(storage, _stage(snapshot, damage.lost))
        appender = Appender(storage, finish_repair(snapshot))
        appender.renew_last_chunks()
        appender.commit()  # which also renews each array's own metadata
        return damage
    finally:
        storage.release()


def drop_runs(storage: Storage, choose: Callable[[Snapshot], Array]) -> None:
    """`choose` gives the rows of `runs` to remove."""
    try:
        storage.acquire(None)
        snapshot = Snapshot(storage, finish_repair(Snapshot.latest(storage)))
        lost = {n: np.zeros(snapshot.manifest.rows(n), bool) for n in (POINTS, RUNS, FAILURES)}
        lost[RUNS][choose(snapshot)] = True
        # An earlier failure of a dropped run would otherwise count again.
        failed, dropped = (_names(snapshot, group) for group in (FAILURES, RUNS))
        lost[FAILURES] = np.isin(failed, dropped[lost[RUNS]])
        Appender(storage, finish_repair(Snapshot(storage, _stage(snapshot, lost)))).commit()
    finally:
        storage.release()


def _names(snapshot: Snapshot, group: str) -> Array:
    return np.asarray(
        (snapshot.column(group, "point_id") << 32) + snapshot.column(group, "replicate")
    )


def finish_repair(snapshot: Snapshot) -> Manifest:
    storage, manifest = snapshot.storage, snapshot.manifest
    staged = [key for key in storage.keys(STAGING) if ".." not in key.split("/")]
    if manifest.staged:
        for path in [path for path in manifest.nodes() if "/" not in path]:
            for key in storage.keys(f"{path}/"):
                storage.delete(key)
        for key in staged:
            storage.write(key.removeprefix(STAGING), storage.read(key) or b"")
        manifest = manifest.model_copy(update={"staged": False, "generation": uuid.uuid4().hex})
        storage.publish(manifest.root())
    for key in staged:
        storage.delete(key)
    return manifest


def _stage(old: Snapshot, lost: dict[str, Array]) -> Manifest:
    groups = {name: Group(kinds=group.kinds) for name, group in old.manifest.groups.items()}
    manifest = old.manifest.model_copy(
        update={"staged": True, "generation": uuid.uuid4().hex, "groups": groups}, deep=True
    )
    for software in manifest.history:
        software.first_run -= int(lost[RUNS][: software.first_run].sum())
    kept = {name: np.flatnonzero(~lost[name]) for name in (POINTS, RUNS, FAILURES)}
    spans = {name: (rows, np.ones_like(rows)) for name, rows in kept.items()}
    appender = Appender(old.storage, manifest)
    index = old.take(INDEX, groups[INDEX].kinds, kept[RUNS])
    for table in groups.keys() - set(OWN_GROUPS):
        counts = index[f"{table}_count"]
        if (layout := old.manifest.groups[table].array) and counts.any():
            appender.begin_arrays(table, groups[table].kinds, layout, old.coordinates(table))
        spans[table] = index[f"{table}_start"], counts
        index[f"{table}_start"] = np.cumsum(counts) - counts
    appender.append(INDEX, index)
    new_point_id = np.cumsum(~lost[POINTS]) - 1
    for name, (starts, counts) in spans.items():
        group = appender.groups[name]
        for rows in row_batches(starts, counts, cells=_row_size(old.manifest.groups[name])):
            columns = old.take(name, group.columns, rows)
            if "point_id" in columns:
                columns["point_id"] = new_point_id[columns["point_id"]]
            appender.append(name, columns)
            appender.write_chunks()
    appender.commit()
    return manifest


def _row_size(group: Group) -> int:
    """Roughly, in values."""
    if group.array:
        return max(1, group.array.size // 16)
    return MAX_CHUNK_ROWS // min(group.short_chunks.values(), default=MAX_CHUNK_ROWS) // 4 or 1
