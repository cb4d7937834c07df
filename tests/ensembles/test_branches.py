"""Runs that start from other runs, dropping runs, and repeating one."""

import itertools
import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ecosweep
from ecosweep.kernels import Column, Model, Parameters
from ecosweep.store.backends.local import LocalStorage
from tests.commands import assert_same_rows, invoke, write_spec


def grow(rng, *, area=1):
    return {"size": area + rng.random(), "map": rng.random((2, 2)), "ages": {"age": [1, area]}}


def harvest(rng, parent, *, share=0.5):
    total = parent["map"]["map"].sum() + parent["ages"]["age"].sum()
    return {"left": parent["size"] * share, "total": total, "draw": rng.random()}


@pytest.fixture(scope="module")
def grown(tmp_path_factory, client):
    store = tmp_path_factory.mktemp("parents") / "grown.zarr"
    return store, ecosweep.run(
        grow, sweep={"area": [1, 9]}, replicates=6, store=store, client=client
    )


def test_a_function_gets_the_matching_run_of_its_parent(grown, tmp_path, client):
    store, parent = grown
    given = {"start_from": store, "store": tmp_path, "client": client}
    ecosweep.run(harvest, sweep={"share": [0.25, 0.5]}, replicates=2, **given)
    child = ecosweep.run(harvest, sweep={"share": [0.25, 0.5]}, **given)
    runs = child.runs.join(parent.runs, ["area", "replicate"])
    assert runs.height == 24 and runs["left"].equals(runs["size"] * runs["share"])
    one = parent.rerun(1, 4)
    assert child.rerun(3, 4)["total"] == one["map"]["map"].sum() + 10
    assert child.rerun(3, 4)["draw"] == child.runs.filter(point=3, replicate=4)["draw"].item()
    assert child.summary("left", versus={"share": 0.5})["paired"].all()
    assert_same_rows(ecosweep.run(**child.spec, client=client), child)
    part = ecosweep.run(harvest, params={"area": 9}, start_from=store, client=client)
    assert part.runs["area"].to_list() == [9] * 6


def test_a_branch_has_random_numbers_of_its_own(tmp_path, client):
    def draw(rng, parent=None):
        return {"x": rng.random()}

    first = ecosweep.run(draw, store=tmp_path, client=client).runs["x"].item()
    assert ecosweep.simulate(draw, start_from=tmp_path)["x"] != first


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        (grow, {}, "needs an argument parent"),
        (harvest, {"replicates": 7}, "has 6 at some point"),
        (harvest, {"sweep": {"area": [1, 2]}}, "no runs at area = 2"),
        ("neutral", {}, "not made by this version of neutral"),
    ],
)
def test_a_parent_that_does_not_fit_is_refused(grown, tmp_path, model, given, message):
    with pytest.raises(ecosweep.InputError, match=message):
        ecosweep.run(model, start_from=grown[0], store=tmp_path / "new", **given)
    assert not (tmp_path / "new").exists()


def test_a_parent_that_is_unfinished_or_has_changed_is_refused(grown, tmp_path, client):
    parent = shutil.copytree(grown[0], tmp_path / "parent")
    given = {"start_from": parent, "store": tmp_path / "child", "client": client}
    ecosweep.run(harvest, replicates=1, **given)
    ecosweep.drop(parent, where="area=9", yes=True)
    with pytest.raises(ecosweep.InputError, match="unfinished, with 6 of 12"):
        ecosweep.run(harvest, **given)
    shutil.rmtree(parent)
    ecosweep.run(grow, sweep={"area": [1, 9]}, seed=2, store=parent, client=client)
    with pytest.raises(ecosweep.InputError, match="parent has changed"):
        ecosweep.run(harvest, **given)


class Walking(Parameters):
    steps: int = 40
    drift: float = 0.0
    spread: float = 1.0


