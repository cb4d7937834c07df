"""Means over runs, with their 95% intervals: Wilson's for a boolean, and Student's t otherwise."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ecosweep.analysis.intervals import t_half_width, wilson_interval

STATISTICS = ("n", "n_missing", "mean", "low", "high", "sd")
INTERVALS = "Intervals are 95% confidence intervals, from the variation between runs."


def means(frame: pl.DataFrame | pl.LazyFrame, value: str, by: Sequence[str]) -> pl.DataFrame:
    """The columns `by`, then `STATISTICS`. Each row of `frame` must be an independent run.

    Null, NaN and infinite values count as missing. What cannot be estimated is null. The names in
    `by` must be ours, not a user's, so that they differ from those of the statistics.
    """
    rows = frame.lazy()
    number = pl.col(value).cast(pl.Float64)
    finite = pl.when(number.is_finite()).then(number)
    mean = pl.col("mean")
    summary = (
        rows.select(*by, mean=finite)
        .group_by(by)
        .agg(
            n=mean.count().cast(pl.Int64),
            n_missing=mean.null_count().cast(pl.Int64),
            mean=mean.mean(),
            sd=mean.std(),
        )
        .sort(by)
        .collect(engine="streaming")
    )
    n, centre, sd = (summary[name].to_numpy().astype(float) for name in ("n", "mean", "sd"))
    if rows.collect_schema()[value] == pl.Boolean:
        low, high = wilson_interval(np.round(centre * n), n)
    else:
        half = t_half_width(sd / np.sqrt(np.maximum(n, 1)), n - 1)
        low, high = centre - half, centre + half
    ends = [pl.Series("low", low, nan_to_null=True), pl.Series("high", high, nan_to_null=True)]
    return summary.hstack(ends).select(*by, *STATISTICS)


def shares(frame: pl.DataFrame, value: str, by: str) -> pl.DataFrame:
    """As `means`, for text: a row for each group and `value` seen in it, with the value's share."""
    text, count = pl.col("value"), pl.col("count")
    counts = (
        frame.select(by, value=pl.col(value))
        .group_by(by, "value")
        .len("count")
        .with_columns(
            n=count.filter(text.is_not_null()).sum().over(by).cast(pl.Int64),
            n_missing=count.filter(text.is_null()).sum().over(by).cast(pl.Int64),
        )
        .filter(text.is_not_null() | (pl.col("n") == 0))
        .with_columns(pl.when(text.is_not_null()).then(count))
        .sort(by, "value")
    )
    low, high = wilson_interval(counts["count"].to_numpy(), counts["n"].to_numpy())
    ends = [pl.Series("low", low, nan_to_null=True), pl.Series("high", high, nan_to_null=True)]
    return counts.select(by, "value", "n", "n_missing", mean=count / pl.col("n")).hstack(ends)
