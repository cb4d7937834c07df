"""What a new release does to the stores of an older one.

`first_release.tar.xz` holds models, specs and the stores that commit 88a3d49 made from them, and
`second_release.tar.xz` those of commit 25ef8ee. Release 0.3 wrote `third_release.tar.xz`.
"""

import json
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import ecosweep
from ecosweep.kernels.contract.declaration import Change
from ecosweep.kernels.contract.registry import load_model
from ecosweep.spec.validation import validate_spec
from ecosweep.store.backends.local import LocalStorage
from tests.commands import assert_same_rows, invoke

FIRST_MODELS = ["area_glv", "island_individuals", "island_web", "network", "shalom", "webworld"]


@pytest.fixture
def unpack(tmp_path, monkeypatch):
    def unpacked(folder, name="", release="first"):
        with tarfile.open(Path(__file__).with_name(f"{release}_release.tar.xz")) as archive:
            wanted = [member for member in archive if member.name.startswith(f"{folder}/{name}")]
            archive.extractall(tmp_path, wanted)
        monkeypatch.chdir(tmp_path / folder)

    return unpacked


def history(store):
    return json.loads(invoke("status", store, "--json").stdout)["history"]


@pytest.mark.parametrize("name", FIRST_MODELS)
def test_a_built_in_models_store_runs_again_and_grows(unpack, client, name):
    unpack("builtin", name)
    before = ecosweep.open(f"{name}.zarr").runs
    assert json.loads(invoke("run", f"{name}.toml", "--json").stdout)["computed"] == 0
    grown = ecosweep.run(f"{name}.toml", replicates=2, store=f"{name}.zarr", client=client)
    assert grown.runs.height == 2
    assert grown.runs[:1].drop("code_version", strict=False).equals(before)
    versions = {software["code"] for software in history(f"{name}.zarr")}
    assert len(versions) == min(2, load_model(name).results_version)


@pytest.mark.parametrize("same_draws", [True, False])
def test_an_interrupted_run_goes_on_from_its_checkpoint_unless_the_draws_have_changed(
    unpack, client, capsys, monkeypatch, same_draws
):
    if same_draws:
        monkeypatch.setattr(load_model("webworld"), "results_version", 1)
    unpack("builtin", "interrupted")
    assert len(list(Path().glob("interrupted.zarr/_checkpoints/*.npz"))) == 1
    assert (
        ecosweep.run("interrupted.toml", store="interrupted.zarr", client=client).runs.height == 1
    )
    assert ("starts again from its seed" not in capsys.readouterr().err) == same_draws
    assert not list(Path().glob("interrupted.zarr/_checkpoints/*.npz"))


@pytest.mark.slow
def test_an_own_models_store_grows_and_then_has_the_better_fingerprint(unpack, client):
    def run(replicates, store="island.zarr"):
        return ecosweep.run("spec.toml", replicates=replicates, store=store, client=client)

    def edit(file, old, new):
        Path(file).write_text(Path(file).read_text().replace(old, new))

    unpack("own")
    assert ecosweep.replay("island.zarr", 1)["same"].all()
    edit("helpers.py", "0.5", "0.6")
    with pytest.raises(ecosweep.InputError, match="has changed"):
        run(3)
    edit("helpers.py", "0.6", "0.5")
    grown, fresh = run(3), run(3, None)
    assert grown.runs.equals(fresh.runs)
    # The first release dropped the frame's index, and a table cannot gain a column part of the way.
    assert grown.scan("series").collect().equals(fresh.scan("series").drop("time").collect())
    assert len({software["code"] for software in history("island.zarr")}) == 1
    edit("island.py", "{1, 2}", "{1, 2, 3}")  # which the first release could not see
    with pytest.raises(ecosweep.InputError, match="changes are in: SKIPPED"):
        run(4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["seeded", "unseeded", "program"])
def test_a_store_of_the_second_release_grows_with_the_same_draws(unpack, client, name):
    unpack("own", release="second")
    store, before = f"{name}.zarr", ecosweep.open(f"{name}.zarr").runs
    assert ecosweep.run(f"{name}.toml", store=store).runs.equals(before)
    if name == "seeded":
        again = ecosweep.simulate("plants.py:seeded", swept={"rate": 2}, replicate=1)["draws"]
        stored = ecosweep.open(store).scan("draws").filter(rate=2, replicate=1).collect()
        assert stored["draws"].equals(again["draws"])
    for replicates in (3, 4):
        runs = ecosweep.run(f"{name}.toml", replicates=replicates, store=store, client=client).runs
    assert runs.height == 8
    assert len({(each["code"], each["differs"]) for each in history(store)}) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "file", "old", "new"),
    [("seeded", "light.txt", "0.5", "0.6"), ("unseeded", "plants.py", "3 * rate", "4 * rate")],
)
def test_a_store_of_the_second_release_is_returned_but_not_grown_after_an_edit(
    unpack, client, name, file, old, new
):
    unpack("own", release="second")
    Path(file).write_text(Path(file).read_text().replace(old, new))
    assert ecosweep.run(f"{name}.toml", store=f"{name}.zarr").runs.height == 4
    with pytest.raises(ecosweep.InputError, match="has changed"):
        ecosweep.run(f"{name}.toml", replicates=3, store=f"{name}.zarr", client=client)


