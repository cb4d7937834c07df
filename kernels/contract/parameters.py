"""How a model declares its parameters. Validation and every listing derive from this."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pydantic


class Parameters(pydantic.BaseModel):
    """Base of a model's parameters. Declare each with `parameter`.

    A rule between parameters is a `pydantic.model_validator(mode="after")` that raises
    `ValueError` with the values received and the fix. A default that depends on other parameters
    is `None` here and is settled by a property, so that a store records what the user chose.
    """

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )

    def check_effort(self) -> None:
        """Raise `ValueError` if a default would make the run far longer than anyone expects."""

    @pydantic.model_validator(mode="before")
    @classmethod
    def _plain_values(cls, given: Any) -> Any:
        return {name: plain(value) for name, value in given.items()}


def parameter(
    default: Any,
    meaning: str,
    *,
    symbol: str = "",
    ge: float | None = None,
    gt: float | None = None,
    le: float | None = None,
    lt: float | None = None,
) -> Any:
    """Declare one parameter, in a subclass of `Parameters`.

    Parameters
    ----------
    default : object
        Its value when a spec leaves it out, or ``...`` if it must be given.
    meaning : str
        What it is, with its unit. ``ecosweep models`` shows this.
    symbol : str, optional
        Its symbol in the paper.
    ge, gt, le, lt : float, optional
        Limits: at least, more than, at most and less than.

    Returns
    -------
    object
        A value to assign to the parameter's name.

    Examples
    --------
    >>> from ecosweep.kernels import Parameters, parameter
    >>> class Rates(Parameters):
    ...     birth: float = parameter(1.0, "births per individual per year", ge=0)
    >>> Rates(birth=2).birth
    2.0
    """
    return pydantic.Field(default, description=meaning, title=symbol, ge=ge, gt=gt, le=le, lt=lt)


def refuse_if_set(params: Parameters, names: Iterable[str], reason: str) -> None:
    """In a validator, refuse parameters that would be silently ignored.

    Parameters
    ----------
    params : Parameters
        The values.
    names : list of str
        Those that must keep their defaults.
    reason : str
        The rest of the message, after the name and the value.

    Returns
    -------
    None

    Examples
    --------
    >>> from ecosweep.kernels import Parameters, refuse_if_set
    >>> class Rates(Parameters):
    ...     harvest: float = 0.0
    >>> refuse_if_set(Rates(harvest=0.5), ["harvest"], "has no effect in a reserve")
    Traceback (most recent call last):
    ValueError: harvest = 0.5 has no effect in a reserve
    """
    for name in names:
        value = getattr(params, name)
        if value != type(params).model_fields[name].default:
            raise ValueError(f"{name} = {value!r} {reason}")


def plain(value: Any) -> Any:
    """Give one spelling to equal values: `1e5`, `100000` and `numpy.int64(100000)`."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return int(value)
    return value
