"""The files that last between nights: the baseline, and each night's record."""

import datetime
from pathlib import Path
from typing import Literal, TypeVar

import pydantic
from pydantic import AwareDatetime, Field

from ecosweep.errors import InputError
from ecosweep.frames.output_files import write_text

SHIPPED_BASELINE = Path(__file__).with_name("baseline.json").resolve()
"""In a development install this is the source file, and not the link to it."""
_NIGHT_FILES = "night-*.json"

Status = Literal["passed", "unconfirmed", "regression", "error"]


class Record(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(strict=True, allow_inf_nan=False, frozen=True)


R = TypeVar("R", bound=Record)


class Reference(Record):
    value: float
    standard_error: float = Field(ge=0)
    degrees_of_freedom: float = Field(ge=1)
    replicates: int = Field(ge=2)
    protocol: str
    """The digest of the settings that it was measured with."""


class Update(Record):
    date: AwareDatetime
    reason: str
    models: list[str]
    seed: int
    version: str


class Baseline(Record):
    format: Literal[1]
    updates: list[Update]
    checks: dict[str, Reference]


class Reading(Record):
    value: float
    standard_error: float
    score: float
    """Its distance from the expected value, in standard errors of that distance."""


class Outcome(Record):
    name: str
    meaning: str
    status: Status
    replicates: int
    expected: float | None = None
    band: float | None = None
    """How far from `expected` a reading may be without an alarm."""
    detectable_shift: float | None = None
    reading: Reading | None = None
    confirmation: Reading | None = None
    error: str = ""

    @property
    def failed(self) -> bool:
        return self.status in ("regression", "error")


class Night(Record):
    format: Literal[1]
    date: AwareDatetime
    seed: int
    quick: bool
    version: str
    seconds: float
    passed: bool
    checks: list[Outcome]


def now() -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC)


def read_baseline(path: Path) -> Baseline:
    return _read(path, Baseline, "Restore it, or give another with --baseline.")


def read_history(folder: Path) -> list[Night]:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. --history takes a folder.")
    remedy = "Restore it, or move it out of the folder."
    nights = [_read(path, Night, remedy) for path in folder.glob(_NIGHT_FILES)]
    return sorted(nights, key=lambda night: night.date)


def add_to_history(folder: Path, night: Night) -> None:
    write(folder / _NIGHT_FILES.replace("*", f"{night.date:%Y-%m-%dT%H%M%S.%f}"), night)


def write(path: Path, record: Record) -> None:
    write_text(path, record.model_dump_json(indent=1) + "\n")


def _read(path: Path, kind: type[R], remedy: str) -> R:
    try:
        return kind.model_validate_json(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}") from None
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(
            f"{path} is damaged, or is not the record of a {kind.__name__.lower()}: "
            f"{f'{place}: ' if place else ''}{first['msg']}. Nothing was changed. {remedy}"
        ) from None
