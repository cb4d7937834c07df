"""Which species are at which sites, in each community of a survey or an ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from ecosweep.analysis.biodiversity.samples import Samples
from ecosweep.analysis.biodiversity.site_frames import are_presences
from ecosweep.analysis.common.arrays import Integers
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import gather, require_columns
from ecosweep.analysis.common.realisations import is_ensemble, present
from ecosweep.analysis.common.roles import ABUNDANCE, AREA, PATCH, RUN, SITE, SPECIES, TIME
from ecosweep.analysis.files.checks import names_visit
from ecosweep.analysis.files.questions import listing

WHOLE = "_whole"
"""The only column of `names`, where nothing divides the data."""


@dataclass(frozen=True)
class SiteTable:
    names: pl.DataFrame
    """A row for each community, in the order of the data."""
    sites: pl.DataFrame
    """A row for each site, even an empty one: its `community` and its `name`."""
    records: pl.DataFrame
    """The `community`, `site` and `species`, as numbers, of each positive `abundance`."""
    presence: bool
    notes: list[str]

    def samples(self) -> Samples:
        """Each species is summed over the sites of its community."""
        value = pl.len().cast(float) if self.presence else pl.sum(ABUNDANCE)
        totals = self.records.group_by("community", SPECIES).agg(value.alias("value"))
        community, values = totals["community"].to_numpy(), totals["value"].to_numpy()
        samples = Samples.of(community, values, np.ones(len(values)), self.names.height)
        if not self.presence:
            return samples
        rows = pl.DataFrame({"community": samples.community, "value": samples.values})
        found = self.records.join(totals, ["community", SPECIES])
        found = found.join(rows.with_row_index("row"), ["community", "value"])
        cells = np.ones(found.height), (found[SITE].to_numpy(), found["row"].to_numpy())
        home = self.sites["community"].to_numpy()
        return replace(
            samples,
            size=np.bincount(home).astype(float)[:, None],
            presence=True,
            sites=csr_array(cells, (len(home), rows.height)),
            site_community=home,
        )


def site_table(frame: pl.DataFrame, by: Sequence[str], presence: bool | None) -> SiteTable:
    """`frame` is one of `survey_frame`. Rows that agree in the columns `by` are a community."""
    require_columns(frame, by)
    by = list(dict.fromkeys(by))
    site = present(frame, SITE, PATCH)
    checked = gather(None, {ABUNDANCE: frame[ABUNDANCE].cast(float).fill_nan(0).fill_null(0)}, {})
    checked.refuse(ABUNDANCE, checked[ABUNDANCE] < 0, "it cannot be negative")
    community, first_of_community = _numbered(frame, by)
    place, first_of_site = _numbered(frame, [*by, *site])
    name = pl.concat_str(site, separator=", ") if site else pl.lit("all")
    sites = frame[first_of_site].with_columns(name=name, community=community[first_of_site])
    visits = [name for name in frame.columns if names_visit(name) and name not in by]
    found = (
        frame.select(SPECIES, _visit=_numbered(frame, visits)[0])
        .with_columns(community=community, site=place, abundance=checked[ABUNDANCE])
        .filter(pl.col(ABUNDANCE) > 0)
    )
    if found[SPECIES].has_nulls():
        raise DataError("A row with a positive abundance names no species. Name it, or remove it.")
    records = found.group_by("community", SITE, SPECIES).agg(pl.sum(ABUNDANCE))
    if presence is None:
        presence = are_presences(frame, by)
    if presence:
        records = records.with_columns(abundance=1.0)
    notes = []
    if missing := frame[ABUNDANCE].cast(float).fill_nan(None).null_count():
        notes.append(f"Dropped the rows with a missing abundance: {missing:,}.")
    if visits and found.n_unique([SITE, "_visit"]) > found[SITE].n_unique():
        notes.append("Each site's rows or visits were pooled.")
    names = frame[first_of_community].with_columns(pl.lit(0).alias(WHOLE)).select(by or WHOLE)
    return SiteTable(names, sites.select("community", "name"), records, presence, notes)


def require_single_communities(frame: pl.DataFrame, by: Sequence[str], presence: bool) -> None:
    """Runs do not share their species, as the plots of a field site do."""
    if not is_ensemble(frame):
        return
    dividing = present(frame, *RUN, TIME, AREA)
    if not presence:
        dividing += present(frame, PATCH, SITE)
    groups = frame.n_unique(by)
    if mixed := [name for name in dividing if frame.n_unique([*{*by, name}]) > groups]:
        raise DataError(
            f"Each group would pool the species of separate communities. Add {listing(mixed)} to "
            "by= (--by). For the mean over the runs of one point, use diversity (or no --by)."
        )


def _numbered(frame: pl.DataFrame, columns: Sequence[str]) -> tuple[Integers, Integers]:
    """Each row's number, by the first appearance of its labels; and the first row of each."""
    first = pl.first("_row").over(list(dict.fromkeys(columns))) if columns else pl.col("_row") * 0
    starts = frame.with_row_index("_row").select(first).to_series().to_numpy()
    is_first = starts == np.arange(frame.height)
    return (np.cumsum(is_first) - 1)[starts], np.flatnonzero(is_first)
