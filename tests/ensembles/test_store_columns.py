"""Columns whose type is settled late, missing values, and what other readers make of them."""

import contextlib
import itertools
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import tensorstore
import xarray
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import ecosweep
from ecosweep.store import chunks
from ecosweep.store.arrays import Block
from ecosweep.store.backends.local import LocalStorage
from ecosweep.store.columns import OutputError
from ecosweep.store.repair import repair
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.verify import find_damage
from tests.ensembles.test_store import FORMAT_1, Killed, MortalFolder, open_writer


def column(values):
    present = [value for value in values if value is not None]
    filled = [(present or [0.0])[0] if value is None else value for value in values]
    array = np.array(filled, object if present and isinstance(present[0], str) else None)
    mask = [value is None for value in values]
    return np.ma.MaskedArray(array, mask) if any(mask) else array


def one_run(replicate, **outputs):
    """A list stands for a table of one column, `x`."""
    tables = {n: {"x": column(v)} for n, v in outputs.items() if isinstance(v, list)}
    scalars = {n: column([v]) for n, v in outputs.items() if n not in tables}
    counts = {name: np.array([len(outputs[name])]) for name in tables}
    return Block(np.array([0]), np.array([replicate]), scalars, tables, counts)


def add(storage, *commits):
    """Open the store, and commit each list of runs."""
    context, writer = open_writer(storage if hasattr(storage, "read") else LocalStorage(storage), 2)
    try:
        for runs in commits:
            for run in runs:
                writer.add_runs(run)
            writer.commit()
    finally:
        context.__exit__(None, None, None)


def second_reader(path):
    spec = {"driver": "zarr3", "kvstore": {"driver": "file", "path": str(path)}}
    return tensorstore.open(spec).result().read().result()


def as_series(values):
    kinds = {type(value) for value in values} - {type(None)}
    dtype = (
        {int: pl.Int64, bool: pl.Boolean, str: pl.String}.get(*kinds) if len(kinds) == 1 else None
    )
    return pl.Series(values, dtype=dtype or pl.Float64, strict=False)


NUMBERS = st.none() | st.integers(-(2**62), 2**62) | st.sampled_from([0.5, float("nan")])
CELLS = st.lists(st.none() | st.integers(0, 9), max_size=3) | st.just([0.5, None])
RUNS = st.fixed_dictionaries(
    {
        "number": NUMBERS,
        "flag": st.none() | st.booleans(),
        "word": st.none() | st.sampled_from(["", "é"]),
        "first": st.none() | CELLS,
        "second": st.none() | CELLS,
    }
)


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(RUNS, st.sampled_from("wwcr")), min_size=1, max_size=7), st.randoms())
def test_rows_do_not_depend_on_arrival_order_commits_or_reopening(steps, random):
    arrivals = random.sample(list(enumerate(steps)), len(steps))
    with tempfile.TemporaryDirectory() as folder:
        commits = [[]]
        for replicate, (outputs, then) in arrivals:
            commits[-1].append(one_run(replicate, **outputs))
            if then == "r":
                add(Path(folder), *commits)
            commits = {"w": commits, "c": [*commits, []], "r": [[]]}[then]
        add(Path(folder), *commits)
        results = ecosweep.open(folder)
        assert not find_damage(Snapshot.latest(LocalStorage(Path(folder)))).problems
        for name in steps[0][0]:
            values = [outputs[name] for outputs, _ in steps]
            if any(isinstance(value, list) for value in values):
                rows = [(r, cell) for r, cells in enumerate(values) for cell in cells or ()]
                assert results.scan(name).select("replicate", "x").collect().rows() == rows
                assert name not in results.runs.columns
            else:
                expected = as_series(values).to_frame(name)
                assert_frame_equal(results.runs.select(name), expected, check_exact=True)


def test_a_kill_at_any_write_leaves_the_old_type_or_the_new(tmp_path):
    values = [None, None, None, 1, 2, 0.5]
    for known in (3, 5):
        base = tmp_path / f"base{known}"
        add(base, *[[one_run(r, x=value)] for r, value in enumerate(values[:known])])
        for writes in itertools.count():
            store = shutil.copytree(base, tmp_path / f"{known}-{writes}")
            before, outside = ecosweep.open(store), zarr.open_array(store / "runs/x", mode="r")
            expected = outside[:]
            storage = MortalFolder(store)
            storage.writes_left = writes
            with contextlib.suppress(Killed):
                add(storage, [one_run(known, x=values[known])])
            assert before.runs["x"].to_list() == values[:known]
            np.testing.assert_array_equal(outside[:], expected)
            found = ecosweep.open(store).runs["x"].to_list()
            assert found in (values[:known], values[: known + 1])
            if len(found) > known:
                break
        add(store, [one_run(9, x=7)])
        assert ecosweep.open(store).runs["x"].to_list() == [*values[: known + 1], 7]
    np.testing.assert_array_equal(second_reader(store / "runs/x"), [np.nan] * 3 + [1, 2, 0.5, 7])


