"""A dask-jobqueue cluster, whose jobs are replaced when they end."""

import contextlib
import getpass
import itertools
import logging
import math
import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import distributed
from dask_jobqueue.core import JobQueueCluster
from distributed.comm.addressing import get_address_host

from ecosweep.errors import InputError, RunError
from ecosweep.models.environment import credential_names
from ecosweep.runner.backends.clusters import PRIVATE_HTTP, Backend, quiet_dask, requires_encryption
from ecosweep.runner.backends.queue_file import SYSTEMS, QueueFile

_MIN_POLL_SECONDS, _MAX_POLL_SECONDS = 2.0, 30.0
_MAX_FALSE_STARTS = 3
_MAX_REFUSALS = 20
_WAITING = "waiting in the queue"
_NEVER_STARTS = re.compile(
    r"Partition(TimeLimit|Config)|BadConstraints|DependencyNeverSatisfied|MaxMemPerLimit"
    r"|(Account|QOS)NotAllowed|InvalidQOS|QOSMin\w+|(QOS|Assoc)Max\w+Per(Job|Node)(Limit)?"
)
"""Slurm's reasons that waiting does not cure. PartitionNodeLimit may only mean a node is down."""


@contextlib.contextmanager
def queue_backend(queue: QueueFile, dashboard: bool) -> Iterator[Backend]:
    if requires_encryption() and not queue.tls:
        raise InputError(
            "Dask's configuration sets distributed.comm.require-encryption, but the cluster file "
            "has tls = false. Remove that line from the cluster file."
        )
    scheduler_options = {
        "dashboard_address": PRIVATE_HTTP,
        "dashboard": dashboard,
        "allowed_failures": 0,  # the driver counts a run's tries, and Dask must not add its own
    }
    with quiet_dask(), contextlib.ExitStack() as held:
        refusals: list[str] = []
        try:
            cluster = JobQueueCluster(
                job_cls=_job_class(queue, refusals),
                security=queue.tls or None,
                shared_temp_directory=str(Path.cwd()),  # for temporary keys, private to the user
                scheduler_options=scheduler_options | queue.scheduler,
                silence_logs=logging.CRITICAL,
                **queue.job_options(),
            )
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(
                f"Cannot start a scheduler for the jobs: {error.__cause__ or error}\nCheck the "
                "[scheduler] table of the cluster file, and that you can write to this folder."
            ) from None
        held.enter_context(cluster)
        _warn_of_loopback(queue.scheduler.get("host"), get_address_host(cluster.scheduler_address))
        # Fifteen seconds after a worker leaves, Dask cancels whichever job then has its name.
        numbers = itertools.count()
        cluster._new_worker_name = lambda _: f"ecosweep-{next(numbers)}"
        client = held.enter_context(distributed.Client(cluster, set_as_default=False))
        if queue.min_jobs < queue.max_jobs:
            # Our tasks are short, so by its usual target Dask would ask for too few jobs.
            cluster.adapt(
                minimum_jobs=queue.min_jobs, maximum_jobs=queue.max_jobs, target_duration="0.1s"
            )
        else:
            cluster.scale(jobs=queue.max_jobs)
        walltime = f' (walltime = "{queue.job["walltime"]}")' if "walltime" in queue.job else ""
        backend = Backend(
            client,
            worker_timeout=math.inf,
            waiting=_WAITING,
            max_slots=queue.slots,
            lost_worker_advice=(
                f"It probably needs longer than the wall time of a job{walltime}, or more than a "
                "job's memory. Raise walltime or memory in the cluster file"
            ),
        )
        backend.poll = _JobMonitor(backend, queue, refusals).poll
        yield backend


def _warn_of_loopback(host: str | None, address: str) -> None:
    """Dask gives jobs the address and not the name. It will do for a queue of one machine."""
    if host not in (None, "localhost", address) and address.startswith(("127.", "::1")):
        print(
            f"Note. The name {host} stands for {address} here, which jobs on other machines cannot "
            "reach. Give this machine's interface or address under [scheduler] in the cluster "
            "file.",
            file=sys.stderr,
        )


def _job_class(queue: QueueFile, refusals: list[str]) -> Any:
    """dask-jobqueue's class for the batch system, with what it lacks."""
    base = queue.job_class
    # Batch systems hand a job the submitter's environment, credentials and all.
    unset = "".join(f"-u {name} " for name in credential_names() if name.isidentifier())

    async def start(self: Any) -> None:
        try:
            await base.start(self)
        except (RuntimeError, ValueError, OSError) as error:  # Dask would only log it
            printed, _, complaint = str(error).rpartition("stderr:")
            refusals.append(complaint.strip() or printed.rpartition("stdout:")[2].strip())
            self.job_id = ""

    async def submit(self: Any, script: str) -> Any:
        if not getattr(self, "use_stdin", False):
            return await base._submit_job(self, script)
        with Path(script).open() as text:  # dask-jobqueue would discard LSF's standard error
            return await self._call(shlex.split(self.submit_command), stdin=text)

    def job_id(self: Any, output: str) -> Any:
        """Slurm finds a job on another of its clusters only if it is told which."""
        if queue.system == "slurm":
            named = re.search(r"\d(?: on cluster |;)([\w.-]+)", output)
            if clusters := (named[1] if named else _requested_clusters(self.job_header)):
                self.cluster_flags = (f"--clusters={clusters}",)
                self.cancel_command = shlex.join([base.cancel_command, *self.cluster_flags])
        return base._job_id_from_submit_output(self, output)

    async def close(self: Any) -> None:
        await base.close(self)
        self.status = distributed.Status.closed  # Dask asserts this; dask-jobqueue omits it

    members = {
        "submit_command": f"env {unset}{base.submit_command}",
        "cluster_flags": (),
        "start": start,
        "close": close,
        "_submit_job": submit,
        "_job_id_from_submit_output": job_id,
    }
    return type(base.__name__, (base,), members)


