"""A later call finds the cluster and a template warm, and nothing of the ensemble before it."""

import os
import sys

import numba
import numpy as np
import psutil

import ecosweep
from ecosweep.models.function.streams import GeneratorsMade
from ecosweep.runner import launcher


def only(model, **options):
    """What every run of a deterministic model gave."""
    runs = ecosweep.run(model, workers=2, deterministic=True, progress=False, **options).runs
    return runs.drop("point", "replicate").row(0, named=True)


def litter():
    sys.left_behind = os.environ["LEFT_BEHIND"] = "yes"
    np.seterr(divide="raise")
    return {"done": True}


def look():
    return {
        "littered": hasattr(sys, "left_behind") or "LEFT_BEHIND" in os.environ,
        "divide": np.geterr()["divide"],
        "has_numba": "numba" in sys.modules,
        "habitat": os.environ.get("HABITAT", ""),
        "folder": os.getcwd(),  # noqa: PTH109
    }


def test_an_ensemble_leaves_nothing_for_the_next():
    only(litter)
    ecosweep.run("neutral", params={"individuals": 50}, workers=2, progress=False)
    found = only(look)
    assert (found["littered"], found["divide"], found["has_numba"]) == (False, "warn", False)


def test_a_later_call_has_the_callers_new_environment_and_folder(tmp_path, monkeypatch):
    assert only(look)["habitat"] == ""
    monkeypatch.setenv("HABITAT", "fen")
    monkeypatch.chdir(tmp_path)
    found = only(look)
    assert (found["habitat"], found["folder"]) == ("fen", str(tmp_path))


@numba.njit
def compiled_draw():
    return np.random.random()  # noqa: NPY002


def compiled():
    return {"draw": compiled_draw(), "threads": numba.config.NUMBA_NUM_THREADS}


def test_a_template_with_numba_gives_the_rows_of_this_process():
    for seed in (1, 2):
        runs = ecosweep.run(compiled, replicates=4, seed=seed, workers=2, progress=False).runs
        here = [ecosweep.simulate(compiled, seed=seed, replicate=each) for each in range(4)]
        assert runs["draw"].to_list() == [run["draw"] for run in here]
        assert runs["draw"].n_unique() == 4 and set(runs["threads"]) == {1}
    # A fork copies only the thread that calls it.
    forking = [each for each in launcher._templates if each.role == "fork-with-numba"]
    if sys.platform == "linux":
        assert psutil.Process(forking[-1].process.pid).num_threads() == 1


def test_a_generator_that_is_made_after_compiling_is_still_traced():
    total = numba.njit(lambda n: np.sort(np.arange(n)).sum())
    with GeneratorsMade(0.3) as made:
        total(3)
        np.random.default_rng(1)
    assert len(made.generators) == 1 and sys.getprofile() is None
