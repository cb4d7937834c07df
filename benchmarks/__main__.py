"""Print the table of benchmarks: `python -m benchmarks [NAME ...]`."""

import importlib
import sys
from pathlib import Path

known = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"No benchmark {', '.join(sorted(unknown))}. Choose from: {', '.join(known)}")
print("| what | median | range | target | method |\n|---|---|---|---|---|")
for name in sys.argv[1:] or known:
    for figure in importlib.import_module(f"benchmarks.bench_{name}").measure():
        print(figure.row(), flush=True)
