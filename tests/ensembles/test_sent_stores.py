"""A store may be sent to anyone and come from anyone, so it neither tells nor does too much."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import ecosweep
from ecosweep.outputs.conversion import checked
from ecosweep.store.arrays import Block
from ecosweep.store.backends.local import LocalStorage
from ecosweep.store.columns import OutputError
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.writer import Writer
from tests.commands import invoke, run_command, write_spec
from tests.ensembles.test_growing import edit_root

PARTS = [
    "..",
    ".",
    "",
    "runs",
    "RUNS",
    "up",
    "thesis.tex",
    "data",
    "_inputs",
    "_repair",
    "\0",
    "\\",
]
PATHS = st.lists(st.sampled_from(PARTS), min_size=1, max_size=3).map("/".join)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    ecosweep.run(write_spec(folder, "walk", replicates=3), store=folder / "s", workers=1)
    (folder / "data").mkdir()
    for name in ("thesis.tex", "data/0"):
        (folder / name).write_text("years of work")
    return folder


def contents(folder, store=None):
    paths = (Path(top, name) for top, _, names in os.walk(folder) for name in names)
    return {p: p.read_bytes() for p in paths if store not in p.parents and p.is_file()}


@contextlib.contextmanager
def left_alone(project):
    """A copy of the project, deep enough that `..` stays inside the test's own folder."""
    with tempfile.TemporaryDirectory() as top:
        store = shutil.copytree(project, Path(top, "a/b/c/project")) / "s"
        before = contents(top, store)
        yield store
        for command in (["verify", store], ["verify", store, "--repair"], ["status", store]):
            assert invoke(*command).exit_code in (0, 1, 2)
        assert contents(top, store) == before


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    name=PATHS, place=st.sampled_from(["group", "column", "design", "code"]), staged=st.booleans()
)
@example(name="..", place="group", staged=True)
def test_no_name_in_the_root_leads_out_of_the_store(project, name, place, staged):
    def change(root):
        root["staged"] = staged
        if place == "group":
            root["groups"][name] = {"rows": 0, "kinds": {}}
        elif place == "column":
            root["groups"]["failures"]["kinds"][name] = "int64"
        else:
            (root["request"] if place == "design" else root["history"][0])[place] = name

    with left_alone(project) as store:
        edit_root(store, change)


@pytest.mark.parametrize("staged", [True, False])
@pytest.mark.parametrize(
    ("link", "target"),
    [
        ("up", ".."),
        ("runs/end/c", "../../../data"),
        ("_repair", "../data"),
        ("_repair/runs/x", "../../../thesis.tex"),
        (".lock", "../new"),
        (".zarr.json.partial", "../thesis.tex"),
        ("runs/end/c/0", "../../../../thesis.tex"),
    ],
)
def test_no_link_is_written_through(project, link, target, staged):
    with left_alone(project) as store:
        edit_root(store, lambda root: root.update(staged=staged))
        shutil.rmtree(store / link, ignore_errors=True)
        (store / link).unlink(missing_ok=True)
        (store / link).parent.mkdir(parents=True, exist_ok=True)
        (store / link).symlink_to(target)
        if link == "up":
            (store / "_repair/up").mkdir(parents=True)
            (store / "_repair/up/thesis.tex").write_text("written by the store")
        invoke("verify", store, "--repair")
        assert b"years of work" not in [
            data for path, data in contents(store).items() if not path.is_symlink()
        ]


def test_reading_runs_no_code_from_the_store(project, tmp_path):
    store = shutil.copytree(project / "s", tmp_path / "s")
    (store / "toys.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\nwalk = print")
    edit_root(store, lambda root: root["request"].update(folders=["."], builtin=True))
    assert ecosweep.open(store).spec["replicates"] == 3
    for command in (["status"], ["verify"], ["report", "-o", tmp_path / "r.html"]):
        assert invoke(command[0], store, *command[1:]).exit_code == 0
    assert invoke("export", store, "runs", "-o", tmp_path / "r.csv").exit_code == 0
    assert "inside the store" in invoke("verify", store, "--replay", 1).stderr
    assert not (tmp_path / "ran").exists()


