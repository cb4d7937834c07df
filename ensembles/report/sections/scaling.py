"""Power-law exponents: of richness, or else of a first output that plainly follows a power law."""

import math
from collections.abc import Iterator
from typing import Any

import polars as pl

from ecosweep import analysis
from ecosweep.report.blocks import Section, TableBlock, Text
from ecosweep.report.view import MAX_SHOWN, RICHNESS, View
from ecosweep.results.formatting import estimate
from ecosweep.results.scales import Scale

POSITION = 30
_STRAIGHT = 0.95
"""The R² of a log-log line above which it is taken for a power law."""


def sections(view: View) -> Iterator[Section]:
    changing = [name for name in view.swept if view.runs[name].n_unique() > 1]
    outputs = [name for name in RICHNESS if name in view.scalars] or view.scalars
    if view.sweep.sampled or len(changing) > 2 or not outputs or view.sweep.is_boolean(outputs[0]):
        return
    output = outputs[0]
    if output not in RICHNESS:
        changing = [name for name in changing if Scale.of(view.runs[name]).kind == "log"]
    rows = [row for along in changing for row in _exponents(view, along, output)]
    straight = all(row["R²"] >= _STRAIGHT for row in rows)
    if not rows or not (straight or output in RICHNESS):
        return
    findings = []
    if straight and len(rows) == 1 and rows[0]["against"] != "area":
        exponent = estimate(rows[0]["exponent"], rows[0]["low"], rows[0]["high"])
        findings = [Text(f"{output} scales as {rows[0]['against']} to the power {exponent}.")]
    caption = (
        "Slopes of ln(mean output) against ln(parameter) over the whole sweep. R² shows how "
        "straight that line is. Intervals are 95%, from resampling runs."
    )
    table = TableBlock(pl.DataFrame(rows, infer_schema_length=None), caption, headline=True)
    yield Section("Scaling exponents", [table], findings, folded=True)


def _exponents(view: View, along: str, output: str) -> Iterator[dict[str, Any]]:
    curves, count = view.curves(along, MAX_SHOWN)
    if not view.runs[along].dtype.is_numeric() or count > MAX_SHOWN:
        return
    # With common random numbers, one replicate's runs at different points are not independent.
    groups = None if view.sweep.independent else "replicate"
    for name, runs in curves:
        x, y = runs[along].cast(pl.Float64), runs[output].cast(pl.Float64)
        curve = runs[["point", "replicate"]].with_columns(x=x, y=y)
        curve = curve.filter(x.is_finite(), y.is_finite())
        values = curve["x"].unique().sort()
        if not 3 <= len(values) <= 1000 or not 0 < 3 * values[0] <= values[-1] or (y < 0).any():
            continue
        fit = analysis.fit_scaling(curve, x="x", y="y", groups=groups)
        if fit.status != "failed" and fit.n >= 3:
            low, high = fit.interval or (None, None)
            row = {"output": output, "against": along} | ({"where": name} if name else {})
            r2 = fit.statistics["r2"]
            yield row | {"exponent": fit.exponent, "low": low, "high": high, "R²": r2 or math.nan}