class Walk(Model):
    parameters = Walking
    scalars = {"place": Column("float64", "at the end")}
    may_change = ("steps", "drift", "spread")

    def start(self, params, rng):
        return {"rng": rng, "place": 0.0, "taken": 0}

    def advance(self, params, state, work):
        for _ in range(min(work, params.steps - state["taken"])):
            state["place"] += state["rng"].normal(params.drift, params.spread)
            state["taken"] += 1
        return state["taken"] / params.steps

    def finish(self, params, state):
        return {"place": state["place"]}


@pytest.mark.parametrize("pause", ["5", "0"])
def test_a_kernel_goes_on_from_its_parents_last_state(tmp_path, monkeypatch, pause):
    parent = ecosweep.run(Walk(), params={"drift": 2}, replicates=2, store=tmp_path, workers=1)
    monkeypatch.setenv("_ECOSWEEP_PAUSE_SECONDS", pause)
    given = {"params": {"spread": 0}, "sweep": {"steps": [40, 50]}, "start_from": tmp_path}
    places = ecosweep.run(Walk(), **given, workers=1).runs["place"].to_list()
    before = parent.runs["place"]
    assert places == pytest.approx([*before, *(before + 20)])


@pytest.mark.parametrize("pause", ["5", "0"])
def test_a_kernel_goes_on_from_a_branch(tmp_path, monkeypatch, pause):
    first, second = tmp_path / "first", tmp_path / "second"
    ecosweep.run(Walk(), sweep={"drift": [1, 2]}, replicates=2, store=first, workers=1)
    given = {"params": {"steps": 60}, "start_from": first, "store": second}
    before = ecosweep.run(Walk(), **given, workers=1).runs
    monkeypatch.setenv("_ECOSWEEP_PAUSE_SECONDS", pause)
    given = {"params": {"spread": 0, "steps": 70}, "start_from": second}
    after = ecosweep.run(Walk(), **given, workers=1).runs
    assert after["place"].to_list() == pytest.approx(list(before["place"] + 10 * before["drift"]))
    shutil.rmtree(first)
    with pytest.raises(ecosweep.InputError, match="second started from is needed too"):
        ecosweep.run(Walk(), **given)
    ecosweep.run(Walk(), sweep={"drift": [1, 2]}, seed=5, store=first, workers=1)
    with pytest.raises(ecosweep.InputError, match="first has changed since"):
        ecosweep.run(Walk(), **given)


def test_branches_of_different_parents_are_pooled_only_if_alike_and_unrelated(tmp_path, client):
    def line(name, start=None, model=harvest, **given):
        start_from = start and tmp_path / start
        given |= {"replicates": 2, "store": tmp_path / name, "start_from": start_from}
        return ecosweep.run(model, **given, client=client)

    def again(rng, parent):
        return {"left": parent["left"] + rng.random()}

    def pooled(*parts):
        return ecosweep.concat(dict(zip("xy", parts, strict=True)), pool=True).runs

    line("a", model=grow)
    line("b", model=grow, seed=1)
    line("c", model=grow, seed=2, params={"area": 9})
    a, b, c = (line(f"{name}1", name) for name in "abc")
    assert pooled(a, b)["replicate"].to_list() == [0, 1, 2, 3]
    with pytest.raises(ecosweep.InputError, match="differ in more than their seed"):
        pooled(a, c)
    line("a2", "a", seed=7)
    cousins = line("a11", "a1", again), line("a21", "a2", again, seed=3)
    with pytest.raises(ecosweep.InputError, match="share an ancestor"):
        pooled(*cousins)
    assert pooled(cousins[0], line("b11", "b1", again)).height == 4


