"""`fit_sad`: species-abundance distributions, ranked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ecosweep.analysis.abundance import continuous, discrete
from ecosweep.analysis.abundance.communities import Abundances, check_abundances
from ecosweep.analysis.abundance.conditional import ConditionalBuilder
from ecosweep.analysis.abundance.goodness import AbundanceFit, AbundanceRanking, misfit_notes
from ecosweep.analysis.abundance.octaves import octave_counts, plot_octaves
from ecosweep.analysis.abundance.poisson_lognormal import poisson_lognormal
from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import Column, Groups
from ecosweep.analysis.common.results import PrintedTable
from ecosweep.analysis.fitting.fits import Criterion
from ecosweep.analysis.fitting.likelihood import Distribution, Sample, rounded
from ecosweep.analysis.fitting.maximum_likelihood import Builder, DistributionFit, resample
from ecosweep.analysis.fitting.optimise import STEP
from ecosweep.analysis.fitting.ranking import POOLED_CRITERIA, choose_models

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
class SadFit(DistributionFit, AbundanceFit):
    """One fitted abundance distribution, with the attributes of every `Fit`.

    `predict` gives the probability of a count, or the density of a continuous abundance.
    """

    def octaves(self) -> pl.DataFrame:
        """Compare the observed and expected species in each octave, 2^(j−1) < x ≤ 2^j.

        Returns
        -------
        polars.DataFrame
            The columns `octave`, `species` and `expected`.

        Raises
        ------
        DataError
            If the fit failed.
        """
        self._require_success()
        octave, species = octave_counts(self._sample.observed)
        edges = 2.0 ** np.append(octave[0] - 1, octave)
        expected = np.maximum(-self.n * np.diff(self._survival(edges)), 0)
        return pl.DataFrame({"octave": octave, "species": species, "expected": expected})

    def ranks(self) -> pl.DataFrame:
        """Compare the observed and expected abundance at each rank.

        At rank r of S species, the quantile at 1 − (r − ½)/S is expected. With over 5,000 species,
        the ranks are spaced logarithmically.

        Returns
        -------
        polars.DataFrame
            The columns `rank`, `abundance` and `expected`.

        Raises
        ------
        DataError
            If the fit failed.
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

    @property
    def _discrete(self) -> bool:
        return self._sample.discrete

    def _survival_slopes(self, x: Floats) -> list[Floats]:
        assert self._distribution is not None
        if not self.params:  # The broken stick takes its scale, N/S, from the data.
            return [(self._survival(x * (1 - STEP)) - self._survival(x * (1 + STEP))) / (2 * STEP)]
        low, high = np.transpose(self._distribution.bounds)
        steps = STEP * np.eye(len(low))[(low < self._theta) & (self._theta < high)]
        return [(self._survival(x, h) - self._survival(x, -h)) / (2 * STEP) for h in steps]


