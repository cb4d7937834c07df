"""How large a file may be."""

from pathlib import Path

from ecosweep.analysis.common.errors import DataError

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 20_000_000
MAX_LINES = 5_000_000


def too_large(limit: str = f"{MAX_LINES:,} rows and {MAX_CELLS:,} cells") -> DataError:
    return DataError(
        f"the table is over the size limit of {limit}. Keep only what you need, or load it with "
        "polars and pass the frame to ecosweep.analysis."
    )


def require_unpacked(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise too_large(f"{MAX_UNPACKED_BYTES // 10**6} MB when unpacked")


def read_bytes(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        with path.open("rb") as file:  # A pipe has no size, so the limit is on the reading too.
            data = b"" if size > MAX_BYTES else file.read(size or MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if max(size, len(data)) > MAX_BYTES:
        raise too_large(f"{MAX_BYTES // 10**6} MB")
    return data
