"""One realisation's food web, drawn by trophic height."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.collections import LineCollection

from ecosweep.analysis.common.plotting import finish, level_colour, new_axes
from ecosweep.report.blocks import FigureBlock, Section
from ecosweep.report.maps import Array
from ecosweep.report.view import View

POSITION = 70
_MAX_SPECIES = 1000
_ENDS = ("predator", "prey")


def sections(view: View) -> Iterator[Section]:
    link_tables = view.final_tables_with(*_ENDS)
    for measure in ("height", "level"):
        tables = view.final_tables_with("species", measure)
        if tables and link_tables and view.shown_points:
            yield from _typical_web(view, tables[0], link_tables[0], measure)
            return


def _typical_web(view: View, table: str, link_table: str, measure: str) -> Iterator[Section]:
    point = view.shown_points[len(view.shown_points) // 2]
    sizes = view.scan(table, point).group_by("replicate").len().collect(engine="streaming")
    if not sizes.height:
        return
    replicate = sizes.sort("len", "replicate")["replicate"][sizes.height // 2]
    species, links = (
        view.scan(name, point).filter(replicate=replicate).collect() for name in (table, link_table)
    )
    species = species.drop_nulls("species")
    links = links.drop_nulls(_ENDS)
    species = species.filter(pl.col(measure).cast(pl.Float64).is_between(0, _MAX_SPECIES))
    if not 0 < species.height <= _MAX_SPECIES or species["species"].is_duplicated().any():
        return
    where = f" at {point.label}" if point.label else ""
    caption = (
        f"Replicate {replicate}{where}, the web of median size, with {species.height} species "
        "connected to the resource (the square). Larger dots are more abundant; darker links take "
        "more of the predator's effort, where that is known."
    )
    yield Section("One food web", [_drawn(species, links, measure, caption)], folded=view.is_sweep)


def _drawn(species: pl.DataFrame, links: pl.DataFrame, measure: str, caption: str) -> FigureBlock:
    names = species["species"].to_list()
    resources = sorted(set(links["prey"]) - set(links["predator"]) - set(names))[:1]
    node = {name: number for number, name in enumerate(names + resources)}
    links = links.filter(pl.col(end).is_in(list(node)) for end in _ENDS)
    predator, prey = (np.array([node[name] for name in links[end]], int) for end in _ENDS)
    y = np.array(species[measure].to_list() + [0] * len(resources), float)
    x = _untangled(np.round(y), predator, prey)
    figure, axes = new_axes(8, 4.6)
    effort = np.full(links.height, 0.4)
    if "effort" in links and links["effort"].dtype.is_numeric():
        effort = links["effort"].to_numpy()
    places = np.column_stack([x, y])
    shades = [
        (0.2, 0.25, 0.3, alpha) for alpha in np.clip(0.12 + 0.6 * np.nan_to_num(effort), 0, 1)
    ]
    segments = list(np.stack([places[predator], places[prey]], axis=1))
    axes.add_collection(LineCollection(segments, colors=shades, linewidths=0.8, zorder=1))
    count = len(names)
    colours = [level_colour(round(height)) for height in y[:count]]
    axes.scatter(x[:count], y[:count], _areas(species), colours, edgecolors="white", zorder=2)
    axes.scatter(x[count:], y[count:], 120, "0.3", marker="s", zorder=2)
    finish(axes, "", f"trophic {measure}")
    axes.set_xticks([])
    axes.spines["bottom"].set_visible(False)
    return FigureBlock(figure, caption, links.drop("point"))


def _areas(species: pl.DataFrame) -> Array:
    if "abundance" not in species or not species.schema["abundance"].is_numeric():
        return np.full(species.height, 40.0)
    logs = np.log(np.clip(np.nan_to_num(species["abundance"].to_numpy()), 1e-300, None))
    return np.asarray(15 + 220 * ((logs - logs.min()) / (np.ptp(logs) or 1)) ** 2)


def _untangled(layer: Array, predator: Array, prey: Array) -> Array:
    """Space each layer evenly, in order of the mean position of its species' neighbours."""
    ends, others = np.concatenate([predator, prey]), np.concatenate([prey, predator])
    x = np.linspace(0, 1, len(layer))
    for _ in range(12):
        for level in np.unique(layer):
            pull = (x + np.bincount(ends, x[others], len(x))) / (
                1 + np.bincount(ends, None, len(x))
            )
            members = np.flatnonzero(layer == level)
            x[members[np.argsort(pull[members])]] = (np.arange(len(members)) + 0.5) / len(members)
    return x
