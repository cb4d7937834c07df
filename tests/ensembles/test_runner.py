import json
import sys
from types import SimpleNamespace

import distributed
import numpy as np
import psutil
import pytest
import threadpoolctl
from polars.testing import assert_frame_equal

import ecosweep
from ecosweep.analysis.common import progress as display
from ecosweep.runner import progress
from ecosweep.runner.backends.clusters import local_backend
from ecosweep.runner.stopping_rule import interval, replicates_wanted
from ecosweep.spec.validation import Until
from tests import toy_models
from tests.commands import LOOPBACK, WINDOWS, assert_same_rows, invoke, not_on_windows, write_spec
from tests.toy_models import walk


def relative_error(values):
    return np.ptp(interval(values)) / 2 / abs(values.mean())


def test_rows_are_the_same_for_any_workers_and_equal_simulate(tmp_path):
    spec = {
        "params": {"attempts": 300},
        "sweep": {"resource": [1e3, 1e4]},
        "replicates": 3,
        "seed": 5,
    }
    one = ecosweep.run("webworld", **spec, workers=1, store=tmp_path / "one")
    assert_same_rows(one, ecosweep.run("webworld", **spec, workers=3))
    alone = ecosweep.simulate(
        "webworld", params={"attempts": 300}, seed=5, replicate=2, swept={"resource": 10_000}
    )
    stored = one.scan("species").filter(resource=1e4, replicate=2).collect()
    assert stored.columns[:3] == ["point", "replicate", "resource"]
    assert_frame_equal(stored.drop("point", "replicate", "resource"), alone["species"])
    assert one.runs["richness"][-1] == alone["richness"] == stored.height


@pytest.mark.slow
@pytest.mark.parametrize(("engines", "notes"), [(["fast", "sparse"], 1), (["sparse"], 0)])
def test_a_run_says_once_that_its_engine_is_approximate(client, capsys, engines, notes):
    sweep = {"engine": engines, "resource": [1e3, 1e4]}
    ecosweep.run("webworld", params={"attempts": 5}, sweep=sweep, client=client)
    assert capsys.readouterr().err.count("The fast engine is approximate") == notes


@pytest.mark.slow
def test_a_users_own_cluster_is_left_running_and_clean():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster) as own,
    ):
        results = ecosweep.run(walk, replicates=50, client=own)
        assert own.submit(abs, -1).result() == 1
        assert not any(own.run(lambda: len(psutil.Process().children())).values())
    assert_same_rows(results, ecosweep.run(walk, replicates=50, workers=1))


@not_on_windows("has no socketpair, so asyncio connects to itself on loopback")
def test_the_local_cluster_opens_no_socket():
    used = []
    sys.addaudithook(
        lambda event, args: event in ("socket.connect", "socket.bind") and used.append(args)
    )
    with local_backend(1) as backend:
        assert backend.client.submit(abs, -1).result() == 1
    assert used == []


def test_growing_in_any_order_computes_only_what_is_new(tmp_path, client):
    computed = []
    for drifts, replicates in [([0.5], 2), ([2, -1, 0.5], 1), ([0.5, 2.0, -1], 4), ([2], 3)]:
        spec = write_spec(tmp_path, "walk", replicates=replicates, sweep={"drift": drifts})
        done = invoke("run", spec, "--store", tmp_path / "s", "--json", "--workers", 1)
        computed.append(json.loads(done.stdout)["computed"])
    assert computed == [2, 2, 8, 0]
    fresh = ecosweep.run(walk, sweep={"drift": [-1, 0.5, 2]}, replicates=4, client=client)
    assert_same_rows(ecosweep.open(tmp_path / "s"), fresh)
    status = json.loads(invoke("status", tmp_path / "s", "--json").stdout)
    assert (status["runs"], status["planned"], status["state"]) == (12, 12, "complete")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"seed": 2}, "its seed is 1, not 2"),
        ({"params": {"steps": 9}}, "its steps is 5, not 9"),
        ({"model": toy_models.noisy}, "its model is walk, not noisy"),
        ({"sweep": {"drift": [0]}}, "list of swept parameters"),
        ({"common_random_numbers": True}, "common_random_numbers is false, not true"),
    ],
)
def test_another_ensemble_is_refused_by_name(tmp_path, client, change, expected):
    spec = {"model": walk, "seed": 1, "store": tmp_path, "client": client}
    ecosweep.run(**spec)
    before = (tmp_path / "zarr.json").read_bytes()
    with pytest.raises(ecosweep.InputError, match=expected):
        ecosweep.run(**spec | change, replicates=2)
    assert (tmp_path / "zarr.json").read_bytes() == before
    assert ecosweep.run(**spec, params={"steps": 5.0}).runs.height == 1


