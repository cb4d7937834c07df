"""How the cost of a table grows with its number of columns."""

import tempfile

import numpy as np

import ecosweep
from benchmarks.harness import Figure, cpu_seconds


def wide(rng, *, columns: int):
    return {"wide": {f"species_{number}": rng.random(10) for number in range(columns)}}


def _seconds(columns):
    with tempfile.TemporaryDirectory() as store:
        options = {"params": {"columns": columns}, "store": store, "workers": 1, "progress": False}
        writing = cpu_seconds(lambda: ecosweep.run(wide, **options))
        return writing, cpu_seconds(lambda: ecosweep.open(store).scan("wide").collect())


def measure():
    _seconds(1)  # pays for the imports
    ratios = np.divide(_seconds(5000), _seconds(500))
    for what, ratio in zip(("writing", "reading"), ratios, strict=True):
        method = "one run with a table of ten rows; the driver's processor time"
        yield Figure(f"5,000 over 500 columns: time of {what}", [ratio], method)
