import contextlib
import csv
import html
import re
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ecosweep
from tests import toy_models
from tests.commands import assert_same_rows, invoke
from tests.ensembles.reports import report


def test_the_main_job_from_spec_to_page(tmp_path, client):
    params = {"attempts": 2000, "resource": 2e4}
    results = ecosweep.run(
        "webworld", params=params, replicates=12, store=tmp_path / "w", client=client
    )
    page, printed = report(tmp_path / "w")
    assert {"Richness through time", "One food web", "How to repeat it"} < set(page.titles)
    assert "power-law normal" in printed.lower()
    assert "approximate" in printed and "approximate" in page.opening
    assert len(page.downloads["svg"]) == len(page.downloads["csv"]) > 5
    assert all(address.startswith(("#", "data:")) for address in page.addresses)
    assert f">{results.runs['richness'].mean():.4g}<" in page.text


@pytest.mark.slow
@pytest.mark.parametrize(
    "sweep",
    [{"sweep": {"drift": [0.1, 1 / 3], "steps": [2, 3]}}, {"points": [{"drift": 1}, {"steps": 2}]}],
)
def test_the_pages_spec_makes_the_same_rows(tmp_path, client, sweep):
    spec = {"replicates": 2, "seed": 4, "client": client, **sweep}
    results = ecosweep.run("tests.toy_models:walk", store=tmp_path / "s", **spec)
    page, _ = report(tmp_path / "s")
    assert page.titles[0] == "What was found" and "Series through time" in page.titles
    (tmp_path / "again.toml").write_text(
        html.unescape(re.findall(r"<pre>(.*?)</pre>", page.text, re.S)[0])
    )
    assert_same_rows(ecosweep.run(tmp_path / "again.toml", client=client), results)


def test_a_sweep_reports_its_exponent(tmp_path, client):
    def scaling(rng, *, immigration=1.0):
        return {"richness": 10 * immigration**0.75 * rng.lognormal(0, 0.01)}

    sweep = {"immigration": [1, 10, 100]}
    ecosweep.run(scaling, sweep=sweep, replicates=12, store=tmp_path / "s", client=client)
    row = re.search(r"richness +immigration +(\S+) +(\S+) +(\S+)", report(tmp_path / "s")[1])
    exponent, low, high = map(float, row.groups())
    assert low < exponent < high
    assert exponent == pytest.approx(0.75, abs=0.005)


def test_users_text_stays_text(tmp_path, client):
    labels = ["<img src=x onerror=alert(1)>", "$\\oops{$", "=cmd"]
    store = tmp_path / "s"
    results = ecosweep.run(
        toy_models.hostile, sweep={"label": labels}, replicates=2, store=store, client=client
    )
    page, _ = report(store)
    assert "script" not in page.tags
    assert "x" not in page.addresses
    for svg in page.downloads["svg"]:
        assert not {"script", "img"} & {node.tag for node in ElementTree.fromstring(svg).iter()}
    assert "&lt;script&gt;alert(1)" in page.text

    invoke("export", store, "notes", "-o", tmp_path / "notes.csv")
    with (tmp_path / "notes.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["text"] for row in rows[:5]] == ["'=1+1", "'+SUM(A1)", "'-2", "'@cmd", "'\t=x"]
    assert rows[-1]["label"] == "'=cmd"
    invoke("export", store, "runs", "-o", tmp_path / "runs.csv")
    assert_frame_equal(pl.read_csv(tmp_path / "runs.csv").drop("label"), results.runs.drop("label"))
    invoke("export", store, "notes", "-o", tmp_path / "notes.parquet")
    assert_frame_equal(pl.read_parquet(tmp_path / "notes.parquet"), results.scan("notes").collect())

    for table, name, expected in [
        ("note", "x.csv", "Did you mean 'notes'"),
        ("runs", "x.xls", ".csv or .parquet"),
        ("runs", "s/x.csv", "inside a store"),
    ]:
        done = invoke("export", store, table, "-o", tmp_path / name)
        assert (done.exit_code, expected in done.stderr) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("value", "sweep", "replicates"),
    [(value, None, 1) for value in (np.inf, -1.5, "text", True)]
    + [(value, {"area": [0, 1, 10, 100]}, 3) for value in (np.nan, 0, None)],
)
def test_odd_values_under_shared_names_still_give_a_page(
    tmp_path, client, value, sweep, replicates
):
    def odd(rng, *, area=1.0):
        names = ["abundance", "lifetime", "level", "species", "predator", "prey", "richness"]
        table = {name: [value] * 3 for name in names}
        return {
            "richness": value,
            "drift": value,
            "t": table,
            "series": {"time": [0, 1], "richness": [value] * 2},
        }

    with pytest.warns(match="identical") if replicates > 1 else contextlib.nullcontext():
        ecosweep.run(odd, sweep=sweep, replicates=replicates, store=tmp_path / "s", client=client)
    page, _ = report(tmp_path / "s")
    assert page.titles[-1] == "How to repeat it"
    assert ("are identical" in page.opening) == (replicates > 1)


def test_a_store_with_only_failures_has_a_page(tmp_path, client):
    with pytest.warns(UserWarning, match="failed"):
        ecosweep.run(toy_models.broken, replicates=2, store=tmp_path / "s", client=client)
    assert "ZeroDivisionError" in report(tmp_path / "s")[0].opening
