"""The difference between the means of two points, with its 95% interval."""

import numpy as np
import polars as pl

from ecosweep.analysis.fitting.intervals import Z_95
from ecosweep.analysis.sweeps.mean_interval import ROUNDING, hall_interval


def unpaired_differences(own: pl.DataFrame, reference: pl.DataFrame) -> pl.DataFrame:
    """`estimate`, `low` and `high`, from the `mean`, `low` and `high` of independent samples.

    Each limit is recovered from the two separate ones, which keeps their skew. With Wilson's
    limits, this is Newcombe's interval.
    """
    difference = own["mean"] - reference["mean"]
    down = (own["mean"] - own["low"]) ** 2 + (reference["high"] - reference["mean"]) ** 2
    up = (own["high"] - own["mean"]) ** 2 + (reference["mean"] - reference["low"]) ** 2
    ends = {"low": difference - down.sqrt(), "high": difference + up.sqrt()}
    return pl.DataFrame({"estimate": difference, **ends})


def paired_differences(pairs: pl.DataFrame, *, proportion: bool) -> pl.DataFrame:
    """`point`, `n`, `estimate`, `low` and `high`, from independent pairs of `y` and `reference`."""
    gap = pl.col("y") - pl.col("reference")
    found = pairs.group_by("point").agg(
        n=pl.len().cast(pl.Int64),
        estimate=gap.mean(),
        sd=gap.std(),
        skew=gap.skew(),
        unequal=(gap != 0).sum(),
        size=pl.col("y").abs().max(),
    )
    n, mean, sd, skew, unequal, size = found.drop("point").cast(pl.Float64).to_numpy().T
    if proportion:  # Bonett and Price's interval, which adds one unequal pair of each kind
        centre = n * mean / (n + 2)
        half = Z_95 * np.sqrt(((unequal + 2) / (n + 2) - centre**2) / (n + 2))
        low, high = np.clip([centre - half, centre + half], -1, 1)
    else:
        low, high = hall_interval(n, mean, np.where(sd > ROUNDING * size, sd, 0), skew)
    return found.select("point", "n", "estimate", low=low, high=high).fill_nan(None)
