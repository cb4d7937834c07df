"""The part of the prior that matters for one data set, and so deserves more draws."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.posterior.network import Encoder
from ecosweep.analysis.posterior.posterior import normal_scores

_TAILS = (0.005, 0.995)
_MARGIN = 0.25
_SMALL = 0.2
_SMALL_IN_ONE_DIMENSION = 0.6
"""Both are shares. The box of several parameters is often small without being short of draws."""
_NEAREST_SHARE = 0.1
_NEAREST_ROWS = 1000
_EMPHASIS = 20


@dataclass(frozen=True)
class Region:
    """A box of prior quantiles. A posterior inside it needs no draws from outside."""

    low: Floats
    width: Floats

    @classmethod
    def whole(cls, size: int) -> "Region":
        return cls(np.zeros(size), np.ones(size))

    @property
    def effort(self) -> int:
        """Its multiple of the usual draws. At an end of a prior they inform from one side only."""
        if len(self.low) > 1:
            return 1
        at_lower = self.low[0] == 0
        at_upper = np.isclose(self.low[0] + self.width[0], 1)
        return 1 if at_lower == at_upper else 2

    def quantiles(self, places: Floats) -> Floats:
        """The prior quantiles at these places in the box. Further columns stay as they are."""
        own, further = np.hsplit(places, [len(self.low)])
        return np.hstack([self.low + self.width * own, further])

    def narrowed(self, samples: Floats) -> "Region | None":
        """The box around these samples of the posterior, if it is much smaller than this one."""
        samples = samples[:, : len(self.low)]
        low, high = np.quantile(samples, _TAILS, axis=0)
        margin = _MARGIN * (high - low)
        low, high = np.maximum(low - margin, 0), np.minimum(high + margin, 1)
        small = _SMALL_IN_ONE_DIMENSION if len(low) == 1 else _SMALL
        return Region(low, high - low) if 0 < np.prod((high - low) / self.width) < small else None


def emphasised(summaries: Floats, data: Floats) -> Integers:
    """Row numbers in which those most like the data recur, so that learning attends to them.

    The choice depends on the summaries alone, so it leaves the posterior given them unchanged.
    """
    inputs = Encoder(summaries).inputs
    distance = np.linalg.norm(inputs(summaries) - inputs(data[None]), axis=0)
    share = np.clip(_NEAREST_ROWS / len(distance), _NEAREST_SHARE, 1)
    copies = np.where(distance <= np.quantile(distance, share), _EMPHASIS, 1)
    return np.repeat(np.arange(len(distance)), copies)


def widened(samples: Floats, count: int) -> Floats:
    """Prior quantiles with twice the posterior's variance, to see what lies just beside it."""
    z = normal_scores(samples)
    return np.asarray(ndtr(z[:count] + z[-count:] - z.mean(axis=0)))
