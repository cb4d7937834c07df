"""`diversity_by`: a row of diversity and fits for each site, year or treatment."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import polars as pl

from ecosweep.analysis.abundance.sad import fit_sad
from ecosweep.analysis.biodiversity import expected
from ecosweep.analysis.biodiversity.communities import separate_sites
from ecosweep.analysis.biodiversity.indices import index_table, presence_notes
from ecosweep.analysis.biodiversity.samples import Samples
from ecosweep.analysis.biodiversity.sites import SiteTable
from ecosweep.analysis.biodiversity.surveys import survey_frame
from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.cores import on_every_core
from ecosweep.analysis.common.errors import DataError, check_whole
from ecosweep.analysis.common.inputs import as_list
from ecosweep.analysis.common.results import MAX_ROWS_SHOWN, PrintedTable, TableResult
from ecosweep.analysis.files.choices import Layout
from ecosweep.analysis.fitting.fits import Criterion

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MIN_RAREFIED = 10
"""By default, a group with fewer individuals does not set the size to which all are rarefied."""
_OF_COUNTS = ("chao1", "ace", "coverage")
_FITS = {
    **dict.fromkeys(["fisher_alpha", "fisher_alpha_low", "fisher_alpha_high"], pl.Float64),
    "best_model": pl.String,
    "weight": pl.Float64,
    "goodness_p": pl.Float64,
    "none_fits": pl.Boolean,
    "reason": pl.String,
}


@dataclass(kw_only=True, repr=False, eq=False)
class GroupDiversity(TableResult):
    """Diversity and the best abundance distribution of each group.

    `to_polars` has the grouping columns, then `richness`, `total_abundance` and `rarefied`; the
    indices of `diversity` and `fisher_alpha`, each with `_low` and `_high` for its 95% interval;
    `best_model`, its `weight` and `goodness_p`; `none_fits`; and the `reason` for a missing fit.
    The columns from `fisher_alpha` on are left out with `fits=False`.

    Attributes
    ----------
    by : list of str
        The grouping columns.
    size : int or None
        The number of individuals, or for presences of sites, to which richness is rarefied.
    notes : list of str
        What was dropped or assumed, and any warnings.
    """

    _SUMMARY = ("by", "size")
    by: list[str]
    size: int | None
    _units: str

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        axes = plotting.axes_or_new(axes)
        places = np.arange(self._table.height)
        axes.plot(places, self._table["richness"], "o", fillstyle="none", label="observed")
        if self.size:
            axes.plot(
                places, self._table["rarefied"], ".", label=f"among {self.size} {self._units}"
            )
        labels = [", ".join(row).replace("$", r"\$") for row in self._table[self.by].rows()]
        step = -(-len(labels) // 30)
        axes.set_xticks(places[::step], labels[::step], rotation=90)
        axes.set_ylim(bottom=0)
        return plotting.finish(axes, ", ".join(self.by).replace("$", r"\$"), "species")

    def _tables(self) -> list[PrintedTable]:
        indices, fits = [], []
        for row in self._table.to_dicts():
            group = {name: _printable(row[name]) for name in self.by}
            shown = {"S": row["richness"], "N": row["total_abundance"]}
            shown[f"S among {self.size}"] = row["rarefied"]
            for name in filter(row.__contains__, ("shannon", "simpson", "chao1", "chao2")):
                shown[name] = row[name]
                if name != "simpson":
                    shown[f"{name} interval"] = row[f"{name}_low"], row[f"{name}_high"]
            indices.append(group | shown)
            if not row.get("best_model") and not row.get("reason"):
                continue
            limits = row["fisher_alpha_low"], row["fisher_alpha_high"]
            alpha = {"fisher_alpha": row["fisher_alpha"], "fisher_alpha interval": limits}
            best = {"best": row["best_model"], "weight": row["weight"], "p": row["goodness_p"]}
            verdict = "no distribution fits" if row["none_fits"] else row["reason"]
            fits.append(group | alpha | best | {"remark": verdict})
        titles = {
            "Diversity of each group, with 95% intervals": indices,
            "The best distribution of each group (p below 0.05 rejects it)": fits,
        }
        return [
            PrintedTable("Continued" if start else title, rows[start : start + MAX_ROWS_SHOWN])
            for title, rows in titles.items()
            for start in range(0, len(rows), MAX_ROWS_SHOWN)
        ]


def diversity_by(
    survey: Any,
    by: str | Sequence[str] = "site",
    *,
    size: int | None = None,
    fits: bool = True,
    presence: bool | None = None,
    models: str | Sequence[str] | None = None,
    criterion: Criterion = "aicc",
    seed: int = 0,
    **layout: Unpack[Layout],
) -> GroupDiversity:
    """Measure diversity and rank the abundance distributions for each site, year or treatment.

    Species are summed within each group. A group that is too small for a fit, or to be rarefied,
    gets missing values and does not stop the others.

    Parameters
    ----------
    survey : path, frame or array
        Anything that `read_survey` reads, such as a matrix with a row for each site.
    by : str or list of str, default "site"
        The columns that name the groups. "site" means the sites, whatever their column is called.
    size : int, optional
        The number of individuals to which richness is rarefied. By default it is the total of the
        smallest group that has at least 10. Presences are rarefied to a number of sites.
    fits : bool, default True
        False gives only the indices, which is far quicker. Presences are never fitted.
    presence : bool, optional
        Whether only presence at each site counts. By default it does if every abundance is 0 or 1.
    models, criterion
        As for `fit_sad`.
    seed : int, default 0
        The seed of the goodness-of-fit tests.
    **layout
        As for `read_survey`.

    Returns
    -------
    GroupDiversity

    Raises
    ------
    DataError
        If the survey cannot be read, or has no such column.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> sites = analysis.diversity_by([[9, 4, 1], [0, 12, 0], [1, 0, 1]], models="ls")
    >>> sites.to_polars().select("site", "richness", "rarefied")[1:].rows()
    [('2', 1, 1.0), ('3', 2, None)]
    """
    fitting = {"models": models, "criterion": criterion}
    frame, reading = survey_frame(survey, as_list(by), presence, **layout)
    if reading:
        reading.announce()
    table = separate_sites(frame, as_list(by), presence)
    return each_group(table, size, seed, fitting if fits else None)


@quietly
def each_group(
    table: SiteTable, size: int | None, seed: int, fitting: dict[str, Any] | None
) -> GroupDiversity:
    """`fitting` holds keywords for `fit_sad`, or is None for no fits."""
    samples = table.samples()
    size = _common_size(samples, size)
    found = _indices(samples, size)
    if fitting is not None:
        found = found.hstack(_fits(samples, seed, fitting))
    names = table.names.rename({n: f"{n} (group)" for n in table.names.columns if n in found})
    return GroupDiversity(
        by=names.columns,
        size=size,
        notes=table.notes + _notes(found, size, samples) + presence_notes(samples),
        _table=names.hstack(found),
        _units=samples.units,
    )


def _common_size(samples: Samples, size: int | None) -> int | None:
    if size is not None:
        check_whole("The size to rarefy to", size, 1, 10**15)
        if not samples.whole:
            raise DataError("Rarefaction needs whole numbers of individuals, so give no size.")
        return size
    large = samples.size[samples.size >= (2 if samples.presence else MIN_RAREFIED)]
    return int(large.min()) if samples.whole and len(large) else None


def _indices(samples: Samples, size: int | None) -> pl.DataFrame:
    indices = index_table(samples)
    missing = np.full((3, len(samples.size)), np.nan)
    del indices["hill_infinity"]
    if not samples.whole:
        indices |= dict.fromkeys(_OF_COUNTS, missing)
    columns = {name: indices.pop(name)[0] for name in ("richness", "total_abundance")}
    columns["rarefied"] = missing[0]
    if size is not None:
        rarefied = expected.richness(samples, np.minimum(size, samples.size))
        columns["rarefied"] = np.where(samples.size >= size, rarefied, np.nan).ravel()
    for name, (value, low, high) in indices.items():
        columns |= {name: value, f"{name}_low": low, f"{name}_high": high}
    return pl.DataFrame(columns).fill_nan(None).cast({"richness": pl.Int64})


def _fits(samples: Samples, seed: int, fitting: dict[str, Any]) -> pl.DataFrame:
    number = len(samples.size)
    if samples.presence:
        return pl.from_dicts([dict.fromkeys(_FITS)] * number, _FITS)
    if fitting.get("models") is None and fitting.get("discrete") is None:
        fitting = fitting | {"discrete": samples.whole or bool(fitting.get("discretise"))}
    ends = np.cumsum(np.bincount(samples.community, samples.counts, number)).astype(int)
    communities = np.split(np.repeat(samples.values, samples.counts.astype(int)), ends[:-1])
    fit = partial(_fit, whole=samples.whole, seed=seed, fitting=fitting)
    rows = on_every_core(fit, communities, "Fitting each group")
    return pl.from_dicts(rows, _FITS).fill_nan(None)


@quietly
def _fit(counts: Floats, whole: bool, seed: int, fitting: dict[str, Any]) -> dict[str, Any]:
    if not len(counts):
        return {"reason": "it has no species"}
    row: dict[str, Any] = {}
    ranking = fit_sad(counts, **fitting)
    if whole and (series := fit_sad(counts, models="ls").best).status == "ok":
        low, high = series.intervals.get("alpha") or (None, None)
        alpha = series.params["alpha"]
        row |= {"fisher_alpha": alpha, "fisher_alpha_low": low, "fisher_alpha_high": high}
    if ranking.status == "failed" or ranking.best.weight is None:
        return row | {"reason": ranking.best.reason or "it has too few species to rank the fits"}
    tests = ranking.goodness_of_fit(seed=seed)
    row |= {"best_model": ranking.best.model, "weight": ranking.best.weight, "goodness_p": tests.p}
    if tests.p is None:
        return row | {"reason": f"not tested: {tests.to_polars()['reason'][0]}"}
    return row | {"none_fits": tests.none_fits}


def _printable(name: str) -> str:
    return name if name.isprintable() else repr(name)


def _notes(rows: pl.DataFrame, size: int | None, samples: Samples) -> list[str]:
    notes = []
    groups = rows.height
    if size is not None and (small := rows["rarefied"].null_count()):
        notes.append(
            f"Richness is rarefied to {size} {samples.units}. {small} of {groups} groups had "
            "fewer, and got no value."
        )
    if "none_fits" in rows and (misfits := rows["none_fits"].sum()):
        notes.append(
            f"In {misfits} of {groups} groups, none of the distributions fits, so the best is only "
            "the least bad. Each test raises a false alarm about 5% of the time."
        )
    if rows["shannon_low"].count():
        notes.append(
            f"The intervals assume that {samples.units} were sampled at random. No sample shows "
            "how many very rare species it missed, so Chao's estimate has no upper limit."
        )
    return notes