@dataclass(kw_only=True, repr=False, eq=False)
class SadRanking(AbundanceRanking[SadFit]):
    """Abundance distributions, best first, with the attributes of every `Ranking`.

    Attributes
    ----------
    continuous : SadRanking or None
        For counts, the continuous distributions, which are ranked separately.
    """

    continuous: "SadRanking | None" = None

    def __getitem__(self, model: str | int) -> SadFit:
        if self.continuous and model in [fit.model for fit in self.continuous]:
            return self.continuous[model]
        return super().__getitem__(model)

    def plot(self, axes: "Axes | None" = None, *, names: Mapping[str, str] | None = None) -> "Axes":
        """Draw the species in each octave, with the best four distributions.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        names : dict, optional
            Labels to show in place of the models' names.

        Returns
        -------
        matplotlib.axes.Axes
        """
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
    """Fit species-abundance distributions by maximum likelihood, and rank them.

    Counts get the discrete distributions. The continuous ones are ranked separately, in
    `.continuous`, because a density cannot be compared with a probability. A note says so if a
    goodness-of-fit test rejects the best distribution, or all of them.

    Parameters
    ----------
    abundances : array or DataFrame
        One abundance per species. Zeros and missing values are dropped, with a note.
    models : str or list of str, optional
        By default, all that suit the data. Discrete: `ls`, `geom`, `nbinom`, `poilog`, `power`,
        `powbend`, `mzsm`, `volkov`. Continuous: `bs`, `exp`, `gamma`, `weibull`, `pareto`, `lnorm`,
        `power_law_normal`, `logit_normal`.
    discrete : bool, optional
        True fits only discrete distributions, and False only continuous ones.
    discretise : bool, default False
        Round the continuous distributions to whole numbers, and rank them with the discrete.
    truncation : float, default 0
        Leave out abundances at or below this, and renormalise the distributions.
    criterion : {"aicc", "aic", "bic"}, default "aicc"
        The information criterion that ranks the models.
    value : str, optional
        The column of a frame to use. By default it is `abundance`, `biomass`, `value`, or the only
        other column.
    count : str or array, optional
        How many species have each abundance, if the data are a frequency table.
    groups : str, list of str or array, optional
        The columns that name a realisation or a site (by default `replicate`), or one label per
        row. Intervals then come from resampling whole groups.
    communities : str, list of str or array, optional
        Splits each group into communities, each with its own numbers of individuals and species.
        Beside `replicate`, `time` and `patch` do.
    resamples : int, optional
        The number of bootstrap resamples. The default is 400 with `groups`, and none without.
    seed : int, default 0
        The seed of the resampling.
    percentile : bool, default False
        Use percentiles of the resamples in place of the t interval. With few groups they are too
        narrow.

    Returns
    -------
    SadRanking
        The fits, best first.

    Raises
    ------
    DataError
        If the data or an option cannot be used. The message names the row or the option.

    Examples
    --------
    >>> import numpy as np
    >>> from ecosweep import analysis
    >>> counts = np.random.default_rng(0).logseries(0.99, 200)
    >>> fits = analysis.fit_sad(counts, models=["ls", "geom"])
    >>> fits.best.model, round(fits.best.weight, 3)
    ('ls', 1.0)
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
        result.continuous = apart
        apart._title = "Continuous distributions, ranked separately"
    result.notes += misfit_notes(result.fits) + checked.rows.notes + checked.resampler.cautions()
    if checked.grouped:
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
        kind = "continuous" if set(wrong) <= set(CONTINUOUS) else "discrete"
        raise DataError(f"{min(wrong)} is {kind}, which contradicts discrete= or discretise=.")
    if counted:
        checked.require_counts(
            "a discrete model", ". Fit continuous ones with discrete=False (--continuous)"
        )
        if len(checked.values) > MAX_DISTINCT_COUNTS:
            raise DataError(
                f"Discrete models are limited to {MAX_DISTINCT_COUNTS:,} distinct abundances. "
                "Fit continuous ones with discrete=False (--continuous)."
            )
    return counted, measured


def builder(name: str, counts: bool) -> Builder:
    build = (DISCRETE | CONTINUOUS)[name] or ConditionalBuilder(name)
    return partial(_rounded, build) if counts and name in CONTINUOUS else build


def _rounded(build: Builder, sample: Sample) -> Distribution:
    return rounded(build(sample))


def _rank(checked: Abundances, names: list[str], counts: bool, criterion: Criterion) -> SadRanking:
    sample = checked.sample(counts)
    resampler = checked.resampler
    n = round(sample.n)
    table = checked.by_cluster()
    by_groups = checked.grouped and resampler.resamples > 0
    fits = [SadFit(model=name, n=n, k=0, _sample=sample, _counts=table) for name in names]
    for fit in fits:
        # With groups, the intervals for independent species would only be replaced.
        fit._estimate(builder(fit.model, counts), intervals=not by_groups)
    ranking = SadRanking(
        _title=f"Abundance distributions ({'discrete' if counts else 'continuous'})",
        fits=fits,
        n=n,
        dropped=checked.rows.dropped,
        criterion=criterion,
    )
    if resampler.resamples and ranking.status != "failed":
        samples = (checked.sample(counts, w) for w in resampler.each("Resampling the abundances"))
        drawn = table.resampled(resampler.weights()) if by_groups else None
        found = resample(fits, samples, resampler, keeps_totals=checked.grouped, drawn=drawn)
        ranking._count_wins(*found)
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
    return plotting.finish(axes, "abundance (upper limit of each octave)", "species")
