"""Optimise and generate machine code once for each entry from Python, not once for each function.

Numba finishes every function by itself: it links in all that the function calls, optimises the lot
and generates machine code for it. A function five calls deep is so compiled six times, and five of
those copies never run. Here a function that only compiled code calls stays as unoptimised LLVM IR.

This overrides private methods of Numba, so only the built-in models use it, and
`tests/kernels/test_link_once.py` fails if a release of Numba differs.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

UNUSED_PASSES = {"nopython_rewrites", "inline_closure_likes", "inline_inlinables"}
"""For array expressions, closures and `inline="always"`, which no built-in model uses."""


class _Entry(JITCodeLibrary):  # type: ignore[misc]
    """Links every function that it can reach, once each, and then optimises them together."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        _link_all(self._final_module, self)
        self._linking_libraries.clear()
        super().finalize()


class _Part(_Entry):
    """Never optimised and never run by itself."""

    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that Numba compiles in its usual way, which links only its own callees."""
        return _link_all(super()._get_module_for_linking().clone(), self)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _NoMachineCode(self._codegen)


class _NoMachineCode:
    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        """Only code that touches Python objects reads its environment."""


def _link_all(module: Any, library: Any) -> Any:
    for callee in _reachable(library, {}):
        module.link_in(JITCodeLibrary._get_module_for_linking(callee), preserve=True)
    return module


def _reachable(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    """Callers come before their callees, since the linker drops what nothing yet refers to."""
    for callee in library._linking_libraries:
        found.pop(callee, None)
        found[callee] = None
        if isinstance(callee, _Part):
            _reachable(callee, found)
    return found


class EntryCompiler(Compiler):  # type: ignore[misc]
    library = _Entry

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes[:] = [p for p in pipeline.passes if p[0].name() not in UNUSED_PASSES]
        pipeline.finalize()
        return [pipeline]


class PartCompiler(EntryCompiler):
    library = _Part
