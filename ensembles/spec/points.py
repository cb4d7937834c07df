"""A spec's points, worked out once in every form that the runner and the store need."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ecosweep.store.point_columns import (
    ValueColumns,
    for_each_distinct,
    point_at,
    point_keys,
    point_order,
    taken,
)
from ecosweep.store.serialisation import Values, are_numbers, recorded

_MAX_MATCHED = 10**5


class Points:
    """The distinct combinations of swept values, sorted. Without a sweep, one empty point."""

    def __init__(self, given: ValueColumns) -> None:
        records = {
            name: column if are_numbers(column) else for_each_distinct(recorded, column)
            for name, column in given.items()
        }
        keys, order = point_keys(records), point_order(records)
        _, first, same = np.unique(keys[order].view("S16"), return_index=True, return_inverse=True)
        kept = np.sort(first)
        self.values = taken(given, order[kept])
        """As the model takes them."""
        changed = {name: column for name, column in records.items() if column is not given[name]}
        self.records = self.values | taken(changed, order[kept])
        """As the store records them."""
        self.keys = keys[order[kept]]
        """What names each point in seeds and checkpoints."""
        self.design = np.empty(len(keys), np.int64)
        """The position of each point as it was given, with any repeats."""
        self.design[order] = np.searchsorted(kept, first)[same]

    def matched_to(self, stored: Callable[[], ValueColumns]) -> "Points":
        """With stored values for those that differ from them by rounding, as 0.1 * 3 from 0.3."""
        floats = [name for name, column in self.values.items() if type(column[0]) is float]
        if not floats or len(self) > _MAX_MATCHED:
            return self
        earlier, given = stored(), taken(self.values, self.design)
        twins = {name: _twins(given[name], earlier.get(name, [])) for name in floats}
        if not any(twins.values()):
            return self
        for name, found in twins.items():
            given[name] = [found.get(v, v) if type(v) is float else v for v in given[name]]
        return Points(given)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, position: int) -> Values:
        return point_at(self.values, position)

    def __iter__(self) -> Iterator[Values]:
        return map(self.__getitem__, range(len(self)))


def _twins(column: list[object], stored: list[object]) -> dict[float, float]:
    ours, theirs = ({v for v in each if type(v) is float} for each in (column, stored))
    scale = max((abs(value) for value in ours if math.isfinite(value)), default=0.0)

    def rounded(value: float) -> float:
        """As a range's values are. The error of `arange` is in proportion to its largest value."""
        return 0.0 if abs(value) < 1e-15 * scale and min(ours) < 0 else float(f"{value:.12g}")

    spare, twins = {rounded(value): value for value in theirs - ours}, {}
    for value in ours - theirs:
        if (twin := spare.get(rounded(value))) is not None:
            is_long = float(f"{twin:.10g}") != rounded(twin)
            if is_long or abs(value - twin) <= 1e-14 * scale:
                twins[value] = twin
    return twins
