"""Fill the tables of the manual's pages on the nightly checks.

Run `python -m tools.nightly_table` after updating the baseline or running `tools.plant_faults`.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from ecosweep.studies.estimates import Estimate
from ecosweep.studies.ledger.reports import markdown_table
from ecosweep.studies.nightly.checks import CHECKS, MODELS, Check
from ecosweep.studies.nightly.night import all_experiments, tolerance_band
from ecosweep.studies.nightly.records import SHIPPED_BASELINE, read_baseline
from tools.faults import UNSEEN, all_faults
from tools.plant_faults import FACTORS, read_results

PAGES = [
    Path(__file__).parents[1] / "docs" / f"{name}.md" for name in ("nightly", "nightly-tables")
]
_MARKED = re.compile(r"(<!-- nightly: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_FAULTS = all_faults(FACTORS[0])


def filled(page: str) -> str:
    return _MARKED.sub(lambda found: f"{found[1]}\n{_TABLES[found[2]]()}\n\n{found[3]}", page)


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    return markdown_table(pl.DataFrame([list(map(str, row)) for row in rows], header, orient="row"))


def _parameters(model: str) -> list[str]:
    return [name for name in _FAULTS if name.startswith(f"{model}.")]


def _caught(result: dict[str, Any] | None) -> str:
    if not result or "check" not in result:
        return "missed" if result else "not tried"
    score = "exact" if abs(result["score"]) > 1000 else f"{abs(result['score']):.0f}"
    return f"`{result['check'].partition('.')[2]}` ({score})"


def _summary() -> str:
    results = read_results()

    def caught(names: Sequence[str], factor: str) -> str:
        tried = [results[name][factor] for name in names if factor in results.get(name, {})]
        return (
            f"{sum('check' in result for result in tried)} of {len(tried)} tried"
            if tried
            else "not tried"
        )

    def row(label: str, models: Sequence[str]) -> list[Any]:
        names = [name for model in models for name in _parameters(model)]
        checks = sum(check.model in models for check in CHECKS)
        return [label, checks, len(names), *(caught(names, str(factor)) for factor in FACTORS)]

    header = ["model", "checks", "continuous parameters", "caught if 10% high", "caught if 10% low"]
    return _table(header, [*(row(f"`{m}`", [m]) for m in MODELS), row("all", MODELS)])


def _unseen() -> str:
    rows = ([f"`{name}`", reason] for name, reason in UNSEEN.items())
    return _table(["parameter that is missed", "reason"], rows)


def _other_faults() -> str:
    results = read_results()
    rows = (
        [f.meaning, _caught(results[n][str(f.factor)])] for n, f in _FAULTS.items() if f.meaning
    )
    return _table(["fault", "caught by (standard errors)"], rows)


def _models() -> str:
    baseline, experiments, results = (
        read_baseline(SHIPPED_BASELINE),
        all_experiments(),
        read_results(),
    )

    def row(check: Check) -> list[str]:
        bands = [
            tolerance_band(check, experiments[check.experiment], baseline, quick)
            for quick in (False, True)
        ]
        full, quick = (f"{float(f'{band.detectable_shift:.2g}'):g}" for band in bands)
        expected = Estimate(bands[0].expected, bands[0].error).shown(bands[0].expected)
        expected += " (known)" * (check.expected is not None)
        name = check.name.partition(".")[2]
        return [f"`{name}`", check.meaning, expected, full, quick if check.quick else "–"]

    parts = []
    for model in MODELS:
        faults = (
            [
                f"`{name.partition('.')[2]}`",
                *(_caught(results.get(name, {}).get(str(f))) for f in FACTORS),
            ]
            for name in _parameters(model)
        )
        checks = (row(check) for check in CHECKS if check.model == model)
        runs = (
            [f"`{e.name}`", e.replicates, e.describe()]
            for e in experiments.values()
            if e.model == model
        )
        parts += [
            f"## {model}",
            _table(["parameter", "10% high is caught by", "10% low is caught by"], faults),
            _table(
                ["check", "measures", "expected", "a full night detects", "a quick one"], checks
            ),
            _table(["experiment", "replicates", "settings"], runs),
        ]
    return "\n\n".join(parts)


_TABLES: dict[str, Callable[[], str]] = {
    "summary": _summary,
    "unseen": _unseen,
    "other faults": _other_faults,
    "models": _models,
}

if __name__ == "__main__":
    for path in PAGES:
        path.write_text(filled(path.read_text(encoding="utf-8")), encoding="utf-8")
