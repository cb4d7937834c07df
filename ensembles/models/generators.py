"""Seeding the random generators that a user's function can draw from without being given them."""

import contextlib
import ctypes
import functools
import hashlib
import importlib.util
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from ecosweep.models.base import RunSeeds

_NUMBA = "numba._helperlib"


def seed_generators(seeds: RunSeeds, own: dict[str, Any]) -> None:
    """Seed the global generators of Python, NumPy and Numba, and the model's `own`."""
    entropy = seeds.entropy("global generators")
    random.seed(int.from_bytes(entropy[:16], "little"))
    _seed_numpy(entropy[16:32])
    _NUMBA_SEEDER.seed(entropy[32:])
    for name, generator in own.items():
        words = np.frombuffer(seeds.entropy(name)[:16], "<u4")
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


def _seed_numpy(entropy: bytes) -> None:
    """One integer would repeat among 10⁵ runs, and an array costs more than a trivial run does."""
    bits = _bit_generator(np.random.mtrand._rand)
    if type(bits) is not np.random.MT19937:
        np.random.seed(np.frombuffer(entropy, "<u4"))  # noqa: NPY002
        return
    np.random.seed(0)  # noqa: NPY002  # forgets a spare normal draw, and rewinds
    ctypes.memmove(bits.ctypes.state_address, hashlib.shake_128(entropy).digest(4 * 624), 4 * 624)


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


_NUMBA_SEEDER = _NumbaSeeder()
