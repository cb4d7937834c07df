"""Maps of patches. A store holds one cell of each patch, and the landscape gives the rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from ecosweep.analysis.common.plotting import new_axes
from ecosweep.kernels.contract.input_table import InputTable
from ecosweep.kernels.shalom.patches import NOWHERE, label_patches

Array = NDArray[Any]

MAX_CELLS = 25_000_000
MAX_NUMBERED = 40
MAX_OUTLINED = 400
HABITAT_COLOURS = colormaps["Set3"](np.arange(12))


def patch_grid(patches: pl.DataFrame, landscape: object) -> Array | None:
    """For each cell, its row of `patches` or `NOWHERE`; none if `row` and `column` are no grid.

    With a table as `landscape`, a patch is all the like-named cells joined to its own by edges.
    """
    places = patches.select("row", "column").cast(pl.Float64).to_numpy()
    if not len(places) or not (np.abs(places) < MAX_CELLS).all() or (places % 1).any():
        return None
    cells = places.astype(int) - min(1, int(places.min()))
    if isinstance(landscape, InputTable) and landscape.rows:
        regions = _regions(landscape)
        if (cells < regions.shape).all() and (regions[*cells.T] != NOWHERE).all():
            owner = np.full(regions.max() + 2, NOWHERE)  # The last entry serves NOWHERE.
            owner[regions[*cells.T]] = np.arange(len(cells))
            if (owner != NOWHERE).sum() == len(cells):
                return np.asarray(owner[regions])
    if np.prod(cells.max(axis=0) + 1) > MAX_CELLS:
        return None
    grid = np.full(cells.max(axis=0) + 1, NOWHERE)
    grid[*cells.T] = np.arange(len(cells))
    return grid


def habitat_map(grid: Array, habitats: Sequence[str]) -> Figure | None:
    """None if the habitats are too many to tell by colour, or are one a patch."""
    names, kind = np.unique(habitats, return_inverse=True)
    if len(names) > len(HABITAT_COLOURS) or len(names) == len(habitats) == grid.size:
        return None
    figure, axes = _outlined(grid)
    axes.imshow(HABITAT_COLOURS[kind[grid]] * (grid != NOWHERE)[..., None], extent=_extent(grid))
    handles = [Patch(facecolor=colour, edgecolor="0.2") for colour in HABITAT_COLOURS[: len(names)]]
    legend = figure.legend(handles, [f" {name[:20]}" for name in names], loc="outside right center")
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def value_map(grid: Array, values: Array, top: float, name: str) -> Figure:
    figure, axes = _outlined(grid)
    top = top if top > 0 else 1
    cells = np.where(grid == NOWHERE, np.nan, values[grid])
    image = axes.imshow(cells, vmin=0, vmax=top, extent=_extent(grid))
    figure.colorbar(image, label=name, shrink=0.8)
    if len(values) <= MAX_NUMBERED and max(grid.shape) <= MAX_NUMBERED:
        for patch in np.flatnonzero(np.isfinite(values)):
            depth = distance_transform_edt(np.pad(grid == patch, 1))
            row, column = divmod(int(np.argmax(depth)), grid.shape[1] + 2)
            colour = "black" if values[patch] > 0.55 * top else "white"
            size = min(10, 110 / max(grid.shape))
            text = f"{values[patch]:.1f}".removesuffix(".0")
            axes.text(column, row, text, color=colour, size=size, ha="center", va="center")
    return figure


def _regions(landscape: InputTable) -> Array:
    """Number the groups of like-named cells that are joined by their edges."""
    width = max(map(len, landscape.rows))
    names = np.array([row + [""] * (width - len(row)) for row in landscape.rows])
    kinds = np.unique(names, return_inverse=True)[1].reshape(names.shape)
    return label_patches(np.where(names == "", NOWHERE, kinds))


def _extent(grid: Array) -> tuple[float, float, float, float]:
    """Rows and columns count from 1, as in a spreadsheet."""
    return 0.5, grid.shape[1] + 0.5, grid.shape[0] + 0.5, 0.5


def _outlined(grid: Array) -> tuple[Figure, Axes]:
    figure, axes = new_axes()
    axes.spines[:].set_visible(False)
    axes.set(xlabel="column", ylabel="row")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    if grid.max() < MAX_OUTLINED:
        padded = np.pad(grid, 1, constant_values=NOWHERE)
        upright = np.argwhere(padded[:, :-1] != padded[:, 1:])
        level = np.argwhere(padded[:-1] != padded[1:])
        edges = [[(x + 0.5, y - 0.5), (x + 0.5, y + 0.5)] for y, x in upright]
        edges += [[(x - 0.5, y + 0.5), (x + 0.5, y + 0.5)] for y, x in level]
        axes.add_collection(LineCollection(edges, colors="0.2", linewidths=0.7, clip_on=False))
    return figure, axes
