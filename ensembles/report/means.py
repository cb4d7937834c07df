"""Means over realisations, with their intervals."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ecosweep.analysis.intervals import t_half_width

INTERVALS = "Intervals are 95%, from the spread between whole realisations."


def means(frame: pl.DataFrame | pl.LazyFrame, value: str, by: Sequence[str]) -> pl.DataFrame:
    """`by`, then `_mean`, `_low`, `_high`, `_sd` and `_n`; each row must be one realisation.

    For a mean, resampling realisations converges on this t interval, so no draws are needed.
    """
    number = pl.col(value).cast(pl.Float64)
    summary = (
        frame.lazy()
        .filter(number.is_finite())
        .group_by(by)
        .agg(_mean=number.mean(), _sd=number.std(), _n=pl.len())
        .sort(by)
        .collect(engine="streaming")
    )
    count = summary["_n"].to_numpy().astype(float)
    half = pl.Series(t_half_width(summary["_sd"].to_numpy() / np.sqrt(count), count - 1))
    return summary.with_columns(_low=pl.col("_mean") - half, _high=pl.col("_mean") + half)
