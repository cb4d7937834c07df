"""`link_once` overrides private parts of Numba. If these fail, a release has changed them."""

import inspect

import numba
import numpy as np
import pytest
from numba.core.codegen import JITCodeLibrary

from ecosweep.kernels import jit, new_stream, normal
from ecosweep.kernels.compiler import link_once


@pytest.mark.parametrize("library", [link_once._Entry, link_once._Part])
def test_numba_still_has_each_method_that_is_overridden(library):
    for name, ours in vars(library).items():
        if inspect.isfunction(ours):
            theirs = getattr(JITCodeLibrary, name)
            assert ours.__code__.co_argcount == theirs.__code__.co_argcount, name


@pytest.mark.parametrize("entry", [link_once.EntryCompiler, numba.core.compiler.Compiler])
def test_parts_get_no_machine_code_of_their_own_and_any_caller_can_link_them(entry):
    part = numba.njit(
        no_cpython_wrapper=True, no_cfunc_wrapper=True, pipeline_class=link_once.PartCompiler
    )
    inner = part(lambda x: x + 1)
    middle = part(lambda x: 2 * inner(x))
    outer = numba.njit(lambda x: middle(x) + inner(x), pipeline_class=entry)
    assert outer(3) == 12
    (compiled,) = inner.overloads.values()
    assert isinstance(compiled.library, link_once._Part)
    assert not compiled.library._compiled
    ran = " ".join(compiled.metadata["pipeline_times"]["nopython"])
    assert not any(name in ran for name in link_once.UNUSED_PASSES)


def test_numba_still_has_each_pass_that_is_left_out():
    usual = numba.njit("int64(int64)")(lambda x: x)
    (compiled,) = usual.overloads.values()
    ran = " ".join(compiled.metadata["pipeline_times"]["nopython"])
    assert all(name in ran for name in link_once.UNUSED_PASSES)


def test_a_users_function_is_compiled_in_the_usual_way():
    @jit
    def spread(stream, values):
        def squared(x):
            return x * x

        return squared(2 * values + 1).sum() + normal(stream)

    stream, values = new_stream(np.random.default_rng(0)), np.arange(3.0)
    expected = 35 + normal(stream.copy())
    assert numba.njit(lambda *given: spread(*given))(stream, values) == expected
    for function in (spread, normal):
        for compiled in function._twin.overloads.values():
            assert type(compiled.library) is JITCodeLibrary
