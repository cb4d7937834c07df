"""Draw the README's picture of 900 webs, and print their table for docs/models/webworld.md.

Run `python -m tools.nine_hundred_webs STORE`. It first computes any webs that the store lacks.
"""

import io
import sys
from pathlib import Path
from typing import Any

import matplotlib
import polars as pl

import ecosweep
from ecosweep import analysis
from ecosweep.analysis.abundance.pooled.levels import MIN_DRAWN
from ecosweep.analysis.abundance.pooled.part import NAMES, Part
from ecosweep.analysis.common.formatting import estimate
from ecosweep.analysis.common.plotting import STYLE
from tools import gallery, pictures
from tools.tables import markdown_table

SPEC = gallery.ROOT / "examples" / "webworld-900.toml"
PICTURE = gallery.ROOT / "docs" / "images" / "webworld-900.png"


def _shown(row: dict[str, Any], name: str) -> str:
    return estimate(row[name], row.get(f"{name}_low"), row.get(f"{name}_high"))


def _row(part: Part) -> dict[str, str]:
    fits = {row["model"]: row for row in part.to_polars().to_dicts()}
    return {
        "level": str(part.level or "all"),
        "best distribution": NAMES[part.best.model],
        "gain": _shown(fits[part.best.model], "gain"),
        "ν": _shown(fits["power_law_normal"], "nu"),
        **{f"{row['tail']} tail": _shown(row, "slope") for row in part.tails.to_dicts()},
    }


def main(store: Path) -> None:
    results, drawn = ecosweep.run(SPEC, store=store), io.BytesIO()
    with matplotlib.rc_context(STYLE):
        figure = gallery.report_figure(store, "abundance").figure
        figure.set_size_inches(9, 3.8)
        figure.savefig(drawn, format="png", dpi=pictures.DPI)
    PICTURE.write_bytes(pictures.compressed(drawn))
    whole, *levels = analysis.pooled_sad(results.scan("species").collect()).parts
    print(results.summary("mean_richness"))
    print(markdown_table(pl.DataFrame([_row(p) for p in [*levels, whole] if p.n >= MIN_DRAWN])))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
