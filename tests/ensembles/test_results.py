"""Summaries, arrays, files and combined stores."""

import csv
import re
import subprocess
import warnings

import numpy as np
import polars as pl
import pytest
import xarray
from polars.testing import assert_frame_equal
from scipy import stats

import ecosweep
from ecosweep.analysis.common.formatting import estimate
from ecosweep.analysis.sweeps.averages import means
from ecosweep.frames.columns import frame_of
from tests.commands import invoke
from tests.deploy.services import need, unavailable
from tests.ensembles.reports import report


def pond(rng, *, depth: float = 1.0, shade: str = "sun", fish: int = 0, n: int = 2):
    if depth == 4 and shade == "dark":
        raise ValueError("too dark")
    if fish:
        warnings.warn("stocked", stacklevel=1)
    size = rng.normal(depth + fish)
    return {
        "size": size if size > 0.8 else [np.nan, None, np.inf][rng.integers(3)],
        "alive": bool(size > 2),
        "kind": '=small, "é"' if size < 2 else "large",
        "count": int(rng.integers(10)),
        "cover": ecosweep.array(rng.random((2, 3)), dims={"time": [0, 5], "patch": [*"abc"]}),
        "catch": {"mass": rng.random(rng.integers(1, 4))},
    }


@pytest.fixture(scope="module")
def folder(tmp_path_factory, client):
    folder, spec = tmp_path_factory.mktemp("results"), {"client": client, "progress": False}
    sweep = {"depth": [1, 2, 4], "shade": ["sun", "dark"]}
    with pytest.warns(UserWarning, match="failed"):
        ecosweep.run(pond, sweep=sweep, replicates=8, store=folder / "a", **spec)
    fished = {"sweep": {"depth": [1, 2, 4]}, "params": {"fish": 5}}
    with warnings.catch_warnings(action="ignore"):
        ecosweep.run(pond, **fished, replicates=3, store=folder / "b", **spec)
    sample = {"method": "saltelli", "size": 32, "ranges": {"depth": {"from": 3, "to": 30}}}
    sample["ranges"]["n"] = {"from": 1, "to": 100}
    ecosweep.run(pond, sample=sample, replicates=2, store=folder / "sampled", **spec)
    return folder


@pytest.fixture(scope="module")
def results(folder):
    return ecosweep.open(folder / "a")


def test_a_summary_counts_what_is_missing_and_what_failed(results):
    with pytest.warns(match="8 of 48 runs failed.*too dark"):
        summary = results.summary()
    assert summary.columns[3:] == ["n", "n_missing", "n_failed", "mean", "low", "high"]
    assert summary["n_missing"].sum() > 0
    for row in summary.iter_rows(named=True):
        every = results.runs.filter(point=row["point"])["size"].to_numpy()
        values = every[np.isfinite(every)]
        assert (row["n"], row["n_missing"]) == (len(values), len(every) - len(values))
        if len(values) > 1:
            assert row["low"] < row["mean"] == pytest.approx(values.mean())
    assert summary.filter(depth=4, shade="dark").row(0)[3:] == (0, 0, 8, None, None, None)


def means_of(values):
    """Of each row."""
    frame = pl.DataFrame({"point": np.indices(values.shape)[0].ravel(), "y": values.ravel()})
    return means(frame, "y", ["point"])


@pytest.mark.parametrize(
    ("law", "n", "least"),
    [
        (stats.norm(), 3, 0.935),
        (stats.norm(), 20, 0.935),
        (stats.expon(), 20, 0.93),
        (stats.lognorm(1), 20, 0.9),
        (stats.lognorm(2), 20, 0.8),
        (stats.bernoulli(0.05), 20, 0.91),
        (stats.beta(0.3, 0.3), 3, 0.85),
    ],
)
def test_intervals_of_means_cover_and_stay_in_range(law, n, least):
    found = means_of(law.rvs((4000, n), random_state=1))
    covered = (found["low"] <= law.mean()) & (found["high"] >= law.mean())
    assert least < covered.mean() < 0.965
    assert law.support()[0] <= found["low"].min() and found["high"].max() <= law.support()[1]


def test_symmetric_values_get_students_interval_and_equal_ones_get_none():
    values = np.array([[-1.0, 2, 5, 8], [0.1] * 4])
    symmetric, equal = means_of(values)["low", "high"].rows()
    assert symmetric == pytest.approx(tuple(stats.ttest_1samp(values[0], 0).confidence_interval()))
    assert equal == (None, None)


