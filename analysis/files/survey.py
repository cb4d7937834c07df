"""A survey as records of species and abundance, with an account of how it was read."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.formatting import counted, plural
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.columns import Column, combinations, determines, joined, keys, shown
from ecosweep.analysis.files.table import Table


@dataclass
class Reading:
    """What was taken from a file, and what was left out, for the user to check."""

    file: str
    layout: str
    columns: dict[str, list[str]] = field(default_factory=dict)
    """For each role, such as `species`, the columns that gave it."""
    sources: list[str] = field(default_factory=list)
    """The same in words."""
    S: int | None = None
    N: float | None = None
    sites: int | None = None
    first_species: str | None = None
    last_species: str | None = None
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def is_matrix(self) -> bool:
        return self.layout.startswith("matrix")

    def add(self, role: str, columns: Sequence[Column], kind: str = "column") -> None:
        if columns:
            self.columns[role] = [column.name for column in columns]
            self.sources.append(f"{role} from {plural(kind, len(columns))} {shown(columns)}")

    def finished(self, table: Table) -> "Reading":
        """With what the table left out, and the columns that were given no role."""
        used = {name for names in self.columns.values() for name in names}
        left_out = list(self.left_out)
        unused = [c for c in table.columns if c.name not in used and c.filled]
        if unused and not self.is_matrix:
            left_out.append(f"{plural('column', len(unused))} {shown(unused)}")
        return replace(self, left_out=left_out + table.left_out, notes=self.notes + table.notes)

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
    def totals(self) -> str:
        totals = [] if self.S is None else [f"S = {self.S} species", f"N = {self.N:.12g}"]
        if self.sites is not None:
            totals.append(counted(self.sites, "site"))
        return ", ".join(totals)

    def __str__(self) -> str:
        sentences = [f"{self.file}: read as a {self.layout}, with {'; '.join(self.sources)}."]
        if self.totals:
            sentences.append(f"Found {self.totals}.")
        if self.left_out:
            omitted = "Left out of the counts" if self.is_matrix else "Left out"
            sentences.append(f"{omitted}: {'; '.join(self.left_out)}.")
        return " ".join(sentences + self.notes)


@dataclass
class Survey:
    """Each record points to a row of `table`, which holds its site and other variables."""

    table: Table
    """Without the columns that gave species or abundance."""
    rows: Integers
    species: pl.Series
    """An Enum, whose codes are quick to group by."""
    abundance: Floats
    """NaN for a record that has no abundance or no species."""
    site: list[Column]
    reading: Reading
    groups: dict[str, list[Column]] = field(default_factory=dict)
    """The columns that each name of `--groups` or `--by` stands for."""

    @property
    def named(self) -> bool:
        """False for a plain list of abundances, in which each row is a species."""
        return self.reading.layout != "list of abundances"

    @property
    def grouping(self) -> list[Column]:
        return [column for columns in self.groups.values() for column in columns]

    def site_names(self) -> pl.Series:
        """The site of each row of the table. Only a site of one column may have no name."""
        if len(self.site) == 1:
            return self.site[0].cells()
        return joined(self.site) if self.site else pl.Series(["all"]).gather(self.samples([]))

    def samples(self, columns: Sequence[Column]) -> Integers:
        return keys(columns) if columns else np.zeros(len(self.table.lines), np.int32)

    def account(self) -> Reading:
        """The reading, completed with S, N and the number of sites."""
        reading = self.reading.finished(self.table)
        present = self.abundance > 0
        if not self.table.is_export:  # Its runs are separate communities.
            rows = slice(None) if present.all() else present
            reading.S = len(self.species.to_physical().filter(present).unique(maintain_order=True))
            reading.N = float(self.abundance[rows].sum())
        if self.site:
            reading.sites = combinations(*self.site)
        return reading

    def summed(self, samples: Integers) -> tuple[Integers, Floats]:
        """The first record and the total of each species in each sample that has it."""
        codes = self.species.to_physical().fill_null(0).to_numpy()
        # Counting into an array is several times as quick as grouping by two names.
        pairs = (samples[self.rows] if self.reading.is_matrix else samples).astype(np.int64)
        pairs *= int(codes.max(initial=0)) + 1
        pairs += codes
        if pairs.max(initial=0) > 4 * len(pairs):
            pairs = pl.Series(pairs).rank("dense").to_numpy().astype(np.int64)
        has_gaps = np.isnan(self.abundance).any()
        totals = np.bincount(pairs, np.fmax(self.abundance, 0) if has_gaps else self.abundance)
        firsts = np.full(len(totals), len(pairs), np.int32)
        np.minimum.at(firsts, pairs, np.arange(len(pairs), dtype=np.int32))
        records = np.sort(firsts[np.flatnonzero(totals > 0)])
        return records, totals[pairs[records]]

    def tidy(self) -> pl.DataFrame:
        """Site, species and abundance, then the variables that describe a sample."""
        others = [c for c in self.table.columns if [c] != self.site and c.filled]
        sample = [*self.site, *self.grouping, *(c for c in others if c.says(headings.TIME))]
        samples = self.samples(sample)
        records, totals = self.summed(samples)
        rows = self.rows[records]
        species = self.species.gather(records).cast(pl.String)
        # A site with nothing in it keeps one row, so that it still counts as a site.
        is_empty = np.bincount(samples[rows], minlength=int(samples.max()) + 1) == 0
        empty = pl.Series(samples).arg_unique().to_numpy() if is_empty.any() else rows[:0]
        empty = empty[is_empty[samples[empty]]]
        rows = np.concatenate([rows, empty])
        site = self.site[0].cells(rows) if len(self.site) == 1 else self.site_names().gather(rows)
        tidy = {
            "site": site.set(site == "", None),
            "species": species.extend_constant(species.first(), len(empty)),
            "abundance": pl.Series(totals, dtype=pl.Float64).extend_constant(0.0, len(empty)),
        }
        for column in others:
            if column.name not in tidy and (column in sample or determines(sample, column)):
                tidy[column.name] = column.typed().gather(rows)
        return pl.DataFrame(tidy)
