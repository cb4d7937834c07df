"""`fit_sad`: species-abundance distributions, ranked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ecosweep.analysis import plotting
from ecosweep.analysis.abundance import continuous, discrete
from ecosweep.analysis.abundance.communities import Abundances, check_abundances
from ecosweep.analysis.abundance.conditional import ConditionalBuilder
from ecosweep.analysis.abundance.octaves import octave_counts, plot_octaves
from ecosweep.analysis.abundance.poisson_lognormal import poisson_lognormal
from ecosweep.analysis.arrays import Floats, quietly
from ecosweep.analysis.distributions.fitting import Builder, DistributionFit, resample
from ecosweep.analysis.distributions.likelihood import rounded
from ecosweep.analysis.errors import DataError
from ecosweep.analysis.fits import Criterion
from ecosweep.analysis.inputs import Column, Groups
from ecosweep.analysis.ranking import POOLED_CRITERIA, Ranking, choose_models
from ecosweep.analysis.results import PrintedTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# None marks a distribution that needs each community's size.
DISCRETE: dict[str, Builder | None] = {
    "ls": discrete.log_series,
    "geom": discrete.geometric,
    "nbinom": discrete.negative_binomial,
    "poilog": poisson_lognormal,
    "power": discrete.zeta,
    "powbend": discrete.bent_power,
    "mzsm": None,
    "volkov": None,
}
CONTINUOUS: dict[str, Builder | None] = {
    "bs": None,
    "exp": continuous.exponential,
    "gamma": continuous.gamma,
    "weibull": continuous.weibull,
    "pareto": continuous.pareto,
    **continuous.TRANSFORMED,
}
MAX_DISTINCT_COUNTS = 20_000


@dataclass(kw_only=True, repr=False, eq=False)
class SadFit(DistributionFit):
    def octaves(self) -> pl.DataFrame:
        """Observed and `expected` species in each octave, 2^(j−1) < x ≤ 2^j."""
        self._require_success()
        octave, species = octave_counts(self._sample.observed)
        edges = 2.0 ** np.append(octave[0] - 1, octave)
        expected = np.maximum(-self.n * np.diff(self._survival(edges)), 0)
        return pl.DataFrame({"octave": octave, "species": species, "expected": expected})

    def ranks(self) -> pl.DataFrame:
        """Observed and `expected` abundance by rank r: the quantile at 1 − (r − ½)/S.

        Over 5,000 species, the ranks are spaced logarithmically.
        """
        self._require_success()
        observed = self._sample.observed
        rank = (
            np.unique(np.round(np.geomspace(1, self.n, 5000)))
            if self.n > 5000
            else np.arange(1, self.n + 1)
        )
        seen = observed.values[np.searchsorted(np.cumsum(observed.counts), self.n + 1 - rank)]
        expected = self._quantiles((rank - 0.5) / self.n)
        return pl.DataFrame(
            {"rank": rank.astype(np.int64), "abundance": seen, "expected": expected}
        )

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        return _plot([self], axes, {})

    @quietly
    def _quantiles(self, above: Floats) -> Floats:
        """Where P(X > x) falls to `above`, on a grid that widens until it holds every answer."""
        first, last = self._sample.observed.values[[0, -1]]
        for reach in (1e2, 1e6, 1e30):
            x = np.geomspace(first / reach, last * reach, 1500)
            if self._sample.discrete:
                x = np.unique(np.append(np.ceil(x), np.arange(1, 257)))
            survival = np.minimum.accumulate(np.nan_to_num(self._survival(x)))
            if survival[-1] <= above.min() and (
                self._sample.discrete or survival[0] >= above.max()
            ):
                break
        found = np.exp(np.interp(-above, -survival, np.log(x)))
        return np.ceil(found - 1e-9) if self._sample.discrete else found


@dataclass(kw_only=True, repr=False, eq=False)
class SadRanking(Ranking[SadFit]):
    continuous: "SadRanking | None" = None
    """For counts, the densities: their likelihoods cannot be ranked with probabilities."""

    def __getitem__(self, model: str | int) -> SadFit:
        if self.continuous and model in [fit.model for fit in self.continuous]:
            return self.continuous[model]
        return super().__getitem__(model)

    def plot(self, axes: "Axes | None" = None, *, names: Mapping[str, str] | None = None) -> "Axes":
        """Species by octave, with the best four distributions. `names` relabels them."""
        return _plot(self.fits[: plotting.MAX_CURVES], axes, names or {})

    def to_dict(self) -> dict[str, Any]:
        apart = [fit.to_dict() for fit in self.continuous or []]
        discrete = self.best._sample.discrete
        return super().to_dict() | {"discrete": discrete, "continuous_fits": apart}

    def _tables(self) -> list[PrintedTable]:
        return super()._tables() + (self.continuous._tables() if self.continuous else [])


@quietly
def fit_sad(
    abundances: Any,
    *,
    models: str | Sequence[str] | None = None,
    discrete: bool | None = None,
    discretise: bool = False,
    truncation: float = 0.0,
    criterion: Criterion = "aicc",
    value: str | None = None,
    count: Column = None,
    groups: Groups = None,
    communities: Groups = None,
    resamples: int | None = None,
    seed: int = 0,
    percentile: bool = False,
) -> SadRanking:
    """Fit and rank abundance distributions, given a vector or the column `value` of a frame.

    Counts get the discrete models, with the densities ranked apart in `.continuous`, or among
    them if `discretise` rounds the densities. `discrete` asks for one kind only. Values at or
    below `truncation` are left out, and the models renormalised. `count` counts the species at
    each value. `groups` are resampled whole; `communities` split a group into snapshots, each
    with its own N and S.
    """
    checked = check_abundances(
        abundances,
        value,
        count=count,
        groups=groups,
        communities=communities,
        truncation=truncation,
        resamples=resamples,
        seed=seed,
        percentile=percentile,
    )
    counted, measured = _chosen(checked, models, discrete, discretise)
    apart = _rank(checked, measured, False, criterion) if measured else None
    result = _rank(checked, counted, True, criterion) if counted else apart
    assert result is not None
    if counted and apart:
        result.continuous, apart._title = apart, "Densities, which are ranked apart from those"
    result.notes += checked.rows.notes + checked.resampler.cautions()
    if groups is not None:
        result.notes.append(POOLED_CRITERIA)
    return result


def _chosen(
    checked: Abundances, models: str | Sequence[str] | None, discrete: bool | None, discretise: bool
) -> tuple[list[str], list[str]]:
    """The models to fit as probabilities of counts, and as densities."""
    if discretise and discrete is False:
        raise DataError("discretise=True makes every model discrete, so drop discrete=False.")
    names = choose_models(models, DISCRETE | CONTINUOUS)
    counted = [name for name in names if name in DISCRETE or discretise]
    measured = [name for name in names if name not in counted]
    if models is None:
        if discrete is False or not (discrete or discretise or checked.whole):
            counted = []
        measured = [] if discrete else measured
        counted = [name for name in counted if name != "bs"]
    elif wrong := {True: measured, False: counted, None: []}[discrete] or {"bs"} & set(counted):
        kind = "a density" if set(wrong) <= set(CONTINUOUS) else "discrete"
        raise DataError(f"{min(wrong)} is {kind}, which contradicts discrete= or discretise=.")
    if counted:
        checked.require_counts(
            "a discrete model", ". Fit densities with discrete=False (--continuous)"
        )
        if len(checked.values) > MAX_DISTINCT_COUNTS:
            raise DataError(
                f"Discrete models are limited to {MAX_DISTINCT_COUNTS:,} distinct abundances. "
                "Fit densities with discrete=False (--continuous)."
            )
    return counted, measured


def _builder(name: str, counts: bool) -> Builder:
    build = (DISCRETE | CONTINUOUS)[name] or ConditionalBuilder(name)
    return (lambda sample: rounded(build(sample))) if counts and name in CONTINUOUS else build


def _rank(checked: Abundances, names: list[str], counts: bool, criterion: Criterion) -> SadRanking:
    sample, resampler = checked.sample(counts), checked.resampler
    builders = {name: _builder(name, counts) for name in names}
    fits = [SadFit(model=name, n=round(sample.n), k=0, _sample=sample) for name in names]
    for fit in fits:
        fit._estimate(builders[fit.model])
    ranking = SadRanking(
        _title=f"Abundance distributions ({'discrete' if counts else 'continuous'})",
        fits=fits,
        n=round(sample.n),
        dropped=checked.rows.dropped,
        criterion=criterion,
    )
    if resampler.resamples and ranking.status != "failed":
        samples = (checked.sample(counts, w) for w in resampler.each("Resampling the abundances"))
        ranking._count_wins(*resample(fits, builders, samples, resampler))
    return ranking


def _plot(fits: list[SadFit], axes: "Axes | None", names: Mapping[str, str]) -> "Axes":
    axes = plotting.axes_or_new(axes)
    plot_octaves(axes, *octave_counts(fits[0]._sample.observed))
    for fit, dashes in zip(fits, plotting.DASHES, strict=False):
        if fit._distribution is not None:
            octave, _, expected = fit.octaves()
            weight = (
                "" if fit.weight is None or fit.wins is not None else f" (weight {fit.weight:.2f})"
            )
            axes.plot(
                octave, expected, dashes, marker=".", label=names.get(fit.model, fit.model) + weight
            )
    return plotting.finish(axes, "abundance, at most (octaves)", "species")
