"""The manual's examples print what it shows, and its specs and tables are those of today's code."""

import re
import tomllib

import pytest

from ecosweep.analysis.abundance import ranks, sad
from ecosweep.analysis.area import curves
from ecosweep.analysis.tails import alternatives
from ecosweep.inference.spec import read_inference
from ecosweep.runner.backends.queue_file import read_queue_file
from ecosweep.spec.files import read_spec
from tests.deploy.services import need
from tools import declared_tables, gallery, pictures, run_manual
from tools.run_manual import PAGES, ROOT

EXAMPLES = ROOT / "examples"


def blocks(page, *languages):
    """A block that is saved as a file is left out, since the commands that use it will test it."""
    found = run_manual.BLOCK.finditer(page.read_text())
    return [b["code"] for b in found if b["language"] in languages and "file:" not in b["marks"]]


def having(*languages):
    return [pytest.param(page, id=page.stem) for page in PAGES if blocks(page, *languages)]


@pytest.mark.slow
@pytest.mark.parametrize("page", having(*run_manual.RUNNABLE))
def test_examples_print_and_draw_what_the_page_shows(page):
    if blocks(page, "r"):
        need("Rscript")
    renewal = run_manual.run_page(page, slow=False)
    remedy = f"run python -m tools.run_manual {page.relative_to(ROOT)}"
    assert not renewal.differences, "\n".join([*renewal.differences, remedy])
    stale = {p: drawn for p, drawn in renewal.pictures.items() if not pictures.is_current(p, drawn)}
    assert not [p.name for p, drawn in stale.items() if pictures.are_comparable(p, drawn)], remedy
    if stale:
        pytest.skip("the text agrees, but another version of matplotlib drew the pictures")


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("Computed 24 runs in 3.1 s on 2 workers", "Computed 24 runs in 2.5 min on 1 worker", True),
        ("z  0.2501 to 79.99", "z 0.25    to 80", True),
        ("mean 0.123456789", "mean 0.123456791", True),
        ("Computed 24 runs in 3.1 s", "Computed 25 runs in 3.1 s", False),
        ("richness 10,001", "richness 10,002", False),
        ("z 0.2501", "z 0.2511", False),
        ("z 0.25", "z 0.26", False),
        ("z 0.25", "z -0.25", False),
        ("p 1e-05", "p 1e-06", False),
        ("best: ls 1.0", "best: geom 1.0", False),
        ("1 2", "1 2 3", False),
    ],
)
def test_outputs_may_differ_only_as_machines_do(shown, printed, same):
    assert run_manual.agree(shown, printed) == same


def test_a_stale_output_and_a_stale_picture_are_noticed_and_renewed(tmp_path):
    def run(size, shown):
        code = f"from matplotlib import pyplot\npyplot.bar(0, {size})\npyplot.ylim(0, 9)\n"
        code += f"pyplot.savefig('bar.png')\nprint({size})\n"
        page.write_text(f"```python\n{code}```\n\n```output\n{shown}\n```\n\n![](bar.png)\n")
        return run_manual.run_page(page, slow=False)

    page, picture = tmp_path / "page.md", (tmp_path / "bar.png").resolve()
    fresh, stale = run(5, 5), run(6, 5)
    assert not fresh.differences and stale.differences
    assert stale.text == page.read_text().replace("output\n5", "output\n6")
    picture.write_bytes(fresh.pictures[picture])
    assert pictures.is_current(picture, fresh.pictures[picture])
    assert pictures.are_comparable(picture, stale.pictures[picture])
    assert not pictures.is_current(picture, stale.pictures[picture])


@pytest.mark.parametrize("page", having("toml"))
def test_specs_in_pages_are_valid(page, tmp_path):
    for example in [*EXAMPLES.iterdir(), *EXAMPLES.glob("*/*")]:
        if not (tmp_path / example.name).exists():
            (tmp_path / example.name).symlink_to(example)
    for text in blocks(page, "toml"):
        if "models" in tomllib.loads(text):
            assert read_inference(tomllib.loads(text)).candidates
        elif "system" in tomllib.loads(text):
            (tmp_path / "page.toml").write_text(text)
            assert read_queue_file(tmp_path / "page.toml").slots
        elif "model" in tomllib.loads(text):
            (tmp_path / "page.toml").write_text(text)
            assert read_spec(tmp_path / "page.toml").points


# A spec that needs a parent is run by docs/study.md.
ALONE = sorted(path for path in EXAMPLES.rglob("*.toml") if "start_from" not in path.read_text())


@pytest.mark.parametrize("path", ALONE, ids=lambda path: path.stem)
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


def test_the_methods_spell_out_every_fitted_model():
    names = {*curves.CURVES, *ranks.MODELS, *sad.DISCRETE, *sad.CONTINUOUS, *alternatives.MODELS}
    explained = set(re.findall(r"`(\w+)`", (ROOT / "docs/analysis-methods.md").read_text()))
    assert "koba" in names and names - explained == set()


def test_the_gallery_was_drawn_from_todays_examples_and_models():
    assert not gallery.outdated(), "run python -m tools.gallery"
    assert gallery.PAGE.read_text() == gallery.page()
