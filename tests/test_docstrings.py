"""Every example in a docstring runs, and every public function is documented in full."""

import doctest
import importlib
import inspect
import re
import typing
from pathlib import Path

import pytest

import ecosweep
from ecosweep import analysis, kernels
from ecosweep.kernels.network import mean_field

ROOT = Path(__file__).parents[1]
PACKAGES = {
    "ensembles": "ecosweep",
    "kernels": "ecosweep.kernels",
    "analysis": "ecosweep.analysis",
}


def modules_with_examples():
    """By their installed names, which pytest's own collection of doctests would not use."""
    for folder, package in PACKAGES.items():
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text(encoding="utf-8"):
                parts = path.relative_to(ROOT / folder).with_suffix("").parts
                yield ".".join([package, *parts]).removesuffix(".__init__")


def public_functions():
    for module in (ecosweep, analysis, kernels, mean_field):
        for name in module.__all__:
            if inspect.isfunction(function := getattr(module, name)):
                yield pytest.param(function, id=f"{module.__name__}.{name}")


def sections(function):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(function) or "", flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def undocumented(function):
    entries = re.findall(r"^(\S[^:\n]*).*\n +\S", sections(function).get("Parameters", ""), re.M)
    documented = {name.strip(" *\\") for entry in entries for name in entry.split(",")}
    names = set()
    for name, parameter in inspect.signature(function).parameters.items():
        is_unpacked = typing.get_origin(parameter.annotation) is typing.Unpack
        if is_unpacked and name not in documented:
            names |= set(parameter.annotation.__args__[0].__annotations__)
        else:
            names.add(name)
    return names - documented - {"self"}


@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_examples_print_what_they_show(module, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    # With none of the module's names, so that an example works when a user pastes it.
    failed, tried = doctest.testmod(
        importlib.import_module(module), globs={}, optionflags=flags, verbose=False
    )
    assert tried and not failed, capsys.readouterr().out


@pytest.mark.parametrize("function", list(public_functions()))
def test_a_public_function_documents_each_parameter_and_has_an_example(function):
    found = sections(function)
    assert undocumented(function) == set()
    assert "Returns" in found
    examples = doctest.DocTestParser().get_examples(found.get("Examples", ""))
    assert any(example.want for example in examples), "it needs an example with its output"


def test_the_methods_of_results_document_each_parameter():
    methods = inspect.getmembers(ecosweep.Results, inspect.isfunction)
    missing = {name: undocumented(method) for name, method in methods if name[0] != "_"}
    assert missing and not any(missing.values()), missing
