"""The parameters of `area_glv`."""

from typing import Literal, Self

import numpy as np
import pydantic

from ecosweep.kernels import Array, InputTable, Parameters, parameter
from ecosweep.kernels.area_glv.input_tables import (
    MAX_AREA,
    MIN_AREA,
    area_problem,
    read_areas,
    read_interactions,
)

DEFAULT_POOL_SIZE = 100
MAX_POOL_SIZE = 5000
MATRICES_HELD = 5
MAX_AREAS = 10_000


class AreaGlvParameters(Parameters):
    pool_size: int | None = parameter(
        None,
        f"number of species in the pool, at most {MAX_POOL_SIZE} (if unset, {DEFAULT_POOL_SIZE} "
        "or the number of rows of `interactions`)",
        symbol="S",
        ge=1,
    )
    largest_area: float = parameter(
        50_000.0,
        "area of the largest island, and the area at which carrying capacities have their drawn "
        "values",
        symbol="A_init",
        ge=MIN_AREA,
        le=MAX_AREA,
    )
    area_ratio: float = parameter(
        0.75, "area of each island divided by the area of the one before it", gt=0, lt=1
    )
    area_count: int = parameter(21, "number of islands", ge=1, le=MAX_AREAS)
    areas: list[float] | InputTable | None = parameter(
        None,
        "your own areas, used instead of the geometric series: a list, or a file with a column "
        "named `area`",
    )
    immigration: float = parameter(
        0.0,
        "number of immigrants of each species per unit time, on a very large island",
        symbol="λ",
        ge=0,
    )
    isolation: float = parameter(
        1000.0,
        "how steeply immigration falls on small islands, where it is λ·exp(−β/A^p)",
        symbol="β",
        ge=0,
    )
    isolation_exponent: float = parameter(
        0.5, "exponent of area in that immigration rate", symbol="p", gt=0, le=10
    )
    interaction_law: Literal["normal", "exponential", "lomax", "pareto"] = parameter(
        "normal",
        "distribution of the interaction strengths. All but `normal` are distributions of −B, so "
        "all species compete",
    )
    interaction_mean: float = parameter(
        -1.0, "mean interaction strength, if the distribution is `normal`", symbol="B"
    )
    interaction_sd: float = parameter(
        0.2, "standard deviation of interaction strengths, if the distribution is `normal`", ge=0
    )
    interaction_rate: float = parameter(
        1.0, "rate of the `exponential` distribution, which is 1 divided by its mean", gt=0
    )
    interaction_shape: float = parameter(
        3.0,
        "shape of the `lomax` distribution, for which P(−B > y) = (1 + y)^−shape, or of the "
        "`pareto`, for which it is y^−shape above 1",
        ge=0.1,
    )
    connectance: float = parameter(
        1.0,
        "probability that the effect of one species on another is kept, and not set to 0",
        symbol="C",
        ge=0,
        le=1,
    )
    pairing: Literal["directed", "symmetric"] = parameter(
        "directed",
        "whether `connectance` keeps B_ij and B_ji independently (`directed`) or together "
        "(`symmetric`), which gives an undirected Erdős-Rényi graph. Their strengths are "
        "independent in both cases",
    )
    interactions: InputTable | None = parameter(
        None,
        "your own square matrix with a zero diagonal, used instead of a random one. Row i, "
        "column j is the effect of species j on species i",
        symbol="B",
    )
    growth_mean: float = parameter(1.0, "mean intrinsic growth rate", symbol="r", gt=0)
    growth_sd: float = parameter(0.2, "standard deviation of growth rates", ge=0)
    capacity_law: Literal["normal", "uniform", "lognormal"] = parameter(
        "normal", "distribution of carrying capacities"
    )
    capacity_mean: float = parameter(
        500.0, "mean carrying capacity at `largest_area`", symbol="K", gt=0
    )
    capacity_sd: float = parameter(30.0, "standard deviation of carrying capacities", ge=0)
    capacity_exponent: float = parameter(
        0.25,
        "carrying capacities are proportional to area raised to this power",
        symbol="γ",
        ge=0,
        lt=1,
    )
    initial_mean: float = parameter(10.0, "mean starting abundance", symbol="x0", gt=0)
    initial_sd: float = parameter(0.1, "standard deviation of starting abundances", ge=0)
    threshold: float = parameter(
        1e-5, "smallest abundance at which a species counts as present", gt=0
    )
    engine: Literal["certified", "integrate", "warm"] = parameter(
        "certified",
        "how each equilibrium is found. `certified` solves for it where it is provably unique, "
        "and integrates the dynamics elsewhere. `integrate` always integrates. `warm` accepts "
        "any stable equilibrium, which is approximate",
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
        if count > MAX_POOL_SIZE:
            gigabytes = MATRICES_HELD * 8 * count**2 // 10**9
            raise ValueError(
                f"pool_size = {count} would need about {gigabytes:,} GB of memory "
                f"in each worker; the limit is {MAX_POOL_SIZE} species"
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
            return DEFAULT_POOL_SIZE
        return len(read_interactions(self.interactions))

    def island_areas(self) -> Array:
        """The user's areas in the order given, or else a geometric series, largest first."""
        if self.areas is None:
            return self._geometric_areas()
        areas = read_areas(self.areas) if isinstance(self.areas, InputTable) else self.areas
        if not 1 <= len(areas) <= MAX_AREAS:
            raise ValueError(f"areas has {len(areas)} values; give from 1 to {MAX_AREAS}")
        for position, area in enumerate(areas, 1):
            if problem := area_problem(area):
                raise ValueError(f"areas, value {position}: {problem}")
        return np.array(areas, dtype=np.float64)

    def _geometric_areas(self) -> Array:
        areas: Array = self.largest_area * self.area_ratio ** np.arange(self.area_count)
        if areas[-1] < MIN_AREA:
            raise ValueError(
                f"area_count = {self.area_count} with area_ratio = {self.area_ratio} gives areas "
                f"below the limit of {MIN_AREA:g}; lower the count or raise the ratio"
            )
        return areas
