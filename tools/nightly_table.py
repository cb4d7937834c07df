"""Fill the table of checks in docs/nightly.md from the shipped baseline.

Run `python -m tools.nightly_table` after updating the baseline.
"""

import re
from pathlib import Path

import polars as pl

from ecosweep.studies.estimates import Estimate
from ecosweep.studies.experiments import read_experiments
from ecosweep.studies.ledger_reports import markdown_table
from ecosweep.studies.nightly.checks import CHECKS
from ecosweep.studies.nightly.night import tolerance_band
from ecosweep.studies.nightly.records import SHIPPED_BASELINE, read_baseline

PAGE = Path(__file__).parents[1] / "docs" / "nightly.md"
_MARKED = re.compile(r"(<!-- checks -->\n).*?(<!-- end -->)", re.DOTALL)


def filled(page: str) -> str:
    return _MARKED.sub(lambda found: f"{found[1]}\n{_tables()}\n\n{found[2]}", page)


def _tables() -> str:
    baseline, experiments, rows = read_baseline(SHIPPED_BASELINE), read_experiments("nightly"), []
    for check in CHECKS:
        reference = baseline.checks[check.name]
        shown = Estimate(reference.value, reference.standard_error).shown
        tolerances = (
            tolerance_band(check, experiments[check.experiment], baseline, q) for q in (False, True)
        )
        shifts = [f"{float(f'{tolerance.detectable_shift:.2g}'):g}" for tolerance in tolerances]
        value = f"{shown(reference.value)} ± {shown(reference.standard_error)}"
        rows.append([f"`{check.name}`", check.meaning, value, *shifts])
    header = ["check", "measures", "baseline", "a full night detects", "a quick one"]
    runs = [[p.name, p.replicates, p.describe()] for p in experiments.values()]
    frames = [
        pl.DataFrame(rows, header, orient="row"),
        pl.DataFrame(runs, ["runs", "replicates in a full night", "settings"], orient="row"),
    ]
    return "\n\n".join(map(markdown_table, frames))


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
