import subprocess
import sys
from typing import Literal

import nbclient
import nbformat
import numpy as np
import polars as pl
import pytest

import ecosweep
from ecosweep.models.resolve import resolve_model
from ecosweep.spec.files import read_spec
from ecosweep.store.columns import OutputError

SCRIPT = """
import numba
import ecosweep

@numba.njit
def scaled(rng, count):
    return rng.random() * count

@ecosweep.model
def summed(rng, *, count: int = 3):
    print("chatter")
    return {"total": scaled(rng, count)}

results = ecosweep.run(summed, replicates=REPLICATES, store="s.zarr", workers=1)
assert results.runs["total"][1] == ecosweep.simulate(summed, replicate=1)["total"]
"""


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_may_change_around_its_model(tmp_path):
    for replicates in ("2", "4"):
        (tmp_path / "analysis.py").write_text(SCRIPT.replace("REPLICATES", replicates))
        subprocess.run([sys.executable, "analysis.py"], cwd=tmp_path, check=True, timeout=120)
    assert ecosweep.open(tmp_path / "s.zarr").runs.height == 4


@pytest.mark.slow
def test_a_script_on_standard_input(tmp_path):
    script = SCRIPT.replace("REPLICATES", "2").encode()
    subprocess.run([sys.executable, "-"], input=script, cwd=tmp_path, check=True, timeout=120)
    assert ecosweep.open(tmp_path / "s.zarr").runs.height == 2


