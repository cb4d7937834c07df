"""The neutral model against its plain twin."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, time_ratios
from ecosweep.kernels.neutral.model import MODEL
from tests.kernels.plain_neutral import urn
from tests.kernels.running import realise


def measure() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    realise(MODEL)
    yield Figure(
        "`neutral`: speed-up over a plain Python urn",
        time_ratios(
            lambda: [urn(rng, 20_000, 50, 0.1) for _ in range(20)],
            lambda: [realise(MODEL, rng, individuals=20_000) for _ in range(20)],
        ),
        method="20 communities of 20,000 individuals",
    )
