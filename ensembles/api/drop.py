"""`ecosweep.drop`: discard runs, so that `run` computes them again."""

import os

import numpy as np
import polars as pl

from ecosweep.errors import InputError
from ecosweep.frames.conditions import Where
from ecosweep.frames.reader import StoreReader
from ecosweep.spec.checks import whole_number
from ecosweep.store.columns import Array
from ecosweep.store.repair import drop_runs
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import storage_at


def drop(
    store: str | os.PathLike[str],
    *,
    where: Where = None,
    code_version: int | None = None,
    yes: bool = False,
) -> pl.DataFrame:
    """List the runs that meet a condition and, with `yes`, remove them from their store for good.

    A kill leaves the store either as it was or without them. It needs room for a second copy.

    Parameters
    ----------
    store : str or path
        The store.
    where : dict, str or list of str, optional
        Conditions on swept parameters, such as ``{"area": 10}`` or ``"noise<0.1"``.
    code_version : int, optional
        Only the runs that this version of the model made. ``ecosweep status`` lists the versions.
    yes : bool
        Remove them. Without it, nothing is changed.

    Returns
    -------
    polars.DataFrame
        The `point`, `replicate` and swept values of each such run.

    Raises
    ------
    InputError
        If there is no condition, or no run meets it.

    Examples
    --------
    >>> import ecosweep
    >>> def survivors(rng, *, size=10):
    ...     return {"alive": rng.binomial(size, 0.5)}
    >>> _ = ecosweep.run(survivors, sweep={"size": [10, 99]}, store="s.zarr", progress=False)
    >>> ecosweep.drop("s.zarr", where={"size": 99}, yes=True).rows()
    [(1, 0, 99)]
    """
    if not where and code_version is None:
        raise InputError("Say which runs to drop, with --where or --code-version.")
    storage = storage_at(store)
    chosen = _chosen(Snapshot.latest(storage), where, code_version)

    def rows(snapshot: Snapshot) -> Array:
        nonlocal chosen
        chosen = _chosen(snapshot, where, code_version)  # again, now that no one else can write
        return chosen["point_id"].to_numpy()

    if yes:
        drop_runs(storage, rows)
    return chosen.drop("point_id")


def _chosen(snapshot: Snapshot, where: Where, code_version: int | None) -> pl.DataFrame:
    reader = StoreReader(snapshot)
    runs = reader.run_keys
    if where:
        runs = runs.join(reader.sweep.where(where).points[["point"]], "point", "semi")
    if code_version is not None:
        versions = snapshot.manifest.code_versions()
        if whole_number("code_version", code_version, 1) not in versions:
            held = ", ".join(map(str, np.unique(versions))) or "none"
            raise InputError(f"No run is of code version {code_version}. The store has: {held}.")
        runs = runs.filter(versions[runs["point_id"]] == code_version)
    if runs.is_empty():
        raise InputError("No stored run meets the conditions, so there is nothing to drop.")
    return runs.sort("point", "replicate")
