"""Reading TOML files as people save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ecosweep.errors import InputError
from ecosweep.spec.validation import Spec, validate_spec

_MAX_BYTES = 50_000_000


def read_spec(path: Path, **overrides: Any) -> Spec:
    given = read_toml(path) | {key: value for key, value in overrides.items() if value is not None}
    try:
        return validate_spec(given, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _decoded(data: bytes) -> str:
    """TOML should be UTF-8, but editors on Windows also save UTF-16 and Windows-1252."""
    for mark, encoding in [
        (codecs.BOM_UTF32_LE, "utf-32"),
        (b"\xff\xfe", "utf-16"),
        (b"\xfe\xff", "utf-16"),
    ]:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{path} is over 50 MB, so it is not a TOML file of settings.")
        text = _decoded(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give a TOML file's path."
        ) from None
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.splitlines()[int(found[1]) - 1 :][:1] if found else text.splitlines()[-1:]
        raise InputError(
            f"{path} is not valid TOML: {error}.\n    {''.join(line)[:200]}\n"
            'Write each setting once, as name = value, with text in straight quotes ("webworld"), '
            "a point in decimals (0.5) and brackets closed."
        ) from None
