"""What `Results.derive` does: new scalar outputs, from expressions or from a function of a run."""

import warnings
from collections.abc import Callable
from typing import Any

import polars as pl

from ecosweep.analysis.common.incomplete import censored_runs
from ecosweep.analysis.common.roles import CENSORED, RUN
from ecosweep.errors import InputError
from ecosweep.frames.amended import AmendedReader, Derivation
from ecosweep.frames.combined import Reader
from ecosweep.models.function.deriving import DerivingFunction
from ecosweep.models.function.loading import stop_if_importing_script
from ecosweep.outputs.conversion import checked
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.runner.progress import Progress
from ecosweep.store.columns import OutputError


def with_expression(reader: Reader, output: str, expression: Any) -> Reader:
    _check_names(reader, [output])
    values = reader.runs[RUN].with_columns(_evaluated(reader, output, expression))
    meanings = {output: f"derived as {expression}"}
    stores = {}
    for name, store in reader.stores.items():
        own = reader.placed(name, store.runs[RUN]).join(values, RUN, "left", maintain_order="left")
        derivation = Derivation(own.with_columns(store.runs[RUN]), meanings)
        stores[name] = AmendedReader.deriving(store, derivation)
    return reader.with_stores({**stores})


def _evaluated(reader: Reader, name: str, expression: Any) -> pl.Series:
    if not isinstance(expression, pl.Expr):
        raise InputError(
            f'{name} must be a function of one run, or an expression such as pl.col("a") / 2, '
            f"not {expression!r}."
        )
    used = set(expression.meta.root_names()) - set(reader.runs.columns)
    fixed = {n: v for n, v in reader.fixed.items() if n in used and not isinstance(v, list | dict)}
    runs = reader.runs.with_columns(pl.lit(value).alias(n) for n, value in fixed.items())
    try:
        values = runs.with_columns(expression.alias(name))[name]
        parts = (runs.gather_every(2), runs.gather_every(2, 1))
        halves = [part.with_columns(expression.alias(name))[name] for part in parts]
    except pl.exceptions.PolarsError as error:
        raise InputError(f"Cannot derive {name}: {str(error).splitlines()[0]}") from None
    if not (values.dtype.is_numeric() or values.dtype in (pl.Boolean, pl.String)):
        raise InputError(f"{name} must be a number, a boolean or text, not {values.dtype}.")
    if not all(_same(half, values.gather_every(2, start)) for start, half in enumerate(halves)):
        raise InputError(
            f"A run's {name} depends on other runs, so its intervals would be wrong. Use only the "
            "run's own columns. To compare points, use summary(output, versus=...)."
        )
    if not values.dtype.is_numeric():
        return values
    roots = set(expression.meta.root_names())
    cut = sorted(n for n in roots & {*reader.sweep.outputs} if censored_runs(runs, n).height)
    if cut and CENSORED not in roots:
        raise InputError(
            f"{cut[0]} is censored in some runs, where {name} is not known. Say what it should be "
            'there, as with pl.when(pl.col("censored")).then(...).otherwise(...).'
        )
    return values.cast(pl.Int64 if values.dtype.is_integer() else pl.Float64)


def _same(first: pl.Series, second: pl.Series) -> bool:
    """Vectorised functions may round differently according to a value's place."""
    same = first.eq_missing(second)
    if first.dtype.is_float():
        same |= first.is_close(second, rel_tol=1e-6).fill_null(False)
    return same.all()


def with_function(
    reader: Reader, function: Callable[..., Any], name: str, options: BackendOptions, progress: bool
) -> Reader:
    """`name` is for the one value that the function returns, if it was given as a keyword."""
    if not callable(function):
        raise InputError(f"derive takes a function of one run, or keywords, not {function!r}.")
    if not reader.run_count:
        raise InputError("There is no finished run to derive anything from.")
    _check_names(reader, [name] if name else [])
    stop_if_importing_script()
    model = DerivingFunction(function)
    program = model.serialise()

    from ecosweep.runner.deriving import Deriver

    stores = {}
    meaning = f"derived by the function {model.name}. {model.summary}".rstrip(". ")
    for label, store in reader.stores.items():
        with Progress(model.name, progress) as shown:
            deriver = Deriver(store, program, shown)
            deriver.compute(options.backend(), model.imported_libraries())
        rows = sorted(deriver.errors)
        texts = [f"In derive: {deriver.errors[row]}" for row in rows]
        if texts and not deriver.values:
            raise InputError(f"{model.name} failed for every run. {texts[0]}")
        errors = store.runs[RUN][rows].with_columns(error=pl.Series(texts, dtype=pl.String))
        values = _joined(deriver.values or [errors[RUN]], name)
        _check_names(reader, values.columns[2:])
        meanings = dict.fromkeys(values.columns[2:], meaning)
        derivation = Derivation(values, meanings, errors, model.fingerprint().sources)
        stores[label] = AmendedReader.deriving(store, derivation)
        if texts:
            note = f"{len(texts):,} of the runs now count as failed; see failures. {texts[0]}"
            warnings.warn(note, stacklevel=3)
        for text in sorted(deriver.warnings)[:3]:
            warnings.warn(f"{model.name} gave the warning {text!r}", stacklevel=3)
    return reader.with_stores({**stores})


def _joined(parts: list[pl.DataFrame], name: str) -> pl.DataFrame:
    """A column of nulls has no type of its own, and must not give one to the others."""
    parts = sorted(parts, key=lambda part: part[RUN].row(0) if part.height else ())
    typed = [part.cast({c.name: pl.Null for c in part if not c.count()}) for part in parts]
    values = pl.concat(typed, how="diagonal_relaxed").cast({pl.Null: pl.Float64})
    for column in values.select(pl.col(pl.String)).columns:
        if any(part.schema.get(column, pl.Null) not in (pl.Null, pl.String) for part in typed):
            raise InputError(f"{column} is text in some runs, and a number in others.")
    values = values.cast(dict.fromkeys(RUN, pl.Int64))
    if not name or not values.height:
        return values
    if values.width != 3:
        raise InputError(f"The function for {name} must return one value, or have no keyword.")
    return values.rename({values.columns[2]: name})


def _check_names(reader: Reader, names: list[str]) -> None:
    taken = {*reader.runs.columns, *reader.fixed, *reader.tables}
    for name in names:
        if name in taken:
            raise InputError(f"These results already have something called {name}. Rename it.")
    try:
        checked(dict.fromkeys(names), {})
    except OutputError as error:
        raise InputError(f"{error}.") from None
