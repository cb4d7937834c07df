"""The parameters of `island_individuals`, and the values that follow from `area`."""

import itertools
import math
from typing import Literal, NamedTuple, Self

import pydantic

from ecosweep.kernels import InputTable, Parameters, parameter, refuse_if_set
from ecosweep.kernels.island_individuals.pools import read_pool
from ecosweep.kernels.shared.burn_in import refuse_long_burn_in
from ecosweep.kernels.shared.lifetimes import KEEP_LIFETIMES
from ecosweep.kernels.shared.rows import check_rows

_MAX_PLANTS = 10_000_000
_MAX_IMMIGRANTS = 1_000_000
MAX_SPECIES = 100_000
MAX_LINKS = 5_000_000
_MIN_IMMIGRATION = 1e-12
LEAST_BURN_IN = 10_000
_LONG_BURN_IN = 10**9


class ImmigrationSchedule(NamedTuple):
    """`immigrants` arrive every `period` steps. One of the two is 1."""

    immigrants: int
    period: int

    @classmethod
    def nearest(cls, rate: float) -> Self:
        return cls(round(rate), 1) if rate >= 1 else cls(1, round(1 / rate))

    @property
    def rate(self) -> float:
        return self.immigrants / self.period


class IslandIndividualsParameters(Parameters):
    pool: Literal["cascade", "random"] | InputTable = parameter(
        "cascade",
        "the mainland's food web: `cascade` or `random` to draw one, or a file with the columns "
        "predator, prey and energy",
    )
    immigration: float | None = parameter(
        None,
        "number of immigrants per step, which must be a whole number or 1 divided by a whole "
        "number (if unset, 1)",
        symbol="I",
        ge=_MIN_IMMIGRATION,
        le=_MAX_IMMIGRANTS,
    )
    immigration_stop: int | None = parameter(
        None,
        "the last step in which immigrants may arrive (if unset, they never stop)",
        ge=0,
        le=10**13,
    )
    initial_abundance: int = parameter(
        0,
        "number of individuals of every species of the pool at time 0, each with an immigrant's "
        "energy. If the plants do not all fit, a random subset of them is kept",
        ge=0,
    )
    plant_capacity: int | None = parameter(
        None,
        "largest number of plants that the island can hold (if unset, 10,000)",
        symbol="N_h",
        ge=1,
        le=_MAX_PLANTS,
    )
    pool_size: int | None = parameter(
        None, "number of species in a drawn pool (if unset, 1000)", symbol="M", ge=1, le=MAX_SPECIES
    )
    plant_species: int | None = parameter(
        None,
        "number of plant species in a `random` pool (if unset, a tenth of the pool)",
        symbol="M_h",
        ge=0,
    )
    prey_per_species: float = parameter(
        3.0,
        "number of prey of each animal species in a `random` pool. In a `cascade`, each "
        "possible link exists with probability ℓ/M",
        symbol="ℓ",
        ge=0,
    )
    max_energy: float = parameter(
        150.0,
        "the energy of each drawn link is uniform from 0 to this value. An individual with more "
        "energy than E + E_rep gains no more",
        symbol="E",
        gt=0,
        le=1e12,
    )
    breeding_energy: float = parameter(
        200.0, "energy at which an individual breeds", symbol="E_rep", gt=0, le=1e12
    )
    newborn_energy: float = parameter(
        20.0, "energy that a parent gives to each newborn", symbol="δ", gt=0
    )
    immigrant_energy: float | None = parameter(
        None, "energy of an immigrant (if unset, `newborn_energy`)", symbol="e_0", gt=0, le=1e12
    )
    plant_growth: float = parameter(
        10.0, "energy that a plant gains per step", symbol="b", ge=0, le=1e12
    )
    dissipation: float = parameter(
        1.0, "energy that an animal loses per step", symbol="d", ge=0, le=1e12
    )
    death_probability: float = parameter(
        0.002, "probability that an individual dies by chance in one step", symbol="p_d", ge=0, le=1
    )
    burn_in: int | None = parameter(
        None,
        "number of steps before measurement starts (if unset, 5 (N_h + M) / I, and at least "
        "10,000; with `immigration_stop`, 10,000)",
        ge=0,
        le=10**12,
    )
    window: int = parameter(
        10_000, "number of steps, after the burn-in, over which means are taken", ge=1, le=10**12
    )
    record_every: int | None = parameter(
        None,
        "number of steps between samples, which are the rows of the table `series` (if unset, "
        "37 or 1/1000 of a longer run, raised if need be so that samples do not keep in step "
        "with immigration)",
        ge=1,
    )
    keep_lifetimes: bool = parameter(True, KEEP_LIFETIMES)
    area: float | None = parameter(
        None,
        "the island's area. If given, `plant_capacity` is A and `immigration` is k √A, each "
        "rounded to the nearest allowed value",
        symbol="A",
        ge=1,
        le=_MAX_PLANTS,
    )
    immigration_coefficient: float = parameter(
        0.353,
        "when `area` is given, the immigration rate of an island of area 1",
        symbol="k",
        ge=_MIN_IMMIGRATION,
        le=300,
    )

    @property
    def schedule(self) -> ImmigrationSchedule:
        if self.area is not None:
            return ImmigrationSchedule.nearest(self.immigration_coefficient * math.sqrt(self.area))
        return ImmigrationSchedule.nearest(self.immigration or 1)

    @property
    def room_for_plants(self) -> int:
        return round(self.area or self.plant_capacity or 10_000)

    @property
    def drawn_species(self) -> int:
        return self.pool_size or 1000

    @property
    def drawn_plants(self) -> int:
        if self.plant_species is None:
            return max(1, self.drawn_species // 10)
        return self.plant_species

    @property
    def burn_in_steps(self) -> int:
        """Richness settles once the immigrants outnumber the plants and the pool a few times."""
        if self.burn_in is not None:
            return self.burn_in
        if self.immigration_stop is not None:  # there is then no steady state to wait for
            return LEAST_BURN_IN
        pool = len(self.pool.rows) if isinstance(self.pool, InputTable) else self.drawn_species
        return max(LEAST_BURN_IN, round(5 * (self.room_for_plants + pool) / self.schedule.rate))

    def check_effort(self) -> None:
        if self.burn_in is None:
            refuse_long_burn_in(self.burn_in_steps, _LONG_BURN_IN)

    @property
    def duration(self) -> int:
        return self.burn_in_steps + self.window

    @property
    def sample_interval(self) -> int:
        if self.record_every is not None:
            return self.record_every
        spacing = self.duration // 1000
        if self.burn_in is None:  # it may dwarf the window, which still needs its samples
            spacing = min(spacing, self.window // 20)
        # Sharing a factor with the period would sample only some phases of the immigration.
        candidates = itertools.count(max(37, spacing))
        interval = next(steps for steps in candidates if math.gcd(steps, self.schedule.period) == 1)
        return min(interval, self.window)

    def samples_until(self, step: int) -> int:
        """How many samples are taken from step 0 to this step, both included."""
        return step // self.sample_interval + 1

    @pydantic.model_validator(mode="after")
    def _check_immigration(self) -> Self:
        if self.area is None:
            reason = "has no effect without area: give area, or leave it out"
            refuse_if_set(self, ["immigration_coefficient"], reason)
        else:
            reason = "cannot be given with area, which determines it: leave out one of the two"
            refuse_if_set(self, ["immigration", "plant_capacity"], reason)
        if self.immigration and not math.isclose(
            self.immigration, self.schedule.rate, rel_tol=1e-6
        ):
            raise ValueError(
                f"immigration = {self.immigration:g} must be a whole number, or one over a whole "
                f"number: the nearest is {self.schedule.rate:.9g}"
            )
        return self

    @pydantic.model_validator(mode="after")
    def _check_pool(self) -> Self:
        if isinstance(self.pool, InputTable):
            drawn_only = ["pool_size", "plant_species", "prey_per_species"]
            refuse_if_set(self, drawn_only, "cannot be given with a pool file: leave it out")
            pool = read_pool(self.pool)
            check_rows("species", pool.size, f"shorten {self.pool.source}", MAX_SPECIES)
            check_rows("links", len(pool.prey), f"shorten {self.pool.source}", MAX_LINKS)
            self._check_start(pool.size)
            return self
        size, prey = self.drawn_species, self.prey_per_species
        self._check_start(size)
        if self.pool == "cascade":
            reason = "has no effect on a cascade, whose plants are the species with no prey: "
            refuse_if_set(self, ["plant_species"], reason + "leave it out, or set pool = 'random'")
            if prey > size:
                raise ValueError(f"prey_per_species = {prey:g} must be at most pool_size, {size}")
        elif self.drawn_plants > size:
            raise ValueError(
                f"plant_species = {self.plant_species} must be at most pool_size, {size}"
            )
        elif self.drawn_plants < size and not (prey == int(prey) and 1 <= prey < size):
            raise ValueError(
                f"prey_per_species = {prey:g} must be a whole number from 1 to {size - 1} "
                f"in a random pool of {size} species"
            )
        if size * prey > MAX_LINKS:
            raise ValueError(
                f"pool_size × prey_per_species is {size * prey:.3g} links, and the limit is "
                f"{MAX_LINKS:,}: lower one of them"
            )
        return self

    def _check_start(self, species: int) -> None:
        if species * self.initial_abundance > _MAX_PLANTS:
            raise ValueError(
                f"initial_abundance = {self.initial_abundance} for each of {species:,} species "
                f"passes the limit of {_MAX_PLANTS:,} individuals: lower it"
            )

    @pydantic.model_validator(mode="after")
    def _check_run(self) -> Self:
        if self.newborn_energy >= self.breeding_energy:
            raise ValueError(
                f"newborn_energy = {self.newborn_energy:g} must be less than breeding_energy, "
                f"{self.breeding_energy:g}, or breeding would kill the parent"
            )
        if self.sample_interval > self.window:
            raise ValueError(
                f"record_every = {self.record_every} must be at most the window, {self.window}"
            )
        remedy = "raise record_every, and lengthen the window if that is needed"
        if self.burn_in is not None or self.burn_in_steps <= _LONG_BURN_IN:  # see `check_effort`
            check_rows("series", self.samples_until(self.duration), remedy)
        return self
