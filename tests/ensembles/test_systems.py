"""What must hold alike on every system, and is most easily lost on Windows."""

import contextlib
import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest
import tomli_w
import zarr

import ecosweep
from ecosweep.analysis.common.commands import command_line
from ecosweep.report.paths import pathless
from ecosweep.store.backends.local import LocalStorage
from ecosweep.store.manifest import parse_manifest
from tests.commands import COMMAND, WINDOWS, is_gone, started, wait_until
from tests.ensembles.test_store import block, filled_store, open_writer
from tests.ensembles.test_store_columns import add, one_run

PROGRAM = """
import os, subprocess, sys, time
nap, marker = float(sys.argv[1]), sys.argv[2]
child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
with open(marker, "a") as pids:
    print(os.getpid(), child.pid, file=pids)
time.sleep(nap)
with open("out/series.csv", "w", newline="\\r\\n") as series:
    print("time,name", "1,a", "2,b", sep="\\n", file=series)
print("n,threads", f"{open('data/n.txt').read()},{os.environ['POLARS_MAX_THREADS']}", sep="\\n")
"""


def program_spec(folder, **keys):
    for name in ("data", "out"):
        (folder / name).mkdir()
    (folder / "data/n.txt").write_text("7")
    (folder / "data/model.py").write_text(PROGRAM)
    command = {
        "run": [sys.executable, str(Path("data/model.py")), "{nap}", str(folder / "pids")],
        "files": ["data", "out"],
        "scalars": "-",
        "tables": {"series": "out/series.csv"},
    }
    (folder / "spec.toml").write_text(tomli_w.dumps({"command": command, **keys}))
    return folder / "spec.toml"


def still_running(folder):
    found = []
    for pid in (folder / "pids").read_text().split():
        with contextlib.suppress(psutil.NoSuchProcess):
            found.append(psutil.Process(int(pid)))
    return [process for process in found if not is_gone(process)]


@pytest.mark.slow
def test_a_program_runs_keeps_to_its_limit_and_leaves_nothing(tmp_path, client):
    spec = program_spec(tmp_path, sweep={"nap": [0, 300]}, time_limit=5)
    with pytest.warns(UserWarning, match="time limit of 5"):
        results = ecosweep.run(spec, store=tmp_path / "s", client=client)
    assert results.runs.select("n", "threads").rows() == [(7, 1)]
    assert results.scan("series").collect()["name"].to_list() == ["a", "b"]
    wait_until(lambda: not still_running(tmp_path), 10)
    root = json.loads((tmp_path / "s/zarr.json").read_text())["attributes"]["ecosweep"]
    assert {"data/model.py", "data/n.txt"} <= root["history"][0]["parts"].keys()
    assert root["request"]["folders"] == [".."]
    assert tmp_path.name not in json.dumps(root)


@pytest.mark.slow
def test_no_program_outlives_a_killed_driver(tmp_path):
    with started([*COMMAND, "run", program_spec(tmp_path, params={"nap": 300})]) as driver:
        wait_until(lambda: (tmp_path / "pids").exists() and len(still_running(tmp_path)) >= 2)
        driver.kill()
        wait_until(lambda: not still_running(tmp_path), 20)


@pytest.mark.skipif(not WINDOWS, reason="only Windows has batch files")
def test_a_batch_file_gets_its_arguments_or_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.bat").write_text("@echo %1\n")
    model = ecosweep.command(["./model.bat", "{x}"], files=["model.bat"])
    assert ecosweep.simulate(model, params={"x": 3}) == {"value": 3}
    with pytest.raises(Exception, match="batch file would misread"):
        ecosweep.simulate(model, params={"x": "1&2"})


def test_a_commit_outlasts_a_reader_that_holds_files_open(tmp_path):
    context, writer = open_writer(LocalStorage(filled_store(tmp_path, [3])))
    writer.add_runs(block(1, 2))
    for seconds, key in [(0.2, "runs/replicate/c/0"), (0.4, "zarr.json")]:
        threading.Timer(seconds, (tmp_path / key).open("rb").close).start()
    writer.commit()
    shutil.copytree(tmp_path, tmp_path.with_suffix(".copy"))  # with the lock, which is held
    context.__exit__(None, None, None)
    assert ecosweep.open(tmp_path).runs["replicate"].to_list() == [0, 1]


def test_names_that_windows_forbids_get_other_folders(tmp_path):
    outputs = {"aux": 1, "Con.x": 2, "n": 3, "n.": 4, "n ": 5}
    add(tmp_path, [one_run(0, n=3)])
    assert json.loads((tmp_path / "zarr.json").read_text())["attributes"]["ecosweep"]["format"] == 1
    store = tmp_path.with_suffix(".odd")
    for replicate in range(2):
        add(store, [one_run(replicate, **outputs, nul=[0.5])])
    assert ecosweep.open(store).runs.select(*outputs).rows() == [(1, 2, 3, 4, 5)] * 2
    assert ecosweep.open(store).scan("nul").collect().height == 2
    assert len(list(zarr.open_group(store, mode="r")["runs"])) == 7
    for path in store.rglob("*"):
        assert path.name.partition(".")[0].lower() not in ("aux", "con", "nul")
        assert path.name[-1] not in ". "


@pytest.mark.skipif(WINDOWS, reason="only other systems made such stores")
def test_an_older_store_keeps_its_folders_with_such_names(tmp_path):
    add(tmp_path, [one_run(0, aux=1)])
    next(tmp_path.glob("runs/aux~*")).rename(tmp_path / "runs/aux")
    manifest = parse_manifest((tmp_path / "zarr.json").read_bytes(), "")
    manifest.escaped = False
    (tmp_path / "zarr.json").write_text(json.dumps(manifest.root()))
    add(tmp_path, [one_run(1, aux=2)])
    assert ecosweep.open(tmp_path).runs["aux"].to_list() == [1, 2]
    assert [path.name for path in tmp_path.glob("runs/aux*")] == ["aux"]


@pytest.mark.parametrize(
    "folder", [r"C:\Users\Ann Lee\w" "\\", r"C:\\Users\\ann\\", "C:/Users/ann/", r"\\lab\ann" "\\"]
)
def test_an_archive_cuts_windows_paths_down(folder):
    assert pathless(f"No such file: '{folder}a.csv'") == "No such file: 'a.csv'"
    assert pathless(r'f"{x:\n}" "a:\tb\n"', sure=True) == r'f"{x:\n}" "a:\tb\n"'


def test_a_suggested_command_passes_through_the_systems_shell_as_text(tmp_path):
    words = ["Lot size (ft2)", "a & echo no", "C:\\my data\\", "cover %", "cost ($)", "#2", "it's"]
    active = ['x" & echo no', "%PATH%", "$(echo no)"]
    (tmp_path / "show.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    line = command_line(sys.executable, "show.py", *words, *active)
    shown = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, check=True).stdout
    if WINDOWS:
        active = ["x? & echo no", "?PATH%", "?(echo no)"]
    assert json.loads(shown) == [*words, *active]
