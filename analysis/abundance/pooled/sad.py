"""`pooled_sad`: an ensemble's abundance distribution, point by point and level by level."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import polars as pl
from numpy.typing import ArrayLike

from ecosweep.analysis.abundance.communities import WITH_GROUPS, check_truncation
from ecosweep.analysis.abundance.goodness import RESAMPLES, AbundanceGoodness, misfit_notes
from ecosweep.analysis.abundance.pooled.counts import PointCounts, read_points
from ecosweep.analysis.abundance.pooled.levels import MIN_DRAWN, plot_levels
from ecosweep.analysis.abundance.pooled.part import NAMES, Part, analyse
from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import as_list
from ecosweep.analysis.common.results import PrintedTable, Result, fixed, frame_of, show
from ecosweep.analysis.common.roles import ABUNDANCE
from ecosweep.analysis.fitting.fits import parameter_text
from ecosweep.analysis.fitting.ranking import POOLED_CRITERIA
from ecosweep.analysis.fitting.resampling import Resampler

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(kw_only=True, repr=False, eq=False)
class PooledSad(Result):
    """The pooled abundance distributions of an ensemble.

    In every frame, a null `level` means all levels together.

    Attributes
    ----------
    parts : list of Part
        One for each point and level.
    swept : dict
        For each point, the parameter values that distinguish it from the others.
    fits : polars.DataFrame
        A row per point, level and model. `gain` is the log-likelihood per species minus that of
        `lnorm`.
    tails, density, moments : polars.DataFrame
        Those of every part, stacked.
    notes : list of str
        What was dropped or assumed, and any warnings.
    """

    parts: list[Part]
    swept: dict[int, dict[str, Any]]

    @property
    def fits(self) -> pl.DataFrame:
        return self._stack(Part.to_polars)

    @property
    def tails(self) -> pl.DataFrame:
        return self._stack(lambda part: part.tails)

    @property
    def density(self) -> pl.DataFrame:
        return self._stack(lambda part: part.density)

    @property
    def moments(self) -> pl.DataFrame:
        return self._stack(lambda part: frame_of([part.moments]))

    def part(self, point: int | None = None, level: int | None = None) -> Part:
        """Return the ranked fits of one point and level.

        Parameters
        ----------
        point : int, optional
            The point of a sweep. It may be left out if there is only one.
        level : int, optional
            The trophic level. By default, all levels together.

        Returns
        -------
        Part

        Raises
        ------
        DataError
            If there is no such part.
        """
        if point is None and len(self.swept) == 1:
            (point,) = self.swept
        for part in self.parts:
            if (part.point, part.level) == (point, level):
                return part
        known = [(part.point, part.level) for part in self.parts]
        raise DataError(f"There is no part with point={point}, level={level}. There are: {known}.")

    def predict(
        self, at: ArrayLike, *, point: int | None = None, level: int | None = None
    ) -> Floats:
        """Return the density per unit abundance, averaged over the fits by their weights.

        For counts it is the probability of each whole number.

        Parameters
        ----------
        at : array
            Abundances.
        point : int, optional
            The point of a sweep. It may be left out if there is only one.
        level : int, optional
            The trophic level. By default, all levels together.

        Returns
        -------
        numpy.ndarray

        Raises
        ------
        DataError
            If there is no such part.
        """
        return self.part(point, level).predict(at)

    def goodness_of_fit(
        self,
        *,
        point: int | None = None,
        level: int | None = None,
        resamples: int = RESAMPLES,
        seed: int = 0,
    ) -> AbundanceGoodness:
        """Test the three distributions of one part, with realisations as the independent units.

        Parameters
        ----------
        point, level : int, optional
            Which part to test, as in `part`.
        resamples : int, default 1000
            The number of resamples behind each p-value.
        seed : int, default 0
            The seed of the resampling.

        Returns
        -------
        AbundanceGoodness
            One row per distribution, best first. Its `plot` method draws the quantile plot.

        Raises
        ------
        DataError
            If there is no such part.
        """
        return self.part(point, level).goodness_of_fit(resamples=resamples, seed=seed)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """One point's density with its fits, by level if it has any; or every point's density."""
        axes = plotting.axes_or_new(axes)
        if len(self.swept) == 1:
            whole, *levels = self.drawn_parts()
            return plot_levels(whole, levels, axes) if levels else whole.plot(axes)
        for point in self.swept:
            low, high, density = self.part(point).density.select("low", "high", "density")
            axes.semilogx((low * high).sqrt(), density, label=self._label(point))
        return plotting.finish(axes, "abundance N", "density per unit ln N")

    def to_polars(self) -> pl.DataFrame:
        return self.fits

    def drawn_parts(self) -> list[Part]:
        """Of one point: all species, then each level that has enough, unless it is the only one."""
        whole, *levels = self.parts
        return [whole, *(part for part in levels if MIN_DRAWN <= part.n < whole.n)]

    def _label(self, point: int) -> str:
        values = ", ".join(f"{name} = {show(value)}" for name, value in self.swept[point].items())
        return values or f"point {point}"

    def _stack(self, table: Callable[[Part], pl.DataFrame]) -> pl.DataFrame:
        frames = []
        for part in self.parts:
            own = table(part)
            swept = {k: v for k, v in self.swept[part.point].items() if k not in own.columns}
            keys = pl.DataFrame([{"point": part.point, **swept, "level": part.level}])
            frames.append(keys.cast({"level": pl.Int64}).join(own, how="cross"))
        return pl.concat(frames, how="diagonal_relaxed") if frames else pl.DataFrame()

    def _tables(self) -> list[PrintedTable]:
        tables = [table for point in self.swept for table in self._point_tables(point)]
        return tables or [PrintedTable("Pooled abundances: nothing to fit", [])]

    def _point_tables(self, point: int) -> Iterator[PrintedTable]:
        parts = [part for part in self.parts if part.point == point]
        where = f" at {self._label(point)}" if len(self.swept) > 1 else ""
        fits = [
            {
                "level": _level_name(part),
                "n": part.n,
                "model": fit.model,
                "AIC": fixed(fit.aic, 1),
                "gain": fixed(fit.statistics.get("gain"), 4),
                "wins": fixed(fit.wins, 2),
                "status": fit.status,
                "parameters (95% interval)": parameter_text(fit) or fit.reason,
            }
            for part in parts
            for fit in part
        ]
        legend = "gain is the log-likelihood per species, minus that of lnorm."
        yield PrintedTable(
            f"Pooled abundances{where}, {parts[0].realisations} realisations\n  {legend}", fits
        )
        tails = [
            {"level": _level_name(part), "tail": row["tail"], "slope": row["slope"]}
            | {"95% interval": (row["slope_low"], row["slope_high"])}
            for part in parts
            for row in part.tails.to_dicts()
        ]
        yield PrintedTable(f"Tail regressions{where}", tails)


def pooled_sad(
    frame: Any,
    *,
    value: str = ABUNDANCE,
    groups: str | Sequence[str] | None = None,
    truncation: float | None = None,
    resamples: int = WITH_GROUPS,
    seed: int = 0,
    percentile: bool = False,
) -> PooledSad:
    """Fit the abundance distribution of an ensemble, pooled over its realisations.

    It fits the log-normal, the power-law normal and the logit-normal, and a regression line to each
    tail. Each `point` of a sweep is fitted separately, both overall and by `level` if there is such
    a column. For counts, each distribution is rounded to whole numbers. A table too large for
    memory is streamed.

    Parameters
    ----------
    frame : DataFrame
        A row per species and realisation, such as `results.scan("species")`.
    value : str, default "abundance"
        The column of abundances.
    groups : str or list of str, optional
        The columns that name a realisation (by default `replicate`). Intervals come from resampling
        whole realisations.
    truncation : float, optional
        The smallest possible abundance. The default is ½ for counts, and otherwise 1, or the
        smallest abundance if that is below 1.
    resamples : int, default 400
        The number of bootstrap resamples.
    seed, percentile
        As for `fit_sad`.

    Returns
    -------
    PooledSad

    Raises
    ------
    DataError
        If a column is missing or an abundance is negative.

    Examples
    --------
    >>> import numpy as np
    >>> from ecosweep import analysis
    >>> biomass = np.random.default_rng(0).lognormal(6, 1, 2000)
    >>> pooled = analysis.pooled_sad({"replicate": np.arange(2000) % 20, "abundance": biomass})
    >>> round(pooled.part()["lnorm"].params["meanlog"], 1)
    6.0
    """
    check_truncation(truncation or 0.0)
    result = PooledSad(parts=[], swept={})
    for counted in read_points(frame, value, as_list(groups), truncation or 0.0):
        point = counted.point
        clusters = counted.by_level[None].counts.shape[0]
        resampler = Resampler((clusters,), counted.realisations, resamples, seed, percentile)
        cut = truncation or 0.0
        if truncation is None and point.rows:
            cut = 0.5 if point.whole else min(1.0, point.smallest)
        notes = [*_remarks(counted, cut, chosen=truncation is not None), *resampler.cautions()]
        result.notes += [note for note in notes if note not in result.notes]
        if point.dropped:
            below = ", below the truncation" if truncation else ""
            result.notes.append(
                f"Point {point.number}: dropped {point.dropped:,} rows whose abundance is zero, "
                f"missing{below} or infinite."
            )
        if not point.rows:
            continue
        result.swept[point.number] = point.params
        weights = resampler.weights()
        for level, table in counted.by_level.items():
            title = "Pooled abundances" + ("" if level is None else f" at level {level}")
            identity = {"point": point.number, "level": level, "_title": title}
            part = analyse(
                table,
                resampler,
                weights,
                truncation=cut,
                whole=point.whole,
                communities=point.communities or counted.realisations,
                dropped=point.dropped,
                **identity,
            )
            where = f" at {result._label(point.number)}" if point.params else ""
            whose = "All levels" if level is None else f"Level {level}"
            misfit = misfit_notes(part.fits, NAMES)
            result.notes += [f"{whose}{where}: {note[0].lower()}{note[1:]}" for note in misfit]
            part.notes += misfit + notes
            result.parts.append(part)
    result.notes.append(POOLED_CRITERIA if result.parts else "There are no positive abundances.")
    return result


def _remarks(counted: PointCounts, truncation: float, *, chosen: bool) -> Iterator[str]:
    point = counted.point
    if not point.whole and not chosen and point.rows and truncation < 1:
        yield "Some abundances are below 1, so the distributions are truncated at the smallest one."
    if point.communities > counted.realisations:
        yield "A species counts once in each snapshot or patch, and these stay with their run."
    yield from counted.notes


def _level_name(part: Part) -> str:
    return "all" if part.level is None else str(part.level)
