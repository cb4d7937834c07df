"""The local cluster, kept for a while after a call, since a notebook's next call comes soon."""

import atexit
import contextlib
import os
import threading
from collections.abc import Iterator

from ecosweep.runner.backends.clusters import Backend, local_backend, quiet_dask
from ecosweep.runner.launcher import cool_down

_KEEP_SECONDS = 120


class _Cluster:
    def __init__(self, workers: int | None) -> None:
        self.key = os.getpid(), workers
        self._held = contextlib.ExitStack()
        self.client = self._held.enter_context(local_backend(workers)).client
        self.timer = threading.Timer(0, _close_idle)

    def close(self) -> None:
        self.timer.cancel()
        if self.key[0] == os.getpid():  # a fork has none of its threads
            self._held.close()


_idle: list[_Cluster] = []


@contextlib.contextmanager
def kept_backend(workers: int | None) -> Iterator[Backend]:
    cluster = _take_idle()
    if cluster and (cluster.key, cluster.client.status) != ((os.getpid(), workers), "running"):
        cluster.close()
        cluster = None
    cluster = cluster or _Cluster(workers)
    with quiet_dask():
        try:
            yield Backend(cluster.client, is_local=True)
        except BaseException:
            cluster.close()
            raise
    _close_idle()
    cluster.timer = threading.Timer(_KEEP_SECONDS, _expire)
    cluster.timer.daemon = True
    _idle.append(cluster)
    cluster.timer.start()


def _take_idle() -> _Cluster | None:
    try:
        cluster = _idle.pop()
    except IndexError:
        return None
    cluster.timer.cancel()
    return cluster


def _expire() -> None:
    _close_idle()
    cool_down()


@atexit.register
def _close_idle() -> None:
    while cluster := _take_idle():
        cluster.close()
