"""Tests that both island studies use."""

from collections.abc import Iterator

import numpy as np

from ecosweep.studies.claims import Finding, above, straight
from ecosweep.studies.ensemble import Ensemble
from ecosweep.studies.estimates import jackknife, r_squared, slope

SLOPE = "Least-squares slope of the log of the mean, over all the points."


def logarithmic_law(ensemble: Ensemble, swept: str) -> Iterator[Finding]:
    decades, richness = np.log10(ensemble.axis(swept)), ensemble.values("mean_richness")
    yield Finding("species a decade", jackknife(lambda s: slope(decades, s), richness), above(0))
    yield Finding("R²", jackknife(lambda s: r_squared(decades, s), richness), straight())
