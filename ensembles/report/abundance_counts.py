"""The abundance section for counts of individuals: discrete distributions, shown by octave."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from ecosweep import analysis
from ecosweep.analysis.abundance import MAX_LEVELS, MIN_DRAWN, SadRanking, level_name
from ecosweep.analysis.common.cores import on_every_core
from ecosweep.analysis.common.plotting import new_axes
from ecosweep.analysis.common.realisations import present
from ecosweep.analysis.common.roles import ABUNDANCE, COMMUNITY, LEVEL, REPLICATE, SITE
from ecosweep.analysis.fitting import POOLED_CRITERIA, Fit
from ecosweep.report.abundance_verdicts import RANKING_CAPTION, Verdict
from ecosweep.report.blocks import (
    Block,
    Details,
    FigureBlock,
    TableBlock,
    Text,
    WarningBlock,
    stacked,
)
from ecosweep.report.laws import with_interval

MODELS = {
    "ls": "log-series",
    "nbinom": "negative binomial",
    "poilog": "Poisson-lognormal",
    "powbend": "power law with cutoff",
}
MAX_RUNS = 1000
RESAMPLES = 60


def count_verdicts(rows: dict[str, pl.LazyFrame]) -> list[Verdict]:
    """`rows` has the species of each point, by the point's label."""
    parts = [
        part
        for label, frame in rows.items()
        for part in _parts(label, frame, by_level=len(rows) == 1)
    ]
    return on_every_core(_verdict, parts, "Fitting the abundances")


def count_blocks(verdicts: list[Verdict]) -> Iterator[Block]:
    if not verdicts:
        yield Text("No abundance is positive.")
        return
    yield from (_octaves(verdict, 21 if verdict is verdicts[0] else 0) for verdict in verdicts)
    told = {POOLED_CRITERIA, *(note for verdict in verdicts for note in verdict.notes)}
    notes = dict.fromkeys(note for verdict in verdicts for note in verdict.ranking.notes)
    yield from (WarningBlock(note) for note in notes if note not in told)
    method = Text(
        "The abundances are counts, so the distributions are discrete and start at one individual. "
        f"Each species of each run counts once, in up to {MAX_RUNS:,} runs per point. Intervals "
        f"are 95%, from {RESAMPLES} resamples of whole runs."
    )
    table = TableBlock(
        pl.DataFrame([row for v in verdicts for row in _ranked(v)], infer_schema_length=None),
        "The distributions, best first. ΔAIC treats species as independent, and so overstates the "
        f"evidence. {RANKING_CAPTION}",
        headline=True,
    )
    quantiles = [v.quantile_plot() for v in verdicts[:1] if v.ranking.status != "failed"]
    sentences = [Text(verdict.sentence()) for verdict in verdicts]
    yield Details("Which distribution fits", [method, *quantiles, *sentences, table])


def _octaves(verdict: Verdict, priority: int) -> FigureBlock:
    ranking = verdict.ranking
    assert isinstance(ranking, SadRanking)
    figure, axes = new_axes()
    ranking.plot(axes, names=MODELS)
    octaves = {MODELS[fit.model]: fit.octaves() for fit in ranking if fit.status != "failed"}
    caption = (
        f"Species by octave of abundance for {verdict.group} (n = {ranking.n:,}), with the fitted "
        f"distributions.{verdict.remark()}"
    )
    numbers = stacked(octaves, "distribution") if octaves else None
    return FigureBlock(figure, caption, numbers, priority)


def _parts(
    label: str, frame: pl.LazyFrame, *, by_level: bool
) -> Iterator[tuple[str, pl.DataFrame]]:
    levelled = by_level and LEVEL in frame.collect_schema()
    counts = (
        frame.filter(pl.col("abundance").is_finite(), pl.col("abundance") != 0)
        .group_by(REPLICATE, ABUNDANCE, *present(frame, LEVEL, *COMMUNITY, SITE))
        .len()
        .collect(engine="streaming")
    )
    if counts.height:
        yield label or "all species", counts
    if levelled and 1 < counts["level"].n_unique() <= MAX_LEVELS:
        for level in counts["level"].fill_nan(None).drop_nulls().unique().sort():
            own = counts.filter(level=level)
            if own["len"].sum() >= MIN_DRAWN:
                yield level_name(level), own


def _verdict(part: tuple[str, pl.DataFrame]) -> Verdict:
    name, counts = part
    ranking = analysis.fit_sad(
        counts,
        count="len",
        communities=present(counts, *COMMUNITY, SITE) or None,
        models=list(MODELS),
        criterion="aic",
        resamples=RESAMPLES,
    )
    return Verdict(name, ranking, MODELS)


def _ranked(verdict: Verdict) -> Iterator[dict[str, Any]]:
    best = verdict.ranking.best
    for place, fit in enumerate(verdict.ranking):
        yield {
            "species": verdict.group,
            "distribution": MODELS[fit.model] + (" (at a limit)" if fit.status == "limit" else ""),
            "ΔAIC": None if fit.aic is None else round(fit.aic - (best.aic or 0), 1),
            **verdict.scores(place),
            "parameters": _parameters(fit) or (fit.reason if fit.status == "failed" else None),
        }


def _parameters(fit: Fit) -> str:
    return ", ".join(f"{name} = {with_interval(fit, name)}" for name in fit.shown_params)
