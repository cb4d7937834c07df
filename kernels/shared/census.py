"""What both island models sample at fixed times: a series, abundances and trophic levels."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ecosweep.kernels.contract import Array, Column, Kind, Outputs, State, Table
from ecosweep.kernels.shared.histograms import histogram_rows, histogram_table

NO_LEVEL = -1
TIME, RICHNESS, BASAL, ROOTLESS, LINKS, TOP_LEVEL, FIRST_OWN_COLUMN = range(7)

_COUNTS = {
    "richness": Column("int64", "species present"),
    "basal_richness": Column("int64", "species at level 1"),
    "rootless_richness": Column("int64", "species with no path to the resource"),
    "link_count": Column("int64", "links among those present, and to the resource"),
    "top_level": Column("int64", "the highest trophic level, or 0 if there is none"),
}
_LEVEL = Column("int64", "fewest links to the resource: 1 is basal, -1 has no path")

CENSUS_SCALARS = {
    "mean_top_level": Column("float64", "the highest level, averaged over the window's samples"),
    "links_per_species": Column("float64", "links over species, in the window's samples"),
}


class Census(NamedTuple):
    series: Array
    abundance_edges: Array
    abundance_counts: Array
    level_counts: Array


def census_tables(kind: Kind, abundance: str, own: Mapping[str, Column]) -> dict[str, Table]:
    """The tables of a model whose times and abundances are of this kind."""
    pooled = "species, summed over the window's samples"
    return {
        "series": Table(
            "samples through the burn-in and the window",
            {"time": Column(kind, "time since the island was empty"), **_COUNTS, **own},
        ),
        "species": Table(
            "the species present at the end",
            {
                "species": Column("int64", "the species' number"),
                "abundance": Column(kind, abundance),
                "level": _LEVEL,
            },
        ),
        "abundance_histogram": histogram_table("abundances in five bins a decade", kind, pooled),
        "level_histogram": Table(
            "trophic levels", {"level": _LEVEL, "count": Column("int64", pooled)}
        ),
    }


def new_census(samples: int, series: Table, abundance_edges: Array, species: int) -> State:
    return Census(
        series=np.zeros((samples, len(series.columns))),
        abundance_edges=abundance_edges.astype(np.float64),
        abundance_counts=np.zeros(len(abundance_edges) - 1, np.int64),
        level_counts=np.zeros(level_slots(species), np.int64),
    )._asdict()


def level_slots(species: int) -> int:
    """Room for a single chain of all the species."""
    return species + 1 - NO_LEVEL


def census_in(state: State) -> Census:
    return Census(*(state[name] for name in Census._fields))


def census_outputs(state: State, series: Table, first_in_window: int) -> Outputs:
    census = census_in(state)
    window = census.series[first_in_window:]
    species_seen = window[:, RICHNESS].sum()
    levels = np.flatnonzero(census.level_counts)
    edges = census.abundance_edges.astype(series.columns["time"].kind)
    return {
        "mean_top_level": float(window[:, TOP_LEVEL].mean()),
        "links_per_species": float(window[:, LINKS].sum() / species_seen)
        if species_seen
        else np.nan,
        "series": {
            name: values.astype(column.kind)
            for (name, column), values in zip(series.columns.items(), census.series.T, strict=True)
        },
        "abundance_histogram": histogram_rows(edges, census.abundance_counts),
        "level_histogram": {"level": levels + NO_LEVEL, "count": census.level_counts[levels]},
    }
