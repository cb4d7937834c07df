"""The specs that ship with the package: a file a study, and a table an ensemble."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecosweep.spec.files import read_toml
from ecosweep.spec.validation import Spec, validate_spec

_FOLDER = Path(__file__).parent / "specs"


@dataclass(frozen=True)
class Protocol:
    name: str
    replicates: int
    settings: dict[str, Any]
    """The other keys of a spec, but for its seed."""

    @property
    def model(self) -> str:
        return str(self.settings["model"])

    @property
    def digest(self) -> str:
        return digest_of(self.settings)

    def spec(self, replicates: int, seed: int) -> Spec:
        return validate_spec(self.settings | {"replicates": replicates, "seed": seed}, _FOLDER)

    def describe(self) -> str:
        """What differs from the model's defaults, leaving out what only saves disk."""
        fixed = dict(self.settings.get("params", {}))
        fixed.pop("keep_lifetimes", None)
        parts = [_assignments(fixed)] if fixed else []
        for name, values in self.settings.get("sweep", {}).items():
            parts.append(f"{name} in {{{', '.join(map(_shown, values))}}}")
        parts += [f"({_assignments(point)})" for point in self.settings.get("points", [])]
        return "; ".join(parts)


def read_protocols(study: str) -> dict[str, Protocol]:
    tables = read_toml(_FOLDER / f"{study}.toml")
    return {name: Protocol(name, table.pop("replicates"), table) for name, table in tables.items()}


def digest_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


def _assignments(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {_shown(value)}" for name, value in values.items())


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower()
