import signal

import pytest

import ecosweep
from ecosweep.inference.weights import KeptWeights
from tests import toy_models
from tests.commands import (
    COMMAND,
    assert_same_rows,
    ended,
    gated_spec,
    invoke,
    started,
    stored_runs,
    wait_until,
    write_spec,
)
from tests.deploy.conftest import SECRET
from tests.deploy.services import free_port


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP])
def test_a_second_writer_waits_for_the_first_to_die(s3, tmp_path, blow):
    spec, gate = gated_spec(tmp_path)
    store = f"s3://my-bucket/{blow.name}.zarr"
    command = ["run", spec, "--store", store]
    with started([*COMMAND, *command, "--workers", 1]) as first:
        wait_until(lambda: stored_runs(store))
        second = invoke(*command)
        assert (second.exit_code, "Another process is writing" in second.stderr) == (2, True)
        assert "running" in invoke("status", store).stdout
        first.send_signal(blow)
        assert 0 < stored_runs(store) < 100
        gate.unlink()
        assert invoke(*command).exit_code == 0
        if blow == signal.SIGSTOP:  # it wakes with runs in hand, and must not write them
            first.send_signal(signal.SIGCONT)
            status, output = ended(first)
            assert (status, "taken over" in output) == (1, True), output
    assert "complete" in invoke("status", store).stdout
    assert invoke("verify", store).exit_code == 0
    assert_same_rows(ecosweep.open(store), ecosweep.run(spec))


def test_credentials_reach_no_worker_store_or_report(s3, tmp_path, client):
    store = "s3://my-bucket/nosy.zarr"
    assert ecosweep.run(toy_models.nosy, store=store, client=client).runs["keys"][0] == ""
    assert invoke("report", store, "-o", tmp_path / "r.html").exit_code == 0
    written = [*s3.cat(s3.find(store)).values(), (tmp_path / "r.html").read_bytes()]
    assert not any(SECRET.encode() in data for data in written)
    done = invoke("status", f"s3://id:{SECRET}@my-bucket/x")
    assert (done.exit_code, SECRET in done.output) == (2, False)


def test_repair_in_a_bucket(s3, client):
    spec = {"model": toy_models.walk, "replicates": 5, "client": client}
    store = "s3://my-bucket/damaged.zarr"
    ecosweep.run(**spec, store=store)
    s3.rm(f"{store}/series/size/c/0")
    assert invoke("verify", store).exit_code == 1
    assert invoke("verify", store, "--repair").exit_code == 0
    assert_same_rows(ecosweep.run(**spec, store=store), ecosweep.run(**spec))


def test_places_that_cannot_hold_a_store(s3, tmp_path, monkeypatch):
    spec = write_spec(tmp_path, "walk")
    s3.pipe("my-bucket/photos/cat.jpg", b"cat")
    for store, expected in [
        ("s3://no-bucket/x", "no bucket no-bucket"),
        ("s3://my-bucket/photos", "something other than"),
        ("gs://my-bucket/x", "gs:// is neither"),
    ]:
        done = invoke("run", spec, "--store", store)
        assert (done.exit_code, expected in done.stderr) == (2, True), done.stderr
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    done = invoke("status", "s3://my-bucket/x")
    assert (done.exit_code, "AWS_ENDPOINT_URL" in done.stderr) == (1, True)


def test_a_bad_lease_length_is_refused(s3, monkeypatch):
    monkeypatch.setenv("ECOSWEEP_LEASE_SECONDS", "soon")
    refused = invoke("status", "s3://my-bucket/any.zarr")
    assert (refused.exit_code, "a positive number, not 'soon'" in refused.stderr) == (2, True)


def test_weights_are_kept_in_a_bucket(s3):
    kept = KeptWeights("s3://my-bucket/inference")
    assert kept.read("training", 4) is None
    kept.write("training", b"1234")
    kept.write("another", b"5678")
    assert KeptWeights("s3://my-bucket/inference").read("training", 4) == b"1234"
    assert kept.read("another", 4) == b"5678"
