"""Rank-abundance models: the share of individuals that the species of each rank holds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import digamma

from ecosweep.analysis.abundance.communities import Abundances, check_abundances
from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, Integers, quietly
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import Column, Groups
from ecosweep.analysis.fitting.fits import Criterion
from ecosweep.analysis.fitting.likelihood import Distribution, Frequencies, Sample
from ecosweep.analysis.fitting.maximum_likelihood import DistributionFit, FitError, resample
from ecosweep.analysis.fitting.ranking import POOLED_CRITERIA, Ranking, choose_models

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SPECIES = 5_000_000


@dataclass(frozen=True)
class RankModel:
    log_weight: Callable[[Floats, Any, Floats], Floats]
    """(rank, S, θ), before normalising over the S ranks."""
    named: Callable[[Floats], dict[str, float]]
    starts: Sequence[Sequence[float]]
    bounds: Sequence[tuple[float, float]]


# Mandelbrot's θ is (ln(s/(1 + v)), ln(1 + v)), whose first part settles as v → ∞.
MODELS = {
    "gs": RankModel(
        lambda rank, _, theta: -np.exp(theta[0]) * (rank - 1),
        lambda theta: {"k": -np.expm1(-np.exp(theta[0]))},
        [[-6], [-3], [0]],
        [(-30, 4)],
    ),
    "zipf": RankModel(
        lambda rank, _, theta: -np.exp(theta[0]) * np.log(rank),
        lambda theta: {"s": np.exp(theta[0])},
        [[0]],
        [(-25, 5)],
    ),
    "mand": RankModel(
        lambda rank, _, theta: -np.exp(theta.sum()) * np.log1p((rank - 1) / np.exp(theta[1])),
        lambda theta: {"s": np.exp(theta.sum()), "v": np.expm1(theta[1])},
        [[0, 0], [-2, 2.5], [-5, 6]],
        [(-30, 5), (0, 20)],
    ),
    "rbs": RankModel(
        lambda rank, species, _: np.log(digamma(species + 1) - digamma(rank)), lambda _: {}, [], []
    ),
}


@dataclass(frozen=True)
class Ranked:
    """One row per species."""

    rank: Integers
    abundance: Floats
    species: Integers
    """The S of its community."""
    cluster: Integers


@dataclass(kw_only=True, repr=False, eq=False)
class RankFit(DistributionFit):
    """`predict` gives the abundance at a rank, in a community of the mean N and S."""

    _ranked: Ranked

    def _draw(self, fits: Sequence[Self], axes: "Axes") -> "Axes":
        ranked = self._ranked
        shown = slice(None, None, 1 + len(ranked.rank) // plotting.MAX_MARKERS)
        if len(ranked.rank):
            axes.semilogy(ranked.rank[shown], ranked.abundance[shown], **plotting.DATA)
            axes.set_ylim(ranked.abundance.min() / 2, ranked.abundance.max() * 2)
        for fit, dashes in zip(fits, plotting.DASHES, strict=False):
            if fit._distribution is not None:
                rank = np.linspace(1, round(len(ranked.rank) / np.sum(ranked.rank == 1)), 300)
                axes.plot(rank, fit.predict(rank), dashes, label=fit.model)
        return plotting.finish(axes, "rank", "abundance")

    def _predict(self, at: Floats) -> Floats:
        communities = np.sum(self._ranked.rank == 1)
        species = round(len(self._ranked.rank) / communities)
        shares = _log_shares(MODELS[self.model], at, np.full(at.shape, species), self._theta)
        inside = (at >= 1) & (at <= species)
        return np.where(inside, np.exp(shares) * self._ranked.abundance.sum() / communities, 0.0)


@quietly
def fit_ranks(
    abundances: Any,
    *,
    models: str | Sequence[str] | None = None,
    criterion: Criterion = "aicc",
    value: str | None = None,
    count: Column = None,
    groups: Groups = None,
    communities: Groups = None,
    resamples: int = 200,
    seed: int = 0,
) -> Ranking[RankFit]:
    """Fit rank-abundance models by maximum likelihood, and rank them.

    The likelihood is of individuals, so it cannot be compared with those of `fit_sad`.

    Parameters
    ----------
    abundances : array or DataFrame
        One abundance per species. Zeros and missing values are dropped, with a note.
    models : str or list of str, optional
        Any of `gs` (geometric series), `zipf`, `mand` (Zipf-Mandelbrot) and `rbs` (broken stick).
        By default, all four.
    criterion, value, count, groups, communities, seed
        As for `fit_sad`.
    resamples : int, default 200
        The number of resamples of whole groups. It is used only with `groups`.

    Returns
    -------
    Ranking
        The fits, best first. A fit's `predict` gives the abundance at a rank.

    Raises
    ------
    DataError
        If the data or an option cannot be used. The message names the row or the option.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> best = analysis.fit_ranks([512, 256, 128, 64, 32, 16, 8, 4, 2, 1]).best
    >>> best.model, round(best.params["k"], 2)
    ('gs', 0.5)
    """
    columns = {"count": count, "groups": groups, "communities": communities}
    checked = check_abundances(
        abundances, value, resamples=resamples, only_groups=True, seed=seed, **columns
    )
    ranked = _ranked(checked)
    sample = checked.sample(True)
    # The models read the ranks. The sample carries their number and the weights of a resample.
    sample = replace(sample, observed=_by_rank(ranked, np.ones(len(ranked.rank))))
    names = choose_models(models, MODELS)
    n = math.ceil(sample.n)
    fits = [RankFit(model=name, n=n, k=0, _sample=sample, _ranked=ranked) for name in names]
    for fit in fits:
        # The likelihood counts individuals, so its curvature means nothing for biomass.
        fit._estimate(partial(_distribution, fit.model, ranked), intervals=checked.whole)
    rows = checked.rows
    resampler = checked.resampler
    ranking = Ranking(
        _title="Rank-abundance models",
        fits=fits,
        n=n,
        dropped=rows.dropped,
        criterion=criterion,
        notes=rows.notes,
    )
    if not checked.whole:
        ranking.notes.append(
            "The abundances are not counts, so the weights depend on their unit, and only groups "
            "can give intervals."
        )
    if resampler.resamples and ranking.status != "failed":
        samples = (
            replace(
                checked.sample(True, weights), observed=_by_rank(ranked, weights[ranked.cluster])
            )
            for weights in resampler.each("Resampling the ranks")
        )
        ranking._count_wins(*resample(fits, samples, resampler))
        ranking.notes += [POOLED_CRITERIA, *resampler.cautions()]
    return ranking


def _ranked(checked: Abundances) -> Ranked:
    data = checked.communities
    if data.counts.sum() > MAX_SPECIES:
        raise DataError(f"Rank models are limited to {MAX_SPECIES:,} species.")
    order = np.lexsort((-data.values, data.community))
    rows = np.repeat(order, data.counts[order].astype(int))
    community = data.community[rows]
    rank = np.arange(len(rows)) - np.searchsorted(community, community) + 1
    return Ranked(
        rank, data.values[rows], data.species[community].astype(int), data.cluster[community]
    )


def _by_rank(ranked: Ranked, weights: Floats) -> Frequencies:
    totals = np.bincount(ranked.rank, ranked.abundance * weights)
    return Frequencies(np.arange(len(totals), dtype=float), totals).where(totals > 0)


def _log_shares(model: RankModel, rank: Floats, species: Integers, theta: Floats) -> Floats:
    weights = model.log_weight(rank, species, theta)
    if not len(theta):  # The broken stick's weights sum to S.
        return np.asarray(weights - np.log(species))
    return np.asarray(weights - _log_totals(model, species.max(initial=1), theta)[species - 1])


def _log_totals(model: RankModel, most: int, theta: Floats) -> Floats:
    """The sum of the weights, for each S from 1 to `most`."""
    weights = np.exp(model.log_weight(np.arange(1, most + 1), None, theta))
    return np.asarray(np.log(np.cumsum(weights)))


def _distribution(name: str, ranked: Ranked, sample: Sample) -> Distribution:
    model = MODELS[name]
    assert sample.communities is not None
    if ranked.rank.max() <= max(len(model.bounds), 1):
        raise FitError(f"it needs {max(len(model.bounds), 1) + 1} species")
    drawn = ranked.abundance * sample.communities.cluster_weights[ranked.cluster]
    most = int(ranked.species.max())
    by_rank = np.bincount(ranked.rank, drawn, most + 1)[1:]
    by_species = np.bincount(ranked.species, drawn)[1:]

    def loglik(theta: Floats) -> float:
        if not len(theta):  # Only the broken stick's weights depend on both rank and S.
            return float(drawn @ _log_shares(model, ranked.rank, ranked.species, theta))
        weights = model.log_weight(np.arange(1, most + 1), None, theta)
        return float(by_rank @ weights - by_species @ _log_totals(model, most, theta))

    return Distribution(
        lambda rank, theta: _log_shares(model, rank, np.full(len(rank), most), theta),
        lambda lows, high, theta: np.zeros(len(lows)),
        model.named,
        model.starts,
        model.bounds,
        positive=["k", "s"],
        ranges={"k": (0, 1), "v": (0, math.inf)},
        loglik=loglik,
    )
