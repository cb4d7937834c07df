"""Print the table of docs/speed.md: `python -m benchmarks [NAME ...]`."""

import os
import subprocess
import sys

from ecosweep.models.environment import ONE_THREAD

PARTS = {
    "Kernels": ("webworld", "island", "network", "area_glv", "shalom", "neutral", "compiling"),
    "Runner": ("runner", "driver", "programs", "store"),
    "Analysis": ("analysis", "diversity", "files", "report", "inference"),
}
_ROWS = """
import importlib, sys
for figure in importlib.import_module(f"benchmarks.bench_{sys.argv[1]}").measure():
    print(figure.row(), flush=True)
"""


def main() -> None:
    # As in a worker. Idle BLAS threads spin, which would count as processor time.
    os.environ.update(ONE_THREAD)
    known = [name for names in PARTS.values() for name in names]
    wanted = set(sys.argv[1:] or known)
    failed = []
    if unknown := wanted - set(known):
        sys.exit(f"No benchmark {', '.join(sorted(unknown))}. Choose from: {', '.join(known)}")
    print("| what | median | range | method |\n|---|---|---|---|", flush=True)
    for part, names in PARTS.items():
        if wanted & set(names):
            print(f"| **{part}** | | | |", flush=True)
        for name in filter(wanted.__contains__, names):
            # A command inherits its parent's peak memory, so each benchmark gets a new process.
            if subprocess.run([sys.executable, "-c", _ROWS, name]).returncode:
                failed.append(name)
    sys.exit(f"These benchmarks failed: {', '.join(failed)}" if failed else 0)


main()
