"""What dask-jobqueue's job scripts get wrong: paths, wall times and the working folder."""

import math
import re
import shlex
import sys
from pathlib import Path
from typing import Any

import dask


def corrected(base: Any, system: str) -> Any:
    """A subclass of dask-jobqueue's class for the batch system."""

    def initialise(self: Any, scheduler: str, security: Any = None, **options: Any) -> None:
        # dask-jobqueue joins the worker's arguments with spaces, and quotes none.
        python = options.get("python") or dask.config.get(f"jobqueue.{system}.python", None)
        if python is None or Path(python).is_file():  # or it is a command, as for a container
            options["python"] = shlex.quote(python or sys.executable)
        if "local_directory" in options:
            options["local_directory"] = _quoted_around_variables(options["local_directory"])
        if security:
            options["worker_extra_args"] = [*options["worker_extra_args"], _key_flags(security)]
        if "walltime" in options:
            options["walltime"] = _walltime(system, options["walltime"])
        base.__init__(self, scheduler, **options)
        if " " in self.log_directory:
            logs = rf"(?m)(?<= -[eo] ){re.escape(self.log_directory)}/.*"
            self.job_header = re.sub(logs, r'"\g<0>"', self.job_header)
        if system == "pbs":  # it alone starts a job in the home folder
            self._job_script_prologue = ['cd "$PBS_O_WORKDIR"', *self._job_script_prologue]

    return type(base.__name__, (base,), {"__init__": initialise})


def _quoted_around_variables(path: str) -> str:
    """Only the node knows its own $TMPDIR."""
    pieces = re.split(r"(^~\w*/|\$\w+|\$\{[^}]+\})", path)
    pieces[::2] = [shlex.quote(text) if text else "" for text in pieces[::2]]
    return "".join(pieces)


def _key_flags(security: Any) -> str:
    files = security.get_tls_config_for_role("worker")
    flags = {"--tls-ca-file": "ca_file", "--tls-cert": "cert", "--tls-key": "key"}
    return " ".join(f"{flag} {shlex.quote(files[key])}" for flag, key in flags.items())


def _walltime(system: str, given: str) -> str:
    """Only Slurm takes days, and LSF takes no seconds. A shorter time is in the system's form."""
    days, _, clock = given.rpartition("-")
    parts = [int(part) for part in clock.split(":")]
    if system == "slurm" or (not days and len(parts) < 3):
        return given
    hours, minutes, seconds = [*parts, 0, 0][:3]
    hours += 24 * int(days or 0)
    if system == "lsf":
        hours, minutes = divmod(60 * hours + minutes + math.ceil(seconds / 60), 60)
        return f"{hours:02}:{minutes:02}"
    return f"{hours:02}:{minutes:02}:{seconds:02}"
