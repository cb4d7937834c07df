"""The claims of Vikrant & Nilsson Jacobi 2021: which species-area curve fits, and when."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl
from matplotlib.ticker import LogLocator, NullFormatter

from ecosweep.analysis.area import SarRanking, fit_sar
from ecosweep.analysis.common.arrays import Floats
from ecosweep.report.blocks import FigureBlock
from ecosweep.studies.estimates import (
    Estimate,
    EstimateError,
    jackknife,
    jackknife_each,
    mean,
    r_squared,
    require_success,
)
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.ledger.claims import (
    Choice,
    Drawing,
    Evidence,
    Finding,
    Study,
    above,
    below,
    near,
    straightness,
)
from ecosweep.studies.ledger.papers.drawing import draw_means, figure_block, panel

_SEMI_LOG = "semi-log curve"
_POWER = "power law"
_PAPERS_POOLS = 50
_POOLS = Choice("the number of pools", {"50": _PAPERS_POOLS, "10": 10, "5": 5})
# Each option of these two is the ending of an experiment's name.
_GRAPH = Choice("the graph", {"directed": "", "undirected": "_undirected"})
_PARETO = Choice("the kind of Pareto", {"starting at 0": "", "starting at 1": "_pareto"})
_FIGURES = {
    "2": ("no immigration", _SEMI_LOG, []),
    "3A": ("immigration of 0.1", _POWER, []),
    "3C": ("immigration of 0.01", _POWER, []),
    "S1A": ("immigration of 0.001", _SEMI_LOG, []),
    "S1C": ("immigration of 0.0001", _SEMI_LOG, []),
    "S2": ("area, not its root, in the immigration term", _POWER, []),
    "4A": ("sparse exponential interactions of rate 0.5", _SEMI_LOG, [_POOLS, _GRAPH]),
    "4C": ("sparse exponential interactions of rate 0.25", _POWER, [_POOLS, _GRAPH]),
    "S3A": ("exponential interactions of rate 2", _SEMI_LOG, [_POOLS]),
    "S3C": ("exponential interactions of rate 0.5", _POWER, [_POOLS]),
    "S4A": ("Pareto interactions of shape 3", _SEMI_LOG, [_POOLS, _PARETO]),
    "S4C": ("Pareto interactions of shape 2", _POWER, [_POOLS, _PARETO]),
}
_ARCHIPELAGOS = {
    "andamans": ("Fig. S5", "Andaman birds"),
    "azores-spiders": ("Fig. S6", "Azores spiders"),
    "azores-indigenous-spiders": ("Fig. S7", "indigenous Azores spiders"),
    "azores-beetles": ("Fig. S8", "Azores beetles"),
    "azores-indigenous-beetles": ("Fig. S9", "indigenous Azores beetles"),
}
_SOLOMONS = {"solomons-1": 0.978, "solomons-2": 0.982, "solomons-3": 0.955}
_ANDAMAN_SOURCE = (
    "The survey is by Davidar et al. 2001. The paper uses Gooriah et al.'s 2020 release of it, and "
    "the ledger in our manual their 2021 compilation."
)
_AZORES_SOURCE = "The paper's data are from Whittaker et al. 2014."
_SOLOMON_GROUPS = (
    "The paper does not list each group's islands. For the ledger in our manual the groups are "
    "model-labelled: a language model inferred them from the order of Diamond & Mayr's table, with "
    "the paper's R² in view."
)
_AICC = "Least squares on the richness of all the islands given, compared by AICc weights."
_JACKKNIFE_GROUPS = 20

STUDY = Study(
    "area_glv",
    "Area-scaled Lotka-Volterra",
    "Vikrant & Nilsson Jacobi 2021. The interactions' standard deviation is 0.2, as in the "
    "methods; three captions call it a variance. Supplement S1 says that a series is as long as "
    "allows every solution to converge. So ours ends on the last island that 50 pools would more "
    "likely than not all settle on, and pools that did not are left out. For skewed interactions "
    "the paper gives no number of pools, so we also try 10 and 5; we added 5 on seeing that it "
    "reverses Fig. 4C. Figures show the series of 50. Both curves are fitted by least squares to "
    "mean richness. The ratio is the power law's residual sum of squares over the semi-log "
    "curve's, so the power law wins below 1.",
    (*_ARCHIPELAGOS, *_SOLOMONS),
)


@dataclass(frozen=True)
class _AreaFits:
    areas: Floats
    richness: Floats
    """A row for each pool that settled on every island, the largest island first."""
    rss_ratio: Estimate
    z: Estimate
    excess: Estimate
    """The power law's richness on the smallest island, over that simulated."""


