"""The user's choice of where to run, checked without loading Dask."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ecosweep.errors import InputError
from ecosweep.spec.checks import real_number, whole_number

if TYPE_CHECKING:
    from ecosweep.runner.venues import Venue


@dataclass(frozen=True)
class Placement:
    workers: int | None = None
    client: Any = None
    wait_for_workers: float | None = None

    def __post_init__(self) -> None:
        given = [name for name in ("workers", "client") if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"Give {given[0]} or {given[1]}, not both.")
        if self.workers is not None:
            whole_number("workers", self.workers, 1, 1024)
        if self.wait_for_workers is not None:
            real_number("wait_for_workers", self.wait_for_workers, positive=True)
        if self.client is not None and getattr(self.client, "status", None) != "running":
            raise InputError(f"client must be a connected Dask Client, not {self.client!r}.")

    def prepare(self, stack: contextlib.ExitStack) -> Callable[[], "Venue"]:
        """Do what can be refused before the store is touched; the rest waits until it is needed."""

        def open_venue() -> "Venue":
            from ecosweep.runner import venues

            if self.client is not None:
                return venues.Venue(self.client, self.wait_for_workers or venues.PATIENCE_SECONDS)
            return stack.enter_context(venues.local_venue(self.workers and int(self.workers)))

        return open_venue
