"""The claims of Ziv 2003, tried on a calibrated reconstruction of its model."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ecosweep.analysis.arrays import Floats
from ecosweep.report.blocks import FigureBlock
from ecosweep.studies.claims import Evidence, Finding, Study, above, below, between, exactly, near
from ecosweep.studies.estimates import Estimate, jackknife, mean, r_squared
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.papers.drawing import figure_block, panel

_TREATMENTS = {
    "competition": ("Fig. 5", "competition alone"),
    "noise": ("Fig. 6", "demographic noise"),
    "catastrophes": ("Fig. 7", "catastrophes"),
    "both": ("Fig. 8", "noise and catastrophes"),
    "dispersal": ("Fig. 9", "noise, catastrophes and dispersal"),
}
_ENERGY = "energy_coefficient was fitted to the richness with catastrophes."
_NOISE = "noise_strength was fitted to the richness with noise."
_DISPERSAL = "dispersal_coefficient was fitted to the richness with dispersal."
_VIABLE = "A species occupies a patch where its carrying capacity is at least 1."


def _grid(ensemble: Ensemble, column: str) -> Floats:
    """A column of `populations`, by replicate, patch and species in order of size."""
    table = ensemble.table("populations").sort("replicate", "patch", pl.col("species").cast(int))
    return table[column].to_numpy().reshape(ensemble.replicates, table["patch"].n_unique(), -1)


def _masses(ensemble: Ensemble) -> Floats:
    return ensemble.table("species")["mass"].unique().sort().to_numpy()


def _capacities(runs: Evidence) -> Floats:
    """By habitat, the best first, and species; 0 where it cannot persist."""
    capacity = _grid(runs["range"], "capacity")[0]
    return np.where(capacity >= 1, capacity, 0.0)


def _mean_capacities(runs: Evidence) -> dict[str, Floats]:
    capacity = _capacities(runs)
    occupied = capacity.sum(axis=0) / (capacity > 0).sum(axis=0)
    return {"occupied patches": occupied, "all patches": capacity.mean(axis=0)}


def _figures(runs: Evidence) -> Iterator[FigureBlock]:
    masses, capacity = _masses(runs["range"]), _capacities(runs)
    axes = panel("body mass, g", "carrying capacity", "xy")
    for habitat in (1, 5, 9, 13):
        viable = capacity[habitat - 1] > 0
        axes.plot(masses[viable], capacity[habitat - 1, viable], "o-", label=f"habitat {habitat}")
    yield figure_block(axes, "Fig. 1: carrying capacities, from the best habitat to a poor one.")

    axes = panel("body mass, g", "mean carrying capacity", "x")
    for over, means in _mean_capacities(runs).items():
        axes.plot(masses, means, "o-", label=f"over {over}")
    yield figure_block(axes, "Fig. 2: abundance against body size.")

    axes = panel("body mass, g", "share of the landscape occupied", "x")
    axes.plot(masses, (capacity > 0).mean(axis=0), "o")
    yield figure_block(axes, "Fig. 3: range against body size.")

    for name, (figure, treatment) in _TREATMENTS.items():
        axes = panel("species, in order of size", "individuals")
        patches = _grid(runs[name], "abundance")[0]
        ranks, stacked = np.arange(1, patches.shape[1] + 1), patches.cumsum(axis=0) - patches
        for number, (heights, bottoms) in enumerate(zip(patches, stacked, strict=True), 1):
            axes.bar(ranks, heights, bottom=bottoms, label=f"patch {number}")
        yield figure_block(axes, f"{figure}: the first realisation with {treatment}.")


STUDY = Study(
    "shalom",
    "SHALOM",
    "Ziv 2003. Its spreads over 100 runs are labelled standard errors; they are too large for "
    "that, so we read them as standard deviations.",
    [_figures],
)


@STUDY.claim("Fig. 3", "Range is linear in log body mass", paper="R² of 0.987", method=_VIABLE)
def _range(runs: Evidence) -> Iterator[Finding]:
    fit = r_squared(np.log(_masses(runs["range"])), (_capacities(runs) > 0).mean(axis=0))
    yield Finding("R²", Estimate(fit), near(0.987, 0.01))


@STUDY.claim(
    "Fig. 2",
    "Mean abundance against log mass is a right-skewed hump",
    paper="yes",
    method=f"{_VIABLE} The peak must be inside the smaller half of the ten sizes.",
)
def _hump(runs: Evidence) -> Iterator[Finding]:
    for over, means in _mean_capacities(runs).items():
        yield Finding(f"peak over {over}", Estimate(int(means.argmax()) + 1), between(2, 5))


@STUDY.claim(
    "Fig. 1",
    "Capacity against mass is a hump in good habitats, and rises in poor ones",
    paper="yes",
    method="Which of the ten sizes has the greatest capacity.",
)
def _habitats(runs: Evidence) -> Iterator[Finding]:
    peaks = (_capacities(runs).argmax(axis=1) + 1).tolist()
    yield Finding("peak in the best habitat", Estimate(peaks[0]), between(2, 5))
    yield Finding("in the poorest", Estimate(peaks[-1]), exactly(10))


@STUDY.claim(
    "Fig. 4",
    "Without competition every population persists, and capacity falls with mass and match",
    paper="104 populations",
    calibrated="energy_coefficient was kept low enough for this.",
)
def _alone(runs: Evidence) -> Iterator[Finding]:
    alive = int((_grid(runs["alone"], "abundance") > 0).sum())
    yield Finding("populations", Estimate(alive), exactly(104))
    capacity = _grid(runs["alone"], "capacity")[0]
    rises = sum(int((np.diff(capacity, axis=axis) >= 0).sum()) for axis in (0, 1))
    yield Finding("steps at which capacity does not fall", Estimate(rises), exactly(0))


def _mean(runs: Evidence, treatment: str, output: str = "richness") -> Estimate:
    return mean(runs[treatment].values(output))


def _richness_sd(runs: Evidence, treatment: str) -> Estimate:
    richness = runs[treatment].values("richness")
    moments = np.hstack([richness, richness**2])
    return jackknife(lambda means: np.sqrt(max(means[1] - means[0] ** 2, 0)), moments)


@STUDY.claim("Fig. 5", "Richness with competition alone", paper="12, the same in all patches")
def _competition(runs: Evidence) -> Iterator[Finding]:
    yield Finding("richness", _mean(runs, "competition"), near(12))
    yield Finding("patches identical", _mean(runs, "competition", "identical_patches"), exactly(1))


def _add_richness(name: str, richness: float, spread: float, calibrated: str = "") -> None:
    source, treatment = _TREATMENTS[name]

    @STUDY.claim(
        source,
        f"Mean richness with {treatment}",
        paper=f"{richness}, SD {spread:.2f}",
        calibrated=calibrated,
    )
    def _(runs: Evidence) -> Iterator[Finding]:
        yield Finding("richness", _mean(runs, name), near(richness))
        yield Finding("SD", _richness_sd(runs, name))


_add_richness("catastrophes", 12.76, 1.71, _ENERGY)
_add_richness("noise", 17.59, 1.72, _NOISE)
_add_richness("both", 11.09, 1.54)
_add_richness("dispersal", 5.08, 0.60, _DISPERSAL)


@STUDY.claim("Fig. 9", "Dispersal narrows the spread of richness", paper="SD 0.60")
def _narrow(runs: Evidence) -> Iterator[Finding]:
    yield Finding("SD", _richness_sd(runs, "dispersal"), near(0.6))


@STUDY.claim("Figs. 6, 7", "Noise, and catastrophes, lower richness within a patch", paper="yes")
def _patches(runs: Evidence) -> Iterator[Finding]:
    alone = _mean(runs, "competition", "mean_patch_richness").value
    for name in ("noise", "catastrophes"):
        yield Finding(name, _mean(runs, name, "mean_patch_richness"), below(alone))


def _add_landscape(name: str, calibrated: str) -> None:
    source, treatment = _TREATMENTS[name]

    @STUDY.claim(
        source,
        f"The landscape has more species with {treatment} than with competition alone",
        paper="yes",
        calibrated=calibrated,
    )
    def _(runs: Evidence) -> Iterator[Finding]:
        yield Finding("richness", _mean(runs, name), above(_mean(runs, "competition").value))


_add_landscape("noise", _NOISE)
_add_landscape("catastrophes", _ENERGY)


@STUDY.claim("Fig. 6", "With noise, the surviving populations are larger", paper="yes")
def _release(runs: Evidence) -> Iterator[Finding]:
    size = pl.col("abundance").filter(pl.col("abundance") > 0).mean()
    noisy, alone = (mean(runs[n].values(size, "populations")) for n in ("noise", "competition"))
    yield Finding("mean population", noisy, above(round(alone.value, 2)))


def _gaps(ensemble: Ensemble) -> Estimate:
    rank = pl.col("species").cast(int)
    gaps = rank.sort().diff().over("replicate", "patch")
    present = ensemble.table("populations").filter(pl.col("abundance") > 0)
    found = present.select("replicate", gap=gaps).drop_nulls()
    means = found.group_by("replicate").mean().sort("replicate")
    return mean(means["gap"].to_numpy())


@STUDY.claim(
    "Figs. 6-8",
    "Gaps in body size are wide with noise, and narrow with catastrophes alone",
    paper="yes",
    method="The mean difference in size rank between neighbours in a patch.",
)
def _size_gaps(runs: Evidence) -> Iterator[Finding]:
    narrow = _gaps(runs["catastrophes"])
    yield Finding("gap with catastrophes", narrow)
    for name in ("noise", "both"):
        yield Finding(f"wider with {name} by", _gaps(runs[name]) - narrow, above(0))


@STUDY.claim(
    "Figs. 7-9",
    "Catastrophes remove the largest species",
    paper="yes",
    method="The share of runs in which any of the five largest is left.",
    calibrated=f"It follows from a fitted constant: {_ENERGY}",
)
def _largest(runs: Evidence) -> Iterator[Finding]:
    for name in ("catastrophes", "both", "dispersal", "noise"):
        left = (_grid(runs[name], "abundance")[:, :, -5:] > 0).any(axis=(1, 2))
        yield Finding(
            name, mean(np.asarray(left, float)), None if name == "noise" else between(0, 0.05)
        )


@STUDY.claim(
    "Fig. 9",
    "Dispersal makes the patches alike",
    paper="yes",
    method="The share of runs in which all patches hold the same species.",
    calibrated=_DISPERSAL,
)
def _alike(runs: Evidence) -> Iterator[Finding]:
    yield Finding("with dispersal", _mean(runs, "dispersal", "identical_patches"), above(0.5))
    yield Finding("without", _mean(runs, "both", "identical_patches"), below(0.5))


STUDY.untried(
    "Figs. 1-9",
    "The abundances shown, and Runge-Kutta integration of Eq. 2 as printed",
    paper="plots only",
    reason="The paper gives no coefficients, and our integrator and noise differ from its own.",
)
