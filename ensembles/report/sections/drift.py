"""A `drift` output: flags the points whose richness had not settled within the window."""

from collections.abc import Iterator

import polars as pl

from ecosweep.report.blocks import Block, Section, TableBlock, Text, WarningBlock
from ecosweep.report.view import MAX_SHOWN, Point, View
from ecosweep.results.means import INTERVALS, means

POSITION = 80
_MATERIAL = 0.03
_SUSPICIOUS = 0.2
"""A drift this large is mentioned even when there are too few runs to be sure of it."""
_MAX_NAMED = 3

_MEANING = (
    "Drift is the mean richness in the second half of the window minus that in the first half, "
    "divided by the mean over the whole window."
)


def sections(view: View) -> Iterator[Section]:
    if "drift" not in view.sweep.outputs or not view.runs["drift"].dtype.is_float():
        return
    drift = view.sweep.statistics("drift").drop_nulls("mean")
    if drift.is_empty():
        return
    if view.is_sample:  # its points have few runs each, and some would be flagged by chance
        drift = means(drift.select(point=pl.col("point").min(), drift="mean"), "drift", ["point"])
    size = pl.col("mean").abs()
    certain = (pl.col("low") * pl.col("high") > 0).fill_null(False)
    drifting = drift.filter(certain & (size > _MATERIAL))
    doubtful = drift.filter(~certain & (size > _SUSPICIOUS))
    warnings = []
    if drifting.height:
        warnings.append(
            f"Richness is still drifting{_where(view, drifting)}, so its mean is not that of "
            "a stationary state. Unless the change is what you are studying, lengthen burn_in."
        )
    if doubtful.height:
        warnings.append(
            f"Richness may be drifting{_where(view, doubtful)}, but the runs are too few or "
            "too noisy to tell. Add replicates, or lengthen the window."
        )
    scope = "On average over the sample it is not" if view.is_sample else "At no point is it"
    verdict = f"{scope} both larger than {_MATERIAL:.0%} and clearly different from zero."
    block: Block = Text(f"{_MEANING} {verdict}")
    if warnings:
        flagged = pl.concat([drifting, doubtful]).sort("point")
        flagged = flagged.select("point", pl.col("mean").alias("drift"), "low", "high", "n")
        table = view.sweep.labelled(flagged, [] if view.is_sample else view.swept)
        block = TableBlock(
            table, f"Where richness drifts. {_MEANING} {INTERVALS}", table.height <= MAX_SHOWN
        )
    yield Section("Has richness settled?", [block], [*map(WarningBlock, warnings)], folded=True)


def _where(view: View, flagged: pl.DataFrame) -> str:
    if view.is_sample:
        return " on average over the sample"
    if not view.swept:
        return ""
    if flagged.height > _MAX_NAMED:
        return f" at {flagged.height:,} points"
    return " at " + "; ".join(Point(number, view).label for number in flagged["point"])
