"""Whether a model keeps the contract. The runner uses the same checks on a user's model."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ecosweep.kernels.compiler import compile_clock
from ecosweep.kernels.contract.declaration import (
    MAX_WORK,
    Array,
    Column,
    Model,
    Outputs,
    State,
    Table,
)
from ecosweep.kernels.contract.parameters import Parameters
from ecosweep.kernels.contract.state import as_arrays, from_arrays

_DTYPES = {"bool": bool, "int64": np.int64, "float64": np.float64, "str": object}


class ContractError(ValueError):
    """A model does not do what it declares."""


def check_model(model: Model[Any], **params: Any) -> Outputs:
    """Compute one run in two ways, and check that the model keeps the contract.

    The outputs must be as declared. Neither the ends of slices nor a checkpoint between them may
    change any output. Call it in your tests, with small values that reach each rule of the model.

    Parameters
    ----------
    model : Model
        An instance.
    **params
        The values that differ from the defaults.

    Returns
    -------
    dict
        The run's outputs.

    Raises
    ------
    ValueError, TypeError
        If the model breaks the contract. The message says how.

    Examples
    --------
    >>> from ecosweep.kernels import check_model
    >>> from ecosweep.kernels.neutral.model import MODEL
    >>> outputs = check_model(MODEL, individuals=9000)
    >>> int(outputs["species"]["abundance"].sum())
    9000
    """
    check_declaration(model)
    values = model.parameters(**params)
    check_slices(model, values, lambda: np.random.default_rng(0), math.inf)
    state = model.start(values, np.random.default_rng(0))
    while advanced(model, values, state, MAX_WORK) < 1:
        pass
    return declared_outputs(model, model.finish(values, state))


def check_declaration(model: Model[Any]) -> None:
    kind = getattr(model, "parameters", None)
    if not (isinstance(kind, type) and issubclass(kind, Parameters)):
        raise ContractError("set `parameters` to a subclass of ecosweep.kernels.Parameters")
    if not all(isinstance(table, Table) for table in model.tables.values()):
        raise ContractError('declare each of the `tables` as Table("meaning", {name: Column})')
    if not (model.scalars or model.tables):
        raise ContractError('declare the outputs, as in scalars = {"size": Column("int64", "...")}')
    for columns in (model.scalars, *(table.columns for table in model.tables.values())):
        for name, column in columns.items():
            if not isinstance(column, Column) or column.kind not in _DTYPES:
                raise ContractError(
                    f'declare {name} as Column(kind, "meaning"), where the kind is one of '
                    f"{', '.join(map(repr, _DTYPES))}"
                )


def advanced(model: Model[Any], params: Any, state: State, work: int) -> float:
    """The share of the run that is done after one more slice."""
    share: Any = model.advance(params, state, work)
    if not isinstance(share, numbers.Real | np.bool_) or math.isnan(share):
        raise ContractError(f"advance must return the share of the run that is done, not {share}")
    return min(float(share), 1.0)


def check_moving(before: float, after: float, work: int) -> None:
    if work >= MAX_WORK and before == after < 1:
        raise ContractError(
            f"advance keeps returning {after:.3g}; return 1.0 when the run is over, as it may be "
            "after an extinction"
        )


def check_slices(
    model: Model[Any],
    params: Any,
    new_generator: Callable[[], np.random.Generator],
    seconds: float,
    forget: Callable[[], None] = lambda: None,
) -> None:
    """Advance for about so many seconds, and then as far again in other slices, from checkpoints.

    `forget` undoes what the model did outside its state, as a new process would.
    """
    state = model.start(params, new_generator())
    saved = as_arrays(from_arrays(as_arrays(state)))
    began, share = compile_clock.now(), 0.0
    slices: list[int] = []
    while share < 1 and (not slices or compile_clock.now() - began < seconds):
        slices.append(min(2 * 2 ** len(slices), MAX_WORK))
        before, share = share, advanced(model, params, state, slices[-1])
        check_moving(before, share, slices[-1])
    expected = _flat(model, params, state, share)
    for work in _halves(slices):
        forget()
        state = from_arrays(saved)
        share = advanced(model, params, state, work)
        saved = as_arrays(state)
        if share == 1:
            break
    forget()
    found = _flat(model, params, from_arrays(saved), share)
    for name in expected | found:
        if expected.get(name) != found.get(name):
            raise ContractError(
                f"{name} depends on where a run is paused. Keep all that changes in the state, "
                "draw only from a generator or stream in the state, and let advance(work=2) do "
                "exactly what advance(work=1) does twice"
            )


def _halves(slices: list[int]) -> Iterable[int]:
    return (half for work in slices for half in (work // 2, work // 2))


def _flat(model: Model[Any], params: Any, state: State, share: float) -> dict[str, Any]:
    """What must not depend on the slices: the outputs, or the state if the run is unfinished."""
    flat: dict[str, Any] = {"the share that advance returns": share}
    if share < 1:
        for name, value in state.items():
            flat[f"state[{name!r}]"] = _content(next(iter(as_arrays({name: value}).values())))
        return flat
    for name, value in declared_outputs(model, model.finish(params, state)).items():
        columns = value if name in model.tables else {"": value}
        for column, each in columns.items():
            values = np.asarray(each)
            content = values.tolist() if values.dtype.hasobject else values.tobytes()
            flat[f"the output {name} {column}".strip()] = content
    return flat


def _content(values: Array) -> bytes:
    """Without the zeros at its end, since an array may have been given more room."""
    return values.tobytes().rstrip(b"\0")


def declared_outputs(model: Model[Any], found: Any) -> Outputs:
    """Every declared output, in its declared order and type."""
    if not isinstance(found, Mapping):
        raise ContractError(f"finish must return a dict of outputs, not a {type(found).__name__}")
    absent = set(model.branch_outputs) - set(found)
    scalars = {name: column for name, column in model.scalars.items() if name not in absent}
    tables = {name: table for name, table in model.tables.items() if name not in absent}
    _check_names("outputs", [name for name in found if name not in tables], scalars)
    outputs: Outputs = {}
    for name, column in scalars.items():
        values = _typed(name, found[name], column)
        if values.size != 1:
            raise ContractError(f"{name} has {values.size} values; declare it as a Table")
        outputs[name] = values.item()
    for name, table in tables.items():
        given = found.get(name, dict.fromkeys(table.columns, ()))
        _check_names(f"columns of {name}", given, table.columns)
        outputs[name] = {n: _typed(n, given[n], column) for n, column in table.columns.items()}
        if len({values.shape for values in outputs[name].values()}) > 1:
            raise ContractError(f"the columns of {name} must be of one length")
    return outputs


def _check_names(what: str, found: Iterable[str], declared: Iterable[str]) -> None:
    if set(found) != set(declared):
        raise ContractError(
            f"finish returned the {what} {sorted(found)}, but {sorted(declared)} are declared"
        )


def _typed(name: str, given: Any, column: Column) -> Array:
    values = np.asarray(given)
    with np.errstate(invalid="ignore"):
        typed: Array = values.astype(_DTYPES[column.kind], copy=False)
    if column.kind in ("int64", "bool") and typed is not values and (typed != values).any():
        raise ContractError(
            f"{name} is declared as {column.kind}, which cannot hold "
            f'{values[typed != values].flat[0]}; declare it as "float64"'
        )
    return typed
