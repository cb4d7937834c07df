"""The manual's examples run, and its specs and tables are those of today's code."""

import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from ecosweep.inference.spec import read_inference
from ecosweep.spec.files import read_spec
from tools import declared_tables

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = ROOT / "examples"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def having(language):
    return [pytest.param(page, id=page.stem) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", having("python"))
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(page, "python")))
    # A new interpreter costs seconds, and matters only where the script holds its own model.
    if page.stem == "own-models":
        subprocess.run([sys.executable, script], check=True)
    else:
        runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("page", having("toml"))
def test_specs_in_pages_are_valid(page, tmp_path):
    for example in [*EXAMPLES.iterdir(), *EXAMPLES.glob("*/*")]:
        if not (tmp_path / example.name).exists():
            (tmp_path / example.name).symlink_to(example)
    for text in blocks(page, "toml"):
        if "models" in tomllib.loads(text):
            assert read_inference(tomllib.loads(text)).candidates
        elif "model" in tomllib.loads(text):
            (tmp_path / "page.toml").write_text(text)
            assert read_spec(tmp_path / "page.toml").points


@pytest.mark.parametrize("path", sorted(EXAMPLES.rglob("*.toml")), ids=lambda path: path.stem)
def test_example_specs_are_valid(path):
    is_inference = path.name.startswith("infer-")
    assert read_inference(path).candidates if is_inference else read_spec(path).points


@pytest.mark.parametrize("page", declared_tables.PAGES, ids=lambda page: page.stem)
def test_tables_match_the_declarations(page):
    text = page.read_text()
    assert f"<!-- declared: {page.stem} -->" in text
    assert text == declared_tables.filled(text), "run python -m tools.declared_tables"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