def test_webworld_loses_species_from_the_very_webs_of_its_parent(tmp_path, client):
    webs = ecosweep.run(
        "webworld", params={"attempts": 300}, replicates=2, store=tmp_path / "webs", client=client
    )
    spec = write_spec(tmp_path, "webworld", start_from="webs", sweep={"remove": ["most_abundant"]})
    removed = ecosweep.run(spec, store=tmp_path / "removed", client=client)
    losses = removed.scan("losses").filter(~pl.col("secondary"))
    largest = webs.scan("species").sort("abundance").group_by("replicate").last().sort("replicate")
    assert losses.collect()["species"].equals(largest.collect()["species"])
    for keys, message in [
        ({"params": {"remove": "random"}}, "give start_from"),
        ({"start_from": "removed", "params": {"attempts": 400}}, "would be taken again"),
        ({"start_from": "webs", "params": {"competition": 0.3}}, "may change only"),
    ]:
        done = invoke("run", write_spec(tmp_path, "webworld", **keys), "--store", tmp_path / "no")
        assert (done.exit_code, message in done.stderr) == (2, True)


def test_a_mended_model_adds_outputs_and_its_old_runs_are_dropped(tmp_path, client):
    def run(replicates, **more):
        given = {"store": tmp_path / "s", "client": client, "replicates": replicates}
        return ecosweep.run(f"{tmp_path}/m.py:m", **given, **more)

    (tmp_path / "m.py").write_text("def m(rng): return {'x': rng.random(), 't': {'a': [1]}}")
    run(2)
    mended = "{'x': 9 + rng.random(), 'y': 'new', 't': {'a': [1], 'b': [2]}, 'u': [[1], [2]]}"
    (tmp_path / "m.py").write_text(f"def m(rng): return {mended}")
    mixed = run(3, allow_code_change=True)
    assert mixed.runs["y", "code_version"].rows() == [(None, 1), (None, 1), ("new", 2)]
    assert mixed.scan("t").collect()["b"].to_list() == [None, None, 2]
    assert mixed.scan("u").collect()["replicate"].to_list() == [2, 2]
    assert "would drop 2 runs" in invoke("drop", tmp_path / "s", "--code-version", 1).stdout
    assert ecosweep.open(tmp_path / "s").runs.height == 3
    for wrong in (["--code-version", 3], ["--where", "x=1"], []):
        assert invoke("drop", tmp_path / "s", *wrong, "--yes").exit_code == 2
    invoke("drop", tmp_path / "s", "--code-version", 1, "--yes")
    assert invoke("verify", tmp_path / "s").exit_code == 0
    assert_same_rows(run(3), ecosweep.run(f"{tmp_path}/m.py:m", replicates=3, client=client))


def test_a_drop_that_is_stopped_at_any_write_has_happened_or_has_not(grown, tmp_path, monkeypatch):
    store, whole = grown
    write, heights = LocalStorage.write, set()
    for allowed in itertools.count(0, 7):
        copy, left = shutil.copytree(store, tmp_path / str(allowed)), iter(range(allowed))

        def limited(*arguments, left=left, **options):
            if next(left, None) is None:
                raise KeyboardInterrupt
            write(*arguments, **options)

        with monkeypatch.context() as patch:
            patch.setattr(LocalStorage, "write", limited)
            status = invoke("drop", copy, "--where", "area>5", "--yes").exit_code
        cells = ecosweep.open(copy).scan("map").collect()
        assert_frame_equal(cells, whole.scan("map").head(cells.height).collect())
        heights.add(cells.height)
        if status == 0:
            break
    assert heights == {24, 48}


def test_a_failure_has_its_parameters_and_traceback_and_can_be_repeated(tmp_path, client):
    spec = write_spec(tmp_path, "broken", sweep={"size": [3, 4]})
    with pytest.warns(UserWarning, match="2 runs failed"):
        results = ecosweep.run(spec, store=tmp_path / "s", client=client)
    failure = results.failures.row(1, named=True)
    assert (failure["size"], "Traceback" in failure["error"]) == (4, False)
    assert 'File "toys.py"' in failure["traceback"] and "size / 0" in failure["traceback"]
    with pytest.raises(ZeroDivisionError):
        ecosweep.open(tmp_path / "s").rerun(1, 0)
