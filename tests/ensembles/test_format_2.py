"""`format_2.zarr` was written by release 0.2, and has every feature of format 2.

Its model is kept inside it, under `_source/`. It was run with 2, then 3, then 4 replicates.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import xarray

import ecosweep
from ecosweep.store.backends.local import LocalStorage
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.verify import find_damage

FORMAT_2 = Path(__file__).with_name("format_2.zarr")
COUNTS = [10.0, 11.0, None, 10.5, 20.0, 21.0, None, 20.5]


def test_it_opens_whole():
    snapshot, results = Snapshot.latest(LocalStorage(FORMAT_2)), ecosweep.open(FORMAT_2)
    root = json.loads((FORMAT_2 / "zarr.json").read_text())["attributes"]["ecosweep"]
    assert root["features"] == ["fixed_files", "missing", "retyped"]
    assert not find_damage(snapshot).problems
    assert results.runs.to_dict(as_series=False) == {
        "point": [0] * 4 + [1] * 4,
        "replicate": [0, 1, 2, 3] * 2,
        "area": [1] * 4 + [2] * 4,
        "count": COUNTS,
        "total": [280_000, 280_000, None, 280_000] * 2,
        "wet": [False, True, None, False] * 2,
        "note": [None if r == 2 else f"plot {area} ☂" for area in (1, 2) for r in range(4)],
        "never": [None] * 8,
    }
    assert results.scan("species").select("replicate", "name", "mass").collect().rows() == [
        (run % 4, *row)
        for run, count in enumerate(COUNTS)
        if count is not None
        for row in [("a", count), (None, None)]
    ]
    assert results.params == {"weights": [7] * 40_000}
    assert results.design["area"].to_list() == [2, 1]
    assert results.warnings.rows() == [("UserWarning: The plot was flooded.", 2)]


def test_xarray_reads_its_widened_and_missing_values():
    runs = xarray.open_zarr(FORMAT_2, group="runs").sortby(["point_id", "replicate"])
    np.testing.assert_array_equal(np.sort(runs["count"]), np.sort(np.array(COUNTS, float)))
    np.testing.assert_array_equal(runs["total"], [280_000, 280_000, np.nan, 280_000] * 2)


def test_it_grows(tmp_path):
    store = shutil.copytree(FORMAT_2, tmp_path / "survey.zarr")
    shutil.copy(next(FORMAT_2.glob("_source/*/survey.py")), tmp_path)
    spec = ecosweep.open(store).spec | {"model": f"{tmp_path}/survey.py:survey", "replicates": 5}
    runs = ecosweep.run(**spec, store=store, workers=1, progress=False).runs
    assert runs["count"].to_list() == [*COUNTS[:4], 14, *COUNTS[4:], 24]
