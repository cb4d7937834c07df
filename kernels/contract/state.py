"""A run's state as plain arrays, which a checkpoint keeps and reads back without running code."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ecosweep.kernels.contract.declaration import Array, State

_OTHERS = "_others"
_BIT_GENERATORS = {name: getattr(np.random, name) for name in ("PCG64", "PCG64DXSM", "SFC64")}


def as_arrays(state: State) -> dict[str, Array]:
    """Raises `TypeError` if the state holds anything that could not be given back."""
    if not isinstance(state, dict):
        raise TypeError(f"start must return the state as a dict, not a {type(state).__name__}")
    arrays, others = {}, {}
    for name, value in state.items():
        if not isinstance(name, str) or name.startswith("_"):
            raise TypeError(f"the state has an item {name!r}; begin its name with a letter")
        if type(value) is np.ndarray and not value.dtype.hasobject:
            arrays[name] = value
        elif isinstance(value, np.number | np.bool_):
            arrays[name] = np.asarray(value)
            others[name] = "scalar"
        else:
            others[name] = _as_json(name, value)
    if others:
        arrays[_OTHERS] = np.array(json.dumps(others, default=np.ndarray.tolist))
    return arrays


def _as_json(name: str, value: Any) -> Any:
    if value is None or type(value) in (bool, int, float):
        return value
    if type(getattr(value, "bit_generator", None)) in _BIT_GENERATORS.values():
        return value.bit_generator.state
    raise TypeError(
        f"state[{name!r}] is a {type(value).__name__}, which a checkpoint cannot keep; the state "
        "may hold numbers, NumPy arrays and the generator that start was given"
    )


def from_arrays(arrays: Mapping[str, Array]) -> State:
    state: State = {name: np.copy(values) for name, values in arrays.items()}
    for name, value in json.loads(str(state.pop(_OTHERS, "{}"))).items():
        if value == "scalar":
            state[name] = state[name][()]
        elif isinstance(value, dict):
            state[name] = np.random.Generator(_BIT_GENERATORS[value["bit_generator"]](0))
            state[name].bit_generator.state = value
        else:
            state[name] = value
    return state
