"""Choices and findings that both island studies use."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import polars as pl

from ecosweep.analysis.tails import HistogramFit
from ecosweep.studies.estimates import Estimate, fitted, jackknife, mean, r_squared, slope
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.ledger.claims import Choice, Finding, above, below, straight
from ecosweep.studies.measures import Range, histogram_fit

SLOPE = "Exponents are least-squares slopes of the log of the mean."
FEW = "We read 'very few' as under 50 of the 1000 species."
STOP = (
    "The share left is the richness at the end, divided by its mean in the last tenth of the time "
    "with arrivals. The run goes on for as long again after they stop."
)
ESTIMATOR = Choice("the estimator", {"regression": "regression_alpha", "likelihood": "alpha"})


def logarithmic_increase(ensemble: Ensemble, swept: str) -> Iterator[Finding]:
    decades = np.log10(ensemble.axis(swept))
    richness = ensemble.values("mean_richness")
    gain = jackknife(lambda means: slope(decades, means), richness)
    yield Finding("species gained per tenfold increase", gain, above(0))
    yield Finding("R²", jackknife(lambda means: r_squared(decades, means), richness), straight())


def collapse(ensemble: Ensemble, stop: float, label: str = "share left") -> Iterator[Finding]:
    late = pl.col("richness").filter(pl.col("time").is_between(0.9 * stop, stop))
    before = ensemble.values(late.mean(), "series")
    yield Finding(label, mean(ensemble.values("richness") / before), below(0.5))


def survivors(label: str, ensemble: Ensemble) -> Finding:
    return Finding(label, mean(ensemble.values("richness")), below(50))


def tail_exponent(
    sweep: Ensemble, of: str, within: Range, estimator: str, **point: float
) -> Estimate:
    return fitted(_tail_fit(sweep, of, within, **point), estimator, sweep.replicates)


@cache
def _tail_fit(sweep: Ensemble, of: str, within: Range, **point: float) -> HistogramFit:
    return histogram_fit(sweep.where(**point), of, within)
