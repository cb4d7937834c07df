"""Print the requirements for `make test-oldest` or `make test-newest`, from pyproject.toml."""

import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"


def requirements() -> list[Requirement]:
    """Everything that a user may install with ecosweep."""
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    lists = [project["dependencies"], *(extras[name] for name in set(extras) - {"test", "dev"})]
    parsed = (Requirement(text) for texts in lists for text in texts)
    return [requirement for requirement in parsed if requirement.name != project["name"]]


def lower_bound(requirement: Requirement) -> str:
    (bound,) = (part.version for part in requirement.specifier if part.operator == ">=")
    return bound


if __name__ == "__main__":
    for each in requirements():
        if sys.argv[1] == "oldest":
            print(f"{each.name}=={lower_bound(each)}")
        elif any(part.operator == "<" for part in each.specifier):
            print(f"{each.name}>={lower_bound(each)}")
