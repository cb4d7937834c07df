"""The user's choice of where to run. Dask loads only once that has been checked."""

import contextlib
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ecosweep.errors import InputError, require
from ecosweep.runner.launcher import warm_up
from ecosweep.spec.checks import real_number, whole_number

if TYPE_CHECKING:
    from ecosweep.runner.backends.clusters import Backend
    from ecosweep.runner.backends.queue_file import QueueFile


@dataclass
class BackendOptions:
    """Used in a `with` block, it keeps one cluster open for all the runs inside."""

    workers: int | None = None
    client: Any = None
    scheduler: str | None = None
    cluster: str | None = None
    wait_for_workers: float | None = None
    dashboard: bool = False
    queue: "QueueFile | None" = field(default=None, init=False)
    _backend: "Backend | None" = field(default=None, init=False)
    _held: contextlib.ExitStack = field(default_factory=contextlib.ExitStack, init=False)
    _depth: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        places = ("workers", "client", "scheduler", "cluster")
        given = [name for name in places if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"Give {given[0]} or {given[1]}, not both.")
        if self.workers is not None:
            self.workers = whole_number("workers", self.workers, 1, 1024)
        if self.wait_for_workers is not None:
            real_number("wait_for_workers", self.wait_for_workers, positive=True)
        if self.client is not None and getattr(self.client, "status", None) != "running":
            raise InputError(f"client must be a connected Dask Client, not {self.client!r}.")
        if self.dashboard:
            if self.scheduler is not None:
                raise InputError("A scheduler serves its own dashboard; leave out --dashboard.")
            require("dashboard", "--dashboard")
        if self.cluster is not None:
            from ecosweep.runner.backends.queue_file import read_queue_file

            self.queue = read_queue_file(Path(self.cluster))

    def __enter__(self) -> Self:
        self._depth += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._backend = None
            self._held.close()

    def check(self, uses_numba: bool) -> None:
        """Make the checks that need the scheduler or the queue, before the store is touched."""
        if (self.client, self.scheduler, self.queue) == (None, None, None):
            warm_up(uses_numba)  # while Dask loads
        if self.scheduler is not None:
            self.backend()
        if self.queue is not None:
            self.queue.check_commands()

    def backend(self) -> "Backend":
        if self._backend is None:
            self._backend = self._held.enter_context(self._opened())
            self._backend.worker_timeout = self.wait_for_workers or self._backend.worker_timeout
            if self.dashboard:
                print(f"Dashboard: {self._backend.client.dashboard_link}", file=sys.stderr)
        return self._backend

    def _opened(self) -> contextlib.AbstractContextManager["Backend"]:
        from ecosweep.runner.backends import clusters

        if self.client is not None:
            return contextlib.nullcontext(clusters.Backend(self.client, may_grow=True))
        if self.scheduler is not None:
            return clusters.scheduler_backend(self.scheduler)
        if self.queue is not None:
            from ecosweep.runner.backends.queue import queue_backend

            return queue_backend(self.queue, self.dashboard)
        if self.dashboard:
            return clusters.local_backend(self.workers, dashboard=True)

        from ecosweep.runner.backends.kept import kept_backend

        return kept_backend(self.workers)
