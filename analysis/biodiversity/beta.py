"""`beta_diversity`: how much the sites of a survey, or the patches of a run, differ."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ecosweep.analysis.biodiversity.communities import bounded, replicated_sites, title
from ecosweep.analysis.biodiversity.estimators import hill
from ecosweep.analysis.biodiversity.indices import Indices
from ecosweep.analysis.biodiversity.samples import Samples
from ecosweep.analysis.biodiversity.sites import WHOLE, SiteTable
from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import Groups
from ecosweep.analysis.common.results import PrintedTable, frame_of
from ecosweep.analysis.common.roles import ABUNDANCE, SITE, SPECIES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ORDERS = (0, 1, 2)
SHARES = ("sorensen", "turnover", "nestedness")
_OF_PRESENCES = ("jaccard", "dice", "rogerstanimoto", "russellrao", "sokalsneath", "yule")
MAX_CELLS = 50_000_000


@dataclass(kw_only=True, repr=False, eq=False)
class BetaDiversity(Indices):
    """The differences among sites. Look an index up by name, as in `result["beta_1"]`.

    `to_polars` has the columns `index`, `value`, `low` and `high`.

    Attributes
    ----------
    notes : list of str
        What was dropped or assumed, and any warnings.
    """

    _sites: SiteTable

    @quietly
    def pairwise(self, metric: str = "braycurtis") -> pl.DataFrame:
        """Return the dissimilarity of each pair of sites that have species.

        Parameters
        ----------
        metric : str, default "braycurtis"
            A name that `scipy.spatial.distance.pdist` knows, or `sorensen`, `turnover` or
            `nestedness`. These three and `jaccard` use only presences.

        Returns
        -------
        polars.DataFrame
            The columns that name a realisation, if any, then `site_1`, `site_2` and
            `dissimilarity`. Each community's pairs are in the order of `pdist`, for `squareform`.

        Raises
        ------
        DataError
            If the metric is unknown, or there are over 50 million pairs.
        """
        table = self._sites
        frames: list[pl.DataFrame] = []
        sizes = table.records.group_by("community").agg(
            pl.col(SITE, SPECIES).n_unique().cast(float)
        )
        cells = sizes[SITE] * np.maximum(sizes[SITE] / 2, sizes[SPECIES])
        if cells.sum() > MAX_CELLS:
            raise DataError(f"That needs over {MAX_CELLS:,} numbers. Keep fewer sites or runs.")
        for part in table.records.sort("community").partition_by("community"):
            sites, row = np.unique(part[SITE], return_inverse=True)
            column = part[SPECIES].rank("dense").to_numpy() - 1
            matrix = np.zeros((len(sites), column.max() + 1))
            matrix[row, column] = part[ABUNDANCE]
            first, second = (table.sites["name"][sites[i]] for i in np.triu_indices(len(sites), 1))
            pairs = {"site_1": first, "site_2": second, "dissimilarity": _distances(matrix, metric)}
            frames.append(table.names[part["community"][0]].join(pl.DataFrame(pairs), how="cross"))
        return pl.concat(frames).drop(WHOLE, strict=False)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        axes = plotting.axes_or_new(axes)
        for part, label in [("gamma", "γ, all sites together"), ("alpha", "α, a typical site")]:
            rows = self._table.filter(pl.col("index").str.starts_with(part))
            value, low, high = rows.drop("index").to_numpy().T
            axes.errorbar(ORDERS, value, [value - low, high - value], marker="o", label=label)
        axes.set_xticks(ORDERS, [f"{q}\nβ = {self[f'beta_{q}']:.3g}" for q in ORDERS])
        axes.set_ylim(bottom=0)
        return plotting.finish(axes, "order q", "effective number of species")

    def _tables(self) -> list[PrintedTable]:
        number = self._sites.records["community"].n_unique()
        return [PrintedTable(title("Beta diversity", number), self._table.to_dicts())]


@quietly
def beta_diversity(
    survey: Any,
    *,
    value: str | None = None,
    groups: Groups = None,
    communities: Groups = None,
    presence: bool | None = None,
    resamples: int = 1000,
    seed: int = 0,
) -> BetaDiversity:
    """Measure how much the sites of a survey, or the patches of each run, differ in species.

    For q = 0, 1 and 2, `gamma_q` is the Hill number of all `sites` together, `alpha_q` that of a
    typical site, and `beta_q` their ratio: the effective number of distinct sites. Each site has
    the same weight. `sorensen` is the dissimilarity of all the sites, which is the sum of
    `turnover` (species replace each other) and `nestedness` (poor sites are subsets of rich ones).

    A survey's values describe the sites in it, and have no intervals. With `groups`, each value is
    the mean over the communities, with the 95% interval of that mean.

    Parameters
    ----------
    survey : path, frame or array
        A table of `site` (or `patch`), `species` and `abundance`, a matrix with a row for each
        site, or anything else that `read_survey` reads without keywords.
    value, groups, communities, presence, resamples, seed
        As for `diversity`. Sites are compared only within a realisation and a snapshot.

    Returns
    -------
    BetaDiversity

    Raises
    ------
    DataError
        If the survey cannot be read, or fewer than two sites have species.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> beta = analysis.beta_diversity([[5, 5, 0], [0, 5, 5]])
    >>> beta["beta_0"], beta["turnover"], beta["nestedness"]
    (1.5, 0.5, 0.0)
    >>> beta.pairwise().rows()
    [('1', '2', 0.5)]
    """
    table, replication = replicated_sites(
        survey, value, groups, communities, presence, resamples, seed
    )
    number = table.names.height
    richness = table.records.group_by("community", SITE).len()
    sites = np.bincount(richness["community"].to_numpy(), minlength=number)[:, None]
    if sites.max(initial=0) < 2:
        raise DataError(
            "Beta diversity needs two or more sites with species in one community. Name them in a "
            "column 'site' or 'patch', or read the survey with read_survey(site=...) (--site)."
        )
    values = {"sites": sites} | _partition(table, sites) | _dissimilarity(table, richness, sites)
    rows = []
    for name, each in values.items():
        each = np.where(sites > 0, each, np.nan)
        mean = each
        low = high = np.full(each.shape, np.nan)
        if replication:
            mean, low, high = replication.means(each)
        least, most = (0, 1) if name in SHARES else (1, np.inf)
        if name.startswith("beta"):
            most = sites.max()
        mean, low, high = bounded(mean, low, high, least, most).ravel()
        rows.append({"index": name, "value": mean, "low": low, "high": high})
    notes = list(table.notes)
    if empty := table.sites.height - richness.height:
        notes.append(
            f"Left out the sites that have no species: {empty:,} of {table.sites.height:,}."
        )
    return BetaDiversity(_table=frame_of(rows), _sites=table, notes=notes)


def _partition(table: SiteTable, sites: Floats) -> dict[str, Floats]:
    """Jost's (2007). With equal weights, α is the diversity of all the cells, over the sites."""
    shares = table.records.with_columns(pl.col(ABUNDANCE) / pl.sum(ABUNDANCE).over(SITE))
    pooled = shares.group_by("community", SPECIES).agg(pl.sum(ABUNDANCE))
    cells, species = (
        Samples.of(
            rows["community"].to_numpy(),
            rows[ABUNDANCE].to_numpy(),
            np.ones(rows.height),
            len(sites),
        )
        for rows in (shares, pooled)
    )
    found: dict[str, Floats] = {}
    for order in ORDERS:
        alpha = hill(cells, order) / sites
        gamma = hill(species, order)
        found |= {f"alpha_{order}": alpha, f"beta_{order}": gamma / alpha, f"gamma_{order}": gamma}
    return found


