"""`ecosweep fit`, as a user types it."""

import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from ecosweep import analysis
from ecosweep.cli import main

RANDOM = np.random.default_rng(0)
AREA = np.round(np.exp(RANDOM.uniform(-1, 7, 25)), 2)
RICHNESS = RANDOM.poisson(6 * AREA**0.3)
COUNTS = RANDOM.zipf(1.8, 400)


@pytest.fixture
def fit(tmp_path):
    def invoke(kind, lines, *flags, encoding="utf-8"):
        (tmp_path / "data.csv").write_text("\n".join(map(str, lines)), encoding=encoding)
        return CliRunner().invoke(main, ["fit", kind, str(tmp_path / "data.csv"), *map(str, flags)])

    return invoke


def test_sar_from_a_european_file_equals_the_library(fit, tmp_path):
    rows = [f"{s};{a}".replace(".", ",") for a, s in zip(AREA, RICHNESS, strict=True)]
    lines = ["Plants", "", "No. of species;Area (km²)", *rows, "NA;3"]
    done = fit("sar", lines, "--json", "--plot", tmp_path / "sar.png", encoding="cp1252")
    found = json.loads(done.stdout)
    assert (done.exit_code, found["n"], found["dropped"]) == (0, 25, 1)
    assert "Dropped 1 row" in done.stderr and (tmp_path / "sar.png").stat().st_size > 10_000
    names = ("model", "params", "loglik", "aic", "aicc", "weight")
    assert [[row[name] for name in names] for row in found["fits"]] == [
        [getattr(one, name) for name in names] for one in analysis.fit_sar(AREA, RICHNESS)
    ]


def test_thresholds_and_chosen_models(fit):
    lines = ["area,richness", *(f"{a},{s}" for a, s in zip(AREA, RICHNESS, strict=True))]
    assert "zslope_one" in fit("sar", lines, "--breaks", 1, "--resamples", 10).stdout
    assert (
        len(json.loads(fit("sar", lines, "--models", "power, loga", "--json").stdout)["fits"]) == 2
    )


def test_sad_ranks_counts_and_densities_apart(fit):
    found = json.loads(fit("sad", ["abundance", *COUNTS], "--json").stdout)
    scores = [row["aicc"] for row in found["fits"]]
    assert scores == sorted(scores) and len(scores) == len(found["continuous_fits"]) == 8
    assert found["fits"][0]["model"] == "power" and found["diversity"]["richness"] == 400


@pytest.mark.parametrize("flag", ["--discrete", "--continuous"])
def test_tail_equals_the_library(fit, flag, tmp_path):
    found = json.loads(fit("tail", COUNTS, flag, "--json", "--plot", tmp_path / "t.svg").stdout)
    assert found["reading"]["value"] == ["1"]
    ours = analysis.fit_tail(COUNTS, discrete=flag == "--discrete")
    assert [found[key] for key in ("n", "alpha", "xmin", "n_tail")] == [
        400,
        ours.alpha,
        ours.xmin,
        ours.n_tail,
    ]


def test_groups_are_resampled(fit):
    lines = ["plot,size", *(f"p{row % 5},{value}" for row, value in enumerate(COUNTS))]
    done = fit("tail", lines, "--groups", "plot", "--resamples", 5)
    assert done.exit_code == 0 and "only 5 groups" in done.stdout


@pytest.mark.parametrize(
    ("kind", "lines"),
    [("sar", ["area,richness", "1,2", "2,4", "3,5"]), ("tail", [1] * 5), ("sad", ["abundance", 0])],
)
def test_degenerate_data_give_a_status_and_a_reason(fit, kind, lines, tmp_path):
    done = fit(kind, lines, "--json", "--plot", tmp_path / "none.png")
    found = json.loads(done.stdout)
    assert (done.exit_code, found["status"]) == (1, "failed") and found["reason"]


@pytest.mark.parametrize(
    ("kind", "lines", "flags", "message"),
    [
        ("sar", ["area,richness", "1,x", "2,3"], [], "row 2, column 'richness'"),
        ("sar", ["area,richness", "1,2"], ["--area", "aera"], "Did you mean 'area'"),
        ("sad", ["biomass", 1.5, 2], ["--discrete"], "whole numbers"),
        ("sad", [1, 2], ["--models", "poilgo"], "Did you mean 'poilog'"),
        ("tail", [1, 2], ["--xmin", 5, "--xmax", 2], "below xmax"),
        ("tail", [1, 2], ["--plot", "fit.doc"], ".png"),
    ],
)
def test_bad_input_exits_with_the_cause(fit, kind, lines, flags, message):
    done = fit(kind, lines, *flags)
    assert done.exit_code == 2 and message in done.stderr


def test_help_and_the_cell_reader_load_nothing_heavy():
    code = (
        "import sys, ecosweep.cli.fit, ecosweep.analysis.files.cells\n"
        "print(*{'numpy', 'polars', 'scipy', 'numba', 'matplotlib', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def test_sad_says_plainly_when_no_distribution_fits(fit, tmp_path):
    hump, flags = np.random.default_rng(1).poisson(30, 100), ("--models", "ls,geom")
    done = fit("sad", hump, *flags, "--quantile-plot", tmp_path / "quantiles.svg")
    assert "None of these distributions fits" in done.stdout
    assert (tmp_path / "quantiles.svg").stat().st_size > 10_000
    assert json.loads(fit("sad", hump, *flags, "--json").stdout)["goodness_of_fit"]["none_fits"]


def test_an_export_is_read_as_python_reads_it(fit):
    header = "point,replicate,individuals,time,species,abundance"
    keys = [(p, r, t, s) for p in range(2) for r in range(12) for t in (1, 2) for s in range(8)]
    rows = [(p, r, 100 + p, t, s, n) for (p, r, t, s), n in zip(keys, COUNTS, strict=False)]
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    assert "2 points of a sweep" in fit("sad", lines).output
    assert "The values are 0, 1" in fit("sad", lines, "--where", "point=2").output
    assert "COLUMN=VALUE" in fit("sad", lines, "--where", "point").output
    found = json.loads(fit("sad", lines, "--where", "point=1.0", "--models", "ls", "--json").stdout)
    frame = dict(zip(header.split(","), np.array(rows[192:]).T, strict=True))
    assert found["diversity"]["richness"] == 8
    assert found["fits"][0] == analysis.fit_sad(frame, models="ls").best.to_dict()
