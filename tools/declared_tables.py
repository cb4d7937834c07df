"""Fill the manual's tables of parameters and outputs from the models' declarations.

Run `python -m tools.declared_tables [PAGE ...]` after changing a declaration.
"""

import re
import sys
from pathlib import Path

from ecosweep.models.kernel import BuiltinModel
from ecosweep.models.listing import default_text, described

PAGES = sorted((Path(__file__).parents[1] / "docs" / "models").glob("*.md"))
_MARKED = re.compile(r"(<!-- declared: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def filled(page: str) -> str:
    return _MARKED.sub(lambda found: f"{found[1]}\n{_tables(found[2])}\n{found[3]}", page)


def _tables(name: str) -> str:
    about = described(BuiltinModel(name))
    parameters = [
        [f"`{p['name']}`", p["symbol"], default_text(p), p["meaning"], p["allowed"]]
        for p in about["parameters"]
    ]
    parts = [_table(["parameter", "symbol", "default", "meaning", "allowed"], parameters)]
    for table in about["tables"]:
        columns = [[f"`{c['name']}`", c["type"], c["meaning"]] for c in table["columns"]]
        parts.append(f"Table `{table['name']}`: {table['meaning']}.\n")
        parts.append(_table(["column", "type", "meaning"], columns))
    return "\n".join(parts)


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(c.replace('|', '&#124;') for c in line)} |\n" for line in lines)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or PAGES):
        path.write_text(filled(path.read_text(encoding="utf-8")), encoding="utf-8")
