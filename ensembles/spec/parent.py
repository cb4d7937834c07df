"""The ensemble that a spec's runs start from. Replicate r starts from the parent's replicate r."""

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from ecosweep.errors import InputError, StoreError
from ecosweep.models.base import digest
from ecosweep.models.realisations import ParentRun
from ecosweep.outputs.conversion import Output, outputs_in
from ecosweep.spec.locations import UNKNOWN_FOLDER
from ecosweep.spec.sampling import LABELS
from ecosweep.spec.seeds import seeds_for
from ecosweep.spec.stored_values import restored_values
from ecosweep.store.columns import Array
from ecosweep.store.manifest import POINTS, RUN_KEYS, RUNS
from ecosweep.store.point_columns import ValueColumns, point_at, point_keys, point_order, taken
from ecosweep.store.serialisation import Values, canonical, label, recorded
from ecosweep.store.snapshot import Snapshot, grouped
from ecosweep.store.storage import storage_at
from ecosweep.store.tables import blocks_of

_BATCH_CELLS = 2_000_000


class Parent:
    def __init__(self, given: Any, folder: Path) -> None:
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"start_from must be the path of a store, not {given!r}.")
        is_url = "://" in os.fspath(given)
        self.stored = Snapshot.latest(
            storage_at(given if is_url else folder / Path(given).expanduser())
        )
        self.where = self.stored.storage.location
        manifest = self.stored.manifest
        self.identity = manifest.identity
        self.codes = manifest.codes()
        self.digest = digest(
            canonical([self.identity.model_dump(exclude_none=True), self.codes]).encode()
        )
        if not self.codes or manifest.rows(RUNS) < manifest.request.planned:
            raise InputError(
                f"The parent {self.where} is unfinished, with {manifest.rows(RUNS):,} of "
                f"{manifest.request.planned:,} runs. Run its spec to the end first."
            )
        self._records = self.stored.points()
        points, replicates = (self.stored.column(RUNS, name) for name in RUN_KEYS)
        self._rows = np.full((manifest.rows(POINTS), replicates.max() + 1), -1)
        self._rows[points, replicates] = np.arange(len(points))
        self._counts = np.cumprod(self._rows >= 0, axis=1).sum(axis=1)
        cells = sum(map(manifest.table_rows, manifest.tables)) / len(points)
        self.batch_size = max(1, int(_BATCH_CELLS / max(cells, 1)))
        """How many of its runs one task can carry."""

    @functools.cached_property
    def lineage(self) -> list["Parent"]:
        """Itself, its own parent, and so on back to the ensemble that started from none."""
        return [self, *ancestors(self.stored)]

    @functools.cached_property
    def fixed(self) -> Values:
        return restored_values(self.stored, self.identity.fixed)

    @property
    def replicates(self) -> int:
        """As many as all its points have."""
        return int(self._counts[self._counts > 0].min(initial=self._rows.shape[1]))

    def points_without(self, names: set[str]) -> ValueColumns:
        """Its points, as far as a branch leaves them to be inherited."""
        order = point_order(self._records)
        records = {n: column for n, column in self._records.items() if n not in names}
        rows = order[self._counts[order] > 0]
        points = [restored_values(self.stored, point_at(records, row)) for row in rows]
        return {name: [point[name] for point in points] for name in records}

    def point_ids(self, swept: ValueColumns, count: int) -> Array:
        """The parent's point for each of so many points of a branch."""
        records = {name: list(map(recorded, swept[name])) for name in self.identity.swept}
        keys = point_keys(records)
        ids = np.resize([self._ids.get(key, -1) for key in keys.tolist()], count)
        if (ids < 0).any():
            point = label(point_at(records, int(ids.argmin())))
            raise InputError(f"The parent {self.where} has no runs at {point}. Use its values.")
        return ids

    @functools.cached_property
    def _ids(self) -> dict[bytes, int]:
        keys = point_keys(self._records).tolist()
        return {key: row for row, key in enumerate(keys) if self._counts[row]}

    def check_replicates(self, point_ids: Array, wanted: int) -> None:
        if wanted > (held := int(self._counts[point_ids].min())):
            raise InputError(
                f"Each replicate needs one of the parent's, but {self.where} has {held:,} at some "
                f"point, not {wanted:,}. Ask for fewer, or add replicates to the parent first."
            )

    def values(self, point_id: int) -> Values:
        return self.fixed | restored_values(self.stored, point_at(self._records, point_id))

    def runs(self, swept: ValueColumns, replicates: Array, *, for_kernel: bool) -> list[ParentRun]:
        """A kernel needs no tables, since it computes its parent's last state again."""
        ids = self.point_ids(swept, len(replicates))
        replicates = replicates % self._counts[ids]  # only a trial goes beyond them
        rows = self._rows[ids, replicates]
        outputs: dict[int, Output] = {}
        for block in blocks_of(self.stored, np.unique(rows), with_tables=not for_kernel):
            outputs |= dict(
                zip(self._rows[block.point, block.replicate], outputs_in(block), strict=True)
            )
        found = [ParentRun(*outputs[row]) for row in rows]
        for point_id, places in grouped(ids) if for_kernel else ():
            chosen = [found[place] for place in np.arange(len(rows))[places]]
            self._add_recipes(chosen, point_id, replicates[places])
        return found

    def _add_recipes(self, runs: list[ParentRun], point_id: int, replicates: Array) -> None:
        """What a kernel needs to compute these runs of one point again."""
        point = self.values(point_id)
        labels = LABELS if any(each.identity.sample for each in self.lineage) else ()
        values = {name: value for name, value in point.items() if name not in labels}
        key = point_keys(taken(self._records, np.array([point_id]))).tobytes()
        for run, replicate in zip(runs, replicates.tolist(), strict=True):
            run.values = values
            run.seeds = seeds_for(self.identity, key, replicate, self.identity.parent)
        if self.identity.parent:
            swept = {name: [point[name]] for name in self.identity.swept}
            earlier = self.lineage[1].runs(swept, replicates, for_kernel=True)
            for run, parent in zip(runs, earlier, strict=True):
                run.parent = parent


def ancestors(snapshot: Snapshot) -> list[Parent]:
    """The ensembles that a store's runs descend from, the latest first. All must be unchanged."""
    digest = snapshot.manifest.identity.parent
    if digest is None:
        return []
    where = snapshot.storage.location
    try:
        parent = Parent(parent_location(snapshot), Path())
    except (InputError, StoreError) as error:
        raise InputError(f"The ensemble that {where} started from is needed too. {error}") from None
    if parent.digest != digest:
        raise InputError(f"{parent.where} has changed since {where} started from it.")
    return parent.lineage


def parent_location(snapshot: Snapshot) -> str | None:
    """As seen from the current folder."""
    recorded, folder = snapshot.manifest.request.start_from, snapshot.storage.path
    if recorded is None or "://" in recorded:
        return recorded
    if folder is None or recorded.startswith(UNKNOWN_FOLDER):
        return Path(recorded).name
    if folder.drive.lower() != Path.cwd().drive.lower():  # no relative path leads there
        return os.path.normpath(folder / recorded)
    return os.path.relpath(folder / recorded)
