"""`[command]` against GNU parallel. This uses the clock, so run it on an idle machine."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import ecosweep
from benchmarks.bench_runner import clock
from benchmarks.harness import Figure

RUNS = 2000
PROGRAM = r"""
#include <stdio.h>
#include <stdlib.h>
int main(int count, char **arguments) {
    srand48(atol(arguments[1]));
    printf("y\n%.17g\n", drand48());
}
"""
SPEC = f'replicates = {RUNS}\n[command]\nrun = ["./model", "{{seed}}"]\nfiles = ["model"]\n'


def measure():
    if not shutil.which("parallel"):
        print("GNU parallel is not installed, so programs are not measured.", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:

        def call(*command, text=""):
            subprocess.run(
                command, cwd=folder, input=text, text=True, check=True, capture_output=True
            )

        def ours(store):
            call(
                sys.executable,
                "-m",
                "ecosweep",
                "run",
                "spec.toml",
                "--store",
                store,
                "--workers",
                "2",
            )

        def theirs():
            call("parallel", "-j", "2", "./model", text="\n".join(map(str, range(RUNS))))

        call("cc", "-O2", "-x", "c", "-", "-o", "model", text=PROGRAM)
        Path(folder, "spec.toml").write_text(SPEC)
        ratios = [clock(theirs) / clock(lambda store=store: ours(store)) for store in "abc"]
        assert ecosweep.open(Path(folder, "c")).runs["y"].n_unique() == RUNS
    method = "whole commands on two workers; ours includes start-up and the store"
    yield Figure(
        f"{RUNS:,} runs of a trivial C program: speed over GNU parallel",
        ratios,
        method,
    )
