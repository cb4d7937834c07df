"""The analysis library: the xmin scan, the model rankings, and pooled_sad's time and memory."""

import contextlib
import functools
import io
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import ecosweep
from benchmarks.harness import Figure, cpu_seconds, time_ratios
from ecosweep import analysis

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference-data"
LARGE_STORE_RUNS = 1_000_000

POOL_AND_MEASURE = """
import sys, time, ecosweep
from ecosweep import analysis
began = time.process_time()
part = analysis.pooled_sad(ecosweep.open(sys.argv[1]).scan("species")).part()
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(part.n, time.process_time() - began, int(peak.split()[1]) / 1024)
"""


def measure() -> Iterator[Figure]:
    yield from scan_figures()
    yield from ranking_figures()
    yield from pooled_figures()


def scan_figures() -> Iterator[Figure]:
    random = np.random.default_rng(0)
    small, medium, large = (1 + random.pareto(1.5, n) for n in (20_000, 10**5, 10**6))
    scan = functools.partial(analysis.fit_tail, resamples=0)  # The peer resamples nothing.
    ours = scan(small)
    what = "`xmin` scan on 20,000 values: speed-up over `powerlaw`"
    try:
        import powerlaw
    except ImportError:
        yield Figure(what, [float("nan")], "not run: `pip install powerlaw`")
    else:

        def theirs() -> None:
            quiet = (
                contextlib.redirect_stdout(io.StringIO()),
                contextlib.redirect_stderr(io.StringIO()),
            )
            with quiet[0], quiet[1], warnings.catch_warnings(action="ignore"):
                found = powerlaw.Fit(small, verbose=0).power_law
            assert abs(found.alpha - ours.params["alpha"]) < 0.05

        ratios = time_ratios(theirs, lambda: scan(small), rounds=2)
        yield Figure(
            what,
            ratios,
            f"whole fits without resamples, powerlaw {powerlaw.__version__}",
        )
    growth = time_ratios(lambda: scan(large), lambda: scan(medium), 5)
    yield Figure("`xmin` scan: growth in time from 10⁵ to 10⁶ values", growth)
    yield _seconds(
        "`fit_tail` on 10⁶ values",
        lambda: analysis.fit_tail(large),
        "",
        "with 200 resamples of the search",
    )


def ranking_figures() -> Iterator[Figure]:
    random = np.random.default_rng(0)
    if REFERENCE.is_dir():
        source = "the Aegean islands", "the BCI trees"
        islands = analysis.read_islands(REFERENCE / "aegean_invertebrates.csv")
        trees = analysis.read_abundances(REFERENCE / "bci_trees.csv")
    else:
        source = "synthetic islands", "a synthetic community"
        area = np.exp(random.uniform(-6, 9, 90))
        islands = pl.DataFrame({"area": area, "richness": random.poisson(7 * area**0.2)})
        trees = pl.DataFrame({"abundance": 1 + random.poisson(random.lognormal(3, 1.8, 225))})
    yield _seconds("20 species-area curves", lambda: analysis.fit_sar(islands), source[0])
    yield _seconds("16 abundance models", lambda: analysis.fit_sad(trees), source[1])


def web(rng: np.random.Generator) -> dict[str, Any]:
    level = np.repeat([1, 2, 3], [7, 23, 20])
    return {"species": {"abundance": 1 + rng.lognormal(11 - 3 * level, 0.8), "level": level}}


def pooled_figures() -> Iterator[Figure]:
    if not Path("/proc/self/status").exists():
        return
    with tempfile.TemporaryDirectory() as folder:
        store = f"{folder}/webs.zarr"
        ecosweep.run(ecosweep.model(web), replicates=LARGE_STORE_RUNS, store=store, progress=False)
        done = subprocess.run(
            [sys.executable, "-c", POOL_AND_MEASURE, store],
            capture_output=True,
            text=True,
            check=True,
        )
    rows, seconds, megabytes = map(float, done.stdout.split())
    method = f"a store of {rows:,.0f} rows, in a fresh process"
    yield Figure("`pooled_sad` on 10⁶ webs: peak MB", [megabytes], method)
    yield Figure("`pooled_sad` on 10⁶ webs: seconds", [seconds], method)


def _seconds(what: str, work: Any, method: str = "") -> Figure:
    work()
    return Figure(f"{what}: seconds", [cpu_seconds(work) for _ in range(3)], method)
