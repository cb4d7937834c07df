"""Checks that go through the public estimators, and checks of those estimators' standard errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import polars as pl

from ecosweep import analysis
from ecosweep.analysis.abundance import Part
from ecosweep.analysis.common.roles import RUN
from ecosweep.analysis.fitting import Fit, t_half_width
from ecosweep.analysis.tails import fit_histogram
from ecosweep.studies import measures
from ecosweep.studies.estimates import (
    RESAMPLES,
    Estimate,
    EstimateError,
    require_success,
    resampled,
)
from ecosweep.studies.experiments import Ensemble

ERROR_REPLICATES = 24
"""How many replicates a check of a standard error uses. Each costs one more fit."""

Result = tuple[float, float | None]
"""An estimate, and its standard error if there were resamples."""


@dataclass(frozen=True)
class Fitted:
    """One parameter of a fit to an ensemble's rows."""

    rows: Callable[[Ensemble], pl.DataFrame]
    fit: Callable[[pl.DataFrame, int], Result]
    """From those rows and a number of bootstrap resamples."""

    def __call__(self, ensemble: Ensemble) -> Estimate:
        return resampled(*self.fit(self.rows(ensemble), RESAMPLES), ensemble.replicates)


@dataclass(frozen=True)
class ErrorRatio:
    """A fit's own standard error, divided by a jackknife's on the same realisations.

    Both estimate the same variance from the same data, so the luck of the data cancels however
    skewed they are. What is left is mostly the bootstrap's own noise.
    """

    fitted: Fitted
    first: int = 0
    """The first replicate to use."""

    def __call__(self, ensemble: Ensemble) -> Estimate:
        replicate = pl.col("replicate")
        fit = self.fitted.fit
        used = replicate.is_between(self.first, self.first + ERROR_REPLICATES, closed="left")
        rows = self.fitted.rows(ensemble).filter(used)
        reported = resampled(*fit(rows, RESAMPLES), ERROR_REPLICATES).error
        variance = 0.0
        for point in rows["point"].unique().sort():
            replicates = rows.filter(point=point)["replicate"].unique().sort()
            others = ((pl.col("point") != point) | (replicate != r) for r in replicates)
            refits = [fit(rows.filter(kept), 0)[0] for kept in others]
            variance += (len(refits) - 1) * float(np.var(refits))
        if not variance:
            raise EstimateError("The estimate does not depend on which realisations it is given.")
        ratio = reported / math.sqrt(variance)
        return Estimate(ratio, ratio / math.sqrt(2 * RESAMPLES))


def _parameter(fit: Fit, name: str) -> Result:
    require_success(fit)
    return fit.params[name], fit.standard_errors.get(name)


def scaling_exponent(swept: str, offset: bool = False) -> Fitted:
    def fit(runs: pl.DataFrame, resamples: int) -> Result:
        found = analysis.fit_scaling(
            runs, x=swept, y="mean_richness", offset=offset, groups=RUN, resamples=resamples
        )
        return _parameter(found, "exponent")

    return Fitted(lambda ensemble: ensemble.runs, fit)


def histogram_exponent(of: str, within: measures.Range, **point: float) -> Fitted:
    """The fit that a report makes to a histogram of `abundance` or `lifetime`."""

    def fit(bins: pl.DataFrame, resamples: int) -> Result:
        found = fit_histogram(bins, within, groups="replicate", resamples=resamples)
        return _parameter(found, "alpha")

    return Fitted(lambda ensemble: ensemble.where(**point).table(f"{of}_histogram"), fit)


def tail(table: str, xmin: float, xmax: float | None = None) -> Fitted:
    """Of the abundances in `species`, or of the `lifetimes`, some of which are censored."""

    def fit(rows: pl.DataFrame, resamples: int) -> Result:
        found = analysis.fit_tail(rows, xmin=xmin, xmax=xmax, resamples=resamples)
        return _parameter(found, "alpha")

    return Fitted(lambda ensemble: ensemble.table(table), fit)


def survival(age: float) -> Fitted:
    """The share of stays that last longer than `age`. Its error is read from its interval."""

    def fit(rows: pl.DataFrame, resamples: int) -> Result:
        curve = analysis.kaplan_meier(rows, resamples=resamples)
        share, low = curve.to_polars().filter(pl.col("value") <= age)["survival", "low"].row(-1)
        errors_to_low = float(t_half_width(1, rows["replicate"].n_unique() - 1))
        return share, share * math.log(share / low) / errors_to_low

    return Fitted(lambda ensemble: ensemble.table("lifetimes"), fit)


def curve_slope(curve: str) -> Fitted:
    def fit(islands: pl.DataFrame, resamples: int) -> Result:
        found = analysis.fit_sar(islands, models=curve, resamples=resamples)
        return _parameter(found[curve], "z")

    return Fitted(measures.settled_islands, fit)


def abundance_parameter(distribution: str, parameter: str) -> Fitted:
    def fit(species: pl.DataFrame, resamples: int) -> Result:
        found = analysis.fit_sad(species, models=distribution, resamples=resamples)
        return _parameter(found[distribution], parameter)

    return Fitted(lambda ensemble: ensemble.table("species"), fit)


def pooled_parameter(distribution: str, parameter: str) -> Fitted:
    def fit(species: pl.DataFrame, resamples: int) -> Result:
        found = analysis.pooled_sad(species.select("replicate", "abundance"), resamples=resamples)
        return _parameter(found.part()[distribution], parameter)

    return Fitted(lambda ensemble: measures.late_species(ensemble).filter(level=2), fit)


@lru_cache(maxsize=1)
def _second_level(ensemble: Ensemble) -> Part:
    """Webworld's pooled abundances at trophic level 2, which several checks share."""
    species = measures.late_species(ensemble).filter(level=2).select("replicate", "abundance")
    return analysis.pooled_sad(species, resamples=RESAMPLES).part()


def pooled_shape(ensemble: Ensemble) -> Estimate:
    return measures.shape(_second_level(ensemble))


def pooled_tail(which: str) -> Callable[[Ensemble], Estimate]:
    return lambda ensemble: measures.tail_slope(_second_level(ensemble), which)
