"""The figures of Bastolla et al. 2001 that show the continuous models."""

from collections.abc import Iterator

from ecosweep.report.blocks import FigureBlock
from ecosweep.studies import measures
from ecosweep.studies.claims import Evidence
from ecosweep.studies.papers.drawing import (
    draw_densities,
    draw_richness,
    draw_sweep,
    figure_block,
    panel,
)

SYMBOLS = {"circles": "o", "squares": "s", "triangles": "^", "diamonds": "D"}
COEFFICIENTS = (2, 10, 50)
GARDEN_STRENGTHS = (100, 10)


def richness(runs: Evidence) -> Iterator[FigureBlock]:
    axes = panel("time divided by the time at which arrivals stop", "mean richness")
    draw_richness(axes, runs["stop_a"], 50, label="model A")
    draw_richness(axes, runs["stop_b"], 1000, label="model B")
    yield figure_block(axes, "Fig. 1: richness before and after arrivals stop.")

    axes = panel("immigration I", "mean richness", "xy")
    for name, marker in SYMBOLS.items():
        draw_sweep(axes, runs[name], "immigration", fmt=f"{marker}-", label=f"B, {name}")
    draw_sweep(axes, runs["model_a"], "immigration", fmt="D--", label="A")
    yield figure_block(axes, "Fig. 4: richness against immigration, with 95% intervals.")

    axes = panel("area", "mean richness", "xy")
    for k in COEFFICIENTS:
        curve = runs["area_resource"].where(immigration_coefficient=k)
        draw_sweep(axes, curve, "area", label=f"k = {k}")
    yield figure_block(axes, "Fig. 7: model B's species-area curves, with the resource ∝ area.")

    axes = panel("resource divided by threshold, R/N_c", "mean richness", "x")
    draw_sweep(axes, runs["resources"], "resource_ratio")
    yield figure_block(axes, "Eq. 13: model B's richness against the resource.")

    axes = panel("time", "mean richness")
    for strength in GARDEN_STRENGTHS:
        garden = runs["garden"].where(max_strength=strength)
        draw_richness(axes, garden, label=f"max_strength = {strength}")
    yield figure_block(axes, "Fig. 14: the garden regime. The caption's max_strength is 100.")


def tails(runs: Evidence) -> Iterator[FigureBlock]:
    for figure, of, label, within in [
        (9, "abundance", "biomass", measures.ISLAND_BIOMASSES),
        (10, "lifetime", "lifetime", measures.ISLAND_LIFETIMES),
    ]:
        axes = panel(label, "density", "xy")
        draw_densities(axes, runs["immigration"], (1, 10, 100), of, within)
        axes.axvspan(*within, color="0.93", zorder=0)
        yield figure_block(
            axes, f"Fig. {figure}: model B's {label} distribution. Grey: the fit range."
        )


def structure(runs: Evidence) -> Iterator[FigureBlock]:
    axes = panel("trophic level", "share of species")
    for rate in (1, 10, 100):
        levels = runs["immigration"].where(immigration=rate).table("level_histogram")
        counts = levels.filter(levels["level"] > 0).group_by("level").sum().sort("level")
        axes.plot(
            counts["level"], counts["count"] / counts["count"].sum(), "o-", label=f"I = {rate}"
        )
    yield figure_block(axes, "Fig. 11: model B's species by trophic level.")

    axes = panel("immigration I", "mean biomass", "xy")
    for name, marker in SYMBOLS.items():
        draw_sweep(
            axes, runs[name], "immigration", "mean_total_abundance", fmt=f"{marker}-", label=name
        )
    yield figure_block(axes, "Fig. 13: model B's total biomass, at the settings of Fig. 4.")
