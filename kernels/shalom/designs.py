"""The paper's two worlds, as the tables that a user would write."""

import math
from dataclasses import dataclass

from ecosweep.kernels import InputTable

PRODUCTIVITY = 6250


@dataclass(frozen=True)
class Design:
    cell_area: float
    landscape: InputTable
    habitats: InputTable
    species: InputTable
    diets: InputTable | None


def _design(
    name: str, cell_area: float, matches: list[float], log_masses: list[float], diet: list[float]
) -> Design:
    """Each cell of a square is its own habitat; species i eats resources i, i + 1 and so on."""
    side = math.isqrt(len(matches))
    grid = [range(first, first + side) for first in range(1, side * side, side)]
    habitats = [(habitat, PRODUCTIVITY, match) for habitat, match in enumerate(matches, 1)]
    species = [(number, 10**log_mass) for number, log_mass in enumerate(log_masses, 1)]
    diets = [(number, k, use) for number, _ in species for k, use in enumerate(diet, number)]
    source = f"the {name} design's"
    return Design(
        cell_area,
        InputTable(f"{source} landscape", grid),
        InputTable(f"{source} habitats", [("habitat", "productivity", "match"), *habitats]),
        InputTable(f"{source} species", [("species", "mass"), *species]),
        InputTable(f"{source} diets", [("species", "resource", "use"), *diets]) if diet else None,
    )


_RANGE_PERCENTS = [88, 82, 76, 69, 61, 55, 49, 43, 38, 33, 28, 25, 22, 19, 17, 15]
DESIGNS = {
    "range": _design(
        "range",
        cell_area=10_000.0,
        matches=[percent / 100 for percent in _RANGE_PERCENTS],
        log_masses=[0.36 * size for size in range(1, 11)],
        diet=[],
    ),
    "community": _design(
        "community",
        cell_area=100.0,
        matches=[0.997, 0.987, 0.971, 0.949],
        log_masses=[size / 10 for size in range(7, 33)],
        diet=[0.25, 0.5, 0.25],
    ),
}
