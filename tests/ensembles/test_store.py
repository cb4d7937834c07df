import contextlib
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xarray
import zarr
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from polars.testing import assert_frame_equal

import ecosweep
from ecosweep.outputs.conversion import block_of, checked
from ecosweep.runner.comparison import manifest_of
from ecosweep.spec.validation import validate_spec
from ecosweep.store import chunks, snapshot
from ecosweep.store.backends.local import LocalStorage
from ecosweep.store.point_columns import point_keys
from ecosweep.store.repair import repair
from ecosweep.store.writer import writing
from tests import toy_models
from tests.commands import assert_same_rows, invoke

FORMAT_1 = Path(__file__).with_name("format_1.zarr")
FORMAT_1_SPEC = {"sweep": {"drift": [0.5, -1]}, "replicates": 3, "seed": 7}


class Killed(BaseException):
    pass


class MortalFolder(LocalStorage):
    """A real folder, whose writer dies before a chosen write and leaves half a file."""

    writes_left = -1

    def write(self, key, data, **options):
        self.writes_left -= 1
        if self.writes_left == -1:
            (self.path / "half.partial").write_bytes(data[:5])
            raise Killed
        super().write(key, data, **options)


def open_writer(storage, chunk_rows=4):
    manifest = manifest_of(validate_spec({"model": toy_models.walk}, Path()))
    manifest.chunk_rows = chunk_rows
    context = writing(storage, manifest)
    writer = context.__enter__()
    if not writer.rows("points"):
        writer.add_points(point_keys({}), {})
    return context, writer


def block(replicate, rows):
    table = {"value": replicate + np.arange(rows) / 100}
    return block_of([(0, replicate, checked({"name": f"run {replicate}", "rows": table}, {}))])


def filled_store(path, sizes):
    context, writer = open_writer(LocalStorage(path))
    for replicate, rows in enumerate(sizes):
        writer.add_runs(block(replicate, rows))
    writer.commit()
    context.__exit__(None, None, None)
    return path


def assert_holds(path, sizes):
    """`sizes` gives each replicate's number of rows."""
    results = ecosweep.open(path)
    assert results.runs["replicate"].to_list() == sorted(sizes)
    if sizes:
        assert results.runs["name"].to_list() == [f"run {r}" for r in sorted(sizes)]
        expected = [(r, r + row / 100) for r in sorted(sizes) for row in range(sizes[r])]
        assert results.scan("rows").select("replicate", "value").collect().rows() == expected


class StoreMachine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.path = Path(tempfile.mkdtemp())
        self.committed, self.waiting, self.next_replicate = {}, {}, 1000
        self.reopen()

    def reopen(self):
        self.storage = MortalFolder(self.path)
        self.context, self.writer = open_writer(self.storage)
        self.waiting = {}
        assert not list(self.path.rglob("*.partial"))

    @rule(sizes=st.lists(st.integers(0, 9), min_size=1, max_size=3))
    def append(self, sizes):
        for rows in sizes:
            self.next_replicate -= 1
            self.writer.add_runs(block(self.next_replicate, rows))
            self.waiting[self.next_replicate] = rows

    @precondition(lambda self: self.waiting)
    @rule()
    def commit(self):
        self.writer.commit()
        self.committed, self.waiting = self.committed | self.waiting, {}

    @precondition(lambda self: self.waiting)
    @rule(writes=st.integers(0, 20))
    def crash_while_committing(self, writes):
        self.storage.writes_left = writes
        with contextlib.suppress(Killed):
            self.writer.commit()
        if ecosweep.open(self.path).runs.height > len(self.committed):  # all of them, or none
            self.committed |= self.waiting
        self.crash_and_reopen()

    @rule()
    def crash_and_reopen(self):
        self.context.__exit__(None, None, None)
        self.reopen()

    @invariant()
    def readers_see_exactly_what_was_committed(self):
        assert_holds(self.path, self.committed)

    def teardown(self):
        self.context.__exit__(None, None, None)
        shutil.rmtree(self.path)


TestStoreMachine = StoreMachine.TestCase
TestStoreMachine.settings = settings(
    max_examples=10, stateful_step_count=12, deadline=None, derandomize=True
)


@pytest.mark.parametrize("harm", ["delete", "flip", "empty"])
def test_damage_is_an_error_and_repair_forgets_only_the_runs_touched(tmp_path, harm):
    store = filled_store(tmp_path / "s", [3, 3, 0, 3, 3])
    chunk = store / "rows/value/c/1"  # rows 4 to 7
    data = chunk.read_bytes()
    chunk.unlink()
    if harm != "delete":
        chunk.write_bytes(data[:9] + bytes([data[9] ^ 1]) + data[10:] if harm == "flip" else b"")
    with pytest.raises(Exception, match=r"rows/value/c/1 .*ecosweep verify"):
        ecosweep.open(store).scan("rows").collect()
    for command in (["export", store, "rows", "-o", tmp_path / "out.csv"], ["verify", store]):
        assert invoke(*command).exit_code == 1
    assert not (tmp_path / "out.csv").exists()
    assert "point 0, replicates 1, 3" in invoke("verify", store).stdout
    opened_before = ecosweep.open(store)
    assert invoke("verify", "--repair", store).exit_code == 0
    assert_holds(store, {0: 3, 2: 0, 4: 3})
    assert zarr.open_array(store / "rows/replicate")[:].tolist() == [0, 0, 0, 4, 4, 4]
    assert invoke("verify", store).exit_code == 0
    with pytest.raises(ecosweep.StoreError, match="Open it again"):
        opened_before.runs  # noqa: B018


