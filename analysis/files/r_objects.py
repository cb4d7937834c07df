"""The data frame, matrix or vector in one of R's `.rda`, `.RData` or `.rds` files."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files import limits
from ecosweep.analysis.files.questions import listing, which

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_DATA = {"LIST", "VEC", "S4", "SYM", "CHAR", "STR", "LGL", "INT", "REAL", "CPLX"}
"""The types of R object of which tables are made."""


def read_object(path: Path, name: str | None) -> Any:
    """The named object, or else the only one. An element of a list is named as in `list$part`."""
    found = dict(_objects("", _load(path)))
    if name is not None:
        if name not in found:
            raise DataError(f"there is no table {name!r}. It has: {listing(list(found))}.")
        return found[name]
    choices = [key for key, value in found.items() if value.ndim == 2] or list(found)
    if not choices:
        raise DataError("it holds no data frame, matrix or vector of numbers.")
    if len(choices) > 1:
        raise which("it holds several tables", choices)
    return found[choices[0]]


def _load(path: Path) -> Any:
    try:
        import rdata
    except ImportError:
        raise DataError("this needs rdata. Install it with: pip install 'ecosweep[r]'") from None
    data = limits.read_bytes(path)
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    frame = classes["data.frame"]
    classes["data.frame"] = lambda columns, attrs: frame(_plain_columns(columns), attrs)
    classes["integer64"] = _from_integer64
    classes |= dict.fromkeys(["dgCMatrix", "lgCMatrix", "ngCMatrix", "dgTMatrix"], _from_sparse)
    try:
        for mark, compression in _COMPRESSIONS.items():
            if data.startswith(mark):
                data = compression.open(io.BytesIO(data)).read(limits.MAX_UNPACKED_BYTES + 1)
        limits.require_unpacked(len(data))
        # rdata warns of every class of R that it does not know, such as a tibble.
        with warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_data(data, extension=path.suffix.lower())
            _drop_code(parsed.object, rdata.parser.RObjectType.NILVALUE)
            warnings.filterwarnings("error", "Exception while decoding")
            try:
                return rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
            except UserWarning:
                return rdata.conversion.convert(
                    parsed, classes, default_encoding="latin-1", force_default_encoding=True
                )
    except DataError:
        raise
    except Exception:  # A damaged or unusual file makes rdata raise errors of many kinds.
        raise DataError("cannot read it as R data. In R, save the table with write.csv.") from None


def _drop_code(root: Any, nothing: Any) -> None:
    """A function or a fitted model, which rdata cannot convert, must not spoil the tables."""
    waiting = [root]
    while waiting:
        part = waiting.pop()
        if (part.referenced_object or part).info.type.name not in _DATA:
            part.info.type = nothing
            part.info.object = False
            part.attributes = None
        elif part.info.type.name in ("LIST", "VEC"):
            waiting += part.value
        if part.attributes:
            waiting.append(part.attributes)


def _plain_columns(columns: dict[str, Any]) -> dict[str, Any]:
    """Without those that hold lists, such as the geometry of an `sf` frame."""
    return {name: column for name, column in columns.items() if getattr(column, "ndim", 0) == 1}


def _from_integer64(doubles: Any, _: Any) -> Any:
    """bit64 keeps each integer in the bits of a double, and the least one stands for NA."""
    whole = np.asarray(doubles).view(np.int64)
    return np.where(whole == np.iinfo(np.int64).min, np.nan, whole)


def _from_sparse(_: Any, slots: dict[str, Any]) -> Any:
    import pandas as pd

    height, width = map(int, slots["Dim"])
    if height * width > limits.MAX_CELLS:
        raise limits.too_large()
    columns = slots["j"] if "j" in slots else np.repeat(np.arange(width), np.diff(slots["p"]))
    cells = np.zeros((height, width))
    np.add.at(cells, (slots["i"], columns), slots.get("x", 1))
    names = slots["Dimnames"]
    down, across = names.values() if isinstance(names, dict) else names
    return cells if across is None else pd.DataFrame(cells, down, across)


def _objects(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value, start=1):
            yield from _objects(f"{name}${key}" if name else str(key), part)
    elif hasattr(value, "iloc") or (getattr(value, "ndim", 0) in (1, 2) and _is_numeric(value)):
        yield name, value


def _is_numeric(array: Any) -> bool:
    return array.dtype.kind in "biuf" and array.size > 1
