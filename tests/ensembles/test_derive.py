"""New outputs from stored runs."""

import os
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ecosweep
from ecosweep.runner import deriving


def pond(rng, *, depth=1.0, scale=2, shape=(1, 2)):
    count = int(rng.poisson(depth))
    return {"count": count, "catch": {"mass": rng.random(count)}, "cover": rng.random((2, 2))}


def weigh(run):
    """The mass of the catch."""
    return {"biomass": run["catch"]["mass"].sum() * run["scale"], "fish": run["catch"].height}


@pytest.fixture(scope="module")
def ponds(client, tmp_path_factory):
    spec = {"sweep": {"depth": [1, 5]}, "replicates": 40, "store": tmp_path_factory.mktemp("a")}
    return ecosweep.run(pond, **spec, client=client, progress=False)


def test_a_function_gets_each_run_as_simulate_gives_it(ponds, client, monkeypatch):
    monkeypatch.setattr(deriving, "_ROWS_HELD", 50)
    runs = ponds.derive(
        weigh,
        keys=lambda run: " ".join([*run, *run["cover"].columns]),
        label=lambda run: 100 * run["depth"] + run["replicate"],
        client=client,
    ).runs
    assert runs["fish"].equals(runs["count"]) and 0 in runs["fish"]
    assert runs["label"].equals(100 * runs["depth"] + runs["replicate"])
    again = ecosweep.simulate(pond, swept={"depth": 5}, replicate=7)
    assert runs["biomass"][47] == pytest.approx(2 * again["catch"]["mass"].sum())
    assert {*again, *again["cover"].columns, "shape"} <= set(runs["keys"][0].split())
    assert "biomass" not in ponds.runs


def test_derived_outputs_work_everywhere(ponds, client, tmp_path):
    derived = ponds.derive(weigh, each=pl.col("biomass") / pl.col("scale"), client=client)
    expected = derived.runs.group_by("depth").agg(pl.mean("biomass") / 2).sort("depth")["biomass"]
    assert derived.summary("each")["mean"].to_list() == pytest.approx(expected.to_list())
    assert derived.plot("each").get_ylabel() == "mean each"
    assert derived.to_xarray()["each"].shape == (2, 40)
    assert "mean each" in derived.report(tmp_path / "a.html", outputs=["each"]).read_text()
    derived.export("runs", tmp_path / "runs.parquet")
    assert_frame_equal(pl.read_parquet(tmp_path / "runs.parquet"), derived.runs)
    fit = ecosweep.analysis.fit_scaling(derived.runs, x="depth", y="each")
    assert fit.params["exponent"] == pytest.approx(np.log(expected[1] / expected[0]) / np.log(5))
    derived.export(tmp_path / "study")
    assert "def weigh" in next((tmp_path / "study/derived-1").rglob("test_derive.py")).read_text()
    assert derived.spec == ponds.spec
    both = ecosweep.concat({"a": derived, "b": ponds}).derive(
        twice=2 * pl.col("count"), rows=lambda run: run["catch"].height, client=client
    )
    assert both.summary("each")["n"].to_list() == [40, 40, 0, 0]
    assert both.runs["twice"].equals(2 * both.runs["rows"])


def fragile(run):
    if run["depth"] == 5 and run["replicate"] == 3:
        os._exit(3)
    return {"lightest": min(run["catch"]["mass"]), "odd": True if run["count"] % 2 else None}


def test_a_run_for_which_the_function_raises_counts_as_failed(ponds, client):
    empty = ponds.runs.filter(count=0).height
    with pytest.warns(UserWarning, match=f"{empty + 1} of the runs now count as failed"):
        derived = ponds.derive(fragile, client=client)
    with pytest.warns(UserWarning, match="withheld at 1 point"):
        summary = derived.summary("lightest")
    assert summary["mean"].is_null().to_list() == [True, False]
    assert summary["n_failed"].sum() == empty + 1
    assert derived.failures["error"].str.contains("Crash").sum() == 1
    assert derived._reader.runs["odd"].dtype == pl.Boolean


def test_random_numbers_in_the_function_are_repeatable_and_differ_between_runs(ponds, client):
    first, second = (
        ponds.derive(u=lambda run: np.random.rand(), client=client).runs["u"]  # noqa: NPY002
        for _ in range(2)
    )
    assert first.equals(second) and first.n_unique() == 80


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "Give derive a function"),
        ({"count": pl.col("count") + 1}, "already have something called count"),
        ({"a": pl.col("cont")}, "Cannot derive a"),
        ({"a": pl.col("count") - pl.col("count").mean()}, "depends on other runs"),
        ({"a": "count"}, "must be a function of one run"),
        ({"a": lambda run: run["nothing"]}, "failed for every run.*KeyError: 'nothing'"),
        ({"a": lambda run: [1, 2]}, "must return scalars"),
        ({"a": lambda run: run["count"] or "none"}, "text in some runs"),
    ],
)
def test_bad_input_is_refused(ponds, client, given, message):
    with pytest.raises(ecosweep.InputError, match=message):
        ponds.derive(**given, client=client)


@pytest.mark.slow
def test_a_script_needs_no_guard(ponds, tmp_path):
    (tmp_path / "helper.py").write_text("def rows(table):\n    return table.height\n")
    (tmp_path / "script.py").write_text(
        "import sys, ecosweep, helper\n"
        "def count(run):\n    return {'rows': helper.rows(run['catch'])}\n"
        "print(ecosweep.open(sys.argv[1]).derive(count, workers=2).runs['rows'].sum())\n"
    )
    command = [sys.executable, tmp_path / "script.py", ponds._reader.snapshot.storage.location]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed == f"{ponds.runs['count'].sum()}\n"
