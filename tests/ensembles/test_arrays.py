"""Arrays and long text in a store: format 3.

In `array_stores.tar.xz`, release 0.2 wrote `format_2.zarr` and release 0.3 wrote `format_3.zarr`.
"""

import json
import tarfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import tensorstore
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import ecosweep
from ecosweep.outputs.conversion import block_of, checked
from ecosweep.runner.differences import differences, real_differences
from ecosweep.spec.to_manifest import manifest_of
from ecosweep.spec.validation import validate_spec
from ecosweep.store import chunks
from ecosweep.store.arrays import ARRAY_TYPES
from ecosweep.store.storage import storage_at
from ecosweep.store.writer import writing
from tests.commands import invoke

SPEC = validate_spec({"model": "neutral"}, Path())


def write(store, outputs, first=0):
    """One run and one commit for each of the outputs."""
    with writing(storage_at(store), manifest_of(SPEC)) as writer:
        writer.add_points(SPEC.points.keys, SPEC.points.records)
        for replicate, output in enumerate(outputs, first):
            writer.add_runs(block_of([(0, replicate, checked(output, {}))]))
            writer.commit()
    return ecosweep.open(store)


def cells_of(arrays):
    return [
        (replicate, *place, value.item())
        for replicate, values in enumerate(arrays)
        if values is not None
        for place, value in np.ndenumerate(values)
    ]


@pytest.mark.parametrize("dtype", sorted(ARRAY_TYPES))
@pytest.mark.parametrize("shape", [(3, 4), (520, 256)], ids=["packed", "a chunk each"])
def test_an_array_keeps_its_type_and_shape_for_every_reader(tmp_path, dtype, shape):
    arrays = np.random.default_rng(1).integers(0, 3, (3, *shape)).astype(dtype)
    outputs = [{"n": ecosweep.array(each, ["y", "x"])} for each in arrays]
    write(tmp_path, outputs[:2])
    results = write(tmp_path, outputs[2:], first=2)
    lazy = xarray.open_zarr(tmp_path, group="n")["n"]
    assert (lazy.dims, lazy.chunks is not None) == (("n_row", "y", "x"), True)
    kvstore = {"driver": "file", "path": str(tmp_path / "n/n")}
    other = tensorstore.open({"driver": "zarr3", "kvstore": kvstore}).result().read().result()
    for found in (lazy.values, other, results.to_xarray("n")["n"].values):
        np.testing.assert_array_equal(found, arrays, strict=True)
    assert results.scan("n").collect()["n"].to_list() == arrays.ravel().tolist()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.none() | st.tuples(st.integers(0, 6), st.sampled_from("if")), max_size=14))
def test_arrays_of_any_shapes_read_as_one_long_table(tmp_path_factory, kinds):
    store = tmp_path_factory.mktemp("shapes")
    rng = np.random.default_rng(0)
    arrays = [kind and rng.integers(9, size=(kind[0], 2)).astype(kind[1]) for kind in kinds]
    arrays.append(np.ones((1, 2), int))
    results = write(store, [{"x": 1, "n": each} for each in arrays])
    assert results.scan("n").drop("point").collect().rows() == cells_of(arrays)
    assert results.to_xarray("n")["n"].sum() == sum(row[-1] for row in cells_of(arrays))
    assert invoke("verify", store).exit_code == 0


def test_an_array_whose_axes_or_type_change_is_refused(tmp_path):
    write(tmp_path, [{"n": np.ones((2, 2))}])
    for later, message in [(np.ones((2, 2, 2)), "columns of n"), (np.ones((2, 2), bool), "n.n")]:
        with pytest.raises(ValueError, match=message):
            write(tmp_path, [{"n": later}], first=1)


def test_a_chunk_of_arrays_that_is_older_than_the_root_is_noticed():
    data = chunks.encode("uint8", 4, np.zeros((2, 3), np.uint8))
    assert chunks.decode("uint8", 4, data, 2, (3,)).shape == (2, 3)
    for rows in (3, 4):
        with pytest.raises(ValueError, match="older"):
            chunks.decode("uint8", 4, data, rows, (3,))


@pytest.mark.parametrize(("key", "left"), [("big/big/c.1.0.0", [0, 2]), ("big/t/c/0", [])])
def test_a_repair_removes_only_the_runs_of_a_damaged_array(tmp_path, key, left):
    def run(value):
        big = ecosweep.array(np.full((2, 2**14), float(value)), {"t": [1.5, 2.5], "x": None})
        return {"big": big, "small": np.full((2, 2), value)}

    write(tmp_path, map(run, range(3)))
    (tmp_path / key).write_bytes(b"damaged")
    assert invoke("verify", tmp_path).exit_code == 1
    invoke("verify", tmp_path, "--repair")
    results = write(tmp_path, [run(3)], first=3)
    assert invoke("verify", tmp_path).exit_code == 0
    for name in ("big", "small"):
        means = results.scan(name).group_by("replicate").agg(pl.mean(name)).sort("replicate")
        assert means.collect().rows() == [(each, each) for each in [*left, 3]]


def test_long_text_is_not_written_again_at_each_commit(tmp_path):
    rng = np.random.default_rng(0)
    texts = ["short", None, *(rng.bytes(200_000).hex() for _ in range(30))]
    early = write(tmp_path, [{"tree": text} for text in texts[:3]])
    write(tmp_path, [{"tree": text} for text in texts[3:-1]], first=3)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    results = write(tmp_path, [{"tree": texts[-1]}], first=len(texts) - 1)
    changed = [p for p in tmp_path.rglob("*") if before.get(p) != p.stat().st_mtime_ns]
    assert sum(path.stat().st_size for path in changed if path.is_file()) < 10**6
    assert results.runs["tree"].to_list() == texts
    assert early.runs["tree"].to_list() == texts[:3]
    assert xarray.open_zarr(tmp_path, group="runs")["tree"].values[-1] == texts[-1]


def test_one_changed_cell_of_a_large_array_is_noticed():
    def flat(change):
        cells = np.ones((1500, 1500))
        cells[0, 1] += change
        return checked({"n": cells}, {}).flat()

    assert not differences(flat(0), flat(0))
    assert [each.is_rounding for each in differences(flat(0), flat(1e-13)).values()] == [True]
    assert real_differences(flat(0), flat(1))
    long = {"n.n": np.ones(1500**2), "n.dim_0": np.zeros(1500**2, int)}
    assert not differences(long, flat(0)) and real_differences(long, flat(1))


@pytest.mark.parametrize("number", [2, 3])
def test_a_released_store_of_arrays_opens_whole_and_grows(tmp_path, monkeypatch, client, number):
    with tarfile.open(Path(__file__).with_name("array_stores.tar.xz")) as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path / "arrays")
    spec, store = f"format_{number}.toml", f"format_{number}.zarr"
    before = {
        name: ecosweep.open(store).scan(name).collect() for name in ("cells", "biomass", "map")
    }
    grown = ecosweep.run(spec, replicates=3, store=store, client=client)
    fresh = ecosweep.run(spec, replicates=3, client=client)
    assert json.loads(invoke("status", store, "--json").stdout)["format"] == number
    assert_frame_equal(grown.runs, fresh.runs)
    for name, rows in before.items():
        assert_frame_equal(grown.scan(name).collect(), fresh.scan(name).collect())
        assert_frame_equal(rows, fresh.scan(name).filter(pl.col("replicate") < 2).collect())
        xarray.testing.assert_equal(grown.to_xarray(name), fresh.to_xarray(name))
