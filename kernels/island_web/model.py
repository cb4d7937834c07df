"""The declaration of `island_web`."""

from ecosweep.kernels import Column, Guidance, Table
from ecosweep.kernels.island_web.parameters import MAX_SPECIES, IslandWebParameters
from ecosweep.kernels.shared.burn_in import burn_in_corrected, refuse_early_window
from ecosweep.kernels.shared.census import CENSUS_SCALARS, census_tables
from ecosweep.kernels.shared.deferred import DeferredModel
from ecosweep.kernels.shared.lifetimes import RICHNESS_SCALARS, lifetime_tables
from ecosweep.kernels.shared.rows import at_most

_SCALARS = {
    **RICHNESS_SCALARS,
    "mean_total_abundance": Column(
        "float64", "total biomass, averaged over the samples in the window"
    ),
    **CENSUS_SCALARS,
}
_TABLES = {
    **census_tables(
        "float64",
        abundance="biomass, in units of the resource R",
        max_species=MAX_SPECIES,
        own={
            "time": Column("float64", "time since the start of the run"),
            "total_abundance": Column("float64", "total biomass of all species"),
            "resource": Column(
                "float64",
                "amount of resource N_0, which stays at 1 unless `response` is `lotka_volterra`",
            ),
        },
    ),
    "links": Table(
        f"the food web at the end, with species numbered from 1 in order of arrival {at_most()}",
        {
            "predator": Column("int64", "the species that eats"),
            "prey": Column("int64", "the species that is eaten, or 0 for the resource"),
            "strength": Column("float64", "strength of the link"),
        },
    ),
    **lifetime_tables("float64", burn_in_rows=True),
}

# About 5 to 158, on edges of the histogram's bins.
_LIFETIME_RANGE = (10**0.7, 10**2.2)


class IslandWeb(DeferredModel[IslandWebParameters]):
    name = "island_web"
    summary = (
        "A food web of biomasses, assembled on an island by immigration (Bastolla et al. 2001)"
    )
    parameters = IslandWebParameters
    scalars = _SCALARS
    tables = _TABLES
    results_version = 2
    changes = (burn_in_corrected(2, lambda params: params.settles_slowly),)
    may_change = (
        "burn_in",
        "window",
        "immigration",
        "immigration_stop",
        "self_damping",
        "dissipation",
        "efficiency",
        "record_every",
        "keep_lifetimes",
    )

    def check_branch(self, parent: IslandWebParameters, params: IslandWebParameters) -> None:
        super().check_branch(parent, params)
        refuse_early_window(params.resolved.burn_in, parent.duration)

    def guidance(self, params: IslandWebParameters) -> Guidance:
        resolved = params.resolved
        ranges = {}
        # The range must end a decade below the largest biomasses, which are about 1 / (1 + β).
        if resolved.resource_ratio >= 1e4 * (1 + resolved.self_damping):
            ranges["abundance"] = (10 / resolved.resource_ratio, 1000 / resolved.resource_ratio)
        if params.response == "ratio" and resolved.window > 2 * _LIFETIME_RANGE[1]:
            ranges["lifetime"] = _LIFETIME_RANGE
        batched = (
            "The batched engine is approximate: species that would arrive within 0.05 time "
            "units of each other are added together."
        )
        return Guidance(caveats=(batched,) if params.batch > 1 else (), fit_ranges=ranges)


MODEL = IslandWeb()
