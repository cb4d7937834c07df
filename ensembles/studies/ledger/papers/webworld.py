"""Webworld's abundance distribution. Only the paper's abstract was available to check against."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import polars as pl

from ecosweep.analysis.abundance import PooledSad
from ecosweep.report.blocks import FigureBlock
from ecosweep.studies import measures
from ecosweep.studies.estimates import EstimateError, jackknife, resampled
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.ledger.claims import (
    TOLERANCE,
    Choice,
    Drawing,
    Evidence,
    Finding,
    Study,
    above,
)
from ecosweep.studies.ledger.papers.drawing import figure_block, panel

STUDY = Study(
    "webworld",
    "Webworld",
    "Powell & McKane 2008 (arXiv 0805.0084), on the model of Drossel, Higgs & McKane 2001. We had "
    "only its abstract, so the runs and the exact form of the distributions are ours.",
)
_LEVEL = Choice("the trophic level", {"1": 1, "2": 2, "3": 3, "all pooled": None})
_ALTERNATIVES = {"gain": "log-normal", "gain_over_logit_normal": "logit-normal"}
_POOLED = "We pool the species of the snapshots in the second half of each run."
_TOP = 0.01


@cache
def _sad(evolved: Ensemble) -> PooledSad:
    return measures.pooled_abundances(measures.late_species(evolved))


def _draw(level: int | None, where: str) -> Drawing:
    def draw(runs: Evidence) -> FigureBlock:
        axes = _sad(runs["evolved"]).part(level=level).plot(panel("", ""))
        return figure_block(axes, f"Abundances {where}, and the three fitted distributions.")

    return draw


@STUDY.claim(
    "Abstract",
    "The power-law normal fits abundances better than the log-normal and the logit-normal",
    method=f"The abstract names no trophic level. {_POOLED} The fits are by maximum likelihood for "
    "N ≥ 1, and a gain is in log-likelihood per species.",
    choices=[_LEVEL],
    figures=[_draw(2, "at level 2"), _draw(None, "of all levels")],
)
def _best_fit(runs: Evidence, level: int | None) -> Iterator[Finding]:
    part = _sad(runs["evolved"]).part(level=level)
    found = part["power_law_normal"].statistics
    for name, alternative in _ALTERNATIVES.items():
        gain = resampled(found.get(name), found.get(f"{name}_standard_error"), part.realisations)
        yield Finding(f"gain over the {alternative}", gain, above(0))


@STUDY.claim(
    "Abstract",
    "The data depart from the power-law normal at high abundance",
    method=f"{_POOLED} If the fitted distribution is right, a share of 0.01 lies above its 99th "
    "percentile. A departure is a share that is not within 5% of that. The fit is held fixed, and "
    "a departure further out would not be seen.",
    choices=[_LEVEL],
)
def _departure(runs: Evidence, level: int | None) -> Iterator[Finding]:
    fitted = _sad(runs["evolved"]).part(level=level)["power_law_normal"]
    if fitted.status == "failed":
        raise EstimateError("The power-law normal could not be fitted.")
    species = measures.late_species(runs["evolved"])
    species = species if level is None else species.filter(level=level)
    above_each = fitted._survival(species["abundance"].to_numpy())  # noqa: SLF001
    marked = species.with_columns(top=pl.Series(above_each < _TOP))
    counts = marked.group_by("replicate").agg(pl.sum("top"), pl.len()).sort("replicate")
    samples = counts.select("top", "len").to_numpy().astype(float)
    share = jackknife(lambda means: means[0] / means[1], samples)
    distance = replace(share, value=abs(share.value - _TOP)).within(0)
    yield Finding("share", share.within(0, 1))
    yield Finding("its distance from 0.01", distance, above(TOLERANCE * _TOP))
