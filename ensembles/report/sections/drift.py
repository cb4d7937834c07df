"""Whether richness had settled while its mean was taken, by the output `drift` or by its series."""

from collections.abc import Iterator

import polars as pl
from scipy.special import stdtr

from ecosweep.analysis.common.roles import POINT, REPLICATE, RICHNESS, RUN, TIME
from ecosweep.analysis.sweeps import INTERVALS, means
from ecosweep.report.blocks import Block, Section, TableBlock, Text, WarningBlock
from ecosweep.report.evidence import LEVEL
from ecosweep.report.view import MAX_SHOWN, Point, View

POSITION = 80
_MATERIAL = 0.03
_SUSPICIOUS = 0.2
"""A drift this large is mentioned even when there are too few runs to be sure of it."""
_MAX_NAMED = 3
_MEAN, _RICHNESS = RICHNESS

_MEANING = (
    "Drift is the mean richness in the second half of the window minus that in the first half, "
    "divided by the mean over the whole window."
)


def sections(view: View) -> Iterator[Section]:
    if "drift" in view.sweep.outputs and view.runs["drift"].dtype.is_float():
        runs = view.runs[*RUN, "drift"]
        meaning = _MEANING
        remedy = "lengthen burn_in"
    elif _MEAN in view.sweep.outputs and (tables := view.tables_with(TIME, _RICHNESS)):
        runs = _from_series(view, tables[0])
        remedy = "lengthen the runs"
        meaning = f"{_MEANING} The window is the second half of each run."
    else:
        return
    runs = runs.filter(pl.col("drift").is_finite())
    if runs.is_empty():
        return
    points = means(runs, "drift", [POINT])
    units = runs.group_by(RUN if view.sweep.independent else REPLICATE).agg(pl.mean("drift"))
    overall = means(units.select("drift", point=pl.lit(runs[POINT][0], pl.Int64)), "drift", [POINT])
    level = LEVEL / 2 if view.is_sweep else LEVEL  # half for the points, and half for their average
    drifting = points.clear() if view.is_sample else _drifting(points, level)
    doubtful = points.filter(pl.col("mean").abs() > _SUSPICIOUS).join(drifting, POINT, "anti")
    where = _where(view, drifting)
    names = view.swept
    if view.is_sample:  # its points have few runs each, and some would be doubted by chance
        doubtful = doubtful.clear()
    if drifting.is_empty() and _drifting(overall, level).height:
        drifting = overall
        doubtful = doubtful.clear()
        names = []
        where = " on average over the points" if view.is_sweep else ""
    warnings = []
    if drifting.height:
        warnings.append(
            f"Richness is still drifting{where}, so its mean is not that of a stationary state. "
            f"Unless the change is what you are studying, {remedy}."
        )
    if doubtful.height:
        warnings.append(
            f"Richness may be drifting{_where(view, doubtful)}, but the runs are too few or "
            "too noisy to tell. Add replicates, or lengthen the window."
        )
    verdict = f"It is nowhere both larger than {_MATERIAL:.0%} and clearly different from zero."
    block: Block = Text(f"{meaning} {verdict}")
    if warnings:
        flagged = pl.concat([drifting, doubtful]).sort(POINT)
        flagged = flagged.select(POINT, pl.col("mean").alias("drift"), "low", "high", "n")
        table = view.sweep.labelled(flagged, names)
        caption = f"Where richness drifts. {meaning} {INTERVALS}"
        block = TableBlock(table, caption, table.height <= MAX_SHOWN)
    yield Section("Has richness settled?", [block], [*map(WarningBlock, warnings)], folded=True)


def _drifting(found: pl.DataFrame, level: float) -> pl.DataFrame:
    """The rows that pass a t test. They share this chance of a false alarm."""
    t = found["mean"].abs() * found["n"].sqrt() / found["sd"]
    p = 2 * stdtr(found["n"].to_numpy() - 1, -t.to_numpy())
    return found.filter(pl.Series(p < level / found.height), pl.col("mean").abs() > _MATERIAL)


def _from_series(view: View, table: str) -> pl.DataFrame:
    """The drift of each run, between its last two quarters."""
    chosen = view.reader.scan(table).filter(pl.col(POINT).is_in(view.numbers.tolist()))
    rows = chosen.select(*RUN, pl.col(TIME, _RICHNESS).cast(pl.Float64))
    spans = rows.group_by(RUN).agg(start=pl.min(TIME), end=pl.max(TIME))
    share = (pl.col(TIME) - pl.col("start")) / (pl.col("end") - pl.col("start"))
    quarters = {
        "third": pl.when(share > 0.5, share <= 0.75).then(_RICHNESS).mean(),
        "last": pl.when(share > 0.75).then(_RICHNESS).mean(),
    }
    third, last = pl.col("third"), pl.col("last")
    runs = rows.join(spans.collect(engine="streaming").lazy(), RUN).group_by(RUN).agg(**quarters)
    drift = runs.select(*RUN, drift=2 * (last - third) / (last + third))
    return drift.sort(RUN).collect(engine="streaming")


def _where(view: View, flagged: pl.DataFrame) -> str:
    if not view.swept:
        return ""
    if flagged.height > _MAX_NAMED:
        return f" at {flagged.height:,} points"
    return " at " + "; ".join(Point(number, view).label for number in flagged[POINT])
