"""The semi-parametric bootstrap of Clauset, Shalizi and Newman (2009)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from scipy.optimize import brentq
from scipy.special import betaln, xlog1py, xlogy

from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import LARGEST, MAX_ROWS
from ecosweep.analysis.common.progress import with_progress
from ecosweep.analysis.common.results import PrintedTable, Result, frame_of
from ecosweep.analysis.fitting.power import log_kernel
from ecosweep.analysis.fitting.resampling import Interval, check_resampling
from ecosweep.analysis.fitting.sums import log_power_integrals, log_sum
from ecosweep.analysis.tails.lifetimes import LifetimeRows, Lifetimes
from ecosweep.analysis.tails.search import TailEstimate, XminSearch

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TABULATED = 4096
"""Integers beyond this many are rounded from the continuous power law, with errors below 1e-8."""
LEVEL = 0.1
RESAMPLES = 2500
RISK = 0.001
"""The chance that the interval of p ever misses it, however often the interval is looked at."""
_FEWEST_RESAMPLES = 100
_CHEAP_VALUES = 10**7
"""So many values take about a second to simulate, which is not worth saving with a rougher p."""


@dataclass(kw_only=True, repr=False, eq=False)
class GoodnessOfFit(Result):
    """The goodness-of-fit test of a power law.

    Attributes
    ----------
    p : float
        Below 0.1, the power law is rejected.
    interval : tuple of float
        The 99.9% interval of the p that endless simulation would give.
    ks : float
        The Kolmogorov-Smirnov distance of the data.
    distances : numpy.ndarray
        The distance of each simulated data set that could be fitted.
    failed : int
        How many could not be fitted.
    notes : list of str
        What was dropped or assumed, and any warnings.
    """

    p: float
    interval: Interval
    ks: float
    distances: Floats
    failed: int

    def to_dict(self) -> dict[str, Any]:
        return self._row() | {"notes": self.notes}

    def to_polars(self) -> pl.DataFrame:
        return frame_of([self._row()])

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        axes = plotting.axes_or_new(axes)
        axes.hist(self.distances, bins=40, **plotting.BARS)
        axes.axvline(self.ks, label=f"the data, p = {self.p:.2g}")
        return plotting.finish(axes, "Kolmogorov-Smirnov distance", "simulated data sets")

    def _row(self) -> dict[str, Any]:
        resamples = len(self.distances) + self.failed
        chance = {"p": self.p, "p_low": self.interval[0], "p_high": self.interval[1]}
        return chance | {"ks": self.ks, "resamples": resamples, "failed": self.failed}

    def _tables(self) -> list[PrintedTable]:
        return [PrintedTable("Goodness of fit (p below 0.1 rejects the power law)", [self._row()])]


@dataclass(frozen=True)
class PowerLawSource:
    alpha: float
    xmin: float
    xmax: float
    discrete: bool
    below: float | None = None
    """For whole steps of a continuous time, how far below each value its step begins."""

    def draw(self, random: np.random.Generator, size: int) -> Floats:
        """Floats, which cannot overflow as int64 would."""
        if not self.discrete:
            return self._continuous(random.random(size), self.xmin, self.xmax)
        if self.below is not None:
            start, end = self.xmin - self.below, self.xmax + 1 - self.below
            return np.floor(self._continuous(random.random(size), start, end) + self.below)
        values, chances = self._table
        counts = random.multinomial(size, chances)
        far = self._continuous(random.random(counts[-1]), values[-1] + 0.5, self.xmax + 0.5)
        return np.append(np.repeat(values, counts[:-1]), np.minimum(np.round(far), self.xmax))

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The first integers, and the chances of each and of all the rest."""
        values = self.xmin + np.arange(min(TABULATED, self.xmax - self.xmin + 1))
        rest = log_power_integrals(self.alpha, values[-1:] + 0.5, self.xmax + 0.5)
        logs = np.append(log_kernel(self.alpha, 0, values), rest)
        chances = np.exp(logs - log_sum(logs))
        return values, chances / chances.sum()

    def _continuous(self, uniform: Floats, low: float, high: float) -> Floats:
        decay = max(abs(self.alpha - 1), 1e-12)
        step = -np.log1p(uniform * math.expm1(-decay * math.log(high / low))) / decay
        return np.minimum(low * np.exp(step) if self.alpha >= 1 else high * np.exp(-step), LARGEST)


