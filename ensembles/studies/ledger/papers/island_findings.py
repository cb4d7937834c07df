"""Choices and findings that both island studies use."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ecosweep.studies.estimates import jackknife, mean, r_squared, slope
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.ledger.claims import Finding, above, below, straightness

SLOPE = "Unless a claim says otherwise, an exponent is the slope of the log of the mean."
FEW = "We read 'very few' as under 50 of the 1000 species."
STOP = (
    "The share left is the richness at the end, divided by that when arrivals stop. The run goes "
    "on for as long again after they stop."
)


def logarithmic_increase(ensemble: Ensemble, swept: str) -> Iterator[Finding]:
    decades = np.log10(ensemble.axis(swept))
    richness = ensemble.values("mean_richness")
    gain = jackknife(lambda means: slope(decades, means), richness)
    yield Finding("species gained per tenfold increase", gain, above(0))
    yield straightness(jackknife(lambda means: r_squared(decades, means), richness))


def collapse(ensemble: Ensemble) -> Iterator[Finding]:
    until_stop = pl.col("richness").filter(pl.col("time") <= pl.max("time") / 2)
    left = mean(ensemble.values("richness") / ensemble.values(until_stop.last(), "series"))
    yield Finding("share left", left.within(0, 1), below(0.5))


def survivors(label: str, ensemble: Ensemble) -> Finding:
    return Finding(label, mean(ensemble.values("richness")).within(0, 1000), below(50))
