"""Reading a field survey of a million records, against `polars.read_csv`."""

import logging
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import Figure, cpu_seconds
from ecosweep import analysis

RECORDS = 1_000_000


def measure() -> Iterator[Figure]:
    logging.getLogger("ecosweep.analysis").setLevel(logging.ERROR)
    random = np.random.default_rng(0)
    records = pl.DataFrame(
        {
            "occurrenceID": np.arange(RECORDS),
            "plot": random.integers(1, 500, RECORDS),
            "scientificName": random.zipf(1.3, RECORDS) % 2000,
            "dbh": np.round(10 + random.exponential(20, RECORDS), 1),
        }
    ).with_columns(scientificName=pl.format("Genus{} alba", "scientificName"))
    counts = records.with_columns(individualCount=random.geometric(0.3, RECORDS))
    narrow = counts.select("plot", "scientificName", "individualCount")
    matrix = pl.DataFrame({f"sp{i}": random.poisson(0.3, 1000) for i in range(1000)})
    total = counts["individualCount"].sum()
    yield from figures(analysis.read_survey, "10⁶ records of stems", records, RECORDS)
    yield from figures(analysis.read_abundances, "10⁶ records of stems", records, RECORDS)
    yield from figures(analysis.read_survey, "10⁶ records with counts", counts, total)
    yield from figures(analysis.read_survey, "10⁶ records in three columns", narrow, total)
    cells = matrix.to_numpy().sum()
    yield from figures(analysis.read_survey, "a matrix of 10⁶ cells", matrix, cells)


def figures(
    read: Callable[[Path], pl.DataFrame], what: str, frame: pl.DataFrame, individuals: float
) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "survey.csv"
        frame.write_csv(path)

        def ours() -> None:
            assert read(path)["abundance"].sum() == individuals

        def baseline() -> None:
            pl.read_csv(path)

        pairs = [(cpu_seconds(ours), cpu_seconds(baseline)) for _ in range(5)]
    yield Figure(f"`{read.__name__}` on {what}: seconds", [one for one, _ in pairs])
    ratios = [one / other for one, other in pairs]
    yield Figure("the same, as a multiple of `polars.read_csv`", ratios, "processor time")
