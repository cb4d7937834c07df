"""The parameters of `neutral`."""

import math

from ecosweep.kernels import Parameters, parameter

MAX_INDIVIDUALS = 50_000_000


class NeutralParameters(Parameters):
    individuals: int = parameter(
        10_000, "number of individuals in the local community", symbol="J", ge=1, le=MAX_INDIVIDUALS
    )
    biodiversity: float = parameter(
        50.0,
        "the fundamental biodiversity number, which sets the diversity of the metacommunity",
        symbol="θ",
        gt=0,
    )
    immigration: float = parameter(
        0.1,
        "probability that an individual which dies is replaced by an immigrant from the "
        "metacommunity, and not by a local birth",
        symbol="m",
        ge=0,
        le=1,
    )

    @property
    def dispersal_number(self) -> float:
        """I, the number of immigrants that compete with the local individuals for a vacancy."""
        if self.immigration == 1:
            return math.inf
        return self.immigration * (self.individuals - 1) / (1 - self.immigration)
