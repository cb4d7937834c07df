"""The abundance section for real-valued abundances: three families, and both tails."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecosweep.analysis.abundance.goodness import AbundanceFit, AbundanceGoodness, misfit_notes
from ecosweep.analysis.plotting import finish
from ecosweep.analysis.pooled.part import BIN_WIDTH, NAMES, Part, PooledFit
from ecosweep.analysis.pooled.sad import PooledSad
from ecosweep.report.blocks import Block, FigureBlock, TableBlock, Text, WarningBlock
from ecosweep.report.drawing import new_axes
from ecosweep.results.formatting import counted

FEWEST_DRAWN = 30
"""A level with fewer species than this gets no picture and no ranking."""
LONGEST_LABEL_INSIDE = 25
CLEAR_WIN = 0.95
LEVEL_COLOURS = ("#5B9E6F", "#E9B949", "#D9734E", "#8E6BB0", "#5A9BD4", "#A0785A")
FITS_CAPTION = "“Fits” is “no” where a goodness-of-fit test rejects the distribution (p < 0.05)."

Fitted = dict[str, PooledSad]
"""By the label of each point."""


def level_name(level: float | None) -> str:
    if level is None:
        return "all species"
    return "no path to the resource" if level == -1 else f"level {level:g}"


def misfit_warnings(
    name: str, fits: Sequence[AbundanceFit], names: Mapping[str, str]
) -> Iterator[WarningBlock]:
    for note in misfit_notes(fits, names):
        yield WarningBlock(f"For {name}: {note[0].lower()}{note[1:]}")


def fit_verdict(fit: AbundanceFit) -> str:
    test = None if fit.status == "failed" else fit.goodness_of_fit()
    if test is None or test.p is None:
        return "not tested"
    return f"{'no' if test.none_fits else 'plausibly'} (p = {test.p:.2g})"


def quantile_plot(name: str, tests: AbundanceGoodness, names: Mapping[str, str]) -> FigureBlock:
    figure, axes = new_axes()
    tests.plot(axes, names=names)
    return FigureBlock(figure, f"Quantile plot for {name}. A good fit follows the diagonal.")


def density_blocks(fitted: Fitted) -> Iterator[Block]:
    wholes = [result.part() for result in fitted.values()]
    misfits = {note for whole in wholes for note in misfit_notes(whole.fits, NAMES)}
    notes = {note: None for whole in wholes for note in whole.notes if note not in misfits}
    for label, result in fitted.items():
        for part in _drawn(result):
            name = ", ".join(filter(None, [label, level_name(part.level)]))
            yield from misfit_warnings(name, part.fits, NAMES)
    if len(fitted) == 1:
        (result,) = fitted.values()
        yield Text(_verdict(result))
        whole, *levels = _drawn(result)
        if levels:
            yield _stacked(result)
            yield from (_curves(part, level_name(part.level)) for part in levels)
        yield _curves(whole, "all species" + ", as a contrast to the levels" * bool(levels))
        if whole.status != "failed":
            yield quantile_plot("all species", whole.goodness_of_fit(), NAMES)
    else:
        yield Text("Each point is pooled over its own realisations, and fitted on its own.")
        yield from _overlays(fitted)
        yield from (_curves(result.part(), label) for label, result in fitted.items())
    yield from (WarningBlock(note) for note in notes)
    if dropped := sum(result.part().dropped for result in fitted.values()):
        yield Text(f"Left out: {dropped:,} rows whose abundance is zero, missing or infinite.")
    yield _ranking(fitted)
    yield Text(
        "Under each law a transform z(N) is normal with mean μ and width σ, cut off below the "
        "least possible abundance. For the log-normal z = ln N; for the power-law normal "
        "z = ((N/median)^ν − 1)/ν; for the logit-normal z = ln(N/(J − N)). The last two become "
        "the log-normal as ν → 0 and J → ∞. A law “at a limit” has its optimum there or "
        "on another bound (μ → −∞ leaves a Weibull law): its curve holds, but its parameters "
        "mean little and get no interval."
    )
    yield _parameters(fitted)
    yield _moments(fitted)


def tail_blocks(fitted: Fitted) -> Iterator[Block]:
    parts = [(label, part) for label, result in fitted.items() for part in _drawn(result)]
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
        _, axes = new_axes()
        for label, part in parts:
            if len(fitted) == 1:
                part.plot_tail(tail, axes, label=level_name(part.level), color=_colour(part.level))
            elif part.level is None:
                part.plot_tail(tail, axes, label=label)
        yield FigureBlock(_with_room(axes), caption)
    rows = [
        _keys(fitted, label, part)
        | {f"{row['tail']} tail": _estimate(row, "slope") for row in part.tails.to_dicts()}
        for label, part in parts
    ]
    yield _numbers(rows, "Slopes of the two tails, with 95% intervals.", headline=len(fitted) == 1)


def _drawn(result: PooledSad) -> list[Part]:
    """All species together, then each level that has enough, unless it is the only one."""
    whole, *levels = result.parts
    return [whole, *(part for part in levels if FEWEST_DRAWN <= part.n < whole.n)]


def _with_room(axes: Axes) -> Figure:
    """Long labels go below the picture, where they hide nothing."""
    figure, labels = axes.figure, axes.get_legend_handles_labels()[1]
    assert isinstance(figure, Figure)
    if max(map(len, labels), default=0) > LONGEST_LABEL_INSIDE:
        figure.set_figheight(figure.get_figheight() + 0.2 * len(labels))
        legend = axes.legend(
            loc="upper center", bbox_to_anchor=(0.45, -0.2), frameon=False, fontsize="x-small"
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure


def _colour(level: int | None) -> str:
    return "0.55" if level is None else LEVEL_COLOURS[(level - 1) % len(LEVEL_COLOURS)]


def _verdict(result: PooledSad) -> str:
    whole, *levels = _drawn(result)
    sentences = [
        f"{whole.n:,} species from {counted(whole.realisations, 'realisation')}"
        ", each species counted once. Intervals are 95%, from resampling whole realisations."
    ]
    for part in [*levels, whole]:
        where = "With all species pooled" if part.level is None else f"At {level_name(part.level)}"
        where = "With no path to the resource" if part.level == -1 else where
        name, wins = NAMES[part.best.model], part.best.wins
        if part.status == "failed":
            sentences.append(f"{where} no law can be fitted: {part.reason}.")
        elif part.goodness_of_fit().none_fits:
            sentences.append(f"{where} no distribution fits, and the {name} is the least bad.")
        elif wins is None or wins >= CLEAR_WIN:
            sentences.append(f"{where} the {name} fits best.")
        else:
            sentences.append(f"{where} the {name} leads, but in only {wins:.0%} of resamples.")
    return " ".join(sentences)


def _stacked(result: PooledSad) -> FigureBlock:
    figure, axes = new_axes()
    figure.set_size_inches(9, 3.8)
    whole, *levels = _drawn(result)
    low, high, density = whole.density.select("low", "high", "density").to_numpy().T
    bars: dict[str, Any] = {"align": "edge", "edgecolor": "white", "linewidth": 0.5}
    axes.bar(low, density, high - low, color="0.8", **bars)
    x = np.geomspace(max(low[0], whole.truncation), high[-1] * 1.2, 600)
    below, curve = np.zeros(len(low)), np.zeros(len(x))
    for part in levels:
        own = whole.density.select("low").join(part.density, "low", "left", maintain_order="left")
        height = own["count"].fill_null(0).to_numpy() / (whole.n * BIN_WIDTH)
        name, colour = level_name(part.level), _colour(part.level)
        axes.bar(low, height, high - low, below, color=colour, label=name, **bars)
        below += height
        if part.status != "failed":
            curve += x * part.best.predict(x) * part.n / whole.n
    axes.semilogx(x, curve, color="black", linewidth=1.3, label="sum of each level's best fit")
    axes.set_ylim(0, 1.3 * density.max())
    finish(axes, "abundance N", "density per unit ln N")
    rest = " Grey: levels with few species." * (sum(part.n for part in levels) < whole.n)
    return FigureBlock(figure, f"All species, coloured by trophic level.{rest}")


def _curves(part: Part, name: str) -> FigureBlock:
    figure, axes = new_axes()
    part.plot(axes)
    return FigureBlock(figure, f"The three laws for {name} (n = {part.n:,}).")


def _overlays(fitted: Fitted) -> Iterator[FigureBlock]:
    for level in dict.fromkeys(part.level for result in fitted.values() for part in _drawn(result)):
        _, axes = new_axes()
        for number, (label, result) in enumerate(fitted.items()):
            for part in _drawn(result):
                if part.level == level:
                    columns = ("low", "high", "density", "density_low", "density_high")
                    low, high, density, least, most = part.density.select(columns).to_numpy().T
                    x, colour = np.sqrt(low * high), f"C{number}"
                    axes.semilogx(x, density, color=colour, label=label)
                    axes.fill_between(x, least, most, color=colour, alpha=0.15, linewidth=0)
        finish(axes, "abundance N", "density per unit ln N")
        yield FigureBlock(
            _with_room(axes), f"The points compared: {level_name(level)}, with 95% intervals."
        )


def _ranking(fitted: Fitted) -> TableBlock:
    rows = []
    for keys, fit in _listed(fitted):
        row = fit.to_polars().row(0, named=True)
        shape = _estimate(row, "nu") or _estimate(row, "ceiling")
        score = {"AIC": None if fit.aic is None else f"{fit.aic:,.1f}"} if len(fitted) == 1 else {}
        score["wins"] = None if fit.wins is None else f"{fit.wins:.0%}"
        score["fits"] = fit_verdict(fit)
        score["gain"] = None if fit.model == "lnorm" else _estimate(row, "gain", ".3f")
        score["shape"] = shape and f"{'ν' if 'nu' in fit.params else 'J'} = {shape}"
        rows.append(keys | score)
    caption = "The laws ranked by AIC" if len(fitted) == 1 else "The best law by AIC at each point"
    return _numbers(
        rows,
        f"{caption}, which treats species as independent. “Wins” is the share of resamples in "
        "which a law comes first, and “gain” its log-likelihood per species over the log-normal. "
        + FITS_CAPTION,
        headline=True,
    )


def _parameters(fitted: Fitted) -> TableBlock:
    rows = []
    for keys, fit in _listed(fitted):
        row = fit.to_polars().row(0, named=True)
        centre, width, *_ = [_estimate(row, name) for name in fit.params] or [None, None]
        gain = _estimate(row, "gain_over_logit_normal", ".3f")
        rows.append(keys | {"μ": centre, "σ": width, "gain over logit-normal": gain})
    return _numbers(rows, "The mean and width of each law's transform.")


def _listed(fitted: Fitted) -> Iterator[tuple[dict[str, Any], PooledFit]]:
    """Every law of a single point, but only the best of each point of a sweep."""
    remarks = {"ok": "", "limit": " (at a limit)", "failed": " (failed)"}
    for label, result in fitted.items():
        whole, *levels = _drawn(result)
        for part in [*levels, whole]:
            for fit in part.fits if len(fitted) == 1 else part.fits[:1]:
                law = NAMES[fit.model] + remarks[fit.status]
                yield _keys(fitted, label, part) | {"law": law}, fit


def _moments(fitted: Fitted) -> TableBlock:
    names = {"richness": "per realisation", "mean_log": "mean of ln N", "sd_log": "SD of ln N"}
    rows = [
        _keys(fitted, label, part)
        | {"in all": part.n}
        | {heading: _estimate(part.moments, name) for name, heading in names.items()}
        for label, result in fitted.items()
        for part in result.parts
    ]
    return _numbers(rows, "How many species there are, and the spread of their abundances.")


def _keys(fitted: Fitted, label: str, part: Part) -> dict[str, Any]:
    return ({"point": label} if len(fitted) > 1 else {}) | {"species": level_name(part.level)}


def _estimate(row: dict[str, Any], name: str, form: str = ".3g") -> str | None:
    def text(value: float) -> str:
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e6 else f"{value:z{form}}"

    if row.get(name) is None or np.isnan(row[name]):
        return None
    low, high = row.get(f"{name}_low"), row.get(f"{name}_high")
    return text(row[name]) + (
        "" if low is None or high is None else f" ({text(low)} to {text(high)})"
    )


def _numbers(rows: list[dict[str, Any]], caption: str, *, headline: bool = False) -> TableBlock:
    frame = pl.DataFrame(rows, infer_schema_length=None)
    return TableBlock(frame.select(pl.exclude(pl.Null)), caption, headline)
