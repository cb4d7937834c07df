"""Power laws: of any `lifetime` column, and of the abundance and lifetime histograms."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from ecosweep import analysis
from ecosweep.analysis.fits import Fit
from ecosweep.analysis.plotting import finish
from ecosweep.report.blocks import (
    Block,
    Details,
    FigureBlock,
    Section,
    TableBlock,
    Text,
    line_numbers,
    stacked,
)
from ecosweep.report.view import Point, View
from ecosweep.results.drawing import legend_below, new_axes
from ecosweep.results.formatting import cell, estimate

if TYPE_CHECKING:
    from ecosweep.analysis.tails.histogram import HistogramFit

POSITION = 50
_GROUPS = 200
"""Realisations are dealt into at most this many groups, which stay independent."""
_MAX_EXACT_VALUES = 20_000
_GRID_PER_DECADE = 200
_EXPONENTS = (
    "α is the exponent of a density x^−α over the range shown: by maximum likelihood, and by "
    "regression on logarithmic bins, as in older papers. Where the two disagree, the data curve "
    "and α is only an effective exponent. Intervals are 95%, from resampling whole runs."
)


def sections(view: View) -> Iterator[Section]:
    if abundances := [*_histogram(view, "abundance")]:
        yield _section(view, "abundances", abundances)
    lifetimes = [block for table in view.tables_with("lifetime") for block in _rows(view, table)]
    if lifetimes := [*lifetimes, *_histogram(view, "lifetime")]:
        yield _section(view, "lifetimes", lifetimes)


def _section(view: View, quantity: str, blocks: list[Block]) -> Section:
    figures = [block for block in blocks if isinstance(block, FigureBlock)]
    rest = [block for block in blocks if not isinstance(block, FigureBlock)]
    tables = [block.frame for block in rest if isinstance(block, TableBlock)]
    findings = []
    if tables and not view.is_sweep:
        row = tables[0].row(0, named=True)
        text = (
            f"A power law fitted to {quantity} from {row['range'].removeprefix('from ')} has the "
            f"exponent {row['α, likelihood']}."
        )
        findings.append(Text(text))
    blocks = [*figures, Details("The fitted exponents", rest)] if tables else blocks
    return Section(f"The tail of {quantity}", blocks, findings, folded=view.is_sweep)


def _histogram(view: View, quantity: str) -> Iterator[Block]:
    table = f"{quantity}_histogram"
    if table not in view.tables_with("low", "high", "count"):
        return
    fits = [(point, _fit_bins(view, table, point, quantity)) for point in view.shown_points]
    fits = [(point, fit) for point, fit in fits if fit.bins.height]
    if not fits:
        return
    figure, axes = new_axes()
    for point, fit in fits:
        _draw_density(axes, point, fit, quantity)
    fitted = [(point, fit) for point, fit in fits if fit.status != "failed"]
    if len(spans := {fit.span for _, fit in fitted}) == 1:
        _shade(axes, *spans.pop())
    densities = np.concatenate([fit.bins["density"] for _, fit in fits])
    axes.set_ylim(densities.min() / 3, densities.max() * 3)
    finish(axes, quantity, "probability density")
    legend_below(figure, axes)
    caption = f"The {quantity} histogram, pooled over the runs."
    caption += " Solid lines are the fitted power laws, over their ranges." * bool(fitted)
    bins = stacked({point.label: fit.bins for point, fit in fits})
    yield FigureBlock(figure, caption, bins, priority=24 * (quantity == "abundance"))
    if fitted:
        rows = [_row(point, fit.span, fit.n, fit, fit, "regression_alpha") for point, fit in fitted]
        repeats_rows = quantity == "lifetime" and bool(view.tables_with("lifetime"))
        caption = f"Fits to the histogram. {_EXPONENTS}"
        yield TableBlock(pl.DataFrame(rows), caption, headline=not repeats_rows)
    yield from _remarks(fits)


def _fit_bins(view: View, table: str, point: Point, quantity: str) -> "HistogramFit":
    from ecosweep.analysis.tails.histogram import fit_histogram

    counts = (
        view.scan(table, point)
        .group_by(pl.col("replicate") % _GROUPS, "low", "high")
        .agg(pl.col("count").sum())
        .collect(engine="streaming")
    )
    return fit_histogram(counts, point.guidance.fit_ranges.get(quantity), groups="replicate")


def _draw_density(axes: Axes, point: Point, fit: "HistogramFit", quantity: str) -> None:
    centre, density = fit.bins["centre"], fit.bins["density"]
    (dots,) = axes.loglog(centre, density, "o", ms=3, alpha=0.7, label=point.label or None)
    if fit.status != "failed":
        axes.plot(fit.span, fit.predict(fit.span), color=dots.get_color(), linewidth=1.5)
    if theory := point.guidance.distributions.get(quantity):
        seen = (theory.x <= 1.5 * centre[-1]) & (theory.y > 0)
        named = theory.label in axes.get_legend_handles_labels()[1]
        style: dict[str, Any] = {"color": dots.get_color(), "linewidth": 1, "linestyle": "--"}
        axes.plot(theory.x[seen], theory.y[seen], label=None if named else theory.label, **style)


def _rows(view: View, table: str) -> Iterator[Block]:
    fits, rows = [], []
    for point in view.shown_points:
        lives = _lifetimes(view, table, point)
        if lives.is_empty():
            continue
        low, high = point.guidance.fit_ranges.get("lifetime", (None, None))
        columns: dict[str, Any] = {"count": "count", "censored": "censored", "groups": "replicate"}
        fit = analysis.fit_tail(lives, value="lifetime", xmin=low, xmax=high, **columns)
        fits.append((point, fit))
        if fit.xmin is None:
            continue
        span = (fit.xmin, fit.xmax or math.inf)
        figure, axes = new_axes()
        fit.plot(axes).set_title(point.label, parse_math=False)
        _shade(axes, fit.xmin, fit.xmax or lives.select(pl.max("lifetime")).item())
        finish(axes, "lifetime", "share that last this long")
        yield FigureBlock(
            figure,
            "The share of lifetimes that are longer than each value, by the method of Kaplan and "
            "Meier. The range of the fit is shaded.",
            line_numbers(figure),
        )
        rows.append(_row(point, span, fit.n_tail, fit, fit.log_binned(), "alpha"))
    if rows:
        caption = f"Fits to the rows of {table}, with censored lifetimes as lower bounds. "
        if any(fit.xmax is None for _, fit in fits):
            caption += "A range with no upper end starts where the data fit best. "
        caption += _EXPONENTS
        yield TableBlock(pl.DataFrame(rows), caption, headline=True)
    yield from _remarks(fits)


def _lifetimes(view: View, table: str, point: Point) -> pl.DataFrame:
    """`replicate`, `lifetime`, `censored` and `count`, without residences of the burn-in."""
    kinds, lifetime = view.manifest.groups[table].kinds, pl.col("lifetime").cast(pl.Float64)
    rows = view.scan(table, point).filter(lifetime.is_finite(), lifetime > 0)
    if kinds.get("after_burn_in") == "bool":
        rows = rows.filter("after_burn_in")
    fractional = rows.select(lifetime).filter(lifetime % 1 != 0).head(_MAX_EXACT_VALUES + 1)
    if fractional.collect(engine="streaming").height > _MAX_EXACT_VALUES:
        # The middles of cells about 1% wide keep memory small, and move α by under 0.001.
        cells = (lifetime.log10() * _GRID_PER_DECADE).floor()
        lifetime = pl.lit(10.0).pow((cells + 0.5) / _GRID_PER_DECADE)
    censored = pl.col("censored") if kinds.get("censored", "str") != "str" else pl.lit(False)
    return (
        rows.select(pl.col("replicate") % _GROUPS, lifetime=lifetime, censored=censored)
        .group_by("replicate", "lifetime", "censored")
        .len("count")
        .sort("replicate", "lifetime", "censored")
        .collect(engine="streaming")
    )


def _shade(axes: Axes, low: float, high: float) -> None:
    axes.axvspan(low, high, color="0.93", zorder=0)


def _row(
    point: Point, span: tuple[float, float], count: int, likeliest: Fit, binned: Fit, slope: str
) -> dict[str, Any]:
    return ({"point": point.label} if point.label else {}) | {
        "range": f"{cell(span[0])} to {cell(span[1])}"
        if span[1] < math.inf
        else f"from {cell(span[0])}",
        "values": count,
        "α, likelihood": _estimate(likeliest, "alpha"),
        "α, regression": _estimate(binned, slope),
    }


def _estimate(fit: Fit, name: str) -> str:
    low, high = fit.intervals.get(name) or (None, None)
    return estimate(fit.params.get(name), low, high, 4)


def _remarks(fits: Sequence[tuple[Point, Fit]]) -> Iterator[Block]:
    for reason in dict.fromkeys(fit.reason for _, fit in fits if fit.status == "failed"):
        labels = [point.label for point, fit in fits if fit.reason == reason]
        where = "" if len(labels) == len(fits) else f" at {'; '.join(labels)}"
        yield Text(f"No exponent is given{where}: {reason}.")
    yield from map(
        Text, dict.fromkeys(f"Beware: {f.reason}." for _, f in fits if f.status == "limit")
    )
    notes = (note for _, fit in fits for note in fit.notes if "interval" in note)
    yield from map(Text, dict.fromkeys(notes))
