"""The tests behind a report's sentences: whether an output's mean depends on a parameter."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
import polars as pl
from scipy.special import chdtrc, fdtrc

from ecosweep.analysis.common.arrays import Floats, Integers, quietly
from ecosweep.analysis.common.roles import POINT, REPLICATE
from ecosweep.frames.sweep import Sweep

LEVEL = 0.05
"""The share of reports on pure noise that may claim an effect."""
K = TypeVar("K")


@dataclass(frozen=True)
class Effect:
    """A way for the points' means to differ, as an orthonormal basis with one entry per point."""

    column: Integers
    weight: Floats

    @classmethod
    def between(cls, labels: Integers) -> Self:
        """Any difference between the groups of points that share a label."""
        _, group, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        return cls(group, sizes[group] ** -0.5)

    @classmethod
    def trend(cls, x: Floats) -> Self:
        x = x - x.mean()
        return cls(np.zeros(len(x), np.int64), x / np.linalg.norm(x))

    def scores(self, y: Floats) -> Floats:
        return np.bincount(self.column, self.weight * (y - y.mean()))

    def squares(self, y: Floats) -> float:
        """The part of the sum of squares of y that this effect accounts for."""
        return float(np.sum(self.scores(y) ** 2))

    @property
    def leverage(self) -> Floats:
        """Each point's share of the degrees of freedom. Groups lose one to the overall mean."""
        overall = 1 / len(self.weight) if self.column.any() else 0
        return np.asarray(self.weight**2 - overall)


class Evidence:
    """P-values for one output. They are NaN where the design allows no test."""

    def __init__(self, sweep: Sweep, output: str, found: pl.DataFrame) -> None:
        """`found` has the statistics of the points that are compared."""
        self._sweep = sweep
        self._output = output
        self._found = found
        self._mean = found["mean"].to_numpy()
        self._n = found["n"].to_numpy().astype(float)
        self.replicated = bool(np.mean(self._n > 1) >= 0.5)
        values = sweep.runs[output].cast(pl.Float64)
        self._whole = (values.filter(values.is_finite()) % 1 == 0).all()

    @quietly
    def p_values(self, effects: Mapping[K, Effect], others: list[Effect]) -> dict[K, float]:
        """Corrected for the number of tests, by Bonferroni's rule.

        `others` are effects that are orthogonal to each other, and so need not count as noise.
        """
        found = {name: self._p(effect, others) for name, effect in effects.items()}
        tests = sum(not np.isnan(p) for p in found.values())
        return {name: float(np.minimum(p * tests, 1)) for name, p in found.items()}

    def _p(self, effect: Effect, others: list[Effect]) -> float:
        if not np.isfinite(size := self._mean @ self._mean):
            return np.nan
        if effect.squares(self._mean) <= 1e-24 * size:
            return 1.0
        if self._sweep.deterministic:
            p = 0.0
        elif not self._sweep.independent:
            p = self._against_paired_runs(effect)
        elif self.replicated:
            p = self._against_replicates(effect)
        else:
            return self._against_other_points(effect, others)
        if self._sweep.sampled and not others:  # one parameter's bins differ in the others too
            p = float(np.maximum(p, self._against_other_points(effect, [])))
        return p

    def _against_replicates(self, effect: Effect) -> float:
        """Box's approximation to the F test, which lets each point have its own variance."""
        n = self._n
        squares = effect.squares(self._mean)
        variance = self._found["sd"].fill_null(0).to_numpy() ** 2
        pooled = (n - 1) @ variance / np.sum(n - 1)
        noise = effect.leverage * np.where(n > 1, variance, pooled) / n
        if self._sweep.is_boolean(self._output) or (self._whole and not noise.any()):
            # Few whole numbers can agree by chance, so the noise is that of all the runs together.
            apart = n @ (self._mean - n @ self._mean / n.sum()) ** 2
            overall = ((n - 1) @ variance + apart) / (n.sum() - 1)
            scale = overall * np.average(1 / n, weights=effect.leverage)
            return float(chdtrc(effect.leverage.sum(), squares / scale))
        if not noise.any():
            return 0.0
        unevenness = np.sum(noise**2 / effect.leverage.clip(1e-300))
        within = np.sum(noise**2 / np.maximum(n - 1, 1))
        between = max(1.0, noise.sum() ** 2 / unevenness)
        # Variances from two or three runs look uneven by chance, which would hide large effects.
        left = max(noise.sum() ** 2 / within, min(np.sum(n - 1), 8))
        return float(fdtrc(between, left, squares / noise.sum()))

    def _against_paired_runs(self, effect: Effect) -> float:
        """With common random numbers only whole replicates are independent.

        This is the F test for repeated measures, with Greenhouse and Geisser's correction.
        """
        y = pl.col(self._output).cast(pl.Float64)
        runs = self._found[[POINT]].join(self._sweep.runs, POINT, maintain_order="left")
        complete = runs.filter(y.is_finite()).group_by(REPLICATE).agg(y.alias("y"))["y"]
        complete = complete.filter(complete.list.len() == len(self._mean))
        if (count := len(complete)) < 2:
            return np.nan
        rows = complete.list.to_array(len(self._mean)).to_numpy()
        scores = np.array([effect.scores(row) for row in rows])
        squares = count * np.sum(scores.mean(axis=0) ** 2)
        residuals = scores - scores.mean(axis=0)
        noise = np.sum(residuals**2)
        if noise <= 1e-20 * squares:
            return float(chdtrc(1, count)) if self._whole else 0.0
        products = residuals @ residuals.T if count < scores.shape[1] else residuals.T @ residuals
        freedom = noise**2 / np.sum(products**2)
        return float(fdtrc(freedom, freedom * (count - 1), squares * (count - 1) / noise))

    def _against_other_points(self, effect: Effect, others: list[Effect]) -> float:
        """The F test of a regression on the points' means, which needs no replicates."""
        y = self._mean
        if y.min() > 0 and y.mean() > 2 * np.median(y):  # or the largest values would be the noise
            y = np.log(y)
        y = y - y.mean()
        squares = effect.squares(y)
        freedom = effect.leverage.sum()
        total = y @ y
        removed = others or [effect]
        noise = total - sum(each.squares(y) for each in removed)
        left = round(len(y) - 1 - sum(each.leverage.sum() for each in removed))
        if left < 2:  # three points lie near a line too easily
            return np.nan
        exact = noise <= 1e-12 * total
        if self._sweep.is_boolean(self._output) or (self._whole and exact):
            return float(chdtrc(freedom, (len(y) - 1) * squares / total))
        return 0.0 if exact else float(fdtrc(freedom, left, squares / freedom / (noise / left)))
