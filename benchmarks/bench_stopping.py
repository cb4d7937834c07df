"""How often the 95% interval holds the true mean after replicating until precise."""

import numpy as np

from benchmarks.harness import Figure
from ecosweep.runner.stopping_rule import interval, replicates_wanted
from ecosweep.spec.validation import Until

POINTS, MOST = 4000, 900
LAWS = {
    "normal, CV 0.1": lambda rng: rng.normal(1, 0.1, MOST),
    "exponential": lambda rng: rng.exponential(1, MOST),
}


def measure():
    rng, done = np.random.default_rng(1), np.ones(MOST, bool)
    for law, errors in (("normal, CV 0.1", (0.04, 0.01)), ("exponential", (0.35, 0.1))):
        for error in errors:
            covered, counts = 0, []
            for _ in range(POINTS):
                values = LAWS[law](rng)
                counts.append(replicates_wanted(Until("x", error, MOST), 20, values, done))
                low, high = interval(values[: counts[-1]])
                covered += low <= 1 <= high
            what = f"`until`, {law}, relative error {error}: % of intervals that cover"
            method = f"{POINTS:,} simulated points, with a median of {np.median(counts):.0f} runs"
            yield Figure(what, [100 * covered / POINTS], method=method)
