"""Global least squares for one curve: a grid, then Levenberg-Marquardt from its local minima.

Every start, and every resample, is a row of one batch, so they all descend together.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ecosweep.analysis.area.curves import AreaCurve
from ecosweep.analysis.area.parameterisations import Parameterisation, Span, Values
from ecosweep.analysis.common.arrays import Floats, Integers

GRID_POINTS = {0: 1, 1: 200, 2: 40, 3: 16}
STARTS = 5
MAX_STEPS = 150
MAX_IN_GRID = 200
"""With more distinct areas than this, neighbours are merged until the last descent."""
BATCH_CELLS = 300_000
DAMPINGS = np.array([0.03, 1.0, 30.0])
SAME = 1e-9


@dataclass(frozen=True)
class Data:
    """Sorted distinct areas; a row of `richness` and `weights` for each resample."""

    area: Floats
    richness: Floats
    weights: Floats

    def rows(self, index: Integers | slice) -> "Data":
        if len(self.weights) == 1:
            return self
        return Data(self.area, self.richness[index], self.weights[index])

    def merged(self) -> "Data":
        if len(self.area) <= MAX_IN_GRID:
            return self
        logs = np.log(self.area)
        by_size = np.searchsorted(logs, np.linspace(logs[0], logs[-1], MAX_IN_GRID // 2))
        by_rank = np.linspace(0, len(logs) - 1, MAX_IN_GRID // 2).astype(int)
        starts = np.unique(np.minimum(np.append(by_size, by_rank), len(logs) - 1))
        weights = np.add.reduceat(self.weights, starts, axis=1)
        totals = np.add.reduceat(self.weights * self.richness, starts, axis=1)
        centres = np.add.reduceat(logs, starts) / np.diff(np.append(starts, len(logs)))
        return Data(np.exp(centres), totals / np.maximum(weights, 1e-300), weights)


@dataclass(frozen=True)
class Surface:
    """The sum of squares of a curve over a parameterisation, with the linear parameters solved."""

    curve: AreaCurve
    parameterisation: Parameterisation

    @property
    def bounds(self) -> Floats:
        return np.reshape([axis.bounds for axis in self.parameterisation.axes], (-1, 2)).T

    def residuals(self, theta: Floats, data: Data) -> tuple[Floats, Values]:
        """Weighted residuals and all parameters. NaN where a float cannot hold the parameters."""
        values = self.parameterisation.values(*theta.T[:, :, None])
        root = np.sqrt(data.weights)
        target = root * data.richness
        terms = self.curve.terms(data.area, **values)
        if len(self.curve.linear) == 1:
            top = terms.max(axis=-1, keepdims=True)
            column = root * np.exp(terms - top)
            scale = _project(target, column)
            left = target - scale * column
            linear = [scale * np.exp(-top)]
            lost = ~(np.abs(top) < 650)
        else:
            positive = [name not in self.curve.real for name in self.curve.linear]
            left, linear = _solve_pair(root * terms[0], root * terms[1], target, positive)
            lost = ~np.isfinite(linear[0] + linear[1])
        for value in values.values():
            size = np.abs(value)
            lost = lost | ~(size < 1e300) | ((size > 0) & (size < 1e-300))
        values = values | dict(zip(self.curve.linear, linear, strict=True))
        return np.where(lost, np.nan, left), values

    def rss(self, theta: Floats, data: Data) -> Floats:
        return _squares(self.residuals(theta, data)[0])

    def grid_minima(self, data: Data) -> Floats:
        """The lowest few grid points that no neighbour undercuts."""
        size = len(self.parameterisation.axes)
        if not size:
            return np.zeros((1, 0))
        axes = [np.linspace(*axis.grid, GRID_POINTS[size]) for axis in self.parameterisation.axes]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, size)
        pieces = np.array_split(points, 1 + len(points) * len(data.area) // 20_000)
        rss = np.concatenate([self.rss(piece, data) for piece in pieces])
        grid = rss.reshape([GRID_POINTS[size]] * size)
        padded = np.pad(grid, 1, constant_values=np.inf)
        lowest = np.isfinite(grid)
        for shift in product(range(3), repeat=size):
            lowest &= grid <= padded[tuple(slice(s, s + len(grid)) for s in shift)]
        order = np.flatnonzero(lowest)[np.argsort(grid[lowest], kind="stable")]
        # A plateau is many minima of one height, and needs only one start.
        distinct = np.diff(rss[order], prepend=-np.inf) > 1e-7 * rss[order]
        return points[order[distinct][:STARTS] if len(order) else [0]]

    def descend(self, theta: Floats, data: Data, tolerance: float = 1e-11) -> tuple[Floats, Floats]:
        """Each row of θ to its local minimum within the bounds; and the sums of squares."""
        rss = self.rss(theta, data)
        theta = theta.copy()
        damping = np.full(len(theta), 1e-3)
        active = np.flatnonzero(np.isfinite(rss) & (theta.shape[1] > 0))
        for _ in range(MAX_STEPS):
            if not len(active):
                break
            trials = self._steps(theta[active], damping[active], data.rows(active))
            each = np.tile(active, len(trials))
            reached = self.rss(np.concatenate(trials), data.rows(each)).reshape(len(trials), -1)
            choice = reached.argmin(axis=0)
            lowest = reached.min(axis=0)
            gain = rss[active] - lowest
            moved = gain > 0
            theta[active[moved]] = trials[choice[moved], np.flatnonzero(moved)]
            rss[active[moved]] = lowest[moved]
            damping[active] *= np.where(moved, DAMPINGS[choice], DAMPINGS[-1] ** 3)
            damping[active] = np.maximum(damping[active], 1e-14)
            settled = np.where(
                moved, (gain <= tolerance * lowest) & (choice > 0), damping[active] > 1e6
            )
            active = active[~(settled | (moved & (gain <= tolerance * lowest / 100)))]
        return theta, rss

    def jacobian(self, theta: Floats, data: Data) -> tuple[Floats, Floats]:
        """The residuals, and their derivatives in the shape (row, axis, area)."""
        count, size = theta.shape
        steps = np.where(theta + 1e-6 > self.bounds[1], -1e-6, 1e-6)
        shifted = [theta, *(theta + steps * unit for unit in np.eye(size))]
        stacked = data.rows(np.tile(np.arange(count), size + 1))
        left = self.residuals(np.concatenate(shifted), stacked)[0].reshape(size + 1, count, -1)
        slopes = (left[1:] - left[0]).transpose(1, 0, 2) / steps[:, :, None]
        return left[0], np.where(np.isfinite(slopes), slopes, 0.0)

    def _steps(self, theta: Floats, damping: Floats, data: Data) -> Floats:
        """Where each row would go under each of several dampings."""
        left, slopes = self.jacobian(theta, data)
        low, high = self.bounds
        gradient = (slopes @ left[:, :, None])[:, :, 0]
        free = ~((theta <= low) & (gradient > 0) | (theta >= high) & (gradient < 0))
        slopes = slopes * free[:, :, None]
        normal = slopes @ slopes.transpose(0, 2, 1)
        size = np.trace(normal, axis1=1, axis2=2) + 1e-300
        ridge = (DAMPINGS[:, None] * damping)[:, :, None, None] * np.eye(theta.shape[1])
        step = np.linalg.solve(
            normal / size[:, None, None] + ridge, (gradient * free / size[:, None])[:, :, None]
        )
        return np.asarray(np.clip(theta - step[..., 0], low, high))


@dataclass(frozen=True)
class CurveOptimum:
    rss: float
    params: dict[str, float]
    at_limit: bool
    minima: list[tuple[Surface, Floats]]
    """Each parameterisation's distinct local minima, from which resamples start."""


