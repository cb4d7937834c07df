"""Recorded values as a model was given them."""

import json
from typing import Any

import numpy as np

from ecosweep.kernels import InputTable
from ecosweep.store.serialisation import TABLE_PREFIX, Values
from ecosweep.store.snapshot import Snapshot, input_table_key


def restored_values(snapshot: Snapshot, records: Values) -> Values:
    arrays = snapshot.manifest.request.arrays
    values = {name: _restored(with_table(snapshot, record)) for name, record in records.items()}
    return {name: np.array(value) if name in arrays else value for name, value in values.items()}


def with_table(snapshot: Snapshot, record: Any) -> Any:
    """A recorded value, with an input table in place of its digest."""
    if isinstance(record, str) and record.startswith(TABLE_PREFIX):
        saved = snapshot.storage.read(input_table_key(record))
        if saved is not None:
            return InputTable(**json.loads(saved))
    return record


def _restored(record: Any) -> Any:
    if isinstance(record, list):
        return list(map(_restored, record))
    if isinstance(record, dict):
        return {name: _restored(item) for name, item in record.items()}
    return float(record) if record in ("inf", "-inf", "nan") else record