@pytest.mark.parametrize("output", ["alive", "kind"])
def test_booleans_and_text_have_wilsons_intervals(results, output):
    for row in results.summary(output).filter(pl.col("n") > 0).iter_rows(named=True):
        hits = (results.runs.filter(point=row["point"])[output] == row.get("kind", True)).sum()
        ends = stats.binomtest(hits, 8).proportion_ci(method="wilson")
        assert (row["mean"], row["low"], row["high"]) == pytest.approx((hits / 8, *ends))


def test_one_value_has_no_interval():
    frame = pl.DataFrame({"point": [0, 0], "y": [5.0, np.nan]})
    assert means(frame, "y", ["point"]).row(0) == (0, 1, 1, 5, None, None, None)
    assert estimate(-6.49, -6.49, -6.49) == "-6.49"
    assert estimate(12.0, 3.0, 5.58e16) == "12 (at least 3; no upper limit)"
    assert estimate(100.02, 100.01, 100.03) == "100.02 (100.01 to 100.03)"


def test_arrays_hold_every_value_at_its_labels(results):
    runs, cover, catch = (results.to_xarray(table) for table in (None, "cover", "catch"))
    assert cover["cover"].dims == ("depth", "shade", "replicate", "time", "patch")
    for table, dataset, name in [("cover", cover, "cover"), (None, runs, "count")]:
        frame = results.scan(table).collect() if table else results.runs
        at = {dim: xarray.DataArray(frame[dim].to_numpy()) for dim in dataset[name].dims}
        np.testing.assert_array_equal(dataset[name].sel(at), frame[name])
        assert dataset[name].count() == frame.height
    first = results.scan("catch").filter(point=0, replicate=1).collect()["mass"]
    row = catch["mass"].sel(depth=1, shade="dark", replicate=1).dropna("row")
    np.testing.assert_array_equal(row, first)
    with pytest.raises(ecosweep.InputError, match="same time"):
        results.to_xarray("cover", dims=["time"])


def test_a_sampled_design_is_an_array_of_draws(folder):
    results = ecosweep.open(folder / "sampled")
    dataset, run = results.to_xarray(), results.runs.row(77, named=True)
    assert dict(dataset.sizes) == {"draw": 32, "block": 4, "replicate": 2}
    one = dataset.sel({name: run[name] for name in dataset.sizes})
    assert [one[name].item() for name in ("depth", "n", "count")] == [
        run[name] for name in ("depth", "n", "count")
    ]
    assert results.summary("alive")["n_"].to_list() == [2] * 128


def test_concat_labels_rows_with_their_store_and_what_differs(folder, results):
    fished = ecosweep.open(folder / "b")
    both = ecosweep.concat({"plain": results, "fished": folder / "b"})
    assert both.runs.columns[:6] == ["point", "replicate", "store", "depth", "shade", "fish"]
    assert both.params == {"n": 2} and both.summary("count").height == 9
    assert both.failures["store"].to_list() == ["plain"] * 8
    for whole, part in [(both.runs, fished.runs), (both.scan("cover"), fished.scan("cover"))]:
        own = whole.lazy().filter(store="fished", shade="sun", fish=5).collect()
        part = part.lazy().collect().with_columns(pl.col("point") + 6)
        assert_frame_equal(own[part.columns], part)
    with pytest.raises(ecosweep.InputError, match="takes a dict"):
        ecosweep.concat([results, fished])


def test_two_stores_are_compared_on_one_page(folder):
    page, printed = report(folder / "b", folder / "a", "--outputs", "size", "--where", "shade=sun")
    assert "mean size is higher in b than in a at 3 of the 3 points" in printed
    assert page.main_numbers["store"].to_list() == [*"bbbaaa"]
    assert "failed" not in page.opening
    assert re.search("b: 9 runs raised this warning: .*stocked", page.opening)


def test_a_report_counts_failed_and_missing_runs(folder, results):
    page, _ = report(folder / "a", "--outputs", "size")
    missing = results.summary("size")["n_missing"].sum()
    assert f"in {missing} of 40 runs" in page.opening and "8 of 48 runs failed" in page.opening
    assert_frame_equal(page.main_numbers, results.summary("size"))


