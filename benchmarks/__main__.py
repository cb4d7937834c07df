"""Measure the figures of docs/speed.md: `python -m benchmarks [NAME ...]`."""

import os
import subprocess
import sys
from pathlib import Path

from ecosweep.models.environment import ONE_THREAD

NAMES = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
_ROWS = """
import importlib, sys
for figure in importlib.import_module(f"benchmarks.bench_{sys.argv[1]}").measure():
    print(figure.row(), flush=True)
"""


def main() -> None:
    # As in a worker. Idle BLAS threads spin, which would count as processor time.
    os.environ.update(ONE_THREAD)
    wanted = sys.argv[1:] or NAMES
    if unknown := set(wanted) - set(NAMES):
        sys.exit(f"No benchmark {', '.join(sorted(unknown))}. Choose from: {', '.join(NAMES)}")
    print("| what | median | range | method |\n|---|---|---|---|", flush=True)
    failed = []
    for name in wanted:
        # A command inherits its parent's peak memory, so each benchmark gets a new process.
        if subprocess.run([sys.executable, "-c", _ROWS, name]).returncode:
            failed.append(name)
    sys.exit(f"These benchmarks failed: {', '.join(failed)}" if failed else 0)


main()
