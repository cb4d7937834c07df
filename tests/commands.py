"""Running the `ecosweep` command as a user would, and comparing what it stored."""

import contextlib
import ctypes
import logging
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import tomli_w
from click.testing import CliRunner
from polars.testing import assert_frame_equal

import ecosweep
from ecosweep.cli import main

TOYS = Path(__file__).with_name("toy_models.py")
COMMAND = [sys.executable, "-m", "ecosweep"]
LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    "silence_logs": logging.CRITICAL,
}
"""For a quiet `LocalCluster` that neither listens nor looks beyond loopback."""
WINDOWS = sys.platform == "win32"


def not_on_windows(reason):
    return pytest.mark.skipif(WINDOWS, reason=f"Windows {reason}")


def write_spec(folder, model, name="spec.toml", **keys):
    """`model` is built in, or a function of the toy models, which are copied beside the spec."""
    if f"def {model}(" in TOYS.read_text("utf-8"):
        if not (folder / "toys.py").exists():
            shutil.copy(TOYS, folder / "toys.py")
        model = f"toys.py:{model}"
    (folder / name).write_text(tomli_w.dumps({"model": model, **keys}), "utf-8")
    return folder / name


def gated_spec(folder):
    """100 runs, of which some but not all can end before the returned file is deleted."""
    gate = folder / "gate"
    gate.touch()
    return write_spec(folder, "gated", replicates=100, params={"gate": str(gate)}), gate


def invoke(*arguments):
    """In this process, which is quick. A traceback fails the test."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@contextlib.contextmanager
def started(command, *, env=None, **options):
    """A process that is gone, with its children, when the block ends."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
    if WINDOWS:  # so that `interrupt` reaches only it
        options |= {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP, "encoding": "utf-8"}
    environment = os.environ | (env or {})
    with subprocess.Popen(list(map(str, command)), env=environment, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for each in [*descendants(process), process]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        each.kill()
            if sys.exc_info()[0] and process.stdout and not process.stdout.closed:
                if not WINDOWS:
                    os.set_blocking(process.stdout.fileno(), False)
                sys.stderr.write((process.stdout.buffer.read() or b"").decode())  # for the report


def interrupt(process, number=signal.SIGINT):
    if WINDOWS and not ctypes.windll.kernel32.GetConsoleCP():
        pytest.skip("Ctrl-Break needs a console")
    process.send_signal(signal.CTRL_BREAK_EVENT if WINDOWS else number)


def run_command(*arguments, **options):
    """In a process of its own. Returns the exit status and all that it printed."""
    with started([*COMMAND, *arguments], **options) as process:
        return ended(process)


def ended(process):
    output, _ = process.communicate(timeout=240)
    assert "Traceback" not in output, output
    return process.returncode, output


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition, seconds=180):
    """Poll. The limit only turns a hang into a failure."""
    deadline = time.monotonic() + seconds
    while True:
        began = time.process_time()
        if found := condition():
            return found
        assert time.monotonic() < deadline, "it never happened"
        # A costly look must leave the processor to what it waits for.
        time.sleep(min(0.05 + 8 * (time.process_time() - began), 0.6))


def stored_runs(store):
    try:
        return ecosweep.open(store).runs.height
    except ecosweep.InputError:
        return 0


def assert_same_rows(left, right):
    assert_frame_equal(left.runs, right.runs, check_exact=True)
    assert left.tables == right.tables
    for table in left.tables:
        assert_frame_equal(
            left.scan(table).collect(), right.scan(table).collect(), check_exact=True
        )