def _both_fits(area: Floats, richness: Floats) -> SarRanking:
    fits = fit_sar(area, richness, models=["loga", "power"], resamples=0)
    for fit in fits:
        require_success(fit)
    return fits


@cache
def _fitted(ensemble: Ensemble, pools: int = _PAPERS_POOLS) -> _AreaFits:
    """The fits to the islands on which this many pools would more likely than not all settle."""
    islands = ensemble.table("areas").sort("replicate", "area", descending=[False, True])
    richness = islands["richness"].to_numpy().reshape(ensemble.replicates, -1)
    settled_so_far = np.logical_and.accumulate(np.isfinite(richness), axis=1)
    count = int((settled_so_far.mean(axis=0) ** pools >= 0.5).sum())
    if count < 4:
        raise EstimateError(f"The pools reached equilibrium on only {count} islands.")
    areas = islands["area"].to_numpy()[:count]
    settled = richness[settled_so_far[:, count - 1], :count]

    def statistics(means: Floats) -> list[float]:
        fits = _both_fits(areas, means)
        power, line = fits["power"], fits["loga"]
        ratio = power.statistics["rss"] / line.statistics["rss"]
        return [ratio, power.params["z"], power.predict(areas)[-1] / means[-1]]

    estimates = jackknife_each(statistics, settled, _JACKKNIFE_GROUPS)
    return _AreaFits(areas, settled, *estimates)


def _comparison(curve: _AreaFits, winner: str) -> Iterator[Finding]:
    yield Finding("islands", Estimate(len(curve.areas)))
    yield Finding("ratio", curve.rss_ratio.within(0), above(1) if winner == _SEMI_LOG else below(1))


def _draw_abundances(runs: Evidence) -> FigureBlock:
    first = runs["figure_1"].table("populations").filter(replicate=0)
    axes = panel("interaction strength σ", "equilibrium abundance")
    for (area,), island in first.group_by("area", maintain_order=True):
        axes.plot([1 / area] * len(island), island["abundance"], "_", color="C0", alpha=0.5)
        top = (1 / area, island["abundance"].to_numpy().max())
        axes.annotate(str(len(island)), top, (0, 4), textcoords="offset points", ha="center")
    axes.margins(x=0.08, y=0.12)
    axes.set_xticks([0, 0.05, 0.1, 0.15, 0.2])
    return figure_block(axes, "Fig. 1, for the first pool. The numbers count the survivors.")


@STUDY.claim(
    "Fig. 1",
    "Stronger interactions cause more extinctions",
    method="Eq. 1 at six values of σ from 0.01 to 0.2. Pools with no equilibrium are left out.",
    figures=[_draw_abundances],
)
def _extinctions(runs: Evidence) -> Iterator[Finding]:
    richness = runs["figure_1"].table("areas").sort("replicate", "area")["richness"].to_numpy()
    pools = richness.reshape(runs["figure_1"].replicates, -1)
    losses = np.diff(pools[np.isfinite(pools).all(axis=1)])
    yield Finding("species lost in all", mean(losses.sum(axis=1)), above(0))
    yield Finding("least loss between neighbouring σ", jackknife(np.min, losses), above(0))