def _requested_clusters(header: str) -> str:
    found = re.findall(r"\s(?:--clusters?[= ]|-M)\s*[\"']?([\w.,-]+)", header)
    return os.environ.get("SBATCH_CLUSTERS") or (found[-1] if found else "")


class _Listed(NamedTuple):
    """What the batch system says of a job. Only Slurm is asked for these."""

    partitions: str = ""
    reason: str = ""

    @property
    def never_starts(self) -> bool:
        # With several partitions, the reason may hold for only one.
        return "," not in self.partitions and bool(_NEVER_STARTS.fullmatch(self.reason))


class _JobMonitor:
    """Dask notices a worker that leaves, but neither replaces it nor sees a job end unstarted."""

    def __init__(self, backend: Backend, queue: QueueFile, refusals: list[str]) -> None:
        self._backend, self._cluster = backend, backend.client.cluster
        self._queue, self._refusals = queue, refusals
        self._began = time.monotonic()
        self._poll_at = self._began + _MIN_POLL_SECONDS
        self._ever_connected: set[str] = set()
        self._false_starts = 0

    def poll(self) -> None:
        cluster, now = self._cluster, time.monotonic()
        names = {worker["name"] for worker in list(cluster.scheduler_info["workers"].values())}
        if names - self._ever_connected:
            self._false_starts = 0
            self._refusals.clear()
        self._ever_connected |= names
        absent = {name: job for name, job in dict(cluster.workers).items() if name not in names}
        # A worker never comes back, though its job may linger: hung, or cut off from the network.
        ended = [name for name in absent if name in self._ever_connected]
        if now >= self._poll_at:  # a busy batch system must not be asked often
            gap = min(_MAX_POLL_SECONDS, max(_MIN_POLL_SECONDS, (now - self._began) / 20))
            self._poll_at = now + gap
            expected = {name: job for name, job in absent.items() if name not in ended}
            queued = self._in_queue(expected)
            unstarted = [name for name in expected if name not in queued]
            self._false_starts += len(unstarted)
            ended += unstarted
            if not names:
                self._fail_fast(others_queued=bool(queued))
                self._explain_wait(list(queued.values()))
        if ended or self._ever_connected & (cluster.worker_spec.copy().keys() - names):
            cluster.sync(self._replace, ended, names)

    async def _replace(self, ended: list[str], connected: set[str]) -> None:
        cluster = self._cluster
        wanted = max(self._queue.min_jobs, len(cluster.worker_spec))
        # While the driver is busy, Dask may drop a job whose worker left, but not from its plan.
        for name in {*ended, *(self._ever_connected - connected)}:
            cluster.worker_spec.pop(name, None)
        jobs = [cluster.workers.pop(name) for name in ended if name in cluster.workers]
        cluster.scale(jobs=wanted)
        for job in jobs:
            await job.close()

    def _fail_fast(self, others_queued: bool) -> None:
        if self._refusals:
            hopeless = not self._ever_connected or self._false_starts > _MAX_REFUSALS
            if hopeless and not others_queued:
                raise RunError(f"{self._queue.system} refused the job: {self._refusals[-1]}")
        elif self._false_starts >= _MAX_FALSE_STARTS + self._queue.max_jobs:
            raise RunError(
                f"{self._false_starts} jobs in a row ended before their worker connected. Read "
                f"their logs in {self._queue.job_options()['log_directory']}. Each node must see "
                "this Python environment and this folder, and must be able to reach the host "
                "given under [scheduler] in the cluster file."
            )

    def _explain_wait(self, queued: list[_Listed]) -> None:
        reasons = ", ".join(sorted({job.reason for job in queued} - {"", "None"}))
        if queued and all(job.never_starts for job in queued):
            raise RunError(
                f"Slurm has queued the jobs but will never start them, for the reason {reasons}. "
                "Change walltime, cores, memory, queue or the directives in the cluster file to "
                "what the cluster allows. scontrol show partition and sacctmgr show qos list its "
                "limits."
            )
        self._backend.waiting = f"{_WAITING} ({reasons})" if reasons else _WAITING

    def _in_queue(self, jobs: dict[str, Any]) -> dict[str, _Listed]:
        """Those of the jobs that are waiting or running, or may be."""
        submitted = {name: job for name, job in jobs.items() if job.job_id}
        places = {job.cluster_flags for job in submitted.values()}
        listings = {flags: self._listed_jobs(flags) for flags in places}
        queued = {}
        for name, job in submitted.items():
            listing = listings[job.cluster_flags]
            if listing is None:
                queued[name] = _Listed()
            elif job.job_id in listing:
                queued[name] = listing[job.job_id]
        return queued

    def _listed_jobs(self, flags: tuple[str, ...]) -> dict[str, _Listed] | None:
        """By their ids, or None if the batch system does not answer."""
        # Variables such as SQUEUE_PARTITION would hide our jobs.
        environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
        try:
            command = SYSTEMS[self._queue.system].listing.format(user=getpass.getuser()).split()
            listing = subprocess.run(
                [*command, *flags], capture_output=True, text=True, timeout=10, env=environment
            )
        except (OSError, KeyError, subprocess.TimeoutExpired):
            return None
        if listing.returncode and "No unfinished job" not in listing.stderr:  # LSF's empty list
            return None
        rows = re.findall(r"^\s*(\d+)(?:\|(.*?)\|(.*))?", listing.stdout, re.MULTILINE)
        return {job_id: _Listed(partitions, reason) for job_id, partitions, reason in rows}
