"""`ecosweep.run`"""

import atexit
import os
import shutil
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ecosweep.analysis.common.formatting import counted
from ecosweep.models.function.loading import stop_if_importing_script
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.runner.call import run_spec
from ecosweep.runner.comparison import wanted_runs
from ecosweep.spec.files import ModelOrSpec, spec_from
from ecosweep.spec.to_manifest import manifest_of
from ecosweep.spec.validation import KEYS
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import storage_at

if TYPE_CHECKING:
    from ecosweep.api.results import Results


def run(
    model: ModelOrSpec,
    *,
    params: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    points: Sequence[Mapping[str, Any]] | Any = None,
    sample: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    common_random_numbers: bool | None = None,
    deterministic: bool | None = None,
    until: Mapping[str, Any] | None = None,
    start_from: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    shard: tuple[int, int] | str | None = None,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    wait_for_workers: float | None = None,
    allow_code_change: bool = False,
    progress: bool = True,
) -> "Results":
    """Run an ensemble of simulations and return the results. Runs already in `store` are skipped.

    The arguments from `params` to `memory_limit` are the keys of a spec, and replace those of a
    spec that is given as `model`. Runs that fail give a warning, and are listed in
    `Results.failures`.

    Parameters
    ----------
    model : str, callable, Model, Command, path or dict
        A model's name, a function, a kernel, ``"file.py:name"``, ``"module:name"`` or a program
        from `command`. It may also be a whole spec, as a ``.toml`` file or a dict.
    params : dict, optional
        The values that all points share. Other parameters keep their defaults.
    sweep : dict, optional
        For each parameter to vary, a list of values or a range such as
        ``{"from": 1, "to": 100, "num": 5, "scale": "log"}``. Every combination is run.
    points : list of dict, data frame or path, optional
        Chosen combinations of values, one per item, per row or per line of a CSV file.
    sample : dict, optional
        Points drawn from ranges: the ``method`` (``"sobol"``, ``"random"`` or ``"saltelli"``), the
        ``size``, and the ``ranges``, such as ``{"growth": {"from": 0.3, "to": 3}}``.
    replicates : int, optional
        The number of runs at each point. The default is 1, or 2 for a ``saltelli`` sample, or
        20 to begin with under `until`.
    seed : int, optional
        The seed from which every run's random numbers are derived. The default is 0.
    common_random_numbers : bool, optional
        Give the runs of every point the same random numbers.
    deterministic : bool, optional
        Declare that the model has no randomness, so that identical replicates are accepted.
    until : dict, optional
        Add replicates to each point until the mean of ``output`` is known to within
        ``relative_error`` or ``absolute_error``, or there are ``max_replicates``.
    start_from : str or path, optional
        A finished store. Each run begins from its run of the same replicate at the matching point.
        A function gets that run as its argument ``parent``, and a kernel goes on from its end.
    time_limit : float, optional
        Fail any run that takes more than this many seconds.
    memory_limit : int or str, optional
        Fail any run whose processes hold more than this many bytes, or a size such as ``"2 GB"``.
    shard : tuple or str, optional
        ``(I, N)`` or ``"I/N"``: compute only the I-th of N shares of the runs, with I from 1 to N.
        Give each its own store, and `merge` them.
    store : str or path, optional
        A folder or an ``s3://`` address for the results. Without it, they last until Python exits.
    workers : int, optional
        The number of processes to use on this machine. The default is one per core.
    client : distributed.Client, optional
        Run on this client's Dask cluster instead.
    wait_for_workers : float, optional
        For how many seconds the cluster may have no workers. The default is 30.
    allow_code_change : bool
        Add to the store even though the model's code, or a file that it reads, has changed.
    progress : bool
        Show progress and the model's caveats on standard error.

    Returns
    -------
    Results
        The runs that the spec asks for. `open` gives all that the store holds.

    Raises
    ------
    InputError
        If an argument is wrong, or the store holds another ensemble. Nothing has been done.
    RunError, StoreError
        If the work had to stop, as it does when replicates share their random numbers. What
        was finished is kept in the store.

    Examples
    --------
    >>> import ecosweep
    >>> def survivors(rng, *, size=10):
    ...     return {"alive": rng.binomial(size, 0.5)}
    >>> results = ecosweep.run(survivors, sweep={"size": [10, 100]}, replicates=3, progress=False)
    >>> results.runs.columns, results.runs.height
    (['point', 'replicate', 'size', 'alive'], 6)
    """
    given = {k: v for k, v in locals().items() if k in KEYS and k != "model" and v is not None}
    stop_if_importing_script()
    spec = spec_from(model, given).sharded(shard)
    options = BackendOptions(workers=workers, client=client, wait_for_workers=wait_for_workers)
    storage = storage_at(temporary_store() if store is None else store)
    summary = run_spec(spec, storage, options, allow_code_change, progress, warn=_warn_caller)

    from ecosweep.api.results import Results
    from ecosweep.frames.amended import AmendedReader

    snapshot = Snapshot.latest(storage)
    source: Snapshot | AmendedReader = snapshot
    if (wanted := wanted_runs(snapshot, spec)) is not None:
        snapshot.manifest.request = manifest_of(spec, storage.location).request  # if read-only
        source = AmendedReader(snapshot, wanted)
    results = Results(source, spec.model, spec.points.keys[spec.points.design])
    if summary.failed:
        warnings.warn(
            f"{counted(summary.failed, 'run')} failed; see results.failures. The first: "
            f"{results.failures['error'][0]}",
            stacklevel=2,
        )
    return results


def _warn_caller(message: str) -> None:
    warnings.warn(message, stacklevel=4)


def temporary_store() -> str:
    folder = tempfile.mkdtemp(prefix="ecosweep-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
