"""The claims of Bastolla et al. 2001 about the individual-based model."""

from collections.abc import Iterator

import polars as pl

from ecosweep.report.blocks import FigureBlock
from ecosweep.studies.claims import Evidence, Finding, Study, below, near
from ecosweep.studies.measures import exponent
from ecosweep.studies.papers.drawing import draw_densities, draw_sweep, figure_block, panel
from ecosweep.studies.papers.island_findings import binned_exponent, logarithmic_increase

_SIZES = (1, 100)
_CHOSEN = (
    "The order of a step's rules, the immigrants' energy and the fit range are not in the paper, "
    "and were chosen with its exponents in view."
)


def _figures(runs: Evidence) -> Iterator[FigureBlock]:
    axes = panel("immigration I", "mean richness", "xy")
    for pool in ("cascade", "random"):
        draw_sweep(axes, runs[pool], "immigration", label=f"{pool} pool")
    yield figure_block(axes, "Fig. 3: richness against immigration, with 95% intervals.")

    axes = panel("area", "mean richness", "xy")
    draw_sweep(axes, runs["area"], "area", label="immigrant_energy = 20, the default")
    for energy in (5, 100):
        curve = runs["immigrant_energy"].where(immigrant_energy=energy)
        draw_sweep(axes, curve, "area", label=f"immigrant_energy = {energy}")
    yield figure_block(
        axes, "Fig. 6: species-area curves, which bend towards the pool's 1000 species."
    )

    axes = panel("individuals", "density", "xy")
    draw_densities(axes, runs["cascade"], (0.01, 1, 100), "abundance", _SIZES)
    yield figure_block(axes, "Fig. 8: the distribution of abundances.")

    axes = panel("plant capacity", "mean richness", "x")
    draw_sweep(axes, runs["capacity"], "plant_capacity")
    yield figure_block(axes, "Eq. 13: richness against the resource.")


STUDY = Study(
    "island_individuals",
    "Island individuals",
    "Bastolla, Lässig, Manrubia & Valleriani 2001: the individual-based model.",
    [_figures],
)


@STUDY.claim(
    "Fig. 3",
    "Between two plateaus, richness grows as I^a",
    paper="a ≈ 0.75",
    method="Least-squares log-log slope for I from 0.01 to 1.",
    calibrated=_CHOSEN,
)
def _immigration(runs: Evidence) -> Iterator[Finding]:
    rate = pl.col("immigration")
    for pool in ("cascade", "random"):
        middle = runs[pool].where(rate.is_between(0.01, 1))
        yield Finding(f"{pool} pool", exponent(middle, "immigration"), near(0.75))
    wider = runs["cascade"].where(rate.is_between(0.01, 10))
    yield Finding("cascade up to I = 10", exponent(wider, "immigration"))


@STUDY.claim(
    "Fig. 3",
    "Richness has a plateau at low immigration and another at high",
    paper="yes",
    method="The log-log slope over the first and the last decade of I; a plateau has a slope "
    "below half of 0.75.",
)
def _plateaus(runs: Evidence) -> Iterator[Finding]:
    rate = pl.col("immigration")
    for name, decade in [("low", rate <= 0.01), ("high", rate >= 100)]:
        yield Finding(name, exponent(runs["cascade"].where(decade), "immigration"), below(0.375))


@STUDY.claim(
    "Fig. 6",
    "Richness grows as A^z",
    paper="z ≈ 0.75",
    method="Least-squares log-log slope for areas from 8 to 512, below the pool's saturation.",
    calibrated=_CHOSEN,
)
def _area(runs: Evidence) -> Iterator[Finding]:
    yield Finding("z", exponent(runs["area"].where(pl.col("area") <= 512), "area"), near(0.75))
    yield Finding("up to 8192", exponent(runs["area"], "area"))
    for energy in (5, 100):
        curve = runs["immigrant_energy"].where(immigrant_energy=energy)
        yield Finding(f"with immigrant_energy = {energy}", exponent(curve, "area"))


@STUDY.claim(
    "Fig. 8",
    "Abundances fall as N^−ξ",
    paper="ξ ≈ 1",
    method="Regression on logarithmic bins, as for the continuous model, for 1 to 100 individuals.",
    calibrated=_CHOSEN,
)
def _abundances(runs: Evidence) -> Iterator[Finding]:
    for rate in (0.1, 1):
        point = runs["cascade"].where(immigration=rate)
        yield from binned_exponent(f"I = {rate}", point, "abundance", _SIZES, near(1))


@STUDY.claim(
    "Eq. 13", "Richness is linear in the log of the resource", paper="yes", method="All the points."
)
def _resources(runs: Evidence) -> Iterator[Finding]:
    return logarithmic_increase(runs["capacity"], "plant_capacity")
