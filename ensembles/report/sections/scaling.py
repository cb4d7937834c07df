"""Power-law exponents: of richness, or else of a first output that plainly follows a power law."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ecosweep import analysis
from ecosweep.analysis.common.roles import AREA, REPLICATE, RICHNESS
from ecosweep.analysis.fitting import fit_lines
from ecosweep.analysis.sweeps import ScalingFit
from ecosweep.figures.scales import Scale
from ecosweep.report.blocks import Section, TableBlock, Text
from ecosweep.report.laws import (
    CLOSE_FIT,
    is_supported,
    shown_estimate,
    verdict_cells,
    with_interval,
)
from ecosweep.report.view import MAX_SHOWN, View

POSITION = 30
_CLEARLY_CLOSER = 4
"""A ratio of sums of squares, so the residuals are half as large."""


class _Law(NamedTuple):
    against: str
    where: str
    runs: pl.DataFrame
    fit: ScalingFit


def sections(view: View) -> Iterator[Section]:
    changing = [name for name in view.swept if view.runs[name].n_unique() > 1]
    outputs = [name for name in RICHNESS if name in view.scalars] or view.scalars
    if view.sweep.sampled or len(changing) > 2 or not outputs or view.sweep.is_boolean(outputs[0]):
        return
    output = outputs[0]
    if output not in RICHNESS:
        changing = [name for name in changing if Scale.of(view.runs[name]).kind == "log"]
    laws = [law for along in changing for law in _laws(view, along, output)]
    if not laws or not (output in RICHNESS or all(_is_straight(law.fit) for law in laws)):
        return
    findings = []
    if len(laws) == 1 and laws[0].against != AREA:
        findings = [Text(sentence) for sentence in _finding(output, laws[0])]
    caption = (
        "Slopes of ln(mean output) against ln(parameter) over the whole sweep. Where a test "
        "rejects the power law, the range of the local slope is given instead. Intervals are 95%, "
        "from resampling whole replicates."
    )
    rows = pl.DataFrame([_row(output, law) for law in laws], infer_schema_length=None)
    table = TableBlock(rows, caption, headline=True)
    yield Section("Scaling exponents", [table], findings, folded=True)


def _laws(view: View, along: str, output: str) -> Iterator[_Law]:
    curves, count = view.curves(along, MAX_SHOWN)
    if not view.runs[along].dtype.is_numeric() or count > MAX_SHOWN:
        return
    for name, runs in curves:
        x, y = runs[along].cast(pl.Float64), runs[output].cast(pl.Float64)
        curve = runs.select(REPLICATE, x=x, y=y).filter(x.is_finite(), y.is_finite())
        values = curve["x"].unique().sort()
        if not 3 <= len(values) <= 1000 or not 0 < 3 * values[0] <= values[-1] or (y < 0).any():
            continue
        fit = analysis.fit_scaling(curve, x="x", y="y")
        if fit.status != "failed" and fit.n >= 3:
            yield _Law(along, name, curve, fit)


def _is_straight(fit: ScalingFit) -> bool:
    """A few noisy runs reject nothing, so a headline also needs the means to lie near the line."""
    return bool((fit.statistics["r2"] or 0) >= CLOSE_FIT)


def _finding(output: str, law: _Law) -> Iterator[str]:
    fit = law.fit
    if not _is_straight(fit) or not fit.verdict:
        return
    if fit.verdict.rejected:
        yield f"For {output} against {law.against}, a power law {fit.verdict.predicate()}."
    elif is_supported(fit, "exponent"):
        exponent = with_interval(fit, "exponent")
        if _beats_a_logarithm(law):
            yield f"{output} scales as {law.against} to the power {exponent}."
        else:
            yield (
                f"For {output} against {law.against}, these runs cannot tell a logarithm from a "
                f"power law with the exponent {exponent}."
            )


def _beats_a_logarithm(law: _Law) -> bool:
    """A small exponent and a logarithm look alike, and a few runs reject neither."""
    if analysis.fit_sar(law.runs, area="x", richness="y", models="loga", resamples=0).best.rejected:
        return True
    x, mean = law.fit.means.select("x", "mean").to_numpy().T
    intercept, slope = fit_lines(np.log(x), mean, mean**-2.0)
    logarithm = np.sum(((intercept + slope * np.log(x)) / mean - 1) ** 2)
    return bool(logarithm > _CLEARLY_CLOSER * np.sum((law.fit.predict(x) / mean - 1) ** 2))


def _row(output: str, law: _Law) -> dict[str, Any]:
    row = {"output": output, "against": law.against} | ({"where": law.where} if law.where else {})
    value, low, high = shown_estimate(law.fit, "exponent")
    numbers = {"exponent": value, "low": low, "high": high, "R²": law.fit.statistics["r2"]}
    return row | numbers | verdict_cells(law.fit.verdict)