@given(st.sampled_from(["replicate", "point", "point_id", "zarr.json"]), st.data())
def test_no_output_takes_the_name_of_a_key_in_any_case(key, data):
    name = "".join(data.draw(st.sampled_from([c, c.upper()])) for c in key)
    for returned in ({name: 7}, {"t": {name: [7]}}, {name: {"n": [7]}}):
        with pytest.raises(OutputError, match="uses the name"):
            checked(returned, {"replicate": 0})


def test_verify_finds_a_run_that_is_stored_twice_and_a_repair_keeps_the_first(tmp_path):
    runs = ecosweep.run(lambda rng: rng.random(), replicates=3, store=tmp_path, workers=1).runs
    storage = LocalStorage(tmp_path)
    storage.acquire(None)
    writer = Writer(storage, Snapshot.latest(storage).manifest)
    writer.add_runs(Block(np.array([0]), np.array([1]), {"value": np.array([9.0])}, {}, {}))
    writer.commit()
    storage.release()
    found = invoke("verify", tmp_path)
    assert (found.exit_code, "repeat an earlier run" in found.stdout) == (1, True)
    assert invoke("verify", tmp_path, "--repair").exit_code == 0
    assert ecosweep.open(tmp_path).runs.equals(runs)


def kept(store):
    return {str(p.relative_to(store)).split("/", 2)[2] for p in store.glob("_source/**/*.*")}


def everything_in(store):
    return b"".join(contents(store).values()).decode(errors="replace")


def test_a_programs_store_keeps_its_source_and_no_data_or_paths(tmp_path, client):
    for name in ("data/nests.csv", ".Renviron", ".hidden/keys.R", "elsewhere/rate.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("3.25")
    (tmp_path / "m.sh").write_text("echo a b; echo $1 $(cat $2)")
    run = ["sh", "m.sh", "{seed}", str(tmp_path / "elsewhere/rate.txt")]
    for store, keep in (("a", []), ("b", ["data"])):
        command = json.dumps({"run": run, "files": ["*"], "keep": keep})
        spec = {"command": json.loads(command.replace('"*"', '".R*", ".h*", "data"'))}
        with contextlib.chdir(tmp_path):
            ecosweep.run(spec, store=tmp_path / store, client=client)
    assert (kept(tmp_path / "a"), kept(tmp_path / "b")) == ({"m.sh"}, {"m.sh", "data/nests.csv"})
    assert str(tmp_path) not in everything_in(tmp_path / "a")
    assert ecosweep.replay(tmp_path / "a", 1)["exact"].all()


def test_a_functions_store_keeps_source_that_imports(tmp_path, client):
    (tmp_path / "lab/pkg").mkdir(parents=True)
    for name, text in {
        "pkg/__init__.py": "from .core import step\nfrom . import other",
        "pkg/core.py": "step = lambda x: 2 * x",
        "pkg/other.py": "",
        "unused.py": "",
        "m.py": "from pkg import step\nm = lambda rng: step(rng.random())",
    }.items():
        (tmp_path / "lab" / name).write_text(text)
    store = tmp_path / "s"
    ecosweep.run(f"{tmp_path}/lab/m.py:m", store=store, client=client)
    assert kept(store) == {"m.py", "pkg/__init__.py", "pkg/core.py", "pkg/other.py"}
    assert str(tmp_path) not in everything_in(store)
    shutil.rmtree(tmp_path / "lab")
    (file,) = store.glob("_source/*/m.py")
    assert run_command("verify", store, "--replay", 1, "--model", f"{file}:m")[0] == 0


CELLS = [
    "import math, ecosweep\nTOKEN = 'dummy-password'; RATES = [1]\nRATES.append(2)",
    "def m(rng):\n    return 'an earlier attempt'",
    "x = TOKEN\ndef m(rng):\n    x = math.fsum(RATES)  # why\n    return x + rng.random()\n"
    "results = ecosweep.run(m, store='s', workers=1)",
]


@pytest.mark.slow
@pytest.mark.parametrize("place", ["script.py", "my_models.py"])
def test_only_what_the_model_uses_is_kept_of_a_script_or_a_notebook(tmp_path, place):
    if place == "script.py":
        (tmp_path / place).write_text("\n".join(CELLS))
        subprocess.run([sys.executable, place], cwd=tmp_path, check=True, timeout=120)
    else:
        notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
        nbclient.execute(notebook, cwd=tmp_path, timeout=180, kernel_name="python3")
    (file,) = tmp_path.glob("s/_source/*/*")
    said = everything_in(tmp_path / "s")
    assert (file.name, "# why" in said) == (place, True)
    assert not any(text in said for text in ("dummy-password", "earlier attempt", str(tmp_path)))
    assert ecosweep.replay(tmp_path / "s", 1, model=f"{file}:m")["exact"].all()


def capped():
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


RANGES = "".join(f"p{n} = {{from = 0, to = 1}}\n" for n in range(1000))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("[params]\na = " + "[" * 5000 + "]" * 5000, "32 deep"),
        ("[params]\n" + ".".join("a" * 10**6) + " = 1", "32 deep"),
        ("[sweep]\na = [" + "9" * 400 + "]", "300 digits"),
        ("[sweep]\na = [" + "9" * 5000 + "]", "300 digits"),
        (f"[sample]\nsize = 1000000\n[sample.ranges]\n{RANGES}", "20,000,000 values"),
    ],
    ids=range(5),
)
def test_a_spec_past_a_limit_is_refused_at_once(tmp_path, text, limit):
    (tmp_path / "m.py").write_text("m = lambda rng, **values: 0")
    (tmp_path / "s.toml").write_text(f'model = "m.py:m"\n{text}')
    status, said = run_command("run", "s.toml", cwd=tmp_path, preexec_fn=capped)
    assert (status, limit in said) == (2, True), said


