"""What every benchmark shares. A benchmark is a module with `measure()`."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One row of the table: usually a ratio to a baseline measured in the same run."""

    what: str
    samples: list[float]
    method: str = ""

    def row(self) -> str:
        low, middle, high = (_shown(of(self.samples)) for of in (min, statistics.median, max))
        spread = f"{low} to {high}" if self.samples[1:] else ""
        return f"| {self.what} | {middle} | {spread} | {self.method} |"


def _shown(number: float) -> str:
    return f"{float(f'{number:.3g}'):,g}"


def cpu_seconds(work: Callable[[], object]) -> float:
    """Processor time, which other programs on the machine disturb less than the clock's."""
    began = time.process_time()
    work()
    return time.process_time() - began


def time_ratios(
    slow: Callable[[], object], fast: Callable[[], object], rounds: int = 3
) -> list[float]:
    """Time two pieces of work in turn. Compile both before calling this."""
    return [cpu_seconds(slow) / cpu_seconds(fast) for _ in range(rounds)]
