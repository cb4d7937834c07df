"""Renew the table of coverage: `python -m tools.calibration_table`."""

from pathlib import Path

from ecosweep.studies.calibration.cases import CASES

PAGE = Path(__file__).parents[1] / "docs" / "accuracy.md"
START, END = "<!-- calibration -->", "<!-- end -->"


def main() -> None:
    lines = ["| estimator | data | trials | % right |", "|---|---|---|---|"]
    for case in CASES:
        rates = "; ".join(f"{rate.answer}: {100 * rate.share:.0f}" for rate in case.measure(seed=1))
        lines.append(f"| {case.estimator} | {case.data} | {case.trials:,} | {rates} |")
        print(lines[-1], flush=True)
    before, _, rest = PAGE.read_text(encoding="utf-8").partition(START)
    after = rest.partition(END)[2]
    PAGE.write_text("\n\n".join([before + START, "\n".join(lines), END + after]), encoding="utf-8")


if __name__ == "__main__":
    main()
