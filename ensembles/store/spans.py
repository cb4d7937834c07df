"""From runs' spans of rows to batches of row numbers that fit in memory."""

from collections.abc import Iterator

import numpy as np

from ecosweep.store.columns import Array

_BATCH_ROWS = 2**18


def row_batches(starts: Array, counts: Array, most: int | None = None) -> Iterator[Array]:
    """The first `most` rows of these spans, in order. A long span is split between batches."""
    ends = np.cumsum(counts)
    total = int(counts.sum()) if most is None else min(most, int(counts.sum()))
    for low in range(0, total, _BATCH_ROWS):
        high = min(total, low + _BATCH_ROWS)
        spans = slice(np.searchsorted(ends, low, "right"), np.searchsorted(ends, high) + 1)
        begins = ends[spans] - counts[spans]
        inside = np.minimum(ends[spans], high) - np.maximum(begins, low)
        yield np.repeat(starts[spans] - begins, inside) + np.arange(low, high)
