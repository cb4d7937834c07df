"""`infer` on Barro Colorado's trees: from file to page, and beside pyABC and sbi, if installed."""

import contextlib
import importlib.util
import io
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.harness import Figure
from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.posterior.observation import Census
from ecosweep.analysis.posterior.posterior import Posterior
from ecosweep.kernels.neutral.model import MODEL
from tests.analysis.reference import FOLDER
from tests.ensembles.inference_cases import ExactNeutral
from tests.kernels.running import realise

SPEC = Path(__file__).parents[1] / "examples" / "infer-census.toml"
TREES, MOTHS = FOLDER / "bci_trees.csv", FOLDER / "rothamsted_moths.csv"
SIMULATIONS = 10_000


def measure() -> Iterator[Figure]:
    if not TREES.exists():
        print("inference: skipped, as shared/reference-data is absent", file=sys.stderr)
        return
    yield from whole_command()
    yield from memory()  # before the rivals, whose peak it would inherit
    yield from rivals()


def _command(file: Path, spec: Path, folder: str) -> tuple[float, float]:
    """Its seconds by the clock, and the peak megabytes of its largest process."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "ecosweep", "infer", "sad", file, spec, "--workers", "2"]
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        _, _, usage = os.wait4(process.pid, 0)
    # The status is 1 for the moths, which neither model fits, so look for the page instead.
    if not Path(folder, f"{file.stem}-{spec.stem}.html").exists():
        raise RuntimeError(f"ecosweep infer failed on {file}")
    return time.perf_counter() - began, usage.ru_maxrss / 1000


def whole_command() -> Iterator[Figure]:
    realise(MODEL)
    with tempfile.TemporaryDirectory() as folder:
        first, second = (_command(file, SPEC, folder)[0] for file in (TREES, MOTHS))
    method = "two neutral models, 10,000 draws each, on Barro Colorado's trees; two workers"
    yield Figure("`infer`: seconds from file to page", [first], method)
    what = "`infer`: time for a second census on the same stores, over the first's"
    yield Figure(what, [second / first], "the Rothamsted moths")


def memory() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "large.toml")
        spec.write_text(SPEC.read_text().replace("10_000", "100_000"))
        peak = _command(TREES, spec, folder)[1]
    yield Figure("`infer`: peak MB at 100,000 draws", [peak], "the same two models")


class _Problem:
    """`hubbell` on the trees, in prior quantiles. Every engine gets the same summaries."""

    def __init__(self) -> None:
        self.census = Census.of(pl.read_csv(TREES)["abundance"].to_numpy())
        self.data = self.census.summarise(self.census.counts)
        self.rng = np.random.default_rng(1)
        self.quantiles = self.rng.random((SIMULATIONS, 2))
        self.summaries = np.array([self.simulate(*row) for row in self.quantiles])
        self._exact = ExactNeutral(self.census.counts)

    def simulate(self, u: float, v: float) -> Floats:
        given = {"biodiversity": 1000**u, "immigration": 0.001 ** (1 - v)}
        run = realise(MODEL, self.rng, individuals=self.census.size, **given)
        return self.census.summarise(np.sort(run["species"]["abundance"]))

    def distance(self, samples: Floats, weights: Any = None) -> float:
        return self._exact.distance(1000 ** samples[:, 0], 0.001 ** (1 - samples[:, 1]), weights)


def _ours(problem: _Problem) -> tuple[Floats, None]:
    cases = problem.summaries, problem.quantiles, np.arange(SIMULATIONS)
    return Posterior.learn(*cases, problem.rng).sample(problem.data, 4000, problem.rng), None


def _sbi(problem: _Problem) -> tuple[Floats, None]:
    import torch
    from sbi.inference import NPE
    from sbi.utils import BoxUniform

    torch.manual_seed(1)
    varies = problem.summaries.std(axis=0) > 0
    theta, x, data = (
        torch.tensor(array, dtype=torch.float32)
        for array in (problem.quantiles, problem.summaries[:, varies], problem.data[varies])
    )
    with tempfile.TemporaryDirectory() as logs, contextlib.chdir(logs):
        engine = NPE(BoxUniform(torch.zeros(2), torch.ones(2)), show_progress_bars=False)
        engine.append_simulations(theta, x).train()
    return engine.build_posterior().sample((4000,), x=data, show_progress_bars=False).numpy(), None


def _pyabc(problem: _Problem) -> tuple[Floats, Floats]:
    """It finishes the generation in which its budget runs out, so it gets more runs than ours."""
    import pyabc

    np.random.seed(1)  # noqa: NPY002
    engine = pyabc.ABCSMC(
        lambda given: _named(problem.simulate(given["u"], given["v"])),
        pyabc.Distribution(u=pyabc.RV("uniform", 0, 1), v=pyabc.RV("uniform", 0, 1)),
        pyabc.AdaptivePNormDistance(),
        population_size=250,
        sampler=pyabc.SingleCoreSampler(),
    )
    engine.new("sqlite://", _named(problem.data))
    samples, weights = engine.run(max_total_nr_simulations=SIMULATIONS).get_distribution()
    return samples[["u", "v"]].to_numpy(), weights


def _named(summaries: Floats) -> dict[str, float]:
    return {f"s{place}": value for place, value in enumerate(summaries)}


def rivals() -> Iterator[Figure]:
    problem, seconds = _Problem(), {}
    for name, engine in {"ecosweep": _ours, "sbi": _sbi, "pyabc": _pyabc}.items():
        if importlib.util.find_spec(name) is None:
            print(f"inference: skipped {name}, which is not installed", file=sys.stderr)
            continue
        importlib.import_module("sbi.inference" if name == "sbi" else name)
        began = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            samples = engine(problem)
        seconds[name] = time.process_time() - began
        yield Figure(
            f"inference: KS distance from the exact posterior, `{name}`",
            [problem.distance(*samples)],
            "`hubbell` on the trees, 10,000 simulations, one seed, the same summaries",
        )
    if "sbi" in seconds:
        yield Figure(
            "inference: CPU time to learn and sample, over that of `sbi`'s NPE",
            [seconds["ecosweep"] / seconds["sbi"]],
            "on the same simulations, with `sbi`'s defaults",
        )
