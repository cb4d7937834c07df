"""Means over runs, with their 95% intervals: Wilson's for a proportion, and otherwise Hall's."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ecosweep.analysis.fitting.intervals import wilson_interval
from ecosweep.analysis.sweeps.mean_interval import hall_interval

STATISTICS = ("n", "n_missing", "mean", "low", "high", "sd")
INTERVALS = "Intervals are 95% confidence intervals, from the variation between runs."
_MANY = 20
"""This many values from 0 to 1, and no others, are taken to be shares."""


def is_proportion(dtype: pl.DataType, values: pl.Series) -> bool:
    """Whether these finite values say yes or no. Floats must show both: 1.0 may be a rate."""
    if dtype == pl.Boolean:
        return True
    if values.is_empty() or not values.is_in([0.0, 1.0]).all():
        return False
    return dtype.is_integer() or values.n_unique() == 2


def means(frame: pl.DataFrame | pl.LazyFrame, value: str, by: Sequence[str]) -> pl.DataFrame:
    """The columns `by`, then `STATISTICS`. Each row of `frame` must be an independent run.

    Null, NaN and infinite values count as missing. What cannot be estimated is null. The names in
    `by` must be ours, not a user's, so that they differ from those of the statistics.
    """
    number = pl.col(value).cast(pl.Float64)
    y = pl.col("mean")
    finite = pl.when(number.is_finite()).then(number)
    rows = frame.lazy().select(*by, mean=finite).collect(engine="streaming")
    counts = {"n": y.count().cast(pl.Int64), "n_missing": y.null_count().cast(pl.Int64)}
    summary = rows.group_by(by).agg(**counts, mean=y.mean(), sd=y.std(), skew=y.skew()).sort(by)
    n, mean, sd, skew = (summary[name].to_numpy() for name in ("n", "mean", "sd", "skew"))
    values = rows["mean"].drop_nulls()
    if is_proportion(frame.collect_schema()[value], values):
        low, high = wilson_interval(np.round(mean * n), n)
    else:
        low, high = np.clip(hall_interval(n, mean, sd, skew), *_range_of(values))
    ends = [pl.Series("low", low, nan_to_null=True), pl.Series("high", high, nan_to_null=True)]
    return summary.hstack(ends).select(*by, *STATISTICS)


def _range_of(values: pl.Series) -> tuple[float, float]:
    """The range of a quantity, as far as its values show it."""
    if (values >= 0).all():
        return 0, 1 if len(values) >= _MANY and (values <= 1).all() else np.inf
    return -np.inf, 0 if (values <= 0).all() else np.inf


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
