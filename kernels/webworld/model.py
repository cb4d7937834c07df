"""The declaration of `webworld`."""

from ecosweep.kernels import (
    Change,
    Column,
    Guidance,
    Table,
    refuse_if_set,
)
from ecosweep.kernels.shared.deferred import DeferredModel
from ecosweep.kernels.shared.rows import at_most
from ecosweep.kernels.webworld.parameters import (
    MAX_RECORDS,
    MAX_SNAPSHOT_ROWS,
    MAX_SPECIES,
    WebworldParameters,
)

_SPECIES = {
    "species": Column(
        "int64", "the species' number, in order of establishment; the first species is 1"
    ),
    "parent": Column("int64", "the species that it mutated from, or -1 for the first species"),
    "birth": Column("int64", "the attempt at which it appeared"),
    "abundance": Column("float64", "population size N at equilibrium, which is at least 1"),
    "level": Column(
        "int64",
        "trophic level: links in the shortest chain to the environment, or -1 if there is none",
    ),
    "height": Column(
        "float64", "trophic height: 1 plus the mean height of its prey, weighted by foraging effort"
    ),
    "prey_count": Column("int64", "number of its prey, counting the environment as one"),
    "features": Column("str", "its features, separated by spaces"),
}
_TURNOVER = {
    "establishments": Column("int64", "number of mutants that invaded successfully"),
    "extinctions": Column(
        "int64", "number of established species that died out, including the first species"
    ),
}
_REMOVAL = Column("int64", "the number of the removal, from 1")
_APPROXIMATE = (
    "The {} engine is approximate. It leaves other survivors than following the populations "
    'through time in about 1% of attempts or fewer. Check with engine = "sparse".'
)
_UNCHECKED = (
    "The unchecked engine is approximate, and may be biased in webs of over 65 species. There it "
    "leaves other survivors than following the populations through time in several percent of "
    'attempts, and more often too many than too few. Check with engine = "fast".'
)
_SWARM = (
    "resource × minimum_effort is above 0.3. Webs then tend to fill with hundreds of rare, nearly "
    "identical species, so that richness depends on minimum_effort and one run can take hours. "
    'Set minimum_effort = "scaled", which keeps the product at 0.1 or less.'
)


class Webworld(DeferredModel[WebworldParameters]):
    name = "webworld"
    summary = "Food webs grown by evolution, with adaptive foraging (Drossel, Higgs & McKane 2001)"
    parameters = WebworldParameters
    scalars = {
        "richness": Column("int64", "number of species alive at the end"),
        "mean_richness": Column("float64", "mean richness over the second half of the attempts"),
        "total_abundance": Column("float64", "total population of all species at the end"),
        "links_per_species": Column(
            "float64", "mean number of links per species, including links to the environment"
        ),
        "mean_height": Column("float64", "mean trophic height at the end"),
        "status": Column(
            "str",
            "`done`, or `emptied` if every species died out, or `no_founder` if no first "
            "species could survive",
        ),
        **_TURNOVER,
        "screened": Column(
            "int64", "number of mutants rejected as unable to invade, without simulating them"
        ),
        "undone": Column(
            "int64",
            "number of mutants that died in their first few steps, with no other extinction",
        ),
        "solved": Column("int64", "number of attempts whose equilibrium was solved for directly"),
        "fallback": Column(
            "int64", "number of attempts that were followed to the end in place of solving"
        ),
        "capped": Column(
            "int64",
            "number of times a web was accepted while its abundances were still drifting or "
            "cycling",
        ),
        "secondary_extinctions": Column(
            "int64", "in a branch, the number of other species that the removals drove extinct"
        ),
        "robustness": Column(
            "float64",
            "in a branch, the share of the species that had been removed when half or more were "
            "gone, or NaN if the removals ended before that",
        ),
    }
    tables = {
        "species": Table(f"the species in the final web {at_most(MAX_SPECIES)}", _SPECIES),
        "links": Table(
            f"the links in the final web with an effort above 0.01 {at_most(100 * MAX_SPECIES)}",
            {
                "predator": Column("int64", "the species that eats"),
                "prey": Column("int64", "the species that is eaten, or 0 for the environment"),
                "effort": Column("float64", "share f of the predator's foraging effort"),
                "score": Column(
                    "float64", "score S: how well the predator is adapted to this prey"
                ),
                "flow": Column("float64", "number of prey eaten per unit time, N g"),
            },
        ),
        "series": Table(
            f"the growth of the web, with running totals {at_most(MAX_RECORDS + 1)}",
            {
                "time": Column("int64", "number of attempts made so far"),
                "richness": Column("int64", "number of species alive"),
                **_TURNOVER,
            },
        ),
        "snapshots": Table(
            f"all species, every `snapshot_every` attempts {at_most(MAX_SNAPSHOT_ROWS)}",
            {"time": Column("int64", "number of attempts made so far"), **_SPECIES},
        ),
        "removals": Table(
            f"in a branch, each removal and its result {at_most(MAX_SPECIES)}",
            {
                "removal": _REMOVAL,
                "species": Column("int64", "the species that was removed"),
                "secondary_extinctions": Column("int64", "number of others that then died out"),
                "richness": Column("int64", "number of species left"),
                "removed_share": Column("float64", "share of the species removed so far"),
                "secondary_share": Column(
                    "float64", "share of the species lost to secondary extinctions so far"
                ),
            },
        ),
        "losses": Table(
            f"in a branch, each species that a removal cost {at_most(MAX_SPECIES)}",
            {
                "removal": _REMOVAL,
                "species": _SPECIES["species"],
                "level": Column("int64", "its trophic level just before that removal"),
                "secondary": Column("bool", "whether it died out, and was not itself removed"),
            },
        ),
    }
    branch_outputs = ("secondary_extinctions", "robustness", "removals", "losses")
    may_change = (
        "attempts",
        "remove",
        "remove_count",
        "resource",
        "efficiency",
        "saturation",
        "effort_tolerance",
        "engine",
        "record_every",
        "snapshot_every",
    )
    results_version = 3
    changes = (
        Change(2, "the fast engine takes further shortcuts", same_distribution=True),
        Change(
            3,
            "in crowded webs, the fast engine could keep species that should have died out.",
            same_distribution=False,
            affects=lambda params: params.engine == "fast" and params.may_be_crowded,
        ),
    )

    def check_start(self, params: WebworldParameters) -> None:
        refuse_if_set(params, ["remove"], "needs a grown web: give start_from, or leave it out")

    def check_branch(self, parent: WebworldParameters, params: WebworldParameters) -> None:
        super().check_branch(parent, params)
        if params.attempts < parent.attempts:
            raise ValueError(
                f"attempts = {params.attempts} counts from the start of the parent, so it must be "
                f"at least the parent's {parent.attempts}"
            )
        if params.effort_floor != parent.effort_floor:
            raise ValueError(
                f'with minimum_effort = "scaled", resource = {params.resource:g} would change the '
                "minimum effort, which a branch cannot do: grow the parent with a number instead"
            )

    def guidance(self, params: WebworldParameters) -> Guidance:
        if params.engine == "sparse":
            return Guidance()
        if params.engine == "unchecked" and params.may_be_crowded:
            return Guidance(caveats=(_UNCHECKED,))
        return Guidance(caveats=(_APPROXIMATE.format(params.engine),))

    def warnings(self, params: WebworldParameters) -> tuple[str, ...]:
        return (_SWARM,) if round(params.resource * params.effort_floor, 9) > 0.3 else ()


MODEL = Webworld()
