"""Reading TOML files as people save them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from ecosweep.analysis.errors import DataError
from ecosweep.analysis.files.cells import decode
from ecosweep.errors import InputError
from ecosweep.spec.validation import Spec, validate_spec

_LARGEST_FILE = 50_000_000


def read_spec(path: Path, **overrides: Any) -> Spec:
    given = read_toml(path) | {key: value for key, value in overrides.items() if value is not None}
    try:
        return validate_spec(given, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path} is over 50 MB, so it is not a TOML file of settings.")
        text = decode(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give a TOML file's path."
        ) from None
    except DataError as error:
        raise InputError(f"{path}: {error}") from None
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
