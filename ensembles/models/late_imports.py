"""Seeding for the user's files that a model imports inside a function, and so during a run.

Only the first run in each process sees such an import. Left alone, a seed or a generator at the top
of the file would give every process the same draws, and so repeat replicates.
"""

import contextlib
import hashlib
import importlib.machinery
import importlib.util
import sys
import types
from collections.abc import Callable, Collection, Iterator
from typing import Any

from ecosweep.models.generators import Entropy, generators_lent, seed_own


class LateImports:
    """Finds the generators of these modules once they are imported, and seeds them for each run."""

    def __init__(self, modules: Collection[str]) -> None:
        self._waiting, self._importing = set(modules), False
        self._generators: dict[str, Any] = {}

    @contextlib.contextmanager
    def seeded(self, entropy: Entropy) -> Iterator[None]:
        """Holds during one run."""
        self._entropy = entropy
        seed_own(entropy, self._generators)
        self._seed_arrivals()
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)

    def find_spec(self, name: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        if self._importing or name not in self._waiting:
            return None
        with self._busy():
            found = importlib.util.find_spec(name)
        if found and found.origin and found.origin.endswith(".py"):
            found.loader = _Loader(name, found.origin, self._import)
        return found

    @contextlib.contextmanager
    def _busy(self) -> Iterator[None]:
        self._importing = True
        try:
            yield
        finally:
            self._importing = False

    def _import(self, execute: Callable[[], None]) -> None:
        """What the file draws as it loads must be the same whichever run loads it."""
        with self._busy(), generators_lent(_fixed, self._entropy, self._generators):
            execute()
        self._seed_arrivals()

    def _seed_arrivals(self) -> None:
        for name in sorted(name for name in self._waiting if name in sys.modules):
            from ecosweep.models.fingerprint import generators_in

            self._waiting.remove(name)
            known = set(map(id, self._generators.values()))
            found = generators_in(sys.modules[name])
            new = {
                f"{name}: {label}": each for label, each in found.items() if id(each) not in known
            }
            seed_own(self._entropy, new)
            self._generators |= new


class _Loader(importlib.machinery.SourceFileLoader):
    def __init__(self, name: str, path: str, around: Callable[[Callable[[], None]], None]) -> None:
        super().__init__(name, path)
        self._around = around

    def exec_module(self, module: types.ModuleType) -> None:
        execute = super().exec_module
        self._around(lambda: execute(module))


def _fixed(purpose: str) -> bytes:
    return hashlib.blake2b(purpose.encode()).digest()
