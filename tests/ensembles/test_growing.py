"""A store never mixes runs of two versions of a model, whatever it was that changed."""

import json
import os
import warnings

import numpy as np
import polars as pl
import pytest

import ecosweep
from tests.commands import invoke
from tests.ensembles.test_isolation import model_file
from tests.ensembles.test_programs import shell

READS = {
    "data": "float(np.loadtxt('rate.csv', skiprows=1))",
    "data read by compiled code": "polars.read_csv('rate.csv').item()",
    "variable": "float(os.environ['RATE'])",
    "late import": "(sys.path.insert(0, 'lib'), importlib.import_module('hidden').RATE)[1]",
}


def set_rate(folder, monkeypatch, rate):
    (folder / "lib").mkdir(exist_ok=True)
    (folder / "rate.csv").write_text(f"rate\n{rate}\n")
    (folder / "lib/hidden.py").write_text(f"RATE = {rate}")
    monkeypatch.setenv("RATE", str(rate))


def history(store):
    return json.loads(invoke("status", store, "--json").stdout)["history"]


def edit_root(store, change):
    root = json.loads((store / "zarr.json").read_text())
    change(root["attributes"]["ecosweep"])
    (store / "zarr.json").write_text(json.dumps(root))


@pytest.fixture
def grow(tmp_path, monkeypatch, client):
    def grown(body, replicates, **spec):
        text = f"import importlib, os, sys, time, polars\ndef m(rng, a=1):\n return {body}"
        with warnings.catch_warnings(action="ignore"):
            where = {"store": tmp_path / "s", "client": client}
            return ecosweep.run(model_file(tmp_path, text), replicates=replicates, **where, **spec)

    monkeypatch.chdir(tmp_path)
    set_rate(tmp_path, monkeypatch, 0.5)
    return grown


@pytest.mark.slow
@pytest.mark.parametrize("case", READS)
def test_a_changed_input_is_refused_until_it_is_allowed(tmp_path, monkeypatch, grow, case):
    body = f"{{'y': rng.poisson(100 * {READS[case]}), 'ended': time.time()}}"
    grow(body, 3)
    set_rate(tmp_path, monkeypatch, 0.9)
    before = (tmp_path / "s/zarr.json").read_bytes()
    assert grow(body, 3).runs.height == 3
    with pytest.raises(ecosweep.InputError, match=r"has changed.*--allow-code-change"):
        grow(body, 6)
    assert (tmp_path / "s/zarr.json").read_bytes() == before
    grow(body, 6, allow_code_change=True)
    assert grow(body, 9).runs.height == 9
    found = [(each["first_run"], bool(each["differs"])) for each in history(tmp_path / "s")]
    assert found == [(0, False), (3, True)]


def test_an_unseeded_models_data_file_is_known_by_its_digest(tmp_path, monkeypatch, grow):
    body = f"np.random.default_rng().poisson({READS['data']})"
    grow(body, 3)
    set_rate(tmp_path, monkeypatch, 0.9)
    with pytest.raises(ecosweep.InputError, match=r"rate\.csv, which has changed"):
        grow(body, 6)


@pytest.mark.slow
def test_rounding_is_no_change_and_another_processor_explains_more(tmp_path, monkeypatch, grow):
    body = f"rng.random(3) * {READS['variable']}"
    grow(body, 2)
    monkeypatch.setenv("RATE", "0.5000000000001")
    grow(body, 3)
    assert [each["differs"] for each in history(tmp_path / "s")] == [""]
    monkeypatch.setenv("RATE", "0.51")
    edit_root(tmp_path / "s", lambda root: root["history"][0].update(processors=["Z80"]))
    assert grow(body, 4).runs.height == 4
    assert "processor" in history(tmp_path / "s")[1]["differs"]


@pytest.mark.slow
def test_an_upgraded_library_changes_no_model_but_hides_no_edit(tmp_path, grow):
    def upgrade(root):  # as if the library's objects had been laid out otherwise
        root["history"][0]["versions"]["scipy"] = "1.0"
        root["history"][0]["parts"]["m"] = "0"

    grow("rng.random() + (a > 5)", 2)
    edit_root(tmp_path / "s", upgrade)
    with pytest.raises(ecosweep.InputError, match="changes are in: m"):
        grow("rng.random() + (a > 6)", 3)
    assert grow("rng.random() + (a > 5)", 2).runs.height == 2
    assert grow("rng.random() + (a > 5)", 3).runs.height == 3
    assert len({each["code"] for each in history(tmp_path / "s")}) == 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["data", "program"])
def test_an_edit_during_a_run_never_mixes_versions(tmp_path, kind):
    """A late replicate makes the edit, as a user might at that moment."""
    used, new = tmp_path / "used.sh", tmp_path / "new"
    used.write_text("echo 1 $1")
    new.write_text("echo 2 $1")

    def reading(replicate=0, rng=None):
        if replicate == 30:
            os.system(f"cd {tmp_path}; cp new use$(echo d).sh")
        return {"version": int(used.read_text().split()[1]), "n": rng.random()}

    script = f'[ $3 = 30 ] && cp {tmp_path}/n"e"w $1; echo version n; sh $1 $2'
    model = reading if kind == "data" else shell(script, used, "{seed}", "{replicate}")
    with pytest.raises(ecosweep.RunError, match=r"used\.sh, and it has changed"):
        ecosweep.run(model, replicates=60, store=tmp_path / "s", workers=1)
    assert set(ecosweep.open(tmp_path / "s").runs.get_column("version", default=[])) <= {1}


@pytest.mark.slow
def test_a_report_promises_equal_bits_only_where_they_were_seen(tmp_path, client):
    for name, function in [("a", lambda rng: rng.random()), ("b", lambda: os.urandom(9).hex())]:
        results = ecosweep.run(function, replicates=3, store=tmp_path / name, client=client)
        results.report(tmp_path / "r.html")
        assert ("With it, they come out" in (tmp_path / "r.html").read_text()) == (name == "a")


@pytest.mark.slow
def test_values_that_differ_by_rounding_are_one_point_and_others_are_not(tmp_path, client):
    def run(name, values):
        spec = {"sweep": {"x": values}, "store": tmp_path / name, "client": client}
        return ecosweep.run(lambda rng, x=0.0: rng.random(), **spec).runs

    coarse = run("a", np.arange(-1, 1, 0.1))
    fine = run("a", {"from": -1, "to": 0.9, "num": 39})
    assert fine.height == 39
    assert fine.filter(pl.col("x").is_in(coarse["x"].implode()))["value"].equals(coarse["value"])
    run("b", [1.0])
    run("b", [1 + 1e-13])
    assert ecosweep.open(tmp_path / "b").runs.height == 2


def test_simulate_gives_a_run_with_common_random_numbers(client):
    def draw(rng, x=0):
        return x + rng.random()

    runs = ecosweep.run(draw, sweep={"x": [1, 2]}, common_random_numbers=True, client=client).runs
    assert ecosweep.simulate(draw, swept={"x": 2}, common_random_numbers=True) == {
        "value": runs["value"][1]
    }
