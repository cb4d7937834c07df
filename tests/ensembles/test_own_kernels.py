"""Anyone's kernel gets what ours get, and is watched as a function is."""

import json
import os
import runpy
import subprocess
import sys

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import ecosweep
from ecosweep import kernels
from ecosweep.kernels.contract.registry import load_model
from tests.commands import invoke

WALK = '''
import time
import numpy as np
from ecosweep.kernels import Column, Guidance, Model, Parameters, Table, jit, parameter

STEP = 1.0
COUNT = [0]

@jit
def stride(rng):
    return STEP * rng.normal()

@jit
def walk(rng, place, steps):
    for _ in range(steps):
        place += stride(rng)
    return place

class Steps(Parameters):
    steps: int = parameter(50, "how many steps to take", ge=1)
    sleep: float = 0.0

class Walk(Model):
    """A random walk."""
    parameters = Steps
    scalars = {"place": Column("float64", "where it ended"), "taken": Column("int64", "steps")}

    def start(self, params, rng):
        return {"rng": rng, "place": 0.0, "taken": 0}

    def advance(self, params, state, work):
        steps = min(work, params.steps - state["taken"])
        time.sleep(params.sleep * steps)
        state["place"] = walk(state["rng"], state["place"], steps)
        state["taken"] += steps
        return state["taken"] / params.steps

    def finish(self, params, state):
        return {"place": state["place"], "taken": state["taken"]}

    def guidance(self, params):
        return Guidance(("Steps are <b>normal</b>.",), predictions={"place": ("no drift", 0.0)})

MODEL = Walk()
'''
QUIET = {"progress": False, "workers": 2}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "walk.py").write_text(WALK)
    return tmp_path


def edited(folder, *changes):
    text = WALK
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "walk.py").write_text(text)
    return "walk.py:MODEL"


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, text=True, env=os.environ | environment).strip()


def test_a_kernel_is_run_grown_described_and_refused_after_an_edit(folder):
    given = {"sweep": {"steps": [5, 50]}, "store": "w.zarr", **QUIET}
    ecosweep.run("walk.py:MODEL", replicates=3, **given)
    results = ecosweep.run(
        edited(folder, ("A random", "One"), ("how many", "the")), replicates=12, **given
    )
    alone = ecosweep.simulate("walk:MODEL", swept={"steps": 50}, replicate=7)
    assert results.runs.filter(steps=50, replicate=7)["place"].item() == alone["place"]
    assert json.loads(invoke("status", "w.zarr", "--json").stdout)["history"][0]["inputs"] == {}
    assert ecosweep.replay("w.zarr", 2)["exact"].all()
    assert "where it ended" in invoke("models", "walk.py:MODEL").stdout

    with pytest.raises(ecosweep.InputError, match="The changes are in: STEP"):
        ecosweep.run(edited(folder, ("STEP = 1.0", "STEP = 2.0")), replicates=13, **given)
    (folder / "walk.py").unlink()
    ecosweep.open("w.zarr").report("w.html")
    page = (folder / "w.html").read_text()
    assert "Steps are &lt;b&gt;normal" in page and "where it ended" in page and "no drift" in page


def test_a_run_that_is_paused_again_and_again_gives_the_same_rows(folder, monkeypatch):
    whole = ecosweep.run("walk.py:MODEL", replicates=4, **QUIET)
    monkeypatch.setenv("_ECOSWEEP_PAUSE_SECONDS", "0.02")
    given = {"params": {"sleep": 0.01}, "store": "w.zarr", **QUIET}
    ecosweep.run("walk.py:MODEL", replicates=2, **given)
    assert_frame_equal(ecosweep.run("walk.py:MODEL", replicates=4, **given).runs, whole.runs)


def test_a_kernel_in_a_script_needs_no_file_on_the_workers(folder):
    script = WALK + "import ecosweep\nprint(ecosweep.run(MODEL, replicates=2).runs['place'][1])"
    assert float(python(script)) == ecosweep.simulate("walk.py:MODEL", replicate=1)["place"]


