"""What a user's function and a user's kernel share: where they are, and how they reach a worker."""

import functools
import pickle
import re
import sys
from abc import abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ecosweep.errors import InputError
from ecosweep.models.base import AnyModel, Fingerprint
from ecosweep.models.function import source
from ecosweep.models.function.fingerprint import CodeWalker
from ecosweep.models.function.loading import import_file, import_module
from ecosweep.models.function.program import OwnProgram
from ecosweep.models.function.serialise import Call, pickled_with_own_code
from ecosweep.store.point_columns import ValueColumns
from ecosweep.store.serialisation import Values

# As PyTorch, JAX, TensorFlow and wrappers of compiled code are seeded.
_FIXED_SEED = re.compile(rb"^[^#\n]*(?:_seed|PRNGKey|random\.key)\(\s*\d+\s*\)", re.M)


class OwnModel(AnyModel):
    shows_generators = True

    def locate(self, function: Any, variable: str, reference: str, folder: Path | None) -> None:
        """`variable` is the name that the function or kernel has in its module."""
        self.function = function
        self._variable = variable
        self._is_named = bool(reference)
        self._home = source.home_of(function)
        self._file = source.file_of(sys.modules.get(self._home))
        script = Path(self._file or "my_models.py").name
        place = script if self._home == "__main__" else self._home
        self.reference = reference or f"{place}:{variable}"
        depth = self._home.count(".")
        if script == "__init__.py":
            depth += 1
        if folder is not None:
            self.folder = folder
        elif self._file:
            self.folder = Path(self._file).absolute().parents[depth]

    def as_given(self) -> Any:
        is_found = self._is_importable() and self._home != "__main__"
        return self.reference if self._is_named or is_found else self.function

    def _is_importable(self) -> bool:
        return getattr(sys.modules.get(self._home), self._variable, None) is self.function

    def extras(self) -> Any:
        """What else decides its results, beside all that it can reach."""
        return ()

    @functools.cached_property
    def walker(self) -> CodeWalker:
        return CodeWalker(self.function, self.name, self.extras(), self._variable)

    @functools.cached_property
    def _fingerprint(self) -> Fingerprint:
        return self.walker.fingerprint()

    def fingerprint(self) -> Fingerprint:
        return self._fingerprint

    def imported_libraries(self) -> list[str]:
        return list(self._fingerprint.libraries)

    @property
    def uses_numba(self) -> bool:
        return self.walker.met_numba

    @property
    def fixes_seed(self) -> bool:
        return any(map(_FIXED_SEED.search, self.fingerprint().sources.values()))

    @abstractmethod
    def program(self) -> OwnProgram: ...

    @abstractmethod
    def rebuilder(self) -> Callable[[Any], "OwnModel"]:
        """What makes this model again, from the function or kernel that a worker has imported."""

    def serialise(self) -> bytes:
        try:
            return pickled_with_own_code(self.program())
        except Exception as error:
            if self._home == "__main__" or not self._is_importable():
                raise InputError(
                    f"The model cannot be sent to workers: {error}. It uses an object that cannot "
                    "be pickled. Create that object inside the function, or move the model to a "
                    'file of its own and name it as "file.py:function".'
                ) from None
        where = self._file, self._home, self._variable
        return pickle.dumps(Call(_imported_program, *where, self.rebuilder(), self.code_digest()))

    def notes(self, fixed: Values, swept: ValueColumns) -> list[str]:
        notes = super().notes(fixed, swept)
        if names := dict.fromkeys(name.rpartition(" ")[0] for name in self.walker.generators):
            said = f"The model has a random generator of its own, in {', '.join(names)}."
            notes.append(f"{said} It is seeded afresh for each run.")
        return notes


def _imported_program(
    file: str, module: str, variable: str, rebuild: Callable[[Any], OwnModel], code: str
) -> OwnProgram:
    home = import_module(module, Path(file).parent) if "." in module else import_file(Path(file))
    again = rebuild(getattr(home, variable))
    if again.code_digest() != code:
        raise InputError(f"{file} gives another model here than on the driver")
    return again.program()
