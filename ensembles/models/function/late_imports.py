"""The user's files that a model imports inside a function, and so during a run.

Only the first run in each process sees such an import. Left alone, a seed or a generator at the top
of the file would give every process the same draws, and its variables would outlast the run.
"""

import contextlib
import hashlib
import importlib.machinery
import importlib.util
import sys
import types
from collections.abc import Callable, Collection, Iterator
from typing import Any

from ecosweep.models.function import source
from ecosweep.models.function.generators import Entropy, generators_lent, seed_own
from ecosweep.models.function.loading import SourceLoader
from ecosweep.models.function.pristine import Pristine


class LateImports:
    """Finds the generators and variables of such files, and renews them for each run."""

    def __init__(self, expected: Collection[str], known: Collection[Any]) -> None:
        """The `expected` modules may be imported already. The `known` generators are seeded."""
        self._waiting, self._known = set(expected), list(known)
        self._finding = self._importing = False
        self.generators: dict[str, Any] = {}
        self.modules: list[Pristine] = []

    def begin(self, entropy: Entropy) -> None:
        self._entropy = entropy
        sys.meta_path.insert(0, self)
        seed_own(entropy, self.generators)
        for module in self.modules:
            module.lend()
        self._adopt_arrivals()

    def end(self) -> None:
        if self in sys.meta_path:
            sys.meta_path.remove(self)
        for module in reversed(self.modules):
            module.take_back()

    def find_spec(self, name: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        package = name.partition(".")[0]
        if self._finding or package == "ecosweep" or not source.is_own_module(package):
            return None
        with self._flag("_finding"):
            found = importlib.util.find_spec(name)
        file = found.origin if found else None
        if found and file and file.endswith(".py") and source.is_own_file(file):
            self._waiting.add(name)
            found.loader = _Loader(name, file, self._import)
        return found

    @contextlib.contextmanager
    def _flag(self, name: str) -> Iterator[None]:
        setattr(self, name, True)
        try:
            yield
        finally:
            setattr(self, name, False)

    def _import(self, execute: Callable[[], None]) -> None:
        """What the file draws as it loads must be the same whichever run loads it."""
        if self._importing:
            execute()
            return
        with self._flag("_importing"), generators_lent(_fixed, self._entropy, self.generators):
            execute()
        self._adopt_arrivals()

    def _adopt_arrivals(self) -> None:
        arrived = sorted(name for name in self._waiting if name in sys.modules)
        if not arrived:
            return
        from ecosweep.models.function.fingerprint import generators_in

        for name in arrived:
            self._waiting.remove(name)
            known = set(map(id, self.generators.values()))
            found = generators_in(sys.modules[name]).items()
            new = {f"{name}: {label}": each for label, each in found if id(each) not in known}
            seed_own(self._entropy, new)
            self.generators |= new
        modules = [sys.modules[name] for name in arrived]
        self.modules.append(Pristine(modules, "", [*self._known, *self.generators.values()]))
        self.modules[-1].lend()


class _Loader(SourceLoader):
    def __init__(self, name: str, path: str, around: Callable[[Callable[[], None]], None]) -> None:
        super().__init__(name, path)
        self._around = around

    def exec_module(self, module: types.ModuleType) -> None:
        execute = super().exec_module
        self._around(lambda: execute(module))


def _fixed(purpose: str) -> bytes:
    return hashlib.blake2b(purpose.encode()).digest()
