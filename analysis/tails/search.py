"""Prepares lifetimes for the scan, and runs it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecosweep.analysis.common.arrays import Floats, Integers, quietly, suffix_sums
from ecosweep.analysis.tails import scan
from ecosweep.analysis.tails.lifetimes import Lifetimes

MIN_POINTS = 10
MIN_DISTINCT = 3


class TailEstimate(NamedTuple):
    xmin: float = math.nan
    alpha: float = math.nan
    ks: float = math.nan


@dataclass(frozen=True)
class XminSearch:
    discrete: bool
    xmin: float | None
    xmax: float

    @quietly
    def run(self, data: Lifetimes, alpha: float | None = None) -> TailEstimate:
        """The best tail, or NaN if there is none. `alpha` asks only for the distance from it."""
        data = within(data if self.xmin is None else data.starting_at(self.xmin), self.xmax)
        candidates = self._candidates(data)
        if not len(candidates):
            return TailEstimate()
        curve = _curve(data, self.discrete)
        if alpha is not None:
            stack = np.empty(scan.STACK_SHAPE)
            ks = scan.distance(curve, 0, alpha, self.xmax, self.discrete, math.inf, 0, stack)[0]
            return TailEstimate(float(data.values[0]), alpha, ks)
        sums = _sums(data, curve[1], self.discrete)
        at, alpha, ks = scan.scan(curve, sums, candidates, self.xmax, self.discrete)
        return TailEstimate(float(data.values[at]), alpha, ks) if at >= 0 else TailEstimate()

    def _candidates(self, data: Lifetimes) -> Integers:
        deaths = np.flatnonzero(data.deaths)
        if self.xmin is not None:
            return np.zeros(int(len(deaths) > 1), np.int64)
        deaths = deaths[: max(len(deaths) - MIN_DISTINCT + 1, 0)]
        return deaths[suffix_sums(data.deaths)[deaths] >= MIN_POINTS]


def within(data: Lifetimes, xmax: float) -> Lifetimes:
    """Under an upper bound, a censored value is shared out among the later deaths."""
    if math.isinf(xmax):
        return data
    inside = data.values <= xmax
    if data.complete or not data.deaths[inside].any():
        return data.where(inside)
    mass = -np.diff(_connected_survival(data))[inside]
    nothing = np.zeros(len(mass))
    return Lifetimes(
        data.values[inside], mass * data.deaths[inside].sum() / mass.sum(), nothing, nothing
    )


def _connected_survival(data: Lifetimes) -> Floats:
    """Kaplan-Meier, kept above zero while more have yet to enter, so that its ratios exist."""
    if not data.entries.any():
        return data.survival
    emptied = (data.deaths == data.at_risk) & (suffix_sums(data.entries) > 0)
    return Lifetimes(
        data.values,
        data.deaths * np.where(emptied, 0.5, 1),
        data.censored + data.deaths * emptied / 2,
        data.entries,
    ).survival


def _curve(data: Lifetimes, discrete: bool) -> Floats:
    survival = _connected_survival(data)
    curve = np.empty((4, len(data.values)))
    curve[0] = data.values
    curve[2] = survival[:-1]
    curve[3] = survival[1:]
    np.log(data.values, out=curve[1])
    if not discrete:
        # The continuous distance compares F with i/n for i up to n − 1: one death short.
        curve[3] += (curve[2] - curve[3]) / np.maximum(data.deaths, 1)
    return curve


def _sums(data: Lifetimes, logs: Floats, discrete: bool) -> Floats:
    sums = np.zeros((4, len(logs)))
    sums[scan.DEATHS] = suffix_sums(data.deaths)
    # Σ ln(x/xmin) built from the gaps between values, so that nothing cancels.
    sums[scan.LOG_EXCESS, :-1] = suffix_sums(data.at_risk[1:] * np.diff(logs))
    if discrete and not data.complete:
        net = data.censored - data.entries
        sums[scan.LOG_EXCESS] += suffix_sums(net * np.log1p(0.5 / data.values))
        sums[scan.CENSORED] = suffix_sums(net)
        sums[scan.INVERSE_SQUARES] = suffix_sums(net / (data.values + 0.5) ** 2)
    return sums
