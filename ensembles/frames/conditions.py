"""`where`: conditions on the parameters, read from text and tested at each point."""

import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.common.formatting import cell
from ecosweep.errors import InputError

Where = Mapping[str, Any] | str | Sequence[str] | None
"""Values by parameter, or conditions such as `"growth=2"` and `"noise<0.1"`."""

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_ROUNDING = 5e-4
"""A number matches a swept value that the report prints so, to four significant figures."""


def matching(where: Where, column: Callable[[str], pl.Series]) -> list[pl.Series]:
    """Masks that must all hold. Several values of a parameter are alternatives."""
    masks: dict[object, pl.Series] = {}
    for number, (name, sign, wanted) in enumerate(conditions(where)):
        values = column(name)
        if sign == "=":
            masks[name] = _equal(values, wanted) | masks.get(name, False)
        elif values.dtype.is_numeric() and not math.isnan(limit := _number(wanted)):
            masks[number] = _COMPARISONS[sign](values.cast(pl.Float64).fill_nan(None), limit)
        else:
            raise InputError(f"Cannot test {name} {sign} {wanted}: both must be numbers.")
    return list(masks.values())


def conditions(where: Where) -> list[tuple[str, str, Any]]:
    """Each condition's parameter, sign and value."""
    if isinstance(where, Mapping):
        found = []
        for name, given in where.items():
            values = list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]
            if not values:
                raise InputError(f"where gives no value for {name}. Give one, or leave it out.")
            found += [(name, "=", value) for value in values]
        return found
    if where is None:
        return []
    texts = where if isinstance(where, list | tuple) else [where]
    return [_condition(text) for text in texts]


def described(where: Where) -> str:
    parts: dict[tuple[str, str], list[str]] = {}
    for name, sign, value in conditions(where):
        parts.setdefault((name, sign), []).append(str(value))
    return " and ".join(
        f"{name} {sign} {(' or ' if sign == '=' else ' and ').join(values)}"
        for (name, sign), values in parts.items()
    )


def _condition(text: object) -> tuple[str, str, str]:
    pattern = r"\s*([^<>=!]+?)\s*(<=|>=|==?|<|>)\s*(.*?)\s*"
    match = re.fullmatch(pattern, text, re.DOTALL) if isinstance(text, str) else None
    if match is None:
        raise InputError(
            f"Cannot read the condition {text!r}. Write a parameter, one of =, <, <=, > and >=, "
            "and a value, as in growth=2 or noise<0.1."
        )
    return match[1], match[2].replace("==", "="), match[3]


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _equal(values: pl.Series, wanted: Any) -> pl.Series:
    choices = values.unique().sort()
    if wanted is None or (wanted == "none" and values.has_nulls()):
        found = values.is_null()
    elif values.dtype == pl.Boolean:
        found = values.cast(pl.String) == str(wanted).lower()
    elif not values.dtype.is_numeric():
        found = values == (cell(wanted) if isinstance(wanted, bool) else str(wanted))
    else:
        number = _number(wanted)
        found = (values.cast(pl.Float64) == number) & (not math.isnan(number))
        if not found.any() and values.dtype.is_float() and math.isfinite(number):
            near = choices.filter((choices - number).abs() <= _ROUNDING * abs(number))
            found = values == near[0] if len(near) == 1 else found
    if not found.any():
        listed = ", ".join(map(cell, choices.head(12))) + (", …" if len(choices) > 12 else "")
        raise InputError(f"No point has {values.name} = {wanted}. Its values are: {listed}.")
    return found.fill_null(False)
