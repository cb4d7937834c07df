"""A real proxy before the S3 server, which fails on request."""

import http.client
import http.server
import os
import threading
import time
from types import SimpleNamespace

import pytest

import ecosweep
from ecosweep.store.backends import s3 as backend
from ecosweep.store.storage import storage_at
from tests.ensembles.test_store import assert_holds, block, open_writer


class Proxy(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def forward(self):
        fault, headers, reply = self.server.fault(self), [], b"<html>Bad luck</html>"
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        status = fault
        if isinstance(fault, tuple):
            status, code = fault
            reply = f"<Error><Code>{code}</Code><Message>No.</Message></Error>".encode()
        if fault in (None, "lose the reply", "cut the reply"):
            upstream = http.client.HTTPConnection(self.server.upstream)
            wanted = {k: v for k, v in self.headers.items() if k.lower() != "expect"}
            upstream.request(self.command, self.path, body, wanted)
            with upstream.getresponse() as answer:
                status, headers, reply = answer.status, answer.getheaders(), answer.read()
            upstream.close()
        self.close_connection = True
        if fault not in ("hang up", "lose the reply"):
            self.send_response_only(status)
            for name, value in headers or [("Content-Length", len(reply)), ("Connection", "close")]:
                self.send_header(name, value)
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(reply[:5] if fault == "cut the reply" else reply)

    do_GET = do_PUT = do_HEAD = do_DELETE = forward


@pytest.fixture
def proxy(s3, monkeypatch):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        server.upstream = os.environ["AWS_ENDPOINT_URL"].removeprefix("http://")
        server.fault = lambda request: None
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def clock(monkeypatch):
    """The backend's time passes only when it sleeps."""
    clock = SimpleNamespace(now=1.0, time=time.time, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(backend, "time", clock)
    monkeypatch.setenv("ECOSWEEP_LEASE_SECONDS", "1000")
    return clock


def opened(store):
    context, writer = open_writer(storage_at(store))
    writer.add_runs(block(0, 1))
    writer.commit()
    return context, writer


def test_a_writer_outlasts_every_kind_of_outage_for_five_minutes(proxy, clock, capsys):
    context, writer = opened("s3://my-bucket/outages.zarr")
    faults, began = [503, 502, 500, 429, "hang up", "lose the reply"], clock.now
    seen = []

    def fault(request):
        if clock.now < began + 299 and request.command == "PUT":
            seen.append(clock.now)
            return faults[len(seen) % len(faults)]
        return None

    proxy.fault = fault
    writer.add_runs(block(1, 2))
    writer.commit()
    context.__exit__(None, None, None)
    assert clock.now > began + 299
    assert len(seen) < 60  # it backed off
    assert capsys.readouterr().err.count("Trying again for up to 5 minutes") == 1
    cuts = ["cut the reply", 503]
    proxy.fault = lambda request: cuts.pop() if cuts else None
    assert_holds("s3://my-bucket/outages.zarr", {0: 1, 1: 2})


@pytest.mark.parametrize(("status", "least", "most"), [(503, 300, 320), (403, 0, 0), (507, 0, 0)])
def test_a_writer_gives_up_in_the_end_and_loses_no_commit(proxy, clock, status, least, most):
    store = f"s3://my-bucket/lost{status}.zarr"
    context, writer = opened(store)
    proxy.fault, began = lambda request: status, clock.now
    writer.add_runs(block(1, 2))
    for step in (writer.commit, lambda: context.__exit__(None, None, None)):
        with pytest.raises(ecosweep.StoreError, match=f"{status}. The results"):
            step()
    assert least <= clock.now - began <= most
    proxy.fault = lambda request: None
    assert_holds(store, {0: 1})


def test_a_service_that_wants_bare_tags_and_no_new_checksums(proxy, clock, monkeypatch):
    monkeypatch.setenv("ECOSWEEP_LEASE_SECONDS", "200")

    def like_ceph(request):
        if any("checksum" in name.lower() for name in request.headers):
            return 400, "XAmzContentSHA256Mismatch"
        if '"' in request.headers.get("If-Match", ""):
            return 412, "PreconditionFailed"
        return None

    proxy.fault, store = like_ceph, "s3://my-bucket/ceph.zarr"
    first, _ = opened(store)
    first.__exit__(None, None, None)
    paused, stale = open_writer(storage_at(store))
    successor, writer = open_writer(storage_at(store))  # it waits out the lease, on our clock
    writer.add_runs(block(1, 2))
    writer.commit()
    successor.__exit__(None, None, None)
    stale.add_runs(block(1, 9))
    for step in (stale.commit, lambda: paused.__exit__(None, None, None)):
        with pytest.raises(ecosweep.StoreError, match="taken over"):
            step()
    assert_holds(store, {0: 1, 1: 2})


@pytest.mark.parametrize("verb", ["ignores", "rejects"])
def test_a_service_without_conditional_writes_is_refused(proxy, verb):
    def fault(request):
        if verb == "rejects" and "If-Match" in request.headers:
            return 412, "PreconditionFailed"
        del request.headers["If-Match"]
        return None

    proxy.fault = fault
    with pytest.raises(ecosweep.InputError, match=f"{verb} the If-Match header"):
        opened(f"s3://my-bucket/{verb}.zarr")


def test_a_rejected_checksum_is_not_sent_again(proxy, monkeypatch):
    monkeypatch.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", "when_supported")
    rejected = []

    def fault(request):
        if "x-amz-sdk-checksum-algorithm" in request.headers:
            rejected.append(request.path)
            return 400, "XAmzContentSHA256Mismatch"
        return None

    proxy.fault = fault
    with pytest.raises(ecosweep.StoreError, match="XAmzContentSHA256Mismatch"):
        opened("s3://my-bucket/checksums.zarr")
    assert len(rejected) == 1


def test_runs_go_on_during_an_outage(proxy, tmp_path, client, monkeypatch):
    monkeypatch.setattr("ecosweep.runner.collector._COMMIT_SECONDS", 0)
    monkeypatch.setattr(backend, "_LONGEST_WAIT_SECONDS", 0.2)
    monkeypatch.setattr(backend, "_RETRY_SECONDS", 60)
    refused = []

    def marking(rng, index=0):
        time.sleep(0.3)
        (tmp_path / str(index)).touch()
        return {"x": rng.random()}

    def fault(request):
        """From the first run's end to the last one's, so waiting for the service would fail."""
        if 0 < len(list(tmp_path.iterdir())) < 30:
            refused.append(request.path)
            return 503
        return None

    proxy.fault = fault
    sweep = {"index": list(range(30))}
    results = ecosweep.run(marking, sweep=sweep, client=client, store="s3://my-bucket/busy.zarr")
    assert refused
    assert results.runs["index"].to_list() == sweep["index"]


def test_a_store_replaced_in_a_bucket_is_not_touched(s3, monkeypatch):
    monkeypatch.setenv("ECOSWEEP_LEASE_SECONDS", "1000")
    store = "s3://my-bucket/replaced.zarr"
    context, writer = opened(store)
    s3.rm(store, recursive=True)
    s3.pipe(f"{store}/zarr.json", b'{"attributes": {}}')
    writer.add_runs(block(1, 9))
    for step in (writer.commit, lambda: context.__exit__(None, None, None)):
        with pytest.raises(ecosweep.StoreError, match="replaced"):
            step()
    assert list(s3.cat(s3.find(store)).values()) == [b'{"attributes": {}}']
