"""Each point's difference from its reference."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from ecosweep.analysis.common.formatting import listed
from ecosweep.analysis.sweeps import is_proportion, paired_differences, unpaired_differences
from ecosweep.errors import InputError
from ecosweep.frames.conditions import described
from ecosweep.frames.sweep import Sweep


def references(sweep: Sweep, versus: Mapping[str, Any]) -> pl.DataFrame:
    """Each `point` but the references, with the `reference` that shares its other parameters."""
    if not isinstance(versus, Mapping) or not versus:
        raise InputError(f'versus must name a reference, such as {{"noise": 0}}, not {versus!r}.')
    chosen = sweep.where(versus).points
    named = {*versus}
    if named & {sweep.store, *sweep.of_store}:  # these change together
        named |= {sweep.store or "", *sweep.of_store}
    keys = [name for name in sweep.points.columns if name not in {"point", *named}]
    key = pl.struct(pl.selectors.by_name(keys)) if keys else pl.lit(0)
    controls = chosen.select(key=key, reference="point")
    if controls["key"].is_duplicated().any():
        raise InputError(f"Several references have {described(versus)}. Give one value of each.")
    others = sweep.points.join(chosen, "point", "anti", maintain_order="left")
    if others.is_empty():
        raise InputError(f"Every point has {described(versus)}, so there is nothing to compare.")
    matched = others.select("point", key=key).join(controls, "key", "left", maintain_order="left")
    if not matched["reference"].count():
        raise InputError(
            f"No point differs from one with {described(versus)} in that alone. To compare all "
            f"with one point, give its {listed(keys)} in versus too."
        )
    return matched.drop("key")


def differences(sweep: Sweep, output: str, matched: pl.DataFrame, *, paired: bool) -> pl.DataFrame:
    """A row for each row of `matched`. Where either mean is unknown, so is the difference."""
    statistics = sweep.statistics(output)
    own, reference = (
        matched.select(point=name).join(statistics, "point", "left", maintain_order="left")
        for name in ("point", "reference")
    )
    found = own.select(
        "point",
        "n",
        n_reference=reference["n"].fill_null(0),
        n_missing=own["n_missing"] + reference["n_missing"].fill_null(0),
        n_failed=own["n_failed"] + reference["n_failed"].fill_null(0),
        paired=False,
    ).hstack(unpaired_differences(own, reference))
    known = pl.lit(found["estimate"].is_not_null())
    if paired and not sweep.deterministic:
        found = found.update(_paired(sweep, output, matched), "point", include_nulls=True)
    return found.with_columns(pl.when(known).then(pl.col("estimate", "low", "high")))


def _paired(sweep: Sweep, output: str, matched: pl.DataFrame) -> pl.DataFrame:
    """Only the points that have a replicate in common with their reference."""
    runs = sweep.runs.select("point", "replicate", y=pl.col(output).cast(pl.Float64))
    runs = runs.filter(pl.col("y").is_finite())
    controls = runs.select("replicate", reference="point", control="y")
    pairs = runs.join(matched, "point", maintain_order="left")
    pairs = pairs.join(controls, ["reference", "replicate"], maintain_order="left")
    proportion = is_proportion(sweep.runs[output].dtype, runs["y"])
    found = paired_differences(pairs.with_columns(reference="control"), proportion=proportion)
    return found.with_columns(n_reference="n", paired=True)