@pytest.mark.slow
def test_a_notebook(tmp_path):
    sources = [SCRIPT.replace("REPLICATES", "2"), SCRIPT.replace("REPLICATES", "3"), "results"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    nbclient.execute(notebook, cwd=tmp_path, timeout=180, kernel_name="python3")
    assert "3 runs" in notebook.cells[-1].outputs[0].data["text/plain"]


def test_workers_need_no_copy_of_the_file_or_its_neighbour(tmp_path, client):
    (tmp_path / "neighbour.py").write_text("def double(x):\n    return 2 * x\n")
    (tmp_path / "mine.py").write_text(
        "import neighbour\ndef twice(rng, *, x=2.0):\n    return {'y': neighbour.double(x)}\n"
    )
    function = resolve_model("mine.py:twice", tmp_path).function
    for name in ("mine.py", "neighbour.py"):
        (tmp_path / name).unlink()
    assert ecosweep.run(function, client=client).runs["y"].to_list() == [4.0]


def test_a_model_from_a_module(client):
    results = ecosweep.run("tests.toy_models:noisy", replicates=2, client=client)
    assert results.runs.columns == ["point", "replicate", "richness"]


def test_the_fingerprint_follows_helpers_and_constants(tmp_path):
    def digest(rate="0.5", helper="x * RATE", remark=""):
        (tmp_path / "m.py").write_text(
            f"RATE = {rate}\ndef grow(x):\n    {remark}\n    return {helper}\n"
            "def m(rng):\n    return {'y': grow(1)}\n"
        )
        return resolve_model("m.py:m", tmp_path).code_digest()

    assert digest() == digest(remark="# why") == digest(remark="'A docstring.'")
    assert len({digest(), digest(rate="0.6"), digest(helper="x + RATE")}) == 3


def test_a_mistake_in_the_file_names_its_line(tmp_path):
    (tmp_path / "m.py").write_text("import numpy\nnumpy.nothing\n")
    (tmp_path / "spec.toml").write_text('model = "m.py:m"')
    with pytest.raises(ecosweep.InputError, match="at line 2: AttributeError"):
        read_spec(tmp_path / "spec.toml")


def test_parameters_are_checked_and_arrive_in_their_types():
    def typed(
        rng,
        needed,
        *,
        count: int = 1,
        rate=1.0,
        kind: Literal["a", "b"] = "a",
        span: tuple[int, int] = (1, 2),
    ):
        return {"types": " ".join(type(v).__name__ for v in (count, rate, span))}

    params = {"needed": None, "count": 1e3, "rate": 2, "span": [3, 4]}
    assert ecosweep.simulate(typed, params=params) == {"types": "int float tuple"}
    for wrong in ({"count": 1.5}, {"rate": "2"}, {"kind": "c"}, {"span": [1]}, {"needed": print}):
        with pytest.raises(ecosweep.InputError, match=next(iter(wrong))):
            ecosweep.simulate(typed, params=params | wrong)
    with pytest.raises(ecosweep.InputError, match="no default for needed"):
        ecosweep.simulate(typed)


def test_a_run_cannot_change_the_parameters_of_the_next(client):
    def greedy(rng, *, start: np.ndarray):
        start += 1
        return {"total": float(start.sum())}

    results = ecosweep.run(
        greedy, params={"start": [0.0, 0.0]}, replicates=9, deterministic=True, client=client
    )
    assert set(results.runs["total"]) == {2.0}


@pytest.mark.slow
def test_tables_may_be_empty_or_longer_than_many_chunks(client):
    def ragged(rng, *, rows=0):
        table = {"n": list(range(rows)), "name": ["x"] * rows} if rows >= 0 else {}
        return {
            "rows": rows,
            "list": table,
            "frame": pl.DataFrame({"flag": [True]}),
            "never": {"x": []},
        }

    results = ecosweep.run(ragged, sweep={"rows": [-1, 0, 3, 300_000]}, client=client)
    table = results.scan("list").collect()
    assert table.select("n", "name").schema == {"n": pl.Int64, "name": pl.String}
    assert table["n"].to_list() == [0, 1, 2, *range(300_000)]
    assert results.scan("never").collect().shape == (0, 4)
    assert results.scan("frame").collect()["flag"].to_list() == [True] * 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ({"y": 1.0, "t": {"a": [1]}}, "scalar outputs changed between runs, from [x] to [y]"),
        ({"x": "one", "t": {"a": [1]}}, "type of x changed between runs, from a float to text"),
        ({"x": 1.0}, "tables changed"),
        ({"x": 1.0, "t": {"b": [1]}}, "columns of t changed"),
        ({"x": 1.0, "t": {"a": ["half"]}}, "type of t.a changed"),
    ],
)
def test_outputs_that_change_between_runs_fail_clearly(tmp_path, client, later, expected):
    def fickle(rng, *, step=0):
        return later if step else {"x": 1.0, "t": {"a": [1]}}

    ecosweep.run(fickle, sweep={"step": [0]}, store=tmp_path, client=client)
    with pytest.warns(UserWarning, match="1 run failed"):
        results = ecosweep.run(fickle, sweep={"step": [1]}, store=tmp_path, client=client)
    assert expected in results.failures["error"][0]
    stored = ecosweep.open(tmp_path)
    assert stored.scan("t").collect().height == stored.runs.height == 1


@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        ({"x": 1j}, "is a complex"),
        ({"x": [[1], [1, 2]]}, "unequal lengths"),
        ({"x": 2**70}, "64 bits"),
        ({"../x": 1}, "cannot name an output"),
        ({"replicate": 1}, "uses the name"),
        ({"runs": {"a": [1]}}, "has a table called"),
        ({"n": 1, "N": 2}, "differ only in case"),
        ({"t": {"a": [1], "b": [1, 2]}}, "a has 1, b has 2"),
        ({"t": {"a": [[1]]}}, "1-D"),
        ({"t": {"a": [1, "x"]}}, "only numbers"),
    ],
)
def test_outputs_that_cannot_be_stored_say_why(returned, expected):
    with pytest.raises(OutputError, match=expected):
        ecosweep.simulate(lambda rng: returned)


@pytest.mark.parametrize(("cell", "stored"), [("b", "b"), ("\udcff", "\\udcff"), (None, None)])
def test_one_odd_cell_in_a_column_of_text_is_noticed(cell, stored):
    table = ecosweep.simulate(lambda rng: {"t": {"name": ["a", cell, "a"]}})["t"]
    assert table["name"].to_list() == ["a", stored, "a"]
