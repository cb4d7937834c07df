"""Richness against area, from a swept `area` or a table that has it, with both usual curves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from ecosweep import analysis
from ecosweep.analysis.common.formatting import cell, counted
from ecosweep.analysis.common.incomplete import MAX_FAILED
from ecosweep.analysis.common.plotting import DATA, MAX_MARKERS, finish, legend_below, new_axes
from ecosweep.analysis.common.roles import AREA, REPLICATE, RICHNESS
from ecosweep.analysis.fitting import Fit
from ecosweep.analysis.sweeps import means
from ecosweep.figures.layout import spread
from ecosweep.report.blocks import (
    Block,
    Details,
    FigureBlock,
    Section,
    TableBlock,
    Text,
    WarningBlock,
    stacked,
)
from ecosweep.report.laws import is_supported, shown_estimate, verdict_cells, with_interval
from ecosweep.report.view import MAX_SHOWN, View

if TYPE_CHECKING:
    from ecosweep.analysis.area import SarRanking

POSITION = 20
_MAX_FITTED = 24
_SURE = 0.95
_FORMS = {"loga": "semi-log", "power": "power"}
_METHOD = (
    "The semi-log curve S = a + b·ln A and the power law S = c·A^z are fitted by least squares to "
    "the mean richness at each area, and the smaller residual sum of squares (RSS) wins. "
    "Each is also tested against the variation between runs. Intervals are 95%, from resampling "
    "whole replicates, which shows the effect of chance but not that of choosing other areas."
)


@dataclass(frozen=True)
class _Curve:
    name: str
    islands: pl.DataFrame
    """By `replicate` and `area`: the mean `richness` of settled rows, `rows` and `unsettled`."""

    @cached_property
    def ranking(self) -> "SarRanking":
        settled = self.islands.drop_nulls("richness")
        return analysis.fit_sar(settled, models=list(_FORMS), zeros="drop")

    @property
    def fitted(self) -> bool:
        return all(fit.status != "failed" for fit in self.ranking)

    @property
    def neither_fits(self) -> bool:
        return all(fit.rejected for fit in self.ranking)

    @property
    def unsettled(self) -> pl.DataFrame:
        counts = self.islands.group_by("area").agg(pl.col("unsettled", "rows").sum())
        return counts.filter(pl.col("unsettled") > 0).sort("area", descending=True)

    def says(self, sentence: str) -> str:
        return f"{self.name}: {sentence}" if self.name else sentence[0].upper() + sentence[1:]


def sections(view: View) -> Iterator[Section]:
    outputs = [name for name in RICHNESS if name in view.scalars]
    swept = AREA in view.swept and view.runs[AREA].dtype.is_numeric()
    if outputs and swept and not view.sweep.sampled and view.runs.height:
        parts, count = view.curves(AREA, _MAX_FITTED)
        curves = [_Curve(name, _islands(view, runs.lazy(), outputs[0])) for name, runs in parts]
        yield from _section("Species and area", outputs[0], curves, count, 40 if count == 1 else 0)
    tables = [] if view.is_sample else view.final_tables_with(AREA, "richness")
    for table in tables:
        points = view.spread_points(_MAX_FITTED)
        curves = [_Curve(p.label, _islands(view, view.scan(table, p), "richness")) for p in points]
        title = f"Species and area in {table}" if tables[1:] else "Species and area"
        priority = 35 if len(view.numbers) <= MAX_SHOWN else 0
        yield from _section(title, "richness", curves, len(view.numbers), priority)


def _islands(view: View, rows: pl.LazyFrame, output: str) -> pl.DataFrame:
    area, richness = pl.col("area").cast(pl.Float64), pl.col(output).cast(pl.Float64)
    settled = richness.is_finite().fill_null(False)
    islands = (
        rows.select(REPLICATE, area, richness=pl.when(settled).then(richness))
        .filter(area.is_finite(), area > 0)
        .group_by(REPLICATE, AREA)
        .agg(pl.col("richness").mean(), rows=pl.len(), unsettled=pl.col("richness").null_count())
        .sort(REPLICATE, AREA)
        .collect(engine="streaming")
    )
    if view.sweep.failed == "drop":
        return islands
    typical = (pl.sum("unsettled") <= MAX_FAILED * pl.sum("rows")).over(AREA)
    return islands.with_columns(pl.when(typical).then("richness"))


def _section(
    title: str, output: str, curves: list[_Curve], count: int, priority: int
) -> Iterator[Section]:
    """Of very many curves, an even spread is fitted, and a smaller one is drawn."""
    unsettled = [block for curve in curves for block in _unsettled(curve)]
    findings: list[Text | WarningBlock] = []
    if rows := sum(int(curve.islands["unsettled"].sum()) for curve in curves):
        text = f"The species-area curves leave out {counted(rows, 'row')} with no richness."
        findings.append(WarningBlock(text))
    curves = [c for c in curves if c.islands.drop_nulls("richness")["area"].n_unique() > 1]
    fitted = [curve for curve in curves if curve.fitted]
    shown = spread(curves, MAX_SHOWN)
    blocks: list[Block] = []
    if not fitted:
        priority = 0
    if count == 1 and curves:
        linear = bool(fitted) and fitted[0].ranking.best.model == "loga"
        blocks += [_figure(curves[0], output, "linear", priority if linear else 0)]
        blocks += [_figure(curves[0], output, "log", 0 if linear else priority)]
        blocks.append(Text(curves[0].says(_verdict(curves[0]))))
    elif curves:
        blocks += [_overlay(shown, output, priority)]
        each: list[Block] = []
        for curve in shown:
            each.append(Text(curve.says(_verdict(curve))))
            each += [_figure(curve, output, scale) for scale in ("linear", "log")]
        blocks.append(Details("Each curve with its fits", each))
    if fitted:
        findings += map(Text, _finding(fitted))
        notes = [*dict.fromkeys(note for curve in fitted for note in curve.ranking.loglog.notes)]
        if count > _MAX_FITTED:
            notes.append(f"Only {_MAX_FITTED} of {count:,} curves are fitted. Choose with --where.")
        method: list[Block] = [Text(_METHOD), *map(Text, notes), *_tables(fitted)]
        blocks.append(Details("The fits, and how they were made", method))
    if blocks := [*blocks, *unsettled]:
        yield Section(title, blocks, findings)


def _finding(fitted: list[_Curve]) -> Iterator[str]:
    if len(fitted) > 1:
        yield from _finding_of_several(fitted)
        return
    (curve,) = fitted
    supported = [fit for fit in curve.ranking if is_supported(fit, "z")]
    if curve.neither_fits:
        yield curve.says(_neither(curve))
    elif supported:
        best = supported[0]
        slope = with_interval(best, "z")
        forms = {"power": "power law with z =", "loga": "semi-log curve with slope"}
        text = f"a {forms[best.model]} {slope} fits richness against area"
        (other,) = (fit for fit in curve.ranking if fit is not best)
        name = {"power": "a power law", "loga": "a semi-log curve"}[other.model]
        if other.rejected:
            text += f", and {name} does not"
        elif (best.wins or 0) >= _SURE:
            text += f" better than {name}, in {best.wins:.0%} of resamples"
        else:
            text += f", but these runs do not rule out {name}"
        yield curve.says(f"{text}.")


def _finding_of_several(fitted: list[_Curve]) -> Iterator[str]:
    powers, semilogs = (
        [curve.ranking[model] for curve in fitted if is_supported(curve.ranking[model], "z")]
        for model in ("power", "loga")
    )
    neither = sum(curve.neither_fits for curve in fitted)
    # Among many curves, one in twenty passes or fails a test by chance.
    if 2 * (max(len(powers), len(semilogs)) + neither) <= len(fitted):
        return
    if neither == len(fitted):
        yield f"Of the {neither} species-area curves, none is a power law or a semi-log curve."
        return
    text = (
        f"Of the {len(fitted)} species-area curves, a power law fits {len(powers) or 'none'}, and "
        f"a semi-log curve fits {len(semilogs) or 'none'}."
    )
    if neither:
        text += f" Both are rejected for {neither}."
    if len(powers) > 1:
        slopes = [fit.params["z"] for fit in powers]
        least, most = cell(min(slopes), 3), cell(max(slopes), 3)
        text += f" Where the power law fits, z ranges from {least} to {most}."
    yield text


def _neither(curve: _Curve) -> str:
    text = "neither a power law nor a semi-log curve fits richness against area"
    verdict = curve.ranking.best.verdict
    if verdict and verdict.local_slopes:
        low, high = (cell(slope, 3) for slope in verdict.local_slopes)
        text += f": the local slope of ln S against ln A runs from {low} to {high}"
    return f"{text}."


def _unsettled(curve: _Curve) -> list[Block]:
    counts = curve.unsettled
    if counts.is_empty():
        return []
    text = (
        f"{counted(int(counts['unsettled'].sum()), 'unsettled row')} out of "
        f"{curve.islands['rows'].sum():,}. Such a row has no richness, and is in no mean and no "
        f"fit. The other rows may not be typical, so an area that lost over {MAX_FAILED:.0%} is "
        'left out too, unless you pass failed="drop" (--failed drop).'
    )
    return [
        WarningBlock(curve.says(text)),
        TableBlock(counts, curve.says("unsettled rows at each area.")),
    ]


def _verdict(curve: _Curve) -> str:
    if not curve.fitted:
        reason = next(fit.reason for fit in curve.ranking if fit.status == "failed")
        return f"the curves cannot be compared, because {reason}."
    best = curve.ranking.best
    (other,) = set(_FORMS.values()) - {_FORMS[best.model]}
    if curve.neither_fits:
        return f"{_neither(curve)} The {_FORMS[best.model]} curve is the closer."
    text = f"the {_FORMS[best.model]} curve is closer than the {other} curve"
    if best.wins is None:
        return f"{text}; one run cannot say how surely."
    doubt = "" if best.wins >= _SURE else ", so the two cannot be told apart"
    return f"{text}, and wins {best.wins:.0%} of the resamples{doubt}."


def _tables(curves: list[_Curve]) -> list[TableBlock]:
    contests = []
    slopes = []
    for curve in curves:
        ranking = curve.ranking
        where = {"where": curve.name} if curve.name else {}
        power, semilog = ranking["power"], ranking["loga"]
        rss = semilog.statistics["rss"]
        contests.append(
            where
            | {
                "better": _FORMS[ranking.best.model],
                "share of resamples won": ranking.best.wins,
                "RSS power / semi-log": power.statistics["rss"] / rss if rss else math.inf,
                "unsettled rows": curve.islands["unsettled"].sum(),
            }
        )
        forms = {"z, power": power, "z, log-log line": ranking.loglog, "b, semi-log": semilog}
        slopes += [where | {"slope": name} | _slope(fit) for name, fit in forms.items()]
    caption = (
        "Species-area slopes. The log-log line fits ln S, leaving out areas with no species; it "
        "gives small islands more weight, so its z differs from the power fit's. A curve that a "
        "test rejects has the range of the local log-log slope instead."
    )
    return [
        TableBlock(pl.DataFrame(contests), "Which species-area curve fits better.", headline=True),
        TableBlock(pl.DataFrame(slopes), caption, headline=True),
    ]


def _slope(fit: Fit) -> dict[str, Any]:
    value, low, high = shown_estimate(fit, "z")
    numbers = {"estimate": value, "low": low, "high": high, "R²": fit.statistics.get("r2")}
    return numbers | verdict_cells(fit.verdict)


def _means(curve: _Curve) -> pl.DataFrame:
    mean = means(curve.islands, "richness", ["area"]).drop_nulls("mean")
    return mean.gather_every(1 + mean.height // MAX_MARKERS)


def _overlay(curves: list[_Curve], output: str, priority: int) -> FigureBlock:
    figure, axes = new_axes()
    drawn = {curve.name: _means(curve) for curve in curves}
    for name, mean in drawn.items():
        (line,) = axes.semilogx(mean["area"], mean["mean"], "o-", ms=3, lw=1.2, label=f" {name}")
        axes.vlines(mean["area"], mean["low"], mean["high"], color=line.get_color(), linewidth=1)
    finish(axes, "area", output)
    legend_below(figure, axes)
    caption = f"Means of {output} against area, with 95% intervals."
    return FigureBlock(figure, caption, stacked(drawn, "curve"), priority)


def _figure(curve: _Curve, output: str, scale: str, priority: int = 0) -> FigureBlock:
    figure, axes = new_axes()
    mean = numbers = _means(curve)
    logarithmic = scale == "log" and bool((mean["mean"] > 0).any())
    if logarithmic:
        mean = mean.filter(pl.col("mean") > 0)
        axes.set_yscale("log")
    axes.set_xscale("log")
    axes.plot(mean["area"], mean["mean"], **DATA, zorder=3)
    axes.vlines(mean["area"], mean["low"], mean["high"], color=DATA["color"], linewidth=1)
    _mark_unsettled(axes, curve)
    if curve.fitted:
        _draw_fits(axes, curve.ranking, numbers["area"], logarithmic)
        fits = {
            name: curve.ranking[model].predict(numbers["area"]) for model, name in _FORMS.items()
        }
        numbers = numbers.with_columns(**fits)
    finish(axes, "area", output)
    scales = "log-log" if logarithmic else "semi-log"
    caption = curve.says(f"means of {output} against area on {scales} axes, with 95% intervals.")
    return FigureBlock(figure, caption, numbers, priority)


def _mark_unsettled(axes: Axes, curve: _Curve) -> None:
    areas = curve.unsettled["area"]
    if len(areas):
        style: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": "C3"}
        axes.vlines(areas, 0, 1, linewidth=4, alpha=0.3, label="has unsettled rows", **style)


def _draw_fits(axes: Axes, ranking: "SarRanking", areas: pl.Series, logarithmic: bool) -> None:
    # The data set the limits: on log axes the semi-log curve can fall without end.
    axes.set_ylim(axes.get_ylim())
    grid = np.geomspace(min(areas), max(areas), 200)
    lines: list[tuple[Fit, str, str]] = [
        (ranking["loga"], "semi-log", "-"),
        (ranking["power"], "power", "--"),
    ]
    if logarithmic and ranking.loglog.status != "failed":
        lines.append((ranking.loglog, "log-log line", ":"))
    for fit, name, dashes in lines:
        label = f"{name}, {'b' if fit.model == 'loga' else 'z'} = {cell(fit.params['z'])}"
        if fit.rejected:
            label = f"{name} (does not fit)"
        axes.plot(grid, fit.predict(grid), dashes, label=label)
