"""Areas with their richness, checked, and the base of every fit to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ecosweep.analysis.area.search import Data
from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import SMALLEST, Column, Groups, Rows, gather, is_frame
from ecosweep.analysis.common.realisations import groups_of, present, require_one_curve
from ecosweep.analysis.common.roles import AREA, RICHNESS
from ecosweep.analysis.fitting.fits import RankedFit
from ecosweep.analysis.fitting.laws import Residuals, Verdict, local_slopes
from ecosweep.analysis.fitting.lines import Means, normal_loglik
from ecosweep.analysis.fitting.resampling import Interval, Resampler, cluster, spans_several

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_AREAS = 100_000
MAX_RESAMPLED_CELLS = 20_000_000


@dataclass(frozen=True)
class Observed:
    """The data, or their resamples: a row each."""

    data: Data
    within: Floats
    """The sum of squares among islands of equal area, which no curve can reduce."""

    @property
    def n(self) -> Floats:
        return np.asarray(self.data.weights.sum(axis=1))

    def loglik(self, rss: Floats | float) -> Floats:
        return normal_loglik(rss + self.within, self.n, float(self.data.richness.max(initial=0)))


@dataclass(frozen=True)
class Islands:
    rows: Rows
    area: Floats
    """Sorted and distinct."""
    place: Integers
    cluster: Integers
    resampler: Resampler
    averaged: bool
    """Whether the mean at each area is fitted, rather than each row."""

    @cached_property
    def observed(self) -> Observed:
        return self._under(np.ones((1, self.resampler.clusters)))

    @cached_property
    def resampled(self) -> Observed:
        return self._under(self.resampler.weights())

    @property
    def n(self) -> int:
        return len(self.area) if self.averaged else len(self.rows)

    @property
    def points(self) -> tuple[Floats, Floats]:
        """The areas and richness that are fitted."""
        if self.averaged:
            return self.area, self.observed.data.richness[0]
        return self.rows["area"], self.rows["richness"]

    def why_unfittable(self, parameters: int) -> str:
        """Why a curve with so many parameters cannot be fitted; empty if it can."""
        if self.n < parameters + 2:
            unit = "areas" if self.averaged else "islands"
            return f"it needs {parameters + 2} {unit}, and there are {self.n}"
        if len(self.area) < max(parameters, 2):
            return f"it needs {max(parameters, 2)} distinct areas, and there are {len(self.area)}"
        richness = self.points[1]
        return "richness is constant" if np.ptp(richness) <= 1e-12 * richness.max() else ""

    def verdict(self, residuals: Residuals) -> Verdict:
        """Of a curve with these residuals at the `points`, or at some of them."""
        if not self.averaged:
            return Verdict.of(residuals.against_scatter(), self.local_slopes)
        used = np.isin(self.area, residuals.x)
        place = np.cumsum(used)[self.place] - 1
        kept = used[self.place]
        rows = self.rows["richness"][kept], place[kept], self.cluster[kept]
        return Verdict.of(residuals.against_groups(*rows, self.resampler), self.local_slopes)

    @cached_property
    def local_slopes(self) -> Interval | None:
        """Single islands scatter more than means do, so their stretches are longer."""
        replicated = self.averaged and len(self.rows) >= 2 * len(self.area)
        return local_slopes(*self.points) if replicated else local_slopes(*self.points, pieces=3)

    def _under(self, weights: Floats) -> Observed:
        if not len(self.rows) or not len(weights):
            nothing = np.zeros((len(weights), len(self.area)))
            return Observed(Data(self.area, nothing, nothing), np.zeros(len(weights)))
        richness = self.rows["richness"]
        mean, sizes = Means.of(self.cluster, self.place, richness).under(weights)
        if self.averaged:
            return Observed(Data(self.area, mean, 1.0 * (sizes > 0)), np.zeros(len(weights)))
        centre = np.bincount(self.place, richness) / np.bincount(self.place)
        squares = weights @ np.bincount(self.cluster, (richness - centre[self.place]) ** 2)
        within = squares - np.sum(sizes * (mean - centre) ** 2, axis=1)
        return Observed(Data(self.area, mean, sizes), np.maximum(within, 0))


def check_islands(
    data: Any,
    area: Column,
    richness: Column,
    groups: Groups,
    resamples: int | None,
    seed: int,
    percentile: bool,
) -> Islands:
    frame = data if is_frame(data) else None
    if frame is not None:
        area = AREA if area is None else area
        if richness is None:
            richness = next(iter(present(frame, *RICHNESS)), RICHNESS[-1])
        require_one_curve(frame, area, groups)
        groups = groups_of(frame, groups)
    elif area is None:
        area = data
    elif data is not None:
        raise DataError("area= names a column of a frame. With vectors, call (area, richness).")
    if area is None or richness is None:
        raise DataError("Pass the areas and the richness, or a frame that has both.")
    rows = gather(frame, {"area": area, "richness": richness}, {"groups": groups})
    rows.refuse("area", rows["area"] < SMALLEST, "an area must be positive")
    rows.refuse("richness", rows["richness"] < 0, "richness cannot be negative")
    areas, place = np.unique(rows["area"], return_inverse=True)
    if len(areas) > MAX_AREAS:
        raise DataError(f"There are over {MAX_AREAS:,} distinct areas, the size limit. Round them.")
    grouped = "groups" in rows
    group = rows["groups"] if grouped else np.arange(len(rows))
    resamples = (200 if grouped else 0) if resamples is None else resamples
    clusters, resampler = cluster(
        group,
        place if grouped and _replicated_within(group, place) else None,
        resamples=resamples,
        seed=seed,
        # Without its one large island a curve may run to a limit, which would spoil an SD.
        percentile=percentile or not grouped,
    )
    if resamples * len(areas) > MAX_RESAMPLED_CELLS:
        raise DataError(f"Resamples times distinct areas is limited to {MAX_RESAMPLED_CELLS:,}.")
    return Islands(rows, areas, place, clusters, resampler, grouped)


def _replicated_within(group: Integers, place: Integers) -> bool:
    """Whether each group has one area, and each area several groups."""
    first = np.unique(group, return_index=True)[1]
    return bool(
        len(group) and not spans_several(group, place) and np.bincount(place[first]).min() > 1
    )


@dataclass(kw_only=True, repr=False, eq=False)
class AreaFit(RankedFit):
    _islands: Islands

    def _draw(self, fits: Sequence[Self], axes: "Axes") -> "Axes":
        islands = self._islands
        area, richness = islands.points
        shown = slice(None, None, 1 + len(area) // plotting.MAX_MARKERS)
        if len(area):
            axes.semilogx(area[shown], richness[shown], **plotting.DATA, zorder=3)
        for fit, dashes in zip(fits[:3], plotting.DASHES, strict=False):
            if fit.status != "failed":
                label = fit.model
                if fit.rejected:
                    label += " (does not fit)"
                elif fit.weight is not None:
                    label += f" (weight {fit.weight:.2f})"
                grid = area_grid(islands)
                axes.plot(grid, fit.predict(grid), dashes, label=label)
        labels = islands.rows.labels
        y_label = f"mean {labels['richness']}" if islands.averaged else labels["richness"]
        return plotting.finish(axes, labels["area"], y_label)

    def _score(self, rss: float) -> None:
        """Set the likelihood from the sum of squares about the mean at each area."""
        observed = self._islands.observed
        self.loglik = float(observed.loglik(rss)[0])
        rss = rss + float(observed.within[0])
        total = float(np.var(self._islands.points[1]) * self.n)
        self.statistics = {"rss": rss, "r2": 1 - rss / total}


def area_grid(islands: Islands) -> Floats:
    return np.geomspace(islands.area[0], islands.area[-1], 300)
