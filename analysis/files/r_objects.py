"""The data frame, matrix or vector in one of R's `.rda`, `.RData` or `.rds` files."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ecosweep.analysis.errors import DataError
from ecosweep.analysis.files.cells import MAX_UNPACKED_BYTES, read_bytes
from ecosweep.analysis.files.questions import listing, which

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


def read_object(path: Path, name: str | None) -> Any:
    """The named object, or else the only one. An element of a list is named as in `list$part`."""
    found = dict(_objects("", _load(path)))
    if name is not None:
        if name not in found:
            raise DataError(f"{path.name} has no table {name!r}. It has: {listing(list(found))}.")
        return found[name]
    choices = [key for key, value in found.items() if value.ndim == 2] or list(found)
    if not choices:
        raise DataError(f"{path.name} holds no data frame, matrix or vector of numbers.")
    if len(choices) > 1:
        raise which(f"{path.name} holds several tables", "--sheet", choices)
    return found[choices[0]]


def _load(path: Path) -> Any:
    try:
        import rdata
    except ImportError:
        raise DataError(
            f"Reading {path.name} needs rdata. Install it with: pip install 'ecosweep[r]'"
        ) from None
    data = read_bytes(path)
    try:
        for mark, compression in _COMPRESSIONS.items():
            if data.startswith(mark):
                data = compression.open(io.BytesIO(data)).read(MAX_UNPACKED_BYTES + 1)
        if len(data) <= MAX_UNPACKED_BYTES:
            # rdata warns of every class of R that it does not know, such as a tibble.
            with warnings.catch_warnings(action="ignore"):
                parsed = rdata.parser.parse_data(data, extension=path.suffix.lower())
                warnings.filterwarnings("error", "Exception while decoding")
                try:
                    return rdata.conversion.convert(parsed, default_encoding="utf-8")
                except UserWarning:
                    return rdata.conversion.convert(
                        parsed, default_encoding="latin-1", force_default_encoding=True
                    )
    except Exception:  # A damaged or unusual file makes rdata raise errors of many kinds.
        raise DataError(
            f"Cannot read {path.name} as R data. In R, save the table alone with write.csv."
        ) from None
    limit = MAX_UNPACKED_BYTES // 10**6
    raise DataError(f"Unpacked, {path.name} is over the size limit of {limit} MB. Save less of it.")


def _objects(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value, start=1):
            yield from _objects(f"{name}${key}" if name else str(key), part)
    elif hasattr(value, "iloc") or (getattr(value, "ndim", 0) in (1, 2) and _is_numeric(value)):
        yield name, value


def _is_numeric(array: Any) -> bool:
    return array.dtype.kind in "biuf" and array.size > 1
