"""The exact least-squares search for one or two breaks in a line.

Within a gap between neighbouring x, the best break is at one end, or else where separate lines
cross. Each such choice is a linear regression on columns (a + bx)·[index ≥ start], whose normal
equations come from suffix sums. No choice beats a free line in each segment, so most splits need
not be solved.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ecosweep.analysis.common.arrays import Floats, Integers, suffix_sums

BATCH = 50_000
TIE = 1e-10
_TRIED_FIRST = 100
_NARROW = 1e-9
"""Below this spread of x, as a share of all the weight, rounding spoils a segment's slope."""
_SLACK = 1e-6
"""The share of the sum of squares by which rounding might lower any other segment's bound."""


@dataclass(frozen=True)
class Form:
    breaks: int
    sloped: bool
    """Whether the first segment has a slope."""
    jumps: bool = False

    @property
    def k(self) -> int:
        return 2 + self.sloped + self.breaks * (2 + self.jumps)

    def design(self, x: Floats, thresholds: Floats) -> Floats:
        hinges = [np.maximum(x - t, 0) for t in thresholds]
        steps = [1.0 * (x > t) for t in thresholds] if self.jumps else []
        line = [np.ones_like(x), x] if self.sloped else [np.ones_like(x)]
        return np.stack([*line, *hinges, *steps], axis=-1)


def best_thresholds(form: Form, x: Floats, y: Floats, weights: Floats, least: int) -> Floats | None:
    """For sorted distinct x. None if no split leaves `least` of the weight in every segment."""
    if not form.breaks:
        return np.zeros(0)
    u = (x - x.mean()) / np.ptp(x)
    v = y - np.average(y, weights=weights)
    sums = suffix_sums(weights * np.array([np.ones(len(u)), u, u * u, v, u * v]))
    total = weights @ v**2
    tie = TIE * total
    kinds = ["between"] if form.jumps else ["left", "right", "between"]
    splits = _splits(sums[0], form.breaks, least)
    if len(splits) > 2 * _TRIED_FIRST:
        bounds = _bounds(form, splits, sums)
        promise = np.where(np.isfinite(bounds), bounds, 0)
        tried = splits[np.argpartition(-promise, _TRIED_FIRST)[:_TRIED_FIRST]]
        reached = _regress(form, (kinds[0],) * form.breaks, tried, x, u, sums)[0].max()
        splits = splits[bounds >= reached - _SLACK * total]
    leaders = []
    for offset in range(0, len(splits), BATCH):
        starts = splits[offset : offset + BATCH]
        for choice in product(kinds, repeat=form.breaks):
            gain, at = _regress(form, choice, starts, x, u, sums)
            near = np.flatnonzero(gain >= gain.max() - tie)
            first = near[np.lexsort(at[near].T[::-1])[0]]
            leaders.append((gain[first], at[first].tolist()))
    if not leaders:
        return None
    most = max(gain for gain, _ in leaders)
    return np.array(min(at for gain, at in leaders if gain >= most - tie))


def _splits(remaining: Floats, breaks: int, least: int) -> Integers:
    """A row for each split, with the index at which each later segment starts."""
    valid = np.flatnonzero((remaining[0] - remaining >= least) & (remaining >= least))
    if breaks == 1:
        return valid[:, None]
    first, second = np.nonzero(remaining[valid, None] - remaining[valid] >= least)
    return np.stack([valid[first], valid[second]], axis=1)


def _bounds(form: Form, splits: Integers, sums: Floats) -> Floats:
    """The sum of squares that each split explains if its segments need not meet."""

    def explained(segments: Floats, sloped: bool = True) -> Floats:
        count, u, uu, v, uv = segments
        by_mean = v**2 / count
        if not sloped:
            return np.asarray(by_mean)
        spread = uu - u**2 / count
        by_slope = (uv - u * v / count) ** 2 / spread
        return np.where(spread > _NARROW * sums[0, 0], by_mean + by_slope, np.inf)

    first, last = splits[:, 0], splits[:, -1]
    bounds = explained(sums[:, :1] - sums, form.sloped)[first] + explained(sums)[last]
    if form.breaks == 2:
        bounds += explained(sums.take(first, axis=1) - sums.take(last, axis=1))
    return np.asarray(bounds)


def _regress(
    form: Form, choice: tuple[str, ...], starts: Integers, x: Floats, u: Floats, sums: Floats
) -> tuple[Floats, Floats]:
    """The sum of squares explained by each split, and its thresholds."""
    zero, one = np.zeros(len(starts)), np.ones(len(starts))
    columns = [(one, zero, zero)]
    if form.sloped:
        columns.append((zero, one, zero))
    slopes = []
    for kind, start in zip(choice, starts.T, strict=True):
        slopes.append(len(columns))
        columns.append((-u[start - (kind != "right")], one, start))
        if kind == "between":
            columns.append((one, zero, start))
    a, b, start = np.transpose(columns, (1, 2, 0))
    start = start.astype(int)
    count, first, second = sums[:3, np.maximum(start[:, :, None], start[:, None, :])]
    a_row = a[:, :, None]
    b_row = b[:, :, None]
    a_column = a[:, None, :]
    b_column = b[:, None, :]
    normal = a_row * (a_column * count + b_column * first) + b_row * (
        a_column * first + b_column * second
    )
    target = a * sums[3, start] + b * sums[4, start]
    ridge = 1e-13 * sums[0, 0] * np.eye(len(columns))
    solution = np.linalg.solve(normal + ridge, target[:, :, None])[:, :, 0]
    gain = np.sum(solution * target, axis=1)
    thresholds = []
    for kind, right, slope in zip(choice, starts.T, slopes, strict=True):
        at = x[right - (kind != "right")]
        if kind == "between" and not form.jumps:
            at = at - solution[:, slope + 1] / solution[:, slope] * np.ptp(x)
            gain = np.where((at >= x[right - 1]) & (at <= x[right]), gain, -np.inf)
        thresholds.append(at)
    return gain, np.transpose(thresholds)
