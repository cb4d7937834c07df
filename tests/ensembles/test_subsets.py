"""Which runs a `Results` has: those that a spec asks for, or those of pooled stores."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ecosweep
from tests.commands import invoke


def pond(rng, *, depth=1.0, fish=0):
    if depth == 9:
        raise ValueError("too deep")
    return {"size": rng.normal(depth + fish), "catch": {"mass": rng.random(2)}}


@pytest.fixture
def run(client):
    return lambda model=pond, **spec: ecosweep.run(model, **spec, client=client, progress=False)


def test_a_smaller_spec_gives_what_a_new_store_would(run, tmp_path):
    with pytest.warns(UserWarning, match="failed"):
        run(sweep={"depth": [1, 2, 3, 9]}, replicates=5, store=tmp_path)
    smaller = {"sweep": {"depth": [3, 2]}, "replicates": 3}
    found, fresh = run(**smaller, store=tmp_path), run(**smaller)
    for part in ("runs", "failures", "design"):
        assert_frame_equal(getattr(found, part), getattr(fresh, part))
    assert_frame_equal(found.scan("catch").collect(), fresh.scan("catch").collect())
    assert_frame_equal(found.summary(), fresh.summary())
    assert found.spec == fresh.spec
    assert repr(found) == repr(fresh)
    assert "unfinished" not in found.report(tmp_path.with_suffix(".html")).read_text()
    assert "15 runs, and 5 that failed" in repr(ecosweep.open(tmp_path))


def test_until_gives_the_replicates_that_its_rule_wants(run, tmp_path):
    sweep = {"depth": [1, 4]}
    run(sweep=sweep, replicates=200, store=tmp_path)
    until = {"output": "size", "relative_error": 0.3, "max_replicates": 200}
    found = run(sweep=sweep, until=until, store=tmp_path)
    assert_frame_equal(found.runs, run(sweep=sweep, until=until).runs)
    assert 20 == found.summary()["n"][1] < found.summary()["n"][0] < 200


def test_pooling_seeds_numbers_replicates_on_and_counts_a_run_once(run):
    sweep = {"depth": [1, 2]}
    stores = {
        "a": run(sweep=sweep, replicates=3, seed=1),
        "b": run(sweep=sweep, replicates=4, seed=2),
        "more of a": run(sweep={"depth": [0, 2]}, replicates=5, seed=1),
    }
    pooled = ecosweep.concat(stores, pool=True)
    assert pooled.summary()["depth", "n"].rows() == [(0, 5), (1, 7), (2, 9)]
    assert "21 runs" in repr(pooled)
    assert pooled.runs["size"].n_unique() == pooled.runs["point", "replicate"].n_unique() == 21
    catches = pooled.scan("catch").group_by("depth", "replicate").len().collect()
    assert catches["len"].to_list() == [2] * 21
    assert pooled._reader.sweep.independent
    beside = ecosweep.concat({"pooled": pooled, "other": run(seed=3)})
    assert beside.summary()["store", "n"].rows()[2:] == [("pooled", 9), ("other", 1)]


def test_pooling_a_parameter_that_was_fixed(run, tmp_path):
    none = run(replicates=6, store=tmp_path / "none")
    swept = run(sweep={"fish": [0, 1]}, replicates=6, store=tmp_path / "swept")
    pooled = ecosweep.concat({"fixed": none, "swept": swept}, pool=True)
    assert pooled.runs.filter(fish=0)["replicate"].to_list() == list(range(12))
    assert pooled._reader.sweep.independent
    some = run(params={"fish": 2}, replicates=6)
    shared = ecosweep.concat({"none": none, "some": some}, pool=True)
    assert not shared._reader.sweep.independent
    gaps = shared.runs.group_by("replicate").agg(pl.col("size").diff().last())["size"]
    assert gaps.to_list() == pytest.approx([2] * 6)
    page = tmp_path / "page.html"
    invoke("report", tmp_path / "none", tmp_path / "swept", "--pool", "-o", page)
    assert "18 runs at 2 points" in page.read_text()


def test_a_report_fits_the_pooled_runs(run, tmp_path):
    stores = {
        f"{size} {seed}": run("neutral", params={"individuals": size}, replicates=3, seed=seed)
        for size, seed in [(100, 1), (100, 2), (300, 1), (1000, 1)]
    }
    pooled = ecosweep.concat(stores, pool=True)
    page = pooled.report(tmp_path / "a.html", where={"individuals": 100}, sections="abundance")
    assert f"(n = {pooled.runs.filter(individuals=100)['richness'].sum()})" in page.read_text()
    assert pooled.report(tmp_path / "a.html").read_text().count("<h2>Scaling exponents") == 1


def test_what_cannot_be_pooled_is_refused_and_what_can_is_advised(run, tmp_path):
    ponds = run(store=tmp_path)
    for change in ({"seed": 2}, {"params": {"fish": 1}}, {"sweep": {"fish": [0, 1]}}):
        with pytest.raises(ecosweep.InputError, match="pool=True"):
            run(store=tmp_path, **change)
    with pytest.raises(ecosweep.InputError, match="their models are pond and neutral"):
        ecosweep.concat({"a": ponds, "b": run("neutral")}, pool=True)
    sample = {"method": "random", "size": 3, "ranges": {"depth": {"from": 1, "to": 2}}}
    with pytest.raises(ecosweep.InputError, match="different samples"):
        ecosweep.concat({n: run(sample=sample, seed=int(n)) for n in "12"}, pool=True)
