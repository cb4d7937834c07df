"""The abundance section for real-valued abundances: three families, and both tails."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.abundance import NAMES, SAME_AS_LOGNORMAL, Part, PooledSad, level_name
from ecosweep.analysis.common.formatting import counted, estimate
from ecosweep.analysis.common.plotting import finish, legend_below, level_colour, new_axes
from ecosweep.report.abundance_verdicts import RANKING_CAPTION, Verdict
from ecosweep.report.blocks import (
    Block,
    Details,
    FigureBlock,
    TableBlock,
    Text,
    WarningBlock,
    line_numbers,
    stacked,
)

SMALLEST_GAIN = 1e-5

Fitted = dict[str, PooledSad]
"""By the label of each point."""


def density_verdicts(fitted: Fitted) -> dict[Part, Verdict]:
    """Each point's levels, and then all its species together."""
    verdicts = {}
    for label, result in fitted.items():
        whole, *levels = result.drawn_parts()
        for part in [*levels, whole]:
            group = level_name(part.level)
            if len(fitted) > 1:
                group += f" at {label}"
            verdicts[part] = Verdict(group, part, NAMES)
    return verdicts


def density_blocks(fitted: Fitted, verdicts: dict[Part, Verdict]) -> Iterator[Block]:
    wholes = [result.part() for result in fitted.values()]
    if len(fitted) == 1:
        (result,) = fitted.values()
        whole, *levels = result.drawn_parts()
        yield _stacked(result) if levels else _curves(whole, verdicts[whole], priority=21)
        figures = [_curves(part, verdicts[part]) for part in [*levels, whole] if levels]
        if whole.status != "failed":
            figures.append(verdicts[whole].quantile_plot())
        size = f"There are {whole.n:,} species from {counted(whole.realisations, 'run')}."
    else:
        yield from _overlays(fitted)
        figures = [_curves(whole, verdicts[whole]) for whole in wholes]
        size = "Each point is pooled over its own runs, and fitted on its own."
    told = {note for whole in wholes for note in verdicts[whole].notes}
    notes = dict.fromkeys(note for whole in wholes for note in whole.notes if note not in told)
    yield from map(WarningBlock, notes)
    if dropped := sum(whole.dropped for whole in wholes):
        yield Text(f"Left out: {dropped:,} rows whose abundance is zero, missing or infinite.")
    method = f"{size} Each species counts once. Intervals are 95%, from resampling whole runs."
    sentences = [Text(verdict.sentence()) for verdict in verdicts.values()]
    ranking = _ranking(fitted, verdicts)
    yield Details("Which distribution fits", [Text(method), *figures, *sentences, ranking])
    definitions = Text(
        "Under each distribution, a transform z(N) is normal with mean μ and width σ, cut off "
        "below the least possible abundance. For the log-normal z = ln N; for the power-law normal "
        "z = ((N/median)^ν − 1)/ν; for the logit-normal z = ln(N/(J − N)). The last two become "
        "the log-normal as ν → 0 and J → ∞. A distribution “at a limit” has its optimum there or "
        "on another bound (μ → −∞ leaves a Weibull distribution). Its curve is still right, but "
        "its parameters mean little and are not shown."
    )
    yield Details("Fitted parameters", [definitions, _parameters(fitted), _moments(fitted)])


def tail_blocks(fitted: Fitted) -> Iterator[Block]:
    parts = [(label, part) for label, result in fitted.items() for part in result.drawn_parts()]
    parts = [(label, part) for label, part in parts if part.tails["slope"].is_not_null().any()]
    if not parts:
        return
    captions = {
        "low": "The rare end. F is the share of species at or below N, so a straight line is a "
        "power law. Black lines are fitted over 0.01 ≤ F ≤ 0.2.",
        "high": "The common end. A slope of 1 is an exponential cut-off, and 2 a Gaussian one. "
        "Black lines are fitted over 0.8 ≤ F ≤ 0.99.",
    }
    for tail, caption in captions.items():
        figure, axes = new_axes()
        for label, part in parts:
            if len(fitted) == 1:
                colour = level_colour(part.level)
                part.plot_tail(tail, axes, label=level_name(part.level), color=colour)
            elif part.level is None:
                part.plot_tail(tail, axes, label=label)
        legend_below(figure, axes)
        yield FigureBlock(figure, caption, line_numbers(figure))
    rows = [
        _keys(fitted, label, part)
        | {f"{row['tail']} tail": _estimate(row, "slope") for row in part.tails.to_dicts()}
        for label, part in parts
    ]
    yield _table(rows, "Slopes of the two tails, with 95% intervals.", headline=len(fitted) == 1)


def _stacked(result: PooledSad) -> FigureBlock:
    figure, axes = new_axes(6.2, 4)
    result.plot(axes)
    whole, *levels = result.drawn_parts()
    numbers = stacked(
        {level_name(part.level): part.density for part in result.drawn_parts()}, "species"
    )
    caption = "The abundances of all species, pooled over the runs and coloured by trophic level."
    if sum(part.n for part in levels) < whole.n:
        caption += " Levels with few species are grey."
    return FigureBlock(figure, caption, numbers, priority=23)


