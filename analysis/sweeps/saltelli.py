"""The runs of a Saltelli design: checked, and summarised for each draw that is complete."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.incomplete import censored_runs
from ecosweep.analysis.common.inputs import as_polars, column_names, is_frame, require_columns
from ecosweep.analysis.common.roles import CENSORED, POINT

MIN_DRAWS = 4


@dataclass(frozen=True)
class Points:
    """Summaries of each point's replicates: a row per draw, and columns for A, B and each AB."""

    mean: Floats
    variance: Floats
    """Among the replicates; 0 with one replicate."""
    replicates: Floats
    first_residual: Floats


def checked_runs(frame: Any, value: str) -> tuple[pl.DataFrame, list[str]]:
    """The columns `block`, `draw`, `replicate` and `y`, and the parameters in the frame's order."""
    names = column_names(frame) if is_frame(frame) else []
    if not {"block", "draw"} <= set(names):
        raise DataError(
            "sensitivity needs a frame with the columns 'block' and 'draw', such as results.runs "
            'of a spec whose [sample] has method = "saltelli".'
        )
    require_columns(frame, [value])
    keys = ["block", "draw", "replicate"] if "replicate" in names else ["block", "draw"]
    table = as_polars(frame, list(dict.fromkeys([*keys, value])))
    if not (table[value].dtype.is_numeric() or table[value].dtype in (pl.Boolean, pl.Null)):
        raise DataError(f"{value} must hold numbers or booleans, not {table[value].dtype}.")
    roles = [name for name in (POINT, CENSORED) if name in names and name != value]
    if censored_runs(as_polars(frame, [*roles, value]), value).height:
        raise DataError(
            f"{value} is censored in some runs, so its mean is unknown. Lengthen the runs, or "
            f"analyse the output {CENSORED}."
        )
    if table.select(keys).null_count().sum_horizontal().item():
        raise DataError(f"Some rows have no {' or '.join(keys)}. Filter them out.")
    runs = table.select(
        pl.col("block").cast(pl.String),
        "draw",
        replicate=pl.col("replicate") if "replicate" in keys else 0,
        y=table[value].cast(pl.Float64),
    )
    blocks = runs["block"].unique(maintain_order=True).to_list()
    if len(blocks) < 3 or not {"A", "B"} <= set(blocks):
        raise DataError(
            f"sensitivity needs the blocks A, B and one per parameter, but there are only {blocks}."
        )
    if (copies := runs.group_by("block", "draw", "replicate").len()["len"].max()) != 1:
        assert isinstance(copies, int)
        raise DataError(_several_designs(frame, keys, copies, {*blocks, value}))
    parameters = [name for name in dict.fromkeys([*names, *blocks]) if name in blocks]
    return runs, [name for name in parameters if name not in ("A", "B")]


def _several_designs(frame: Any, keys: list[str], copies: int, skipped: set[str]) -> str:
    """The message for a design that was crossed with a sweep, or joined to another."""
    others = [name for name in column_names(frame) if name not in {*keys, *skipped, "point"}]
    table = as_polars(frame, [*keys, *others])

    def splits_evenly(name: str) -> bool:
        kinds = 0 if table[name].dtype.is_nested() else table[name].n_unique()
        pairs = table.select(*keys, name).n_unique() if 1 < kinds <= copies else 0
        return pairs > (kinds - 0.1) * table.select(keys).n_unique() > 0

    swept = ", ".join(filter(splits_evenly, others)) or "the swept parameters"
    return (
        f"Up to {copies} rows share a {', '.join(keys[:-1])} and {keys[-1]}, so this frame holds "
        f"several designs, and pooling them would mix their effects. Filter it to one value of "
        f"{swept}, or analyse each part of frame.partition_by(...) on its own."
    )


def summarise(
    runs: pl.DataFrame, blocks: list[str], value: str
) -> tuple[Points, int, float, list[str]]:
    """The points of the complete draws, the draws dropped, the share of runs lost, and notes."""
    y = runs["y"].to_numpy()
    finite = y[np.isfinite(y)] if np.isfinite(y).any() else np.zeros(1)
    # No index depends on the unit, and in this one no power of a value can overflow.
    y = (y - np.median(finite)) / (np.abs(finite - np.median(finite)).max() or 1.0)
    draw = runs["draw"].rank("dense").to_numpy().astype(np.int64) - 1
    draws = int(draw.max()) + 1
    if runs["draw"].dtype.is_integer():  # a draw whose runs all failed leaves a gap in the numbers
        draws = int(np.ptp(runs["draw"].to_numpy())) + 1
    block = runs["block"].replace_strict(blocks, range(len(blocks))).to_numpy()
    replicate = runs["replicate"].rank("dense").to_numpy().astype(np.int64) - 1
    shape = (draw.max() + 1, len(blocks))
    cell = draw * len(blocks) + block

    def summed(values: Floats) -> Floats:
        return np.bincount(cell, values, math.prod(shape)).reshape(shape)

    count = summed(np.ones(len(y)))
    mean = summed(y) / count
    residual = y - mean.ravel()[cell]
    has_gap = summed(replicate) != count * (count - 1) / 2
    least, notes = _replicates_needed(count, has_gap)
    kept = (np.isfinite(mean) & ~has_gap & (count >= least)).all(axis=1)
    if kept.sum() < MIN_DRAWS:
        raise DataError(
            f"Only {kept.sum()} of {draws} draws have a value of {value} in all their runs, "
            f"and sensitivity needs at least {MIN_DRAWS}. Finish the runs, or narrow the ranges."
        )
    if dropped := draws - int(kept.sum()):
        notes.append(
            f"In {dropped:,} of {draws:,} draws, a run failed, is missing or has no finite "
            f"{value}. Any indices are those of the other draws."
        )
    lost = 1 - np.minimum(summed(np.isfinite(y)), least).sum() / (draws * len(blocks) * least)
    variance = summed(residual**2) / np.maximum(count - 1, 1)
    columns = (mean, variance, count, summed(residual * (replicate == 0)))
    return Points(*(column[kept] for column in columns)), dropped, float(lost), notes


def _replicates_needed(count: Floats, has_gap: Floats) -> tuple[int, list[str]]:
    """A point with fewer replicates than the others has lost runs, unless many stop early."""
    most = int(count.max())
    if most == 1:
        return 1, [
            "There is one replicate, so noise cannot be measured. If the model is stochastic, its "
            "noise counts as an effect of every parameter. Use two or more replicates."
        ]
    short = np.sum((count > 1) & (count < most) & ~has_gap)
    if short > max(0.05 * count.size, 2 * has_gap.sum()):
        return 2, [f"The points have up to {most} replicates, and any with two or more is used."]
    return most, []
