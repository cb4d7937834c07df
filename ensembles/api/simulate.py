"""One run in this process, with no cluster and no store."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ecosweep.api.replay import stored_model
from ecosweep.errors import InputError
from ecosweep.frames.columns import frame_of
from ecosweep.kernels import Model
from ecosweep.models.command.model import Command
from ecosweep.outputs.conversion import Output
from ecosweep.runner.in_process import in_process
from ecosweep.spec.checks import whole_number
from ecosweep.spec.from_manifest import spec_at
from ecosweep.spec.sampling import LABELS
from ecosweep.spec.validation import Spec, validate_spec
from ecosweep.store.serialisation import Values
from ecosweep.store.snapshot import Snapshot


def simulate(
    model: str | Callable[..., Any] | Model[Any] | Command,
    *,
    params: Mapping[str, Any] | None = None,
    seed: int = 0,
    replicate: int = 0,
    swept: Mapping[str, Any] | None = None,
    common_random_numbers: bool = False,
    start_from: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Compute one run in this process. It is the same run that `run` would store.

    An error in the model is raised as it is, so this is the way to debug one. The global random
    generators of Python, NumPy and Numba are seeded for the run. They are then put back as they
    were, and so are the model's variables and the working folder.

    Parameters
    ----------
    model : str, callable, Model or Command
        A model's name, a function, a kernel, ``"file.py:name"`` or a program from `command`.
    params : dict, optional
        The values of fixed parameters. They do not affect the random numbers.
    seed : int
        The ensemble's seed.
    replicate : int
        The replicate's number.
    swept : dict, optional
        For a run of a sweep, the values at its point, on which its random numbers depend. For a
        run of a sample, include its ``draw`` and any ``block``.
    common_random_numbers : bool
        As in the ensemble. If true, the random numbers do not depend on `swept`.
    start_from : str or path, optional
        As in the ensemble. If the parent is a sweep, give its values in `swept` too.

    Returns
    -------
    dict
        Each scalar output, and each table as a polars frame.

    Raises
    ------
    InputError
        If the model or a value is not valid.

    Examples
    --------
    >>> import ecosweep
    >>> def survivors(rng, *, size=10):
    ...     return {"alive": rng.binomial(size, 0.5)}
    >>> ecosweep.simulate(survivors, params={"size": 100}, seed=1, replicate=2)
    {'alive': 53}
    """
    given = {
        "model": model,
        "params": params,
        "seed": seed,
        "points": [swept] if swept else None,
        "common_random_numbers": common_random_numbers,
        "start_from": start_from,
        "replicates": 1,
    }
    spec = validate_spec(given, Path(), labels=LABELS if "draw" in (swept or ()) else ())
    if len(spec.points) > 1:
        raise InputError(f"The parent is a sweep, so give its {', '.join(spec.swept)} in swept.")
    for warning in spec.warnings():
        warnings.warn(warning, stacklevel=2)
    return _one_run(spec, replicate)


def rerun(snapshot: Snapshot, record: Values, replicate: int, model: Any) -> dict[str, Any]:
    return _one_run(spec_at(snapshot, record, stored_model(snapshot, model)), replicate)


def _one_run(spec: Spec, replicate: int) -> dict[str, Any]:
    replicate = whole_number("replicate", replicate, 0, 2**32 - 1)
    if spec.parent:
        spec.parent.check_replicates(spec.parent.point_ids(spec.points.values, 1), replicate + 1)
    with in_process(spec) as compute:
        output: Output = compute(0, replicate)
    return output.scalars | {name: frame_of(table) for name, table in output.tables.items()}
