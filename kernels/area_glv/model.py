"""The declaration of `area_glv`: one species pool, at equilibrium on islands of many areas."""

import numpy as np

from ecosweep.kernels import (
    Array,
    Column,
    Guidance,
    Model,
    Outputs,
    State,
    Table,
)
from ecosweep.kernels.area_glv.parameters import MAX_AREAS, MAX_POOL_SIZE, AreaGlvParameters
from ecosweep.kernels.area_glv.pool import Status, certified_area, draw_pool
from ecosweep.kernels.shared.rows import at_most

_SCALARS = {
    "mean_richness": Column(
        "float64", "mean richness of the islands, or NaN if any island reached no equilibrium"
    ),
    "unsettled_count": Column("int64", "number of islands that reached no stable equilibrium"),
    "certified_area": Column("float64", "area above which the equilibrium is provably unique"),
}
_TABLES = {
    "areas": Table(
        f"one row per island, largest first or in the order of your `areas` {at_most(MAX_AREAS)}",
        {
            "area": Column("float64", "the island's area"),
            "richness": Column(
                "float64", "number of species present at equilibrium, or NaN if none was reached"
            ),
            "total_abundance": Column(
                "float64", "total abundance of those species, or NaN if no equilibrium was reached"
            ),
            "status": Column(
                "str",
                "how the equilibrium was found: `certified` (provably unique), `local` (stable, "
                "but perhaps not the one the dynamics reach), `integrated`, or `unsettled` "
                "(none was found)",
            ),
        },
    ),
    "populations": Table(
        "each species present on each island that reached equilibrium; kept if "
        f"`keep_populations` is true {at_most(MAX_AREAS * MAX_POOL_SIZE)}",
        {
            "area": Column("float64", "the island's area"),
            "species": Column("int64", "the species' number in the pool, counted from 1"),
            "abundance": Column("float64", "its abundance at equilibrium"),
        },
    ),
}
_WARM_CAVEAT = (
    "The warm engine is approximate. An island with status 'local' is at a stable "
    "equilibrium, but the dynamics from the starting abundances may lead to a different "
    "one. The certified engine follows those dynamics."
)


class AreaGlv(Model[AreaGlvParameters]):
    name = "area_glv"
    summary = "Lotka-Volterra communities on islands of many areas (Vikrant & Nilsson Jacobi 2021)"
    parameters = AreaGlvParameters
    scalars = _SCALARS
    tables = _TABLES

    def start(self, params: AreaGlvParameters, rng: np.random.Generator) -> State:
        pool = draw_pool(params, rng)
        areas = np.unique(params.island_areas())[::-1].copy()
        kept = len(areas) if params.keep_populations else 0
        return pool | {
            "certified_area": np.array(certified_area(params, pool)),
            "mean_effect": np.array(pool["effects"].mean()),
            "areas": areas,
            "done": np.array(0),
            "density": np.zeros_like(pool["growth"]),
            "status": np.full(len(areas), Status.UNSETTLED, dtype=np.int64),
            "richness": np.full(len(areas), np.nan),
            "total_abundance": np.full(len(areas), np.nan),
            "populations": np.zeros((kept, len(pool["growth"]))),
        }

    def advance(self, params: AreaGlvParameters, state: State, work: int) -> float:
        from ecosweep.kernels.area_glv.islands import work_on_next_island

        while work > 0 and int(state["done"]) < len(state["areas"]):
            work -= work_on_next_island(params, state, work)
        return int(state["done"]) / len(state["areas"])

    def finish(self, params: AreaGlvParameters, state: State) -> Outputs:
        areas = params.island_areas()
        rows = np.searchsorted(-state["areas"], -areas)
        status, richness = state["status"][rows], state["richness"][rows]
        outputs: Outputs = {
            "mean_richness": float(richness.mean()),
            "unsettled_count": int((status == Status.UNSETTLED).sum()),
            "certified_area": float(state["certified_area"]),
            "areas": {
                "area": areas,
                "richness": richness,
                "total_abundance": state["total_abundance"][rows],
                "status": np.array([kind.name.lower() for kind in Status])[status],
            },
        }
        if params.keep_populations:
            outputs["populations"] = _populations(areas, state["populations"][rows])
        return outputs

    def guidance(self, params: AreaGlvParameters) -> Guidance:
        return Guidance(caveats=(_WARM_CAVEAT,) if params.engine == "warm" else ())


def _populations(areas: Array, abundances: Array) -> dict[str, Array]:
    island, species = np.nonzero(abundances)
    return {"area": areas[island], "species": species + 1, "abundance": abundances[island, species]}


MODEL = AreaGlv()
