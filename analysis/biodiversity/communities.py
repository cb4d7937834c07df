"""The communities whose diversity is wanted, and how their estimates become a table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.abundance.communities import USUAL_COLUMNS, check_abundances
from ecosweep.analysis.biodiversity.samples import Samples
from ecosweep.analysis.biodiversity.sites import SiteTable, require_single_communities, site_table
from ecosweep.analysis.biodiversity.surveys import survey_frame, with_labels
from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import (
    Column,
    Groups,
    as_polars,
    column_names,
    gather,
    is_frame,
    names_in,
)
from ecosweep.analysis.common.realisations import (
    groups_of,
    is_ensemble,
    present,
    require_one_setting,
)
from ecosweep.analysis.common.roles import (
    AREA,
    PATCH,
    POINT,
    REPLICATE,
    SITE,
    SPECIES,
    TIME,
)
from ecosweep.analysis.fitting.resampling import Resampler, blocks

MAX_GROUPS = 20_000


@dataclass(frozen=True)
class Replication:
    """The independent groups to which the communities belong."""

    cluster: Integers
    resampler: Resampler

    def means(self, values: Floats) -> Floats:
        """Each column's mean over the communities where it is defined, then its two limits."""
        defined = np.isfinite(values)
        sums, sizes = np.zeros((2, self.resampler.clusters, values.shape[1]))
        np.add.at(sums, self.cluster, np.where(defined, values, 0))
        np.add.at(sizes, self.cluster, defined)
        weights = self.resampler.data_and_weights()
        found = []
        for mean in ((weights @ sums) / (weights @ sizes)).T:
            interval = self.resampler.uncertainty(mean[0], mean[1:]).interval
            found.append([mean[0], *(interval or (np.nan, np.nan))])
        return np.transpose(found)


@dataclass(frozen=True)
class Communities:
    samples: Samples
    replication: Replication | None
    """None if each community is a sample of its own."""
    notes: list[str]


def bounded(value: Floats, low: Floats, high: Floats, least: Any, most: Any) -> Floats:
    """An estimate and its limits, which are made to hold it and to stay within its range."""
    return np.asarray(
        np.clip([value, np.minimum(low, value), np.maximum(high, value)], least, most) + 0.0
    )


def title(name: str, number: int) -> str:
    return name if number == 1 else f"{name}: the mean of {number} communities"


def gather_communities(
    data: Any,
    *,
    value: str | None,
    count: Column,
    groups: Groups,
    communities: Groups,
    presence: bool | None,
    resamples: int,
    seed: int,
) -> Communities:
    """From the arguments of `diversity` and `rarefy`."""
    if presence and count is not None:
        raise DataError("presence=True needs the species of each site, so give no count.")
    doubt = None
    undecided = presence is None and count is None
    if presence or (undecided and _may_be_presences(data, value)):
        try:
            table, replication = replicated_sites(
                data, value, groups, communities, presence, resamples, seed
            )
        except DataError as error:
            if presence:
                raise
            doubt = error  # They may be no survey, which the checks below will show.
        else:
            if table.presence and table.records.height:
                return Communities(table.samples(), replication, table.notes)
    columns = {"count": count, "groups": groups, "communities": communities, "as_counts": True}
    checked = check_abundances(
        data, value, resamples=resamples, only_groups=True, seed=seed, **columns
    )
    if not len(checked.values):
        raise DataError("There are no positive abundances, so there is no diversity to measure.")
    if doubt and _largest(data, value) == 1 < checked.values.max():
        raise DataError(
            "Every abundance is 0 or 1, so these may be presences, which need their sites. Give "
            f"them one column, 'site', or give presence=False if each row is an individual. {doubt}"
        )
    each = checked.communities
    samples = Samples.of(each.community, each.values, each.counts, len(each.cluster))
    if presence is None and np.all(checked.values == 1):
        samples = replace(samples, size=np.ones_like(samples.size), presence=True)
    notes = checked.rows.notes + checked.resampler.cautions()
    if not checked.grouped:
        if len(each.cluster) == 1:
            return Communities(samples, None, notes)
        notes.append("There are no intervals. Name the independent communities with groups=.")
    return Communities(samples, Replication(each.cluster, checked.resampler), notes)


def replicated_sites(
    data: Any,
    value: str | None,
    groups: Groups,
    communities: Groups,
    presence: bool | None,
    resamples: int,
    seed: int,
) -> tuple[SiteTable, Replication | None]:
    """Each snapshot of each realisation is a community, and its sites or patches are kept apart."""
    data, groups = with_labels(data, groups, "group")
    data, communities = with_labels(data, communities, "community")
    frame, reading = survey_frame(data, [*groups, *communities], presence, column=value)
    groups = groups or names_in(groups_of(frame, None), frame)
    # Patches may differ in area, but a model's islands are communities of their own.
    islands = frame.drop(AREA, strict=False) if _patches_have_areas(frame) else frame
    require_one_setting(islands, groups, communities)
    by = [*groups, *communities]
    if REPLICATE in frame:
        by += present(frame, POINT, TIME)
    if is_ensemble(frame):
        by.append(REPLICATE)
    table = site_table(frame, by, presence)
    if reading:
        table.notes.insert(0, str(reading))
    if not by or not table.names.height:
        return table, None
    group = gather(table.names, {"size": np.ones(table.names.height)}, {"groups": groups or None})
    cluster, number = blocks(group["groups"] if groups else np.zeros(table.names.height))
    resampler = Resampler((cluster.max() + 1,), number, resamples, seed)
    table.notes.extend(resampler.cautions())
    return table, Replication(cluster, resampler)


def separate_sites(frame: pl.DataFrame, by: Sequence[str], presence: bool | None) -> SiteTable:
    """Each group is a sample of its own, and is named as text."""
    if not by:
        raise DataError("Name at least one column to divide the survey by.")
    table = site_table(frame, by, presence)
    require_single_communities(frame, by, table.presence)
    if not table.names.height:
        raise DataError("The survey has no rows, so there is no diversity to measure.")
    if table.names.height > MAX_GROUPS:
        raise DataError(
            f"There are {table.names.height:,} groups, over the limit of {MAX_GROUPS:,}."
        )
    return replace(table, names=table.names.cast(pl.String).fill_null(""))


def _patches_have_areas(frame: pl.DataFrame) -> bool:
    places = present(frame, POINT, REPLICATE, TIME, SITE, PATCH)
    if AREA not in frame or not present(frame, SITE, PATCH):
        return False
    return frame.n_unique([*places, AREA]) == frame.n_unique(places)


def _may_be_presences(data: Any, value: str | None) -> bool:
    """A quick look, which spares most counts from being read twice."""
    if not is_frame(data):
        has_rows = isinstance(data, list | tuple | np.ndarray) and np.iterable(data)
        return has_rows and all(np.size(row) > 1 and np.isin(row, (0, 1)).all() for row in data)
    if (largest := _largest(data, value)) is not None:
        return largest == 1
    is_wide = len(column_names(data)) > 2 and not present(data, REPLICATE)
    return is_wide or bool(present(data, SPECIES))


def _largest(data: Any, value: str | None) -> float | None:
    """Of a frame's column of abundances, if it has one."""
    columns = present(data, value) if value else present(data, *USUAL_COLUMNS)
    if not columns:
        return None
    rows = data if isinstance(data, pl.LazyFrame) else as_polars(data, columns[:1]).lazy()
    largest = rows.select(pl.col(columns[0]).cast(float, strict=False).max())
    return float(largest.collect(engine="streaming").item() or 0)