def _draw_curves(figure: str, reading: list[Choice]) -> Drawing:
    def draw(runs: Evidence) -> FigureBlock:
        axes = panel("area", "mean richness", "x")
        options = reading[1].options if len(reading) > 1 else {"simulated": ""}
        for number, (label, ending) in enumerate(options.items()):
            curve = _fitted(runs[f"figure_{figure.lower()}{ending}"])
            colour = f"C{number}"
            draw_means(axes, curve.areas, curve.richness, fmt=".", color=colour, label=label)
            fits = _both_fits(curve.areas, curve.richness.mean(axis=0))
            for model, line in [("loga", "-"), ("power", "--")]:
                predicted = fits[model].predict(curve.areas)
                axes.plot(curve.areas, predicted, line, color=colour, linewidth=0.8)
        wide = curve.areas[0] > 12 * curve.areas[-1]
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if wide else (1, 2, 5)))
        axes.xaxis.set(major_formatter="{x:,.0f}", minor_formatter=NullFormatter())
        return figure_block(axes, f"Fig. {figure}. Solid: semi-log curve. Dashed: power law.")

    return draw


def _add_figure(figure: str, setting: str, winner: str, reading: list[Choice]) -> None:
    @STUDY.claim(
        f"Fig. {figure}",
        f"With {setting}, the {winner} fits better",
        choices=reading,
        figures=[_draw_curves(figure, reading)],
        key=f"figure-{figure.lower()}",
    )
    def _(runs: Evidence, pools: int = _PAPERS_POOLS, ending: str = "") -> Iterator[Finding]:
        return _comparison(_fitted(runs[f"figure_{figure.lower()}{ending}"], pools), winner)


for _figure, _details in _FIGURES.items():
    _add_figure(_figure, *_details)


@STUDY.claim(
    "Fig. S2",
    "With any less immigration than that figure's, the semi-log curve fits better",
    method="We try a fifth as much.",
)
def _less_immigration(runs: Evidence) -> Iterator[Finding]:
    return _comparison(_fitted(runs["figure_s2_lower"]), _SEMI_LOG)


@STUDY.claim(
    "Methods",
    "Fig. 2's result also holds for other carrying capacities",
    paper="uniform or log-normal capacities, and any γ below 0.5",
)
def _capacities(runs: Evidence) -> Iterator[Finding]:
    labels = {"fixed_capacity": "γ = 0", "steep_capacity": "γ = 0.45"}
    for name in ("uniform", "lognormal", *labels):
        ratio = _fitted(runs[name]).rss_ratio.within(0)
        yield Finding(f"ratio, {labels.get(name, name)}", ratio, above(1))


@STUDY.claim(
    "Fig. 2",
    "A middle range of areas can mimic a power law",
    method="The straightest log-log line through any eight successive islands, which span a factor "
    "of 7.5 in area.",
)
def _middle(runs: Evidence) -> Iterator[Finding]:
    curve = _fitted(runs["figure_2"])
    spans = [slice(first, first + 8) for first in range(len(curve.areas) - 7)]

    def straightest(means: Floats) -> float:
        return max(r_squared(np.log(curve.areas[span]), np.log(means[span])) for span in spans)

    yield straightness(jackknife(straightest, curve.richness))


@STUDY.claim(
    "Abstract",
    "With little immigration, a power law overestimates the richness of small islands",
    method="The fitted power law over the simulated richness, on the smallest island of Fig. S1C.",
)
def _small_islands(runs: Evidence) -> Iterator[Finding]:
    yield Finding("excess", _fitted(runs["figure_s1c"]).excess, above(1))


@STUDY.claim("Fig. 3", "More immigration makes the curve steeper")
def _steeper(runs: Evidence) -> Iterator[Finding]:
    more, less = (_fitted(runs[f"figure_{figure}"]) for figure in ("3a", "3c"))
    yield Finding("z of Fig. 3A minus that of 3C", more.z - less.z, above(0))


