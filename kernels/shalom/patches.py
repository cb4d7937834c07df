"""From a grid of habitats to patches and their neighbours."""

from dataclasses import dataclass

import numpy as np

from ecosweep.kernels import Array, Cell, InputTable
from ecosweep.kernels.shalom.cells import Names

NOWHERE = -1


@dataclass(frozen=True)
class Patches:
    """One entry a patch, numbered from 0 by first cell in row order."""

    habitat: Array
    cell_count: Array
    first_row: Array
    first_column: Array
    neighbour_start: Array
    """Patch p's neighbours are `neighbours[neighbour_start[p] : neighbour_start[p + 1]]`."""
    neighbours: Array

    def __len__(self) -> int:
        return len(self.habitat)


def read_grid(table: InputTable, habitats: Names) -> Array:
    """Each cell's habitat by number, or `NOWHERE`. A blank line is a row of empty cells."""
    filled = [(number, row) for number, row in enumerate(table.rows) if any(row)]
    if not filled:
        raise ValueError(f"{table.source} is empty; it should hold a rectangle of habitat names")
    first, width = filled[0][0], len(filled[0][1])
    grid = np.full((len(table.rows), width), NOWHERE)
    numbers = habitats.numbers | {"": NOWHERE}
    for number, row in filled:
        if len(row) != width:
            Cell("", table.source, number + 1, str(min(len(row), width) + 1)).refuse(
                f"the grid is ragged: this row has {len(row)} cells and row {first + 1} has "
                f"{width}; fill it out with empty cells"
            )
        grid[number] = [
            numbers[text]
            if text in numbers
            else habitats.find(Cell(text, table.source, number + 1, str(column)))
            for column, text in enumerate(row, 1)
        ]
    return grid


def label_patches(grid: Array) -> Array:
    """Each cell's patch, or `NOWHERE`: cells of one habitat that are joined by edges."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    habitat = grid.ravel()
    one, other = _across_edges(np.arange(grid.size).reshape(grid.shape))
    alike = habitat[one] == habitat[other]
    joins = coo_array((np.ones(alike.sum()), (one[alike], other[alike])), shape=(grid.size,) * 2)
    _, component = connected_components(joins, directed=False)
    _, first_cell = np.unique(component, return_index=True)
    land = habitat != NOWHERE
    labels = np.full(grid.size, NOWHERE)
    labels[land] = np.unique(first_cell[component][land], return_inverse=True)[1]
    return labels.reshape(grid.shape)


def find_patches(grid: Array) -> Patches:
    labels = label_patches(grid)
    found, first_cell, cell_count = np.unique(labels, return_index=True, return_counts=True)
    first_cell, cell_count = first_cell[found != NOWHERE], cell_count[found != NOWHERE]
    count = len(first_cell)
    one, other = _across_edges(labels)
    border = (one != other) & (one != NOWHERE) & (other != NOWHERE)
    pairs = np.unique([(one * count + other)[border], (other * count + one)[border]])
    return Patches(
        habitat=grid.ravel()[first_cell],
        cell_count=cell_count,
        first_row=first_cell // grid.shape[1],
        first_column=first_cell % grid.shape[1],
        neighbour_start=np.searchsorted(pairs // count, np.arange(count + 1)),
        neighbours=pairs % count,
    )


def _across_edges(grid: Array) -> tuple[Array, Array]:
    """The values on the two sides of every edge between cells."""
    return (
        np.concatenate([grid[:, :-1].ravel(), grid[:-1].ravel()]),
        np.concatenate([grid[:, 1:].ravel(), grid[1:].ravel()]),
    )
