"""A survey as records of species and abundance, with an account of how it was read."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.columns import Column, combinations, determines, joined, keys, shown
from ecosweep.analysis.files.questions import counted, plural
from ecosweep.analysis.files.table import Table

Names = str | Sequence[str] | None


def as_list(names: Names) -> list[str]:
    return [str(names)] if isinstance(names, str | int) else [str(name) for name in names or []]


@dataclass(frozen=True)
class Choices:
    """What the user has settled with flags."""

    species: Sequence[str] = ()
    site: Sequence[str] = ()
    ignore: Sequence[str] = ()
    column: str | None = None
    records: bool = False
    matrix: bool = False
    transposed: bool = False
    missing_as_zero: bool = False
    area: str | None = None
    richness: str | None = None
    variables: dict[str, str] = field(default_factory=dict)
    """Columns that are wanted for something else, such as the groups, each with its flag."""
    presence: bool = False
    """Whether it only matters which species are present."""

    @classmethod
    def of(
        cls,
        species: Names = None,
        site: Names = None,
        ignore: Names = None,
        *rest: Any,
        **flags: Any,
    ) -> "Choices":
        """From a reader's arguments, in which one name need not be a list."""
        return cls(as_list(species), as_list(site), as_list(ignore), *rest, **flags)

    def extended(self, options: Mapping[str, Any]) -> "Choices":
        """With the options of an answer too."""
        lists = {
            name: [*getattr(self, name), *value]
            for name, value in options.items()
            if isinstance(value, list)
        }
        return replace(self, **{**options, **lists})


@dataclass
class Reading:
    """What was taken from a file, and what was left out, for the user to check."""

    file: str
    layout: str
    columns: dict[str, list[str]]
    """For each role, such as `species`, the columns that gave it."""
    sources: list[str]
    """The same in words."""
    S: int | None = None
    N: float | None = None
    sites: int | None = None
    first_species: str | None = None
    last_species: str | None = None
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, role: str, columns: Sequence[Column], kind: str = "column") -> None:
        if columns:
            self.columns[role] = [column.name for column in columns]
            self.sources.append(f"{role} from {plural(kind, len(columns))} {shown(columns)}")

    def finish(self, table: Table) -> "Reading":
        """Add what the table left out, and the columns that were given no role."""
        used = {name for names in self.columns.values() for name in names}
        unused = [c for c in table.columns if c.name not in used and c.filled]
        if unused and not self.layout.startswith("matrix"):
            self.left_out.append(f"{plural('column', len(unused))} {shown(unused)}")
        self.left_out += table.left_out
        self.notes += table.notes
        return self

    def announce(self) -> None:
        """Log it, which by default prints it on standard error."""
        logging.getLogger("ecosweep.analysis").warning("%s", self)

    def to_dict(self) -> dict[str, Any]:
        plain: dict[str, Any] = asdict(self)
        del plain["sources"]
        del plain["columns"]
        roles = dict.fromkeys(["species", "site", "abundance"]) | self.columns
        return plain | roles | {"text": str(self)}

    @property
    def totals(self) -> list[str]:
        totals = [f"S = {self.S} species"] if self.S is not None else []
        totals += [f"N = {self.N:.12g}"] if self.N is not None else []
        totals += [counted(self.sites, "site")] if self.sites is not None else []
        return totals

    def __str__(self) -> str:
        omitted = "Left out of the counts" if self.layout.startswith("matrix") else "Left out"
        sentences = [f"{self.file}: read as a {self.layout}, with {'; '.join(self.sources)}."]
        sentences += [f"Found {', '.join(self.totals)}."] if self.totals else []
        sentences += [f"{omitted}: {'; '.join(self.left_out)}."] if self.left_out else []
        return " ".join(sentences + self.notes)


