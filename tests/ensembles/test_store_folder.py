"""A store in a folder that is moved, replaced, shared between machines or oddly named."""

import errno
import os
import shutil
import socket
from pathlib import Path

import pytest
import zarr

import ecosweep
from ecosweep.runner.comparison import manifest_of
from ecosweep.spec.validation import validate_spec
from ecosweep.store import manifest
from ecosweep.store.backends import local
from ecosweep.store.backends.local import LocalStorage
from ecosweep.store.point_columns import point_keys
from ecosweep.store.repair import repair
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.verify import find_damage
from ecosweep.store.writer import writing
from tests import toy_models
from tests.commands import invoke, not_on_windows
from tests.ensembles.test_store import FORMAT_1, block, filled_store, open_writer
from tests.ensembles.test_store_columns import add, one_run


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def moved(store):
    store.rename(store.with_name("moved"))


def replaced(store):
    moved(store)
    shutil.copytree(FORMAT_1, store)


def replaced_by_its_copy(store):
    moved(store)
    shutil.copytree(store.with_name("moved"), store)


def copied_over(store):
    shutil.copytree(FORMAT_1, store, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".lock"))


@not_on_windows("does not let an open store be moved")
@pytest.mark.parametrize(
    "harm", [moved, shutil.rmtree, replaced, replaced_by_its_copy, copied_over]
)
def test_a_writer_stops_when_its_store_is_moved_or_replaced(tmp_path, harm):
    storage = LocalStorage(filled_store(tmp_path / "s", [3]))
    context, writer = open_writer(storage)
    writer.add_runs(block(1, 2))
    harm(storage.path)
    before = contents(tmp_path)
    for change in (
        writer.commit,
        lambda: storage.delete("runs/replicate/c/0"),
        lambda: context.__exit__(None, None, None),
    ):
        with pytest.raises(ecosweep.StoreError, match="was moved, deleted, replaced"):
            change()
    assert contents(tmp_path) == before


@not_on_windows("does not let an open store be moved")
def test_a_write_that_races_a_replacement_goes_to_the_old_folder(tmp_path, monkeypatch):
    storage = LocalStorage(filled_store(tmp_path / "s", [3]))
    storage.acquire(None)
    monkeypatch.setattr(storage, "_is_ours", lambda: replaced(storage.path) or True)
    storage.write("late/file", b"x")
    storage.release()
    assert [path.parts[-3] for path in tmp_path.glob("*/late/file")] == ["moved"]


def test_touching_a_store_does_not_stop_its_writer(tmp_path):
    context, writer = open_writer(LocalStorage(tmp_path))
    writer.add_runs(block(0, 1))
    for path in tmp_path.rglob("*"):
        os.utime(path, (1, 1))
    writer.commit()
    context.__exit__(None, None, None)
    assert ecosweep.open(tmp_path).runs.height == 1


@pytest.mark.parametrize(
    "name", ["r2.partial", "zarr.json.partial", "c", "a b.", "aux", "NUL.x", "𠮷" * 80]
)
def test_any_allowed_name_survives_resuming_and_repair(tmp_path, name):
    for folder, values in (("scalar", [1, None, 0.5]), ("table", [[1], None, [0.5]])):
        store = tmp_path / folder
        for replicate, value in enumerate(values):
            add(store, [one_run(replicate, **{name: value})])
        (store / "runs/replicate/c/0").unlink()
        repair(LocalStorage(store))
        assert not find_damage(Snapshot.latest(LocalStorage(store))).problems
    assert ecosweep.open(tmp_path / "scalar").runs[name].to_list() == [0.5]
    assert ecosweep.open(tmp_path / "table").scan(name).collect()["x"].to_list() == [0.5]


def test_a_swept_name_never_becomes_a_path(tmp_path):
    names = ["../../out", "a/b", "..", "zarr.json", "_values", "", "K", "k"]
    new = manifest_of(validate_spec({"model": toy_models.walk}, Path()))
    new.identity.swept = names
    for count in (1, 2):
        with writing(LocalStorage(tmp_path / "s"), new) as writer:
            records = {name: [1, 2][:count] for name in names}
            writer.add_points(point_keys(records), records)
            writer.commit()
    assert Snapshot.latest(LocalStorage(tmp_path / "s")).points() == records
    assert sorted(zarr.open_group(tmp_path / "s", mode="r")["points"]) == ["K", "_values"]
    assert [path.name for path in tmp_path.iterdir()] == ["s"]


def test_the_root_is_parsed_once_however_many_columns_are_read(tmp_path, monkeypatch):
    add(tmp_path, [one_run(0, **{f"x{i}": i for i in range(30)})])
    results = ecosweep.open(tmp_path)
    monkeypatch.setattr(manifest.Manifest, "model_validate", None)
    assert results.runs.row(0)[2:] == tuple(range(30))


@pytest.mark.parametrize("key", ["runs/end/zarr.json", "series/zarr.json"])
@pytest.mark.parametrize(
    "harm", [None, lambda _: "", lambda _: "{}", lambda _: "[]", lambda t: t.replace(": 3", ": 2")]
)
def test_damaged_metadata_is_found_and_repaired(tmp_path, key, harm):
    store = shutil.copytree(FORMAT_1, tmp_path / "s")
    text = (store / key).read_text()
    (store / key).write_text(harm(text)) if harm else (store / key).unlink()
    found = invoke("verify", store)
    assert (found.exit_code, key in found.stdout, "No finished run" in found.stdout) == (1, 1, 1)
    assert invoke("verify", store, "--repair").exit_code == 0
    assert (store / key).read_text() == text


def test_metadata_that_a_killed_writer_left_behind_is_not_damage(tmp_path):
    context, writer = open_writer(LocalStorage(filled_store(tmp_path, [3])))
    writer.manifest.request.planned = 10
    writer.add_runs(block(1, 2))
    writer.write_chunks()
    writer.storage.publish(writer.manifest.root())
    context.__exit__(None, None, None)
    assert zarr.open_array(tmp_path / "runs/name", mode="r").shape == (1,)
    assert invoke("verify", tmp_path).exit_code == 0


@not_on_windows("has no list of mounts")
@pytest.mark.parametrize("option", ["localflock", "vers=4,local_lock=all"])
def test_where_locks_are_local_a_writer_on_another_machine_is_seen(tmp_path, monkeypatch, option):
    (tmp_path / "mounts").write_text(f"a / ext4 rw 0 0\nb {tmp_path} lustre rw,{option} 0 0\n")
    monkeypatch.setattr(local, "_MOUNTS", tmp_path / "mounts")
    lock = filled_store(tmp_path / "s", [1]) / ".lock"
    context, _ = open_writer(LocalStorage(lock.parent))
    assert lock.read_text() == socket.gethostname()
    context.__exit__(None, None, None)
    assert lock.read_text() == ""
    lock.write_text("another-node")
    assert LocalStorage(lock.parent).has_writer()
    with pytest.raises(ecosweep.InputError, match=r"A run on another-node .* delete .*\.lock"):
        open_writer(LocalStorage(lock.parent))
    lock.unlink()
    assert not repair(LocalStorage(lock.parent)).problems


@not_on_windows("has no stale handles")
def test_a_stale_file_handle_is_tried_again(monkeypatch):
    failures, usual = [OSError(errno.ESTALE, "Stale file handle")] * 2, Path.open

    def stale_at_first(path, *arguments):
        if failures:
            raise failures.pop()
        return usual(path, *arguments)

    monkeypatch.setattr(Path, "open", stale_at_first)
    assert Snapshot.latest(LocalStorage(FORMAT_1)).manifest.rows("runs") == 6
    assert not failures
