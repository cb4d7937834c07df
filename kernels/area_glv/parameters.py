"""The parameters of `area_glv`."""

from typing import Literal, Self

import numpy as np
import pydantic

from ecosweep.kernels.area_glv.sheets import (
    LARGEST_AREA,
    SMALLEST_AREA,
    area_problem,
    read_areas,
    read_interactions,
)
from ecosweep.kernels.contract import Array
from ecosweep.kernels.input_table import InputTable
from ecosweep.kernels.parameters import Parameters, parameter

USUAL_POOL = 100
LARGEST_POOL = 5000
MATRICES_HELD = 5
MOST_AREAS = 10_000


class AreaGlvParameters(Parameters):
    pool_size: int | None = parameter(
        None,
        f"species in the pool, at most {LARGEST_POOL}; unset, {USUAL_POOL} or the rows of "
        "`interactions`",
        symbol="S",
        ge=1,
    )
    largest_area: float = parameter(
        50_000.0,
        "top of the ladder of areas, and the area at which capacities are as drawn",
        symbol="A_init",
        ge=SMALLEST_AREA,
        le=LARGEST_AREA,
    )
    area_ratio: float = parameter(0.75, "each area of the ladder over the one before", gt=0, lt=1)
    area_count: int = parameter(21, "areas in the ladder", ge=1, le=MOST_AREAS)
    areas: list[float] | InputTable | None = parameter(
        None, "your own areas in place of the ladder: a list, or a file with a column `area`"
    )
    immigration: float = parameter(
        0.0, "immigrants of each species in unit time, on a very large island", symbol="λ", ge=0
    )
    isolation: float = parameter(
        1000.0, "how fast immigration falls on small islands: λ·exp(−β/A^p)", symbol="β", ge=0
    )
    isolation_exponent: float = parameter(
        0.5, "power of area in the immigration term", symbol="p", gt=0, le=10
    )
    interaction_law: Literal["normal", "exponential", "lomax"] = parameter(
        "normal", "distribution of interactions; the last two are of −B, so always competitive"
    )
    interaction_mean: float = parameter(-1.0, "mean of the normal law", symbol="B")
    interaction_sd: float = parameter(0.2, "standard deviation of the normal law", ge=0)
    interaction_rate: float = parameter(1.0, "rate of the exponential law: 1 / its mean", gt=0)
    interaction_shape: float = parameter(
        3.0, "shape of the Lomax law: P(−B > y) = (1 + y)^−shape", ge=0.1
    )
    connectance: float = parameter(
        1.0, "chance that each directed interaction is kept", symbol="C", ge=0, le=1
    )
    interactions: InputTable | None = parameter(
        None,
        "your own square matrix in place of the law, with a zero diagonal: "
        "row i, column j is the effect of j on i",
        symbol="B",
    )
    growth_mean: float = parameter(1.0, "mean growth rate", symbol="r", gt=0)
    growth_sd: float = parameter(0.2, "standard deviation of growth rates", ge=0)
    capacity_law: Literal["normal", "uniform", "lognormal"] = parameter(
        "normal", "distribution of carrying capacities"
    )
    capacity_mean: float = parameter(
        500.0, "mean carrying capacity at `largest_area`", symbol="K", gt=0
    )
    capacity_sd: float = parameter(30.0, "standard deviation of carrying capacities", ge=0)
    capacity_exponent: float = parameter(
        0.25, "capacities grow as this power of area", symbol="γ", ge=0, lt=1
    )
    initial_mean: float = parameter(10.0, "mean starting abundance", symbol="x0", gt=0)
    initial_sd: float = parameter(0.1, "standard deviation of starting abundances", ge=0)
    threshold: float = parameter(1e-5, "least abundance that counts as present", gt=0)
    engine: Literal["certified", "integrate", "warm"] = parameter(
        "certified",
        "`certified` solves directly where the equilibrium is provably unique and integrates "
        "elsewhere; `integrate` always integrates; `warm` takes any stable root (approximate)",
    )
    keep_populations: bool = parameter(False, "whether to keep the table `populations`")

    @pydantic.model_validator(mode="after")
    def _cannot_overflow(self) -> Self:
        for name, value in self:
            if name.endswith(("_mean", "_sd", "_rate")) and value and not 1e-30 < abs(value) < 1e30:
                raise ValueError(f"{name} = {value:g} is outside the limits of 1e-30 and 1e30")
        return self

    @pydantic.model_validator(mode="after")
    def _can_run(self) -> Self:
        self.island_areas()
        count = self.species_count
        if count > LARGEST_POOL:
            gigabytes = MATRICES_HELD * 8 * count**2 // 10**9
            raise ValueError(
                f"pool_size = {count} would need about {gigabytes:,} GB of memory "
                f"in each worker; the limit is {LARGEST_POOL} species"
            )
        if self.interactions is not None and self.pool_size is not None:
            size = len(read_interactions(self.interactions))
            if size != count:
                raise ValueError(
                    f"pool_size = {self.pool_size}, but {self.interactions.source} has {size} "
                    "species; leave pool_size out"
                )
        return self

    @property
    def species_count(self) -> int:
        if self.pool_size is not None:
            return self.pool_size
        if self.interactions is None:
            return USUAL_POOL
        return len(read_interactions(self.interactions))

    def island_areas(self) -> Array:
        """The user's areas in the order given, or else the ladder from the top down."""
        if self.areas is None:
            return self._ladder()
        areas = read_areas(self.areas) if isinstance(self.areas, InputTable) else self.areas
        if not 1 <= len(areas) <= MOST_AREAS:
            raise ValueError(f"areas has {len(areas)} values; give from 1 to {MOST_AREAS}")
        for position, area in enumerate(areas, 1):
            if problem := area_problem(area):
                raise ValueError(f"areas, value {position}: {problem}")
        return np.array(areas, dtype=np.float64)

    def _ladder(self) -> Array:
        ladder: Array = self.largest_area * self.area_ratio ** np.arange(self.area_count)
        if ladder[-1] < SMALLEST_AREA:
            raise ValueError(
                f"area_count = {self.area_count} with area_ratio = {self.area_ratio} takes the "
                f"ladder below the limit of {SMALLEST_AREA:g}; lower the count or raise the ratio"
            )
        return ladder
