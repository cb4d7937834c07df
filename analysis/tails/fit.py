"""`fit_tail`: a power law p(x) ∝ x^−α on xmin ≤ x ≤ xmax, by maximum likelihood."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ecosweep.analysis.common.arrays import quietly
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import Column, Groups, Rows, are_whole
from ecosweep.analysis.common.results import PrintedTable, show
from ecosweep.analysis.common.roles import ABUNDANCE
from ecosweep.analysis.fitting.fits import ExponentFit
from ecosweep.analysis.fitting.laws import LEVEL
from ecosweep.analysis.fitting.likelihood import Distribution, Sample
from ecosweep.analysis.fitting.maximum_likelihood import DistributionFit
from ecosweep.analysis.fitting.power import STEEPEST, power_law
from ecosweep.analysis.fitting.ranking import Ranking
from ecosweep.analysis.fitting.resampling import Resampler
from ecosweep.analysis.tails.alternatives import TailModelFit, compare
from ecosweep.analysis.tails.binned import LogBinned, log_binned
from ecosweep.analysis.tails.goodness import GoodnessOfFit, goodness_of_fit
from ecosweep.analysis.tails.lifetimes import RESAMPLES, LifetimeRows, check_lifetimes
from ecosweep.analysis.tails.search import MIN_DISTINCT, MIN_POINTS, TailEstimate, XminSearch
from ecosweep.analysis.tails.steps import DECISIVE, ROUNDINGS, InSteps, allow_for
from ecosweep.analysis.tails.verdict import judge, measure_bend


@dataclass(kw_only=True, repr=False, eq=False)
class TailFit(TailModelFit, ExponentFit):
    """A fitted power law, with the attributes of every `Fit`.

    Attributes
    ----------
    alpha : float or None
        The exponent of the density, or None if the fit failed.
    interval : tuple of float, or None
        The exponent's 95% interval.
    standard_error : float or None
        The exponent's standard error.
    xmin, xmax : float or None
        The range of the power law.
    n, n_tail : int
        The number of values in all, and within that range.
    ks : float or None
        The Kolmogorov-Smirnov distance between the tail and the fit.
    discrete : bool
        Whether the values were taken as counts.
    """

    _search: XminSearch
    _lifetime_rows: LifetimeRows
    xmin: float | None = None
    ks: float | None = None

    @property
    def alpha(self) -> float | None:
        return self.params.get("alpha")

    @property
    def xmax(self) -> float | None:
        return self._search.xmax if math.isfinite(self._search.xmax) else None

    @property
    def n_tail(self) -> int:
        return round(self._sample.n)

    @property
    def discrete(self) -> bool:
        return self._search.discrete

    def compare(
        self, models: str | Sequence[str] | None = None, *, resamples: int | None = None
    ) -> Ranking[TailModelFit]:
        """Rank other distributions on the same range, and test each against the power law.

        Parameters
        ----------
        models : str or list of str, optional
            Any of `cutoff`, `lognormal`, `stretched_exponential`, `exponential` and, for counts,
            `poisson`. By default, all.
        resamples : int, optional
            If the fit was resampled, another number of resamples to use here.

        Returns
        -------
        Ranking
            A fit's `statistics` has the test's `p`. A positive `vuong_z` favours the power law.

        Raises
        ------
        DataError
            If the fit failed, or a model is unknown.
        """
        self._require_success()
        return compare(self, self._lifetime_rows, models, resamples)

    def goodness_of_fit(self, *, resamples: int | None = None, seed: int = 0) -> GoodnessOfFit:
        """Test the power law. A `p` below 0.1 rejects it.

        `p` is the share of data sets simulated from the fit that are fitted as badly as the data.

        Parameters
        ----------
        resamples : int, optional
            The number of simulated data sets. The default is 2,500, but with over 4,000 values the
            test stops early once it is clear on which side of 0.1 `p` lies.
        seed : int, default 0
            The seed of the resampling.

        Returns
        -------
        GoodnessOfFit

        Raises
        ------
        DataError
            If the fit failed, or the data have groups, late entry, or censoring with an `xmax`.
            The `verdict` allows for all three.
        """
        self._require_success()
        below = self._build.below if isinstance(self._build, InSteps) else None
        found = self._found()
        return goodness_of_fit(self._lifetime_rows, self._search, found, below, resamples, seed)

    def log_binned(self, *, ratio: float = 2.0, least: int = 1) -> LogBinned:
        """Estimate the exponent by regression on logarithmic bins, as older papers did.

        Parameters
        ----------
        ratio : float, default 2
            The ratio of each bin's upper edge to its lower edge.
        least : int, default 1
            Use only bins with at least this many values. Sparse bins flatten the slope.

        Returns
        -------
        LogBinned

        Raises
        ------
        DataError
            If the fit failed, or `ratio` is not above 1.
        """
        self._require_success()
        return log_binned(self._lifetime_rows, self._search, self._found(), ratio, least)

    def _found(self) -> TailEstimate:
        return TailEstimate(self._sample.smallest, self.params["alpha"], self.ks or 0.0)

    def _fitted_count(self) -> int:
        return self.n_tail

    def _summary(self) -> dict[str, Any]:
        names = ("xmin", "xmax", "n_tail", "ks", "discrete")
        return super()._summary() | {name: getattr(self, name) for name in names}

    def _row(self) -> dict[str, Any]:
        low, high = self.intervals.get("xmin") or (None, None)
        return (
            {"model": self.model, "alpha": self.alpha}
            | super()._row()
            | {"xmin_low": low, "xmin_high": high}
        )

    def _tables(self) -> list[PrintedTable]:
        kind = "Discrete" if self.discrete else "Continuous"
        title = f"{kind} power law, p(x) ~ x^-alpha, n = {self.n}{self._warning()}"
        if self.status == "failed":
            return [PrintedTable(title, [])]
        censored = round(self._sample.censored.n) or None
        values = self.shown_params | {"xmin": self.xmin, "xmax": self.xmax, "n_tail": self.n_tail}
        values |= {"of which censored": censored, "KS distance": self.ks}
        rows = [{"": name} | self._cells(name, x) for name, x in values.items() if x is not None]
        return [PrintedTable(title, rows)]


@quietly
def fit_tail(
    values: Any,
    *,
    discrete: bool | None = None,
    xmin: float | None = None,
    xmax: float | None = None,
    value: str | None = None,
    count: Column = None,
    censored: Column = None,
    entry: Column = None,
    groups: Groups = None,
    resamples: int | None = None,
    seed: int = 0,
    percentile: bool = False,
) -> TailFit:
    """Fit a power law, p(x) ∝ x^−α, to the tail of a distribution by maximum likelihood.

    This is the method of Clauset, Shalizi and Newman (2009). Each resample repeats the search for
    `xmin`. The `verdict` says whether the tail is a power law at all.

    Parameters
    ----------
    values : array or DataFrame
        Positive values, such as sizes or lifetimes. Zeros and missing values are dropped, with a
        note.
    discrete : bool, optional
        Whether the values are counts. By default whole numbers are, but the fit allows that they
        may be the steps of a continuous time.
    xmin : float, optional
        Where the power law starts. By default, where the Kolmogorov-Smirnov distance is least.
    xmax : float, optional
        Where it ends. An upper bound allows exponents of 1 and below.
    value : str, optional
        The column of a frame to use. By default it is `lifetime`, `value`, `abundance`, or the only
        other column.
    count : str or array, optional
        How often each value occurs, if the data are a frequency table.
    censored : str or array, optional
        True where the value is only a lower bound, such as a lifetime that had not ended. By
        default it is the column `censored`.
    entry : str or array, optional
        The age at which each lifetime came under observation.
    groups : str, list of str or array, optional
        The columns that name a realisation or a site (by default `replicate`), or one label per
        row. Intervals then come from resampling whole groups.
    resamples : int, optional
        The number of bootstrap resamples. The default is 200, or none with `xmin` and no groups.
    seed : int, default 0
        The seed of the resampling.
    percentile : bool, default False
        Use percentiles of the resamples in place of the t interval. With few groups they are too
        narrow.

    Returns
    -------
    TailFit

    Raises
    ------
    DataError
        If the data or an option cannot be used. The message names the row or the option.

    Examples
    --------
    >>> import numpy as np
    >>> from ecosweep import analysis
    >>> sizes = 1 + np.random.default_rng(0).pareto(1.5, 20_000)
    >>> round(analysis.fit_tail(sizes, xmin=1).alpha, 1)
    2.5
    """
    columns = {"count": count, "censored": censored, "entry": entry, "groups": groups}
    lifetime_rows = check_lifetimes(values, value, resamples, seed, percentile, **columns)
    rows = lifetime_rows.rows
    data = lifetime_rows.counted()
    search = _search(rows, discrete, xmin, xmax)
    found = search.run(data)
    fit = TailFit(
        model="power_law",
        n=round(data.n),
        k=1,
        dropped=rows.dropped,
        notes=rows.notes,
        _search=search,
        _lifetime_rows=lifetime_rows,
        _data=data,
        _label=rows.labels["value"],
        _sample=data.sample(found.xmin, search.xmax, search.discrete),
    )
    if math.isnan(found.alpha):
        fit._fail(_why_no_tail(search))
        return fit
    exact = data.complete or not (search.discrete or fit.xmax)
    fit._estimate(partial(_solved_distribution, alpha=found.alpha) if exact else power_law)
    if fit.alpha is not None:
        fit.xmin = found.xmin
        fit.ks = found.ks if exact else replace(search, xmin=found.xmin).run(data, fit.alpha).ks
        counts_error = fit.standard_error
        readings = _read_as_steps(fit) if discrete is None and search.discrete else []
        if lifetime_rows.resampler.resamples:
            _resample(fit, lifetime_rows, found.alpha, counts_error)
        elif resamples is None and xmin is None:
            singly = Resampler((fit.n,), fit.n, RESAMPLES, seed, percentile)
            _resample(fit, replace(lifetime_rows, resampler=singly), found.alpha, counts_error)
        if readings and fit.interval:
            fit.intervals["alpha"] = allow_for(fit.interval, fit.params["alpha"], readings)
        if xmax is None:
            fit._clip_intervals({"alpha": (1.0, math.inf)})
        fit.verdict = judge([fit, *readings[1:]], lifetime_rows, searched=xmin is None)
    return fit


def _read_as_steps(fit: TailFit) -> list[DistributionFit]:
    """Fit each reading of whole numbers, and adopt steps where only they describe the tail."""
    if fit._label == ABUNDANCE or fit.status != "ok":
        return []
    steps = {}
    for below in ROUNDINGS:
        reading = replace(fit, intervals={}, standard_errors={})
        if fit._sample.smallest > below:
            reading._estimate(InSteps(power_law, below))
            if reading.status == "ok":
                steps[below] = reading
    readings: list[DistributionFit] = [replace(fit), *steps.values()]
    for below, reading in steps.items():
        gain = (reading.loglik or 0.0) - (fit.loglik or 0.0)
        if gain > DECISIVE and (measure_bend(reading, fit._lifetime_rows).p or 0.0) >= LEVEL:
            fit._estimate(InSteps(power_law, below))
            fit.notes.append(f"The values fit as a continuous quantity {ROUNDINGS[below]}.")
    return readings


def _search(
    rows: Rows, discrete: bool | None, xmin: float | None, xmax: float | None
) -> XminSearch:
    for name, end in (("xmin", xmin), ("xmax", xmax)):
        if end is not None and not (isinstance(end, Real) and 0 < float(end) <= math.inf):
            raise DataError(f"{name} must be a positive number, not {end!r}.")
    high = math.inf if xmax is None else float(xmax)
    if xmin is not None and xmin >= high:
        raise DataError(f"xmin ({xmin:g}) must be below xmax ({high:g}).")
    if discrete is None:
        discrete = are_whole(rows["value"]) and ("entry" not in rows or are_whole(rows["entry"]))
        if discrete and len(rows):
            rows.notes.append(
                "Every value is a whole number, so the power law is discrete. For measurements "
                "that were rounded to far less than their size, use discrete=False (--continuous)."
            )
    if not discrete:
        return XminSearch(False, None if xmin is None else float(xmin), high)
    rule = "a discrete distribution needs whole numbers. Use discrete=False (--continuous)"
    for role in {"value", "entry"}.intersection(rows.columns):
        rows.refuse(role, rows[role] % 1 != 0, rule)
    return XminSearch(True, None if xmin is None else float(math.ceil(xmin)), float(np.floor(high)))


def _why_no_tail(search: XminSearch) -> str:
    if search.xmin is not None:
        return f"fewer than 2 distinct uncensored values lie in the range from {show(search.xmin)}"
    return f"a tail needs at least {MIN_POINTS} uncensored values, {MIN_DISTINCT} of them distinct"


def _solved_distribution(sample: Sample, alpha: float) -> Distribution:
    theta = np.arcsinh(alpha) if math.isfinite(sample.high) else np.log(alpha - 1)
    return replace(power_law(sample), solve=lambda: ([theta], abs(alpha) > 0.99 * STEEPEST))


def _resample(
    fit: TailFit, lifetime_rows: LifetimeRows, scanned_alpha: float, counts_error: float | None
) -> None:
    """The resamples are only scanned, so their exponents are moved and scaled to the fit's."""
    resampler = lifetime_rows.resampler
    draws = [fit._search.run(drawn) for drawn in lifetime_rows.resampled("Resampling the tail")]
    xmins, alphas, _ = np.reshape(draws, (-1, 3)).T
    scale = fit.standard_error / counts_error if fit.standard_error and counts_error else 1.0
    fit.standard_errors = {}
    fit.intervals = {}
    alpha = fit.params["alpha"]
    moved = alpha + scale * (alphas - scanned_alpha)
    fit._set_uncertainty("alpha", resampler.uncertainty(alpha, moved))
    if fit._search.xmin is None:
        fit._set_uncertainty(
            "xmin", resampler.uncertainty(fit._sample.smallest, xmins, percentile=True)
        )
    if failed := int(np.isnan(alphas).sum()):
        fit.notes.append(f"{failed} of {len(alphas)} resamples had too few values for a tail.")
    fit.notes += resampler.cautions()
