"""Numbers with standard errors over whole realisations."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.stats import binomtest

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.fitting import Fit, fit_lines, t_half_width

RESAMPLES = 400
_MAX_GROUPS = 500


class EstimateError(Exception):
    """An estimate cannot be made. Whatever needs it is reported as such, and never passes."""


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float = 0.0
    """The standard error; 0 for what is exact."""
    dof: float = 1e9
    """The degrees of freedom of the error."""
    ends: tuple[float, float] | None = None
    """The 95% interval, where it is not the symmetric one."""

    def __post_init__(self) -> None:
        if not math.isfinite(self.value + self.error):
            raise EstimateError("An estimate or its standard error is not a number.")

    @property
    def interval(self) -> tuple[float, float]:
        half = float(t_half_width(self.error, self.dof))
        return self.ends or (self.value - half, self.value + half)

    def within(self, least: float, most: float = math.inf) -> Self:
        """With its interval cut to the values that the quantity can take."""
        low, high = np.clip(self.interval, least, most).tolist()
        return replace(self, ends=(low, high))

    def __sub__(self, other: Self) -> "Estimate":
        """The difference of two independent estimates, with Welch's degrees of freedom."""
        error = math.hypot(self.error, other.error)
        denominator = self.error**4 / self.dof + other.error**4 / other.dof
        return Estimate(
            self.value - other.value, error, error**4 / denominator if denominator else 1e9
        )

    def shown(self, number: float) -> str:
        """A number to the precision that this error warrants."""
        if self.error <= 1e-12 * abs(self.value):
            return f"{number:,.0f}" if abs(number) >= 1e4 else f"{number:.4g}"
        return f"{number:,.{max(0, 1 - math.floor(math.log10(self.error)))}f}"

    def __str__(self) -> str:
        low, high = map(self.shown, self.interval)
        return self.shown(self.value) + (f" ({low} to {high})" if low != high else "")


def mean(samples: Floats) -> Estimate:
    """The mean of the replicates, each first averaged over any points."""
    values = samples.reshape(len(samples), -1).mean(axis=1)
    if np.ptp(values) == 0:
        return Estimate(float(values[0]))
    error = values.std(ddof=1) / math.sqrt(len(values))
    return Estimate(float(values.mean()), float(error), len(values) - 1)


def share_of(happened: Floats) -> Estimate:
    """The share of replicates that are not 0. Wilson's interval is not empty for none or all."""
    test = binomtest(int(np.count_nonzero(happened)), len(happened))
    low, high = test.proportion_ci(method="wilson")
    return replace(mean(1.0 * (happened != 0)), ends=(float(low), float(high)))


def jackknife(statistic: Callable[[Floats], Any], samples: Floats) -> Estimate:
    """A function of the mean row of `samples`, which has one row per replicate."""
    return jackknife_each(lambda means: [statistic(means)], samples)[0]


def jackknife_each(
    statistics: Callable[[Floats], Sequence[Any]], samples: Floats, max_groups: int = _MAX_GROUPS
) -> list[Estimate]:
    """Several functions at once. Groups of replicates are left out in turn."""
    total = samples.sum(axis=0)
    count = len(samples)
    groups = np.array_split(samples, min(count, max_groups))
    with np.errstate(all="ignore"):
        values = np.array(statistics(total / count), float)
        without = [statistics((total - g.sum(axis=0)) / (count - len(g))) for g in groups]
        errors = np.sqrt((len(groups) - 1) * np.var(np.array(without, float), axis=0))
    pairs = zip(values.tolist(), errors.tolist(), strict=True)
    return [Estimate(value, error, len(groups) - 1) for value, error in pairs]


def resampled(value: float | None, error: float | None, replicates: int) -> Estimate:
    """From the analysis library's bootstrap, whose own noise costs degrees of freedom."""
    if value is None or error is None:
        raise EstimateError("A fit gave no estimate with a standard error.")
    return Estimate(float(value), float(error), 1 / (1 / (replicates - 1) + 1 / RESAMPLES))


def require_success(fit: Fit) -> None:
    if fit.status == "failed":
        raise EstimateError(f"The {fit.model} fit failed: {fit.reason}.")


def fitted(fit: Fit, parameter: str, replicates: int) -> Estimate:
    require_success(fit)
    return resampled(fit.params[parameter], fit.standard_errors.get(parameter), replicates)


def slope(x: Floats, y: Floats) -> float:
    return float(fit_lines(x, y, np.ones(len(x)))[1])


def log_slope(x: Floats, y: Floats) -> float:
    return slope(np.log(x), np.log(y))


def r_squared(x: Floats, y: Floats) -> float:
    return float(np.corrcoef(x, y)[0, 1] ** 2)
