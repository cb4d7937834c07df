"""`diversity_by`: a row of diversity and fits for each site, year or treatment."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import polars as pl

from ecosweep.analysis import plotting
from ecosweep.analysis.abundance.diversity import diversity, rarefy
from ecosweep.analysis.abundance.sad import fit_sad
from ecosweep.analysis.arrays import Floats
from ecosweep.analysis.errors import DataError
from ecosweep.analysis.files.abundances import communities_by
from ecosweep.analysis.files.survey import Choices, Names, as_list
from ecosweep.analysis.files.table import Dialect, read_table
from ecosweep.analysis.fits import Criterion
from ecosweep.analysis.inputs import are_whole
from ecosweep.analysis.progress import with_progress
from ecosweep.analysis.resampling import check_whole
from ecosweep.analysis.results import MAX_ROWS_SHOWN, PrintedTable, Result, frame_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MIN_RAREFIED = 10
"""By default, a group with fewer individuals does not set the size to which all are rarefied."""
_INDICES = ("shannon", "simpson", "pielou", "hill_1", "hill_2", "chao1", "ace", "coverage")
_COLUMNS = (
    "richness",
    "total_abundance",
    "rarefied",
    *(index + end for index in _INDICES for end in ("", "_low", "_high")),
    *("fisher_alpha" + end for end in ("", "_low", "_high")),
    "best_model",
    "weight",
    "goodness_p",
    "none_fits",
    "reason",
)


@dataclass(kw_only=True, repr=False, eq=False)
class GroupDiversity(Result):
    """Diversity and the best abundance distribution of each group.

    `to_polars` has the grouping columns, then `richness`, `total_abundance` and `rarefied`; the
    indices of `diversity` and `fisher_alpha`, each with `_low` and `_high` for its 95% interval;
    `best_model`, its `weight` and `goodness_p`; `none_fits`; and the `reason` for a missing fit.

    Attributes
    ----------
    by : list of str
        The grouping columns.
    size : int or None
        The number of individuals to which richness is rarefied. It is None unless they are counts.
    notes : list of str
        What was dropped or assumed, and any warnings.
    """

    by: list[str]
    size: int | None
    _table: pl.DataFrame

    def to_polars(self) -> pl.DataFrame:
        return self._table

    def to_dict(self) -> dict[str, Any]:
        return {"by": self.by, "size": self.size} | super().to_dict()

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        axes = plotting.axes_or_new(axes)
        places = np.arange(self._table.height)
        axes.plot(places, self._table["richness"], "o", fillstyle="none", label="observed")
        if self.size:
            axes.plot(places, self._table["rarefied"], ".", label=f"among {self.size} individuals")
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
            for name in ("shannon", "simpson", "chao1", "fisher_alpha"):
                shown[name] = row[name]
                if name != "simpson":
                    shown[f"{name} interval"] = row[f"{name}_low"], row[f"{name}_high"]
            alpha = {name: shown.pop(name) for name in list(shown)[-2:]}
            indices.append(group | shown)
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
    models: str | Sequence[str] | None = None,
    criterion: Criterion = "aicc",
    seed: int = 0,
    species: Names = None,
    site: Names = None,
    column: str | None = None,
    records: bool = False,
    ignore: Names = None,
    matrix: bool = False,
    transposed: bool = False,
    missing_as_zero: bool = False,
    **dialect: Unpack[Dialect],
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
        smallest group that has at least 10.
    models, criterion
        As for `fit_sad`.
    seed : int, default 0
        The seed of the goodness-of-fit tests.
    species, site, column, records, ignore, matrix, transposed, missing_as_zero, **dialect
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
    flags = records, matrix, transposed, missing_as_zero
    choices = Choices.of(species, site, ignore, column, *flags)
    fitting = {"models": models, "criterion": criterion}
    names, counts, reading = communities_by(read_table(survey, **dialect), choices, as_list(by))
    reading.announce()
    return each_group(names, counts, size, seed, fitting)


def each_group(
    names: pl.DataFrame,
    communities: list[Floats],
    size: int | None,
    seed: int,
    fitting: dict[str, Any],
) -> GroupDiversity:
    """`fitting` holds keywords for `fit_sad`."""
    whole = all(map(are_whole, communities))
    if size is not None:
        check_whole("The size to rarefy to", size, 1, 10**15)
        if not whole:
            raise DataError("Rarefaction needs whole numbers of individuals, so give no size.")
    elif whole:
        totals = [int(counts.sum()) for counts in communities]
        size = min((total for total in totals if total >= MIN_RAREFIED), default=None)
    if fitting.get("models") is None and fitting.get("discrete") is None:
        fitting = fitting | {"discrete": whole or bool(fitting.get("discretise"))}
    rows = [
        dict.fromkeys(_COLUMNS) | _row(counts, whole, size, seed, fitting)
        for counts in with_progress(communities, len(communities), "Fitting each group")
    ]
    types: Any = {"best_model": pl.String, "reason": pl.String, "none_fits": pl.Boolean}
    found = frame_of(rows).cast(types)
    names = names.rename({name: f"{name} (group)" for name in names.columns if name in _COLUMNS})
    notes = _notes(found, size)
    return GroupDiversity(by=names.columns, size=size, _table=names.hstack(found), notes=notes)


def _row(
    counts: Floats, whole: bool, size: int | None, seed: int, fitting: dict[str, Any]
) -> dict[str, Any]:
    row: dict[str, Any] = {"richness": len(counts), "total_abundance": float(counts.sum())}
    if not len(counts):
        return row | {"reason": "it has no species"}
    for index, value, low, high in diversity(counts).to_polars().rows():
        if index in _INDICES[: None if whole else 5]:
            row |= {index: value} | ({f"{index}_low": low, f"{index}_high": high} if whole else {})
    if size is not None and counts.sum() >= size:
        row["rarefied"] = rarefy(counts, size).to_polars()["richness"].item()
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


def _notes(rows: pl.DataFrame, size: int | None) -> list[str]:
    notes, groups = [], rows.height
    if size is not None and (small := rows["rarefied"].null_count()):
        notes.append(
            f"Richness is rarefied to {size} individuals. {small} of {groups} groups had fewer, "
            "and got no value."
        )
    if misfits := rows["none_fits"].sum():
        notes.append(
            f"In {misfits} of {groups} groups, none of the distributions fits, so the best is only "
            "the least bad. Each test raises a false alarm about 5% of the time."
        )
    if rows["shannon_low"].count():
        notes.append(
            "The intervals assume that individuals were sampled at random. No sample shows how "
            "many very rare species it missed, so Chao1 has no upper limit."
        )
    return notes
