"""The network model against a plain Numba loop, and its cost at ten times the individuals."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, cpu_seconds, time_ratios
from ecosweep.kernels.network.model import MODEL
from tests.kernels.plain_network import draw_matrix, richness_series
from tests.kernels.running import realise


def measure() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    matrix = draw_matrix(rng, 300, 0.5, "directed")
    richness_series(matrix, 5000, 0.005, 1, rng)
    realise(MODEL, burn_in=0, window=1)
    yield Figure(
        "`network`: speed-up over a plain Numba loop",
        time_ratios(
            lambda: richness_series(matrix, 5000, 0.005, 5000, rng), lambda: realise(MODEL)
        ),
        "the defaults: 25 million updates; the baseline calls a generator for each draw",
    )
    yield Figure(
        "`network`: ns an update",
        [cpu_seconds(lambda: realise(MODEL)) / 25e6 * 1e9 for _ in range(3)],
        method="the defaults, with every lifetime kept",
    )
    yield Figure(
        "`network`: cost of an update among ten times the individuals, over the default's",
        time_ratios(
            lambda: realise(MODEL, individuals=50_000, burn_in=200, window=800),
            lambda: realise(MODEL, burn_in=2000, window=8000),
        ),
        "50 million updates each",
    )