@pytest.mark.slow
def test_the_loss_of_any_chunk_is_found_and_mended(tmp_path):
    expected = ecosweep.open(FORMAT_1)
    for chunk in FORMAT_1.glob("*/*/c/*"):
        store = shutil.copytree(FORMAT_1, tmp_path / "-".join(chunk.parts[-4:]))
        (store / chunk.relative_to(FORMAT_1)).unlink()
        found = invoke("verify", store, "--json")
        assert found.exit_code == 1
        assert list(json.loads(found.stdout)["damaged_chunks"]) == [
            chunk.relative_to(FORMAT_1).as_posix()
        ]
        assert invoke("verify", store, "--repair").exit_code == 0
        assert invoke("verify", store).exit_code == 0
        if chunk.parts[-3] == "_values":
            mended = ecosweep.run(toy_models.walk, store=store, **FORMAT_1_SPEC)
            assert_same_rows(mended, expected)


@pytest.mark.parametrize("writes", [0, 5, 10, 11, 20, 25, 30, 34])
def test_a_repair_that_is_killed_loses_nothing_more(tmp_path, writes):
    store = filled_store(tmp_path / "s", [3, 3, 0, 3, 3])
    (store / "rows/value/c/1").unlink()
    storage = MortalFolder(store)
    storage.writes_left = writes
    with pytest.raises(Killed):
        repair(storage)
    repair(LocalStorage(store))
    assert_holds(store, {0: 3, 2: 0, 4: 3})
    assert not (store / "_repair").exists()


@pytest.mark.parametrize(
    ("kind", "values"), [("bool", [False]), ("int64", [0]), ("float64", [0.0]), ("str", [""])]
)
def test_a_chunk_older_than_the_root_is_not_read_as_zeros(kind, values):
    data = chunks.encode(kind, 4, np.array(values, object if kind == "str" else kind))
    assert chunks.decode(kind, 4, data, 1).tolist() == values
    with pytest.raises(ValueError, match="older"):
        chunks.decode(kind, 4, data, 2)


def test_a_writer_will_not_build_on_a_lost_tail(tmp_path):
    store = filled_store(tmp_path / "s", [3])
    (store / "rows/value/c/0").unlink()
    with pytest.raises(ecosweep.StoreError, match="is missing"):
        open_writer(LocalStorage(store))


def test_a_later_format_and_a_damaged_root_are_named(tmp_path):
    root = filled_store(tmp_path / "s", [1]) / "zarr.json"
    root.write_text(root.read_text().replace('"format": 1', '"format": 2'))
    assert "Upgrade ecosweep" in invoke("status", root.parent).stderr
    root.write_text(root.read_text()[:50])
    assert "is damaged" in invoke("status", root.parent).stderr


def test_format_1_opens_whole_and_can_be_extended(tmp_path):
    results = ecosweep.open(FORMAT_1)
    assert results.runs.columns == ["point", "replicate", "drift", "end", "length", "rose", "mood"]
    assert results.runs["drift"].to_list() == [-1.0] * 3 + [0.5] * 3
    for run in results.runs.iter_rows(named=True):
        swept = {"drift": run["drift"]}
        again = ecosweep.simulate(toy_models.walk, seed=7, replicate=run["replicate"], swept=swept)
        assert (run["end"], run["mood"]) == (pytest.approx(again["end"]), again["mood"])
        stored = results.scan("series").filter(point=run["point"], replicate=run["replicate"])
        assert (
            stored.select("time", "tag").collect().rows() == again["series"]["time", "tag"].rows()
        )
    store = shutil.copytree(FORMAT_1, tmp_path / "copy")
    more = FORMAT_1_SPEC | {"replicates": 4, "allow_code_change": True}
    assert ecosweep.run(toy_models.walk, store=store, **more).runs.height == 8


def test_plain_zarr_and_xarray_read_a_store():
    series = ecosweep.open(FORMAT_1).scan("series").collect()
    root = zarr.open_group(FORMAT_1, mode="r")
    assert root.attrs["ecosweep"]["identity"]["seed"] == 7
    assert sorted(root["series/size"][:]) == sorted(series["size"])
    assert sorted(zarr.open_array(FORMAT_1 / "series/tag", mode="r")[:]) == sorted(series["tag"])
    assert xarray.open_zarr(FORMAT_1, group="runs").sizes == {"runs_row": 6}
    tree = xarray.open_datatree(FORMAT_1, engine="zarr")
    drift = tree["points"]["drift"].to_numpy()[tree["series"]["point_id"].to_numpy()]
    assert sorted(drift) == sorted(series["drift"])


@pytest.mark.parametrize(
    "query",
    [
        lambda frame: frame.head(4),
        lambda frame: frame.head(7).filter(pl.col("replicate") > 0),
        lambda frame: frame.filter(pl.col("drift") > 0).head(3),
        lambda frame: frame.filter(pl.col("size") > 0, pl.col("point") == 1).select("tag"),
        lambda frame: frame.filter(pl.col("replicate") == pl.col("replicate").max()),
        lambda frame: frame.filter(pl.col("point") == 9),
        lambda frame: frame.select("size", "drift"),
        lambda frame: frame.select(pl.len()),
        lambda frame: frame.group_by("point").agg(pl.col("time").sum()).sort("point"),
    ],
)
@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
def test_a_scan_answers_as_the_whole_frame_would(query, engine, monkeypatch):
    whole = ecosweep.open(FORMAT_1).scan("series").collect()
    monkeypatch.setattr(snapshot, "_BATCH_ROWS", 7)
    found = query(ecosweep.open(FORMAT_1).scan("series")).collect(engine=engine)
    assert_frame_equal(found, query(whole.lazy()).collect())
