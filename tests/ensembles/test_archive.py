"""Handing a study over: as a data package, as a zipped store, or as some sections of a report."""

import json
import re
import shutil
import zipfile
from pathlib import Path

import frictionless
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ecosweep
from ecosweep.report.methods import PAPERS
from tests.commands import invoke
from tests.deploy.services import need
from tests.ensembles.reports import report
from tests.ensembles.test_results import in_r

pytestmark = pytest.mark.filterwarnings("ignore:.*runs? failed")
MODEL = """
def pond(rng, *, depth=1, data="", other="{folder}/b.csv"):
    if depth == 3:
        open(data + ".lost")
    size = [rng.normal(), float("nan"), float("inf"), None][rng.integers(4)]
    catch = {{"mass": rng.random(2), "name": ["=1+1", 'a, "é"\\nb']}}
    return {{"size": size, "wet": bool(depth > 1), "Catch (kg)": catch}}
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("secret") / "my study"
    folder.mkdir()
    (folder / "pond.py").write_text(MODEL.format(folder=folder), encoding="utf-8")
    sweep = {"depth": [1, 2, 3], "data": [f"{folder}/a.csv"]}
    spec = {"sweep": sweep, "replicates": 8, "store": folder / "pond.zarr", "client": client}
    ecosweep.run(f"{folder}/pond.py:pond", **spec)
    return folder / "pond.zarr"


@pytest.fixture(scope="module")
def islands(tmp_path_factory, client):
    store = tmp_path_factory.mktemp("islands") / "islands.zarr"
    spec = {"sweep": {"individuals": [200, 400]}, "replicates": 3, "store": store, "client": client}
    ecosweep.run("neutral", **spec)
    return store


def validated(folder):
    found = frictionless.validate(folder / "datapackage.json")
    assert found.valid, found.flatten(["type", "message"])
    package = json.loads((folder / "datapackage.json").read_text(encoding="utf-8"))
    return {
        (resource["name"], field["name"]): field["description"]
        for resource in package["resources"]
        for field in resource["schema"]["fields"]
    }


def test_an_export_is_valid_repeatable_and_has_no_full_path(store, client, tmp_path):
    assert invoke("export", store, "-o", tmp_path).exit_code == 0
    assert ("catch-kg", "mass") in validated(tmp_path)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not [path for path in files if re.search("secret|my study", path.read_text("utf-8"))]
    assert "16 runs from the seed 0, 8 at each of 2 points" in (tmp_path / "methods.txt").read_text(
        "utf-8"
    )
    assert "a.csv.lost" in (tmp_path / "failures.csv").read_text()
    assert "'=1+1" in (tmp_path / "catch-kg.csv").read_text("utf-8")
    again = ecosweep.run(shutil.copy(tmp_path / "spec.toml", tmp_path / "source"), client=client)
    assert again.runs["depth", "wet"].equals(ecosweep.open(store).runs["depth", "wet"])


def test_an_export_has_meanings_and_citations(islands, store, tmp_path):
    results = ecosweep.open(islands).derive(half=pl.col("richness") / 2)
    results.export(tmp_path / "one")
    meanings = validated(tmp_path / "one")
    assert meanings["species", "abundance"] == "number of individuals"
    assert (
        "richness" in meanings["runs", "half"] and "individuals" in meanings["runs", "individuals"]
    )
    text = (tmp_path / "one/methods.txt").read_text("utf-8")
    assert "(Hubbell 2001)" in text and f"ecosweep {ecosweep.__version__}" in text
    ecosweep.concat({"a": results, "b": store}).export(tmp_path / "two")
    assert ("runs", "store") in validated(tmp_path / "two")
    assert (tmp_path / "two/2-b/source/pond.py").exists()


def test_citations_are_those_of_the_manual():
    page = (Path(__file__).parents[2] / "docs/references.md").read_text("utf-8")
    page = " ".join(page.replace("*", "").split())
    assert all(paper[:110] in page for paper in PAPERS.values())


def test_r_reads_an_export(store, tmp_path):
    need("Rscript")
    results = ecosweep.open(store)
    results.export(tmp_path)
    code = """x <- read.csv("runs.csv"); y <- read.csv("catch-kg.csv", encoding="UTF-8")
    cat(class(x$size), sum(x$wet), sum(is.finite(x$size)), nrow(y), nchar(y$name[2]))"""
    finite = str(results.runs["size"].is_finite().sum())
    assert in_r(code, tmp_path) == ["numeric", "8", finite, "32", "8"]


def test_an_export_touches_no_file_of_the_user(store, tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    for target in (tmp_path, tmp_path / "runs.csv", tmp_path / "new.csv", store / "export"):
        assert invoke("export", store, "-o", target).exit_code == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("runs.csv", "mine")]


def test_an_export_follows_no_link_out_of_the_store(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy")
    (tmp_path / "diary").write_text("private")
    (next((copy / "_source").iterdir()) / "more.py").symlink_to(tmp_path / "diary")
    ecosweep.open(copy).export(tmp_path / "out")
    assert [path.name for path in (tmp_path / "out/source").iterdir()] == ["pond.py"]


@pytest.mark.parametrize("top", [".", "pond.zarr"])
def test_a_zipped_store_opens_for_reading(store, tmp_path, top):
    root = store if top == "." else store.parent
    zipped = Path(shutil.make_archive(tmp_path / "pond", "zip", root, top))
    with zipfile.ZipFile(zipped, "a") as archive:
        code = next((store / "_source").iterdir()).name
        archive.writestr(f"{top}/_source/{code}/../../../escaped.py", "")
    before = zipped.read_bytes()
    found, expected = ecosweep.open(zipped), ecosweep.open(store)
    assert_frame_equal(found.runs, expected.runs)
    assert_frame_equal(found.scan("Catch (kg)").collect(), expected.scan("Catch (kg)").collect())
    assert invoke("export", zipped, "-o", tmp_path / "a/b").exit_code == 0
    assert not list(tmp_path.rglob("escaped.py"))
    assert invoke("verify", zipped).exit_code == 0
    with pytest.raises(ecosweep.InputError, match="can only be read"):
        ecosweep.run(**expected.spec | {"replicates": 9}, store=zipped)
    assert zipped.read_bytes() == before


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"zarr.json": " " * 2**25}, "cannot be read safely"),
        ({"a/zarr.json": "{}", "b/zarr.json": "{}"}, "holds 2 stores"),
        ({"notes.txt": ""}, "something other than"),
    ],
    ids=["bomb", "two", "none"],
)
def test_other_zips_are_refused(tmp_path, files, message):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    with pytest.raises(ecosweep.InputError, match=message):
        ecosweep.open(tmp_path / "a.zip")


def test_a_report_has_the_sections_that_were_asked_for(islands):
    assert "were not fitted" in report(islands)[0].text
    page, printed = report(islands, "--sections", "abundance")
    assert page.titles[-2:] == ["The pooled abundance distribution", "What was run"]
    assert "log-series" in printed and "mean richness" not in page.text
    assert invoke("report", islands, "--sections", "abundanse").exit_code == 2
