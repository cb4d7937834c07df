"""The rules on runs that failed or were cut short, for means, indices and posteriors alike."""

from typing import Literal

import polars as pl

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.roles import CENSORED, POINT, TIME

Failed = Literal["withhold", "drop"]
MAX_FAILED = 0.05
"""Above this share of failed runs, a result is withheld: runs seldom fail at random."""


def drops_failed(failed: object, error: type[Exception] = DataError) -> bool:
    """Check the argument `failed`, and say whether it asks for a result conditional on success."""
    if failed not in ("withhold", "drop"):
        raise error(f'failed must be "withhold" or "drop", not {failed!r}.')
    return failed == "drop"


def censored_runs(runs: pl.DataFrame, output: str) -> pl.DataFrame:
    """The runs in which this output is only a lower bound, by their column `censored`.

    That column applies to a time, such as `lifetime`, and to any output that stands at one
    ceiling in each point's censored runs and varies below it in the others.
    """
    if output == CENSORED or CENSORED not in runs or not runs[output].dtype.is_numeric():
        return runs.clear()
    cut = (pl.col(CENSORED).cast(pl.Float64, strict=False) == 1).fill_null(False)
    value = pl.col(output).cast(pl.Float64).fill_nan(None)
    points = runs.group_by(POINT if POINT in runs else pl.lit(0)).agg(
        _at_ceiling=(value.filter(cut) == value.max()).all(),
        _varies=value.filter(~cut).n_unique() > 1,
    )
    if TIME in output.lower() or (points["_at_ceiling"].all() and points["_varies"].any()):
        return runs.filter(cut & value.is_finite())
    return runs.clear()
