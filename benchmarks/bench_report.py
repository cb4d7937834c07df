"""The time and memory of a report on a large sampled design, and how they grow with its size."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import tomli_w

from benchmarks.harness import Figure

COMMAND = [sys.executable, "-m", "ecosweep"]
MODEL = """
def model(rng, *, a=0.0, b=1.0, c=0.0, d=0.0):
    size = a * a + b * c + rng.normal(0, 0.1)
    return {"size": size, "alive": size > 0.5, "regime": "high" if size > 1 else "low"}
"""


def cost(folder: Path, size: int) -> tuple[float, float]:
    """The processor seconds and the peak megabytes of the whole command, imports included."""
    ranges = {name: {"from": 0, "to": 1} for name in "acd"}
    ranges["b"] = {"from": 0.01, "to": 10, "scale": "log"}
    sample = {"method": "sobol", "size": size, "ranges": ranges}
    (folder / "model.py").write_text(MODEL)
    (folder / "spec.toml").write_text(tomli_w.dumps({"model": "model.py:model", "sample": sample}))
    run = [*COMMAND, "run", "spec.toml", "--store", f"{size}.zarr"]
    subprocess.run(run, cwd=folder, check=True, capture_output=True)
    report = [*COMMAND, "report", f"{size}.zarr"]
    with subprocess.Popen(report, cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return usage.ru_utime + usage.ru_stime, peak / 1e6


def measure():
    with tempfile.TemporaryDirectory() as folder:
        seconds, megabytes = cost(Path(folder), 10**5)
        method = "four parameters; a number, a boolean and text; the whole command"
        yield Figure("report on 10⁵ sampled points: CPU s", [seconds], method)
        yield Figure("the same: peak MB", [megabytes])
        more_seconds, more_megabytes = cost(Path(folder), 10**6)
    yield Figure("report: CPU time, 10⁶ points over 10⁵", [more_seconds / seconds])
    yield Figure("the same: peak memory", [more_megabytes / megabytes])
