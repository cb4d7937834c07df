"""Rewrites a column's numbers with a decimal point and no thousands marks."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from ecosweep.analysis.files.delimited import NUMBER
from ecosweep.analysis.files.questions import Answer, Question

_SPACES = " \u00a0\u202f\u2009'\u2019"
_MARKED = re.compile(rf",|\u2212|\d[{_SPACES}]\d|\.\d+\.")


def _written_with(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d*|[1-9]\d{{0,2}}([{thousands}{_SPACES}]\d{{3}})+)"
    return re.compile(rf"[+\u2212-]?(?=[.,]?\d){whole}([{decimal}]\d+)?([eE][+-]?\d+)?", re.ASCII)


_FORMS = {".": _written_with(".", ","), ",": _written_with(",", ".")}


def readings(cell: str) -> dict[str, str]:
    """The cell as a plain number, under each decimal mark that makes it one."""
    return {
        mark: re.sub(rf"[^\deE+\-{mark}]", "", cell.replace("\u2212", "-")).replace(",", ".")
        for mark, form in _FORMS.items()
        if form.fullmatch(cell)
    }


@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell)) or any(form.fullmatch(cell) for form in _FORMS.values())


def with_points(
    column: Sequence[str],
    place: Callable[[int], str],
    decimal: str | None,
    commas_nearby: bool,
) -> list[str]:
    """Rewrite the numbers of one column and leave its other cells alone.

    `1,234` takes its meaning from the column's other cells. So does `1.234` if the column has
    commas, or the rest of the file has decimal commas (`commas_nearby`).
    """
    if decimal != "," and not commas_nearby and not _MARKED.search("\n".join(column)):
        return list(column)
    options = {cell: readings(cell) for cell in set(column)}
    shown = {mark for found in options.values() if len(found) == 1 for mark in found}
    doubtful = {cell for cell, found in options.items() if len(set(found.values())) > 1}
    if decimal is None and len(shown) == 1:
        (decimal,) = shown
    if decimal is None and doubtful:
        if shown or commas_nearby or any("," in cell for cell in doubtful):
            index, cell = next(pair for pair in enumerate(column) if pair[1] in doubtful)
            as_point, as_comma = options[cell]["."], options[cell][","]
            raise Question(
                f"{place(index)}: {cell!r} is ambiguous: it may mean {as_point} or {as_comma}",
                Answer(f"it means {as_point}", {"decimal": "."}),
                Answer(f"it means {as_comma}", {"decimal": ","}),
                remedy="Numbers are clear when saved with a decimal point and no thousands mark.",
            )
        decimal = "."
    plain = {
        cell: found.get(decimal or ".") or next(iter(found.values()), cell)
        for cell, found in options.items()
    }
    return [plain[cell] for cell in column]


def has_decimal_commas(rows: Sequence[Sequence[str]]) -> bool:
    return any("," in cell and list(readings(cell)) == [","] for row in rows for cell in row)
