"""The parameters of `network`."""

from typing import Literal, Self

import pydantic

from ecosweep.kernels import InputTable, Parameters, parameter, refuse_if_set
from ecosweep.kernels.network.matrices import read_signs
from ecosweep.kernels.network.mean_field import interaction_probability
from ecosweep.kernels.shared.burn_in import refuse_long_burn_in
from ecosweep.kernels.shared.lifetimes import KEEP_LIFETIMES, check_lifetime_rows
from ecosweep.kernels.shared.rows import MAX_ROWS, check_rows

MAX_SPECIES = 65_535
LEAST_BURN_IN = 1000
_MANY_UPDATES = 10**11
_MAX_BYTES = 2**30
_BYTES_PER_INDIVIDUAL = 10  # its species, and one place in the abundance histogram


class NetworkParameters(Parameters):
    individuals: int = parameter(
        5000, "number of individuals in the community", symbol="N", ge=2, le=10**8
    )
    pool_size: int | None = parameter(
        None, "number of species in the pool (if unset, 300)", symbol="S", ge=2, le=MAX_SPECIES
    )
    connectance: float | None = parameter(
        None,
        "the share of the interaction matrix's entries that are not zero (if unset, 0.5)",
        symbol="C",
        ge=0,
        le=1,
    )
    immigration: float = parameter(
        0.005,
        "probability that an update is an immigration and not an encounter",
        symbol="μ",
        ge=0,
        le=1,
    )
    pairing: Literal["directed", "symmetric"] = parameter(
        "directed",
        "whether the entries Ω_ij and Ω_ji are non-zero independently (`directed`) or together "
        "(`symmetric`)",
    )
    disorder: Literal["quenched", "annealed"] = parameter(
        "quenched",
        "whether the matrix is fixed for the whole run (`quenched`) or drawn again at every "
        "encounter (`annealed`)",
    )
    contest: Literal["both", "first"] = parameter(
        "both",
        "whether either individual can win an encounter (`both`) or only the one picked first "
        "(`first`)",
    )
    start: Literal["uniform", "single"] = parameter(
        "uniform",
        "whether each individual starts as a random species (`uniform`) or all start as species "
        "0 (`single`)",
    )
    interactions: InputTable | None = parameter(
        None,
        "a file with your own square matrix, used instead of `pool_size`, `connectance` and "
        "`pairing`",
        symbol="Ω",
    )
    burn_in: int | None = parameter(
        None,
        "number of steps before measurement starts; one step is N updates (if unset, 3 / μ, and "
        "at least 1000)",
        ge=0,
        le=10**10,
    )
    window: int = parameter(
        4000, "number of steps that are recorded, after the burn-in", ge=1, le=MAX_ROWS
    )
    sample_every: int = parameter(
        10,
        "number of steps between samples of the abundances, counted back from the last step",
        ge=1,
        le=10**10,
    )
    tracked_species: list[int] = parameter(
        [], "species, numbered from 0, whose abundance is recorded at every step"
    )
    keep_lifetimes: bool = parameter(True, KEEP_LIFETIMES)

    @property
    def drawn_species(self) -> int:
        return self.pool_size or 300

    @property
    def burn_in_steps(self) -> int:
        """Immigration replaces the starting community at the rate μ."""
        if self.burn_in is not None:
            return self.burn_in
        if not self.immigration:  # there is then no steady state to wait for
            return LEAST_BURN_IN
        return max(LEAST_BURN_IN, round(min(3 / self.immigration, 1e300)))

    def check_effort(self) -> None:
        if self.burn_in is None:
            refuse_long_burn_in(self.burn_in_steps, _MANY_UPDATES / self.individuals)

    @property
    def linked_share(self) -> float:
        """C*, the probability that one of a pair of drawn species beats the other."""
        connectance = 0.5 if self.connectance is None else self.connectance
        return interaction_probability(connectance, pairing=self.pairing)

    def winning_share(self, linked: float) -> float:
        """The share of encounters with a winner, given the share of pairs that are linked."""
        return interaction_probability(linked, pairing="symmetric", contest=self.contest)

    @pydantic.model_validator(mode="after")
    def _check_pool(self) -> Self:
        size = self.drawn_species
        if self.interactions is not None:
            size = len(read_signs(self.interactions))
            drawn_only = ["connectance", "pairing", "disorder"]
            drawn_only += [] if self.pool_size == size else ["pool_size"]
            reason = f"cannot be given with a matrix, here of {size} species: leave it out"
            refuse_if_set(self, drawn_only, reason)
        matrix_bytes = size**2 if self.disorder == "quenched" else 0
        needed = matrix_bytes + _BYTES_PER_INDIVIDUAL * self.individuals
        if needed > _MAX_BYTES:
            room = _MAX_BYTES - _BYTES_PER_INDIVIDUAL * self.individuals
            raise ValueError(
                f"pool_size = {size} needs {needed / 2**30:.3g} GiB of memory per run, and the "
                f"limit is 1 GiB: use at most {int(room**0.5)} species, or disorder = 'annealed'"
            )
        for species in self.tracked_species:
            if not 0 <= species < size:
                raise ValueError(
                    f"tracked_species has {species}, but the species are numbered 0 to {size - 1}"
                )
        if len(set(self.tracked_species)) < len(self.tracked_species):
            raise ValueError("tracked_species names a species twice: list each once")
        return self

    @pydantic.model_validator(mode="after")
    def _check_rows(self) -> Self:
        remedy = "list fewer tracked_species, or shorten the window"
        check_rows("trajectories", self.window * len(self.tracked_species), remedy)
        if self.keep_lifetimes:
            check_lifetime_rows(self.immigration * self.individuals * self.window)
        return self
