"""Webworld's abundance distribution. Only the paper's abstract was available to check against."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import polars as pl

from ecosweep.analysis.pooled.sad import PooledSad
from ecosweep.report.blocks import FigureBlock
from ecosweep.studies import measures
from ecosweep.studies.claims import Evidence, Finding, NotTried, Study, above, below
from ecosweep.studies.estimates import EstimateError, jackknife, mean, resampled
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.papers.drawing import draw_richness, figure_block, panel

_LEVELS = {1: "at level 1", 2: "at level 2", 3: "at level 3", None: "with all levels pooled"}
_ALTERNATIVES = {"gain": "log-normal", "gain_over_logit_normal": "logit-normal"}
_POOLED = "Species of the snapshots in the second half of each run, pooled"
_TOP = 0.01


@cache
def _sad(evolved: Ensemble) -> PooledSad:
    return measures.pooled_abundances(measures.late_species(evolved))


def _figures(runs: Evidence) -> Iterator[FigureBlock]:
    axes = panel("attempts", "mean richness")
    draw_richness(axes, runs["evolved"])
    yield figure_block(axes, "The webs grow, then level off.")
    for level, where in _LEVELS.items():
        axes = _sad(runs["evolved"]).part(level=level).plot(panel("", ""))
        yield figure_block(axes, f"Abundances {where}, and the three distributions fitted to them.")


STUDY = Study(
    "webworld",
    "Webworld",
    "Powell & McKane 2008 (arXiv 0805.0084), on the model of Drossel, Higgs & McKane "
    "2001. The claims are those of its abstract; the run protocol and the form of the "
    "distributions are ours.",
    [_figures],
)


def _add_level(level: int | None) -> None:
    @STUDY.claim(
        "Abstract",
        f"The power-law normal fits abundances best {_LEVELS[level]}",
        paper="better than the log-normal and the logit-normal",
        method=f"{_POOLED}. Maximum likelihood for N ≥ 1; gains are log-likelihood per species.",
    )
    def _(runs: Evidence) -> Iterator[Finding]:
        part = _sad(runs["evolved"]).part(level=level)
        found = part["power_law_normal"].statistics
        for name, alternative in _ALTERNATIVES.items():
            error = found.get(f"{name}_standard_error")
            gain = resampled(found.get(name), error, part.realisations)
            yield Finding(f"gain over the {alternative}", gain, above(0))


for _level in _LEVELS:
    _add_level(_level)


@STUDY.claim(
    "Abstract",
    "The data depart from the power-law normal at high abundance",
    paper="yes",
    method=f"{_POOLED}, at level 2. The share of species above the fitted distribution's 99th "
    "percentile, which is 0.01 if that distribution is right; either side counts. The fit is held "
    "fixed, and a departure further out would not be seen.",
)
def _departure(runs: Evidence) -> Iterator[Finding]:
    fitted = _sad(runs["evolved"]).part(level=2)["power_law_normal"]._distribution
    if fitted is None:
        raise EstimateError("The power-law normal could not be fitted at level 2.")
    species = measures.late_species(runs["evolved"]).filter(level=2)
    survival = fitted.log_survival(species["abundance"].to_numpy()) - fitted.log_survival(
        np.ones(1)
    )
    marked = species.with_columns(top=pl.Series(survival < np.log(_TOP)))
    counts = marked.group_by("replicate").agg(pl.sum("top"), pl.len()).sort("replicate")
    samples = counts.select("top", "len").to_numpy().astype(float)
    share = jackknife(lambda means: means[0] / means[1], samples)
    yield Finding("share", share, above(_TOP) if share.value > _TOP else below(_TOP))


@STUDY.claim(
    "Full text",
    "The fitted shapes and tails",
    paper="not checked",
    method=f"{_POOLED}. Tail slopes are over 0.01 ≤ F ≤ 0.2 and 0.8 ≤ F ≤ 0.99.",
)
def _shapes(runs: Evidence) -> Iterator[Finding]:
    sad = _sad(runs["evolved"])
    yield Finding("ν at level 2", measures.shape(sad.part(level=2)))
    for level, where in _LEVELS.items():
        for tail in ("low", "high"):
            yield Finding(f"{tail} tail {where}", measures.tail_slope(sad.part(level=level), tail))
    raise NotTried("We have not checked the paper's numbers or its run protocol.")


@STUDY.claim(
    "Drossel et al. 2001; Quince et al. 2005",
    "The structure of evolved webs",
    paper="not checked",
    method="Richness is the mean over the second half of each run; the rest are of the final web.",
)
def _structure(runs: Evidence) -> Iterator[Finding]:
    for output in ("mean_richness", "links_per_species", "mean_height"):
        yield Finding(output.replace("_", " "), mean(runs["evolved"].values(output)))
    raise NotTried("We have not checked these papers' numbers.")
