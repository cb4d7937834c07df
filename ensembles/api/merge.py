"""`ecosweep.merge`"""

import os
import warnings
from collections.abc import Iterable

from ecosweep.api.results import Results
from ecosweep.runner.merge import merge_stores
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import storage_at

Location = str | os.PathLike[str]


def merge(stores: Iterable[Location], store: Location) -> Results:
    """Copy the runs of several stores of one ensemble, such as its shards, into one store.

    A run that several of them hold is copied once. Calling it again goes on after a kill, and adds
    what the stores have gained. A warning names any runs of the spec that are still missing.

    Parameters
    ----------
    stores : list of str or path
        They are only read.
    store : str or path
        Where to put the runs. It may exist already, and `run` can add to it later.

    Returns
    -------
    Results
        All that the merged store holds.

    Raises
    ------
    InputError
        If a store holds another ensemble, or runs of other code. Nothing has been copied.

    Examples
    --------
    >>> import ecosweep
    >>> def survivors(rng):
    ...     return {"alive": rng.binomial(100, 0.5)}
    >>> for shard in (1, 2):
    ...     part = ecosweep.run(
    ...         survivors, replicates=6, shard=(shard, 2), store=f"{shard}.zarr", progress=False
    ...     )
    >>> ecosweep.merge(["1.zarr", "2.zarr"], "whole.zarr").runs.height
    6
    """
    if isinstance(stores, str | os.PathLike):
        stores = [stores]
    target = storage_at(store)
    summary = merge_stores([storage_at(each) for each in stores], target)
    if summary.note:
        warnings.warn(summary.note, stacklevel=2)
    return Results(Snapshot.latest(target))
