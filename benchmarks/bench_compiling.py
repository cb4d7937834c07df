"""What each model's first use on a machine costs."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.harness import Figure
from ecosweep.kernels.contract.registry import model_names

FIRST_RUN = """
import sys, time, ecosweep
from ecosweep.kernels.compiler import compile_clock
ecosweep.simulate(sys.argv[1])
print(time.perf_counter() - compile_clock.now())
"""


def measure() -> Iterator[Figure]:
    for name in model_names():
        seconds = [_compiling(name) for _ in range(2)]
        yield Figure(f"`{name}`: seconds to compile", seconds, method="into an empty cache")


def _compiling(name: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return float(
            subprocess.check_output([sys.executable, "-c", FIRST_RUN, name], env=environment)
        )
