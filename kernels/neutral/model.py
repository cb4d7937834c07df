"""The declaration of `neutral`."""

import numpy as np

from ecosweep.kernels.contract.declaration import Column, Model, Outputs, State, Table
from ecosweep.kernels.neutral.parameters import MAX_INDIVIDUALS, NeutralParameters
from ecosweep.kernels.shared.rows import at_most


class Neutral(Model[NeutralParameters]):
    name = "neutral"
    summary = "A community of equivalent individuals, fed by immigration (Hubbell 2001)"
    parameters = NeutralParameters
    scalars = {
        "richness": Column("int64", "number of species present"),
        "ancestors": Column("int64", "number of immigrants from which the community descends"),
    }
    tables = {
        "species": Table(
            f"the species present {at_most(MAX_INDIVIDUALS)}",
            {
                "species": Column("int64", "the number that identifies the species"),
                "abundance": Column("int64", "number of individuals"),
            },
        ),
    }

    def start(self, params: NeutralParameters, rng: np.random.Generator) -> State:
        from ecosweep.kernels.neutral import realisation

        return realisation.start(params, rng)

    def advance(self, params: NeutralParameters, state: State, work: int) -> float:
        from ecosweep.kernels.neutral import realisation

        return realisation.advance(params, state, work)

    def finish(self, params: NeutralParameters, state: State) -> Outputs:
        from ecosweep.kernels.neutral import realisation

        return realisation.finish(state)


MODEL = Neutral()
