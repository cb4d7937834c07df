"""One column of values, with their frequencies, censoring and groups."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ecosweep.analysis.common import roles
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.columns import Column, is_unique, joined, named
from ecosweep.analysis.files.headings import Role
from ecosweep.analysis.files.layout import is_missing
from ecosweep.analysis.files.questions import Answer, Question
from ecosweep.analysis.files.survey import Reading
from ecosweep.analysis.files.table import Table

_TRUTHS = dict.fromkeys(["1", "1.0", "true", "t", "yes", "y"], True)
_TRUTHS |= dict.fromkeys(["0", "0.0", "false", "f", "no", "n"], False)


def measurements(columns: Sequence[Column]) -> list[Column]:
    """The columns of numbers that are neither identifiers nor a pair of coordinates."""
    numeric = [column for column in columns if column.is_numeric]
    placing = named(headings.COORDINATE, numeric)
    placing = placing if 1 < len(placing) < len(numeric) else []
    return [c for c in numeric if not c.is_identifier and c not in placing] or numeric[-1:]


def by_heading(role: Role, among: Sequence[Column]) -> Column | None:
    """The one column whose heading names the role. One that text has spoilt is not passed over."""
    found = named(role, among)
    found = [column for column in found if column.is_numeric] or found
    return found[0] if len(found) == 1 else None


def likeliest(role: Role, among: Sequence[Column]) -> list[Column]:
    """The columns of numbers, to offer for a role."""
    return sorted(
        measurements(among), key=lambda column: (not column.says(role), not column.hints(role))
    )


def choose(table: Table, role: Role, among: Sequence[Column], what: str, option: str) -> Column:
    """The column that is headed so, or else the only one of numbers, or else a question."""
    numbers = likeliest(role, among)
    if found := by_heading(role, among) or (numbers[0] if len(numbers) == 1 else None):
        return found
    answers = [Answer(f"they are in column {c.label}", {option: table.name_of(c)}) for c in numbers]
    problem = f"{table.name} is ambiguous: no heading says which column holds the {what}"
    if not numbers:
        problem = f"{table.name} has no column of numbers for the {what}"
    raise Question(problem, *answers[:6], columns=table.described())


def group_columns(table: Table, names: Sequence[str]) -> list[Column]:
    """An ensemble's export is grouped by its realisations without being told."""
    if names:
        return [table.named(name, "--groups") for name in names]
    return [column for column in table.run_labels if column.heading == roles.REPLICATE]


def role_columns(
    table: Table, grouping: Sequence[Column], reading: Reading, *others: str
) -> list[Column]:
    """A table of replicates keeps its columns that have a role, for the estimators to read."""
    named = [column.heading for column in grouping]
    if not table.is_export and roles.REPLICATE not in named:
        return []
    wanted = {*roles.RUN, *others}.difference(named) | {roles.REPLICATE}
    found = [column for column in table.columns if column.heading in wanted]
    reading.add("other labels", [column for column in found if column not in grouping])
    return found


def role_values(column: Column) -> pl.Series:
    cells = _truths(column) if column.heading == roles.AFTER_BURN_IN else column.typed()
    return cells.alias(column.heading)


def frequency_column(table: Table, role: Role, free: Sequence[Column]) -> Column | None:
    """The second of two columns, if it says how often each value of the first occurs."""
    if len(numbers := measurements(free)) != 2:
        return None
    first, second = numbers
    if not first.says(role, headings.VALUE):
        return None
    if second.says(headings.FREQUENCY):
        if is_unique(first):
            return second
        other = Answer("it means something else", {"column": first.name})
    elif headings.words(second.heading) == "species" and np.all(np.diff(first.parse()) > 0):
        other = Answer("it holds codes for the species", {"species": [second.name]})
    else:
        return None
    raise Question(
        f"{table.name} is ambiguous: {second.label} may say how often each {first.label} occurs",
        Answer("it does", {"count": second.name}),
        other,
    )


def values(
    table: Table,
    name: str,
    column: str | None,
    count: str | None,
    censored: str | None,
    groups: Sequence[str],
    ignore: Sequence[str],
) -> tuple[pl.DataFrame, Reading]:
    """`name` is `value` for a tail, or `abundance` for a table of abundances and frequencies."""
    role = headings.VALUE if name == "value" else headings.ABUNDANCE
    grouping = group_columns(table, groups)
    claimed = grouping + [table.named(ignored, "--ignore") for ignored in ignore]
    free = [c for c in table.columns if c not in claimed + table.run_labels]
    flags = named(headings.CENSORED, free)[:1] if name == "value" else []
    flags = flags if censored is None else [table.named(censored, "--censored")]
    free = [c for c in free if c not in flags]
    times = None if count is None else table.named(count, "--count")
    if count is None and column is None:
        times = frequency_column(table, role, free)
    if column is None:
        chosen = choose(table, role, [c for c in free if c is not times], f"{name}s", "column")
    else:
        chosen = table.named(column, "--column")
    beside_lifetime = any(c.heading == roles.LIFETIME for c in table.columns if c is not chosen)
    if censored is None and beside_lifetime:
        flags = []  # It is the lifetime that is censored.
    frame = pl.DataFrame({name: chosen.numbers()})
    if times:
        frame = frame.with_columns(count=times.numbers())
    if flags:
        frame = frame.with_columns(censored=_truths(flags[0]))
    if grouping:
        frame = frame.with_columns(group=joined(grouping))
    reading = Reading(table.name, f"table of {len(table.lines):,} rows")
    used = {name: [chosen], "frequency": [times] if times else [], "censoring": flags}
    for key, columns in (used | {"groups": grouping}).items():
        reading.add(key, columns)
    others = [*roles.COMMUNITY] if name == "abundance" else []
    if name == "value" and not beside_lifetime:
        others.append(roles.AFTER_BURN_IN)
    if table.is_export and chosen.heading != roles.AREA:
        others.append(roles.AREA)
    frame = frame.with_columns(map(role_values, role_columns(table, grouping, reading, *others)))
    if times and name == "abundance":
        present = frame.filter(pl.col(name) > 0).drop_nans()
        reading.S = int(present["count"].sum())
        reading.N = present[name].dot(present["count"])
    return frame.fill_nan(None), reading.finished(table)


def _truths(column: Column) -> pl.Series:
    for cell in column.distinct:
        if cell.lower() not in _TRUTHS and not is_missing(cell):
            where = column.place_of(cell)
            raise DataError(f"{where}: {cell[:60]!r} must be true or false, 1 or 0.")
    truths = [_TRUTHS.get(cell.lower()) for cell in column.distinct]
    return pl.Series(truths, dtype=pl.Boolean).gather(column.codes)
