"""The parameters of `network`."""

from typing import Literal, Self

import pydantic

from ecosweep.kernels.input_table import InputTable
from ecosweep.kernels.network.matrices import read_signs
from ecosweep.kernels.network.mean_field import interaction_probability
from ecosweep.kernels.parameters import Parameters, parameter
from ecosweep.kernels.shared.buffers import MOST_ROWS, check_rows
from ecosweep.kernels.shared.clashes import refuse_if_set
from ecosweep.kernels.shared.lifetimes import KEEP_LIFETIMES, check_lifetime_rows

_MOST_BYTES = 2**30
_BYTES_PER_INDIVIDUAL = 10  # its species, and one place in the abundance histogram


class NetworkParameters(Parameters):
    individuals: int = parameter(5000, "size of the community", symbol="N", ge=2, le=10**8)
    pool_size: int | None = parameter(
        None, "species in the pool; unset, 300", symbol="S", ge=2, le=65_535
    )
    connectance: float | None = parameter(
        None, "the share of non-zero entries of the matrix; unset, 0.5", symbol="C", ge=0, le=1
    )
    immigration: float = parameter(
        0.005, "the probability that an update is an immigration", symbol="μ", ge=0, le=1
    )
    pairing: Literal["directed", "symmetric"] = parameter(
        "directed", "whether the entries Ω_ij and Ω_ji are non-zero independently, or together"
    )
    disorder: Literal["quenched", "annealed"] = parameter(
        "quenched", "whether the matrix is fixed for a run, or drawn afresh at every encounter"
    )
    contest: Literal["both", "first"] = parameter(
        "both", "whether either individual can win an encounter, or only the first one picked"
    )
    start: Literal["uniform", "single"] = parameter(
        "uniform", "whether individuals start as random species, or all as species 0"
    )
    interactions: InputTable | None = parameter(
        None,
        "a file with a square matrix, in place of `pool_size`, `connectance` and `pairing`",
        symbol="Ω",
    )
    burn_in: int = parameter(1000, "steps, of N updates each, before the window", ge=0, le=10**10)
    window: int = parameter(4000, "steps that are recorded", ge=1, le=MOST_ROWS)
    sample_every: int = parameter(
        10, "steps between samples of the abundances, counted back from the last", ge=1, le=10**10
    )
    tracked_species: list[int] = parameter(
        [], "the numbers, from 0, of species whose abundance is recorded at every step"
    )
    keep_lifetimes: bool = parameter(True, KEEP_LIFETIMES)

    @property
    def drawn_species(self) -> int:
        return self.pool_size or 300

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
        if needed > _MOST_BYTES:
            room = _MOST_BYTES - _BYTES_PER_INDIVIDUAL * self.individuals
            raise ValueError(
                f"pool_size = {size} needs {needed / 2**30:.3g} GiB of memory a run, and the limit "
                f"is 1 GiB: use at most {int(room**0.5)} species, or disorder = 'annealed'"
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
