"""Whether a fitted law describes its data: one test for scaling laws, area curves and tails.

A wrong law leaves smooth waves in its residuals. The test measures the slowest few waves that no
change of the parameters could absorb, each against its own standard error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import stdtr

from ecosweep.analysis.common.arrays import Floats, Integers, quietly
from ecosweep.analysis.fitting.lines import fit_lines
from ecosweep.analysis.fitting.resampling import Interval, Resampler

LEVEL = 0.05
MAX_WAVES = 3
NEGLIGIBLE = 1e-3
"""A relative departure of this size may be a solver's error, and rejects no law."""
_ROUNDING = 1 / math.sqrt(12)


@dataclass(frozen=True)
class Verdict:
    """Whether a law fits. Printing it gives a sentence.

    Attributes
    ----------
    fits : bool or None
        False if the data contradict the law, True if they do not, and None if they cannot tell.
    p : float or None
        The p-value of the test. Below 0.05 it rejects the law.
    local_slopes : tuple of float, or None
        The least and the greatest slope of the data on log-log axes. For a tail, the signs are
        those of α.
    reason : str
        Why the data cannot tell, or what describes them instead.
    """

    fits: bool | None = None
    p: float | None = None
    local_slopes: Interval | None = None
    reason: str = ""

    @classmethod
    def of(cls, p: float | None, local_slopes: Interval | None) -> "Verdict":
        if p is None:
            return cls(None, None, local_slopes, "there are too few values to test it")
        return cls(p >= LEVEL, p, local_slopes)

    @property
    def rejected(self) -> bool:
        return self.fits is False

    def __str__(self) -> str:
        return f"The law {self.predicate()}."

    def predicate(self) -> str:
        """What follows the law's name in a sentence."""
        if self.fits:
            return f"is not rejected ({self.evidence()})"
        text = "does not fit" if self.rejected else "may or may not hold"
        text += f" ({self.evidence()})"
        if self.local_slopes:
            low, high = self.local_slopes
            text += f": the local log-log slope runs from {low:.3g} to {high:.3g}"
        return text

    def columns(self) -> dict[str, Any]:
        least, most = self.local_slopes or (None, None)
        return {"fits": self.fits, "fit_p": self.p, "least_slope": least, "greatest_slope": most}

    def evidence(self) -> str:
        if self.reason or self.p is None:
            return self.reason
        return "p < 0.001" if self.p < 0.001 else f"p = {self.p:.2g}"


@quietly
def local_slopes(x: Floats, y: Floats, pieces: int = 6) -> Interval | None:
    """The range of the log-log slopes of so many stretches, of which neighbours share an end."""
    x, y = np.log(x[y > 0]), np.log(y[y > 0])
    distinct = np.unique(x)
    if len(distinct) < 3:
        return None
    ends = distinct[np.unique(np.linspace(0, len(distinct) - 1, pieces + 1).round().astype(int))]
    inside = (ends[:-1, None] <= x) & (x <= ends[1:, None])
    slopes = fit_lines(x, y, 1.0 * inside)[1].round(9) + 0.0
    return float(np.nanmin(slopes)), float(np.nanmax(slopes))


def waves(x: Floats, gradient: Floats, most: int, weights: Floats | float = 1.0) -> Floats:
    """Orthonormal rows: polynomials in ln x of rising degree, square to the rows of `gradient`.

    They apply to residuals that are multiplied by the square root of their weights.
    """
    count = min(most, MAX_WAVES, len(np.unique(x)) - len(gradient))
    if count < 1 or not np.isfinite(gradient).all():
        return np.zeros((0, len(x)))
    logs = np.log(x)
    root = np.sqrt(weights)
    centred = 2 * (logs - logs.min()) / np.ptp(logs) - 1
    powers = np.linalg.qr((legvander(centred, len(gradient) + count - 1).T * root).T)[0]
    taken = list(np.linalg.qr((gradient * root).T)[0].T)
    for _ in range(count):
        basis = powers[:, : len(taken) + 1]
        taken.append(basis @ np.linalg.svd(np.array(taken) @ basis)[2][-1])
    return np.array(taken[len(gradient) :])


@quietly
def joint_p(scores: Sequence[tuple[float, float]]) -> float | None:
    """From each wave's t and degrees of freedom. Each has half the last one's share of the 5%."""
    if not scores:
        return None
    t, dof = np.transpose(scores)
    shares = 0.5 ** np.arange(len(t))
    alone = 2 * stdtr(np.minimum(dof, 1e9), -np.abs(t))
    each = -np.expm1(np.log1p(-alone) * shares.sum() / shares)  # Šidák's correction
    return float(np.nan_to_num(each, nan=1.0).min())


@dataclass(frozen=True)
class Residuals:
    """How far each value of a curve lies from a fitted law, on the scale of the fit."""

    x: Floats
    values: Floats
    gradient: Floats
    """Parameters by values: how the law responds to each."""
    size: Floats
    """What a relative change of 1 in each value would add to its residual."""

    @quietly
    def against_scatter(self) -> float | None:
        """The p-value for independent values, whose variances may differ.

        The standard error is HC2, with Bell and McCaffrey's degrees of freedom.
        """
        found = waves(self.x, self.gradient, (len(self.x) - len(self.gradient)) // 2)
        scores = []
        for number, wave in enumerate(found):
            basis = np.linalg.qr(np.vstack([self.gradient, found[: number + 1]]).T)[0]
            leverage = np.minimum((basis**2).sum(axis=1), 1 - 1e-6)
            left = self.values - basis @ (self.values @ basis)
            share = wave**2 / (1 - leverage)
            spread = share**2 @ (1 - 2 * leverage) + np.sum(((basis.T * share) @ basis) ** 2)
            variance = share @ left**2 + wave**2 @ (NEGLIGIBLE * self.size) ** 2
            scores.append((wave @ self.values / np.sqrt(variance), max(1 / spread, 1)))
        return joint_p(scores)

    @quietly
    def against_groups(
        self, y: Floats, place: Integers, cluster: Integers, resampler: Resampler
    ) -> float | None:
        """The p-value for the means of the rows `y`, against the variation between clusters."""
        if min(resampler.strata) < 2:
            return self.against_scatter()
        rows = np.bincount(place)
        mean = np.bincount(place, y) / rows
        unit = np.where(mean > 0, self.size / mean, 1.0)
        each = ((y - mean[place]) * unit[place] + self.values[place]) / rows[place]
        floor = NEGLIGIBLE * self.size
        if np.all(y == mean[place].round()):
            floor = np.maximum(floor, _ROUNDING * unit)  # No replicate shows the rounding.
        sizes = np.array(resampler.strata)
        stratum = np.repeat(np.arange(len(sizes)), sizes)
        scores = []
        for wave in waves(self.x, self.gradient, MAX_WAVES):
            totals = np.bincount(cluster, wave[place] * each, len(stratum))
            centred = totals - (np.bincount(stratum, totals) / sizes)[stratum]
            parts = np.bincount(stratum, centred**2) * sizes / (sizes - 1)
            variance = parts.sum() + wave**2 @ floor**2
            dof = variance**2 / np.sum(parts**2 / (sizes - 1))  # Satterthwaite's
            scores.append((wave @ self.values / np.sqrt(variance), dof))
        return joint_p(scores)
