"""Refuse a parameter that would otherwise be ignored in silence."""

from collections.abc import Iterable

from ecosweep.kernels.parameters import Parameters


def refuse_if_set(params: Parameters, names: Iterable[str], reason: str) -> None:
    """Raise if any of these parameters is not at its default. `reason` follows its value."""
    for name in names:
        value = getattr(params, name)
        if value != type(params).model_fields[name].default:
            raise ValueError(f"{name} = {value!r} {reason}")
