"""Fits any distribution to a sample, and to its resamples."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.fitting.fits import RankedFit, set_bootstrap_intervals
from ecosweep.analysis.fitting.likelihood import (
    Distribution,
    Frequencies,
    Sample,
    log_terms,
    loglik,
)
from ecosweep.analysis.fitting.optimise import (
    STEP,
    Objective,
    Optimum,
    Step,
    derivatives,
    maximise,
    maximise_nearby,
    newton_steps,
)
from ecosweep.analysis.fitting.resampling import Resampler, wald
from ecosweep.analysis.fitting.sums import summing_rule

_SAME_LOGLIK = 1e-3
"""A search of condensed values is repeated on all of them, unless the two agree this well."""


class FitError(Exception):
    """A distribution cannot be fitted to this sample. The message becomes the fit's reason."""


Builder = Callable[[Sample], Distribution]


class ResampledCounts(NamedTuple):
    values: Floats
    counts: Floats
    """Resamples by values."""


@dataclass(kw_only=True, repr=False, eq=False)
class DistributionFit(RankedFit):
    """`predict` gives the probability of a count, or the density of a continuous value."""

    _sample: Sample
    _build: Builder | None = None
    _theta: Floats = field(default_factory=lambda: np.zeros(0))

    def __getstate__(self) -> dict[str, Any]:
        """A distribution is made of closures, so a pickle leaves it out and it is built again."""
        return {name: value for name, value in vars(self).items() if name != "_distribution"}

    @cached_property
    @quietly
    def _distribution(self) -> Distribution | None:
        return None if self._build is None else self._build(self._sample)

    @quietly
    def _estimate(self, build: Builder, *, intervals: bool = True) -> None:
        try:
            if not self._sample.observed.n:
                raise FitError("there are no values to fit")
            distribution = build(self._sample)
            self.k = len(distribution.bounds) + distribution.fixed
            if len(self._sample.observed.values) < self.k:
                raise FitError(f"it needs {self.k} distinct values")
            search = partial(maximise, starts=distribution.starts, bounds=distribution.bounds)
            optimum = _optimum(distribution, self._sample, search)
            if not math.isfinite(optimum.value):
                raise FitError("these values are impossible under any parameters")
        except FitError as error:
            self._fail(str(error))
            return
        self._build = build
        self._distribution = distribution
        self._theta = optimum.theta
        self.loglik = optimum.value
        self.params = {
            name: float(value) for name, value in distribution.named(optimum.theta).items()
        }
        if optimum.at_limit:
            self._set_limit(distribution.limit)
        elif len(self._sample.observed.values) == 1:
            self.status = "limit"
            self.reason = "all the values are equal, so they show no shape"
        elif intervals:
            self._set_wald_intervals(distribution, optimum)
            if distribution.intervals:
                self.intervals |= distribution.intervals()
            self._clip_intervals(distribution.ranges)

    def _set_wald_intervals(self, distribution: Distribution, optimum: Optimum) -> None:
        """From the likelihood's curvature, which is right for independent values."""
        objective = partial(loglik, distribution, self._sample)
        hessian = derivatives(objective, optimum.theta, optimum.value)[1]
        if not len(optimum.theta) or not np.isfinite(hessian).all():
            return
        covariance = np.linalg.pinv(-hessian)
        if distribution.fixed_total:
            covariance = covariance @ self._score_variance_given_total(distribution) @ covariance
        steps = STEP * np.eye(len(optimum.theta))
        ends = [
            (distribution.named(optimum.theta + step), distribution.named(optimum.theta - step))
            for step in steps
        ]
        for name, value in self.params.items():
            gradient = np.array([up[name] - down[name] for up, down in ends]) / (2 * STEP)
            if gradient.any():
                error = float(np.sqrt(gradient @ covariance @ gradient))
                self._set_uncertainty(name, wald(value, error, log=name in distribution.positive))

    def _score_variance_given_total(self, distribution: Distribution) -> Floats:
        """The variance of the score among communities with the same number of individuals, N.

        Abundances that must add up to N are not independent, so the part of the score that is
        proportional to abundance cannot vary. Taking it out gives Anscombe's (1950) variance of
        Fisher's alpha, and its equivalent for the neutral models.
        """
        assert self._sample.communities is not None
        low = self._sample.low
        largest = self._sample.communities.individuals.max()
        # A community of a few species has a tail that reaches beyond its own N.
        rules = summing_rule(0, low), summing_rule(low, 30 * largest)
        n, weights = np.concatenate(rules, axis=1)
        logs = partial(distribution.log_density, n)
        species = weights * np.exp((here := logs(self._theta)) - here[n > low].max())
        species *= self._sample.n / species[n > low].sum()
        steps = STEP * np.eye(len(self._theta))
        scores = np.array([logs(self._theta + h) - logs(self._theta - h) for h in steps]) / STEP / 2
        seen = (n > low) & (species > 0)
        scores = np.where(seen, scores, 0.0)
        scores -= np.outer(scores @ species / self._sample.n, seen)
        scores -= np.outer(scores @ (species * n) / (species @ n**2), n)
        return np.asarray(scores * species @ scores.T)

    def _predict(self, at: Floats) -> Floats:
        assert self._distribution is not None
        sample = self._sample
        x = at.reshape(-1)
        inside = (x >= sample.smallest) & (x > 0) & (x <= sample.high) & np.isfinite(x)
        if sample.discrete:
            inside &= x == np.floor(x)
        density = np.zeros(len(x))
        if inside.any():
            total = self._distribution.log_mass(np.array([sample.low]), sample.high, self._theta)
            density[inside] = np.exp(self._distribution.log_density(x[inside], self._theta) - total)
        return density.reshape(at.shape)

    @quietly
    def _survival(self, x: Floats, step: Floats | float = 0.0) -> Floats:
        """P(X > x), at a `step` from the fitted θ."""
        assert self._distribution is not None
        lows = np.maximum(np.floor(x) if self._sample.discrete else x, self._sample.low)
        mass = self._distribution.log_mass(
            np.append(self._sample.low, lows), self._sample.high, self._theta + step
        )
        return np.asarray(np.exp(mass[1:] - mass[0]))


