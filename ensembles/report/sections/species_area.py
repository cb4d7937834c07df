"""Richness against area, from a swept `area` or a table that has it, with both usual curves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from ecosweep.analysis import fit_sar
from ecosweep.analysis.area.sar import SarRanking
from ecosweep.analysis.fits import Fit
from ecosweep.analysis.plotting import DATA, MAX_MARKERS, finish
from ecosweep.report.blocks import Block, FigureBlock, Section, TableBlock, Text, WarningBlock
from ecosweep.report.cells import cell
from ecosweep.report.drawing import new_axes
from ecosweep.report.means import means
from ecosweep.report.view import MAX_SHOWN, RICHNESS, View, spread
from ecosweep.results.formatting import counted

POSITION = 20
_RESAMPLES = 500
_MAX_FITTED = 24
_SURE = 0.95
_FORMS = {"loga": "semi-log", "power": "power"}
_METHOD = (
    "The semi-log curve S = a + b·ln A and the power law S = c·A^z are fitted by least squares to "
    "the mean richness at each area, and the smaller residual sum of squares (RSS) wins. "
    f"Intervals are 95%. The fits are repeated on {_RESAMPLES} resamples of whole realisations, "
    "which shows the effect of chance but not that of choosing other areas."
)


@dataclass(frozen=True)
class _Curve:
    name: str
    islands: pl.DataFrame
    """By `replicate` and `area`: the mean `richness` of settled rows, `rows` and `unsettled`."""

    @cached_property
    def ranking(self) -> SarRanking:
        # One replicate's islands share a species pool or a landscape, or may share random numbers.
        settled = self.islands.drop_nulls("richness")
        return fit_sar(
            settled, models=list(_FORMS), zeros="drop", groups="replicate", resamples=_RESAMPLES
        )

    @property
    def fitted(self) -> bool:
        return all(fit.status != "failed" for fit in self.ranking)

    @property
    def unsettled(self) -> pl.DataFrame:
        counts = self.islands.group_by("area").agg(pl.col("unsettled", "rows").sum())
        return counts.filter(pl.col("unsettled") > 0).sort("area", descending=True)

    def says(self, sentence: str) -> str:
        return f"{self.name}: {sentence}" if self.name else sentence[0].upper() + sentence[1:]


def sections(view: View) -> Iterator[Section]:
    outputs = [name for name in RICHNESS if name in view.scalars]
    if outputs and "area" in view.swept and view.runs.schema["area"].is_numeric():
        yield from _section("Species and area", outputs[0], _swept_curves(view, outputs[0]))
    tables = view.final_tables_with("area", "richness")
    for table in tables:
        curves = [
            _Curve(point.label, _islands(view.scan(table, point), "richness"))
            for point in spread(view.points, _MAX_FITTED)
        ]
        title = f"Species and area in {table}" if tables[1:] else "Species and area"
        yield from _section(title, "richness", curves)


def _swept_curves(view: View, output: str) -> list[_Curve]:
    curves = spread(view.curves(view.runs, "area"), _MAX_FITTED)
    return [_Curve(name, _islands(part.lazy(), output)) for name, part in curves]


def _islands(rows: pl.LazyFrame, output: str) -> pl.DataFrame:
    area, richness = pl.col("area").cast(pl.Float64), pl.col(output).cast(pl.Float64)
    settled = richness.is_finite().fill_null(False)
    return (
        rows.select("replicate", area, richness=pl.when(settled).then(richness))
        .filter(area.is_finite(), area > 0)
        .group_by("replicate", "area")
        .agg(pl.col("richness").mean(), rows=pl.len(), unsettled=pl.col("richness").null_count())
        .sort("replicate", "area")
        .collect(engine="streaming")
    )


def _section(title: str, output: str, curves: list[_Curve]) -> Iterator[Section]:
    """Of very many curves, an even spread is fitted, and a smaller one is drawn."""
    cautions = [block for curve in curves for block in _unsettled(curve)]
    curves = [
        curve for curve in curves if curve.islands.drop_nulls("richness")["area"].n_unique() > 1
    ]
    blocks: list[Block] = [Text(_METHOD)] if curves else []
    blocks += cautions
    if fitted := [curve for curve in curves if curve.fitted]:
        blocks += _tables(fitted)
        few = (note for c in fitted for note in c.ranking.loglog.notes)
        blocks += map(Text, dict.fromkeys(few))
    for curve in spread(curves, MAX_SHOWN):
        blocks.append(Text(curve.says(_verdict(curve))))
        blocks += [_picture(curve, output, scale) for scale in ("linear", "log")]
    if blocks:
        yield Section(title, blocks)


def _unsettled(curve: _Curve) -> list[Block]:
    counts = curve.unsettled
    if counts.is_empty():
        return []
    text = (
        f"{counted(int(counts['unsettled'].sum()), 'unsettled row')} out of "
        f"{curve.islands['rows'].sum():,}. Such a row has no richness, and is in no mean and no "
        "fit. The mean at its area is of the other rows, which may not be typical."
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
    text = f"the {_FORMS[best.model]} curve fits better"
    if best.wins is None:
        return f"{text}; one realisation cannot say how surely."
    doubt = "" if best.wins >= _SURE else ", so the two cannot be told apart"
    return f"{text}, and wins {best.wins:.0%} of the resamples{doubt}."


def _tables(curves: list[_Curve]) -> list[TableBlock]:
    contests, slopes = [], []
    for curve in curves:
        ranking, where = curve.ranking, {"where": curve.name} if curve.name else {}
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
        "gives small islands more weight, so its z differs from the power fit's."
    )
    return [
        TableBlock(pl.DataFrame(contests), "Which species-area curve fits better.", headline=True),
        TableBlock(pl.DataFrame(slopes), caption, headline=True),
    ]


def _slope(fit: Fit) -> dict[str, float]:
    low, high = fit.intervals.get("z") or (math.nan, math.nan)
    estimate, r2 = fit.params.get("z", math.nan), fit.statistics.get("r2", math.nan)
    return {"estimate": estimate, "low": low, "high": high, "R²": r2}


def _picture(curve: _Curve, output: str, scale: str) -> FigureBlock:
    figure, axes = new_axes()
    mean = means(curve.islands, "richness", ["area"])
    mean = mean.gather_every(1 + mean.height // MAX_MARKERS)
    logarithmic = scale == "log" and bool((mean["_mean"] > 0).any())
    if logarithmic:
        mean = mean.filter(pl.col("_mean") > 0)
        axes.set_yscale("log")
    axes.set_xscale("log")
    axes.plot(mean["area"], mean["_mean"], **DATA, zorder=3)
    axes.vlines(mean["area"], mean["_low"], mean["_high"], color=DATA["color"], linewidth=1)
    _mark_unsettled(axes, curve)
    if curve.fitted:
        _draw_fits(axes, curve.ranking, logarithmic)
    finish(axes, "area", output)
    return FigureBlock(figure, curve.says(f"{'log-log' if logarithmic else 'semi-log'} axes."))


def _mark_unsettled(axes: Axes, curve: _Curve) -> None:
    areas = curve.unsettled["area"]
    if len(areas):
        style: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": "C3"}
        axes.vlines(areas, 0, 1, linewidth=4, alpha=0.3, label="has unsettled rows", **style)


def _draw_fits(axes: Axes, ranking: SarRanking, logarithmic: bool) -> None:
    # The data set the limits: on log axes the semi-log curve can fall without end.
    axes.set_ylim(axes.get_ylim())
    grid = np.geomspace(*ranking.area_range, 200)
    lines: list[tuple[Fit, str, str]] = [
        (ranking["loga"], "semi-log, b", "-"),
        (ranking["power"], "power, z", "--"),
    ]
    if logarithmic and ranking.loglog.status != "failed":
        lines.append((ranking.loglog, "log-log line, z", ":"))
    for fit, name, dashes in lines:
        axes.plot(grid, fit.predict(grid), dashes, label=f"{name} = {cell(fit.params['z'])}")
