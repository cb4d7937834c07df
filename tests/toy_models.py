"""Small models, some of which misbehave on purpose."""

import ctypes
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import ecosweep


@ecosweep.model
def walk(rng: np.random.Generator, *, drift: float = 0.0, steps: int = 5, nap: float = 0.0):
    """A random walk of random length."""
    time.sleep(nap)
    path = np.cumsum(rng.normal(drift, size=rng.integers(steps + 1)))
    return {
        "end": float(path.sum()),
        "length": len(path),
        "rose": bool(path.sum() > 0),
        "mood": "up" if path.sum() > 0 else "down ☂",
        "series": {"time": np.arange(len(path)), "size": path, "tag": [f"t{x:.1f}" for x in path]},
    }


def lattice(rng, *, side: int = 3, nap: float = 0.0):
    """A walk, with a small array and one that can be large."""
    cells = rng.integers(3, size=(side, side), dtype=np.uint8)
    return walk(rng, nap=nap) | {"cells": cells, "corner": rng.random((2, 2))}


def gated(rng, *, gate: str = ""):
    """A walk. One in twenty waits while the file `gate` exists, and leaves its pid beside it."""
    if rng.random() < 0.05:
        while Path(gate).exists():
            Path(f"{gate}.{os.getpid()}").touch()
            time.sleep(0.05)
    return walk(rng, steps=400)


def fragile(rng, *, case: int = 0, fault: str = "raise", switch: str = ""):
    """Case 7 goes wrong for as long as the file `switch` exists. Every call is logged beside it."""
    with Path(switch + ".log").open("a") as log:
        log.write(f"{case}\n")
    if case == 7 and Path(switch).exists():
        if fault == "raise":
            raise ValueError("no such island")
        if fault == "exit":
            sys.exit(0)
        if fault == "abort":
            os._exit(3)
        if fault == "segfault":
            ctypes.string_at(0)
        if fault == "kill":
            os.kill(os.getpid(), 15 if sys.platform == "win32" else 9)
        if fault == "hang":
            sum(range(10**15))  # holds the GIL
    return {"draw": rng.random()}


def broken(rng, *, size: int = 1):
    return {"ratio": size / 0}


def noisy(rng, *, spread: float = 1.0):
    return {"richness": rng.normal(10, spread)}


def bulky(rng, *, rows: int = 2000):
    time.sleep(0.15)
    return {"draws": {"value": rng.random(rows)}}


def stuck(rng, *, marker: str = ""):
    Path(marker).touch()
    return {"total": sum(range(10**15))}


def nosy(rng):
    return {"keys": " ".join(name for name in os.environ if name.startswith("AWS_"))}


def hostile(rng, *, label: str = "plain"):
    texts = [
        "=1+1",
        "+SUM(A1)",
        "-2",
        "@cmd",
        "\t=x",
        "<script>alert(1)</script>",
        "fine, $\\frac$",
    ]
    return {"size": -rng.random(), "note": texts[5], "notes": {"text": texts}}


def spawning(*, marker: str = ""):
    """Starts a daemon, which leaves its parent and its session, and an ordinary child."""
    subprocess.run(["sh", "-c", "sleep 300 &"], start_new_session=True)
    child = subprocess.Popen(["sleep", "300"])
    time.sleep(0.2)
    Path(marker).touch()
    return child.wait()
