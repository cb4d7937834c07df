"""The record of residences, from which lifetimes, mean richness and its drift all follow.

A kernel writes each residence that ends as a row (species, arrival, end) of a small buffer, and
hands the buffer to the log between calls.
"""

from dataclasses import dataclass

import numpy as np

from ecosweep.kernels import Array, Column, Kind, Outputs, State, Table
from ecosweep.kernels.shared.histograms import (
    histogram_rows,
    histogram_table,
    log_edges,
    whole_log_edges,
)
from ecosweep.kernels.shared.rows import at_most, check_rows, with_room

RICHNESS_SCALARS = {
    "mean_richness": Column("float64", "number of species present, averaged over the whole window"),
    "richness": Column("int64", "number of species present at the end"),
    "drift": Column(
        "float64",
        "trend in richness: its mean in the second half of the window minus its mean in the "
        "first half, divided by `mean_richness`",
    ),
}
KEEP_LIFETIMES = "whether to keep the table `lifetimes`; their histogram is always kept"

_BUFFER_ROWS = 8192
_EDGES = np.concatenate([[0.0], log_edges(-6, 15, per_decade=10)])
_WHOLE_EDGES = whole_log_edges(per_decade=10)


def new_buffer(max_at_once: int) -> Array:
    return np.empty((_BUFFER_ROWS + max_at_once, 3))


def check_lifetime_rows(rows: float) -> None:
    check_rows(
        "lifetimes", rows, "set keep_lifetimes = false, which keeps only the histogram of lifetimes"
    )


def lifetime_tables(kind: Kind, *, burn_in_rows: bool) -> dict[str, Table]:
    columns = {
        "species": Column("int64", "the number that identifies the species"),
        "arrival": Column(kind, "when the species arrived"),
        "end": Column(kind, "when it died out, or the end of the run if it is `censored`"),
        "lifetime": Column(kind, "`end` minus `arrival`"),
        "censored": Column("bool", "whether the species was still present at the end"),
    }
    if burn_in_rows:
        columns["after_burn_in"] = Column("bool", "whether it arrived after the burn-in")
    which = "from the start of the run" if burn_in_rows else "that began after the burn-in"
    return {
        "lifetimes": Table(
            f"each stay of a species, from arrival to extinction, {which}; kept if "
            f"`keep_lifetimes` is true {at_most()}",
            columns,
        ),
        "lifetime_histogram": histogram_table(
            "histogram of lifetimes, with ten bins per factor of ten",
            kind,
            "number of species that died out within the window, whenever they arrived",
        ),
    }


@dataclass(frozen=True)
class LifetimeLog:
    """How one run keeps its residences. A negative arrival marks a founder, of unknown age."""

    burn_in: float
    window: float
    keep_rows: bool
    burn_in_rows: bool = True
    whole_steps: bool = False

    def new_state(self) -> State:
        return {
            "presence": np.zeros(2),
            "lifetime_counts": np.zeros(len(self._edges) - 1, np.int64),
            "lives": np.zeros((0, 3)),
            "life_count": np.zeros(1, np.int64),
        }

    def add(self, state: State, ended: Array) -> None:
        state["presence"] = self._presence(state["presence"], ended)
        _, arrival, end = ended.T
        # Counting by end, not by arrival, keeps long lives from being cut off by the run's end.
        lifetimes = (end - arrival)[(end >= self.burn_in) & (arrival >= 0)]
        bins = np.searchsorted(self._edges[1:-1], lifetimes, side="right")
        state["lifetime_counts"] += np.bincount(bins, minlength=len(self._edges) - 1)
        if self.keep_rows:
            rows, held = self._wanted(ended), state["life_count"][0]
            check_lifetime_rows(held + len(rows))
            state["lives"] = with_room(state["lives"], held + len(rows))
            state["lives"][held : held + len(rows)] = rows
            state["life_count"] += len(rows)

    def outputs(self, state: State, species: Array, arrival: Array) -> Outputs:
        """The richness scalars and lifetime tables, given the species present at the end."""
        end = np.full(len(species), float(self.burn_in + self.window))
        survivors = np.column_stack([species, arrival, end])
        first, second = self._presence(state["presence"], survivors) / (self.window / 2)
        mean = (first + second) / 2
        outputs: Outputs = {
            "mean_richness": float(mean),
            "richness": len(species),
            "drift": float((second - first) / mean) if mean > 0 else np.nan,
            "lifetime_histogram": histogram_rows(self._edges, state["lifetime_counts"]),
        }
        if self.keep_rows:
            ended = state["lives"][: state["life_count"][0]]
            outputs["lifetimes"] = self._table(ended, self._wanted(survivors))
        return outputs

    @property
    def _edges(self) -> Array:
        return _WHOLE_EDGES if self.whole_steps else _EDGES

    def _wanted(self, lives: Array) -> Array:
        return lives if self.burn_in_rows else lives[lives[:, 1] >= self.burn_in]

    def _presence(self, so_far: Array, lives: Array) -> Array:
        """Add the time that these residences spent in each half of the window."""
        marks = self.burn_in + self.window * np.array([[0.0], [0.5], [1.0]])
        arrival, end = (np.clip(lives[:, column], marks[:-1], marks[1:]) for column in (1, 2))
        # A running sum, unlike `sum`, rounds alike however the rows were split between calls.
        return np.column_stack([so_far, end - arrival]).cumsum(axis=1)[:, -1].copy()

    def _table(self, ended: Array, survivors: Array) -> dict[str, Array]:
        species, arrival, end = np.concatenate([ended, survivors]).T
        time = np.int64 if self.whole_steps else np.float64
        table = {
            "species": species.astype(np.int64),
            "arrival": arrival.astype(time),
            "end": end.astype(time),
            "lifetime": (end - arrival).astype(time),
            "censored": np.arange(len(species)) >= len(ended),
        }
        if self.burn_in_rows:
            table["after_burn_in"] = arrival >= self.burn_in
        return table
