"""Where tasks run: a Dask client, and what the driver must do to look after it."""

import asyncio
import contextlib
import json
import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import distributed
from dask.system import CPU_COUNT
from distributed.utils import silence_logging_cmgr

from ecosweep.errors import InputError
from ecosweep.runner.backends import no_ports
from ecosweep.runner.task import leave_worker

LOOPBACK = "127.0.0.1"
PRIVATE_HTTP = f"{LOOPBACK}:0"
"""Dask starts HTTP servers even with no dashboard, and would have them on every interface."""
_CONNECT_SECONDS = 4
_LOCAL_SETTINGS = {
    # Dask's own monitoring would take a few percent of a core from the models.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-ttl": None,  # or a laptop that slept would wake with no worker
    # A site's settings for shared clusters must not end this one.
    "distributed.scheduler.idle-timeout": None,
    "distributed.worker.lifetime.duration": None,
}
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}")


@dataclass
class Backend:
    client: Any
    worker_timeout: float = 30.0
    """How many seconds without any worker end the run."""
    waiting: str = "waiting for workers"
    max_slots: int = 1
    """Tasks are submitted for at least this many threads, which adaptive clusters go by."""
    may_grow: bool = False
    """Whether it is someone else's, and so may be adaptive with a maximum that we do not know."""
    poll: Callable[[], None] = lambda: None
    lost_worker_advice: str = (
        "It may need more memory than a worker has, or more time than a worker lives, as in a "
        "batch job with a short wall time"
    )
    """What to tell the user about a run whose worker keeps ending under it."""
    is_local: bool = False

    def leave(self, token: str) -> None:
        """End the processes of one call."""
        if not self.is_local:
            self.client.run(leave_worker, token, on_error="ignore", callback_timeout=3)


def quiet_dask() -> contextlib.AbstractContextManager[None]:
    """A cluster's own `silence_logs` ends just before it has closed, in time for a traceback."""
    return silence_logging_cmgr(logging.CRITICAL)


def requires_encryption() -> bool:
    return bool(dask.config.get("distributed.comm.require-encryption", False))


@contextlib.contextmanager
def local_backend(workers: int | None, dashboard: bool = False) -> Iterator[Backend]:
    """One Dask worker inside this process, each of whose threads feeds a process of the model's.

    Nothing is spawned from the user's script, so it needs no `__main__` guard.
    """
    # Nothing leaves the process, so there is nothing to encrypt.
    shared = {"protocol": no_ports.PROTOCOL, "security": distributed.Security(False)}
    scheduler = {
        "cls": distributed.Scheduler if dashboard else no_ports.Scheduler,
        "options": shared | {"dashboard": dashboard, "dashboard_address": PRIVATE_HTTP},
    }
    worker = {
        "cls": no_ports.Worker,
        "options": shared | {"nthreads": workers or CPU_COUNT, "memory_limit": 0},
    }
    held = contextlib.ExitStack()
    with quiet_dask(), dask.config.set(_LOCAL_SETTINGS):
        try:
            cluster = distributed.SpecCluster(
                {0: worker}, scheduler, security=shared["security"], silence_logs=logging.CRITICAL
            )
            held.enter_context(cluster)
            client = held.enter_context(distributed.Client(cluster, set_as_default=False))
        except Exception as error:
            held.close()
            raise InputError(
                f"Cannot start Dask on this machine: {error.__cause__ or error}\nCheck Dask's "
                "configuration: the files in ~/.config/dask and /etc/dask, and the environment "
                "variables that begin with DASK_."
            ) from None
    try:
        yield Backend(client, is_local=True)
    finally:
        with quiet_dask():
            held.close()


@contextlib.contextmanager
def scheduler_backend(given: str) -> Iterator[Backend]:
    """Someone else's scheduler. TLS comes from Dask's own configuration."""
    address = _address(given)
    try:
        # A client would wait for ever on a port that accepts and then says nothing.
        asyncio.run(asyncio.wait_for(_greet(address), _CONNECT_SECONDS + 1))
        client = distributed.Client(address, set_as_default=False)
    except Exception as error:
        cause = error.__cause__ or error
        raise InputError(
            f"Cannot connect to a Dask scheduler at {address}: {str(cause) or 'no answer'}\n"
            "Check that it is running at that address. For a tls:// address, also check the "
            "certificates under distributed.comm.tls in Dask's configuration."
        ) from None
    with quiet_dask(), client:  # we explain a lost connection ourselves
        yield Backend(client, may_grow=True)


async def _greet(address: str) -> None:
    security = distributed.Security().get_connection_args("client")
    async with distributed.rpc(address, connection_args=security, timeout=_CONNECT_SECONDS) as peer:
        if (await peer.identity())["type"] == "Worker":
            raise ConnectionError("that is a worker")


def _address(given: str) -> str:
    address = given
    if Path(given).is_file():
        try:
            address = str(json.loads(Path(given).read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{given} is not a scheduler file, as `dask scheduler --scheduler-file` writes."
            ) from None
    if not _ADDRESS.fullmatch(address):
        raise InputError(
            f"{address!r} is neither a scheduler file that exists nor an address such as "
            "tcp://host:8786."
        )
    return address
