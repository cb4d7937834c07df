"""A clock that stands still while kernels compile, so that timings measure the model alone."""

import time

_compiling_seconds = 0.0


def add(seconds: float) -> None:
    global _compiling_seconds
    _compiling_seconds += seconds


def now() -> float:
    return time.perf_counter() - _compiling_seconds
