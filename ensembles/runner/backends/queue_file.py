"""A cluster file: the batch system, how many jobs, and what each asks for."""

import importlib
import inspect
import re
import shutil
import socket
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ecosweep.errors import InputError, require, unknown
from ecosweep.spec.checks import table_of, whole_number
from ecosweep.spec.files import read_toml


class System(NamedTuple):
    job_class: str
    listing: str
    """The command that lists the jobs of `{user}` that are queued or running."""


SYSTEMS = {
    "slurm": System("slurm.SLURMJob", "squeue -a -h -o %i|%P|%r -u {user}"),
    "pbs": System("pbs.PBSJob", "qstat -u {user}"),
    "sge": System("sge.SGEJob", "qstat -u {user}"),
    "lsf": System("lsf.LSFJob", "bjobs -w -u {user}"),
}
KEYS: dict[str, tuple[list[str], list[str]]] = {
    "": (["system", "jobs", "job"], ["tls", "scheduler"]),
    "jobs": (["maximum"], ["minimum"]),
    "scheduler": ([], ["host", "interface", "port"]),
}
"""Each table's required and optional keys. Those of [job] are dask-jobqueue's."""
_OURS = {"scheduler", "name", "security", "protocol", "processes", "nanny", "config_name"}
_RETIRED = {"extra", "job_extra", "env_extra", "header_skip"}
_LISTS = {"worker_extra_args", "job_extra_directives", "job_script_prologue", "job_directives_skip"}
_NOT_TEXT = {"cores", "death_timeout", "job_cpu", "ncpus", "mem", "use_stdin"}
_MAX_JOBS = 10_000


@dataclass(frozen=True)
class QueueFile:
    system: str
    min_jobs: int
    max_jobs: int
    tls: bool
    job: dict[str, Any]
    scheduler: dict[str, Any]

    @property
    def slots(self) -> int:
        return self.max_jobs * int(self.job["cores"])

    @property
    def job_class(self) -> Any:
        from ecosweep.runner.backends.queue_script import corrected

        return corrected(_job_class(self.system), self.system)

    def job_options(self) -> dict[str, Any]:
        """One worker a job: its threads only feed the model's processes."""
        from ecosweep.runner.backends.clusters import PRIVATE_HTTP

        extra = [*self.job.get("worker_extra_args", [])]
        extra += ["--no-dashboard", "--dashboard-address", PRIVATE_HTTP]
        defaults = {"job_name": "ecosweep", "log_directory": "ecosweep-logs"}
        return defaults | self.job | {"processes": 1, "nanny": False, "worker_extra_args": extra}

    def job_script(self) -> str:
        options = self.job_options()
        logs = Path(options["log_directory"])
        absent = [folder for folder in (logs, *logs.parents) if not folder.exists()]
        if self.tls:
            options["worker_extra_args"] += ["--tls-ca-file CA --tls-cert CERT --tls-key KEY"]
        address = f"{'tls' if self.tls else 'tcp'}://DRIVER:PORT"
        try:
            return str(self.job_class(address, name="NAME", **options).job_script())
        finally:
            for folder in absent:  # dask-jobqueue makes it even for a job that is never sent
                if folder.exists():
                    folder.rmdir()

    def check_commands(self) -> None:
        if shutil.which(command := self.job_class.submit_command.split()[0]) is None:
            raise InputError(
                f"There is no {command} command here. Run on a machine that can submit "
                f"{self.system} jobs, such as the cluster's login node."
            )


def read_queue_file(path: Path) -> QueueFile:
    given = read_toml(path)
    try:
        queue = _checked(table_of("the cluster file", given, *KEYS[""]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            script = queue.job_script()
        if queue.system == "sge":
            _check_slots(script, queue.job["cores"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, TypeError, OSError) as error:
        raise InputError(
            f"{path}: no job script can be made from the [job] table: {error}"
        ) from None
    return queue


def _check_slots(script: str, cores: int) -> None:
    """Each site names its own parallel environments, so we cannot write the request."""
    requests = re.findall(r"^#\$.*\s-pe\s+\S+\s+(\d+)", script, re.MULTILINE)
    slots = int(requests[-1]) if requests else 1
    if slots < cores:
        raise InputError(
            f"cores is {cores}, but Grid Engine would reserve only {slots} for each job. Under "
            f'[job], set job_extra_directives = ["-pe smp {cores}"], with your cluster\'s name for '
            f"smp (qconf -spl lists them), or set cores = {slots} and ask for more jobs."
        )


def _checked(given: dict[str, Any]) -> QueueFile:
    if not isinstance(given["system"], str) or given["system"] not in SYSTEMS:
        raise unknown("system", given["system"], SYSTEMS)
    if isinstance(given["jobs"], dict):
        jobs = table_of("jobs", given["jobs"], *KEYS["jobs"])
        most = whole_number("jobs.maximum", jobs["maximum"], 1, _MAX_JOBS)
        fewest = whole_number("jobs.minimum", jobs.get("minimum", 0), 0, most)
    else:
        fewest = most = whole_number("jobs", given["jobs"], 1, _MAX_JOBS)
    if not isinstance(tls := given.get("tls", True), bool):
        raise InputError(f"tls must be true or false, not {tls!r}.")
    scheduler = table_of("[scheduler]", given.get("scheduler", {}), *KEYS["scheduler"])
    if "port" in scheduler:
        whole_number("port", scheduler["port"], 0, 65_535)
    require("hpc", "A batch queue")
    job = _job(given["system"], given["job"])
    if "host" in scheduler and "interface" in scheduler:
        raise InputError("Give either host or interface under [scheduler], not both.")
    if "host" not in scheduler and "interface" not in scheduler:
        # Dask's own guess goes by the route to a public address, which clusters often lack.
        scheduler |= (
            {"interface": job["interface"]}
            if "interface" in job
            else {"host": socket.gethostname()}
        )
    return QueueFile(given["system"], fewest, most, tls, job, scheduler)


def _job(system: str, given: Any) -> dict[str, Any]:
    from dask.utils import parse_bytes

    taken = {
        name
        for kind in _job_class(system).__mro__[:2]
        for name, argument in inspect.signature(kind).parameters.items()
        if argument.kind is argument.POSITIONAL_OR_KEYWORD
    }
    optional = sorted(taken - _OURS - _RETIRED - {"cores", "memory"})
    job = table_of("[job]", given, ["cores", "memory"], optional)
    job["cores"] = whole_number("cores", job["cores"], 1, 1024)
    for name, value in job.items():
        if name in _LISTS:
            if not isinstance(value, list) or not all(isinstance(line, str) for line in value):
                raise InputError(f'{name} must be a list of text, as in ["..."], not {value!r}.')
        elif name not in _NOT_TEXT and (not isinstance(value, str) or "\n" in value):
            raise InputError(f"{name} must be one line of text in quotes, not {value!r}.")
    try:
        enough = parse_bytes(job["memory"]) >= 10**8
    except ValueError:
        enough = False
    if not enough:
        raise InputError(f'memory must be 100 MB or more, as in "8GB", not {job["memory"]!r}.')
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", job.get("walltime", "0")):
        raise InputError(f'walltime must be a time such as "04:00:00", not {job["walltime"]!r}.')
    return job


def _job_class(system: str) -> Any:
    module, name = SYSTEMS[system].job_class.split(".")
    return getattr(importlib.import_module(f"dask_jobqueue.{module}"), name)
