"""The claims of Vikrant & Nilsson Jacobi 2021: which species-area curve fits, and when."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

from ecosweep.analysis.area.sar import SarRanking, fit_sar
from ecosweep.analysis.arrays import Floats
from ecosweep.report.blocks import FigureBlock
from ecosweep.studies.claims import Evidence, Finding, Study, above, below, near, straight
from ecosweep.studies.estimates import (
    Estimate,
    EstimateError,
    jackknife,
    jackknife_each,
    r_squared,
    require_success,
)
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.papers.drawing import draw_means, figure_block, panel

_SEMI_LOG, _POWER = "semi-log", "power law"
_FIGURES = {
    "2": ("no immigration", _SEMI_LOG),
    "3A": ("immigration 0.1", _POWER),
    "3C": ("immigration 0.01", _POWER),
    "4A": ("sparse exponential interactions of rate 0.5", _SEMI_LOG),
    "4C": ("sparse exponential interactions of rate 0.25", _POWER),
    "S1A": ("immigration 0.001", _SEMI_LOG),
    "S1C": ("immigration 0.0001", _SEMI_LOG),
    "S2": ("area, not its root, in the immigration term", _POWER),
    "S3A": ("exponential interactions of rate 2", _SEMI_LOG),
    "S3C": ("exponential interactions of rate 0.5", _POWER),
    "S4A": ("Pareto interactions of shape 3", _SEMI_LOG),
    "S4C": ("Pareto interactions of shape 2", _POWER),
}
_ARCHIPELAGOS = {
    "andamans": ("Fig. S5", "Andaman birds"),
    "azores-spiders": ("Fig. S6", "Azores spiders"),
    "azores-indigenous-spiders": ("Fig. S7", "Azores indigenous spiders"),
    "azores-beetles": ("Fig. S8", "Azores beetles"),
    "azores-indigenous-beetles": ("Fig. S9", "Azores indigenous beetles"),
}
_ANDAMAN_SOURCE = (
    "The survey is by Davidar et al. 2001. The paper uses Gooriah et al.'s 2020 release of it, and "
    "the ledger in our manual their 2021 compilation."
)
_AZORES_SOURCE = "The paper's data are from Whittaker et al. 2014."
_SOLOMONS = {"solomons-1": 0.978, "solomons-2": 0.982, "solomons-3": 0.955}
_JACKKNIFE_GROUPS = 25


@dataclass(frozen=True)
class _AreaFits:
    areas: Floats
    richness: Floats
    """A row for each pool that settled on every island, the largest island first."""
    unsettled: int
    rss_ratio: Estimate
    b: Estimate
    z: Estimate


def _both_fits(area: Floats, richness: Floats) -> SarRanking:
    fits = fit_sar(area, richness, models=["loga", "power"], resamples=0)
    for fit in fits:
        require_success(fit)
    return fits


@cache
def _fitted(ensemble: Ensemble) -> _AreaFits:
    islands = ensemble.table("areas").sort("replicate", "area", descending=[False, True])
    pools = islands["richness"].to_numpy().reshape(ensemble.replicates, -1)
    areas = islands["area"].to_numpy()[: pools.shape[1]]
    settled = pools[np.isfinite(pools).all(axis=1)]
    if len(settled) < max(3, len(pools) / 2):
        raise EstimateError(
            f"Only {len(settled)} of {len(pools)} pools reached equilibrium on every island."
        )

    def statistics(means: Floats) -> list[float]:
        fits = _both_fits(areas, means)
        power, line = fits["power"], fits["loga"]
        return [
            power.statistics["rss"] / line.statistics["rss"],
            line.params["z"],
            power.params["z"],
        ]

    estimates = jackknife_each(statistics, settled, _JACKKNIFE_GROUPS)
    return _AreaFits(areas, settled, len(pools) - len(settled), *estimates)


def _curve(runs: Evidence, figure: str) -> _AreaFits:
    return _fitted(runs[f"figure_{figure.lower()}"])


def _figures(runs: Evidence) -> Iterator[FigureBlock]:
    for figure in ("2", "3A", "3C", "4A", "4C", "S3C"):
        curve, axes = _curve(runs, figure), panel("area", "mean richness", "x")
        draw_means(axes, curve.areas, curve.richness, fmt="o", color="0.25", markersize=3)
        fits = _both_fits(curve.areas, curve.richness.mean(axis=0))
        for model, name in [("loga", _SEMI_LOG), ("power", _POWER)]:
            axes.plot(curve.areas, fits[model].predict(curve.areas), label=name)
        yield figure_block(axes, f"Fig. {figure}: {_FIGURES[figure][0]}.")


STUDY = Study(
    "area_glv",
    "Area-scaled Lotka-Volterra",
    "Vikrant & Nilsson Jacobi 2021. The paper does not say how small its smallest islands are, "
    "and which curve wins can depend on that: a narrow range of areas favours the "
    "semi-log curve.",
    [_figures],
    (*_ARCHIPELAGOS, *_SOLOMONS),
)


def _add_figure(figure: str, setting: str, winner: str) -> None:
    @STUDY.claim(
        f"Fig. {figure}",
        f"The best curve with {setting}",
        paper=winner,
        method="Least squares on mean richness over all the areas. The ratio is the power "
        "law's residual sum of squares divided by that of the semi-log curve.",
    )
    def _(runs: Evidence) -> Iterator[Finding]:
        curve = _curve(runs, figure)
        yield Finding("ratio", curve.rss_ratio, above(1) if winner == _SEMI_LOG else below(1))
        yield Finding("b", curve.b) if winner == _SEMI_LOG else Finding("z", curve.z)
        if curve.unsettled:
            yield Finding("pools left out for reaching no equilibrium", Estimate(curve.unsettled))


for _figure, (_setting, _winner) in _FIGURES.items():
    _add_figure(_figure, _setting, _winner)


@STUDY.claim(
    "Fig. 2",
    "A middle range of areas mimics a power law",
    paper="yes",
    method="The 11th to the 18th largest island, a range of our choosing.",
)
def _middle(runs: Evidence) -> Iterator[Finding]:
    curve, middle = _curve(runs, "2"), slice(10, 18)
    logs = np.log(curve.areas[middle])
    fit = jackknife(lambda means: r_squared(logs, np.log(means)), curve.richness[:, middle])
    yield Finding("log-log R²", fit, straight())


@STUDY.claim("Fig. 3", "More immigration makes the curve steeper", paper="yes")
def _steeper(runs: Evidence) -> Iterator[Finding]:
    yield Finding("z of 3A minus z of 3C", _curve(runs, "3A").z - _curve(runs, "3C").z, above(0))


@STUDY.claim("Figs. 4, S3", "Lower connectance makes the curve shallower", paper="yes")
def _shallower(runs: Evidence) -> Iterator[Finding]:
    yield Finding("z of 4A minus z of S3C", _curve(runs, "4A").z - _curve(runs, "S3C").z, below(0))


def _add_archipelago(name: str, source: str, fauna: str) -> None:
    @STUDY.claim(
        source,
        f"{fauna}: the semi-log curve fits better than the power law",
        paper="yes",
        method="Least squares on the richness of all the islands in the file given; AICc weights. "
        + (_ANDAMAN_SOURCE if name == "andamans" else _AZORES_SOURCE),
    )
    def _(runs: Evidence) -> Iterator[Finding]:
        area, richness = runs.field_data(name).cast(pl.Float64).to_numpy().T
        line = _both_fits(area, richness)["loga"]
        if line.weight is None:
            raise EstimateError(f"{len(area)} islands are too few for AICc weights.")
        yield Finding("semi-log weight", Estimate(line.weight), above(0.5))
        error = line.standard_errors.get("z") or 0.0
        yield Finding("b", Estimate(line.params["z"], error, len(area) - 2))
        yield Finding("islands", Estimate(len(area)))


for _name, (_source, _fauna) in _ARCHIPELAGOS.items():
    _add_archipelago(_name, _source, _fauna)


def _line_fit(islands: pl.DataFrame, richness: pl.Expr) -> Estimate:
    if len(islands) < 3:
        raise EstimateError(f"{len(islands)} islands are too few to test a line.")
    return Estimate(islands.select(pl.corr(pl.col("area").log(), richness) ** 2).item())


@STUDY.claim(
    "Fig. 6",
    "Solomon birds: each of three groups of islands fits a semi-log curve",
    paper="R² of 0.978, 0.982 and 0.955",
    method="The paper's data are from Diamond & Mayr 1976.",
)
def _solomons(runs: Evidence) -> Iterator[Finding]:
    groups = {name: runs.field_data(name) for name in _SOLOMONS}
    for name, islands in groups.items():
        yield Finding(name, _line_fit(islands, pl.col("richness")), near(_SOLOMONS[name], 0.01))


@STUDY.claim(
    "Fig. 6",
    "Solomon birds: the larger islands of group 1 also fit a power law",
    paper="R² of 0.976",
    method="A log-log line above one square mile. The file's areas must be in square miles.",
)
def _large_solomons(runs: Evidence) -> Iterator[Finding]:
    large = runs.field_data("solomons-1").filter(pl.col("area") > 1)
    yield Finding("R²", _line_fit(large, pl.col("richness").log()), near(0.976, 0.01))
