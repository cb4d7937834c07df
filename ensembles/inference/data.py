"""From the data that `infer` is given to the observer that suits them."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ecosweep.analysis.common import inputs
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.posterior import Archipelago, Census
from ecosweep.errors import InputError
from ecosweep.frames.columns import frame_of
from ecosweep.inference.observers import (
    CensusObserver,
    IslandObserver,
    Observer,
    RunObserver,
    Summaries,
)
from ecosweep.inference.spec import InferenceSpec
from ecosweep.outputs.conversion import checked
from ecosweep.store.columns import OutputError


def observer_for(data: Any, spec: InferenceSpec, summaries: Summaries | None = None) -> Observer:
    if summaries is not None and not callable(summaries):
        raise InputError(f"summaries must be a function of a run, not {summaries!r:.80}.")
    if isinstance(data, str | os.PathLike):
        raise DataError(
            "Read the file first, with ecosweep.analysis.read_abundances for a census or "
            "read_islands for an archipelago, and pass what that returns."
        )
    columns = inputs.column_names(data) if inputs.is_frame(data) else []
    observer: Observer
    if summaries is not None and isinstance(data, Mapping):
        observer = RunObserver(_as_run(data), summaries)
    elif "richness" in columns:
        rows = inputs.gather(data, {"area": "area", "richness": "richness"}, {})
        _refuse_groups(data, columns)
        observer = IslandObserver(Archipelago.of(rows["area"], rows["richness"]), spec, summaries)
        observer.notes += rows.notes
        return observer
    else:
        _refuse_groups(data, columns)
        observer = _census(data, columns, summaries)
    if spec.islands is not None or any(each.area_scale for each in spec.candidates):
        raise InputError("islands and area_scale apply only to an archipelago. Remove them.")
    return observer


def _census(data: Any, columns: list[str], summaries: Summaries | None) -> Observer:
    """Rows of one species are added up. A frame of `abundance` and `count` gives frequencies."""
    count = "count" if {"abundance", "count"} <= set(columns) else None
    species = "species" if "species" in columns else None
    if count and species:
        raise DataError("The data have both `species` and `count` beside `abundance`. Drop one.")
    rows = inputs.gather_values(data, None, ["abundance"], count=count, groups=species)
    if species:
        abundances = np.bincount(rows["groups"].astype(int), rows["value"])
    else:
        abundances = inputs.one_row_each(rows)["value"]
    observer = CensusObserver(Census.of(abundances), summaries)
    observer.notes += rows.notes
    if len(observer.census.counts) < len(rows) and species:
        observer.notes.append("Rows of the same species were added up, to make one census.")
    return observer


def _refuse_groups(data: Any, columns: list[str]) -> None:
    names = [name for name in ("group", "point", "replicate") if name in columns]
    if names and (count := inputs.as_polars(data, names).n_unique()) > 1:
        raise DataError(
            f"The data hold {count:,} groups or runs, but inference explains one census or one "
            "archipelago. Keep only one."
        )


def _as_run(data: Mapping[str, Any]) -> dict[str, Any]:
    """In the form that a model's outputs take, so that the summaries treat both alike."""
    try:
        output = checked(dict(data), {})
    except OutputError as error:
        raise DataError(f"The data must be laid out like a model's outputs, but {error}.") from None
    if not data:
        raise DataError("The data are empty. Give them as a dict, laid out like a model's outputs.")
    return output.scalars | {name: frame_of(table) for name, table in output.tables.items()}