def _curves(part: Part, verdict: Verdict, priority: int = 0) -> FigureBlock:
    figure, axes = new_axes()
    part.plot(axes)
    x = (part.density["low"] * part.density["high"]).sqrt().to_numpy()
    curves = {NAMES[fit.model]: fit.per_unit_log(x) for fit in part if fit.status != "failed"}
    caption = f"Three distributions fitted to {verdict.group} (n = {part.n:,}).{verdict.remark()}"
    return FigureBlock(figure, caption, part.density.with_columns(**curves), priority)


def _overlays(fitted: Fitted) -> Iterator[FigureBlock]:
    levels = (part.level for result in fitted.values() for part in result.drawn_parts())
    for level in dict.fromkeys(levels):
        figure, axes = new_axes()
        drawn = {}
        for number, (label, result) in enumerate(fitted.items()):
            for part in result.drawn_parts():
                if part.level == level:
                    drawn[label] = part.density
                    columns = ("low", "high", "density", "density_low", "density_high")
                    low, high, density, least, most = part.density.select(columns).to_numpy().T
                    x = np.sqrt(low * high)
                    colour = f"C{number}"
                    axes.semilogx(x, density, color=colour, label=label)
                    axes.fill_between(x, least, most, color=colour, alpha=0.15, linewidth=0)
        finish(axes, "abundance N", "density per unit ln N")
        legend_below(figure, axes)
        caption = f"The abundances of {level_name(level)}, with 95% intervals."
        yield FigureBlock(figure, caption, stacked(drawn))


def _ranking(fitted: Fitted, verdicts: dict[Part, Verdict]) -> TableBlock:
    rows = []
    for keys, part, place in _listed(fitted):
        fit = part.fits[place]
        row = fit.to_polars().row(0, named=True)
        score: dict[str, str | None] = {}
        if len(fitted) == 1:
            score["AIC"] = None if fit.aic is None else f"{fit.aic:,.1f}"
        score |= verdicts[part].scores(place)
        score["gain"] = _gain(row, "gain")
        score["shape"] = None
        for name, symbol in (("nu", "ν"), ("ceiling", "J")):
            if fit.status == "ok" and (shape := _estimate(row, name)):
                score["shape"] = f"{symbol} = {shape}"
        rows.append(keys | score)
    which = "The distributions, ranked" if len(fitted) == 1 else "Each point's best distribution"
    caption = (
        f"{which} by AIC, which treats species as independent. {RANKING_CAPTION} “Gain” is the "
        "log-likelihood per species minus that of the log-normal."
    )
    return _table(rows, caption, headline=True)


def _parameters(fitted: Fitted) -> TableBlock:
    rows = []
    for keys, part, place in _listed(fitted):
        fit = part.fits[place]
        row = fit.to_polars().row(0, named=True)
        centre, width, *_ = [_estimate(row, name) for name in fit.shown_params] or [None, None]
        gain = _gain(row, "gain_over_logit_normal")
        rows.append(keys | {"μ": centre, "σ": width, "gain over logit-normal": gain})
    return _table(rows, "The mean and width of each distribution's transform.")


def _listed(fitted: Fitted) -> Iterator[tuple[dict[str, Any], Part, int]]:
    """Every distribution of a single point, but only the best of each point of a sweep."""
    remarks = {"ok": "", "limit": " (at a limit)", "failed": " (failed)"}
    for label, result in fitted.items():
        whole, *levels = result.drawn_parts()
        for part in [*levels, whole]:
            for place, fit in enumerate(part.fits if len(fitted) == 1 else part.fits[:1]):
                name = NAMES[fit.model] + remarks[fit.status]
                if fit.reason == SAME_AS_LOGNORMAL:
                    name = f"{NAMES[fit.model]} (same as log-normal)"
                yield _keys(fitted, label, part) | {"distribution": name}, part, place


def _moments(fitted: Fitted) -> TableBlock:
    names = {"richness": "per run", "mean_log": "mean of ln N", "sd_log": "SD of ln N"}
    rows = [
        _keys(fitted, label, part)
        | {"in all": part.n}
        | {heading: _estimate(part.moments, name) for name, heading in names.items()}
        for label, result in fitted.items()
        for part in result.parts
    ]
    return _table(rows, "How many species there are, and the spread of their abundances.")


def _keys(fitted: Fitted, label: str, part: Part) -> dict[str, Any]:
    return ({"point": label} if len(fitted) > 1 else {}) | {"species": level_name(part.level)}


def _estimate(row: dict[str, Any], name: str) -> str | None:
    if row.get(name) is None or np.isnan(row[name]):
        return None
    return estimate(row[name], row.get(f"{name}_low"), row.get(f"{name}_high"))


def _gain(row: dict[str, Any], name: str) -> str | None:
    """Nothing where two distributions are the same, or as good as the same."""
    return _estimate(row, name) if abs(row.get(name) or 0) >= SMALLEST_GAIN else None


def _table(rows: list[dict[str, Any]], caption: str, *, headline: bool = False) -> TableBlock:
    frame = pl.DataFrame(rows, infer_schema_length=None)
    return TableBlock(frame.select(pl.exclude(pl.Null)), caption, headline)