@dataclass
class Survey:
    """Each record points to a row of `table`, which holds its site and other variables."""

    table: Table
    rows: Integers
    species: pl.Series
    """An Enum, whose codes are quick to group by."""
    abundance: Floats
    """NaN for a record that has no abundance or no species."""
    site: list[Column]
    reading: Reading
    variables: list[Column]
    """The columns of `table` that gave neither species nor abundance."""
    named: bool = True
    """False for a plain list of abundances, in which each row is a species."""

    def use_site(self, columns: list[Column]) -> None:
        if columns != self.site:
            self.site, sources = columns, self.reading.sources
            sources[:] = [source for source in sources if not source.startswith("site from")]
            self.reading.add("site", columns)

    def records(self, **labels: Sequence[Column]) -> pl.DataFrame:
        """A row for each record, with a column for each of these sets of labels."""
        columns = {name: joined(found).gather(self.rows) for name, found in labels.items() if found}
        frame = pl.DataFrame(columns | {"species": self.species, "abundance": self.abundance})
        return frame.cast({"species": pl.String}).fill_nan(None)

    def site_names(self) -> pl.Series:
        """The site of each row of the table."""
        return (
            joined(self.site) if self.site else pl.repeat("all", len(self.table.lines), eager=True)
        )

    def account(self) -> Reading:
        """The reading, completed with S, N and the number of sites."""
        reading, present = self.reading, self.abundance > 0
        names = self.species.to_physical().filter(present)
        if not self.table.is_export:  # Its runs are separate communities.
            reading.S, reading.N = names.n_unique(), float(self.abundance.sum(where=present))
        if self.site:
            reading.sites = combinations(*self.site)
        return reading.finish(self.table)

    def tidy(self, groups: Sequence[Column]) -> pl.DataFrame:
        """Site, species and abundance, then the variables that describe a sample."""
        times = [c for c in self.variables if c.says(headings.TIME) and c not in self.site]
        sample = [*self.site, *groups, *times]
        kept = {
            column.name: typed(column)
            for column in self.variables
            if column.filled and column.name not in ("site", "species", "abundance")
            if [column] != self.site and (column in sample or self._describes(sample, column))
        }
        samples = keys(sample) if sample else np.zeros(len(self.table.lines), np.int64)
        records, totals = self._summed(samples)
        rows = self.rows[records]
        species = self.species.gather(records).cast(pl.String)
        # A site with nothing in it keeps one row, so that it still counts as a site.
        is_empty = np.ones(samples.max() + 1, bool)
        is_empty[samples[rows]] = False
        empty = np.flatnonzero(is_empty[samples])
        empty = empty[pl.Series(samples[empty]).arg_unique()]
        rows = np.concatenate([rows, empty])
        if len(self.site) == 1:
            site = self.site[0].at(rows).replace("", None)
        else:
            site = self.site_names().gather(rows)
        tidy = {
            "site": site,
            "species": species.extend_constant(species.first(), len(empty)),
            "abundance": pl.Series(totals, dtype=pl.Float64).extend_constant(0.0, len(empty)),
        }
        return pl.DataFrame(tidy | {name: cells.gather(rows) for name, cells in kept.items()})

    def _summed(self, samples: Integers) -> tuple[Integers, Floats]:
        """The first record and the total of each species in each sample that has it."""
        codes = self.species.to_physical().fill_null(0).to_numpy()
        # Counting into an array is several times as quick as grouping by two names.
        pairs = samples[self.rows]
        pairs *= int(codes.max(initial=0)) + 1
        pairs += codes
        if pairs.max(initial=0) > 4 * len(pairs):
            pairs = pl.Series(pairs).rank("dense").to_numpy().astype(np.int64)
        totals = np.bincount(pairs, np.fmax(self.abundance, 0))
        firsts = np.full(len(totals), len(pairs), np.int32)
        np.minimum.at(firsts, pairs, np.arange(len(pairs), dtype=np.int32))
        records = np.sort(firsts[totals > 0]).astype(np.int64)
        return records, totals[pairs[records]]

    def _describes(self, sample: Sequence[Column], column: Column) -> bool:
        return determines(sample, column) if sample else len(column.distinct) == 1


def typed(column: Column) -> pl.Series:
    """Numbers as numbers, and anything else as text, with null where a cell is empty."""
    if column.is_numeric and not np.isinf(values := column.parse()).any():
        series = pl.Series(values).fill_nan(None)
        whole = np.all(np.isnan(values) | ((values % 1 == 0) & (np.abs(values) < 2**53)))
        return series.cast(pl.Int64) if whole else series
    return column.series.replace("", None)
