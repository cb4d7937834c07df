"""The abundance section for counts of individuals: discrete laws, shown by octave."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from ecosweep import analysis
from ecosweep.analysis.abundance.goodness import misfit_notes
from ecosweep.analysis.abundance.sad import SadRanking
from ecosweep.analysis.fits import parameter_text
from ecosweep.analysis.pooled.counts import MAX_LEVELS
from ecosweep.analysis.ranking import POOLED_CRITERIA
from ecosweep.report.abundance_densities import (
    FEWEST_DRAWN,
    FITS_CAPTION,
    fit_verdict,
    level_name,
    misfit_warnings,
    quantile_plot,
)
from ecosweep.report.blocks import Block, FigureBlock, TableBlock, Text, WarningBlock
from ecosweep.report.drawing import new_axes

MODELS = {
    "ls": "log-series",
    "nbinom": "negative binomial",
    "poilog": "Poisson-lognormal",
    "powbend": "power law with cutoff",
}
MAX_REALISATIONS = 1000
RESAMPLES = 60


def count_blocks(rows: dict[str, pl.LazyFrame]) -> Iterator[Block]:
    """`rows` has the species of each point, by the point's label."""
    fitted = {
        name: _fit(counts)
        for label, frame in rows.items()
        for name, counts in _parts(label, frame, by_level=len(rows) == 1)
    }
    if not fitted:
        yield Text("No abundance is positive.")
        return
    yield Text(
        "The abundances are counts, so the laws are discrete, for one individual or more. Each "
        f"species of each realisation counts once, up to {MAX_REALISATIONS:,} realisations a "
        f"point. Intervals are 95%, from {RESAMPLES} resamples of whole realisations."
    )
    notes = {note: None for ranking in fitted.values() for note in ranking.notes}
    told = {POOLED_CRITERIA, *(note for r in fitted.values() for note in misfit_notes(r.fits))}
    yield from (WarningBlock(note) for note in notes if note not in told)
    for name, ranking in fitted.items():
        yield from misfit_warnings(name, ranking.fits, MODELS)
    for name, ranking in fitted.items():
        figure, axes = new_axes()
        ranking.plot(axes, names=MODELS)
        yield FigureBlock(figure, f"Species by octave for {name} (n = {ranking.n:,}).")
        if len(fitted) == 1 or name == "all species":
            yield quantile_plot(name, ranking.goodness_of_fit(), MODELS)
    table = [row for name, ranking in fitted.items() for row in _ranked(name, ranking)]
    yield TableBlock(
        pl.DataFrame(table, infer_schema_length=None),
        "Discrete laws, best first. ΔAIC treats species as independent and overstates the "
        "evidence; “wins” is the share of resamples in which a law comes first. " + FITS_CAPTION,
        headline=True,
    )


def _parts(
    label: str, frame: pl.LazyFrame, *, by_level: bool
) -> Iterator[tuple[str, pl.DataFrame]]:
    levelled = by_level and "level" in frame.collect_schema()
    counts = (
        frame.filter(pl.col("replicate") < MAX_REALISATIONS)
        .filter(pl.col("abundance").is_finite(), pl.col("abundance") != 0)
        .group_by("replicate", "abundance", *["level"] * levelled)
        .len()
        .collect(engine="streaming")
    )
    if counts.height:
        yield label or "all species", counts
    if levelled and 1 < counts["level"].n_unique() <= MAX_LEVELS:
        for level in counts["level"].fill_nan(None).drop_nulls().unique().sort():
            own = counts.filter(level=level)
            if own["len"].sum() >= FEWEST_DRAWN:
                yield level_name(level), own


def _fit(counts: pl.DataFrame) -> SadRanking:
    return analysis.fit_sad(
        counts,
        count="len",
        groups="replicate",
        models=list(MODELS),
        criterion="aic",
        resamples=RESAMPLES,
    )


def _ranked(name: str, ranking: SadRanking) -> Iterator[dict[str, Any]]:
    for fit in ranking:
        yield {
            "species": name,
            "law": MODELS[fit.model] + " (at a limit)" * (fit.status == "limit"),
            "ΔAIC": None if fit.aic is None else round(fit.aic - (ranking.best.aic or 0), 1),
            "wins": None if fit.wins is None else f"{fit.wins:.0%}",
            "fits": fit_verdict(fit),
            "parameters": parameter_text(fit) or fit.reason,
        }
