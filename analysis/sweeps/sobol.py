"""`sensitivity`: Sobol's variance-based indices, corrected for the noise of a stochastic model."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from scipy.special import ndtri

from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.incomplete import MAX_FAILED, Failed, drops_failed
from ecosweep.analysis.common.results import PrintedTable, Result, frame_of
from ecosweep.analysis.fitting.resampling import Interval, Resampler, cluster
from ecosweep.analysis.sweeps.saltelli import Points, checked_runs, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FEW_DRAWS = 128
CLEAR = 3.0
"""The variance of the mean must exceed what noise alone gives by this many standard errors."""
MIN_TELLING = 6
"""The variance must rest on at least this many points, as counted by `_telling_points`."""
COLUMNS = [f"{index}{end}" for index in ("first", "total") for end in ("", "_low", "_high")]


@dataclass(kw_only=True, repr=False, eq=False)
class Sensitivity(Result):
    """How much of the variance of an output's mean each parameter accounts for.

    `to_polars` has a row per `parameter`, with its `first` and `total` index and their 95%
    intervals (`first_low`, `first_high`, `total_low`, `total_high`). The first-order index is the
    share due to the parameter alone, and the total index adds its interactions with the others.

    Attributes
    ----------
    value : str
        The name of the output.
    noise_share : float or None
        The share of the variance among single runs that is noise, and not due to the parameters.
        It is None with one replicate.
    noise_interval : tuple of float, or None
        Its 95% interval.
    n : int
        The number of draws used.
    dropped : int
        The number of draws left out because one of their runs failed or is missing.
    reason : str
        Why there are no indices, such as an output that is all noise. Otherwise it is empty.
    notes : list of str
        What was left out or assumed.
    """

    _SUMMARY = ("value", "n", "dropped", "noise_share", "noise_interval", "reason")
    value: str
    n: int
    dropped: int
    noise_share: float | None = None
    noise_interval: Interval | None = None
    reason: str = ""
    _indices: dict[str, dict[str, float | None]] = field(default_factory=dict)

    def to_polars(self) -> pl.DataFrame:
        return frame_of([{"parameter": name} | row for name, row in self._indices.items()])

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        axes = plotting.axes_or_new(axes)
        table = self._by_importance()
        place = np.arange(table.height)
        if self.reason:
            axes.text(0.5, 0.5, "no indices", ha="center", transform=axes.transAxes)
            axes.set_ylim(table.height - 0.5, -0.5)
        else:
            for index, shift, label, colour in [
                ("first", -0.19, "alone (first-order)", "#9ECAE1"),
                ("total", 0.19, "with interactions (total)", "#2171B5"),
            ]:
                share, low, high = table.select(pl.col(f"^{index}.*$")).to_numpy().T
                axes.barh(place + shift, share, 0.36, color=colour, label=label)
                axes.hlines(place + shift, low, high, color="0.15", linewidth=1)
            axes.axvline(0, color="0.15", linewidth=0.8)
            axes.invert_yaxis()
        axes.set_yticks(place, table["parameter"], parse_math=False)
        axes.set_title(self._noise_text(), loc="left", fontsize="medium")
        return plotting.finish(axes, f"share of the variance of the mean of {self.value}", "")

    def _by_importance(self) -> pl.DataFrame:
        return self.to_polars().sort("total", descending=True, maintain_order=True)

    def _noise_text(self) -> str:
        if self.noise_share is None:
            return ""
        ends = self.noise_interval if self.noise_share else None
        interval = f" ({ends[0]:.1%} to {ends[1]:.1%})" if ends else ""
        return f"Noise is {self.noise_share:.1%}{interval} of the variance among runs."

    def _tables(self) -> list[PrintedTable]:
        def cell(row: dict[str, Any], index: str) -> str:
            share, low, high = (row[index + end] for end in ("", "_low", "_high"))
            ends = "" if low is None else f" ({low:z.3f} to {high:z.3f})"
            return f"{share:z6.3f}{ends}"

        title = f"Sensitivity of the mean of {self.value}"
        if self.reason:
            why = textwrap.wrap(f"There are no indices: {self.reason}.", 98)
            return [PrintedTable("\n  ".join([title, *why]), [])]
        title += f", from {self.n:,} draws"
        rows = [
            {
                "parameter": row["parameter"],
                "first-order (95% interval)": cell(row, "first"),
                "total (95% interval)": cell(row, "total"),
            }
            for row in self._by_importance().to_dicts()
        ]
        legend = (
            "Each index is a share of the variance of that mean. The total includes interactions."
        )
        return [PrintedTable("\n  ".join(filter(None, [title, legend, self._noise_text()])), rows)]


@quietly
def sensitivity(
    frame: Any, *, value: str, failed: Failed = "withhold", resamples: int = 1000, seed: int = 0
) -> Sensitivity:
    """Estimate which parameters an output depends on, from the runs of a `saltelli` design.

    These are Sobol's indices of the mean response. With two or more replicates, the noise of a
    stochastic model is measured and taken out, so a parameter with no effect scores zero.

    Parameters
    ----------
    frame : DataFrame
        The runs, usually `results.runs`. It needs the columns `block` (A, B or a parameter's
        name) and `draw`, and `replicate` if there are several. If the design was crossed with a
        sweep, filter it to one combination of the swept values.
    value : str
        The output to analyse, a number or a boolean.
    failed : {"withhold", "drop"}
        If more than 5% of the design's runs are missing or have no finite value, there are no
        indices. With `"drop"` they are computed from the complete draws alone.
    resamples : int, default 1000
        The number of resamples of whole draws behind the intervals.
    seed : int, default 0
        The seed of the resampling.

    Returns
    -------
    Sensitivity
        It has no indices, and says why, if the output is constant, all noise or too rare, or if
        too many runs failed.

    Raises
    ------
    DataError
        If the frame is not one Saltelli design, if too few draws are complete, if the output is
        censored, or if the points share their random numbers.

    Examples
    --------
    Here y = 2a + b, so `a` accounts for four fifths of the variance.

    >>> import numpy as np, polars as pl
    >>> from ecosweep import analysis
    >>> a0, b0, a1, b1 = np.random.default_rng(0).random((4, 20_000))
    >>> blocks = {"A": (a0, b0), "B": (a1, b1), "a": (a1, b0), "b": (a0, b1)}
    >>> runs = pl.concat(
    ...     pl.DataFrame({"block": name, "draw": range(20_000), "y": 2 * a + b})
    ...     for name, (a, b) in blocks.items()
    ... )
    >>> table = analysis.sensitivity(runs, value="y").to_polars()
    >>> table.select("parameter", pl.col("total").round(1)).rows()
    [('a', 0.8), ('b', 0.2)]
    """
    conditional = drops_failed(failed)
    runs, parameters = checked_runs(frame, value)
    points, dropped, lost, notes = summarise(runs, ["A", "B", *parameters], value)
    draws = len(points.mean)
    result = Sensitivity(value=value, n=draws, dropped=dropped, notes=notes)
    result._indices = {name: dict.fromkeys(COLUMNS) for name in parameters}
    clusters, resampler = cluster(np.arange(draws), resamples=resamples, seed=seed)
    if lost > MAX_FAILED and not conditional:
        result.reason = (
            f"{lost:.0%} of the runs failed, are missing or have no finite {value}, and the rest "
            "may not be typical. Mend or finish the runs, narrow the ranges, or ask for indices "
            'conditional on success with failed="drop"'
        )
        return result
    if not np.ptp(points.mean) and not points.variance.any():
        result.reason = f"{value} is the same in every run"
        return result
    _refuse_shared_noise(points)
    signal, noise, first, total = _estimates(points, clusters, resampler)
    if points.replicates.min() > 1:
        share = np.clip(noise / (signal + noise), 0, 1)
        ends = resampler.uncertainty(share[0], share[1:]).interval
        result.noise_share = float(share[0]) if noise[0] > 1e-20 else 0.0
        result.noise_interval = ends and (max(ends[0], 0.0), min(ends[1], 1.0))
    result.reason = _why_no_indices(points, signal[0], value)
    if result.reason:
        return result
    # Where an outcome is all or nothing, resampling cannot show a change that no draw has met.
    # A count of zero has the upper limit 3.7.
    stepped = len(np.unique(points.mean[:, :2])) <= draws
    unseen = 3.7 / _telling_points(points) if stepped else 0
    for column, row in enumerate(result._indices.values()):
        for index, shares in (("first", first[:, column]), ("total", total[:, column])):
            row[index] = share = float(np.clip(shares[0], 0, 1))
            if ends := resampler.uncertainty(shares[0], shares[1:]).interval:
                row[f"{index}_low"] = float(np.clip(min(ends[0], 1 - unseen), 0, share))
                row[f"{index}_high"] = float(np.clip(max(ends[1], share + unseen), share, 1))
    if draws < FEW_DRAWS or np.std(signal) > signal[0] / 5:
        result.notes.append(
            "The indices and their intervals are rough, because there are few draws, much noise or "
            "a few extreme values. Raise the size, or analyse the logarithm of a skewed output."
        )
    return result


def _estimates(points: Points, clusters: Any, resampler: Resampler) -> tuple[Floats, ...]:
    """Variance of the mean, noise, and both indices: for the data, then for each resample."""
    weights = resampler.data_and_weights()
    sizes = weights @ np.bincount(clusters)

    def mean(terms: Floats) -> Floats:
        sums = np.transpose([np.bincount(clusters, column) for column in terms.T])
        return np.asarray(weights @ sums / sizes[:, None])

    m = points.mean - points.mean[:, :2].mean()
    e = points.variance / points.replicates
    change = m[:, 2:] - m[:, :1]
    centre, squares, error, noise = (
        mean(term[:, :2]).mean(axis=1, keepdims=True) for term in (m, m**2, e, points.variance)
    )
    signal = squares - centre**2 - error
    first = (mean(m[:, 1:2] * change) - centre * mean(change)) / signal
    total = mean(change**2 - e[:, :1] - e[:, 2:]) / (2 * signal)
    return signal[:, 0], noise[:, 0], first, total


def _why_no_indices(points: Points, signal: float, value: str) -> str:
    if not signal > CLEAR * _error_under_noise(points) + 1e-20:
        if not points.variance[:, :2].any():
            return f"{value} is the same in every run of the blocks A and B, so raise the size"
        return (
            f"{value} is all noise, as far as these runs show. Its mean does not clearly depend on "
            "the parameters, although a larger size or more replicates may reveal a weak effect"
        )
    if points.replicates.max() == 1 and not _shared_parameters_show(points.mean):
        return (
            f"with one replicate, these runs cannot tell {value} from pure noise. Use two or more "
            "replicates, or raise the size"
        )
    if _telling_points(points) < MIN_TELLING:
        return (
            f"the variance of {value} comes from a handful of runs. Raise the size, or analyse "
            "the logarithm of a skewed output"
        )
    return ""


def _shared_parameters_show(mean: Floats) -> bool:
    """Whether runs that share parameters are alike: a block shares some with A, and one with B."""
    ranks = pl.DataFrame(mean).select(pl.all().rank()).to_numpy()
    correlations = np.nan_to_num(np.corrcoef(ranks.T)[:2, 2:])
    return bool(correlations.max() * math.sqrt(len(mean) - 1) > -ndtri(0.025 / correlations.size))


def _telling_points(points: Points) -> float:
    """The effective number of points behind the variance. Of a rare outcome, it is its count."""
    squares = (points.mean[:, :2] - points.mean[:, :2].mean()) ** 2
    return float(squares.sum() ** 2 / np.sum(squares**2))


def _error_under_noise(points: Points) -> float:
    """The standard error of the variance of the mean, if the parameters had no effect."""
    r = points.replicates[:, :2]
    variance = points.variance[:, :2]
    squared = variance**2 * (r - 1) / (r + 1)
    squared *= max(variance.mean() ** 2 / squared.mean(), 1) if squared.any() else 1
    return math.sqrt(np.sum(2 * squared / np.maximum(r * (r - 1), 1))) / r.size


def _refuse_shared_noise(points: Points) -> None:
    """The correction needs independent noise. Common random numbers would make it far too large."""
    products = points.first_residual[:, 0] * points.first_residual[:, 1:].mean(axis=1)
    noisy = points.variance.mean() > 1e-20
    if noisy and products.sum() > 5 * np.linalg.norm(products):
        raise DataError(
            "The runs of different blocks share their noise, so it cannot be told from the "
            "effects of the parameters. Run the design without common_random_numbers."
        )
