"""Whole numbers may be counts, or the steps of a time that is really continuous.

Each reading has its own likelihood. They agree far out in the tail, but differ near a small xmin.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ecosweep.analysis.fitting.intervals import Z_95
from ecosweep.analysis.fitting.likelihood import Distribution, Sample, rounded
from ecosweep.analysis.fitting.maximum_likelihood import Builder, DistributionFit
from ecosweep.analysis.fitting.resampling import Interval

ROUNDINGS = {0.0: "rounded down", 1.0: "rounded up"}
"""By how far below each whole number its step begins."""
DECISIVE = 5.0
"""The gain in log-likelihood for which steps replace counts, which are the usual reading."""


@dataclass(frozen=True)
class InSteps:
    """Builds a continuous distribution, as it appears in whole steps."""

    build: Builder
    below: float

    def __call__(self, sample: Sample) -> Distribution:
        continuous = replace(sample, discrete=False, low=sample.smallest - self.below)
        return rounded(self.build(continuous), self.below, sample.high + 1 - self.below)


def allow_for(interval: Interval, alpha: float, readings: Sequence[DistributionFit]) -> Interval:
    """Extend an interval around `alpha` to each reading, as far as its likelihood allows."""
    low, high = interval
    best = max(reading.loglik or 0.0 for reading in readings)
    for reading in readings:
        room = 1 - (best - (reading.loglik or 0.0)) / (Z_95**2 / 2)
        if room > 0:
            centre = reading.params["alpha"]
            low = min(low, centre + math.sqrt(room) * (interval[0] - alpha))
            high = max(high, centre + math.sqrt(room) * (interval[1] - alpha))
    return low, high
