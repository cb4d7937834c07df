"""Copying the runs of several stores of one ensemble into another store. No model is run."""

import dataclasses
import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecosweep.analysis.common.formatting import counted, listed
from ecosweep.errors import InputError
from ecosweep.frames.checks import identical_replicates
from ecosweep.runner.backlog import Backlog
from ecosweep.runner.comparison import identity_differences
from ecosweep.runner.differences import real_differences, stored_run
from ecosweep.runner.provenance import add_to_history
from ecosweep.runner.shards import shard_numbers
from ecosweep.spec.from_manifest import demand_of
from ecosweep.spec.locations import UNKNOWN_FOLDER, portable
from ecosweep.store.columns import Array, OutputError
from ecosweep.store.manifest import FAILURES, POINTS, RUN_KEYS, RUNS, Manifest, Request
from ecosweep.store.point_columns import point_keys, point_numbers
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import Storage
from ecosweep.store.tables import blocks_of
from ecosweep.store.writer import Writer, writing

_COMMIT_SECONDS = 5.0
_COMMIT_BYTES = 64_000_000
_COMPARED_RUNS = 3
_REPLICATES = 2**32


@dataclass(frozen=True)
class MergeSummary:
    added: int
    runs: int
    missing: int
    shards_missing: list[int]
    note: str
    """What is missing or suspect, in words. It is empty if nothing is."""


def merge_stores(storages: list[Storage], target: Storage) -> MergeSummary:
    _check_places(storages, target)
    sources = [Snapshot.latest(storage) for storage in storages]
    earlier = [] if target.is_vacant() else [Snapshot.latest(target)]
    _check_alike([*sources, *earlier])
    leader = max([*sources, *earlier], key=lambda each: _extent(each.manifest))
    with writing(target, _first_manifest(sources[0].manifest)) as writer:
        held = Snapshot(target, writer.manifest.model_copy(deep=True))
        _check_alike([sources[0], held])  # again, now that no one else can write
        writer.manifest.request = _request(leader, target)
        point_ids = _add_points(writer, [held, *sources])
        names = [
            _names(each, RUNS, ids) for each, ids in zip([held, *sources], point_ids, strict=True)
        ]
        new = _first_copies([held, *sources], names)
        writer.manifest.request.planned = max(leader.manifest.request.planned, sum(map(len, new)))
        for source in sources:
            _copy_files(source, target)
        for source, ids, rows in zip(sources, point_ids[1:], new[1:], strict=True):
            _copy_runs(source, rows, ids, writer)
        _copy_failures([held, *sources], point_ids, np.concatenate(names), writer)
        _count_warnings(sources, writer)
        writer.commit()
        points, replicates, shards = _missing(Snapshot(target, writer.manifest), sources)
        writer.manifest.request.planned = writer.rows(RUNS) + len(points)
        writer.commit()
    note = _missing_note(points, replicates, shards, target.location) if len(points) else ""
    # No shard need have had two replicates of one point to compare.
    if identical := identical_replicates(Snapshot.latest(target)):
        note = f"{note} {identical}".strip()
    return MergeSummary(sum(map(len, new[1:])), writer.rows(RUNS), len(points), shards, note)


def _check_places(storages: list[Storage], target: Storage) -> None:
    if not storages:
        raise InputError("Give the stores to merge.")
    for storage in storages:
        one, other = (
            Path(os.path.realpath(each.path or each.location)) for each in (storage, target)
        )
        if one.is_relative_to(other) or other.is_relative_to(one):
            raise InputError(
                f"The merged store must lie apart from {storage.location}, which is left as it is. "
                "Give another path for it."
            )


def _check_alike(stores: list[Snapshot]) -> None:
    first, *others = stores
    for other in others:
        if differences := identity_differences(first.manifest, other.manifest):
            raise InputError(
                f"{other.storage.location} holds another ensemble than {first.storage.location}: "
                f"{'; '.join(differences)}. To analyse them together, use ecosweep.concat."
            )
    seen: dict[str, tuple[str, str]] = {}
    for store in stores:
        where = store.storage.location
        for software, _ in store.manifest.stretches():
            facts = {"the model's code": software.version, **software.inputs}
            for name, digest in facts.items():
                known, origin = seen.setdefault(name, (digest, where))
                if known != digest:
                    raise InputError(
                        f"The runs in {where} were made with another version of {name} than "
                        f"runs in {origin}. Run the outdated shards again, into new stores."
                    )


def _extent(manifest: Manifest) -> tuple[int, int]:
    request = manifest.request
    return request.replicates * manifest.rows(POINTS), request.planned


def _first_manifest(source: Manifest) -> Manifest:
    request = source.request.model_copy(update={"design": None, "folders": [], "shard": None})
    return Manifest(identity=source.identity, request=request, history=source.history[-1:])


def _request(leader: Snapshot, target: Storage) -> Request:
    """The model's folder is recorded as seen from the store."""
    request, old, folders = leader.manifest.request, leader.storage.path, []
    if old and target.path:
        folders = [portable(old / folder, target.path) for folder in request.folders]
    folders = [each for each in folders if not each.startswith(UNKNOWN_FOLDER)]
    start_from = request.start_from
    if start_from and old and target.path and not start_from.startswith(UNKNOWN_FOLDER):
        start_from = start_from if "://" in start_from else portable(old / start_from, target.path)
    changes = {"folders": folders, "start_from": start_from, "shard": None}
    return request.model_copy(update=changes, deep=True)


