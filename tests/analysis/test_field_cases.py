"""Small files in the shapes of real surveys, each of which is easy to misread."""

import json
from pathlib import Path

import polars as pl
import pytest
from click.testing import CliRunner

from ecosweep import analysis
from ecosweep.cli import main

FILES = Path(__file__).parent / "field_files"


def case(number):
    return str(max(FILES.glob(f"{number}-*"), key=lambda path: len(path.name)))


def fit(kind, number, *flags):
    models = {"sad": ["--models", "ls"], "sar": ["--models", "power"]}[kind]
    done = CliRunner().invoke(main, ["fit", kind, case(number), "--json", *models, *flags])
    assert done.exit_code == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["reading"]["text"] in done.stderr
    return found


@pytest.mark.parametrize(
    ("number", "richness", "individuals"),
    [
        ("02", 6, 61), ("03", 5, 64), ("04", 5, 64), ("05", 7, 58), ("06", 5, 64),
        ("08", 5, 68), ("09", 5, 68), ("10", 5, 68), ("10b", 5, 68), ("12", 6, 61), ("15", 5, 12),
        ("15b", 5, 12), ("20", 6, 53), ("23", 8, 1743),
    ],
)  # fmt: skip
def test_richness_and_individuals(number, richness, individuals):
    found = fit("sad", number)
    assert (found["n"], found["diversity"]["total_abundance"]) == (richness, individuals)
    assert (found["reading"]["S"], found["reading"]["N"]) == (richness, individuals)


@pytest.mark.parametrize(
    ("number", "areas", "richness", "z"),
    [
        ("07", None, [1, 2, 3, 4, 6], 0.228),
        ("09", None, [2, 3, 1, 2, 1, 1], 0.191),
        ("11", None, [1, 2, 3, 4, 4, 7], 0.230),
        ("11", FILES / "11-areas.csv", [1, 2, 3, 4, 4, 7], 0.230),
        ("19", None, [1, 2, 3, 4, 6], 0.228),
        ("21", None, [1, 2, 2, 3, 4], None),
    ],
)
def test_richness_by_island(number, areas, richness, z):
    assert analysis.read_islands(case(number), areas=areas)["richness"].to_list() == richness
    flags = ["--areas", str(areas)] if areas else []
    found = fit("sar", number, *flags)
    assert z is None or found["fits"][0]["params"]["z"] == pytest.approx(z, abs=5e-4)


def test_the_reading_names_its_columns_and_what_it_left_out():
    assert fit("sad", "01", "--ignore", "YEAR")["reading"]["species"] == ["valid_name"]
    unnamed = fit("sad", "04")
    assert unnamed["dropped"] == 1
    assert unnamed["reading"]["left_out"] == ["1 row with no species name"]
    reading = fit("sad", "09")["reading"]
    assert (reading["first_species"], reading["last_species"]) == ("Albpri", "Ellmaj")
    assert (reading["site"], reading["sites"]) == (["site"], 6)
    assert "'area', 'Elevation', 'Depth'" in reading["left_out"][0]


@pytest.mark.parametrize("number", ["15", "15b"])
def test_rows_are_counted(number):
    assert analysis.read_abundances(case(number))["abundance"].to_list() == [5, 3, 2, 1, 1]


def test_a_file_with_comments_and_no_header_needs_its_column():
    reading = fit("sad", "17", "--column", "4")["reading"]
    assert (reading["S"], reading["N"]) == (5, 64)


def test_text_in_the_first_row_of_data_is_refused():
    done = CliRunner().invoke(main, ["fit", "tail", case("13")])
    assert done.exit_code == 2 and "row 2, column 'size': '<0.1'" in done.stderr


def test_coordinates_and_semicolons_do_not_mislead_the_tail():
    assert analysis.read_values(case("14"))["value"].max() == 190.6
    assert analysis.read_values(case("16"), column="DBH")["value"][:3].to_list() == [
        12.5,
        30.1,
        14.2,
    ]


def test_a_habitat_column_gives_the_groups():
    frame = analysis.read_abundances(case("18"), groups="habitat")
    assert dict(frame.group_by("group").agg(pl.sum("abundance")).rows()) == {
        "wood": 53,
        "heath": 15,
    }
    rows = fit("sad", "18", "--groups", "habitat", "--resamples", "5")["diversity"]["rows"]
    bounds = {row["index"]: (row["low"], row["high"]) for row in rows}
    assert bounds["coverage"][1] <= 1 and bounds["total_abundance"][0] >= 0


def test_a_ranking_fails_if_no_curve_passes_the_screening():
    curves = analysis.fit_sar(pl.read_csv(case("22")), models=["power", "loga"], screen=True)
    assert curves.status == "failed"
    for use in (curves.predict, curves.average):
        with pytest.raises(analysis.DataError, match="screening"):
            use([10])


def test_a_long_frame_in_python_is_summed_as_the_command_sums_it():
    frame = pl.read_csv(case("23"))
    for data in (frame, analysis.read_survey(case("23")), frame.to_dict(as_series=False)):
        indices = analysis.diversity(data)
        assert indices["richness"] == analysis.fit_sad(data, models="ls").n == 8
        assert "summed" in indices.notes[0]
    assert analysis.diversity(frame, groups="site")["richness"] == pytest.approx(11 / 3)