@quietly
def resample(
    fits: Iterable[DistributionFit],
    samples: Iterable[Sample],
    resampler: Resampler,
    *,
    keeps_totals: bool = True,
    drawn: ResampledCounts | None = None,
) -> tuple[dict[str, Floats], Floats]:
    """Refit to each sample and set the intervals. Returns the log-likelihoods and the sizes.

    `drawn` is the same resamples as one table, which some distributions can fit all at once.
    Resamples of single species do not keep a community's total, so they cannot give the intervals
    of a distribution that depends on it.
    """
    fitted = [(fit, fit._distribution) for fit in fits if fit._distribution is not None]
    slow = [fit for fit, distribution in fitted if drawn is None or not distribution.refit_many]
    found: dict[str, list[list[float]]] = {fit.model: [] for fit in slow}
    # One step has the resamples' spread but not quite their skew, which percentiles would show.
    stepped = None if resampler.percentile else drawn
    steps = {fit.model: _steps(fit, stepped) for fit in slow}
    sizes = []
    for sample in samples if slow else []:
        sizes.append(sample.n)
        for fit in slow:
            found[fit.model].append(_refit(fit, sample, next(steps[fit.model], None)))
    logliks = {}
    for fit, distribution in fitted:
        if drawn is not None and distribution.refit_many:
            logliks[fit.model], draws = distribution.refit_many(*drawn)
        else:
            logliks[fit.model], *rest = np.reshape(found[fit.model], (-1, 1 + len(fit.params))).T
            draws = dict(zip(fit.params, rest, strict=True))
        if keeps_totals or not distribution.fixed_total:
            set_bootstrap_intervals(fit, draws, resampler, distribution.positive)
            fit._clip_intervals(distribution.ranges)
    return logliks, np.array(sizes) if drawn is None else drawn.counts.sum(axis=1).round()


def _steps(fit: DistributionFit, drawn: ResampledCounts | None) -> Iterator[Step | None]:
    """The likelihood is linear in the counts, so one table of derivatives serves all resamples."""
    distribution = fit._distribution
    assert distribution is not None
    if drawn is None or not distribution.bounds or distribution.solve or distribution.loglik:
        return iter(())
    table = replace(fit._sample, observed=Frequencies(drawn.values))

    def logliks(theta: Floats) -> Floats:
        return np.asarray(drawn.counts @ log_terms(distribution, table, theta)[0])

    return newton_steps(logliks, fit._theta, distribution.bounds)


def _refit(fit: DistributionFit, sample: Sample, step: Step | None) -> list[float]:
    distribution = fit._distribution
    assert fit._build is not None and distribution is not None
    try:
        if len(sample.observed.values) < max(fit.k, 1):
            raise FitError
        if distribution.solve or not (distribution.suits and distribution.suits(sample)):
            distribution = fit._build(sample)
        search = partial(maximise_nearby, start=fit._theta, bounds=distribution.bounds, step=step)
        optimum = _optimum(distribution, sample, search)
    except FitError:
        return [math.nan] * (1 + len(fit.params))
    return [optimum.value, *distribution.named(optimum.theta).values()]


def _optimum(
    distribution: Distribution, sample: Sample, search: Callable[[Objective], Optimum]
) -> Optimum:
    objective = partial(loglik, distribution, sample)
    if distribution.solve is not None:
        theta, at_limit = distribution.solve()
        return Optimum(np.array(theta), objective(np.array(theta)), at_limit)
    if distribution.loglik is None and sample.condensed is not None:
        found = search(partial(loglik, distribution, sample.condensed))
        value = objective(found.theta)
        if abs(value - found.value) < _SAME_LOGLIK:
            return replace(found, value=value)
    return search(objective)
