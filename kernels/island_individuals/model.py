"""The declaration of `island_individuals`."""

from ecosweep.kernels import (
    Change,
    Column,
    Guidance,
    Table,
)
from ecosweep.kernels.island_individuals.parameters import (
    LEAST_BURN_IN,
    MAX_LINKS,
    MAX_SPECIES,
    IslandIndividualsParameters,
)
from ecosweep.kernels.shared.burn_in import burn_in_corrected, refuse_early_window
from ecosweep.kernels.shared.census import CENSUS_SCALARS, census_tables
from ecosweep.kernels.shared.deferred import DeferredModel
from ecosweep.kernels.shared.lifetimes import RICHNESS_SCALARS, lifetime_tables
from ecosweep.kernels.shared.rows import at_most

_SCALARS = {
    **RICHNESS_SCALARS,
    **CENSUS_SCALARS,
    "realised_immigration": Column(
        "float64", "number of immigrants per step while they arrive, after any rounding"
    ),
}
_TABLES = {
    **census_tables(
        "int64",
        abundance="number of individuals",
        max_species=MAX_SPECIES,
        own={
            "time": Column("int64", "number of steps since the start of the run"),
            "plants": Column("int64", "number of plants: individuals of species that have no prey"),
            "animals": Column("int64", "number of animals: all other individuals"),
        },
    ),
    "links": Table(
        f"the food web of the species present at the end {at_most(MAX_LINKS)}",
        {
            "predator": Column("int64", "the species that eats"),
            "prey": Column("int64", "the species that is eaten"),
            "energy": Column("float64", "energy gained by eating one fully grown prey"),
        },
    ),
    **lifetime_tables("int64", burn_in_rows=True),
    "names": Table(
        f"the names of the species, if `pool` is a file {at_most(MAX_SPECIES)}",
        {
            "species": Column(
                "int64",
                "the species' number, counted from 0 in the order that the file mentions them",
            ),
            "name": Column("str", "its name in the file"),
        },
    ),
}


class IslandIndividuals(DeferredModel[IslandIndividualsParameters]):
    name = "island_individuals"
    summary = "Plants and animals that reach an island from a finite pool (Bastolla et al. 2001)"
    parameters = IslandIndividualsParameters
    scalars = _SCALARS
    tables = _TABLES
    results_version = 3
    changes = (
        Change(
            2, "the individuals that breed or die are drawn in a faster way", same_distribution=True
        ),
        burn_in_corrected(3, lambda params: params.burn_in_steps > LEAST_BURN_IN, LEAST_BURN_IN),
    )
    state_version = 2
    may_change = (
        "burn_in",
        "window",
        "immigration",
        "immigration_stop",
        "dissipation",
        "death_probability",
        "record_every",
        "keep_lifetimes",
    )

    def check_branch(
        self, parent: IslandIndividualsParameters, params: IslandIndividualsParameters
    ) -> None:
        super().check_branch(parent, params)
        refuse_early_window(params.burn_in_steps, parent.duration)

    def guidance(self, params: IslandIndividualsParameters) -> Guidance:
        # On a smaller island the range would reach into the cut-off that its capacity imposes.
        roomy = params.room_for_plants >= 5000
        return Guidance(fit_ranges={"abundance": (1, 100)} if roomy else {})


MODEL = IslandIndividuals()
