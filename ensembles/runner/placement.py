"""The user's choice of where to run. Dask loads only once that has been checked."""

import contextlib
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ecosweep.errors import InputError
from ecosweep.extras import require
from ecosweep.spec.checks import real_number, whole_number

if TYPE_CHECKING:
    from ecosweep.runner.queue_file import QueueFile
    from ecosweep.runner.venues import Venue


@dataclass
class Placement:
    """As a context, it keeps one cluster open for all the runs inside."""

    workers: int | None = None
    client: Any = None
    scheduler: str | None = None
    cluster: str | None = None
    wait_for_workers: float | None = None
    dashboard: bool = False
    queue: "QueueFile | None" = field(default=None, init=False)
    _venue: "Venue | None" = field(default=None, init=False)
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
            from ecosweep.runner.queue_file import read_queue_file

            self.queue = read_queue_file(Path(self.cluster))

    def __enter__(self) -> Self:
        self._depth += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._venue = None
            self._held.close()

    def check(self) -> None:
        """Do what can still be refused, before the store is touched."""
        if self.scheduler is not None:
            self.venue()
        if self.queue is not None:
            self.queue.check_commands()

    def venue(self) -> "Venue":
        if self._venue is None:
            self._venue = self._held.enter_context(self._opened())
            self._venue.patience = self.wait_for_workers or self._venue.patience
            if self.dashboard:
                print(f"Dashboard: {self._venue.client.dashboard_link}", file=sys.stderr)
        return self._venue

    def _opened(self) -> contextlib.AbstractContextManager["Venue"]:
        from ecosweep.runner import venues

        if self.client is not None:
            return contextlib.nullcontext(venues.Venue(self.client))
        if self.scheduler is not None:
            return venues.scheduler_venue(self.scheduler)
        if self.queue is not None:
            from ecosweep.runner.queues import queue_venue

            return queue_venue(self.queue, self.dashboard)
        return venues.local_venue(self.workers, self.dashboard)