def search(curve: AreaCurve, data: Data) -> CurveOptimum:
    logs = np.log(data.area)
    coarse = data.merged()
    span = Span(logs[0], float(logs.mean()), logs[-1])
    minima = []
    bests = []
    for parameterisation in curve.parameterisations(span):
        surface = Surface(curve, parameterisation)
        theta, rss = surface.descend(surface.grid_minima(coarse), coarse)
        order = np.argsort(rss)
        distinct = np.append(True, np.diff(rss[order]) > 1e-5 * rss[order][1:])
        minima.append((surface, theta[order[distinct]]))
        bests.append((rss[order[0]], surface, theta[order[0]]))
    lowest = min(best[0] for best in bests)
    _, surface, best = next(found for found in bests if found[0] <= lowest * (1 + SAME))
    best, at_limit = _try_bounds(surface, best, coarse)
    theta = surface.descend(best[None], data)[0] if coarse is not data else best[None]
    left, values = surface.residuals(theta, data)
    params = {name: float(np.ravel(values[name])[0]) for name in curve.parameters}
    clamped = any(params[name] == 0 for name in curve.linear if name not in curve.real)
    return CurveOptimum(float(_squares(left)[0]), params, at_limit or clamped, minima)


def search_resamples(optimum: CurveOptimum, data: Data) -> tuple[Floats, Values]:
    """Each resample's least sum of squares and parameters, from every minimum of the data."""
    count = len(data.weights)
    lowest = np.full(count, np.inf)
    params = {name: np.full(count, np.nan) for name in optimum.params}
    for rows in np.array_split(np.arange(count), 1 + count * len(data.area) // BATCH_CELLS):
        own = data.rows(rows)
        coarse = own.merged()
        for surface, starts in optimum.minima:
            each = np.tile(np.arange(len(rows)), len(starts))
            theta, rss = surface.descend(
                np.repeat(starts, len(rows), axis=0), coarse.rows(each), 1e-6
            )
            best = rss.reshape(len(starts), -1).argmin(axis=0) * len(rows) + np.arange(len(rows))
            theta = theta[best] if coarse is own else surface.descend(theta[best], own, 1e-6)[0]
            left, values = surface.residuals(theta, own)
            better = _squares(left) < lowest[rows]
            lowest[rows[better]] = _squares(left)[better]
            for name, column in params.items():
                column[rows[better]] = values[name][better, 0]
    return lowest, params


def _try_bounds(surface: Surface, theta: Floats, data: Data) -> tuple[Floats, bool]:
    """The best θ, and whether it is a limit: on a bound, or on a valley floor with no curvature."""
    if not len(theta):
        return theta, False
    low, high = surface.bounds
    here = surface.rss(theta[None], data)[0]
    units = np.eye(len(theta), dtype=bool)
    moved = np.concatenate([np.where(units, low, theta), np.where(units, high, theta)])
    moved = moved[surface.rss(moved, data) < 1.5 * here]
    if len(moved):
        ends, rss = surface.descend(moved, data)
        on_bound = ((ends <= low) | (ends >= high)).any(axis=1)
        best = np.argmin(rss * (1 - SAME * on_bound))
        if rss[best] * (1 - SAME * on_bound[best]) < here:
            theta = ends[best]
    if np.any((theta <= low) | (theta >= high)):
        return theta, True
    beside = np.clip(theta + np.concatenate([units, -1.0 * units]) * 0.02, low, high)
    if not np.isfinite(surface.rss(beside, data)).all():
        return theta, True
    slopes = surface.jacobian(theta[None], data)[1][0]
    size = np.sqrt(np.sum(data.weights * data.richness**2))
    return theta, bool(np.linalg.svd(slopes, compute_uv=False)[-1] < 1e-5 * size)


def _squares(residuals: Floats) -> Floats:
    total = np.einsum("ij,ij->i", residuals, residuals)
    return np.where(np.isnan(total), np.inf, total)


def _project(target: Floats, column: Floats) -> Floats:
    along = (target * column).sum(axis=-1, keepdims=True)
    return np.asarray(along / (column * column).sum(axis=-1, keepdims=True))


def _solve_pair(
    first: Floats, second: Floats, target: Floats, positive: list[bool]
) -> tuple[Floats, list[Floats]]:
    """Residuals and both coefficients. One that breaks its sign is 0, and the other is refitted."""
    overlap = _project(second, first)
    apart = second - overlap * first
    b = _project(target, apart)
    # Closer than this to collinear, rounding would pass for a better fit.
    b = np.where(_squares(apart)[:, None] > 1e-14 * _squares(second)[:, None], b, np.nan)
    a = _project(target, first) - b * overlap
    if positive[0]:
        a, b = np.maximum(a, 0), np.where(a < 0, _project(target, second), b)
    if positive[1]:
        a = np.where(b < 0, _project(target, first), a)
        b = np.maximum(b, 0)
    return target - a * first - b * second, [a, b]
