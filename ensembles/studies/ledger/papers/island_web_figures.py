"""The figures of Bastolla et al. 2001 that show the continuous models, drawn at α = 1."""

import numpy as np
import polars as pl
from scipy.stats import poisson

from ecosweep.analysis.common.arrays import Floats
from ecosweep.report.blocks import FigureBlock
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.ledger.claims import Drawing, Evidence
from ecosweep.studies.ledger.papers.drawing import (
    draw_densities,
    draw_means,
    draw_richness,
    draw_sweep,
    figure_block,
    panel,
)

SYMBOLS = {"circles": "o", "squares": "s", "triangles": "^", "diamonds": "D"}
COEFFICIENTS = (2, 10, 50)
_AXES = {"immigration": "immigration I", "resource_ratio": "resource over threshold, R/N_c"}


def richness_shares(point: Ensemble) -> Floats:
    """By replicate: the share of the window's samples with 0, 1, 2 and more species."""
    late = point.table("series").filter(pl.col("time") > pl.col("time").max() / 2)
    counts = np.zeros((point.replicates, 2 * int(late["richness"].to_numpy().max()) + 10))
    np.add.at(counts, (late["replicate"].to_numpy(), late["richness"].to_numpy()), 1)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def extinctions(sweep: Ensemble) -> Floats:
    """By replicate and point: how many species died out within the window."""
    return sweep.values(pl.sum("count"), "lifetime_histogram")


def stop(experiment: str, model: str, **point: float) -> Drawing:
    def draw(runs: Evidence) -> FigureBlock:
        axes = panel("time", "mean richness")
        draw_richness(axes, runs[experiment].where(**point))
        return figure_block(axes, f"Fig. 1, model {model}. Arrivals stop halfway through the run.")

    return draw


def four_curves(output: str, label: str, figure: int) -> Drawing:
    def draw(runs: Evidence) -> FigureBlock:
        axes = panel("immigration I", label, "xy")
        for name, marker in SYMBOLS.items():
            curve = runs[name].where(max_prey=4)
            draw_sweep(axes, curve, "immigration", output, fmt=f"{marker}-", label=name)
        axes.set_ylim(top=axes.get_ylim()[1] * (1 if figure == 4 else 20))  # room for the legend
        return figure_block(axes, f"Fig. {figure}, model B, with α = 1 and up to four prey.")

    return draw


def sweep(experiment: str, swept: str, output: str, label: str, source: str) -> Drawing:
    def draw(runs: Evidence) -> FigureBlock:
        axes = panel(_AXES[swept], label, "x")
        draw_sweep(axes, runs[experiment], swept, output)
        return figure_block(axes, f"{source}, model B, with α = 1.")

    return draw


def tail(of: str, label: str, figure: int) -> Drawing:
    def draw(runs: Evidence) -> FigureBlock:
        axes = panel(label, "density", "xy")
        draw_densities(axes, runs["immigration"], of, "I", immigration=(1, 10, 100))
        if of == "lifetime":
            axes.set_xlim(left=0.1)
        return figure_block(axes, f"Fig. {figure}, model B, with α = 1.")

    return draw


def model_a(runs: Evidence) -> FigureBlock:
    axes = panel("immigration I", "mean richness", "xy")
    for most in (4, 8):
        curve = runs["model_a"].where(max_prey=most)
        draw_sweep(axes, curve, "immigration", label=f"up to {most} prey")
    return figure_block(axes, "Fig. 4, model A.")


def extinction_curve(runs: Evidence) -> FigureBlock:
    axes = panel("mean richness S", "extinctions per unit time, E", "xy")
    for name, marker in SYMBOLS.items():
        curve = runs[name].where(max_prey=4)
        richness = curve.values("mean_richness").mean(axis=0)
        rates = extinctions(curve) / 1000
        draw_means(axes, richness, rates, fmt=f"{marker}-", label=name)
    return figure_block(axes, "Eq. 24, the extinction curve, with α = 1 and up to four prey.")


def area(runs: Evidence) -> FigureBlock:
    axes = panel("area", "mean richness", "xy")
    for mapping, line in [("resource", "o-"), ("threshold", "s--")]:
        for number, k in enumerate(COEFFICIENTS):
            curve = runs[f"area_{mapping}"].where(immigration_coefficient=k)
            label = f"k = {k}" if mapping == "resource" else None
            draw_sweep(axes, curve, "area", fmt=line, color=f"C{number}", label=label)
    return figure_block(
        axes, "Fig. 7, with α = 1. Solid lines follow its caption, and dashed lines follow Eq. 18."
    )


def dispersion(runs: Evidence) -> FigureBlock:
    axes = panel("mean richness", "variance over mean", "x")
    rates = runs["immigration"]
    late = pl.col("richness").filter(pl.col("time") > 1000)
    first, second = (rates.values((late**n).mean(), "series").mean(axis=0) for n in (1, 2))
    axes.plot(first, second / first - first, "o-")
    axes.axhline(1, color="0.3", linestyle="--", linewidth=1)
    return figure_block(axes, "Fig. 5a, with α = 1. The dashed line is the Poisson's ratio.")


def richness_distributions(runs: Evidence) -> FigureBlock:
    axes = panel("richness", "probability")
    for number, rate in enumerate((1, 3.333, 10, 33.33)):
        shares = richness_shares(runs["immigration"].where(immigration=rate)).mean(axis=0)
        seen = np.flatnonzero(shares)
        average = shares @ np.arange(len(shares))
        axes.plot(seen, shares[seen], color=f"C{number}", label=f"I = {rate:.3g}")
        axes.plot(seen, poisson.pmf(seen, average), "--", color=f"C{number}", linewidth=1)
    return figure_block(axes, "Fig. 5b, with α = 1. Dashed lines are Poisson, with the same mean.")


def levels(experiment: str, swept: str, symbol: str, figure: str) -> Drawing:
    def draw(runs: Evidence) -> FigureBlock:
        axes = panel("trophic level", "share of species")
        for value in runs[experiment].axis(swept)[::2]:
            table = runs[experiment].where(**{swept: value}).table("level_histogram")
            counts = table.filter(pl.col("level") > 0).group_by("level").sum().sort("level")
            shares = counts["count"] / counts["count"].sum()
            axes.plot(counts["level"], shares, "o-", label=f"{symbol} = {value:,.0f}")
        return figure_block(axes, f"Fig. {figure}, model B, with α = 1.")

    return draw


def garden(runs: Evidence) -> FigureBlock:
    axes = panel("thousands of arrivals", "mean richness")
    for rate in (10, 100):
        point = runs["garden"].where(immigration=rate, arrival_size=4)
        draw_richness(axes, point, 1000 / rate, label=f"I = {rate}")
    return figure_block(axes, "Fig. 14, model A, with immigrants of 4 N_c.")
