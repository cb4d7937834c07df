"""The page of an inference."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecosweep.analysis.common.plotting import STYLE, new_axes
from ecosweep.analysis.common.results import PrintedTable, frame_of
from ecosweep.frames.output_files import replacing
from ecosweep.inference import plots
from ecosweep.inference.findings import Findings, ModelFit
from ecosweep.inference.fitting import PREDICTIONS
from ecosweep.inference.observers import RunObserver
from ecosweep.report.blocks import Block, Code, FigureBlock, Section, TableBlock, Text, WarningBlock
from ecosweep.report.page import render

_MAX_PAIRS = 6


def write_page(result: Findings, path: Path, source: str = "", command: str = "") -> None:
    """`source` says how the data were read, and `command` repeats the inference."""
    recipe: list[Block] = [Text(source)] if source else []
    recipe += [Text("The spec:"), Code(result.recipe)]
    if command:
        recipe += [Text("The command:"), Code(command)]
    with replacing(path) as draft, matplotlib.rc_context(STYLE):
        sections = [Section("Models", list(_models(result)))]
        for place, fit in enumerate(result.fits.values()):
            if fit.status == "ok":
                sections.append(Section(f"Parameters of {fit.name}", list(_parameters(fit, place))))
        if checks := list(_checks(result)):
            sections.append(Section("Checks", checks))
        subtitle = f"Simulation-based inference for {result.observer.subject}"
        page = render(
            "Which model explains the data?",
            subtitle,
            [*sections, Section("Recipe", recipe)],
            opening=Section("Verdict", list(_verdict(result))),
        )
        draft.write_text(page, encoding="utf-8")


def _figure(draw: Callable[[Axes], Any], caption: str, height: float = 3.6) -> FigureBlock:
    figure, axes = new_axes(height=height)
    draw(axes)
    return FigureBlock(figure, caption)


def _panels(draws: list[Callable[[Axes], Any]], caption: str) -> FigureBlock:
    columns = min(len(draws), 2)
    rows = -(-len(draws) // columns)
    figure = Figure(figsize=(5.2, 0.5 + 2.2 * rows), layout="constrained")
    for number, draw in enumerate(draws, 1):
        draw(figure.add_subplot(rows, columns, number))
    return FigureBlock(figure, caption)


def _table(rows: list[dict[str, Any]], caption: str) -> TableBlock:
    header, *cells = PrintedTable("", rows).cells()
    return TableBlock(frame_of([dict(zip(header, row, strict=True)) for row in cells]), caption)


def _verdict(result: Findings) -> Iterator[Block]:
    first, *reasons = result.verdict()
    yield Text(first) if result.best else WarningBlock(first)
    yield from map(Text, reasons)
    yield Text(f"Observation model: {result.observer.method}")
    if result.best:
        yield Text(
            "A model that can produce the data is not thereby shown to be true. Very different "
            "mechanisms can give the same pattern."
        )
    yield from map(WarningBlock, result.notes)
    for place, fit in enumerate(result.fits.values()):
        if fit.diagnostics:
            runs = len(fit.diagnostics.test.scores) - 1
            yield _figure(
                partial(plots.predictions, observer=result.observer, fits={place: fit}),
                f"The data over the range that holds 95% of {runs} runs of "
                f"{fit.name}, with parameters from its posterior (p = {fit.p:.2g}).",
            )


def _models(result: Findings) -> Iterator[Block]:
    yield _table(
        result.model_rows(),
        f"The misfit test runs a model {PREDICTIONS} times with parameters from its posterior, or "
        "more if the verdict is close. Its p is the share of those runs, and the data, that are at "
        "least as unusual as the data. A model misfits if p is 0.05 or less.",
    )
    if result.confusion:
        yield _table(
            result.confusion_rows(),
            "The confusion matrix. Each row takes the held-out draws of one model, and counts how "
            "often each model was the most probable.",
        )


def _parameters(fit: ModelFit, place: int) -> Iterator[Block]:
    yield _table(
        fit.parameter_rows(),
        "Posterior medians and credible intervals. Coverage is how often the method's 90% interval "
        "held the true value, on simulated data that it had not learned from.",
    )
    names = fit.samples.columns
    for name in names:
        draw = partial(plots.marginal, fit=fit, name=name, place=place)
        yield _figure(draw, f"The posterior of {name}, over its prior.", 2.8)
    correlation = np.atleast_2d(
        np.corrcoef(fit.samples.select(fit.samples[n].rank() for n in names).to_numpy().T)
    )
    pairs = list(itertools.combinations(range(len(names)), 2))
    for i, j in sorted(pairs, key=lambda pair: -abs(np.nan_to_num(correlation[pair])))[:_MAX_PAIRS]:
        draw = partial(plots.pair, fit=fit, x=names[i], y=names[j], place=place)
        yield _figure(draw, f"Samples of {names[i]} and {names[j]}. The axes span the priors.", 2.8)


def _checks(result: Findings) -> Iterator[Block]:
    fits = list(enumerate(result.fits.values()))
    for place, fit in fits:
        if fit.diagnostics and not isinstance(result.observer, RunObserver):
            yield _figure(
                partial(plots.summaries, fits={place: fit}),
                f"Each summary of the data (dot), over the range of 95% of {fit.name}'s runs.",
                1.2 + 0.13 * len(fit.diagnostics.test.names),
            )
    for place, fit in fits:
        if fit.diagnostics:
            yield _panels(
                [
                    partial(plots.ranks, values=values, name=name, place=place)
                    for name, values in zip(fit.coverage, fit.diagnostics.ranks.T, strict=True)
                ],
                f"Calibration of {fit.name}: where the true value fell in the posterior of each "
                "held-out draw. The bars should mostly stay in the grey band. A U shape means that "
                "intervals are too narrow, a hump that they are too wide, and a slope is a bias.",
            )
