"""Public data sets and their expected values, which are kept beside the repository."""

import json
from pathlib import Path

import polars as pl
import pytest

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "reference-data"


def load(kind, name):
    """The data, its expected values and the tolerances."""
    if not (FOLDER / "expected.json").exists():
        pytest.skip("the reference data are not beside the repository, in shared/reference-data")
    everything = json.loads((FOLDER / "expected.json").read_text())
    expected = everything[kind][name]
    frame = pl.read_csv(FOLDER / expected["file"], infer_schema_length=None)
    return frame, expected, everything["tolerances"]


def assert_as_likely(fit, expected, tolerances):
    assert fit.loglik >= expected["loglik"] - tolerances[f"loglik_below_{expected['status']}"]
    assert fit.status == expected["status"]
