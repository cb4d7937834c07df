"""A sample, a distribution that may have produced it, and the likelihood of the two."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ecosweep.analysis.common.arrays import Floats, Integers, log1mexp
from ecosweep.analysis.fitting.condensing import condensed

Function = Callable[[Floats, Floats], Floats]
Mass = Callable[[Floats, float, Floats], Floats]

MAX_SEARCHED = 2000
"""A search for the maximum sums over fewer points in place of more distinct values than this."""


@dataclass(frozen=True)
class Frequencies:
    """Sorted distinct values, and how often each occurs."""

    values: Floats = field(default_factory=lambda: np.zeros(0))
    counts: Floats = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def n(self) -> float:
        return float(self.counts.sum())

    def mean(self, of: Floats | None = None) -> float:
        return float(self.counts @ (self.values if of is None else of)) / self.n

    def log_moments(self) -> tuple[float, float]:
        logs = np.log(self.values)
        centre = self.mean(logs)
        return centre, math.sqrt(self.mean((logs - centre) ** 2))

    def where(self, kept: Floats) -> "Frequencies":
        kept = kept & (self.counts > 0)
        return Frequencies(self.values[kept], self.counts[kept])


@dataclass(frozen=True)
class Communities:
    """Which community each abundance belongs to, for the distributions that need its N and S."""

    community: Integers
    values: Floats
    counts: Floats
    individuals: Floats
    """By community, as are `species` and `cluster`."""
    species: Floats
    cluster: Integers
    cluster_weights: Floats
    """How often each cluster was drawn."""


@dataclass(frozen=True)
class Sample:
    """Values X with low < X ≤ high; a continuous value may equal `low`."""

    observed: Frequencies
    discrete: bool
    low: float = 0.0
    high: float = math.inf
    censored: Frequencies = field(default_factory=Frequencies)
    """Known only to exceed these values."""
    entries: Frequencies = field(default_factory=Frequencies)
    """Ages above `low` at which some came under observation."""
    odds_beyond: float = 0.0
    """The odds of exceeding `high`, which a censored value may yet do."""
    communities: Communities | None = None

    @property
    def n(self) -> float:
        return self.observed.n + self.censored.n

    @property
    def smallest(self) -> float:
        return self.low + self.discrete

    @property
    def edge(self) -> float:
        """Where a density must begin to give this range, once rounded if the values are whole."""
        return self.low + 0.5 * self.discrete

    @cached_property
    def condensed(self) -> "Sample | None":
        """Far fewer values with all but the same likelihood, if that would save time."""
        parts = {"observed": self.observed, "censored": self.censored, "entries": self.entries}
        fewer: dict[str, Any] = {
            name: Frequencies(*condensed(part.values, part.counts))
            for name, part in parts.items()
            if len(part.values) > MAX_SEARCHED and not self.discrete
        }
        return replace(self, **fewer) if fewer else None


@dataclass(frozen=True)
class Distribution:
    """A family of distributions, in coordinates θ in which its likelihood is easy to maximise."""

    log_density: Function
    """(x, θ). It need not be normalised."""
    log_mass: Mass
    """(lows, high, θ): the logarithm of that density's total over low < X ≤ high."""
    named: Callable[[Floats], dict[str, float]]
    starts: Sequence[Sequence[float]]
    bounds: Sequence[tuple[float, float]]
    positive: Sequence[str] = ()
    """Parameters whose intervals are symmetric in the logarithm."""
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Where an interval could otherwise leave a parameter's domain."""
    solve: Callable[[], tuple[Sequence[float], bool]] | None = None
    """The optimum and whether it is a limit, where a distribution has its own way to find them."""
    refit_many: Callable[[Floats, Floats], tuple[Floats, dict[str, Floats]]] | None = None
    """(values, resamples by values): every resample's log-likelihood and parameters at once."""
    suits: Callable[[Sample], bool] | None = None
    """Whether it can be searched for a resample as it is, where building it again is slow."""
    loglik: Callable[[Floats], float] | None = None
    """For the distributions whose likelihood depends on each community's size."""
    limit: str = ""
    """What it has become, if the optimum is a limit that has a name."""
    fixed: int = 0
    """Parameters that are read from the data, and count towards k."""
    fixed_total: bool = False
    """Whether the parameters describe a community with a given number of individuals."""
    intervals: Callable[[], dict[str, tuple[float, float]]] | None = None
    """95% intervals, for a likelihood whose curvature at the optimum would mislead."""


def loglik(distribution: Distribution, sample: Sample, theta: Floats) -> float:
    if distribution.loglik is not None:
        total = distribution.loglik(theta)
    else:
        observed, censored, entry = log_terms(distribution, sample, theta)
        total = float(
            sample.observed.counts @ observed
            + sample.censored.counts @ censored
            - sample.entries.counts @ entry
        )
    return total if math.isfinite(total) else -math.inf


def log_terms(
    distribution: Distribution, sample: Sample, theta: Floats
) -> tuple[Floats, Floats, Floats]:
    """ln f of the observed values, and ln P(X > t) of the censored ones and of the entries."""
    ages = np.concatenate([[sample.low], sample.censored.values, sample.entries.values])
    mass = distribution.log_mass(ages, sample.high, theta)
    survival = mass[1:] - mass[0]
    if sample.odds_beyond:
        survival = np.logaddexp(survival, math.log(sample.odds_beyond))
    split = len(sample.censored.values)
    return (
        distribution.log_density(sample.observed.values, theta) - mass[0],
        survival[:split],
        survival[split:],
    )


def between(log_survival: Function) -> Mass:
    """The mass between two points, from ln P(X > x)."""

    def log_mass(lows: Floats, high: float, theta: Floats) -> Floats:
        above = log_survival(lows, theta)
        if math.isinf(high):
            return above
        return _log_difference(above, log_survival(np.array([high]), theta))

    return log_mass


def rounded(distribution: Distribution, below: float = 0.5, end: float = math.inf) -> Distribution:
    """A continuous distribution, up to `end`, in whole numbers: F(n − below + 1) − F(n − below)."""
    above = 1 - below

    def log_density(x: Floats, theta: Floats) -> Floats:
        left, right = (distribution.log_mass(x + side, end, theta) for side in (-below, above))
        # Far out the difference drowns in rounding, and the density is as good.
        blurred = (x > 1e4) & (left - right < 1e-4)
        return np.where(blurred, distribution.log_density(x, theta), _log_difference(left, right))

    def log_mass(lows: Floats, high: float, theta: Floats) -> Floats:
        return distribution.log_mass(lows + above, high + above, theta)

    return replace(
        distribution, log_density=log_density, log_mass=log_mass, solve=None, refit_many=None
    )


def _log_difference(larger: Floats, smaller: Floats) -> Floats:
    gap = np.maximum(larger - smaller, 0)
    return np.where(np.isfinite(larger), larger + log1mexp(gap), -np.inf)
