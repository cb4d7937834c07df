"""Whatever has happened to the compile cache, kernels run, and at most one line says so."""

import shutil

import numba
import pytest

from ecosweep.kernels.compiler import compile_cache


def double(x):
    return 2 * x


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Call a kernel as a new process would. Returns the cache's hits and the lines printed."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def call():
        monkeypatch.setattr(compile_cache, "_notified", False)
        kernel = numba.njit(double)
        compile_cache.use_cache(kernel, lambda: "network")
        assert [repr(kernel(21)), repr(kernel(0.25))] == ["42", "0.5"]
        return kernel.stats.cache_hits.total(), capsys.readouterr().err.splitlines()

    return call


def flip_a_bit(data, _):
    return data[:500] + bytes([data[500] ^ 1]) + data[501:]


@pytest.mark.parametrize(
    "damage",
    [lambda *_: b"", lambda data, _: data[:-9], flip_a_bit, lambda _, other: other],
    ids=["emptied", "cut short", "one bit flipped", "swapped"],
)
def test_a_damaged_cache_is_rebuilt(run, tmp_path, damage):
    assert run() == (0, [])
    files = list(tmp_path.rglob("*.nbc"))
    contents = [path.read_bytes() for path in files]
    for path, data, other in zip(files, contents, contents[::-1], strict=True):
        path.write_bytes(damage(data, other))
    hits, (notice,) = run()
    assert hits == 0 and "is damaged" in notice and str(files[0].parent) in notice
    assert run() == (2, [])


def test_a_cache_with_no_room_is_bypassed(run, tmp_path):
    resource = pytest.importorskip("resource")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, usual[1]))
    try:
        _, (notice,) = run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert "cannot write" in notice and "NUMBA_CACHE_DIR" in notice
    assert [path.name for path in tmp_path.glob("cache/*/*")] == [".lock"]


def test_a_cache_may_be_deleted_or_replaced_by_a_file(run, tmp_path):
    run()
    shutil.rmtree(tmp_path / "cache")
    assert run() == (0, [])
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").touch()
    _, (notice,) = run()
    assert "cannot write" in notice


def test_only_a_process_that_must_compile_waits_for_the_lock(run, monkeypatch):
    waits = []
    monkeypatch.setattr(compile_cache, "_wait_for_lock", lambda *_: waits.append(True))
    assert (run(), len(waits)) == ((0, []), 2)
    assert (run(), len(waits)) == ((2, []), 2)


def test_a_cache_that_cannot_be_locked_is_still_filled(run, tmp_path):
    run()
    for path in tmp_path.rglob("*.nbc"):
        path.unlink()
    (lock,) = tmp_path.rglob(".lock")
    lock.unlink()
    lock.mkdir()
    assert run() == (0, [])
    assert run() == (2, [])
