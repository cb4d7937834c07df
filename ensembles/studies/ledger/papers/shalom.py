"""The claims of Ziv 2003, tried on a calibrated reconstruction of its model."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats
from ecosweep.report.blocks import FigureBlock
from ecosweep.studies.estimates import Estimate, jackknife, mean, r_squared, share_of
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.ledger.claims import (
    Choice,
    Drawing,
    Evidence,
    Finding,
    NotTried,
    Study,
    above,
    below,
    between,
    exactly,
    near,
)
from ecosweep.studies.ledger.papers.drawing import figure_block, panel

STUDY = Study(
    "shalom",
    "SHALOM",
    "Ziv 2003. The paper gives no length of run, and says both that three species share each "
    "resource and that only the closest in body size share any, so we try each. Its spreads over "
    "100 runs are labelled standard errors, but are too large for that, so we read them as "
    "standard deviations. The figures use our defaults.",
)
_COMPETITORS = Choice("who competes", {"all that share": "all", "closest": "closest_in_size"})
_YEARS = Choice("the length of the run", {f"{years:,}": years for years in (1000, 10_000, 30_000)})
_COLONISTS = Choice("the fate of rare colonists", {"they die": False, "they are kept": True})
_NOISE = Choice("the noise", {"ours": None} | {f"Eq. 2, γ = {g}": g for g in (1, 0.1, 0.01)})
_COMMUNITY = [_COMPETITORS, _YEARS]
_RANGE = [
    Choice("the death coefficient", {"0.5": 0.5, "0.75": 0.75, "1": 1}),
    Choice("the energy exponent", {"0.81": 0.81, "0.85": 0.85}),
]
_VIABLE = (
    "A species occupies a patch where its carrying capacity is at least 1. The paper prints both "
    "exponents, and gives no death coefficient; much above 1, the smallest species lives nowhere."
)
_AS_PRINTED = (
    "Eq. 2's noise needs the paper's step of 0.001 years, which is slow, so it is tried "
    "only for this claim, and only for 1,000 years."
)
_FROM_TWELVE = "The paper's gain is 0.76, from the 12 species of Fig. 5, where we have more."
_FITTED_ENERGY = "energy_coefficient was fitted to the richness with catastrophes."
_FITTED_NOISE = "noise_strength was fitted to the richness with noise."
_FITTED_DISPERSAL = "dispersal_coefficient was fitted to the richness with dispersal."
_FITTED_BOTH = (
    "This follows from two fitted constants, and from a length of run chosen with it in view."
)


def _as_array(table: pl.DataFrame, column: str) -> Floats:
    """By replicate, patch and species in order of size."""
    table = table.sort("replicate", "patch", pl.col("species").cast(int))
    return (
        table[column].to_numpy().reshape(-1, table["patch"].n_unique(), table["species"].n_unique())
    )


@cache
def _abundances(ensemble: Ensemble, competitors: str, years: int, **point: Any) -> Floats:
    chosen = ensemble.where(pl.col("time") == years, competitors=competitors, **point)
    return _as_array(chosen.table("series"), "abundance")


def _richness(abundance: Floats) -> Floats:
    return np.asarray((abundance > 0).any(axis=1).sum(axis=1), float)


def _mean_richness(ensemble: Ensemble, competitors: str, years: int, **point: Any) -> Estimate:
    return mean(_richness(_abundances(ensemble, competitors, years, **point)))


def _richness_sd(abundance: Floats) -> Estimate:
    moments = np.column_stack([_richness(abundance), _richness(abundance) ** 2])
    return jackknife(lambda means: np.sqrt(max(means[1] - means[0] ** 2, 0)), moments).within(0)


def _masses(ensemble: Ensemble) -> Floats:
    return ensemble.table("species")["mass"].unique().sort().to_numpy()


def _capacities(runs: Evidence, death: float = 1, exponent: float = 0.81) -> Floats:
    """By habitat, the best first, and species; 0 where it cannot persist."""
    point = runs["range"].where(death_coefficient=death, energy_exponent=exponent)
    capacity = _as_array(point.table("populations"), "capacity")[0]
    return np.where(capacity >= 1, capacity, 0.0)


def _mean_capacities(capacity: Floats) -> dict[str, Floats]:
    occupied = capacity.sum(axis=0) / (capacity > 0).sum(axis=0)
    return {"occupied patches": occupied, "all patches": capacity.mean(axis=0)}


def _draw_capacities(runs: Evidence) -> FigureBlock:
    masses = _masses(runs["range"])
    capacity = _capacities(runs)
    axes = panel("body mass, g", "carrying capacity", "xy")
    for habitat in (1, 5, 9, 13):
        viable = capacity[habitat - 1] > 0
        axes.plot(masses[viable], capacity[habitat - 1, viable], "o-", label=f"habitat {habitat}")
    return figure_block(axes, "Fig. 1: carrying capacities, from the best habitat to a poor one.")


@STUDY.claim(
    "Fig. 1",
    "Capacity has a hump against body mass in good habitats, and rises with it in poor ones",
    method=f"Which of the ten sizes has the greatest capacity. {_VIABLE}",
    choices=_RANGE,
    figures=[_draw_capacities],
)
def _habitats(runs: Evidence, death: float, exponent: float) -> Iterator[Finding]:
    peaks = (_capacities(runs, death, exponent).argmax(axis=1) + 1).tolist()
    yield Finding("peak in the best habitat", Estimate(peaks[0]), between(2, 5))
    yield Finding("peak in the poorest", Estimate(peaks[-1]), exactly(10))


def _draw_hump(runs: Evidence) -> FigureBlock:
    axes = panel("body mass, g", "mean carrying capacity", "x")
    for over, means in _mean_capacities(_capacities(runs)).items():
        axes.plot(_masses(runs["range"]), means, "o-", label=f"over {over}")
    return figure_block(axes, "Fig. 2: abundance against body size.")


@STUDY.claim(
    "Fig. 2",
    "Mean abundance against log body mass is a right-skewed hump",
    method="The peak must be inside the smaller half of the ten sizes.",
    choices=_RANGE,
    figures=[_draw_hump],
)
def _hump(runs: Evidence, death: float, exponent: float) -> Iterator[Finding]:
    for over, means in _mean_capacities(_capacities(runs, death, exponent)).items():
        yield Finding(f"peak over {over}", Estimate(int(means.argmax()) + 1), between(2, 5))


def _draw_range(runs: Evidence) -> FigureBlock:
    axes = panel("body mass, g", "share of the landscape occupied", "x")
    axes.plot(_masses(runs["range"]), (_capacities(runs) > 0).mean(axis=0), "o")
    return figure_block(axes, "Fig. 3: range against body size.")


@STUDY.claim(
    "Fig. 3",
    "Geographic range is linear in log body mass",
    paper="R² = 0.987",
    choices=_RANGE,
    figures=[_draw_range],
)
def _range(runs: Evidence, death: float, exponent: float) -> Iterator[Finding]:
    occupied = (_capacities(runs, death, exponent) > 0).mean(axis=0)
    fit = r_squared(np.log(_masses(runs["range"])), occupied)
    yield Finding("R²", Estimate(fit), near(0.987, 0.01))


def _draw_alone(runs: Evidence) -> FigureBlock:
    axes = panel("body mass, g", "carrying capacity", "x")
    for patch, capacity in enumerate(_as_array(runs["alone"].table("populations"), "capacity")[0]):
        axes.plot(_masses(runs["alone"]), capacity, ".-", label=f"patch {patch + 1}")
    return figure_block(axes, "Fig. 4: carrying capacities in the four patches.")


@STUDY.claim(
    "Fig. 4",
    "Without competition every population persists, and capacity falls with mass and with match",
    calibrated="energy_coefficient was kept low enough for this.",
    figures=[_draw_alone],
)
def _alone(runs: Evidence) -> Iterator[Finding]:
    table = runs["alone"].table("populations")
    yield Finding("populations", Estimate(int((table["abundance"] > 0).sum())), exactly(104))
    capacity = _as_array(table, "capacity")[0]
    rises = sum(int((np.diff(capacity, axis=axis) >= 0).sum()) for axis in (0, 1))
    yield Finding("steps at which capacity does not fall", Estimate(rises), exactly(0))


def _draw_community(
    experiment: str, caption: str, competitors: str = "all", **point: Any
) -> Drawing:
    def draw(runs: Evidence) -> FigureBlock:
        axes = panel("species, in order of size", "individuals")
        patches = _abundances(runs[experiment], competitors, 10_000, **point)[0]
        edges = np.arange(patches.shape[1] + 1) + 0.5
        tops = patches.cumsum(axis=0)
        for number, (heights, top) in enumerate(zip(patches, tops, strict=True), 1):
            axes.stairs(top, edges, baseline=top - heights, fill=True, label=f"patch {number}")
        return figure_block(axes, caption)

    return draw


@STUDY.claim(
    "Fig. 5",
    "With competition alone, 12 species coexist, the same in every patch",
    method="The paper's integrator is slow, so it runs for 1,000 years. The count also depends "
    "on coefficients and a starting state that the paper does not give, which we hold fixed.",
    choices=[*_COMMUNITY, Choice("the integrator", {"ours": "", "the paper's": "_as_printed"})],
    figures=[_draw_community("competition", "Fig. 5, when all that share a resource compete.")],
)
def _competition(runs: Evidence, competitors: str, years: int, ending: str) -> Iterator[Finding]:
    if ending and years > 1000:
        return
    abundance = _abundances(runs[f"competition{ending}"], competitors, years)
    yield Finding("richness", mean(_richness(abundance)), exactly(12))
    yield Finding("patches identical", mean(_identical(abundance)), exactly(1))


def _identical(abundance: Floats) -> Floats:
    present = abundance > 0
    return np.asarray((present == present[:, :1]).all(axis=(1, 2)), float)


@STUDY.claim(
    "Fig. 5",
    "The largest species excludes the second largest, which lets the third largest survive",
    method="The number of patches in which each is present.",
    choices=_COMMUNITY,
    figures=[
        _draw_community("competition", "Fig. 5, when only the closest compete.", "closest_in_size")
    ],
)
def _cascade(runs: Evidence, competitors: str, years: int) -> Iterator[Finding]:
    patches = (_abundances(runs["competition"], competitors, years)[0] > 0).sum(axis=0)
    for place, (name, expected) in enumerate([("largest", 4), ("second", 0), ("third", 4)], 1):
        yield Finding(name, Estimate(int(patches[-place])), exactly(expected))


def _add_richness(
    figure: int, experiment: str, treatment: str, value: float, sd: float, calibrated: str
) -> None:
    noisy = experiment == "noise"

    @STUDY.claim(
        f"Fig. {figure}",
        f"With {treatment}, the landscape holds {value} species on average",
        paper=f"a standard deviation of {sd}",
        method=_AS_PRINTED if noisy else "",
        calibrated=calibrated,
        choices=[*_COMMUNITY, _NOISE] if noisy else _COMMUNITY,
        figures=[_draw_community(experiment, f"Fig. {figure}: the first realisation.")],
        key=f"richness-{experiment}",
    )
    def _(runs: Evidence, who: str, years: int, gamma: float | None = None) -> Iterator[Finding]:
        if gamma is None:
            abundance = _abundances(runs[experiment], who, years)
        elif years == 1000:
            ensemble = runs["noise_as_printed"]
            abundance = _abundances(ensemble, who, years, noise_coefficient=gamma)
        else:
            return
        yield Finding("richness", mean(_richness(abundance)).within(0, 26), near(value))
        if gamma is None:  # the other runs are too few to estimate it
            yield Finding("standard deviation", _richness_sd(abundance))


_add_richness(6, "noise", "demographic noise", 17.59, 1.72, _FITTED_NOISE)
_add_richness(7, "catastrophes", "catastrophes", 12.76, 1.71, _FITTED_ENERGY)
_add_richness(8, "both", "noise and catastrophes", 11.09, 1.54, _FITTED_BOTH)


@STUDY.claim(
    "Fig. 9",
    "With dispersal as well, it holds 5.08 species, with a standard deviation of 0.6",
    method="A standard deviation from the paper's 100 runs is itself uncertain by 14%.",
    calibrated=_FITTED_DISPERSAL,
    choices=[*_COMMUNITY, _COLONISTS],
    figures=[_draw_community("dispersal", "Fig. 9: the first realisation.", keep_colonists=False)],
)
def _richness_dispersal(runs: Evidence, who: str, years: int, keep: bool) -> Iterator[Finding]:
    abundance = _abundances(runs["dispersal"], who, years, keep_colonists=keep)
    yield Finding("richness", mean(_richness(abundance)), near(5.08))
    yield Finding("standard deviation", _richness_sd(abundance), near(0.6, 0.14))


def _change(
    runs: Evidence, measure: Callable[[Floats], Floats], new: str, old: str, who: str, years: int
) -> Estimate:
    """How a measure of each realisation differs between two treatments."""
    after, before = (mean(measure(_abundances(runs[name], who, years))) for name in (new, old))
    return after - before


def _add_landscape(figure: int, experiment: str, cause: str, method: str, calibrated: str) -> None:
    @STUDY.claim(
        f"Fig. {figure}",
        f"{cause} the number of species in the landscape",
        method=method,
        calibrated=calibrated,
        choices=_COMMUNITY,
        key=f"landscape-{experiment}",
    )
    def _(runs: Evidence, who: str, years: int) -> Iterator[Finding]:
        gain = _change(runs, _richness, experiment, "competition", who, years)
        yield Finding("gain over competition alone", gain, above(0))


_add_landscape(6, "noise", "Demographic noise raises", "", _FITTED_NOISE)
_add_landscape(7, "catastrophes", "Catastrophes raise", _FROM_TWELVE, _FITTED_ENERGY)


@STUDY.claim(
    "Figs. 6, 7", "Noise and catastrophes each lower richness within a patch", choices=_COMMUNITY
)
def _patches(runs: Evidence, who: str, years: int) -> Iterator[Finding]:
    for name in ("noise", "catastrophes"):
        change = _change(runs, lambda n: 1.0 * (n > 0).sum(axis=2), name, "competition", who, years)
        yield Finding(f"change with {name}", change, below(0))


def _mean_size(abundance: Floats) -> Floats:
    return np.asarray(abundance.sum(axis=(1, 2)) / (abundance > 0).sum(axis=(1, 2)))


@STUDY.claim("Fig. 6", "With noise, the surviving populations are larger", choices=_COMMUNITY)
def _release(runs: Evidence, who: str, years: int) -> Iterator[Finding]:
    gain = _change(runs, _mean_size, "noise", "competition", who, years)
    yield Finding("individuals gained", gain, above(0))


def _mean_gap(abundance: Floats) -> Floats:
    gaps = ([np.diff(np.flatnonzero(patch)) for patch in patches] for patches in abundance)
    return np.array([np.concatenate(own).mean() for own in gaps])


@STUDY.claim(
    "Figs. 6-8",
    "Gaps in body size are wider with noise than with catastrophes alone",
    method="A gap is the difference in size rank between neighbouring species in a patch.",
    choices=_COMMUNITY,
)
def _gaps(runs: Evidence, who: str, years: int) -> Iterator[Finding]:
    for name in ("noise", "both"):
        wider = _change(runs, _mean_gap, name, "catastrophes", who, years)
        yield Finding(f"wider with {name} by", wider, above(0))


@STUDY.claim(
    "Figs. 7, 8",
    "Catastrophes remove the largest species",
    method="The share of runs in which any of the five largest species is left.",
    calibrated=f"This follows from a fitted constant: {_FITTED_ENERGY}",
    choices=_COMMUNITY,
)
def _largest(runs: Evidence, who: str, years: int) -> Iterator[Finding]:
    for name in ("catastrophes", "both"):
        left = _abundances(runs[name], who, years)[:, :, -5:].any(axis=(1, 2))
        yield Finding(f"with {name}", share_of(np.asarray(left, float)), between(0, 0.05))


@STUDY.claim(
    "Fig. 8",
    "Noise and catastrophes together leave fewer species than either does alone",
    calibrated=_FITTED_BOTH,
    choices=_COMMUNITY,
)
def _joint_effect(runs: Evidence, who: str, years: int) -> Iterator[Finding]:
    for name in ("noise", "catastrophes"):
        change = _change(runs, _richness, "both", name, who, years)
        yield Finding(f"change from {name} alone", change, below(0))


@STUDY.claim(
    "Fig. 9",
    "Dispersal makes the patches alike, and so lowers the landscape's richness",
    method="The change in richness is from noise and catastrophes without dispersal.",
    calibrated=_FITTED_DISPERSAL,
    choices=[*_COMMUNITY, _COLONISTS],
)
def _alike(runs: Evidence, who: str, years: int, keep: bool) -> Iterator[Finding]:
    abundance = _abundances(runs["dispersal"], who, years, keep_colonists=keep)
    alike = share_of(_identical(abundance))
    yield Finding("share of runs with identical patches", alike, above(0.5))
    change = mean(_richness(abundance)) - _mean_richness(runs["both"], who, years)
    yield Finding("change in richness", change, below(0))


@STUDY.claim("Figs. 1-9", "Populations have the sizes that the figures show")
def _sizes(_: Evidence) -> Iterator[Finding]:
    raise NotTried("The paper gives none of the coefficients that would fix them.")
