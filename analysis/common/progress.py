"""Progress of a long resampling, on standard error. A short one prints nothing."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

QUIET_SECONDS = 3.0
LOG_EVERY_SECONDS = 10.0


def with_progress(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    live = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    began = time.monotonic()
    due, line = began + QUIET_SECONDS, ""
    for done, item in enumerate(items):
        now = time.monotonic()
        if done and now >= due:
            left = (now - began) * (total - done) / done
            line = f"{label}: {done} of {total}, about {left:.0f} s left".ljust(len(line))
            print(line, end="\r" if live else "\n", file=sys.stderr, flush=True)
            due = now + (0.2 if live else LOG_EVERY_SECONDS)
        yield item
    if live and line:
        print(" " * len(line), end="\r", file=sys.stderr, flush=True)