def _dissimilarity(table: SiteTable, richness: pl.DataFrame, sites: Floats) -> dict[str, Floats]:
    """Baselga's (2012), with the sums over pairs of sites found from ranks and occupancies."""

    def by_community(rows: pl.DataFrame, term: pl.Expr) -> Floats:
        terms = rows.with_columns(pl.col("len").cast(float)).with_columns(term=term)
        totals = np.bincount(terms["community"].to_numpy(), terms["term"].to_numpy(), len(sites))
        return totals[:, None]

    size = pl.col("len")
    occupancy = table.records.group_by("community", SPECIES).len()
    richer = size.rank("ordinal", descending=True).over("community") - 1
    shared = by_community(occupancy, size * (size - 1) / 2)
    poorer_has_alone = by_community(richness, size * richer) - shared
    either_has_alone = by_community(richness, size) * (sites - 1) - 2 * shared
    repeats = by_community(occupancy, size - 1)
    sorensen = either_has_alone / (2 * repeats + either_has_alone)
    turnover = poorer_has_alone / (repeats + poorer_has_alone)
    return dict(zip(SHARES, (sorensen, turnover, sorensen - turnover), strict=True))


def _distances(matrix: Floats, metric: Any) -> Floats:
    from scipy.spatial.distance import pdist

    present = matrix > 0
    if metric in SHARES:
        richness = present.sum(axis=1)[:, None]
        differing = pdist(present, "cityblock")
        gap, sorensen = pdist(richness, "cityblock"), pdist(present, "dice")
        first, second = richness.ravel()[np.array(np.triu_indices(len(matrix), 1))]
        turnover = (differing - gap) / 2 / np.minimum(first, second)
        return np.asarray((sorensen, turnover, sorensen - turnover)[SHARES.index(metric)])
    try:
        return np.asarray(pdist(present if metric in _OF_PRESENCES else matrix, metric))
    except (ValueError, TypeError) as error:
        raise DataError(
            f"Cannot use the metric {metric!r}: {error}. Try braycurtis, jaccard, sorensen, "
            "turnover or nestedness."
        ) from None
