"""A built-in model's predictions beside the simulated means."""

from collections.abc import Iterator

import polars as pl

from ecosweep.analysis.sweeps import INTERVALS, means
from ecosweep.report.blocks import Section, TableBlock
from ecosweep.report.view import View

POSITION = 32


def sections(view: View) -> Iterator[Section]:
    rows = []
    for point in view.shown_points:
        for output, (theory, value) in point.guidance.predictions.items():
            found = means(view.runs.filter(point=point.number), output, ["point"])
            for mean, low, high in found["mean", "low", "high"].rows():
                named = {"output": output, "theory": theory, "predicted": value}
                rows.append(point.heading | named | {"simulated": mean, "low": low, "high": high})
    if rows:
        caption = f"Each prediction beside the simulated mean. {INTERVALS}"
        table = TableBlock(pl.DataFrame(rows, infer_schema_length=None), caption)
        yield Section("Theory and simulation", [table])
