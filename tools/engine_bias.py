"""Measure Webworld's `fast` engine against `sparse`, for the table in docs/models/webworld.md.

Run `python -m tools.engine_bias FOLDER`. It takes about four CPU hours, and resumes.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import polars as pl

import ecosweep
from ecosweep.studies import measures
from ecosweep.studies.estimates import Estimate, mean
from tools.tables import markdown_table


class Setting(NamedTuple):
    resource: float
    competition: float
    attempts: int
    replicates: int  # of `sparse`, which sets the cost
    seed: int = 1


SETTINGS = [
    Setting(1e4, 0.5, 20_000, 50),
    Setting(1e5, 0.5, 40_000, 40),
    Setting(1e5, 0.5, 100_000, 48, seed=77),
    Setting(1e6, 0.5, 5_000, 48),
    Setting(1e5, 0.4, 10_000, 24),
    Setting(1e5, 0.7, 20_000, 60),
]


def estimates(folder: Path, setting: Setting, engine: str) -> dict[str, Estimate]:
    resource, competition, attempts, replicates, seed = setting
    if engine == "fast":
        replicates, seed = 4 * replicates, seed + 1
    params = {"resource": resource, "competition": competition, "attempts": attempts}
    results = ecosweep.run(
        "webworld",
        params=params | {"engine": engine, "snapshot_every": attempts // 20},
        replicates=replicates,
        seed=seed,
        store=folder / f"{engine}-{resource:.0e}-{competition}-{attempts}.zarr",
    )
    wanted = pl.col("replicate") < replicates
    late = results.scan("snapshots").collect().filter(wanted, measures.LATE)
    level_2 = measures.pooled_abundances(late).part(level=2)
    return {
        "richness": mean(results.runs.filter(wanted)["mean_richness"].to_numpy()),
        "ν": measures.shape(level_2),
        "low tail": measures.tail_slope(level_2, "low"),
        "high tail": measures.tail_slope(level_2, "high"),
    }


def table(folder: Path) -> str:
    rows = []
    for setting in SETTINGS:
        fast, sparse = (estimates(folder, setting, engine) for engine in ("fast", "sparse"))
        row = {"R": f"{setting.resource:,.0f}", "c": str(setting.competition)}
        row["runs"] = f"{setting.replicates} × {setting.attempts:,}"
        for name, reference in sparse.items():
            row[name] = f"{reference.shown(reference.value)}\n{fast[name] - reference}"
        rows.append(row)
    return markdown_table(pl.DataFrame(rows))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(table(Path(sys.argv[1])))
