"""What we import is declared, and the version and the layout stand once."""

import ast
import re
import sys
from pathlib import Path

from packaging.utils import canonicalize_name

from tests.commands import invoke
from tools.version_bounds import lower_bound, requirements

ROOT = Path(__file__).parents[1]
# pydantic requires one exact version of it.
IMPLIED = {"pydantic_core"}


def imported_packages():
    for folder in ("ensembles", "kernels", "analysis"):
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Import):
                    yield from (alias.name.partition(".")[0] for alias in node.names)
                elif isinstance(node, ast.ImportFrom):
                    yield node.module.partition(".")[0]


def test_whatever_is_imported_is_declared_with_a_lower_bound():
    declared = {canonicalize_name(each.name) for each in requirements() if lower_bound(each)}
    outside = set(imported_packages()) - sys.stdlib_module_names - IMPLIED - {"ecosweep"}
    assert set(map(canonicalize_name, outside)) - declared == set()


def test_the_version_is_written_only_in_the_package():
    for name in ("pyproject.toml", "CITATION.cff"):
        assert not re.search(r"^version\b.*\d", (ROOT / name).read_text(), re.MULTILINE)


def test_every_example_is_listed_and_copied_and_no_file_is_overwritten(tmp_path):
    def contents(folder):
        return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}

    listed = dict(line.split(maxsplit=1) for line in invoke("examples").stdout.splitlines())
    assert set(listed) == {
        path.relative_to(ROOT / "examples").as_posix() for path in ROOT.glob("examples/**/*.toml")
    }
    assert listed["island-full-start.toml"].endswith("Sec. IV).")
    assert listed["neutral-immigration.toml"] == "Hubbell's neutral community."
    copy = tmp_path / "new" / "examples"
    assert invoke("examples", "--copy", copy).exit_code == 0
    assert contents(copy) == contents(ROOT / "examples")
    (copy / "webworld-demo.toml").write_text("mine")
    assert "Kept your own" in invoke("examples", "--copy", copy).stderr
    assert (copy / "webworld-demo.toml").read_text() == "mine"
    refused = invoke("examples", "--copy", copy / "webworld-demo.toml" / "below")
    assert (refused.exit_code, "Give another folder" in refused.stderr) == (2, True)
