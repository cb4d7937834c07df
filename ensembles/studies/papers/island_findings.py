"""Findings that both island studies use."""

from collections.abc import Iterator

import numpy as np

from ecosweep.studies.claims import Criterion, Finding, above, straight
from ecosweep.studies.estimates import fitted, jackknife, r_squared, slope
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.measures import Range, histogram_fit

SLOPE = "Least-squares slope of the log of the mean, over all the points."


def logarithmic_increase(ensemble: Ensemble, swept: str) -> Iterator[Finding]:
    decades, richness = np.log10(ensemble.axis(swept)), ensemble.values("mean_richness")
    yield Finding(
        "species gained per tenfold increase",
        jackknife(lambda s: slope(decades, s), richness),
        above(0),
    )
    yield Finding("R²", jackknife(lambda s: r_squared(decades, s), richness), straight())


def binned_exponent(
    label: str, point: Ensemble, of: str, within: Range, test: Criterion
) -> Iterator[Finding]:
    """Tests the regression that older papers used, and shows maximum likelihood beside it."""
    fit = histogram_fit(point, of, within)
    yield Finding(label, fitted(fit, "regression_alpha", point.replicates), test)
    yield Finding("by likelihood", fitted(fit, "alpha", point.replicates))
