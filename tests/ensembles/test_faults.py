"""Real processes, really killed."""

import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import ecosweep
from tests.commands import (
    COMMAND,
    WINDOWS,
    assert_same_rows,
    descendants,
    ended,
    gated_spec,
    interrupt,
    invoke,
    is_gone,
    not_on_windows,
    run_command,
    started,
    stored_runs,
    wait_until,
    write_spec,
)


def test_kills_of_the_driver_and_workers_lose_nothing(tmp_path):
    def at_the_gate(driver):
        return [each for each in descendants(driver) if (tmp_path / f"gate.{each.pid}").exists()]

    (spec, gate), store = gated_spec(tmp_path), tmp_path / "s"
    command = ["run", spec, "--store", store, "--workers", 2]
    with started([*COMMAND, *command]) as driver:
        seen = wait_until(lambda: stored_runs(store))
        workers = descendants(driver)
        driver.kill()
        wait_until(lambda: all(map(is_gone, workers)), 20)
    # On Linux each has its supervisor, and those their template.
    assert len(workers) >= 2 if WINDOWS else len(workers) == 5
    assert seen <= stored_runs(store) < 100
    assert "stopped" in invoke("status", store).stdout
    with started([*COMMAND, *command]) as driver:
        wait_until(lambda: at_the_gate(driver))[0].kill()
        gate.unlink()
        assert ended(driver)[0] == 0
    assert_same_rows(ecosweep.open(store), ecosweep.run(spec, workers=3))


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_readers_and_signals_during_a_run(tmp_path, number):
    spec, store = (
        write_spec(tmp_path, "walk", replicates=10**5, params={"nap": 0.02}),
        tmp_path / "s",
    )
    with started([*COMMAND, "run", spec, "--store", store, "--workers", 2]) as driver:
        wait_until(lambda: stored_runs(store))
        second = invoke("run", spec, "--store", store)
        assert (second.exit_code, "Another process is writing" in second.stderr) == (2, True)
        assert invoke("verify", "--repair", store).exit_code == 2
        assert json.loads(invoke("status", store, "--json").stdout)["state"] == "running"
        assert "unfinished" in invoke("report", store, "-o", tmp_path / "r.html").stdout
        live = ecosweep.open(store)
        assert live.scan("series").collect().height == live.runs["length"].sum()
        workers = descendants(driver)
        interrupt(driver, number)
        status, output = ended(driver)
    assert (status, "run the same command again" in output) == (130, True)
    assert f"holds {stored_runs(store):,} runs" in output
    assert all(map(is_gone, workers))


@pytest.mark.slow
@pytest.mark.parametrize(
    "terminal", [False, pytest.param(True, marks=not_on_windows("has no openpty"))]
)
def test_progress_shows_rate_and_time_left(tmp_path, terminal):
    spec = write_spec(tmp_path, "walk", replicates=10**5, params={"nap": 0.02})
    reading, writing = os.openpty() if terminal else os.pipe()
    command, shown = [*COMMAND, "run", spec, "--store", tmp_path / "s"], b""
    with started(command, stderr=writing, env={"TERM": "xterm", "COLUMNS": "120"}):
        os.close(writing)
        while not re.search(rb"walk: [\d,]+/100,000 runs, .* runs/s, .* left", shown):
            more = os.read(reading, 4096)
            assert more
            shown += more
    os.close(reading)
    assert (b".......... walk" in shown) == terminal


@pytest.mark.slow
@pytest.mark.parametrize("stop", [subprocess.Popen.kill, interrupt])
def test_a_worker_that_holds_the_gil_does_not_outlive_its_driver(tmp_path, stop):
    spec = write_spec(tmp_path, "stuck", params={"marker": str(tmp_path / "begun")})
    with started([*COMMAND, "run", spec, "--store", tmp_path / "s"]) as driver:
        wait_until((tmp_path / "begun").exists)
        workers = descendants(driver)
        stop(driver)
        wait_until(lambda: all(map(is_gone, workers)) and driver.poll() is not None, 30)


@pytest.mark.slow
@pytest.mark.parametrize("fate", ["marked", "damaged"])
def test_a_long_run_goes_on_from_its_checkpoint(tmp_path, fate):
    params, store = {"attempts": 15_000}, tmp_path / "s"
    command = ["run", write_spec(tmp_path, "webworld", params=params), "--store", store]
    with started([*COMMAND, *command], env={"_ECOSWEEP_PAUSE_SECONDS": "0.05"}) as driver:
        (checkpoint,) = wait_until(lambda: list(store.glob("_checkpoints/*.npz")))
        driver.kill()
    assert stored_runs(store) == 0
    if fate == "marked":  # a count that nothing reads shows whether this state is the one used
        state = dict(np.load(checkpoint))
        state["counts"][6] += 1000
        np.savez(checkpoint, **state)
    else:
        checkpoint.write_bytes(checkpoint.read_bytes()[:-999])
    done = invoke(*command)
    assert (done.exit_code, "starts again" in done.stderr) == (0, fate == "damaged")
    results, unbroken = ecosweep.open(store), ecosweep.simulate("webworld", params=params)
    assert results.runs["capped"][0] == unbroken["capped"] + 1000 * (fate == "marked")
    assert_frame_equal(
        results.scan("species").drop("point", "replicate").collect(),
        unbroken["species"],
        check_exact=True,
    )
    assert not (store / "_checkpoints").exists()


@pytest.mark.slow
def test_a_disk_that_fills_gives_a_message_and_keeps_what_was_committed(tmp_path):
    resource = pytest.importorskip("resource")

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    store = tmp_path / "s"
    ecosweep.run(write_spec(tmp_path, "bulky", replicates=3), store=store)
    command = ["run", write_spec(tmp_path, "bulky", replicates=24), "--store", store]
    status, output = run_command(*command, preexec_fn=small_disk)
    assert (status, "Make room" in output) == (1, True), output
    assert stored_runs(store) >= 3
    assert invoke("verify", store).exit_code == invoke(*command).exit_code == 0
    assert ecosweep.open(store).scan("draws").collect().height == 24 * 2000


def test_an_unwritable_store_is_refused(tmp_path):
    spec = write_spec(tmp_path, "walk")
    done = invoke("run", spec, "--store", spec / "inside-a-file.zarr")
    assert (done.exit_code, "Cannot write" in done.stderr) == (2, True)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets us follow a daemon")
def test_nothing_that_a_model_starts_outlives_a_killed_driver(tmp_path):
    spec = write_spec(tmp_path, "spawning", params={"marker": str(tmp_path / "begun")})
    with started([*COMMAND, "run", spec, "--store", tmp_path / "s"]) as driver:
        wait_until((tmp_path / "begun").exists)
        processes = descendants(driver)
        assert [each.name() for each in processes].count("sleep") == 2
        driver.kill()
        wait_until(lambda: all(map(is_gone, processes)), 30)


def test_a_run_over_its_memory_limit_fails_alone(client):
    def hoard(megabytes=0, hold=0.0):
        kept = np.ones(megabytes * 125_000)
        time.sleep(hold)
        return len(kept)

    points = [{"megabytes": 1}, {"megabytes": 2}, {"megabytes": 400, "hold": 300.0}]
    with pytest.warns(UserWarning, match="1 run failed.*memory_limit of 300.0 MB"):
        results = ecosweep.run(hoard, points=points, memory_limit="300 MB", client=client)
    assert results.runs["megabytes"].to_list() == [1, 2]
