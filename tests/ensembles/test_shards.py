"""Shares of an ensemble, and merging them."""

import itertools
import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecosweep
from ecosweep.runner import merge
from ecosweep.runner.shards import shard_numbers
from ecosweep.spec.validation import validate_spec
from ecosweep.store.backends.local import LocalStorage
from tests.commands import assert_same_rows, invoke, write_spec


@settings(deadline=None)
@given(st.integers(1, 12), st.integers(1, 30), st.integers(1, 12))
def test_shards_get_equal_shares_of_the_runs_and_of_each_point(points, rounds, count):
    spec = validate_spec(
        {"model": "neutral", "sweep": {"individuals": [*range(1, points + 1)]}}, Path()
    )
    point, replicate = np.indices((points, rounds * count))
    shards = shard_numbers(spec, count, point, replicate)
    for own in shards:
        assert np.bincount(own, minlength=count + 1)[1:].tolist() == [rounds] * count
    assert np.ptp(np.bincount(shards[:, :rounds].ravel(), minlength=count + 1)[1:]) <= 1


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def sharded(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("shards")
    spec = write_spec(folder, "lattice", replicates=5, sweep={"side": [2, 3, 400]})
    stores = [folder / f"{number}.zarr" for number in (1, 2, 3)]
    for number, store in enumerate(stores, 1):
        ecosweep.run(spec, shard=(number, 3), store=store, client=client)
    return spec, stores, ecosweep.run(spec, store=folder / "whole.zarr", client=client)


def test_merged_shards_are_a_single_run_and_then_grow(sharded, tmp_path, client):
    spec, stores, whole = sharded
    before = contents(spec.parent)
    done = invoke("merge", stores[2], stores[0], stores[0], "-o", tmp_path, "--json")
    summary = json.loads(done.stdout)
    assert (done.exit_code, summary["missing"], summary["shards_missing"]) == (1, 5, [2])
    assert_same_rows(ecosweep.merge([*stores, spec.parent / "whole.zarr"], tmp_path), whole)
    assert contents(spec.parent) == before
    assert "complete" in invoke("status", tmp_path).stdout
    assert invoke("verify", tmp_path, "--replay", 1).exit_code == 0
    grown = ecosweep.run(spec, replicates=6, store=tmp_path, client=client)
    assert_same_rows(grown, ecosweep.run(spec, replicates=6, client=client))


def test_a_merge_that_is_stopped_at_any_write_goes_on(sharded, tmp_path, monkeypatch):
    _, stores, whole = sharded
    write = LocalStorage.write
    monkeypatch.setattr(merge, "_COMMIT_BYTES", 0)
    for allowed in itertools.count(0, 29):
        left = iter(range(allowed))

        def limited(*arguments, left=left, **options):
            if next(left, None) is None:
                raise KeyboardInterrupt
            write(*arguments, **options)

        with monkeypatch.context() as patch:
            patch.setattr(LocalStorage, "write", limited)
            if invoke("merge", *stores, "-o", tmp_path).exit_code == 0:
                break
    assert allowed > 100
    assert_same_rows(ecosweep.open(tmp_path), whole)


def test_other_ensembles_and_other_code_are_refused(sharded, tmp_path, client):
    spec, stores, _ = sharded
    ecosweep.run(spec, seed=5, replicates=1, store=tmp_path / "seed.zarr", client=client)
    edited = write_spec(tmp_path, "lattice", sweep={"side": [2]})
    toys = tmp_path / "toys.py"
    toys.write_text(toys.read_text().replace("integers(3,", "integers(4,"))
    ecosweep.run(edited, store=tmp_path / "code.zarr", client=client)
    for other, output, message in [
        (tmp_path / "seed.zarr", tmp_path / "new", "its seed is 5, not 0"),
        (tmp_path / "code.zarr", tmp_path / "new", "another version of the model's code"),
        (stores[1], stores[1] / "inside", "must lie apart"),
        (tmp_path / "absent", tmp_path / "new", "no store"),
    ]:
        done = invoke("merge", stores[0], other, "-o", output)
        assert (done.exit_code, message in done.stderr, output.exists()) == (2, True, False)


def scaled(rng):
    return {"x": rng.random() * float(os.environ["SCALE"])}


def test_stores_that_disagree_on_a_run_are_refused(tmp_path, monkeypatch):
    for scale in "12":
        monkeypatch.setenv("SCALE", scale)
        ecosweep.run(scaled, replicates=3, store=tmp_path / scale, workers=1)
    with pytest.raises(ecosweep.InputError, match="hold the same run, but x was"):
        ecosweep.merge([tmp_path / "1", tmp_path / "2"], tmp_path / "both")


def test_a_stopping_rule_gives_each_shard_whole_points(tmp_path, client):
    until = {"output": "richness", "relative_error": 0.04, "max_replicates": 300}
    spec = write_spec(tmp_path, "noisy", until=until, sweep={"spread": [0.1, 1.5, 2.0]})
    for number in (1, 2):
        ecosweep.run(spec, shard=f"{number}/2", store=tmp_path / str(number), client=client)
    with pytest.warns(UserWarning, match="the shards 2"):
        ecosweep.merge([tmp_path / "1"], tmp_path / "all")
    merged = ecosweep.merge([tmp_path / "2"], tmp_path / "all")
    assert merged.runs["point"].value_counts()["count"].n_unique() == 3
    assert_same_rows(merged, ecosweep.run(spec, client=client))


@pytest.mark.parametrize("shard", ["0/4", "5/4", "2", "a/b"])
def test_a_wrong_shard_is_refused(tmp_path, shard):
    done = invoke("run", write_spec(tmp_path, "neutral"), "--shard", shard)
    assert (done.exit_code, "I from 1 to N" in done.stderr) == (2, True)
