"""The report's species-area and landscape sections, on real stores."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import ecosweep
from ecosweep.kernels.contract.input_table import InputTable
from ecosweep.report.blocks import FigureBlock, TableBlock
from ecosweep.report.maps import patch_grid
from ecosweep.report.sections import landscape, overview, scaling, species_area
from tests.ensembles import reports
from tests.ensembles.reports import blocks, words

WORLD = Path(__file__).parents[2] / "examples" / "shalom-world"
AREAS = [1.0, 4.0, 16.0, 64.0, 256.0, 1024.0]


@pytest.fixture
def view_of(tmp_path, client):
    def run(model, **spec):
        store = tmp_path / f"{len(list(tmp_path.iterdir()))}.zarr"
        return reports.view_of(
            ecosweep.run(model, seed=1, store=store, client=client, progress=False, **spec)
        )

    return run


@ecosweep.model
def island(rng, *, area: float = 1.0, slope: float = 0.25):
    return {"richness": 0, "mean_richness": 10 * area**slope * rng.lognormal(0, 0.02)}


@ecosweep.model
def archipelago(rng, *, gaps: float = 0.0, slope: float = 5.0, count: int = 6):
    area = np.array(AREAS[:count])
    richness = slope * (np.log(area) + rng.uniform(0, 0.2))
    richness[rng.random(count) < gaps] = np.nan
    return {"total": 1, "islands": {"area": area, "richness": richness}}


@ecosweep.model
def meadow(rng, *, name: str = "$a", moving: bool = False):
    row = [0, 0, 1 + int(rng.integers(100)) * moving]
    patches = {"patch": [1, 2, 3], "row": row, "column": [0, 1, 1], "richness": [2, np.nan, 4]}
    mass = np.append(rng.lognormal(0, 2, 150), [0, np.nan])
    return {
        "patches": patches | {"habitat": ["$\\bad{$", "_b", "_b"]},
        "species": {"mass": mass, "abundance": np.full(len(mass), 7)},
    }


def test_a_swept_area_gives_one_curve_for_each_other_setting(view_of):
    view = view_of(island, sweep={"area": AREAS, "slope": [0.2, 0.4]}, replicates=12)
    contests, slopes = (table.frame for table in blocks(species_area, view, TableBlock))
    assert contests["better"].to_list() == ["power", "power"]
    power = slopes.filter(pl.col("slope") == "z, power")
    assert power["where"].to_list() == ["slope = 0.2", "slope = 0.4"]
    assert (power["low"].to_numpy() < [0.2, 0.4]).all()
    assert (power["high"].to_numpy() > [0.2, 0.4]).all()
    assert ((power["high"] - power["low"]) < 0.03).all()
    scales = [
        picture.figure.axes[0].get_yscale() for picture in blocks(species_area, view, FigureBlock)
    ]
    assert scales == ["linear", *["linear", "log"] * 2]


def test_intervals_resample_whole_realisations(view_of):
    """Realisations differ only by a constant, so every resample of them has the same slope."""
    view = view_of(archipelago, replicates=12)
    slope = blocks(species_area, view, TableBlock)[1].frame.row(2, named=True)
    assert [slope["estimate"], slope["low"], slope["high"]] == pytest.approx([5, 5, 5])
    assert "semi-log curve is closer than the power curve, and wins 100%" in words(
        species_area, view
    )


def test_a_hump_gets_no_law_and_noise_gets_no_sentence(view_of):
    def hump(rng, *, area=1.0, height=60.0):
        return {"richness": int(rng.poisson(5 + height * np.exp(-((np.log10(area) - 1.5) ** 2))))}

    view = view_of(hump, sweep={"area": AREAS}, replicates=10)
    (section,) = species_area.sections(view)
    assert section.findings[0].text.startswith("Neither a power law nor a semi-log curve fits")
    slopes = blocks(species_area, view, TableBlock, draw=False)[1].frame
    assert slopes["estimate"].is_nan().all() and set(slopes["fits"]) == {"no"}
    flat = view_of(hump, params={"height": 0}, sweep={"area": AREAS}, replicates=10)
    assert not next(species_area.sections(flat)).findings


@pytest.mark.slow
def test_a_logarithm_is_not_called_a_power_law(view_of):
    def logarithm(rng, *, size=1.0):
        return {"richness": int(rng.poisson(10 * np.log1p(10 * size)))}

    view = view_of(logarithm, sweep={"size": [1, 3, 10, 30, 100]}, replicates=200)
    assert "a power law does not fit" in words(scaling, view)
    assert blocks(scaling, view, TableBlock)[0].frame["exponent"].is_nan().all()
    few = view_of(logarithm, sweep={"size": [1, 3, 10, 30, 100]}, replicates=8)
    assert "scales as" not in words(scaling, few)
    true = view_of(island, sweep={"area": AREAS}, replicates=4)
    assert blocks(scaling, true, TableBlock)[0].frame["exponent"][0] == pytest.approx(
        0.25, abs=0.01
    )


def test_unsettled_rows_are_counted_and_never_averaged_in(view_of):
    view = view_of(archipelago, params={"gaps": 0.3}, replicates=20)
    assert not blocks(species_area, view, FigureBlock)
    view.sweep = view.sweep.handling("drop")
    rows = view.reader.scan("islands").collect()
    missing = rows["richness"].is_nan().sum()
    contests, _, counts = (table.frame for table in blocks(species_area, view, TableBlock))
    assert counts["unsettled"].sum() == contests["unsettled rows"].item() == missing > 0
    assert f"{missing} unsettled rows out of 120" in words(species_area, view)
    settled = rows.drop_nans("richness").group_by("area").mean().sort("area")
    drawn = blocks(species_area, view, FigureBlock)[0].figure.axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, settled["richness"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("params", "replicates", "said"),
    [
        ({}, 1, "one run cannot say"),
        ({"gaps": 1}, 2, "12 unsettled rows out of 12"),
        ({"slope": 0}, 2, "because richness is constant"),
        ({"count": 2}, 2, "needs 4 areas"),
    ],
)
def test_what_cannot_be_fitted_is_said(view_of, params, replicates, said):
    view = view_of(archipelago, params=params, replicates=replicates)
    assert said in words(species_area, view)
    assert len(blocks(species_area, view, FigureBlock)) == (0 if "gaps" in params else 2)


@pytest.mark.slow
def test_equal_patches_get_a_map_but_no_curve(view_of):
    view = view_of("shalom", params={"design": "range", "years": 50}, replicates=1)
    assert not list(species_area.sections(view))
    image = blocks(landscape, view, FigureBlock)[0].figure.axes[0].images[0].get_array()
    richness = view.reader.scan("patches").collect()["richness"].to_numpy()
    np.testing.assert_array_equal(image, richness.reshape(4, 4))


@pytest.mark.slow
def test_the_example_world_is_mapped_from_its_store_alone(view_of):
    files = {path.stem: path for path in WORLD.glob("*.csv")}
    view = view_of("shalom", params=files | {"years": 50, "demographic_noise": True}, replicates=3)
    habitats, richness, occupancy, _ = blocks(landscape, view, FigureBlock)
    assert len(habitats.figure.legends[0].get_texts()) == 4
    image = richness.figure.axes[0].images[0].get_array()
    cells = np.loadtxt(files["landscape"], dtype=str, delimiter=",")
    np.testing.assert_array_equal(image.mask, cells == "")
    patches = view.reader.scan("patches").collect()
    assert image.sum() == pytest.approx(patches["richness"].dot(patches["area"]) / 100 / 3)
    species = (
        view.reader.scan("species")
        .group_by("mass")
        .agg(pl.mean("occupancy"))
        .sort("mass")
        .collect()
    )
    np.testing.assert_allclose(occupancy.figure.axes[0].lines[0].get_ydata(), species["occupancy"])
    assert len(blocks(species_area, view, FigureBlock)) == 2


@pytest.mark.slow
def test_a_users_model_gets_the_landscape_by_its_column_names(view_of):
    view = view_of(meadow, sweep={"name": ["$\\bad{$", "b"]}, replicates=2)
    _, richness, _, abundance = blocks(landscape, view, FigureBlock)
    image = richness.figure.axes[0].images[0].get_array()
    assert image.tolist() == [[2, None], [None, 4]]
    classes = abundance.figure.axes[0].lines[0].get_ydata()
    assert len(classes) <= 31 and set(classes) == {7}


def test_patches_that_move_between_realisations_get_no_map(view_of):
    view = view_of(meadow, params={"moving": True}, replicates=3)
    assert [section.title for section in landscape.sections(view)] == ["Body size"]


def test_a_patch_is_the_like_named_cells_joined_to_its_own():
    patches = pl.DataFrame({"row": [1, 1, 2], "column": [1, 3, 2]})
    grid = patch_grid(patches, InputTable("map", [["a", "a", "b"], ["", "b", ""]]))
    assert grid.tolist() == [[0, 0, 1], [-1, 2, -1]]
    assert patch_grid(patches.with_columns(row=0.5), None) is None


def test_no_caveat_is_lost_among_many_points(view_of):
    sweep = {"engine": ["certified", "warm"], "growth_mean": np.linspace(0.5, 1, 100)}
    view = view_of("area_glv", params={"pool_size": 2, "area_count": 2}, sweep=sweep)
    assert "warm" in words(overview, view)
    assert "warm" not in words(
        overview, reports.View(view.reader, view.sweep.where("engine=certified"))
    )
