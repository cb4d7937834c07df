"""Storing and reading arrays, against plain zarr with its defaults."""

import tempfile
from pathlib import Path

import numpy as np
import zarr

import ecosweep
from benchmarks.harness import Figure, cpu_seconds
from ecosweep.outputs.conversion import block_of, checked
from ecosweep.spec.to_manifest import manifest_of
from ecosweep.spec.validation import validate_spec
from ecosweep.store.storage import storage_at
from ecosweep.store.writer import writing


def measure():
    rng = np.random.default_rng(0)
    cases = {
        "400 float grids of 256²": rng.random((400, 256, 256)),
        "300 byte lattices of 20 × 128²": rng.integers(0, 5, (300, 20, 128, 128), np.uint8),
    }
    for what, arrays in cases.items():
        rounds = np.array([_ratios(arrays) for _ in range(3)])
        names = ["time to write", "time to read", "disk"]
        for name, ratios in zip(names, rounds.T, strict=True):
            yield Figure(f"{what}: {name}, over plain zarr's", ratios.tolist(), "processor time")


def _ratios(arrays):
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as plain:
        writing_time = cpu_seconds(lambda: _write(ours, arrays))
        writing_time /= cpu_seconds(lambda: _write_plainly(plain, arrays))
        reading_time = cpu_seconds(lambda: ecosweep.open(ours).to_xarray("cells"))
        reading_time /= cpu_seconds(lambda: zarr.open_array(plain)[:])
        sizes = [sum(p.stat().st_size for p in Path(each).rglob("*")) for each in (ours, plain)]
    return writing_time, reading_time, sizes[0] / sizes[1]


def _write(store, arrays):
    """What workers and the driver do with each array, but for passing it between processes."""
    spec = validate_spec({"model": "neutral"}, Path())
    with writing(storage_at(store), manifest_of(spec)) as writer:
        writer.add_points(spec.points.keys, spec.points.records)
        for replicate, cells in enumerate(arrays):
            writer.add_runs(block_of([(0, replicate, checked({"cells": cells}, {}))]))
        writer.commit()


def _write_plainly(store, arrays):
    chunks = (1, *arrays.shape[1:])
    whole = zarr.create_array(store, shape=arrays.shape, dtype=arrays.dtype, chunks=chunks)
    for replicate, cells in enumerate(arrays):
        whole[replicate] = cells
