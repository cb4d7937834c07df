"""Numbers that each realisation gives, and whose means the checks compare."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats
from ecosweep.studies.estimates import Estimate, mean
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.measures import LATE


@dataclass(frozen=True, eq=False)
class Mean:
    """The mean over replicates of a scalar output, or of an aggregate of a table's rows."""

    meaning: str
    output: str | pl.Expr
    table: str | None = None
    point: Mapping[str, Any] = field(default_factory=dict)
    minus: Mapping[str, Any] = field(default_factory=dict)
    """Another point, whose value in the same replicate is subtracted."""

    def at(self, **point: Any) -> Self:
        return replace(self, point=point)

    def values(self, ensemble: Ensemble) -> Floats:
        """One value for each replicate."""
        values = ensemble.where(**self.point).values(self.output, self.table)
        if self.minus:
            values = values - ensemble.where(**self.minus).values(self.output, self.table)
        return np.asarray(values.mean(axis=1))

    def __call__(self, ensemble: Ensemble) -> Estimate:
        return mean(self.values(ensemble))


def predator_share(abundance: pl.Expr) -> pl.Expr:
    return (abundance * (pl.col("level") > 1)).sum() / abundance.sum()


def _late(column: str, meaning: str) -> Mean:
    return Mean(
        f"{meaning} in the second half of the run", pl.col(column).filter(LATE).mean(), "series"
    )


_ABUNDANCE = pl.col("abundance")
_COUNT = pl.col("count")
_IN_ORDER = _ABUNDANCE.sort_by("patch", "species", "time")
_YEARLY_CHANGE = _IN_ORDER.diff().filter(pl.col("time").sort_by("patch", "species", "time") > 0)
_LIFETIME = (pl.col("low") + pl.col("high")) / 2

MEANS = {
    "mean_richness": Mean("mean richness", "mean_richness"),
    "richness": Mean("richness at the end", "richness"),
    "total_abundance": Mean("total abundance at the end", "total_abundance"),
    "log_abundance": Mean("mean of ln abundance at the end", _ABUNDANCE.log().mean(), "species"),
    "extinctions": Mean("extinctions", _COUNT.sum(), "lifetime_histogram"),
    "log_lifetime": Mean(
        "mean of ln lifetime", (_LIFETIME.log() * _COUNT).sum() / _COUNT.sum(), "lifetime_histogram"
    ),
    "stays": Mean("rows of the table of lifetimes", pl.len(), "lifetimes"),
    "stay": Mean("mean length of a stay", pl.col("lifetime").mean(), "lifetimes"),
    "sample_time": Mean("mean time of the samples", pl.col("time").mean(), "series"),
    # webworld
    "establishments": Mean("mutants that survived", "establishments"),
    "predator_share": Mean(
        "share of individuals above level 1", predator_share(_ABUNDANCE), "species"
    ),
    "effort": Mean(
        "a predator's total effort on its main links",
        pl.col("effort").sum() / pl.col("predator").n_unique(),
        "links",
    ),
    # island_web and island_individuals
    "biomass": Mean("mean total biomass", "mean_total_abundance"),
    "strength": Mean("mean strength of a link", pl.col("strength").mean(), "links"),
    "log_biomass": Mean(
        "mean of ln total biomass in the second half of the run",
        pl.col("total_abundance").filter(LATE).log().mean(),
        "series",
    ),
    "log_resource": Mean(
        "median of ln resource in the second half of the run",
        pl.col("resource").filter(LATE).log().median(),
        "series",
    ),
    "plants": _late("plants", "plants"),
    "animals": _late("animals", "animals"),
    "plant_richness": _late("basal_richness", "plant species"),
    "energy": Mean("mean energy of a link", pl.col("energy").mean(), "links"),
    # network
    "linked_share": Mean("share of pairs of species that interact", "linked_share"),
    "tracked": Mean("mean abundance of the tracked species", _ABUNDANCE.mean(), "trajectories"),
    # area_glv
    "island_abundance": Mean(
        "mean of ln total abundance", pl.col("total_abundance").log().mean(), "areas"
    ),
    "unevenness": Mean(
        "coefficient of variation of abundance", _ABUNDANCE.std() / _ABUNDANCE.mean(), "populations"
    ),
    "certified_area": Mean("ln of the certified area", pl.col("certified_area").log()),
    # shalom
    "mean_patch_richness": Mean("mean patch richness", "mean_patch_richness"),
    "catastrophe_count": Mean("number of catastrophes", "catastrophe_count"),
    "yearly_change": Mean(
        "mean size of a population's yearly change", _YEARLY_CHANGE.abs().mean(), "series"
    ),
    "concentration": Mean("sum of the squared abundances", (_ABUNDANCE**2).sum(), "populations"),
}
