"""Values that may be censored or enter late, counted at each distinct value."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from scipy.sparse import coo_array

from ecosweep.analysis.common.arrays import Floats, Integers, quietly, suffix_sums
from ecosweep.analysis.common.inputs import Rows, gather_values, one_row_each
from ecosweep.analysis.common.progress import with_progress
from ecosweep.analysis.common.realisations import groups_of, present, require_one_setting
from ecosweep.analysis.common.roles import ABUNDANCE, AFTER_BURN_IN, CENSORED, LIFETIME
from ecosweep.analysis.fitting.likelihood import Frequencies, Sample
from ecosweep.analysis.fitting.resampling import Resampler, cluster

USUAL_COLUMNS = (LIFETIME, "value", ABUNDANCE)
RESAMPLES = 200
MAX_RESAMPLED_VALUES = 3000
_STEPS_PER_ERROR = 20


@dataclass(frozen=True)
class Lifetimes:
    """Any uncensored value is a death. All four arrays share one index."""

    values: Floats
    deaths: Floats
    censored: Floats
    entries: Floats
    """How many came under observation just after each value."""

    @cached_property
    def complete(self) -> bool:
        return not (self.censored.any() or self.entries.any())

    @property
    def n(self) -> float:
        return float(self.deaths.sum() + self.censored.sum())

    @cached_property
    def at_risk(self) -> Floats:
        return suffix_sums(self.deaths + self.censored - self.entries)

    @cached_property
    @quietly
    def survival(self) -> Floats:
        """Kaplan-Meier just before each value, and after the last. Deaths precede censorings."""
        curve = np.zeros(len(self.values) + 1)
        if self.complete:
            np.divide(self.at_risk, max(self.n, 1), out=curve[:-1])
            return curve
        # Where none is at risk, none dies.
        np.divide(self.deaths, np.maximum(self.at_risk, 1e-300), out=curve[1:])
        np.subtract(1, curve, out=curve)
        return np.cumprod(curve, out=curve)

    def where(self, kept: Floats | slice) -> "Lifetimes":
        return Lifetimes(
            self.values[kept], self.deaths[kept], self.censored[kept], self.entries[kept]
        )

    def starting_at(self, xmin: float) -> "Lifetimes":
        """The tail, with `xmin` as its first value even if nothing lies there."""
        tail = self.where(slice(np.searchsorted(self.values, xmin), None))
        if len(tail.values) and tail.values[0] == xmin:
            return tail
        rest = (np.append(0.0, counts) for counts in (tail.deaths, tail.censored, tail.entries))
        return Lifetimes(np.append(xmin, tail.values), *rest)

    def sample(self, xmin: float, xmax: float, discrete: bool) -> Sample:
        tail = self.where(slice(np.searchsorted(self.values, xmin), None))
        inside = tail.values <= xmax
        beyond = 0.0 if tail.complete or math.isinf(xmax) else float(tail.survival[inside.sum()])
        return Sample(
            Frequencies(tail.values, tail.deaths).where(inside),
            discrete,
            xmin - discrete,
            xmax,
            Frequencies(tail.values, tail.censored).where(inside),
            Frequencies(tail.values, tail.entries).where(inside),
            beyond / max(1 - beyond, 1e-300),
        )


@dataclass(frozen=True)
class LifetimeRows:
    """The rows behind `Lifetimes`, kept so that groups can be resampled."""

    rows: Rows
    values: Floats
    count: Floats
    exit: Integers
    censored: Floats | None
    entry: Integers | None
    """An index into `values`; one past the end for a row that was watched from its start."""
    cluster: Integers | None
    """None if nothing is resampled, or single values are."""
    resampler: Resampler

    def counted(self) -> Lifetimes:
        return self._tally(self.count)

    def resampled(self, label: str, *, thinned: bool = True) -> Iterator[Lifetimes]:
        """Unless they are thinned, they have all of `values`, even those that were not drawn."""
        rows = self._thinned() if thinned else self
        if rows.cluster is None:
            draws: Iterator[Lifetimes] = map(rows._tally, rows._single_values(label))
        else:
            draws = rows._whole_clusters(label)
        for drawn in draws:
            if thinned:
                drawn = drawn.where(drawn.deaths + drawn.censored + drawn.entries > 0)
            yield drawn

    def _whole_clusters(self, label: str) -> Iterator[Lifetimes]:
        """The rows are sorted once, into tables of values by clusters that each resample weighs."""
        size = len(self.values)

        def table(count: Floats, place: Integers) -> coo_array:
            kept = (count > 0) & (place < size)
            assert self.cluster is not None
            cells = place[kept], self.cluster[kept]
            # By way of CSR to sort and merge the cells, and back so that empty rows cost nothing.
            return coo_array((count[kept], cells), (size, self.resampler.clusters)).tocsr().tocoo()

        censored = self.count * (0 if self.censored is None else self.censored)
        entry = np.full(len(self.count), size) if self.entry is None else self.entry
        ends = [table(count, self.exit) for count in (self.count - censored, censored)]
        tables = [*ends, table(self.count, entry)]
        for weights in self.resampler.each(label):
            # SciPy gives a scalar for a table of one row.
            yield Lifetimes(self.values, *(np.atleast_1d(each @ weights) for each in tables))

    def _single_values(self, label: str) -> Iterator[Floats]:
        random = np.random.default_rng(self.resampler.seed)
        total = self.count.sum()
        for _ in with_progress(range(self.resampler.resamples), self.resampler.resamples, label):
            yield random.multinomial(round(total), self.count / total)

    def _tally(self, count: Floats) -> Lifetimes:
        size = len(self.values)
        exits = np.bincount(self.exit, count, size)
        censored: Floats = np.zeros(size)
        entries: Floats = np.zeros(size)
        if self.censored is not None:
            censored = np.bincount(self.exit, count * self.censored, size)
        if self.entry is not None:
            entries = np.bincount(self.entry, count, size + 1)[:size]
        return Lifetimes(self.values, exits - censored, censored, entries)

    def _thinned(self) -> "LifetimeRows":
        """Merge neighbouring values, in steps far smaller than the noise of the tail above them."""
        if len(self.values) <= MAX_RESAMPLED_VALUES:
            return self
        above = suffix_sums(np.bincount(self.exit, self.count, len(self.values)))
        steps = np.floor(_STEPS_PER_ERROR * np.sqrt(above))
        _, first, cell, sizes = np.unique(-steps, True, True, True)
        entry = None if self.entry is None else np.append(cell, len(first))[self.entry]
        values = self.values[first + sizes // 2]
        rows = replace(self, values=values, exit=cell[self.exit], entry=entry)
        return rows._merged() if self.cluster is None else rows

    def _merged(self) -> "LifetimeRows":
        """With one row for all that are alike."""
        columns = {"exit": self.exit, "censored": self.censored, "entry": self.entry}
        keys = {name: column for name, column in columns.items() if column is not None}
        merged = pl.DataFrame(keys | {"count": self.count}).group_by(*keys).sum().sort(*keys)
        arrays: dict[str, Any] = {name: merged[name].to_numpy() for name in merged.columns}
        return replace(self, **arrays)


def _rows(data: Any, value: str | None, columns: dict[str, Any]) -> Rows:
    columns = columns | {"groups": groups_of(data, columns["groups"])}
    require_one_setting(data, columns["groups"], value)
    # Beside a lifetime, the other columns are neither censored nor cut short by the burn-in.
    if value in (None, LIFETIME) or not present(data, LIFETIME):
        if columns["censored"] is None and present(data, CENSORED):
            columns["censored"] = CENSORED
        if columns["entry"] is None and present(data, AFTER_BURN_IN):
            columns["settled"] = AFTER_BURN_IN
    rows = gather_values(data, value, USUAL_COLUMNS, **columns)
    if "settled" in rows:
        rows.drop(rows["settled"] == 0, "of lifetimes that began during the burn-in")
    return rows


def check_lifetimes(
    data: Any, value: str | None, resamples: int | None, seed: int, percentile: bool, **columns: Any
) -> LifetimeRows:
    """`columns` are count, groups, censored and entry. Without groups, resamples draw rows."""
    rows = _rows(data, value, columns)
    if "censored" in rows:
        rows.refuse("censored", ~np.isin(rows["censored"], (0, 1)), "it must be true or false")
    if "entry" in rows:
        rows.refuse("entry", rows["entry"] < 0, "an age at entry cannot be negative")
        rows.refuse("entry", rows["entry"] > rows["value"], "it cannot exceed the lifetime")
        rows.drop(rows["entry"] == rows["value"], "that ended as they came under observation")
    if resamples is None:
        resamples = RESAMPLES if "groups" in rows else 0
    if resamples and "groups" not in rows:
        rows = one_row_each(rows)
    groups = rows["groups"] if "groups" in rows else np.zeros(0, int)
    clusters, resampler = cluster(groups, resamples=resamples, seed=seed, percentile=percentile)
    censored = rows.columns.get("censored")
    entry = rows.columns.get("entry")
    if not resamples and censored is None and entry is None and columns["count"] is None:
        # Sorting values is several times as fast as ranking rows, and nothing here needs the rows.
        values, counts = np.unique(rows["value"], return_counts=True)
        each = np.arange(len(values))
        return LifetimeRows(rows, values, counts, each, None, None, None, resampler)
    ages = rows["value"] if entry is None else np.append(rows["value"], entry[entry > 0])
    values, place = np.unique(ages, return_inverse=True)
    if entry is not None:
        entry = np.where(entry > 0, np.searchsorted(values, entry), len(values))
    exits = place[: len(rows)]
    drawn_in = clusters if resamples else None
    return LifetimeRows(rows, values, rows["count"], exits, censored, entry, drawn_in, resampler)
