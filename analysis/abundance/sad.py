"""`fit_sad`: species-abundance distributions, ranked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self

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
        rank = np.arange(1.0, min(self.n, 5000) + 1)
        if self.n > 5000:
            rank = np.unique(np.round(np.geomspace(1, self.n, 5000)))
        seen = observed.values[np.searchsorted(np.cumsum(observed.counts), self.n + 1 - rank)]
        expected = self._quantiles((rank - 0.5) / self.n)
        return pl.DataFrame(
            {"rank": rank.astype(np.int64), "abundance": seen, "expected": expected}
        )

    def _draw(self, fits: Sequence[Self], axes: "Axes") -> "Axes":
        return self._draw_named(fits, axes, {})

    def _draw_named(self, fits: Sequence[Self], axes: "Axes", names: Mapping[str, str]) -> "Axes":
        plot_octaves(axes, *octave_counts(self._sample.observed))
        for fit, dashes in zip(fits, plotting.DASHES, strict=False):
            if fit._distribution is not None:
                octave, _, expected = fit.octaves()
                label = names.get(fit.model, fit.model)
                if fit.weight is not None and fit.wins is None:
                    label += f" (weight {fit.weight:.2f})"
                axes.plot(octave, expected, dashes, marker=".", label=label)
        return plotting.finish(axes, "abundance (upper limit of each octave)", "species")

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
        return self.best._draw_named(self.fits, plotting.axes_or_new(axes), names or {})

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
        counted = [name for name in counted if name != "bs"]
        if discrete:
            measured = []
        elif discrete is False or not (discretise or checked.whole):
            counted = []
    elif discrete and measured:
        raise _contradiction(min(measured))
    elif discrete is False and counted:
        raise _contradiction(min(counted))
    elif "bs" in counted:
        raise _contradiction("bs")
    if counted:
        fix = "Fit continuous ones with discrete=False (--continuous)"
        rule = f"a discrete model needs whole numbers of individuals. {fix}"
        checked.rows.refuse("value", checked.rows["value"] % 1 != 0, rule)
        if len(checked.values) > MAX_DISTINCT_COUNTS:
            raise DataError(
                f"Discrete models are limited to {MAX_DISTINCT_COUNTS:,} distinct abundances. "
                f"{fix}."
            )
    return counted, measured


def _contradiction(model: str) -> DataError:
    kind = "continuous" if model in CONTINUOUS else "discrete"
    return DataError(f"{model} is {kind}, which contradicts discrete= or discretise=.")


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