def test_changed_code_needs_a_flag_and_is_recorded(tmp_path):
    def run(replicates, *flags):
        spec = write_spec(tmp_path, "noisy", replicates=replicates)
        return invoke("run", spec, "--store", tmp_path / "s", "--workers", 1, *flags)

    run(1)
    toys = tmp_path / "toys.py"
    toys.write_text("# a comment, and another model\nOTHER = 1\n" + toys.read_text())
    assert run(2).exit_code == 0
    toys.write_text(toys.read_text().replace("normal(10", "normal(11"))
    refused = run(3)
    assert (refused.exit_code, "--allow-code-change" in refused.stderr) == (2, True)
    assert run(3, "--allow-code-change").exit_code == 0
    history = json.loads(invoke("status", tmp_path / "s", "--json").stdout)["history"]
    assert [software["first_run"] for software in history] == [0, 2]


def test_common_random_numbers_share_draws_between_points(client):
    def draws(common):
        spec = {"sweep": {"spread": [1, 2]}, "replicates": 2, "common_random_numbers": common}
        runs = ecosweep.run(toy_models.noisy, **spec, client=client).runs
        return ((runs["richness"] - 10) / runs["spread"]).round(9).n_unique()

    assert (draws(True), draws(False)) == (2, 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("raise", "ValueError: no such island (in fragile, line"),
        ("exit", "SystemExit"),
        ("abort", "exited with status 3"),
        ("segfault", "access violation" if WINDOWS else "signal 11"),
        ("kill", "lack of memory"),
        ("hang", "time limit of 3 seconds"),
    ],
)
def test_one_bad_run_fails_alone_and_only_it_is_retried(tmp_path, fault, expected):
    switch, log, store = tmp_path / "switch", tmp_path / "switch.log", tmp_path / "s"
    switch.touch()
    params = {"fault": fault, "switch": str(switch)}
    spec = write_spec(tmp_path, "fragile", params=params, sweep={"case": list(range(60))})
    command = ["run", spec, "--store", store, "--workers", 1, "--time-limit", 3]
    done = invoke(*command)
    assert (done.exit_code, expected in done.stderr) == (1, True), done.stderr
    results = ecosweep.open(store)
    assert results.runs["case"].to_list() == [case for case in range(60) if case != 7]
    assert results.failures.select("point", "replicate").rows() == [(7, 0)]
    assert expected in invoke("status", store).stdout
    switch.unlink()
    log.unlink()
    assert invoke(*command).exit_code == 0
    calls = log.read_text().split()  # beside a few that check the stored runs
    assert "7" in calls and len(set(calls)) <= 9
    assert ecosweep.open(store).failures.is_empty()


def test_a_built_in_model_keeps_the_time_limit(client):
    with pytest.warns(UserWarning, match="time limit of 0.2 seconds"):
        results = ecosweep.run(
            "webworld", params={"attempts": 10**9}, time_limit=0.2, client=client
        )
    assert (results.runs.height, results.failures.height) == (0, 1)


def test_a_model_that_always_fails_stops_early(tmp_path, client):
    with pytest.raises(ecosweep.RunError, match="ZeroDivisionError"):
        ecosweep.run(toy_models.broken, replicates=10**6, store=tmp_path, client=client)
    assert 12 <= ecosweep.open(tmp_path).failures.height < 10**4


