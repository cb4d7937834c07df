"""Power laws: of any `lifetime` column, and of the abundance and lifetime histograms."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from ecosweep import analysis
from ecosweep.analysis.common.cores import on_every_core
from ecosweep.analysis.common.formatting import cell
from ecosweep.analysis.common.plotting import finish, legend_below, new_axes
from ecosweep.analysis.common.roles import ABUNDANCE, AFTER_BURN_IN, CENSORED, LIFETIME, REPLICATE
from ecosweep.analysis.fitting import Fit, Verdict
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
from ecosweep.report.laws import verdict_cells, with_interval
from ecosweep.report.view import Point, View

if TYPE_CHECKING:
    from ecosweep.analysis.tails import HistogramFit

POSITION = 50
_GROUPS = 200
"""In a histogram or a huge table, realisations are dealt into this many independent groups."""
_MAX_EXACT_ROWS = 2_000_000
_GRID_PER_DECADE = 200
_EXPONENTS = (
    "α is the exponent of a density x^−α over the range shown, by maximum likelihood. Where a test "
    "rejects the power law, the range of the local exponent is given instead. Intervals are 95%, "
    "from resampling whole runs."
)


class _Tail(NamedTuple):
    point: Point
    fit: Fit
    span: tuple[float, float]
    values: int


def sections(view: View) -> Iterator[Section]:
    blocks, tails = _histogram(view, ABUNDANCE, fitted=True)
    if blocks:
        yield _section(view, "abundances", blocks, tails)
    found = [_rows(view, table) for table in view.tables_with(LIFETIME)]
    # The rows know about censoring, so beside them the histogram gives no second exponent.
    found.append(_histogram(view, LIFETIME, fitted=not any(tails for _, tails in found)))
    blocks = [block for blocks, _ in found for block in blocks]
    if blocks:
        yield _section(view, "lifetimes", blocks, [tail for _, tails in found for tail in tails])


def _section(view: View, quantity: str, blocks: list[Block], tails: list[_Tail]) -> Section:
    figures = [block for block in blocks if isinstance(block, FigureBlock)]
    rest = [block for block in blocks if not isinstance(block, FigureBlock)]
    findings = [Text(_finding(quantity, tails[0]))] if tails and not view.is_sweep else []
    blocks = [*figures, Details("The fitted exponents", rest)] if tails else blocks
    return Section(f"The tail of {quantity}", blocks, findings, folded=view.is_sweep)


def _finding(quantity: str, tail: _Tail) -> str:
    verdict = tail.fit.verdict or Verdict()
    if not verdict.fits:
        where = f" {_range(tail)}" if tail.span[1] < math.inf else ""
        return f"For {quantity}{where}, a power law {verdict.predicate()}."
    return f"A power law fitted to {quantity} {_range(tail)} has the exponent {_alpha(tail.fit)}."


def _histogram(view: View, quantity: str, *, fitted: bool) -> tuple[list[Block], list[_Tail]]:
    table = f"{quantity}_histogram"
    if table not in view.tables_with("low", "high", "count"):
        return [], []
    fits = []
    for point in view.shown_points:
        within = point.guidance.fit_ranges.get(quantity) if fitted else None
        if (fit := _fit_bins(view, table, point, within)).bins.height:
            fits.append((point, fit))
    if not fits:
        return [], []
    figure, axes = new_axes()
    for point, fit in fits:
        _draw_density(axes, point, fit, quantity)
    tails = [_Tail(point, fit, fit.span, fit.n) for point, fit in fits if fit.status != "failed"]
    if len(spans := {tail.span for tail in tails}) == 1:
        _shade(axes, *spans.pop())
    densities = np.concatenate([fit.bins["density"] for _, fit in fits])
    axes.set_ylim(densities.min() / 3, densities.max() * 3)
    finish(axes, quantity, "probability density")
    legend_below(figure, axes)
    caption = f"The {quantity} histogram, pooled over the runs."
    if tails:
        caption += " Solid lines are the closest power laws, over their ranges."
    bins = stacked({point.label: fit.bins for point, fit in fits})
    blocks: list[Block] = [FigureBlock(figure, caption, bins, 24 if quantity == ABUNDANCE else 0)]
    if tails:
        blocks.append(_table(tails, "Fits to the histogram."))
    if fitted:
        blocks += _remarks(fits)
    return blocks, tails


def _fit_bins(
    view: View, table: str, point: Point, within: tuple[float, float] | None
) -> "HistogramFit":
    from ecosweep.analysis.tails import fit_histogram

    counts = (
        view.scan(table, point)
        .group_by(pl.col(REPLICATE) % _GROUPS, "low", "high")
        .agg(pl.col("count").sum())
        .collect(engine="streaming")
    )
    return fit_histogram(counts, within, groups=REPLICATE)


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


def _rows(view: View, table: str) -> tuple[list[Block], list[_Tail]]:
    """As `fit_tail` gives them with no options."""
    blocks: list[Block] = []
    tails = []
    lifetimes = [(point, _lifetimes(view, table, point)) for point in view.shown_points]
    lifetimes = [(point, lives) for point, lives in lifetimes if lives.height]
    fit_tail = partial(analysis.fit_tail, count="count")
    found = on_every_core(fit_tail, [lives for _, lives in lifetimes], "Fitting the lifetimes")
    fits = []
    for (point, lives), fit in zip(lifetimes, found, strict=True):
        fits.append((point, fit))
        if fit.xmin is None:
            continue
        figure, axes = new_axes()
        fit.plot(axes).set_title(point.label, parse_math=False)
        _shade(axes, fit.xmin, lives.select(pl.max(LIFETIME)).item())
        finish(axes, "lifetime", "share that last this long")
        caption = (
            "The share of lifetimes that are longer than each value, by the method of Kaplan and "
            "Meier. The range of the fit is shaded."
        )
        blocks.append(FigureBlock(figure, caption, line_numbers(figure)))
        tails.append(_Tail(point, fit, (fit.xmin, math.inf), fit.n_tail))
    if tails:
        caption = f"Fits to the rows of {table}, with censored lifetimes as lower bounds."
        blocks.append(_table(tails, f"{caption} The range starts where the data fit best."))
    return [*blocks, *_remarks(fits)], tails


def _lifetimes(view: View, table: str, point: Point) -> pl.DataFrame:
    """`replicate`, `lifetime`, `censored` and `count`, without residences of the burn-in."""
    kinds = view.manifest.table_kinds(table)
    lifetime = pl.col(LIFETIME).cast(pl.Float64)
    rows = view.scan(table, point).filter(lifetime.is_finite(), lifetime > 0)
    if kinds.get(AFTER_BURN_IN) == "bool":
        rows = rows.filter(AFTER_BURN_IN)
    replicate = pl.col(REPLICATE)
    fractional = rows.filter(lifetime % 1 != 0).select(pl.len())
    if fractional.collect(engine="streaming").item() > _MAX_EXACT_ROWS:
        # The middles of cells about 1% wide keep memory small.
        cells = (lifetime.log10() * _GRID_PER_DECADE).floor()
        lifetime = pl.lit(10.0).pow((cells + 0.5) / _GRID_PER_DECADE)
        replicate = replicate % _GROUPS
    censored = pl.col(CENSORED) if kinds.get(CENSORED, "str") != "str" else pl.lit(False)
    return (
        rows.group_by(replicate, lifetime.alias(LIFETIME), censored.alias(CENSORED))
        .len("count")
        .sort(REPLICATE, LIFETIME, CENSORED)
        .collect(engine="streaming")
    )


def _shade(axes: Axes, low: float, high: float) -> None:
    axes.axvspan(low, high, color="0.93", zorder=0)


def _table(tails: list[_Tail], caption: str) -> TableBlock:
    rows = []
    for tail in tails:
        verdict = tail.fit.verdict or Verdict()
        alpha = None if verdict.rejected else _alpha(tail.fit)
        numbers = {"range": _range(tail), "values": tail.values, "α": alpha}
        rows.append(tail.point.heading | numbers | verdict_cells(verdict))
    return TableBlock(pl.DataFrame(rows), f"{caption} {_EXPONENTS}", headline=True)


def _range(tail: _Tail) -> str:
    start, end = tail.span
    return f"from {cell(start)}" + (f" to {cell(end)}" if end < math.inf else "")


def _alpha(fit: Fit) -> str:
    return with_interval(fit, "alpha", 4)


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
