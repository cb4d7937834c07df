"""Which streams of random numbers a run drew from, told by where its generators ended.

Two runs that end a generator in the same state have drawn the same numbers from it.
"""

import contextlib
import gc
import hashlib
import random
import sys
import tempfile
import time
import types
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ecosweep import system
from ecosweep.models.function.generators import (
    NUMPY_GLOBAL,
    PYTHON_GLOBAL,
    bits_of,
    numba_states,
)

GLOBALS = ("random", "numpy.random")
_MAX_GENERATORS = 20
_PYTHON_SEEDING = random.Random.seed.__code__


@dataclass(frozen=True)
class Streams:
    ends: dict[str, int]
    """A hash of the last state of each generator that the run drew from, by name."""
    from_clock: bool
    """Whether the time of day was given as a seed."""
    from_system: bool
    """Whether it drew from a generator that the operating system had seeded."""


def next_draws() -> tuple[float, float]:
    """From each of the `GLOBALS`. This is cheap enough to ask after every run."""
    return random.random(), NUMPY_GLOBAL.random()


class GeneratorsMade:
    """Collects the generators that a run makes in its first so many seconds."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.generators: list[Any] = []
        self.unseeded: list[Any] = []
        self.from_clock = False
        self._held = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._until = time.monotonic() + self._seconds
        if "numba" in sys.modules:
            from ecosweep.models.function.untraced import untraced_compiling

            self._held.enter_context(untraced_compiling(self._extend))
        sys.setprofile(self._see)
        return self

    def __exit__(self, *_: object) -> None:
        sys.setprofile(None)
        self._held.close()

    def _extend(self, seconds: float) -> None:
        self._until += seconds

    def _see(self, frame: types.FrameType, event: str, _: Any) -> None:
        if event != "call":
            return
        if frame.f_code is _PYTHON_SEEDING:
            caller = frame.f_back and frame.f_back.f_back
            if not caller or caller.f_globals is not vars(tempfile):  # which only names files
                self._add([frame.f_locals["self"]], frame.f_locals["a"])
        elif "args" in frame.f_code.co_varnames:
            # NumPy's generators are compiled, but seeding one passes its seed through a wrapper.
            match frame.f_locals.get("args"):
                case (np.random.SeedSequence() as sequence, *_):
                    owners = gc.get_referrers(sequence)
                    made = [each for each in owners if isinstance(each, np.random.BitGenerator)]
                    self._add(made, sequence.entropy)
        if time.monotonic() > self._until or len(self.generators) > _MAX_GENERATORS:
            sys.setprofile(None)

    def _add(self, generators: list[Any], seed: Any) -> None:
        self.generators += generators
        if seed is None or (isinstance(seed, int) and seed.bit_length() > 100):  # NumPy's entropy
            self.unseeded += generators
        if isinstance(seed, int) and abs(seed - int(time.time())) < 60:
            self.from_clock = True


def is_unseeded(generator: Any) -> bool:
    """For one that began unseeded. `RandomState(1)` does too, and then forgets its sequence."""
    return getattr(generator, "seed_seq", True) is not None and _end_of(generator) is not None


def generator_ends(others: Iterable[Any]) -> dict[str, int]:
    """For the global generators and these others, leaving out any that is plainly just seeded."""
    named = dict(zip(GLOBALS, (PYTHON_GLOBAL, NUMPY_GLOBAL), strict=True))
    named |= {f"generator {place}": each for place, each in enumerate(others)}
    ends = {name: _end_of(each) for name, each in named.items()}
    for place, (position, words) in enumerate(numba_states()):
        ends[f"Numba's {GLOBALS[place]}"] = _twister_end(words, position)
    for name, draw in system.C_GENERATORS.items():
        ends[f"C's {name}"] = hash(tuple(draw() for _ in range(4)))  # a draw may have 15 bits
    return {name: end for name, end in ends.items() if end is not None}


def _end_of(generator: Any) -> int | None:
    if isinstance(generator, random.SystemRandom):
        return None
    if isinstance(generator, random.Random):
        *words, position = generator.getstate()[1]
        return _twister_end(words, position)
    bits = bits_of(generator)
    state = bits.get_state(legacy=False) if isinstance(bits, np.random.RandomState) else bits.state
    if state.get("bit_generator") == "MT19937":
        return _twister_end(state["state"]["key"].tolist(), state["state"]["pos"])
    sequence = getattr(bits, "seed_seq", None)
    if sequence is not None and str(type(bits)(sequence).state) == str(state):
        return None
    return int.from_bytes(hashlib.sha256(str(state).encode()).digest()[:8])


def _twister_end(words: Sequence[int], position: int) -> int | None:
    """Both ways to seed a Mersenne Twister leave a sign, which its first draw wipes out."""
    first, second = words[:2]
    from_number = second == (1812433253 * (first ^ first >> 30) + 1) % 2**32
    if from_number or first == 2**31:
        return None
    return hash((first, second, position))
