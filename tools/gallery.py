"""Draw a figure of one or two examples of each model, and write docs/gallery.md.

`python -m tools.gallery [--stores FOLDER] [NAME ...]`. Each picture carries its caption and a
digest of what it was drawn from, so the page can be checked without running anything.
"""

import hashlib
import importlib
import io
import json
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import click
import matplotlib
from matplotlib.figure import Figure
from PIL import Image

import ecosweep
from ecosweep import analysis
from ecosweep.analysis.common.plotting import STYLE, new_axes
from ecosweep.cli.examples import description
from ecosweep.frames.reader import StoreReader
from ecosweep.kernels.contract.registry import load_model, model_names
from ecosweep.report.blocks import FigureBlock, Section, unfolded
from ecosweep.report.build import build_report
from ecosweep.report.outputs import output_sections
from ecosweep.report.view import View
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import storage_at
from tools import pictures

ROOT = Path(__file__).parents[1]
PAGE, FOLDER = ROOT / "docs" / "gallery.md", ROOT / "docs" / "images" / "gallery"
# For each example shown: how many replicates or draws are enough for a picture, and which module
# of the report draws it. None means all of them, and the report's main figure.
CHOICES: dict[str, tuple[int | None, str | None]] = {
    "area-glv-figure-2": (10, "species_area"),
    "area-glv-figure-3": (10, "species_area"),
    "infer-archipelago": (1400, None),
    "infer-census": (1400, None),
    "island-area": (2, "species_area"),
    "island-individuals-area": (4, "species_area"),
    "island-relaxation": (3, "series"),
    "network-figure-2": (1, "tails"),
    "network-sensitivity": (None, "sensitivity"),
    "neutral-immigration": (None, "outputs"),
    "shalom-community": (10, "outputs"),
    "shalom-own-world": (10, "landscape"),
    "webworld-demo": (1, "food_web"),
    "webworld-resource": (1, "outputs"),
}
SPECS = [ROOT / "examples" / f"{name}.toml" for name in CHOICES]
_INTRODUCTION = """# Gallery

Each picture is one figure from the report on an example. To run one and get its whole report:

```sh
ecosweep examples --copy examples
ecosweep run examples/neutral-immigration.toml
ecosweep report neutral-immigration.zarr
```

`ecosweep examples` lists more. Some take minutes, so try `ecosweep plan` first.
Those named `infer-` are run with
[`ecosweep infer`](inference.md).
"""


def page() -> str:
    parts = ["<!-- Written by python -m tools.gallery. -->\n\n" + _INTRODUCTION]
    for model in [*model_names(), None]:
        if specs := [spec for spec in SPECS if _model(spec) == model and _notes(spec)]:
            parts.append(f"## [`{model}`](models/{model}.md)\n" if model else "## Inference\n")
            parts += map(_entry, specs)
    return "\n".join(parts)


def outdated() -> list[str]:
    """The examples that have no picture, or whose spec or model's results have changed since."""
    return [spec.stem for spec in SPECS if _notes(spec).get("Source") != _digest(spec)]


def _entry(spec: Path) -> str:
    asked = _keys(spec)
    shortened = "".join(
        f" To save time, this was drawn with `{key} = {count}` instead of {asked[key]:,}."
        for key, count in _shortened(spec).items()
    )
    return (
        f"### {spec.stem}\n\n{_escaped(description(spec))}\n\n"
        f"![A figure from {spec.stem}](images/gallery/{spec.stem}.png)\n\n"
        f"*{_escaped(_notes(spec)['Description'])}{shortened}*\n"
    )


def _escaped(text: str) -> str:
    return text.replace("*", r"\*").replace("<", "&lt;")


def _keys(spec: Path) -> dict[str, Any]:
    return tomllib.loads(spec.read_text(encoding="utf-8"))


def _model(spec: Path) -> str | None:
    return None if spec.stem.startswith("infer-") else str(_keys(spec)["model"])


def _shortened(spec: Path) -> dict[str, int]:
    key, enough = "replicates" if _model(spec) else "draws", CHOICES[spec.stem][0]
    return {key: enough} if enough and enough < _keys(spec).get(key, 1) else {}


def _digest(spec: Path) -> str:
    keys = _keys(spec) | _shortened(spec)
    models = [each["model"] for each in keys.get("models", {"": keys}).values()]
    versions = [load_model(model).results_version for model in models]
    source = json.dumps([keys, versions, CHOICES[spec.stem][1]], sort_keys=True)
    return hashlib.sha256(source.encode()).hexdigest()[:16]


def _notes(spec: Path) -> dict[Any, Any]:
    if not (path := FOLDER / f"{spec.stem}.png").exists():
        return {}
    with Image.open(path) as image:
        return dict(image.info)


def _main_figure(spec: Path, stores: Path, workers: int | None) -> tuple[Figure, str]:
    store = stores / f"{spec.stem}.zarr"
    options: dict[str, Any] = {"store": store, "workers": workers, **_shortened(spec)}
    if _model(spec) is None:
        data = spec.with_suffix(".csv")
        is_archipelago = data.read_text(encoding="utf-8").startswith("area")
        read = analysis.read_islands if is_archipelago else analysis.read_abundances
        result = ecosweep.infer(read(data), spec, **options)
        figure, axes = new_axes()
        result.plot(axes)
        return figure, "The data, over the range that holds 95% of each fitted model's runs."
    ecosweep.run(spec, **options)
    main = report_figure(store, CHOICES[spec.stem][1])
    return main.figure, main.caption


def report_figure(store: Path, module: str | None) -> FigureBlock:
    """The main figure of one module of a store's report, or of the whole."""
    sections = _sections(StoreReader(Snapshot.latest(storage_at(store))), module)
    blocks = unfolded(block for section in sections for block in section.blocks)
    figures = [block for block in blocks if isinstance(block, FigureBlock)]
    return max(figures, key=lambda block: block.priority)


def _sections(reader: StoreReader, module: str | None) -> list[Section]:
    view = View(reader, reader.sweep, [])
    if module is None:
        return build_report(reader)[1]
    if module == "outputs":
        return output_sections(reader.sweep, [view], [], None, None)[0]
    return list(importlib.import_module(f"ecosweep.report.sections.{module}").sections(view))


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(CHOICES)), metavar="NAME")
@click.option("--stores", type=Path, help="Keep the stores here, and use those already here.")
@click.option("--workers", type=int, help="The number of processes.  [default: one per core]")
def main(names: list[str], stores: Path | None, workers: int | None) -> None:
    """Draw the examples that are named, or else those whose pictures are out of date."""
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as temporary, matplotlib.rc_context(STYLE):
        for name in names or outdated():
            spec, drawn = ROOT / "examples" / f"{name}.toml", io.BytesIO()
            figure, caption = _main_figure(spec, stores or Path(temporary), workers)
            notes = {"Description": caption, "Source": _digest(spec)}
            figure.savefig(drawn, format="png", dpi=pictures.DPI, metadata=notes)
            (FOLDER / f"{name}.png").write_bytes(pictures.compressed(drawn))
    PAGE.write_text(page(), encoding="utf-8")


if __name__ == "__main__":
    main()
