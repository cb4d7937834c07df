"""Real services, started on loopback for one test and stopped after it."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.commands import started, wait_until

DEPLOY = Path(__file__).parents[2] / "deploy"
BIN = Path(sys.executable).parent
PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
QUIET = {"stdout": subprocess.DEVNULL}


def unavailable(reason):
    """CI installs everything, so there an absence is a failure."""
    (pytest.fail if os.environ.get("ECOSWEEP_SKIP_NOTHING") else pytest.skip)(reason)


def need(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        unavailable(f"needs the system programs {', '.join(missing)}")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def server(command, port, **options):
    with started(command, **QUIET, **options) as process:
        wait_until(lambda: process.poll() is not None or listening(port))
        assert process.poll() is None
        yield process


def dask_worker(address, *flags, **options):
    command = [BIN / "dask", "worker", address, "--nthreads", 1, "--no-nanny", *PRIVATE, *flags]
    return started(command, **QUIET, **options)
