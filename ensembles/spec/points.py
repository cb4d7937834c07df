"""A spec's points, worked out once in every form that the runner and the store need."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from ecosweep.models.base import ValueColumns
from ecosweep.store.serialisation import Values, canonical, point_key, point_order, recorded


class Points:
    """The distinct combinations of swept values, sorted. Without a sweep, one empty point."""

    def __init__(self, given: ValueColumns) -> None:
        count, names = len(next(iter(given.values()), [None])), sorted(given)
        records, texts = {}, []
        for name in names:
            records[name], column = _encoded(name, given[name])
            texts.append(column)
        rows = ["{" + ",".join(row) + "}" for row in zip(*texts, strict=True)] if names else ["{}"]
        del texts
        position: dict[str, int] = {}
        kept: list[int] = []
        for row in point_order([records[name] for name in names], count):
            if position.setdefault(rows[row], len(kept)) == len(kept):
                kept.append(row)
        self.values = {name: [column[row] for row in kept] for name, column in given.items()}
        """As the model takes them."""
        self.records = {name: [records[name][row] for row in kept] for name in given}
        """As the store records them."""
        self.canonical = list(position)
        """The text that identifies each point."""
        self.keys = np.frombuffer(b"".join(map(point_key, self.canonical)), "V16")
        """What names each point in seeds and checkpoints."""
        self.design = np.array([position[row] for row in rows])
        """The position of each point as it was given, with any repeats."""

    def __len__(self) -> int:
        return len(self.canonical)

    def __getitem__(self, position: int) -> Values:
        return {name: column[position] for name, column in self.values.items()}

    def __iter__(self) -> Iterator[Values]:
        return map(self.__getitem__, range(len(self)))


def _encoded(name: str, column: list[Any]) -> tuple[list[Any], list[str]]:
    """Each value as recorded, and as its part of a point's canonical text."""
    distinct = {id(value): value for value in column}  # a grid holds each value many times
    records = {key: recorded(value) for key, value in distinct.items()}
    prefix = json.dumps(name) + ":"
    texts = {key: prefix + canonical(record) for key, record in records.items()}
    keys = list(map(id, column))
    return [records[key] for key in keys], [texts[key] for key in keys]
