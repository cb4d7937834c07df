"""What holds across the declarations of all the built-in models."""

import subprocess
import sys
from collections import defaultdict
from types import UnionType
from typing import Literal, Union, get_args, get_origin

from ecosweep.kernels.contract.registry import load_model, model_names

MODELS = [load_model(name) for name in model_names()]
# Whether an amount is whole is the model's affair: individuals or biomass, steps or time.
FAMILIES = {"int": "number", "float": "number", "int64": "number", "float64": "number"}

VALIDATE = """
import sys
from ecosweep.kernels.contract.registry import load_model
for name in ("island_web", "island_individuals", "network"):
    model = load_model(name)
    model.guidance(model.parameters())
print(sorted({"numba", "scipy"} & set(sys.modules)))
"""


def parameter_types(model):
    for name, field in model.parameters.model_fields.items():
        either = get_origin(field.annotation) in (Union, UnionType)
        first = get_args(field.annotation)[0] if either else field.annotation
        yield name, "str" if get_origin(first) is Literal else first.__name__


def column_types(model):
    for columns in (model.scalars, *(table.columns for table in model.tables.values())):
        yield from ((name, column.kind) for name, column in columns.items())


def clashes(types_of):
    found = defaultdict(set)
    for model in MODELS:
        for name, kind in types_of(model):
            found[name].add(FAMILIES.get(kind, kind))
    return {name: kinds for name, kinds in found.items() if len(kinds) > 1}


def test_a_parameter_has_one_type_in_every_model():
    # Webworld's is a strength and SHALOM's a switch: each follows its paper.
    assert clashes(parameter_types) == {"competition": {"number", "bool"}}


def test_a_column_has_one_type_in_every_model():
    # SHALOM's species have names, given by the user's tables.
    assert clashes(column_types) == {"species": {"number", "str"}}


def test_validating_an_immigration_model_loads_neither_numba_nor_scipy():
    assert subprocess.check_output([sys.executable, "-c", VALIDATE], text=True).strip() == "[]"
