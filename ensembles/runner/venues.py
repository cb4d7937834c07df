"""Where tasks run: a Dask client, and what the driver must do to look after it."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import dask
import distributed
from dask.system import CPU_COUNT

PATIENCE_SECONDS = 30.0
LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Venue:
    client: Any
    patience: float = PATIENCE_SECONDS
    """How many seconds without any worker end the run."""
    waiting: str = "waiting for workers"
    most_slots: int = 1
    """Tasks are submitted for at least this many threads, which is what adaptive clusters go by."""
    tend: Callable[[], None] = lambda: None


@contextlib.contextmanager
def local_venue(workers: int | None) -> Iterator[Venue]:
    """One Dask worker inside this process, each of whose threads feeds a process of the model's.

    Nothing is spawned from the user's script, so it needs no `__main__` guard.
    """
    # Left to themselves, both HTTP servers would listen on every interface.
    private = f"{LOOPBACK}:0"
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        distributed.LocalCluster(
            host=LOOPBACK,
            protocol="tcp://",
            processes=False,
            n_workers=1,
            threads_per_worker=workers or CPU_COUNT,
            memory_limit=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": private},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield Venue(client)