def test_a_sweep_whose_first_points_fail_is_not_stopped(client):
    def inverse(rng, *, a=1, b=1):
        return {"value": b / a}

    with pytest.warns(UserWarning, match="30 runs failed"):
        results = ecosweep.run(inverse, sweep={"a": [0, 1, 2], "b": range(30)}, client=client)
    assert results.runs.height == 60


@pytest.mark.slow
def test_until_gives_each_point_what_it_needs_however_it_is_run(tmp_path, client):
    def run(error, **where):
        until = {"output": "richness", "relative_error": error, "max_replicates": 500}
        return ecosweep.run(toy_models.noisy, sweep={"spread": [0.1, 1, 9]}, until=until, **where)

    results = run(0.02, client=client)
    easy, middling, hard = (
        part["richness"].to_numpy() for part in results.runs.partition_by("point")
    )
    assert (len(easy), len(hard)) == (20, 500)
    assert relative_error(middling) <= 0.02 < relative_error(middling[: int(len(middling) / 1.25)])
    run(0.05, store=tmp_path, client=client)
    assert_same_rows(run(0.02, store=tmp_path, workers=1), results)


def test_until_refuses_an_output_that_a_function_lacks(client):
    until = {"output": "richnes", "relative_error": 0.1, "max_replicates": 50}
    with pytest.raises(ecosweep.InputError, match="Did you mean 'richness'"):
        ecosweep.run(toy_models.noisy, until=until, client=client)


def test_intervals_after_stopping_still_cover():
    rng, until, covered = np.random.default_rng(1), Until("x", 0.02, 900), []
    for _ in range(600):
        values = rng.normal(10, 1, 900)
        values = values[: replicates_wanted(until, 20, values, np.ones(900, bool))]
        low, high = interval(values)
        covered.append(low <= 10 <= high)
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.slow
def test_plan_counts_the_work_and_writes_nothing(tmp_path):
    spec = write_spec(tmp_path, "bulky", replicates=1000, sweep={"rows": [1000, 3000]})
    cost = json.loads(invoke("plan", spec, "--json", "--workers", 4).stdout)
    assert (cost["points"], cost["runs"]) == (2, 2000)
    assert cost["cpu_seconds"] >= 2000 * 0.15 > 0
    assert cost["disk_bytes"] == pytest.approx(2000 * 2000 * 7.5, rel=0.2)
    assert not list(tmp_path.glob("*.zarr"))
    failed = invoke("plan", write_spec(tmp_path, "broken"))
    assert (failed.exit_code, "by zero (in broken, line" in failed.stderr) == (1, True)


def test_simulate_has_one_thread_as_workers_do():
    def threads(rng):
        return {"most": max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())}

    with threadpoolctl.threadpool_limits(2):
        assert ecosweep.simulate(threads) == {"most": 1}
        assert threads(None) == {"most": 2}


def test_simulate_leaves_its_arguments_alone():
    def doubled(rng, *, start: np.ndarray):
        start *= 2
        return {"total": start.sum()}

    start = np.ones(3)
    assert ecosweep.simulate(doubled, params={"start": start}) == {"total": 6}
    assert start.tolist() == [1, 1, 1]


@pytest.mark.parametrize(("in_notebook", "end"), [(False, "\n"), (True, "\r")])
def test_time_left_leaves_out_compiling_and_earlier_calls(monkeypatch, capsys, in_notebook, end):
    now, modules = 0.0, ["ipykernel"] * in_notebook
    monkeypatch.setattr(display, "sys", SimpleNamespace(stderr=sys.stderr, modules=modules))
    for module in (display, progress):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now))
    line = progress.Progress("web", enabled=True)
    now = 35.0
    line.note_work(5.0, inherited=0.5)
    line.show(1, 0, 0.0, 4, "")
    assert capsys.readouterr().err == "web: 1/4 runs, 25%, 6 runs/min, 30 s left" + end
