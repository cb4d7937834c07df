"""What both island models sample at fixed times: a series, abundances and trophic levels."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ecosweep.kernels import Array, Column, Kind, Outputs, State, Table
from ecosweep.kernels.shared.histograms import histogram_rows, histogram_table
from ecosweep.kernels.shared.rows import at_most

NO_LEVEL = -1
TIME, RICHNESS, BASAL, ROOTLESS, LINKS, TOP_LEVEL, FIRST_OWN_COLUMN = range(7)

_COUNTS = {
    "richness": Column("int64", "number of species present"),
    "basal_richness": Column("int64", "number of species at trophic level 1"),
    "rootless_richness": Column(
        "int64", "number of species with no food chain down to the resource"
    ),
    "link_count": Column("int64", "number of feeding links, including links to the resource"),
    "top_level": Column("int64", "the highest trophic level, or 0 if there is none"),
}
_LEVEL = Column(
    "int64", "trophic level: links in the shortest chain to the resource, or -1 if there is none"
)

CENSUS_SCALARS = {
    "mean_top_level": Column(
        "float64", "highest trophic level, averaged over the samples in the window"
    ),
    "links_per_species": Column(
        "float64", "mean number of links per species, over the samples in the window"
    ),
}


class Census(NamedTuple):
    series: Array
    abundance_edges: Array
    abundance_counts: Array
    level_counts: Array


def census_tables(
    kind: Kind, abundance: str, own: Mapping[str, Column], max_species: int
) -> dict[str, Table]:
    """The tables of a model whose times and abundances are of this kind."""
    pooled = "number of species, summed over the samples in the window"
    return {
        "series": Table(
            f"the community at each sample, through the burn-in and the window {at_most()}",
            {"time": Column(kind, "time since the island was empty"), **_COUNTS, **own},
        ),
        "species": Table(
            f"the species present at the end {at_most(max_species)}",
            {
                "species": Column("int64", "the number that identifies the species"),
                "abundance": Column(kind, abundance),
                "level": _LEVEL,
            },
        ),
        "abundance_histogram": histogram_table(
            "histogram of abundances, with five bins per factor of ten", kind, pooled
        ),
        "level_histogram": Table(
            "histogram of trophic levels", {"level": _LEVEL, "count": Column("int64", pooled)}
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
    own = census.series[state.get("first_sample", 0) :]  # a branch begins at its parent's end
    edges = census.abundance_edges.astype(series.columns["time"].kind)
    return {
        "mean_top_level": float(window[:, TOP_LEVEL].mean()),
        "links_per_species": float(window[:, LINKS].sum() / species_seen)
        if species_seen
        else np.nan,
        "series": {
            name: values.astype(column.kind)
            for (name, column), values in zip(series.columns.items(), own.T, strict=True)
        },
        "abundance_histogram": histogram_rows(edges, census.abundance_counts),
        "level_histogram": {"level": levels + NO_LEVEL, "count": census.level_counts[levels]},
    }
