"""A dask-jobqueue cluster, whose jobs are replaced when they end."""

import contextlib
import getpass
import logging
import math
import re
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import distributed
from dask_jobqueue.core import JobQueueCluster

from ecosweep.errors import InputError, RunError
from ecosweep.runner.backends.clusters import PRIVATE_HTTP, Backend, quiet_dask
from ecosweep.runner.backends.credentials import credential_names
from ecosweep.runner.backends.queue_file import SYSTEMS, QueueFile

_FIRST_LOOK_SECONDS, _LONGEST_GAP_SECONDS = 2.0, 30.0
_FALSE_STARTS = 3


@contextlib.contextmanager
def queue_backend(queue: QueueFile, dashboard: bool) -> Iterator[Backend]:
    with quiet_dask(), contextlib.ExitStack() as held:
        refusals: list[str] = []
        try:
            cluster = JobQueueCluster(
                job_cls=_discreet_job(queue.job_class, refusals),
                security=queue.tls or None,
                shared_temp_directory=str(Path.cwd()),  # for temporary keys, private to the user
                scheduler_options={"dashboard_address": PRIVATE_HTTP, "dashboard": dashboard}
                | queue.scheduler,
                silence_logs=logging.CRITICAL,
                **queue.job_options(),
            )
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(
                f"Cannot start a scheduler for the jobs: {error.__cause__ or error}\nCheck "
                "[scheduler] in the cluster file, and that this folder is writable."
            ) from None
        held.enter_context(cluster)
        client = held.enter_context(distributed.Client(cluster, set_as_default=False))
        if queue.fewest_jobs < queue.most_jobs:
            # Our tasks are short, so by its usual target Dask would ask for too few jobs.
            cluster.adapt(
                minimum_jobs=queue.fewest_jobs, maximum_jobs=queue.most_jobs, target_duration="0.1s"
            )
        else:
            cluster.scale(jobs=queue.most_jobs)
        monitor = _JobMonitor(cluster, queue, refusals)
        yield Backend(client, math.inf, "waiting in the queue", queue.slots, monitor.poll)


def _discreet_job(job_class: Any, refusals: list[str]) -> Any:
    """Batch systems hand a job the submitter's environment, credentials and all."""
    unset = "".join(f"-u {name} " for name in credential_names() if name.isidentifier())

    async def start(self: Any) -> None:
        try:
            await job_class.start(self)
        except (RuntimeError, ValueError, OSError) as error:  # Dask would only log it
            refusals.append(str(error).rpartition("stderr:")[2].strip())
            self.job_id = ""

    async def close(self: Any) -> None:
        await job_class.close(self)
        self.status = distributed.Status.closed  # Dask asserts this; dask-jobqueue omits it

    submit = f"env {unset}{job_class.submit_command}"
    members = {"submit_command": submit, "start": start, "close": close}
    return type(job_class.__name__, (job_class,), members)


class _JobMonitor:
    """Dask notices a worker that leaves, but neither replaces it nor sees a job end unstarted."""

    def __init__(self, cluster: Any, queue: QueueFile, refusals: list[str]) -> None:
        self._cluster, self._queue, self._refusals = cluster, queue, refusals
        self._began = time.monotonic()
        self._look_at = self._began + _FIRST_LOOK_SECONDS
        self._ever_connected: set[str] = set()
        self._false_starts = 0

    def poll(self) -> None:
        cluster, now = self._cluster, time.monotonic()
        names = {worker["name"] for worker in list(cluster.scheduler_info["workers"].values())}
        jobs = dict(cluster.workers)
        connected = {job.job_id for name, job in jobs.items() if name in names}
        if connected - self._ever_connected:
            self._false_starts = 0
            self._refusals.clear()
        self._ever_connected |= connected
        if now < self._look_at:
            return
        # A busy batch system must not be asked often.
        gap = min(_LONGEST_GAP_SECONDS, max(_FIRST_LOOK_SECONDS, (now - self._began) / 20))
        self._look_at = now + gap
        absent = {name: job for name, job in jobs.items() if name not in names}
        listed = self._listed_jobs() if absent else None
        for name, job in absent.items():
            if job.job_id == "" or (listed is not None and job.job_id not in listed):
                self._false_starts += job.job_id not in self._ever_connected
                cluster.sync(self._forget, name, job)
        if not names:
            self._fail_fast(others_queued=bool(cluster.workers))
        cluster.scale(jobs=max(self._queue.fewest_jobs, len(cluster.worker_spec)))

    async def _forget(self, name: str, job: Any) -> None:
        """Scaling submits a job for each name in the cluster's plan that has none."""
        if self._cluster.workers.get(name) is job:
            del self._cluster.workers[name]
            await job.close()

    def _fail_fast(self, others_queued: bool) -> None:
        if self._refusals:
            if not others_queued and (not self._ever_connected or self._false_starts > 20):
                raise RunError(f"{self._queue.system} refused the job: {self._refusals[-1]}")
        elif self._false_starts >= _FALSE_STARTS + self._queue.most_jobs:
            raise RunError(
                f"{self._false_starts} jobs in a row ended before their worker connected. Read "
                f"their logs in {self._queue.job_options()['log_directory']}: the nodes need this "
                "Python environment, this folder, and a route to [scheduler]'s host."
            )

    def _listed_jobs(self) -> set[str] | None:
        """None if the batch system does not answer."""
        try:
            command = SYSTEMS[self._queue.system].listing.format(user=getpass.getuser()).split()
            listing = subprocess.run(command, capture_output=True, text=True, timeout=10)
        except (OSError, KeyError, subprocess.TimeoutExpired):
            return None
        if listing.returncode and "No unfinished job" not in listing.stderr:  # LSF's empty list
            return None
        return set(re.findall(r"^\s*(\d+)", listing.stdout, re.MULTILINE))
