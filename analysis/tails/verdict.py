"""Whether a tail is a power law.

The search for xmin can always retreat to a range so short that any curve looks straight. So it is
not enough that the tail does not bend: a curve that bends below xmin must also fail to explain it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ecosweep.analysis.common.arrays import Floats, log1mexp, quietly, suffix_sums
from ecosweep.analysis.fitting.laws import Verdict, joint_p, local_slopes, waves
from ecosweep.analysis.fitting.maximum_likelihood import DistributionFit
from ecosweep.analysis.fitting.optimise import STEP
from ecosweep.analysis.fitting.resampling import Interval
from ecosweep.analysis.tails.lifetimes import LifetimeRows, Lifetimes
from ecosweep.analysis.tails.search import within
from ecosweep.analysis.tails.steps import InSteps

CLASSES = 16
FEWEST_BEYOND = 5
"""The last class of a life table ends where this many deaths remain."""
FEWEST_TESTED = 15
WIDER = 4
"""The wider range has this many times the values of the tail."""
CLEARLY_BETTER = 3.0
"""A gain in log-likelihood: that of a test at 5% of two parameters, α and xmin.

A short tail needs twice as much, since the search had many such stretches to choose from.
"""
VERY_SHORT = 2.0
SHORT = 10.0
LONG = 100.0
"""These three are ratios of a tail's largest value to its smallest."""
_BENDS = np.append(0, np.geomspace(0.01, 100, 81))


class Bend(NamedTuple):
    p: float | None
    dispersion: float = 1.0
    """How many times the variance between groups exceeds that of independent values."""


@dataclass(frozen=True)
class LifeTable:
    """For each class between two edges, how many died in it and how many could have."""

    deaths: Floats
    at_risk: Floats

    @classmethod
    def of(cls, data: Lifetimes, edges: Floats) -> "LifeTable":
        place = np.searchsorted(data.values, edges)
        deaths = np.diff(np.append(0, np.cumsum(data.deaths))[place])
        died = 1 - data.survival[place[1:]] / data.survival[place[:-1]]
        watched = np.append(data.at_risk, 0)[place]
        # By way of Kaplan-Meier, those censored within a class count in part.
        return cls(deaths, np.where(died > 0, deaths / died, (watched[:-1] + watched[1:]) / 2))

    def logliks(self, hazard: Floats) -> Floats:
        """Of each class, given its cumulative hazard."""
        dying = np.where(self.deaths > 0, self.deaths * log1mexp(hazard), 0.0)
        return np.asarray(dying - (self.at_risk - self.deaths) * hazard)


def judge(
    readings: Sequence[DistributionFit], lifetime_rows: LifetimeRows, *, searched: bool
) -> Verdict:
    """The verdict on the first reading of the values, unless the law holds under another."""
    first = _judge(readings[0], lifetime_rows, searched)
    if first.fits:
        return first
    others = (_judge(reading, lifetime_rows, searched) for reading in readings[1:])
    return next((verdict for verdict in others if verdict.fits), first)


@quietly
def _judge(fit: DistributionFit, lifetime_rows: LifetimeRows, searched: bool) -> Verdict:
    data = lifetime_rows.counted()
    sample = fit._sample
    quartile = data.values[np.argmax(np.cumsum(data.deaths) >= data.deaths.sum() / 4)]
    first = min(quartile, sample.smallest) if searched else sample.smallest
    slopes = _slopes(data, first, sample.high, sample.discrete)
    bend = measure_bend(fit, lifetime_rows)
    verdict = Verdict.of(bend.p, slopes)
    if not searched or verdict.rejected or math.isfinite(sample.high):
        return verdict
    deaths = suffix_sums(data.deaths)
    start = data.values[np.argmax((deaths <= WIDER * sample.observed.n) & (data.deaths > 0))]
    if sample.discrete and start == sample.smallest:
        start = max(start - 1, data.values[0])
    span = sample.observed.values[-1] / sample.smallest
    needed = CLEARLY_BETTER * (2 if span < SHORT else 1)
    if _gain_over_bending_curve(fit, data, start, bend.dispersion) < needed:
        reason = "one bending curve describes both the tail and the values below it"
        return Verdict(False if span < LONG else None, None, slopes, reason)
    if span < VERY_SHORT:
        return replace(verdict, fits=None, reason="the tail spans less than a factor of two")
    return verdict


