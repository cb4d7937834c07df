import asyncio
import contextlib
import socket
import subprocess
import time
import urllib.request

import distributed
import psutil
import pytest
import yaml

import ecosweep
from ecosweep.runner.backends.clusters import quiet_dask
from tests.commands import (
    COMMAND,
    LOOPBACK,
    assert_same_rows,
    descendants,
    ended,
    gated_spec,
    invoke,
    run_command,
    started,
    stored_runs,
    wait_until,
    write_spec,
)
from tests.deploy.services import BIN, PRIVATE, dask_worker, free_port, need, server


def certificate(folder, name):
    """One self-signed certificate as authority and for every role: Dask's flags and settings."""
    need("openssl")
    cert, key = str(folder / f"{name}.pem"), str(folder / f"{name}.key")
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    subprocess.run(
        [*request.split(), "-keyout", key, "-out", cert], check=True, capture_output=True
    )
    prefix = "DASK_DISTRIBUTED__COMM__TLS__"
    settings = {
        f"{prefix}CA_FILE": cert,
        f"{prefix}CLIENT__CERT": cert,
        f"{prefix}CLIENT__KEY": key,
    }
    return ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key], settings


@contextlib.contextmanager
def scheduler(*flags, protocol="tcp"):
    port = free_port()
    command = [BIN / "dask", "scheduler", "--protocol", protocol, "--port", port, *PRIVATE, *flags]
    with server(command, port) as process:
        yield f"{protocol}://127.0.0.1:{port}", process


def test_tls_workers_that_come_and_go(tmp_path):
    flags, ours = certificate(tmp_path, "ours")
    _, foreign = certificate(tmp_path, "foreign")
    (spec, gate), store = gated_spec(tmp_path), tmp_path / "s"
    command = ["run", spec, "--store", store, "--scheduler", tmp_path / "scheduler.json"]
    with scheduler(*flags, "--scheduler-file", command[-1], protocol="tls") as (address, process):
        wait_until(command[-1].exists)
        status, output = run_command(*command, env=foreign)
        assert (status, "Cannot connect" in output, store.exists()) == (2, True, False)
        with started([*COMMAND, *command, "--wait-for-workers", 180], env=ours) as driver:
            wait_until(lambda: "waiting for workers" in invoke("status", store).stdout)
            with dask_worker(address, *flags):
                wait_until(lambda: stored_runs(store))
            gate.unlink()
            with dask_worker(address, *flags) as worker:
                assert ended(driver)[0] == 0
                assert (descendants(worker), worker.poll(), process.poll()) == ([], None, None)
                security = distributed.Security(
                    tls_ca_file=flags[1], tls_client_cert=flags[3], tls_client_key=flags[5]
                )
                with distributed.Client(address, security=security) as client:
                    assert (
                        client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
                        == 0
                    )
    assert_same_rows(ecosweep.open(store), ecosweep.run(spec))


@pytest.mark.parametrize(("package", "library"), [("numba", "numba"), ("PyYAML", "yaml")])
def test_a_worker_with_another_library_is_refused_by_name(tmp_path, package, library):
    record = tmp_path / f"old/{package}-0.1.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text(f"Name: {package}\nVersion: 0.1\n")
    model = "import yaml\ndef draw(rng):\n    return {'x': rng.normal(yaml.safe_load('1'))}\n"
    (tmp_path / "own.py").write_text(model)
    spec = write_spec(tmp_path, "own.py:draw", replicates=40)
    with (
        scheduler() as (address, _),
        dask_worker(address, env={"PYTHONPATH": str(tmp_path / "old")}),
        distributed.Client(address) as client,
    ):
        client.wait_for_workers(1)
        (odd,) = client.nthreads()
        command = ["run", spec, "--store", tmp_path / "s", "--scheduler", address]
        done = invoke(*command)
        assert done.exit_code == 1
        assert f"Worker {odd} is refused: it has {library} 0.1 where the driver has" in done.stderr
        assert stored_runs(tmp_path / "s") == 0
        local = ecosweep.run(spec, workers=1, progress=False)
        with pytest.raises(ecosweep.RunError, match=f"has {library} 0.1"):
            local.derive(text=lambda run: yaml.safe_dump(1), client=client)
        with dask_worker(address):
            client.wait_for_workers(2)
            done = invoke(*command)
    assert (done.exit_code, stored_runs(tmp_path / "s")) == (0, 40)


