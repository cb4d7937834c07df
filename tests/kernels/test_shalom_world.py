"""How `shalom` reads a user's tables, and what it refuses."""

import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import ecosweep
from ecosweep.kernels.contract.input_table import InputTable
from ecosweep.kernels.shalom.model import MODEL
from ecosweep.kernels.shalom.patches import NOWHERE, find_patches
from ecosweep.kernels.shalom.world import build_world
from tests.kernels.plain_shalom import flood_patches

NICHE = "temperature_optimum,temperature_width,precipitation_optimum,precipitation_width"
VALID = {
    "landscape": "wood,wood;moor,",
    "habitats": "habitat,productivity,match;wood,100,0.9;moor,50,",
    "species": "species,mass;vole,20;hare,3000",
    "diets": "species,resource,use;vole,seed,0.5;vole,leaf,0.5;hare,leaf,1",
    "resources": "habitat,resource,share;wood,seed,0.25;wood,leaf,0.75;moor,seed,1",
}
CLIMATIC = "habitat,productivity,temperature,precipitation;wood,,10,800;moor,50,6,1000"


def parameters(**changes):
    """The valid world with these changes. A table is written on one line, `;` between rows."""
    given = VALID | changes
    for name in [*VALID, "matches"]:
        if given.get(name) is not None:
            given[name] = InputTable(
                f"{name}.csv", [row.split(",") for row in given[name].split(";")]
            )
    return MODEL.parameters(**given)


def neighbours_of(patches):
    return [part.tolist() for part in np.split(patches.neighbours, patches.neighbour_start[1:-1])]


def test_a_checkerboard_has_four_patches_and_a_ring_has_two():
    checkerboard = find_patches(np.array([[0, 1], [1, 0]]))
    assert neighbours_of(checkerboard) == [[1, 2], [0, 3], [0, 3], [1, 2]]
    ring = find_patches(np.array([[0, 0, 0], [0, 1, 0], [0, 0, 0]]))
    assert (ring.cell_count.tolist(), neighbours_of(ring)) == ([8, 1], [[1], [0]])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(arrays(int, array_shapes(min_dims=2, max_dims=2, max_side=6), elements=st.integers(-1, 2)))
def test_patches_match_a_flood_fill(grid):
    grid[-1, -1] = 0
    cells, neighbours = flood_patches(np.where(grid == NOWHERE, "", grid.astype(str)))
    patches = find_patches(grid)
    assert patches.cell_count.tolist() == [len(patch) for patch in cells]
    assert [*zip(patches.first_row, patches.first_column, strict=True)] == [*map(min, cells)]
    assert neighbours_of(patches) == neighbours


def test_a_blank_line_parts_a_landscape():
    assert neighbours_of(build_world(parameters(landscape="wood,wood;;wood,wood")).patches) == [
        [],
        [],
    ]


def test_diets_shrink_to_what_a_habitat_offers():
    world = build_world(parameters(energy_coefficient=1, energy_exponent=0))
    np.testing.assert_allclose(
        world.food.own_demand(), [[0.5 / 0.25 + 0.5 / 0.75, 1 / 0.75], [1, 0]]
    )
    assert world.capacity()[1, 1] == 0 < world.capacity()[1, 0]
    assert world.supply.tolist() == [100 * 200, 50 * 100]


def test_missing_tables_mean_equal_shares_and_then_one_resource():
    plain = {"energy_coefficient": 1, "energy_exponent": 0, "resources": None}
    assert (build_world(parameters(**plain)).food.own_demand() == 2).all()
    assert (
        build_world(parameters(**plain, diets=None)).food.competitive_load(np.ones(2)) == 2
    ).all()


def test_a_filled_cell_overrides_the_allometry():
    table = "species,mass,birth,death,energy,dispersal,initial;vole,20,3,2,5,0,7;hare,3000,,,,,"
    species = build_world(parameters(species=table)).species
    traits = [species.birth, species.death, species.energy, species.dispersal, species.initial]
    expected = [[3, 2, 5, 0, 7], [3000**-0.33, 3000**-0.56, 38 * 3000**0.81, 20, 2]]
    np.testing.assert_allclose(np.transpose(traits), expected)


def test_the_match_comes_from_the_table_then_the_niche_then_the_habitat():
    params = parameters(
        habitats=CLIMATIC,
        species=f"species,mass,birth,{NICHE};vole,20,1,8,2,600,100;hare,3000,1,,,,",
        matches="species,habitat,match;vole,moor,0.3",
        resources=None,
        productivity_intercept=-100,
        productivity_slope=0.05,
    )
    world = build_world(params)
    np.testing.assert_allclose(world.fertility, [[math.exp(-(1 + 4) / 2), 1], [0.3, 1]])
    assert world.habitats.productivity.tolist() == [300, 50]


