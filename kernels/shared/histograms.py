"""Histograms with logarithmic bins, as tables of `low`, `high` and `count`."""

import numpy as np

from ecosweep.kernels import Array, Column, Kind, Table


def histogram_table(meaning: str, kind: Kind, counted: str) -> Table:
    return Table(
        meaning,
        {
            "low": Column(kind, "lower edge of the bin, which is included in it"),
            "high": Column(kind, "upper edge of the bin, which is not included in it"),
            "count": Column("int64", counted),
        },
    )


def log_edges(first_decade: int, last_decade: int, per_decade: int) -> Array:
    steps = np.arange(first_decade * per_decade, last_decade * per_decade + 1)
    return 10.0 ** (steps / per_decade)


def whole_log_edges(per_decade: int) -> Array:
    """Edges from 1 for whole numbers. Bins that would hold no whole number are merged."""
    return np.unique(np.ceil(log_edges(0, 15, per_decade))).astype(np.int64)


def histogram_rows(edges: Array, counts: Array) -> dict[str, Array]:
    """The bins from the first occupied one to the last."""
    occupied = np.flatnonzero(counts)
    bins = np.arange(occupied[0], occupied[-1] + 1) if len(occupied) else occupied
    return {"low": edges[bins], "high": edges[bins + 1], "count": counts[bins]}
