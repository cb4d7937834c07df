"""A `drift` output: flags the points whose richness had not settled within the window."""

from collections.abc import Iterator

import polars as pl

from ecosweep.report.blocks import Block, Section, TableBlock, Text, WarningBlock
from ecosweep.report.means import INTERVALS, means
from ecosweep.report.view import MAX_SHOWN, View

POSITION = 5
_MATERIAL = 0.03
_SUSPICIOUS = 0.2
"""A drift this large is mentioned even when there are too few runs to be sure of it."""

_MEANING = (
    "Drift is mean richness in the window's second half minus that in its first, over the mean."
)


def sections(view: View) -> Iterator[Section]:
    if "drift" not in view.scalars or not view.runs.schema["drift"].is_float():
        return
    drift = means(view.runs, "drift", ["point", *view.swept]).fill_nan(None)
    if drift.is_empty():
        return
    size = pl.col("_mean").abs()
    certain = (pl.col("_low") * pl.col("_high") > 0).fill_null(False)
    drifting = drift.filter(certain & (size > _MATERIAL))
    doubtful = drift.filter(~certain & (size > _SUSPICIOUS))
    blocks: list[Block] = []
    if drifting.height:
        blocks.append(
            WarningBlock(
                f"Richness is still drifting{_where(view, drifting)}, so its mean is not that of "
                "a stationary state. Unless the change is what you are studying, lengthen burn_in."
            )
        )
    if doubtful.height:
        blocks.append(
            WarningBlock(
                f"Richness may be drifting{_where(view, doubtful)}, but the runs are too few or "
                "too noisy to tell. Add replicates, or lengthen the window."
            )
        )
    if blocks:
        flagged = pl.concat([drifting, doubtful]).sort("point")
        table = flagged.select(*view.swept, drift="_mean", low="_low", high="_high", runs="_n")
        blocks.append(TableBlock(table, f"{_MEANING} {INTERVALS}", headline=True))
    else:
        verdict = f"Nowhere is it both above {_MATERIAL:.0%} in size and distinguishable from zero."
        blocks.append(Text(f"{_MEANING} {verdict}"))
    yield Section("Has richness settled?", blocks)


def _where(view: View, flagged: pl.DataFrame) -> str:
    if not view.swept:
        return ""
    if flagged.height > MAX_SHOWN:
        return f" at {flagged.height:,} points"
    return " at " + "; ".join(view.all_points[number].label for number in flagged["point"])