@STUDY.claim("Figs. 4, S3", "Lower connectance makes the curve shallower", choices=[_POOLS, _GRAPH])
def _shallower(runs: Evidence, pools: int, ending: str) -> Iterator[Finding]:
    sparse, full = _fitted(runs[f"figure_4a{ending}"], pools), _fitted(runs["figure_s3c"], pools)
    yield Finding("z of Fig. 4A minus that of S3C", sparse.z - full.z, below(0))


def _add_archipelago(names: list[str], source: str, fauna: str, origin: str) -> None:
    def islands(runs: Evidence) -> Floats:
        return pl.concat(runs.field_data(name).cast(pl.Float64) for name in names).to_numpy().T

    def draw(runs: Evidence) -> FigureBlock:
        area, richness = islands(runs)
        axes = panel("area", "richness", "x")
        axes.plot(area, richness, ".", color="0.25")
        fits = _both_fits(area, richness)
        smooth = np.geomspace(area.min(), area.max())
        for model, label in [("loga", _SEMI_LOG), ("power", _POWER)]:
            axes.plot(smooth, fits[model].predict(smooth), label=label)
        return figure_block(axes, f"{source}, from the data given.")

    @STUDY.claim(
        source,
        f"The semi-log curve fits the {fauna} better than the power law does",
        method=f"{_AICC} {origin}",
        figures=[draw],
        key=names[0].removesuffix("-1"),
    )
    def _(runs: Evidence) -> Iterator[Finding]:
        area, richness = islands(runs)
        line = _both_fits(area, richness)["loga"]
        if (distinct := len(np.unique(area))) < 3 or line.weight is None:
            raise EstimateError(f"{distinct} different areas are too few to compare the curves.")
        yield Finding("weight of the semi-log curve", Estimate(line.weight), above(0.5))
        error = line.standard_errors.get("z") or 0.0
        yield Finding("its slope", Estimate(line.params["z"], error, len(area) - 2))
        yield Finding("islands", Estimate(len(area)))


_add_archipelago(
    list(_SOLOMONS),
    "Fig. 6",
    "Solomon birds",
    "The three groups are pooled, so it does not matter which island is in which. The data are "
    "Diamond & Mayr's (1976). The ledger in our manual uses a third party's transcription, which "
    "we have not checked against their table.",
)


def _line_fit(islands: pl.DataFrame, richness: pl.Expr) -> Estimate:
    if len(islands) < 3:
        raise EstimateError(f"{len(islands)} islands are too few to test a line.")
    return Estimate(islands.select(pl.corr(pl.col("area").log(), richness) ** 2).item())


@STUDY.claim(
    "Fig. 6A",
    "Each of three groups of the Solomon Islands fits a semi-log curve closely",
    calibrated=_SOLOMON_GROUPS,
)
def _solomon_groups(runs: Evidence) -> Iterator[Finding]:
    for name, expected in _SOLOMONS.items():
        fit = _line_fit(runs.field_data(name), pl.col("richness"))
        yield Finding(f"R² of {name}", fit, near(expected, 0.01))


@STUDY.claim(
    "Fig. 6B",
    "The larger islands of the first group also fit a power law closely",
    method="A log-log line above one square mile. The file's areas must be in square miles.",
    calibrated=_SOLOMON_GROUPS,
)
def _large_solomons(runs: Evidence) -> Iterator[Finding]:
    large = runs.field_data("solomons-1").filter(pl.col("area") > 1)
    yield Finding("R²", _line_fit(large, pl.col("richness").log()), near(0.976, 0.01))


for _name, (_source, _fauna) in _ARCHIPELAGOS.items():
    _origin = _ANDAMAN_SOURCE if _name == "andamans" else _AZORES_SOURCE
    _add_archipelago([_name], _source, _fauna, _origin)