@pytest.mark.parametrize(
    ("victim", "expected"), [("worker", "no workers for 2 seconds"), ("scheduler", "was lost")]
)
def test_losing_the_cluster_ends_in_a_message(tmp_path, victim, expected):
    spec, store = (
        write_spec(tmp_path, "walk", replicates=10**5, params={"nap": 0.05}),
        tmp_path / "s",
    )
    with scheduler() as (address, process), dask_worker(address) as worker:
        with distributed.Client(address) as client:
            client.wait_for_workers(1)
        flags = ["--store", store, "--scheduler", address, "--wait-for-workers", 2]
        with started([*COMMAND, "run", spec, *flags]) as driver:
            seen = wait_until(lambda: stored_runs(store))
            (worker if victim == "worker" else process).kill()
            status, output = ended(driver)
    assert (status, expected in output) == (1, True), output
    assert stored_runs(store) >= seen


def test_a_run_that_outlives_its_workers_is_tried_four_times_on_any_scheduler(tmp_path):
    """Dask would multiply the tries by its own, and blame the runs that wait behind this one."""

    def endless(rng, index=0):
        with (tmp_path / "starts").open("a") as log:
            print(index, file=log)
        time.sleep(1000 * (index == 1))
        return {"x": index}

    async def end_a_worker_at_each_start():
        for count in range(1, 5):
            while (tmp_path / "starts").read_text().count("1") < count:
                await asyncio.sleep(0.05)
            await asyncio.sleep(1)
            under_way = {task.key for task in workers[-1].state.executing}
            await workers[-1].close(executor_wait=False)
            # Dask would start it again on a worker that came before the driver had withdrawn it.
            for _ in range(200):
                if under_way.isdisjoint(cluster.scheduler.tasks):
                    break
                await asyncio.sleep(0.05)
            workers.append(await new_worker())

    (tmp_path / "starts").touch()
    with (
        quiet_dask(),
        distributed.LocalCluster(n_workers=0, processes=False, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        options = {"nthreads": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}

        async def new_worker():
            return await distributed.Worker(cluster.scheduler_address, memory_limit=0, **options)

        workers = [client.sync(new_worker)]
        client.loop.add_callback(end_a_worker_at_each_start)
        with pytest.warns(UserWarning, match="started 4 times"):
            results = ecosweep.run(endless, sweep={"index": [0, 1, 2]}, client=client)
        client.sync(workers[-1].close)
    assert results.runs["index"].to_list() == [0, 2]
    assert (tmp_path / "starts").read_text().split().count("1") == 4


def test_a_dropped_connection_is_survived(tmp_path):
    def hang_up(dask_scheduler, spared):
        for name, stream in dask_scheduler.client_comms.items():
            if name != spared:
                stream.comm.abort()

    (spec, gate), store = gated_spec(tmp_path), tmp_path / "s"
    with scheduler() as (address, _), dask_worker(address), distributed.Client(address) as client:
        with started([*COMMAND, "run", spec, "--store", store, "--scheduler", address]) as driver:
            assert wait_until(lambda: stored_runs(store)) < 100
            client.run_on_scheduler(hang_up, spared=client.id)
            gate.unlink()
            status, output = ended(driver)
        assert status == 0, output
    assert ecosweep.open(store).runs["replicate"].to_list() == list(range(100))


def test_a_scheduler_that_is_not_there(tmp_path):
    spec = write_spec(tmp_path, "walk")
    with socket.create_server(("127.0.0.1", 0)) as mute:
        for given, expected in [
            (f"tcp://127.0.0.1:{mute.getsockname()[1]}", "Cannot connect"),
            (tmp_path / "absent.json", "neither a scheduler file"),
            (spec, "not a scheduler file"),
        ]:
            done = invoke("run", spec, "--store", tmp_path / "s", "--scheduler", given)
            assert (done.exit_code, expected in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "s").exists()


def test_the_dashboard_is_on_loopback_and_announced(tmp_path):
    spec = write_spec(tmp_path, "walk", replicates=10**5, params={"nap": 0.1})
    with started([*COMMAND, "run", spec, "--store", tmp_path / "s", "--dashboard"]) as driver:
        link = next(line for line in driver.stdout if line.startswith("Dashboard")).split()[1]
        assert link.startswith("http://127.0.0.1:")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(link) as page:
            assert b"bokeh" in page.read().lower()
        bound = psutil.Process(driver.pid).net_connections("inet")
        assert {connection.laddr.ip for connection in bound} == {"127.0.0.1"}