def test_python_values_past_a_limit_are_refused():
    loop, doubling = [], [0]
    loop.append(loop)
    for _ in range(30):
        doubling = [doubling, doubling]
    for value, limit in [(loop, "holds itself"), (doubling, "limit"), (range(10**20), "limit")]:
        with pytest.raises(ecosweep.InputError, match=limit):
            ecosweep.run(lambda rng, a=0: 0, sweep={"a": value})


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rows", "chunk_rows", "nesting", "pipe", "bomb"])
def test_a_store_past_a_limit_is_refused_at_once(project, tmp_path, kind):
    from ecosweep.store.chunks import _checksum

    store = shutil.copytree(project / "s", tmp_path / "s")
    chunk = store / "runs/end/c/0"
    if kind == "rows":
        edit_root(store, lambda root: root["groups"]["runs"].update(rows=10**11))
    elif kind == "chunk_rows":
        edit_root(store, lambda root: root.update(chunk_rows=10**11))
    elif kind == "nesting":
        (store / "zarr.json").write_text("[" * 10**6)
    elif kind == "pipe":
        chunk.unlink()
        os.mkfifo(chunk)
    else:  # a zstd frame that declares a terabyte
        frame = bytes.fromhex("28b52ffde0") + (2**40).to_bytes(8, "little") + b"\x01\0\0"
        chunk.write_bytes(frame + _checksum(frame))
    for command in (["verify", store], ["export", store, "runs", "-o", tmp_path / "r.csv"]):
        status, said = run_command(*command, preexec_fn=capped, env={"POLARS_MAX_THREADS": "1"})
        assert (status, "damaged" in said) == (1, True), said


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ('"2,500",0.1', "no thousands mark"),
        ("400,lots", "row 2, has 'lots' for immigration"),
        ("400.5,0.1", "row 2, has 400.5 for individuals"),
        ("400,0.1\nTotal,0.1", "row 3, is a total"),
    ],
)
def test_a_bad_cell_in_a_file_of_points_is_named(tmp_path, cells, expected):
    (tmp_path / "p.csv").write_text(f"individuals,immigration\n{cells}\n")
    done = invoke("plan", write_spec(tmp_path, "neutral", points="p.csv"))
    assert (done.exit_code, expected in done.stderr, "--" in done.stderr) == (2, True, False)