@quietly
def measure_bend(fit: DistributionFit, lifetime_rows: LifetimeRows) -> Bend:
    """Test whether the chance of dying drifts from the fit's along the tail."""
    sample = fit._sample

    def tail_of(data: Lifetimes) -> Lifetimes:
        return within(data.starting_at(sample.smallest), sample.high)

    tail = tail_of(lifetime_rows.counted())
    if tail.deaths.sum() < FEWEST_TESTED:
        return Bend(None)
    edges = _edges(tail, sample.smallest, sample.discrete)
    table = LifeTable.of(tail, edges)
    hazard = _hazards(fit, edges)
    chance = -np.expm1(-hazard)
    variance = np.maximum(table.at_risk * chance * (1 - chance), 1e-12)
    gradient = (_hazards(fit, edges, STEP) - hazard) / chance
    found = waves(edges[1:], gradient[None], 2, variance)

    def scores(drawn: LifeTable) -> Floats:
        return np.asarray(found @ ((drawn.deaths - drawn.at_risk * chance) / np.sqrt(variance)))

    observed = scores(table)
    resampler = lifetime_rows.resampler
    p = joint_p([(score, math.inf) for score in observed])
    if p is None or not resampler.usable:
        return Bend(p)
    # The values of one group depend on each other, so the bend must stand out among groups too.
    tails = map(tail_of, lifetime_rows.resampled("Testing the power law"))
    draws = np.array([scores(LifeTable.of(drawn, edges)) for drawn in tails])
    errors = np.nanstd(draws, axis=0) * math.sqrt(resampler.clusters / (resampler.clusters - 1))
    between = joint_p([(t, resampler.clusters - 1) for t in observed / errors])
    return Bend(max(p, between or 0.0), float(np.fmax(np.mean(errors**2), 1)))


def _edges(data: Lifetimes, start: float, discrete: bool) -> Floats:
    end = data.values[suffix_sums(data.deaths) >= FEWEST_BEYOND].max(initial=start)
    edges = np.geomspace(start, end, CLASSES + 1)
    return np.unique(np.round(edges) if discrete else edges)


def _hazards(fit: DistributionFit, edges: Floats, step: float = 0.0) -> Floats:
    return np.asarray(-np.diff(np.log(fit._survival(edges - fit._sample.discrete, step))))


def _gain_over_bending_curve(
    fit: DistributionFit, data: Lifetimes, start: float, dispersion: float
) -> float:
    """The fit's lead within the tail over a stretched exponential that is fitted from `start`.

    That curve contains the exponential and the power law. If it does not bend, it is no rival.
    """
    sample = fit._sample
    if start >= sample.smallest:
        return math.inf
    below = np.geomspace(start, sample.smallest, CLASSES // 2 + 1)
    below = np.unique(np.round(below) if sample.discrete else below)[:-1]
    tail_edges = _edges(data, sample.smallest, sample.discrete)
    edges = np.append(below, tail_edges)
    table = LifeTable.of(data.starting_at(start), edges)
    shift = fit._build.below if isinstance(fit._build, InSteps) else sample.discrete / 2
    logs = np.log(np.maximum(edges - shift, 1e-9 * start) / sample.smallest)
    bend = _BENDS[:, None]
    shapes = np.exp(bend * logs[:-1]) * np.diff(logs) * exprel(bend * np.diff(logs))
    own = -np.log1p(-table.deaths / table.at_risk)
    exposure = np.where(table.deaths > 0, table.deaths / own, table.at_risk)
    logliks = table.logliks(shapes * (table.deaths.sum() / (shapes @ exposure))[:, None])
    totals = np.nan_to_num(logliks.sum(axis=1), nan=-np.inf)
    if totals.max() - totals[0] < CLEARLY_BETTER * dispersion:
        return math.inf
    straight = table.logliks(np.append(np.ones(len(below)), _hazards(fit, tail_edges)))
    return float((straight - logliks[totals.argmax()])[len(below) :].sum())


def _slopes(data: Lifetimes, low: float, high: float, discrete: bool) -> Interval | None:
    """The range of the density's local exponent, without the sparse values at the far end."""
    data = data.starting_at(low)
    deaths = data.deaths * (data.values <= high)
    sparse = min(deaths.sum() / 20, 20)
    last = data.values[suffix_sums(deaths) >= sparse][-1]
    edges = np.geomspace(low, last + discrete, 7 if deaths.sum() >= 500 else 5)
    edges = np.unique(np.round(edges) if discrete else edges)
    density = -np.diff(data.survival[np.searchsorted(data.values, edges)]) / np.diff(edges)
    bounds = edges - discrete / 2
    found = local_slopes(np.sqrt(bounds[:-1] * bounds[1:]), density)
    return found and (-found[1] + 0.0, -found[0] + 0.0)