@quietly
def goodness_of_fit(
    lifetime_rows: LifetimeRows,
    search: XminSearch,
    found: TailEstimate,
    below: float | None,
    resamples: int | None,
    seed: int,
) -> GoodnessOfFit:
    most = RESAMPLES if resamples is None else resamples
    check_resampling(most, seed, least=1)
    data = lifetime_rows.counted()
    if data.entries.any() or (data.censored.any() and math.isfinite(search.xmax)):
        raise DataError("Goodness of fit cannot simulate late entry, or censoring with an xmax.")
    if 1 < lifetime_rows.resampler.groups < data.n:
        raise DataError(
            "This test simulates independent values, so it would reject a true power law in data "
            "with groups. Read the fit's verdict, which takes the groups as its units."
        )
    if data.n > MAX_ROWS:
        raise DataError(f"Goodness of fit simulates every value; the limit is {MAX_ROWS:,}.")
    random = np.random.default_rng(seed)
    source = PowerLawSource(found.alpha, found.xmin, search.xmax, search.discrete, below)
    fewest = resamples or max(_FEWEST_RESAMPLES, _CHEAP_VALUES / data.n)
    turns = with_progress(range(most), most, "Goodness of fit")
    simulated = (search.run(_synthetic(data, source, random)).ks for _ in turns)
    distances = until_settled(simulated, found.ks, fewest)
    fitted = distances[np.isfinite(distances)]
    worse = int(np.sum(fitted >= found.ks))
    notes = []
    if len(distances) < most:
        notes.append(
            f"The verdict was settled after {len(distances):,} simulated data sets, so p is rough. "
            f"For a more precise p, pass resamples={RESAMPLES}."
        )
    return GoodnessOfFit(
        p=(1 + worse) / (1 + len(fitted)),
        interval=_interval(worse, len(fitted)),
        ks=found.ks,
        distances=fitted,
        failed=len(distances) - len(fitted),
        notes=notes,
    )


def until_settled(simulated: Iterable[float], observed: float, fewest: float) -> Floats:
    """The distances up to the first after which the interval of p excludes the test's level."""
    distances = []
    worse = 0
    fitted = 0
    for distance in simulated:
        distances.append(distance)
        if math.isfinite(distance):
            fitted += 1
            worse += distance >= observed
        if len(distances) >= fewest and _support(LEVEL, worse, fitted) < 0:
            break
    return np.array(distances)


def _support(p: float, worse: int, fitted: int) -> float:
    """Positive within p's interval. A likelihood ratio keeps its level wherever drawing stops."""
    likelihood = xlogy(worse, p) + xlog1py(fitted - worse, -p)
    return float(likelihood - betaln(worse + 1, fitted - worse + 1) - math.log(RISK))


def _interval(worse: int, fitted: int) -> Interval:
    def end(limit: float) -> float:
        if _support(limit, worse, fitted) >= 0:
            return limit
        return float(brentq(_support, worse / fitted, limit, args=(worse, fitted)))

    return end(0.0), end(1.0)


def _synthetic(data: Lifetimes, source: PowerLawSource, random: np.random.Generator) -> Lifetimes:
    """Values from the fitted distribution within its range, and from the data outside it."""
    inside = (data.values >= source.xmin) & (data.values <= source.xmax)
    body, tail = data.where(~inside), data.where(inside)
    shares = np.concatenate([body.deaths, body.censored, [tail.n]]) / data.n
    counts = random.multinomial(round(data.n), shares)
    drawn = source.draw(random, counts[-1])
    ends = _censoring_times(tail, random, len(drawn))
    values, place = np.unique(np.append(body.values, np.minimum(drawn, ends)), return_inverse=True)
    body_deaths, body_censored = np.split(counts[:-1], 2)
    deaths = np.bincount(place, np.append(body_deaths, drawn <= ends))
    censored = np.bincount(place, np.append(body_censored, drawn > ends))
    return Lifetimes(values, deaths, censored, np.zeros(len(values))).where(deaths + censored > 0)


def _censoring_times(tail: Lifetimes, random: np.random.Generator, size: int) -> Floats:
    """Drawn from the Kaplan-Meier estimate of the censoring itself."""
    if tail.complete:
        return np.full(size, np.inf)
    hazard = np.where(tail.censored > 0, tail.censored / (tail.at_risk - tail.deaths), 0.0)
    reached = 1 - np.cumprod(1 - hazard)
    return np.append(tail.values, np.inf)[np.searchsorted(reached, random.random(size), "right")]