def test_an_installed_package_offers_a_model_by_name(folder):
    package = folder / "package"
    package.mkdir()
    (folder / "walk.py").rename(package / "their_walk.py")
    (package / "pyproject.toml").write_text(
        '[project]\nname = "their-walk"\nversion = "1"\n'
        '[project.entry-points."ecosweep.models"]\nwalk = "their_walk:MODEL"\n'
    )
    site = folder / "site"
    install = ["install", "--no-deps", "--no-build-isolation", "--no-index", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "-q", *install, package], check=True)
    run = "import ecosweep; print(ecosweep.run('walk', replicates={}, store='w.zarr').runs.height)"
    assert python(run.format(3), PYTHONPATH=str(site)) == "3"
    listing = "from ecosweep.cli import main; main(['models'])"
    assert "A random walk." in python(listing, PYTHONPATH=str(site))
    (site / "their_walk.py").write_text(WALK.replace("STEP = 1.0", "STEP = 2.25"))
    with pytest.raises(subprocess.CalledProcessError):
        python(run.format(4), PYTHONPATH=str(site))
    assert ecosweep.open("w.zarr").runs.height == 3


BREACHES = {
    "a global generator": ("STEP * rng.normal()", "np.random.normal()", "where a run is paused"),
    "a global count": (
        'state["taken"] += steps',
        'COUNT[0] += steps; state["taken"] = COUNT[0]',
        "where a run is paused",
    ),
    "a draw for each slice": (
        "        time.sleep(",
        '        state["rng"].random(); time.sleep(',
        "where a run is paused",
    ),
    "a list": ('"taken": 0}', '"taken": 0, "seen": []}', "a checkpoint cannot keep"),
    "a fraction": ('"taken": state["taken"]}', '"taken": 2.5}', "cannot hold 2.5"),
    "an extra output": ('"taken": state["taken"]}', '"taken": 1, "x": 1}', "are declared"),
    "no share": ('return state["taken"] / params.steps', "pass", "not None"),
    "no end": ('"] / params.steps', '"] / (1 + params.steps)', "keeps returning"),
}


@pytest.mark.parametrize(("old", "new", "message"), BREACHES.values(), ids=list(BREACHES))
def test_a_breach_of_the_contract_gives_no_result(folder, old, new, message):
    reference = edited(folder, (old, new), ("@jit", ""))
    with pytest.raises((ValueError, TypeError), match=message):
        ecosweep.simulate(reference)
    with pytest.raises((ValueError, TypeError), match=message):
        kernels.check_model(runpy.run_path("walk.py")["MODEL"])


def test_a_breach_is_seen_at_the_start_of_a_long_run(folder):
    reference = edited(folder, BREACHES["a global generator"][:2])
    with pytest.raises(ValueError, match=r"state\['place'\] depends on where"):
        ecosweep.simulate(reference, params={"steps": 10**15})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("parameters = Steps", "", "set `parameters`"),
        ('Column("float64",', 'Column("float",', "one of 'bool'"),
        ("parameter(50,", "parameter(...,", "no default for steps"),
    ],
)
def test_a_wrong_declaration_is_refused_at_once(folder, old, new, message):
    with pytest.raises(ecosweep.InputError, match=message):
        ecosweep.run(edited(folder, (old, new)))


def test_machine_code_is_kept_and_follows_constants_and_callees(folder):
    code = (
        "import numpy, walk; {}; print(walk.walk(numpy.random.default_rng(1), 0.0, 1), "
        "walk.walk._entry.stats.cache_hits.total())"
    )
    draw = np.random.default_rng(1).normal()
    assert python(code.format("pass")) == f"{draw} 0"
    assert python(code.format("pass")) == f"{draw} 1"
    assert python(code.format("walk.STEP = 2.0")) == f"{2 * draw} 0"
    # The callee was compiled with the old constant, so that result must not be kept for the new.
    python(code.format("walk.stride(numpy.random.default_rng()); walk.STEP = 4.0"))
    assert python(code.format("walk.STEP = 4.0")) == f"{4 * draw} 0"
    edited(folder, ("STEP * rng", "-STEP * rng"))
    assert python(code.format("pass")) == f"{-draw} 0"


def test_the_instance_of_a_built_in_model_is_that_model():
    given = {"params": {"individuals": 100}}
    by_name = ecosweep.simulate("neutral", **given)
    assert ecosweep.simulate(load_model("neutral"), **given)["richness"] == by_name["richness"]
