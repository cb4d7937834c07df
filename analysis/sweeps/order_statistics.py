"""Quantiles over runs, with 95% intervals that assume nothing about the distribution."""

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats, quietly


@quietly
def quantiles(
    runs: pl.DataFrame, value: str, level: float, censored: pl.DataFrame | None = None
) -> pl.DataFrame:
    """`point`, `n`, `n_missing`, `estimate`, `low` and `high`, from independent runs.

    The limits are order statistics, and are null where the runs are too few. An infinite value has
    its place in the order. The `censored` runs' values are only lower bounds.
    """
    from scipy.stats import binom

    y = pl.col(value).cast(pl.Float64).fill_nan(None)
    rows = runs.select("point", y.alias("y"))
    counts = {"n": pl.col("y").count(), "n_missing": pl.col("y").null_count()}
    found = rows.group_by("point").agg(**counts).cast(pl.Int64).sort("point")
    ordered = np.append(rows.drop_nulls().sort("point", "y")["y"].to_numpy(), np.nan)
    n = found["n"].to_numpy()
    first = np.cumsum(n) - n

    def ranked(rank: Floats) -> Floats:
        """Each point's value of this rank, from 0."""
        return np.take(ordered, np.where((rank >= 0) & (rank < n), first + rank, -1).astype(int))

    place = level * (n - 1)
    below = ranked(np.floor(place))
    above = ranked(np.ceil(place))
    estimate = np.where(below == above, below, (1 - place % 1) * below + place % 1 * above)
    sizes, size = np.unique(n, return_inverse=True)
    low = ranked(np.take(binom.ppf(0.025, sizes, level), size) - 1)
    high = ranked(np.take(binom.ppf(0.975, sizes, level), size))
    if censored is not None:
        bounds = censored.group_by("point").agg(y.min().alias("y"))
        bound = found.join(bounds, "point", "left", maintain_order="left")["y"].to_numpy()
        estimate = np.where(above >= bound, np.nan, estimate)
        high = np.where(high >= bound, np.nan, high)
    return found.with_columns(estimate=estimate, low=low, high=high).fill_nan(None)
