"""The declaration of `neutral`."""

from ecosweep.kernels import Column, Table
from ecosweep.kernels.neutral.parameters import MAX_INDIVIDUALS, NeutralParameters
from ecosweep.kernels.shared.deferred import DeferredModel
from ecosweep.kernels.shared.rows import at_most


class Neutral(DeferredModel[NeutralParameters]):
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


MODEL = Neutral()