def test_integers_of_the_first_release_become_floats(tmp_path):
    store, old = shutil.copytree(FORMAT_1, tmp_path / "s"), ecosweep.open(FORMAT_1).runs
    add(store, [one_run(9, end=1, length=2.5, rose=None, mood="x", series=None)])
    runs = ecosweep.open(store).runs
    assert runs.filter(replicate=9).select("end", "length", "rose").row(0) == (1.0, 2.5, None)
    assert_frame_equal(runs.filter(pl.col("replicate") < 9), old.cast({"length": pl.Float64}))
    assert sorted(zarr.open_group(store, mode="r")["runs/length"][:]) == sorted(runs["length"])


@pytest.mark.parametrize(("first", "second"), [(1, True), (0.5, "a"), (1, [1]), ([1], 1)])
def test_types_that_cannot_share_a_column_are_refused(tmp_path, first, second):
    add(tmp_path, [one_run(0, x=None), one_run(1, x=first)])
    with pytest.raises(OutputError, match="changed between runs"):
        add(tmp_path, [one_run(2, x=second)])


def test_other_readers_see_missing_values_and_valid_booleans(tmp_path):
    add(tmp_path, [one_run(r, count=r, flag=r > 0) for r in range(3)])
    assert second_reader(tmp_path / "runs/flag").tolist() == [False, True, True]
    assert Snapshot.latest(LocalStorage(tmp_path)).manifest.format == 1
    add(tmp_path, [one_run(3, count=None, flag=None), one_run(4, count=4, flag=True)])
    assert Snapshot.latest(LocalStorage(tmp_path)).manifest.format == 2
    runs = xarray.open_zarr(tmp_path, group="runs")
    np.testing.assert_array_equal(runs["count"], [0, 1, 2, np.nan, 4])
    assert runs[runs["flag"].attrs["mask"]].to_numpy().tolist() == [0, 0, 0, 1, 0]
    for array in ("count", "flag", "_missing_flag"):
        expected = zarr.open_array(tmp_path / "runs" / array, mode="r")[:]
        np.testing.assert_array_equal(second_reader(tmp_path / "runs" / array), expected)


def test_a_damaged_mask_is_found_and_repaired(tmp_path):
    values = [1, 2, None, 4, 0.5, None]
    add(tmp_path, *[[one_run(r, x=value)] for r, value in enumerate(values)])
    (tmp_path / "runs/_missing_x/c/1").unlink()
    assert repair(LocalStorage(tmp_path)).problems == {"runs/_missing_x/c/1": "is missing"}
    assert ecosweep.open(tmp_path).runs["x"].to_list() == [1, 2, 0.5, None]


@given(st.lists(st.booleans(), min_size=1, max_size=8))
def test_every_stale_chunk_of_booleans_is_noticed(values):
    data = chunks.encode("bool", 8, np.array(values))
    for rows in range(1, 9):
        if rows <= len(values):
            assert chunks.decode("bool", 8, data, rows).tolist() == values[:rows]
        else:
            with pytest.raises(ValueError, match="older"):
                chunks.decode("bool", 8, data, rows)


def test_a_stale_chunk_of_booleans_from_the_first_release_is_noticed():
    with pytest.raises(ValueError, match="older"):
        chunks.decode("bool", 2**16, (FORMAT_1 / "runs/rose/c/0").read_bytes(), 7)


def test_a_large_fixed_value_is_kept_outside_the_root(tmp_path):
    fixed = {"a": 1, "matrix": np.arange(40_000.0).reshape(200, 200).tolist(), "z": None}
    add(tmp_path, [])
    root = json.loads((tmp_path / "zarr.json").read_text())
    root["attributes"]["ecosweep"]["identity"]["fixed"] = fixed
    (tmp_path / "zarr.json").write_text(json.dumps(root))
    for replicate in range(2):
        add(tmp_path, [one_run(replicate, x=1)])
        assert (tmp_path / "zarr.json").stat().st_size < 20_000
        found = Snapshot.latest(LocalStorage(tmp_path)).manifest.identity.fixed
        assert list(found.items()) == list(fixed.items())
    next(tmp_path.glob("_inputs/*")).write_text("[]")
    with pytest.raises(ecosweep.StoreError, match="value of the parameter matrix"):
        ecosweep.open(tmp_path)
