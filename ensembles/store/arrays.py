"""Arrays that runs return, kept in their own type and shape, and their form as a long table."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ecosweep.store.columns import ARRAY_KINDS, DTYPES, Array, Columns, Kind, Kinds, kinds_of

ARRAY_TYPES = {"bool", "float16", "float32", "float64"}
ARRAY_TYPES |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
DIGEST = "[digest]"
_COMPARED_CELLS = 2**20
_OWN_CHUNK_BYTES = 2**17
_SHARED_CHUNK_BYTES = 2**20


@dataclass(frozen=True)
class Layout:
    """What the arrays of one group share."""

    name: str
    dtype: str
    axes: dict[str, int]
    coordinates: Kinds
    """Of the axes that are not simply numbered from 0."""
    digest: str
    """Of those coordinates."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.axes.values())

    @property
    def chunk_rows(self) -> int:
        """How many runs share a chunk. This rule is part of the format."""
        size = self.size * np.dtype(self.dtype).itemsize
        return 1 if size >= _OWN_CHUNK_BYTES else min(_SHARED_CHUNK_BYTES // size, 2**16)

    @property
    def kinds(self) -> Kinds:
        """The columns of the long table."""
        numbered: Kinds = dict.fromkeys(self.axes, "int64")
        value: Kind = ARRAY_KINDS[np.dtype(self.dtype).kind]
        return numbered | self.coordinates | {self.name: value}

    def axis_columns(self, coordinates: Columns, cells: Array, names: Iterable[str]) -> Columns:
        """The coordinates of cells, which are numbered on from one run's array to the next."""
        columns, stride = {}, self.size
        for axis, size in self.axes.items():
            stride //= size
            if axis in names:
                places = cells // stride % size
                columns[axis] = coordinates[axis][places] if axis in coordinates else places
        return columns


@dataclass
class Stack:
    """The like arrays of one or more runs."""

    layout: Layout
    coordinates: Columns
    rows: Array
    """The arrays along a first axis; or, where each fills a chunk, their encoded chunks."""

    @classmethod
    def of(cls, name: str, values: Array, axes: Columns) -> "Stack":
        """This keeps no reference to `values`. A large array is encoded here, on its worker."""
        from ecosweep.store.chunks import encode

        sizes = dict(zip(axes, values.shape, strict=True))
        coordinates = {axis: each for axis, each in axes.items() if not _is_numbering(each)}
        digest = hashlib.sha256()
        for each in coordinates.values():
            digest.update(repr(each.tolist()).encode() if each.dtype == object else each.tobytes())
        layout = Layout(name, values.dtype.name, sizes, kinds_of(coordinates), digest.hexdigest())
        if layout.chunk_rows > 1:
            return cls(layout, coordinates, np.array(values[None], layout.dtype))
        return cls(layout, coordinates, encoded_rows([encode(layout.dtype, 1, values[None])]))

    @property
    def nbytes(self) -> int:
        if self.rows.dtype == object:
            return sum(map(len, self.rows))
        return self.rows.nbytes

    def values(self, row: int) -> Array:
        from ecosweep.store.chunks import decode

        if self.rows.dtype != object:
            return np.asarray(self.rows[row])
        return np.asarray(decode(self.layout.dtype, 1, self.rows[row], 1, self.layout.shape)[0])

    def flat(self, row: int) -> Columns:
        """One run's array for comparing, without the cost of its long table."""
        name = self.layout.name
        flat = {f"{name}[{axis}]": values for axis, values in self.coordinates.items()}
        flat[f"{name}[]"] = np.array(self.layout.shape)
        return compact(name, self.values(row).reshape(-1)) | flat


def compact(name: str, cells: Array) -> Columns:
    """A large array is compared by an even sample of its cells, their sum, and a digest."""
    if len(cells) <= _COMPARED_CELLS or cells.dtype == object:
        return {f"{name}.{name}": cells}
    step = (len(cells) // _COMPARED_CELLS + 1) | 1
    return {
        f"{name}.{name}": cells[::step].copy(),
        f"{name}[sum]": np.array([np.sum(cells, dtype=np.float64)]),
        f"{name}{DIGEST}": np.array(
            [hashlib.sha256(np.ascontiguousarray(cells).data).hexdigest()], object
        ),
    }


def encoded_rows(chunks: list[bytes]) -> Array:
    rows = np.empty(len(chunks), object)
    rows[:] = chunks
    return rows


def _is_numbering(values: Array) -> bool:
    return values.dtype == np.int64 and np.array_equal(values, np.arange(len(values)))


def long_columns(table: Columns | Stack) -> Columns:
    if not isinstance(table, Stack):
        return table
    layout, count = table.layout, len(table.rows)
    columns = layout.axis_columns(table.coordinates, np.arange(count * layout.size), layout.axes)
    arrays = [table.values(row).reshape(-1) for row in range(count)]
    values = np.concatenate(arrays, dtype=DTYPES[layout.kinds[layout.name]], casting="unsafe")
    return columns | {layout.name: values}


@dataclass
class Block:
    """Finished runs with like outputs. Each table holds the runs' rows one after another.

    Any column may be a masked array, whose masked values are missing.
    """

    point: Array
    replicate: Array
    scalars: Columns
    tables: dict[str, Columns | Stack]
    counts: Columns
    """The rows that each run has in each table, counting an array as its long table."""
