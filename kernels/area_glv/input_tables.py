"""The areas and the interactions that a user may give as tables."""

from ecosweep.kernels import Array, Cell, InputTable
from ecosweep.kernels.shared.matrices import read_matrix

MIN_AREA, MAX_AREA = 1e-12, 1e18


def read_interactions(table: InputTable) -> Array:
    matrix = read_matrix(table)
    for cell in matrix.diagonal:
        if cell.number() != 0:
            cell.refuse("the diagonal must be 0, since capacities set self-limitation")
    return matrix.values


def read_areas(table: InputTable) -> list[float]:
    """The column `area` of a field file, whatever else it holds, or a bare column of numbers."""
    rows = [row for row in table.grid() if any(cell.text for cell in row)]
    for index, row in enumerate(rows):
        names = [cell.text.lower() for cell in row]
        if "area" in names:
            return [_area_in(below, names.index("area")) for below in rows[index + 1 :]]
    if any(len(row) > 1 for row in rows):
        header = ", ".join(cell.text for cell in rows[0])
        raise ValueError(f"{table.source}: no column is named area; its first row is {header}")
    return [_area_in(row, 0) for row in rows]


def _area_in(row: list[Cell], column: int) -> float:
    text = row[column].text if column < len(row) else ""
    cell = Cell(text, row[0].source, row[0].row, "area")
    if problem := area_problem(cell.number()):
        cell.refuse(problem)
    return cell.number()


def area_problem(area: float) -> str:
    if MIN_AREA <= area <= MAX_AREA:
        return ""
    return f"an area must be positive, from {MIN_AREA:g} to {MAX_AREA:g}; found {area:g}"
