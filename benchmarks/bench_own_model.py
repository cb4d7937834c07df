"""The three steps of docs/fast-models.md, on the files that the page shows."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, time_ratios
from ecosweep.runner.in_process import in_process
from ecosweep.spec.validation import validate_spec

PAGE = Path(__file__).parents[1] / "docs" / "fast-models.md"


def measure() -> Iterator[Figure]:
    files = re.findall(r"<!-- file: (\S+) -->\n```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    with tempfile.TemporaryDirectory() as folder:
        for name, code in files:
            Path(folder, name).write_text(code)
        plain = _twenty_runs("plain.py:population", Path(folder))
        for model in ("compiled.py:population", "kernel.py:MODEL"):
            fast = _twenty_runs(model, Path(folder))
            fast()
            yield Figure(f"`{model}`: speed-up over plain Python", time_ratios(plain, fast))


def _twenty_runs(model, folder):
    spec = validate_spec({"model": model, "params": {"capacity": 1000}}, folder)

    def work() -> None:
        with in_process(spec) as compute:
            for replicate in range(20):
                compute(0, replicate)

    return work
