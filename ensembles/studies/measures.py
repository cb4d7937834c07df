"""The estimates that both the ledger and the nightly checks take from an ensemble."""

import polars as pl

from ecosweep.analysis.abundance import Part, PooledSad, pooled_sad
from ecosweep.analysis.tails import HistogramFit, fit_histogram
from ecosweep.studies.estimates import (
    RESAMPLES,
    Estimate,
    EstimateError,
    fitted,
    jackknife,
    log_slope,
    resampled,
)
from ecosweep.studies.experiments import Ensemble

Range = tuple[float, float]

LATE = pl.col("time") > pl.col("time").max() / 2

# 10 to 1000 times the extinction threshold, at the default resource_ratio.
ISLAND_BIOMASSES: Range = (1e-4, 1e-2)
ISLAND_LIFETIMES: Range = (10**0.7, 10**2.2)
NETWORK_ABUNDANCES: Range = (1, 30)
NETWORK_LIFETIMES: Range = (1, 100)


def exponent(ensemble: Ensemble, swept: str, output: str = "mean_richness") -> Estimate:
    """The least-squares slope of the log of the mean output against the log of a parameter."""
    axis = ensemble.axis(swept)
    return jackknife(lambda means: log_slope(axis, means), ensemble.values(output))


def histogram_fit(ensemble: Ensemble, of: str, within: Range) -> HistogramFit:
    table = ensemble.table(f"{of}_histogram")
    return fit_histogram(table, within, groups="replicate", resamples=RESAMPLES)


def tail_exponent(ensemble: Ensemble, of: str, within: Range) -> Estimate:
    """Of `abundance` or `lifetime`, by maximum likelihood."""
    return fitted(histogram_fit(ensemble, of, within), "alpha", ensemble.replicates)


def late_species(ensemble: Ensemble) -> pl.DataFrame:
    """Webworld's snapshots from the second half of each run."""
    return ensemble.table("snapshots").filter(LATE)


def pooled_abundances(species: pl.DataFrame) -> PooledSad:
    return pooled_sad(species.select("replicate", "abundance", "level"), resamples=RESAMPLES)


def tail_slope(part: Part, tail: str) -> Estimate:
    line = part.tails.row(by_predicate=pl.col("tail") == tail, named=True)
    return resampled(line["slope"], line["slope_standard_error"], part.realisations)


def shape(part: Part) -> Estimate:
    """The power-law normal's ν."""
    return fitted(part["power_law_normal"], "nu", part.realisations)


def settled_islands(ensemble: Ensemble) -> pl.DataFrame:
    """The islands of `area_glv`, if every one reached an equilibrium."""
    if unsettled := int(ensemble.values("unsettled_count").sum()):
        raise EstimateError(f"{unsettled} of the islands reached no equilibrium.")
    return ensemble.table("areas")
