"""Seeding the random generators that a user's function can draw from without being given them."""

import contextlib
import ctypes
import functools
import importlib.util
import random
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Entropy = Callable[[str], bytes]
"""Gives 64 random bytes for each purpose."""

_GLOBAL = "global generators"
_NUMBA = "numba._helperlib"
_WORDS = 624
"""The length of a Mersenne Twister's state. At this position, it makes a new one."""
_BYTES, _USED_UP = 4 * _WORDS, _WORDS.to_bytes(4, sys.byteorder)


def seed_generators(entropy: Entropy, own: dict[str, Any]) -> None:
    """Seed the global generators of Python, NumPy and Numba, and the model's `own`."""
    found = entropy(_GLOBAL)
    _TWISTERS.seed(found[:32])
    _NUMBA_SEEDER.seed(found[32:])
    if own:
        seed_own(entropy, own)


def seed_own(entropy: Entropy, own: dict[str, Any]) -> None:
    for name, generator in own.items():
        words = np.frombuffer(entropy(name)[:16], "<u4")
        if isinstance(generator, random.Random):
            generator.seed(int.from_bytes(words.tobytes(), "little"))
            continue
        bits = _bit_generator(generator)
        bits.__setstate__(type(bits)(words).__getstate__())  # with the sequence that `spawn` uses
        if isinstance(generator, np.random.RandomState):  # it may hold a spare normal draw
            generator.set_state(bits.state | {"has_gauss": 0, "gauss": 0.0})


@contextlib.contextmanager
def generators_restored(own: dict[str, Any]) -> Iterator[None]:
    """Leave the caller's generators as they were."""
    _shield_from_dask()
    with contextlib.ExitStack() as stack:
        for each in [random._inst, np.random.mtrand._rand, *own.values()]:
            if isinstance(each, np.random.RandomState):
                stack.callback(each.set_state, each.get_state(legacy=False))
            elif not isinstance(each, random.Random):
                bits = _bit_generator(each)
                stack.callback(bits.__setstate__, bits.__getstate__())
            elif not isinstance(each, random.SystemRandom):
                stack.callback(each.setstate, each.getstate())
        for state in _numba_states():
            numba = sys.modules[_NUMBA]
            stack.callback(numba.rnd_set_state, state, numba.rnd_get_state(state))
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


def _shield_from_dask() -> None:
    """A Dask client's threads would take draws from the run, so they get their own `random`."""
    for name, module in list(sys.modules.items()) if "tornado" in sys.modules else ():
        if name.startswith(("dask.", "distributed.", "tornado.")):
            for attribute in ("random", "randint"):
                found = vars(module).get(attribute)
                if found is random or found is random.randint:
                    copy = _copy_of_random()
                    setattr(module, attribute, copy if found is random else copy.randint)


@functools.cache
def _copy_of_random() -> Any:
    assert random.__spec__ and random.__spec__.loader
    module = importlib.util.module_from_spec(random.__spec__)
    random.__spec__.loader.exec_module(module)
    return module


class _GlobalTwisters:
    """The Mersenne Twisters behind `random` and `numpy.random`.

    One integer seed would repeat among 10⁵ runs, and a longer seed costs more than a trivial run
    does. So a small, quick generator writes their whole states in place.
    """

    def __init__(self) -> None:
        self._filler, self._numpy_owner = np.random.SFC64(0), object()
        self._filler_state = _memory_at(self._filler.ctypes.state_address, 32)
        self._python = _python_state()

    def seed(self, entropy: bytes) -> None:
        self._filler_state[:] = entropy
        # The first twelve outputs follow the seed too closely.
        words = self._filler.random_raw(12 + _WORDS).tobytes()
        python, numpy = words[-_BYTES:], words[-2 * _BYTES : -_BYTES]
        if self._python is None:
            random.setstate((3, (*memoryview(python).cast("I"), _WORDS), None))
        else:
            self._python[:], vars(random._inst)["gauss_next"] = _USED_UP + python, None
        bits = np.random.mtrand.get_bit_generator()
        if type(bits) is not np.random.MT19937:
            np.random.seed(np.frombuffer(numpy, "u4", 8))  # noqa: NPY002
            return
        if bits is not self._numpy_owner:
            self._numpy_owner, self._numpy = bits, _memory_at(bits.ctypes.state_address, _BYTES + 4)
        self._numpy[:] = numpy + _USED_UP
        np.random.mtrand.set_bit_generator(bits)  # forgets a spare normal draw


def _python_state() -> memoryview | None:
    """The position and words of `random`, if this Python keeps them where CPython does."""
    start, (*words, position) = object.__basicsize__, random.getstate()[1]
    if sys.implementation.name != "cpython" or random.Random.__basicsize__ < start + _BYTES + 4:
        return None
    found = _memory_at(id(random._inst) + start, _BYTES + 4)
    return found if found.cast("I").tolist() == [position, *words] else None


def _memory_at(address: int, size: int) -> memoryview:
    return memoryview((ctypes.c_char * size).from_address(address)).cast("B")


def _bit_generator(generator: Any) -> Any:
    return getattr(generator, "_bit_generator", generator)


def _numba_states() -> list[int]:
    """Compiled code has generators of its own, behind `random` and behind `numpy.random`."""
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
            for place, state in enumerate(_numba_states()):
                sys.modules[_NUMBA].rnd_seed(state, self._entropy[16 * place : 16 * place + 16])
            if _NUMBA in sys.modules:
                self.withdraw()


_TWISTERS, _NUMBA_SEEDER = _GlobalTwisters(), _NumbaSeeder()
