"""What one realisation of `shalom` gives."""

import numpy as np

from ecosweep.kernels import Array, Column, Outputs, State, Table
from ecosweep.kernels.shalom.parameters import ShalomParameters
from ecosweep.kernels.shalom.world import MAX_POPULATION_ROWS, World, build_world
from ecosweep.kernels.shared.rows import at_most

_LIMIT = at_most(MAX_POPULATION_ROWS)
_PATCH = Column(
    "int64", "the patch's number, counted from 1 in the order of first cells, row by row"
)
_SPECIES = Column(
    "str", "the species' name. In the paper's designs this is its rank in size, from 1"
)
_ABUNDANCE = Column("float64", "number of individuals, or 0 if below `threshold`")

SCALARS = {
    "richness": Column("int64", "number of species present anywhere in the landscape at the end"),
    "mean_patch_richness": Column("float64", "mean number of species per patch"),
    "total_abundance": Column("float64", "number of individuals of all species in all patches"),
    "largest_mass": Column(
        "float64", "body mass of the largest surviving species, in g, or NaN if none survives"
    ),
    "identical_patches": Column("bool", "whether every patch holds the same species"),
    "catastrophe_count": Column("int64", "number of catastrophes during the run"),
}
TABLES = {
    "populations": Table(
        f"each species in each patch at the end, including zeros {_LIMIT}",
        {
            "patch": _PATCH,
            "species": _SPECIES,
            "abundance": _ABUNDANCE,
            "capacity": Column(
                "float64",
                "the equilibrium abundance that the species would reach alone in this patch",
            ),
        },
    ),
    "species": Table(
        f"each species over the whole landscape at the end, including extinct ones {_LIMIT}",
        {
            "species": _SPECIES,
            "mass": Column("float64", "body mass, in g"),
            "abundance": Column("float64", "number of individuals in all patches"),
            "patches_occupied": Column("int64", "number of patches in which it is present"),
            "occupancy": Column("float64", "share of the landscape's area in those patches"),
            "extinction_year": Column(
                "float64",
                "the first year at whose end it was absent everywhere for good, or NaN if it "
                "survives",
            ),
        },
    ),
    "patches": Table(
        f"each patch at the end {_LIMIT}",
        {
            "patch": _PATCH,
            "habitat": Column("str", "its habitat's name"),
            "area": Column("float64", "its area, in m²"),
            "richness": Column("int64", "number of species present in it"),
            "row": Column("int64", "row of its first cell in the landscape, counted from 1"),
            "column": Column("int64", "column of that cell, counted from 1"),
        },
    ),
    "series": Table(
        "each species in each patch at year 0 and every `record_every` years, including "
        f"zeros {_LIMIT}",
        {
            "time": Column("int64", "the year"),
            "patch": _PATCH,
            "species": _SPECIES,
            "abundance": _ABUNDANCE,
        },
    ),
}


def outputs_of(params: ShalomParameters, state: State) -> Outputs:
    world = build_world(params)
    if not np.isfinite(state["abundance"]).all():
        raise OverflowError("abundances overflowed; lower `initial` or `noise_strength`")
    abundance = _reported(state["abundance"], params)
    present = abundance > 0
    survives = present.any(axis=0)
    names = np.array(list(world.species.names.numbers), object)  # so that rows share their text
    outputs: Outputs = {
        "richness": int(survives.sum()),
        "mean_patch_richness": float(present.sum(axis=1).mean()),
        "total_abundance": float(abundance.sum()),
        "largest_mass": float(max(world.species.mass[survives], default=np.nan)),
        "identical_patches": bool((present == present[0]).all()),
        "catastrophe_count": int(state["catastrophe_count"]),
        "populations": _by_population(abundance, names) | {"capacity": world.capacity().ravel()},
        "species": {
            "species": names,
            "mass": world.species.mass.copy(),
            "abundance": abundance.sum(axis=0),
            "patches_occupied": present.sum(axis=0),
            "occupancy": world.patches.cell_count @ present / world.patches.cell_count.sum(),
            "extinction_year": np.where(survives, np.nan, state["last_seen"] + 1),
        },
        "patches": _patches(world, present),
    }
    if params.record_every:
        years = np.arange(len(state["series"])) * params.record_every
        own = years > state.get("parent_years", -1)
        series = _reported(state["series"][own], params)
        time = np.repeat(years[own], abundance.size)
        outputs["series"] = {"time": time} | _by_population(series, names)
    return outputs


def _reported(abundance: Array, params: ShalomParameters) -> Array:
    return np.where(abundance >= params.threshold, abundance, 0.0)


def _by_population(abundance: Array, names: Array) -> dict[str, Array]:
    """Lay out as rows an array whose last two axes are patch and species."""
    patch = np.arange(1, abundance.shape[-2] + 1)[:, None]
    return {
        "patch": np.broadcast_to(patch, abundance.shape).flatten(),
        "species": np.broadcast_to(names, abundance.shape).flatten(),
        "abundance": abundance.ravel(),
    }


def _patches(world: World, present: Array) -> dict[str, Array]:
    return {
        "patch": np.arange(1, len(world.patches) + 1),
        "habitat": np.array(list(world.habitats.names.numbers))[world.patches.habitat],
        "area": world.area.copy(),
        "richness": present.sum(axis=1),
        "row": world.patches.first_row + 1,
        "column": world.patches.first_column + 1,
    }
