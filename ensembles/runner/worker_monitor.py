"""Which workers there are, and when to give up on having none."""

import contextlib
import time

from ecosweep.errors import RunError
from ecosweep.runner.backends.clusters import Backend
from ecosweep.runner.messages import Refusal

_LOOK_SECONDS = 0.5
_ANSWER_SECONDS = 30
_RECONNECT_SECONDS = 8
_GO_ON = "What was committed is safe; run the same command again to go on."


class WorkerMonitor:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.threads: dict[str, int] = {}
        """Of each worker that has not been refused."""
        self.refused: dict[str, str] = {}
        self._look_at, self._last_had_workers = 0.0, time.monotonic()

    @property
    def slots(self) -> int:
        return sum(self.threads.values())

    def refuse(self, refusal: Refusal) -> str | None:
        """Use this worker no more. Returns what to tell the user, the first time."""
        known = refusal.worker in self.refused
        self.refused[refusal.worker] = f"Worker {refusal.worker} is refused: it {refusal.reason}."
        self.threads.pop(refusal.worker, None)
        self._look_at = 0.0
        return None if known else self.refused[refusal.worker]

    def update(self) -> set[str]:
        """Ask the scheduler, now and then. Returns the workers that have left."""
        now = time.monotonic()
        if now < self._look_at:
            return set()
        self._look_at = now + _LOOK_SECONDS
        present = self._ask_scheduler()
        before = set(self.threads)
        self.threads = {name: count for name, count in present.items() if name not in self.refused}
        self._backend.poll()
        if self.threads:
            self._last_had_workers = now
        elif present:
            reasons = "\n".join(self.refused[name] for name in list(present)[:3])
            raise RunError(f"{reasons}\nGive the workers the driver's packages and versions.")
        elif now - self._last_had_workers > self._backend.worker_timeout:
            raise RunError(
                f"The cluster has had no workers for {self._backend.worker_timeout:g} seconds. "
                f"Start some, or allow longer with --wait-for-workers. {_GO_ON}"
            )
        return before - set(self.threads)

    def _ask_scheduler(self) -> dict[str, int]:
        """A client that loses its connection makes a new one by itself, given a moment."""
        client, deadline = self._backend.client, time.monotonic() + _RECONNECT_SECONDS
        while client.status in ("running", "connecting") and time.monotonic() < deadline:
            with contextlib.suppress(OSError, AttributeError):
                if client.status == "running":
                    ask = client.scheduler.ncores
                    return dict(client.sync(ask, callback_timeout=_ANSWER_SECONDS))
            time.sleep(0.1)
        raise RunError(f"The connection to the Dask scheduler was lost. {_GO_ON}")
