"""Seeding the random generators that a user's function can draw from without being given them."""

import contextlib
import random
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Entropy = Callable[[str], bytes]
"""Gives 64 random bytes for each purpose."""

GENERATOR = np.random.Generator | np.random.RandomState | np.random.BitGenerator | random.Random
PYTHON_GLOBAL: random.Random = random.seed.__self__  # type: ignore[attr-defined]
NUMPY_GLOBAL: np.random.RandomState = np.random.rand.__self__  # type: ignore[attr-defined]

_GLOBAL = "global generators"
_NUMBA = "numba._helperlib"
_WORDS = 624
"""The length of a Mersenne Twister's state. At this position, it makes a new one."""
_FILLER = np.random.SFC64(0)


def seed_generators(entropy: Entropy, own: dict[str, Any]) -> None:
    """Seed the global generators of Python, NumPy and Numba, and the model's `own`."""
    found = entropy(_GLOBAL)
    _seed_twisters(found[:32])
    _NUMBA_SEEDER.seed(found[32:])
    seed_own(entropy, own)


def seed_own(entropy: Entropy, own: dict[str, Any]) -> None:
    for name, generator in own.items():
        words = np.frombuffer(entropy(name)[:16], "<u4")
        if isinstance(generator, random.Random):
            generator.seed(int.from_bytes(words.tobytes(), "little"))
        elif isinstance(generator, np.random.SeedSequence):
            np.random.SeedSequence.__init__(generator, words)
        elif isinstance(generator, np.random.RandomState):
            kind = getattr(np.random, generator.get_state(legacy=False)["bit_generator"])
            generator.set_state(kind(words).state)
        else:
            bits = bits_of(generator)
            bits.__setstate__(type(bits)(words).__getstate__())  # with what `spawn` uses


def _seed_twisters(entropy: bytes) -> None:
    """One integer seed would repeat among 10⁵ runs, so a small generator makes the whole states."""
    _FILLER.state = {
        "bit_generator": "SFC64",
        "state": {"state": np.frombuffer(entropy, np.uint64)},
        "has_uint32": 0,
        "uinteger": 0,
    }
    # The first twelve outputs follow the seed too closely.
    words = _FILLER.random_raw(12 + _WORDS).view(np.uint32)[24:].tolist()
    random.setstate((3, (*words[_WORDS:], _WORDS), None))
    if type(np.random.mtrand.get_bit_generator()) is np.random.MT19937:
        NUMPY_GLOBAL.set_state(("MT19937", words[:_WORDS], _WORDS, 0, 0.0))
    else:
        np.random.seed(words[:8])  # noqa: NPY002


@contextlib.contextmanager
def generators_restored(own: dict[str, Any]) -> Iterator[None]:
    """Leave the caller's generators as they were. C's have no state that can be read."""
    with contextlib.ExitStack() as stack:
        for each in [PYTHON_GLOBAL, NUMPY_GLOBAL, *own.values()]:
            if isinstance(each, np.random.RandomState):
                stack.callback(each.set_state, each.get_state(legacy=False))
            elif isinstance(each, np.random.SeedSequence):
                stack.callback(type(each).__init__, each, **each.state)
            elif not isinstance(each, random.Random):
                bits = bits_of(each)
                stack.callback(bits.__setstate__, bits.__getstate__())
            elif not isinstance(each, random.SystemRandom):
                stack.callback(each.setstate, each.getstate())
        for pointer, state in zip(_numba_pointers(), numba_states(), strict=True):
            stack.callback(sys.modules[_NUMBA].rnd_set_state, pointer, state)
        stack.callback(_NUMBA_SEEDER.withdraw)
        yield


@contextlib.contextmanager
def generators_lent(entropy: Entropy, run: Entropy, own: dict[str, Any]) -> Iterator[None]:
    """Within a run, seed the generators for something else, and then let the run go on."""
    had_numba = _NUMBA in sys.modules
    try:
        with generators_restored(own):
            seed_generators(entropy, own)
            yield
    finally:
        if not had_numba:  # so it had no state to put back
            _NUMBA_SEEDER.seed(run(_GLOBAL)[32:])


def bits_of(generator: Any) -> Any:
    return getattr(generator, "bit_generator", generator)


def numba_states() -> list[tuple[int, list[int]]]:
    """Compiled code has generators of its own, behind `random` and behind `numpy.random`."""
    return [sys.modules[_NUMBA].rnd_get_state(pointer) for pointer in _numba_pointers()]


def _numba_pointers() -> list[int]:
    numba = sys.modules.get(_NUMBA)
    return [numba.rnd_get_py_state_ptr(), numba.rnd_get_np_state_ptr()] if numba else []


class _NumbaSeeder:
    """Numba is slow to import. If it is absent, this watches imports and seeds it on arrival."""

    _entropy = b""

    def seed(self, entropy: bytes) -> None:
        self._entropy = entropy
        if _NUMBA in sys.modules:
            self.find_spec()
        elif self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def withdraw(self) -> None:
        self._entropy = b""

    def find_spec(self, *_: Any, **__: Any) -> None:
        if self._entropy:
            for place, pointer in enumerate(_numba_pointers()):
                sys.modules[_NUMBA].rnd_seed(pointer, self._entropy[16 * place : 16 * place + 16])
            if _NUMBA in sys.modules:
                self.withdraw()


_NUMBA_SEEDER = _NumbaSeeder()
