"""Reading TOML files as people save them."""

import contextlib
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ecosweep.analysis.files.cells import decode
from ecosweep.analysis.files.questions import Question
from ecosweep.errors import InputError
from ecosweep.kernels import Model
from ecosweep.models.command.model import Command
from ecosweep.spec.checks import MAX_DEPTH, within_limits
from ecosweep.spec.validation import Spec, validate_spec

_MAX_BYTES = 50_000_000
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[{{,])[ \t[]*+(?:{_KEY_PART}){{{MAX_DEPTH}}}", re.M)


ModelOrSpec = str | os.PathLike[str] | Callable[..., Any] | Model[Any] | Command | Mapping[str, Any]


def spec_from(model: ModelOrSpec, keys: dict[str, Any]) -> Spec:
    """The `keys` replace those of a whole spec, where that is given in place of a model."""
    if "start_from" in keys and "://" not in str(keys["start_from"]):  # not beside a spec's file
        with contextlib.suppress(TypeError):
            keys = keys | {"start_from": Path(keys["start_from"]).expanduser().absolute()}
    if isinstance(model, os.PathLike) or (isinstance(model, str) and model.endswith(".toml")):
        return read_spec(Path(model), **keys)
    whole = dict(model) if isinstance(model, Mapping) else {"model": model}
    return validate_spec(whole | keys, Path())


def read_spec(path: Path, **overrides: Any) -> Spec:
    given = read_toml(path) | {key: value for key, value in overrides.items() if value is not None}
    try:
        return validate_spec(given, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{path} is over 50 MB, so it is not a TOML file of settings.")
        text = decode(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give a TOML file's path."
        ) from None
    except Question as question:
        raise InputError(f"{path}: {question.text(offered=())}") from None
    too_deep = InputError(
        f"{path} has lists or tables nested more than {MAX_DEPTH} deep. Give flatter values."
    )
    if _DEEP_KEY.search(text):  # reading such a key takes the square of its length
        raise too_deep
    try:
        found = tomllib.loads(text)
        within_limits(found)
        return found
    except RecursionError:
        raise too_deep from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.splitlines()[int(place[1]) - 1 :][:1] if place else text.splitlines()[-1:]
        raise InputError(
            f"{path} is not valid TOML: {error}.\n    {''.join(line)[:200]}\n"
            'Write each setting once, as name = value, with text in straight quotes ("webworld"), '
            "a point in decimals (0.5) and brackets closed."
        ) from None
    except ValueError:  # Python's own limit
        raise InputError(f"{path} holds a number of over 300 digits. Give a smaller one.") from None