@pytest.mark.parametrize(
    ("changes", "caveat"),
    [
        ({"dispersal": True}, "depend on steps_per_year"),
        ({"habitats": CLIMATIC, "productivity_intercept": -1, "productivity_slope": 0}, "barren"),
        ({"diets": "species,resource,use;vole,seed,1;hare,seed,1"}, "these resources: leaf"),
        ({"initial": 1e5}, "far above capacity"),
    ],
)
def test_caveats_appear_where_they_apply(changes, caveat):
    (usual,) = MODEL.guidance(parameters()).caveats
    assert "calibrated reconstruction" in usual
    assert caveat in " ".join(MODEL.guidance(parameters(**changes)).caveats)


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("landscape", "wood,wod", "row 1, column 2: unknown habitat 'wod'.*did you mean 'wood'"),
        ("landscape", "wood,wood;moor", "row 2, column 2: the grid is ragged"),
        ("landscape", ",;,", "is empty"),
        ("habitats", "habitat,productivity", "has no rows"),
        ("habitats", "habitat,productivity;wood,1;wood,2", "row 3, column habitat: .*repeated"),
        ("habitats", "habitat,productivity;wood,0", "row 2, column productivity: must be above 0"),
        ("habitats", "habitat,productivity;wood,inf", "row 2, column productivity: .*finite"),
        ("habitats", "habitat,productivity,match;wood,1,1.2", "row 2, column match: .*0 to 1"),
        ("habitats", CLIMATIC, "row 2, column productivity: .*productivity_slope"),
        ("species", "species,mass;vole,-2", "row 2, column mass: must be above 0"),
        ("species", "species,mass;,2", "row 2, column species: expected a name"),
        ("species", "species,mass;vole,1e300", "row 2, column mass: .*exponent"),
        ("species", "species,mass,death;vole,2,-1", "row 2, column death: must not be negative"),
        ("species", "species,mass,birth;vole,1,30", "row 2, column species: .*at least 31"),
        ("species", f"species,mass,{NICHE};vole,2,1,0,1,1", "row 2, column temperature_width"),
        ("species", f"species,mass,{NICHE};vole,2,1,1,,1", "row 2, column precipitation_optimum"),
        ("diets", "species,resource,use;vole,seed,0.9", "row 2, column use: .*sum to 0.9"),
        ("diets", "species,resource,use;vole,sead,1", "row 2, column resource: unknown resource"),
        ("diets", "species,resource,use;mole,seed,1", "row 2, column species: unknown species"),
        ("diets", "species,resource,use;vole,seed,.5;vole,seed,.5", "row 3, column resource"),
        ("resources", "habitat,resource,share;wood,seed,0.5", "row 2, column share: .*sum to 0.5"),
        ("matches", "species,habitat,match;vole,fen,1", "row 2, column habitat: unknown habitat"),
        ("matches", "species,habitat,match;vole,wood,-1", "row 2, column match: .*0 to 1"),
    ],
)
def test_a_bad_cell_is_refused_by_file_row_and_column(table, text, message):
    with pytest.raises(ValueError, match=rf"{table}\.csv,? {message}"):
        parameters(**{table: text})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"diets": None}, "resources.csv: resources need diets"),
        ({"diets": "species,resource,use;vole,seed,1"}, "species.csv, row 3.*no rows in diets.csv"),
        ({"habitats": None}, "unknown habitat 'wood', not in the community design's habitats"),
        (
            {"species": f"species,mass,{NICHE};vole,2,1,1,1,1;hare,3,,,,"},
            "habitats.csv, row 2, column temperature: .*'vole' has a climate niche",
        ),
        ({"cell_area": 0}, "cell_area"),
        ({"years": 10**8, "record_every": 1}, "the limit is 10,000,000"),
    ],
)
def test_tables_that_do_not_fit_together_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        parameters(**changes)


def test_a_ragged_file_is_refused(tmp_path):
    (tmp_path / "map.csv").write_text("1,2,3\n4,4\n")
    with pytest.raises(ecosweep.InputError, match=r"map\.csv, row 2, column 3: the grid is ragged"):
        ecosweep.simulate("shalom", params={"landscape": tmp_path / "map.csv"})


def test_validating_the_landscape_models_loads_no_numba():
    script = (
        "import sys; from ecosweep.kernels.contract.registry import load_model\n"
        "for model in map(load_model, ['shalom', 'area_glv']): model.guidance(model.parameters())\n"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
