"""A row of results for each group, and matrices in Python."""

import json

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

from ecosweep import analysis
from ecosweep.cli import main

RANDOM = np.random.default_rng(0)
MATRIX = np.array(
    [
        RANDOM.logseries(0.98, 60),
        RANDOM.poisson(30, 60),
        [1, 2] + [0] * 58,
        [0] * 60,
    ]
)


def test_each_row_equals_the_analysis_of_that_site_alone():
    result = analysis.diversity_by(MATRIX, models=["ls", "geom"])
    series, hump, tiny, empty = result.to_polars().to_dicts()
    alone = analysis.diversity(MATRIX[0]).to_polars().rows_by_key("index", unique=True)
    assert (series["chao1"], series["chao1_low"], series["chao1_high"]) == alone["chao1"]
    assert series["fisher_alpha"] == analysis.fit_sad(MATRIX[0], models="ls").best.params["alpha"]
    assert result.size == MATRIX[0].sum()
    assert hump["rarefied"] == analysis.rarefy(MATRIX[1], result.size).to_polars()["richness"][0]
    assert (series["none_fits"], hump["none_fits"]) == (False, True)
    assert (tiny["richness"], tiny["rarefied"], empty["richness"]) == (2, None, 0)
    assert "no distribution fits" in str(result) and "2 of 4 groups had fewer" in result.notes[0]


def test_a_matrix_is_pooled_within_its_groups():
    assert (
        analysis.diversity(MATRIX)["shannon"] == analysis.diversity(MATRIX.sum(axis=0))["shannon"]
    )
    halves = analysis.diversity(MATRIX, groups=["a", "b", "a", "b"], resamples=5)
    assert halves["total_abundance"] == MATRIX.sum() / 2
    frame = pl.DataFrame(MATRIX, schema=[f"sp{i}" for i in range(60)], orient="row")
    assert analysis.fit_sad(frame.with_columns(plot=pl.Series([*"abcd"])), models="ls").n == 60


@pytest.fixture
def command(tmp_path):
    rows = ["a,2001,fox,9", "b,2001,fox,4", "b,2001,owl,3", "a,2002,elk,2"]
    (tmp_path / "s.csv").write_text("\n".join(["plot,year,species,n", *rows]))
    start = ["fit", "sad", str(tmp_path / "s.csv"), "--models", "ls"]
    return lambda *flags: CliRunner().invoke(main, [*start, *map(str, flags)])


def test_the_command_sums_species_within_each_group(command, tmp_path):
    found = json.loads(command("--by", "year", "--json", "--plot", tmp_path / "by.svg").stdout)
    rows = [(row["year"], row["richness"], row["rarefied"]) for row in found["rows"]]
    assert rows == [("2001", 2, 2), ("2002", 1, None)] and found["reading"]["N"] == 18
    assert len(json.loads(command("--by", "site", "--by", "year", "--json").stdout)["rows"]) == 3
    assert "several visits" in command("--by", "plot").stderr
    assert "S among 2" in command("--by", "plot", "--rarefy", 2, "--ignore", "year").stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--by", "yaer"], "Did you mean 'year'"),
        (["--by", "year", "--groups", "plot"], "cannot go with --groups"),
        (["--rarefy", 5], "needs --by"),
    ],
)
def test_bad_flags_are_refused(command, flags, message):
    done = command(*flags)
    assert done.exit_code == 2 and message in done.stderr


def test_rows_that_cannot_be_summed_are_refused_and_an_ensemble_is_left_alone():
    names = {"species": ["a", "a", "b"], "species_code": ["x", "y", "y"], "abundance": [3, 2, 1]}
    with pytest.raises(analysis.DataError, match=r"(?s)repeats names.*read_abundances"):
        analysis.diversity(names)
    assert analysis.diversity(pl.LazyFrame(names).drop("species_code"))["richness"] == 2
    runs = {"replicate": [0, 1, 1], "species": [1, 1, 2], "abundance": [3, 2, 1]}
    assert analysis.diversity(runs)["richness"] == 1.5
