"""`ecosweep.plan`: what an ensemble will cost, before it is run."""

from typing import Any

from ecosweep.runner.plan import CostEstimate, estimate
from ecosweep.spec.checks import whole_number
from ecosweep.spec.files import ModelOrSpec, spec_from


def plan(model: ModelOrSpec, *, workers: int | None = None, **spec: Any) -> CostEstimate:
    """Check an ensemble, and estimate its time and disk space from pilot runs in this process.

    The pilot takes up to half a minute, unless one call of a function takes longer.

    Parameters
    ----------
    model : str, callable, Model, Command, path or dict
        As for `run`.
    workers : int, optional
        The number of cores that will compute it. The default is this machine's.
    **spec
        The keys of a spec, such as `sweep` and `replicates`, as for `run`.

    Returns
    -------
    CostEstimate
        With `runs`, `cpu_seconds`, `wall_seconds` and `disk_bytes`, and a range for each time.

    Examples
    --------
    >>> import ecosweep
    >>> def survivors(rng, *, size=10):
    ...     return {"alive": rng.binomial(size, 0.5)}
    >>> cost = ecosweep.plan(survivors, sweep={"size": [10, 100]}, replicates=50)
    >>> print(cost)  # doctest: +ELLIPSIS
    100 runs at 2 points
      CPU time ...
    """
    if workers is not None:
        workers = whole_number("workers", workers, 1)
    return estimate(spec_from(model, spec), workers)
