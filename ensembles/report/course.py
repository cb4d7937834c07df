"""An output's course along the one swept parameter, once a test has shown that it changes."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.formatting import cell, estimate
from ecosweep.analysis.fitting import wilson_interval
from ecosweep.frames.sweep import Sweep


@dataclass(frozen=True)
class Course:
    """Each method gives a sentence, or nothing if the means do not bear it out."""

    sweep: Sweep
    output: str
    parameter: str
    points: pl.DataFrame
    """Their statistics, in order of the parameter's value `x`."""

    def steady(self) -> str:
        steps = self.points["mean"].diff().drop_nulls()
        if (steps > 0).any() and (steps < 0).any():
            return ""
        first, last = (estimate(*self.points["mean", "low", "high"].row(end)) for end in (0, -1))
        return (
            f"The {self._quantity} {'rises' if steps.sum() > 0 else 'falls'} from {first} to "
            f"{last} as {self.parameter} goes from {self._x(0)} to {self._x(-1)}."
        )

    def overall(self) -> str:
        """For a trend that has passed its test, unless some points go clearly against it."""
        y = self.points["mean"].to_numpy()
        rising = np.arange(len(y)) @ (y - y.mean()) > 0
        upward = self.points if rising else self.points.reverse()
        setbacks = upward["mean"].cum_max() - upward["mean"]
        # Second differences measure the scatter about a smooth curve, with or without replicates.
        scatter = 0 if self.sweep.deterministic else np.sqrt(np.mean(np.diff(y, 2) ** 2) / 6)
        if (setbacks > 6 * scatter).any() or (upward["low"].cum_max() > upward["high"]).any():
            return ""
        verb = "rises" if rising else "falls"
        return f"On the whole, the {self._quantity} {verb} with {self.parameter}."

    def threshold(self) -> str:
        """Where a probability crosses ½: between the nearest points clearly on either side."""
        if not self.sweep.is_boolean(self.output):
            return ""
        n = self.points["n"].to_numpy()
        mean = self.points["mean"].to_numpy()
        for verb, share in (("rises above", mean), ("falls below", 1 - mean)):
            cut = 1 + int(np.argmin(np.cumsum(n * (share - 0.5))[:-1]))
            before = self._first_above_half(n[:cut][::-1], 1 - share[:cut][::-1])
            after = self._first_above_half(n[cut:], share[cut:])
            if before is not None and after is not None:
                ends = f"{self._x(cut - 1 - before)} and {self._x(cut + after)}"
                return f"The {self._quantity} {verb} ½ between {self.parameter} = {ends}."
        return ""

    def _first_above_half(self, n: Floats, share: Floats) -> int | None:
        """The first point by which most runs are clearly true. None if any is clearly below ½."""
        low, high = (share, share) if self.sweep.deterministic else wilson_interval(n * share, n)
        if self.sweep.independent and not self.sweep.deterministic:
            low = np.maximum(low, wilson_interval(np.cumsum(n * share), np.cumsum(n))[0])
        if (high < 0.5).any() or not (low > 0.5).any():
            return None
        return int(np.argmax(low > 0.5))

    @property
    def _quantity(self) -> str:
        return self.sweep.quantity(self.output)

    def _x(self, place: int) -> str:
        return cell(self.points["x"][place])
