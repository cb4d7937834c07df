"""Which workers there are, what they are working on, and when to give up on having none."""

import contextlib
import time
from collections import deque

from ecosweep.errors import RunError
from ecosweep.runner.backends.clusters import Backend
from ecosweep.runner.messages import Attempt, Refusal

_POLL_SECONDS = 0.5
_SLOTS_A_SECOND = 4000
"""A large cluster is asked less often, and given longer to answer."""
_ANSWER_SECONDS = 30
_RECONNECT_SECONDS = 8
_GO_ON = "The results so far are saved. Run the same command again to continue."


class WorkerMonitor:
    def __init__(self, backend: Backend, topic: str) -> None:
        self._backend, self._topic = backend, topic
        self._subscribed_on: object = None
        self.attempts: deque[Attempt] = deque()
        """The workers' notes as they arrive, for the driver to take."""
        self.threads: dict[str, int] = {}
        """The number of threads of each worker that has not been refused."""
        self.refused: dict[str, str] = {}
        self._poll_at, self._last_had_workers = 0.0, time.monotonic()

    @property
    def slots(self) -> int:
        return sum(self.threads.values())

    def refuse(self, refusal: Refusal) -> str | None:
        """Use this worker no more. Returns what to tell the user, the first time."""
        known = refusal.worker in self.refused
        self.refused[refusal.worker] = f"Worker {refusal.worker} is refused: it {refusal.reason}."
        self.threads.pop(refusal.worker, None)
        self._poll_at = 0.0
        return None if known else self.refused[refusal.worker]

    def update(self) -> bool:
        """Ask the scheduler for its workers, now and then. Returns whether it was asked."""
        now = time.monotonic()
        if now < self._poll_at:
            return False
        self._poll_at = now + _POLL_SECONDS + self.slots / _SLOTS_A_SECOND
        present = self._ask_scheduler()
        client = self._backend.client
        if self._subscribed_on is not client.scheduler_comm:  # a new connection has no topics
            self._subscribed_on = client.scheduler_comm
            client.subscribe_topic(self._topic, lambda e: self.attempts.append(Attempt(*e[1])))
        self.threads = {name: count for name, count in present.items() if name not in self.refused}
        self._backend.poll()
        if self.threads:
            self._last_had_workers = now
        elif present:
            reasons = "\n".join(self.refused[name] for name in list(present)[:3])
            raise RunError(
                f"{reasons}\nInstall on the workers the same packages, in the same versions, as "
                "on the machine where you started the run."
            )
        elif now - self._last_had_workers > self._backend.worker_timeout:
            raise RunError(
                f"The cluster has had no workers for {self._backend.worker_timeout:g} seconds. "
                f"Start some, or wait longer with --wait-for-workers. {_GO_ON}"
            )
        return True

    def _ask_scheduler(self) -> dict[str, int]:
        """A client that loses its connection makes a new one by itself, given a moment."""
        client, deadline = self._backend.client, time.monotonic() + _RECONNECT_SECONDS
        while client.status in ("running", "connecting") and time.monotonic() < deadline:
            with contextlib.suppress(OSError, AttributeError):
                if client.status == "running":
                    ask = client.scheduler.ncores
                    patience = _ANSWER_SECONDS * (1 + self.slots / _SLOTS_A_SECOND)
                    return dict(client.sync(ask, callback_timeout=patience))
            time.sleep(0.1)
        raise RunError(f"The connection to the Dask scheduler was lost. {_GO_ON}")