def _add_points(writer: Writer, stores: list[Snapshot]) -> list[Array]:
    """For each store, the row in the target of each of its points."""
    known: dict[int, Array] = {}  # shards have the same points, which may be very many
    found = []
    for store in stores:
        texts = store.column(POINTS, "_values")
        if (key := hash(tuple(texts))) not in known:
            known[key] = np.empty(0, np.int64)
            if len(texts):
                records = store.points()
                known[key] = writer.add_points(point_keys(records), records)
                writer.write_chunks()
        found.append(known[key])
    return found


def _names(store: Snapshot, group: str, point_ids: Array) -> Array:
    """A number for each row's run, which is the same in every store."""
    points, replicates = (store.column(group, name) for name in RUN_KEYS)
    return np.asarray(point_ids[points] * _REPLICATES + replicates)


def _first_copies(stores: list[Snapshot], names: list[Array]) -> list[Array]:
    """For each store, the rows whose runs no earlier store has. A few others are compared."""
    starts = np.cumsum([0, *map(len, names)])
    _, first, same = np.unique(np.concatenate(names), return_index=True, return_inverse=True)
    new = []
    for store, start, own in zip(stores, starts, names, strict=False):
        originals = first[same[start : start + len(own)]]
        is_new = originals == start + np.arange(len(own))
        for row in np.flatnonzero(~is_new)[:_COMPARED_RUNS]:
            place = np.searchsorted(starts, originals[row], "right") - 1
            _check_same_run(stores[place], originals[row] - starts[place], store, row)
        new.append(np.flatnonzero(is_new))
    return new


def _check_same_run(one: Snapshot, row: int, other: Snapshot, other_row: int) -> None:
    history = [software for each in (one, other) for software, _ in each.manifest.stretches()]
    if not all(software.repeatable for software in history):
        return
    if len({str((each.versions, each.libraries, each.processors)) for each in history}) > 1:
        return  # a chaotic model may differ for that alone
    for text in real_differences(stored_run(one, row), stored_run(other, other_row)).values():
        raise InputError(
            f"{one.storage.location} and {other.storage.location} hold the same run, but {text}. "
            "Something that the model uses differed, such as an environment variable. Run the "
            "outdated shards again, into new stores."
        )


def _copy_files(source: Snapshot, target: Storage) -> None:
    """These are named by their contents."""
    for folder in ("_inputs/", "_source/"):
        for key in set(source.storage.keys(folder)) - set(target.keys(folder)):
            if not (source.storage.path and (source.storage.path / key).is_symlink()):
                target.write(key, source.storage.read(key) or b"")


def _copy_runs(source: Snapshot, rows: Array, point_ids: Array, writer: Writer) -> None:
    committed = time.monotonic()
    for software, stretch in source.manifest.stretches():
        own = rows[(rows >= stretch.start) & (rows < stretch.stop)]
        if not len(own):
            continue
        add_to_history(writer.manifest, software.model_copy(deep=True), writer.rows(RUNS))
        for block in blocks_of(source, own):
            try:
                writer.add_runs(dataclasses.replace(block, point=point_ids[block.point]))
            except OutputError as error:
                raise InputError(f"{source.storage.location} cannot be merged: {error}.") from None
            if (
                writer.waiting_bytes > _COMMIT_BYTES
                or time.monotonic() > committed + _COMMIT_SECONDS
            ):
                writer.commit(wait=False)
                committed = time.monotonic()
    if len(rows):
        writer.commit(wait=False)


def _copy_failures(
    stores: list[Snapshot], point_ids: list[Array], finished: Array, writer: Writer
) -> None:
    """The first of the stores is the target."""
    known: set[int] = set()
    for place, (store, ids) in enumerate(zip(stores, point_ids, strict=True)):
        names = _names(store, FAILURES, ids)
        rows = np.flatnonzero(~np.isin(names, finished)) if len(names) else names
        latest = dict(zip(names[rows].tolist(), store.column(FAILURES, "error")[rows], strict=True))
        for name in sorted(latest.keys() - known) if place else ():
            point_id, replicate = divmod(name, _REPLICATES)
            writer.add_failure(point_id, replicate, latest[name])
        known |= latest.keys()


def _count_warnings(sources: list[Snapshot], writer: Writer) -> None:
    counts = writer.manifest.warnings
    for text in {text for source in sources for text in source.manifest.warnings}:
        total = sum(source.manifest.warnings.get(text, 0) for source in sources)
        counts[text] = min(max(total, counts.get(text, 0)), writer.rows(RUNS))


def _missing(merged: Snapshot, sources: list[Snapshot]) -> tuple[Array, Array, list[int]]:
    """The `point` and replicate of each run that the spec asks for in vain, and their shards."""
    demand = demand_of(merged)
    rows = merged.point_rows(demand.points.keys)
    points, replicates = Backlog(demand, merged, rows).waiting()
    counts = {each.manifest.request.shard[1] for each in sources if each.manifest.request.shard}
    shards = []
    if len(counts) == 1:
        shards = np.unique(shard_numbers(demand, counts.pop(), points, replicates)).tolist()
    return point_numbers(merged.points())[rows[points]], replicates, shards


def _missing_note(points: Array, replicates: Array, shards: list[int], where: str) -> str:
    examples = [f"point {p} replicate {r}" for p, r in zip(points[:3], replicates, strict=False)]
    note = (
        f"{where} lacks {counted(len(points), 'run')} of its spec, such as {listed(examples, 3)}."
    )
    if shards:
        return (
            f"{note} They belong to the shards {','.join(map(str, shards))}. Run those again, and "
            "then merge again."
        )
    return f"{note} Merge the stores that hold them, or run the spec into this store."