def test_a_saltelli_report_opens_with_the_indices(folder):
    page, printed = report(folder / "sampled", "--outputs", "size")
    expected = ecosweep.analysis.sensitivity(ecosweep.open(folder / "sampled").runs, value="size")
    assert_frame_equal(page.main_numbers, expected.to_polars())
    assert "size depends most on depth" in printed


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--outputs", "sise"], "Did you mean 'size'"),
        (["--x", "fish"], "Unknown swept parameter 'fish'"),
        (["--x", "depth", "--y", "depth"], "must be different"),
        (["--where", "depth=3"], "Its values are: 1, 2, 4"),
        (["--where", "depth"], "Cannot read the condition"),
        (["--where", "shade<2"], "must be numbers"),
        (["--where", "depth>1", "--where", "depth<2"], "No point has"),
    ],
)
def test_bad_choices_are_refused(folder, tmp_path, options, said):
    done = invoke("report", folder / "a", *options, "-o", tmp_path / "page.html")
    assert (done.exit_code, said in done.stderr, [*tmp_path.iterdir()]) == (2, True, [])


def test_a_notebook_gets_a_table(results):
    assert "<td style='text-align:left'>depth and shade</td>" in results._repr_html_()


def test_netcdf_holds_the_arrays(results, tmp_path):
    results.export("runs", tmp_path / "runs.nc")
    read, expected = xarray.load_dataset(tmp_path / "runs.nc"), results.to_xarray()
    xarray.testing.assert_equal(read.drop_vars("kind"), expected.drop_vars("kind"))
    assert (read["kind"] == expected["kind"].fillna("")).all()


def in_r(code, folder):
    done = subprocess.run(["Rscript", "-e", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    return done.stdout.split()


def test_r_reads_csv_with_its_types(results, tmp_path):
    need("Rscript")
    results.export("runs", tmp_path / "runs.csv")
    code = """x <- read.csv("runs.csv", encoding="UTF-8")
    cat(sapply(x, class), sum(x$alive), sum(is.finite(x$size)), max(nchar(x$kind)), "")
    cat(sprintf("%.17g", x$size[is.finite(x$size)]))"""
    printed, size = in_r(code, tmp_path), results.runs["size"]
    kinds = ["integer"] * 2 + ["numeric", "character", "numeric", "logical", "character", "integer"]
    counts = [results.runs["alive"].sum(), size.is_finite().sum(), len('\'=small, "é"')]
    assert printed[:11] == [*kinds, *map(str, counts)]
    np.testing.assert_allclose(np.array(printed[11:], float), size.filter(size.is_finite()), 1e-15)
    with (tmp_path / "runs.csv").open(encoding="utf-8", newline="") as file:
        assert {row["kind"] for row in csv.DictReader(file)} == {'\'=small, "é"', "large"}


def test_r_tells_missing_text_from_the_text_na(client, tmp_path):
    need("Rscript")

    def site(rng, index=0):
        return {"x": rng.random(), "country": ["ZA", None, "NA"][index]}

    results = ecosweep.run(site, sweep={"index": [0, 1, 2]}, client=client)
    results.export("runs", tmp_path / "runs.csv")
    code = 'cat(is.na(read.csv("runs.csv", na.strings = "")$country))'
    assert in_r(code, tmp_path) == ["FALSE", "TRUE", "FALSE"]


def test_r_reads_netcdf_with_its_labels(results, tmp_path):
    need("Rscript")
    if in_r('cat(requireNamespace("ncdf4", quietly=TRUE))', tmp_path) != ["TRUE"]:
        unavailable("needs the R package ncdf4")
    results.export("cover", tmp_path / "cover.nc")
    code = """library(ncdf4); file <- nc_open("cover.nc"); cover <- ncvar_get(file, "cover")
    cat(dim(cover), file$dim$patch$vals, file$dim$depth$vals, sprintf("%.17g", cover[3,2,4,2,1]))"""
    *labels, value = in_r(code, tmp_path)
    assert labels == ["3", "2", "8", "2", "3", "a", "b", "c", "1", "2", "4"]
    at = {"patch": "c", "time": 5, "replicate": 3, "shade": "sun", "depth": 1}
    assert float(value) == results.scan("cover").filter(**at).collect()["cover"].item()


def test_thousands_of_columns_make_one_frame():
    frame = frame_of({f"c{number}": np.array([number]) for number in range(2000)})
    assert frame.row(0) == tuple(range(2000))