@pytest.mark.slow
def test_a_scripts_store_grows_and_is_replayed_without_running_the_script_again(unpack):
    unpack("own")
    subprocess.run([sys.executable, "script.py", "3"], check=True)
    Path("script.py").write_text(Path("script.py").read_text().replace("int(sys.argv[1])", "9"))
    assert invoke("verify", "script.zarr", "--replay", 1).exit_code == 0
    assert ecosweep.open("script.zarr").runs.height == 3


@pytest.mark.slow
@pytest.mark.parametrize("same_distribution", [True, False])
def test_a_declared_change_decides_whether_a_store_grows(
    unpack, client, monkeypatch, capsys, same_distribution
):
    def run(replicates, **options):
        where = {"store": "network.zarr", "client": client}
        return ecosweep.run("network.toml", replicates=replicates, **where, **options).runs.height

    unpack("builtin", "network")
    kind = type(load_model("network"))
    monkeypatch.setattr(kind, "results_version", 2)
    monkeypatch.setattr(kind, "changes", [Change(2, "Deaths come first.", same_distribution)])
    assert run(1) == 1
    assert "Deaths come first." in capsys.readouterr().err
    if not same_distribution:
        with pytest.raises(
            ecosweep.InputError, match=r"corrected: Deaths come first.*--allow-code"
        ):
            run(2)
    assert run(2, allow_code_change=not same_distribution) == 2
    assert "Deaths come first." in capsys.readouterr().err
    assert [software["code"] for software in history("network.zarr")][1:] == ["version-2"]
    monkeypatch.setattr(kind, "results_version", 1)
    with pytest.raises(ecosweep.InputError, match="perhaps a newer one"):
        run(3)


@pytest.mark.slow
def test_a_store_with_the_old_default_burn_in_is_returned_but_grows_only_if_that_sufficed(
    tmp_path, client, monkeypatch
):
    def run(immigration, replicates, **params):
        params |= {"individuals": 50, "window": 10, "immigration": immigration}
        where = {"store": tmp_path / str(immigration), "client": client, "progress": False}
        return ecosweep.run("network", params=params, replicates=replicates, **where)

    with monkeypatch.context() as earlier:
        earlier.setattr(type(load_model("network")), "results_version", 1)
        earlier.setattr(type(load_model("network")), "changes", ())
        slow, _ = (run(immigration, 1, burn_in=1000) for immigration in (1e-4, 0.1))
    with pytest.warns(match="burn_in was too short"):
        assert_same_rows(run(1e-4, 1), slow)
    with pytest.raises(ecosweep.InputError, match="was corrected: an unset burn_in"):
        run(1e-4, 2)
    assert run(1e-4, 2, burn_in=1000).runs.height == run(0.1, 2).runs.height == 2


def test_a_finished_store_is_returned_however_long_its_burn_in_would_now_be(
    tmp_path, client, monkeypatch
):
    def run(first, replicates=1):
        points = [first | {"immigration": 1e-11}, {"immigration": 0.1, "burn_in": 5}]
        spec = {"params": {"individuals": 50, "window": 10}, "points": points, "store": tmp_path}
        return ecosweep.run("network", **spec, replicates=replicates, client=client)

    with monkeypatch.context() as earlier:
        earlier.setattr(type(load_model("network")), "results_version", 1)
        earlier.setattr(type(load_model("network")), "changes", ())
        before = run({"burn_in": 1000})
    assert_same_rows(run({}), before)
    with pytest.raises(ecosweep.InputError, match="was corrected"):
        run({}, 2)


def test_a_finished_spec_needs_no_right_to_write(unpack, monkeypatch):
    def read_only(*_, **__):  # permissions would not bind root, who runs these tests
        raise PermissionError(13, "Permission denied")

    unpack("own")
    monkeypatch.setattr(LocalStorage, "acquire", read_only)
    results = ecosweep.run("spec.toml", sweep={"area": [2.5, 1]}, store="island.zarr")
    assert_same_rows(results, ecosweep.open("island.zarr"))
    assert results.design["area"].to_list() == [2.5, 1]
    assert invoke("run", "spec.toml", "--store", "island.zarr").exit_code == 0


def test_a_caveat_at_one_point_of_many_is_given():
    points = [
        {"threshold": 1e-5 * (1 + n), "engine": "warm" if n == 7 else "certified"}
        for n in range(500)
    ]
    assert len(validate_spec({"model": "area_glv", "points": points}, Path()).notes()) == 1


@pytest.mark.slow
def test_a_released_shard_merges_and_a_released_branch_grows(unpack, client):
    unpack("study", release="third")
    assert ecosweep.open("pond.zarr").runs["aux"].to_list() == [7, 4, 8, 6, 50, 40, 58, 51]
    assert ecosweep.open("drought.zarr").runs["left"].to_list() == [3, 4, 39, 33, 1, 0, 7, 8]
    ecosweep.run("pond.toml", shard=(2, 2), store="other.zarr", client=client)
    merged = ecosweep.merge(["pond.shard-1-of-2.zarr", "other.zarr"], "merged.zarr")
    assert_same_rows(merged, ecosweep.open("pond.zarr"))
    grown = ecosweep.run("drought.toml", replicates=4, store="drought.zarr", client=client)
    assert_same_rows(grown, ecosweep.run("drought.toml", replicates=4, client=client))
