"""Whether the rows or the columns of a matrix are one uniform block, and which are not in it."""

import re
from statistics import mode
from typing import Any

import numpy as np

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.columns import Column
from ecosweep.analysis.files.headings import is_taxon, most


def reason(name: str) -> str:
    """Why a row or column with this name would not be a species; empty if it may be one."""
    if len(name) > 1 and headings.SUMMARY.says(name):
        return "totals"
    return "variables" if len(name) > 1 and headings.VARIABLE.says(name) else ""


def style(name: str) -> str:
    """How a name is written: `Plot_12` is `Aa_9`."""
    return re.sub(r"\d+", "9", re.sub("[A-Z]+", "A", re.sub(r"[^\W\dA-Z_]+", "a", name)))


class Usual:
    """How most of some names are written. The `length` of codes is 0 if there is none."""

    def __init__(self, names: list[str], *, may_be_codes: bool = True) -> None:
        self.style = mode(map(style, names[:300]))
        self.length = mode(map(len, names))
        share = sum(len(name) == self.length for name in names) / len(names)
        if not may_be_codes or "9" in self.style or share < 0.7:
            self.length = 0

    def fits(self, name: str) -> bool:
        return self.length in (0, len(name)) and style(name) == self.style


def block_among(free: list[Column], *, are_sites: bool) -> list[Column]:
    """The columns from the first that may hold abundances to the last.

    A variable at either end is left out, unless it could be a code or the name of a site.
    """
    cells = [c for c in free if c.has_values or (not c.filled and c.heading)]
    if most(lambda column: column.is_numeric, cells):
        cells = [column for column in cells if not column.is_yes_or_no]
    if cells and cells[0].position == 1 and not cells[0].heading:  # Row names from R or pandas.
        cells = cells[1:]
    plain = [c for c in cells if not reason(c.heading) and not c.is_identifier]
    if not plain:
        return []
    usual = Usual([column.heading for column in plain], may_be_codes=not are_sites)
    alike = [
        column
        for column in set(cells).difference(plain)
        if usual.fits(column.heading) and (are_sites or (usual.length and not column.is_identifier))
        if len(column.heading) < 5 or reason(column.heading) != "totals"
    ]
    spoilt = [c for c in free if not c.has_values and headings.is_binomial(c.heading)]
    ends = sorted(column.position for column in plain + alike + spoilt)
    return [column for column in free if ends[0] <= column.position <= ends[-1]]


def odd_columns(block: list[Column], values: Floats, *, are_sites: bool, trusted: bool) -> Any:
    """An array that is true where nothing shows a column to be like the rest.

    `values` has a row for each column. `trusted` says that the user has given the layout.
    """
    names = [column.heading for column in block]
    cells = np.nan_to_num(values, posinf=0)
    ends = [0, len(names) - 1]
    odd = (np.isinf(values).mean(axis=1) > 0.5) | ((cells < 0).mean(axis=1) > 0.25)
    odd |= [column.is_identifier or bool(reason(column.heading)) for column in block]
    odd[ends] |= [is_sum(cells, end) for end in ends]
    if not are_sites and most(is_taxon, names):
        near = [headings.NEARLY_LATIN.match(n) and not headings.VARIABLE.hints(n) for n in names]
        return odd | [not is_taxon(n) and (i in ends or not near[i]) for i, n in enumerate(names)]
    fractional = (cells != np.floor(cells)).any(axis=1)
    if fractional.mean() < 0.5:
        odd |= fractional
    if not trusted:
        usual = Usual(names, may_be_codes=not are_sites)
        odd |= [not usual.fits(name) for name in names]
        if "9" not in usual.style and len(names) > 1:
            odd |= [not are_sites and headings.VARIABLE.hints(name) for name in names]
            odd[ends] |= [_stands_out(cells, end) for end in ends]
    return odd


def _stands_out(cells: Floats, at: int) -> bool:
    """A yes or no among counts, or far more of it nearly everywhere than of any other."""
    own = cells[at]
    others = np.delete(cells, at, axis=0)
    if own.max() == 1 and np.median(others.max(axis=1)) > 3:
        return bool(own.sum() >= 3 and own.mean() > 0.25)
    if len(own) > 3 and own.all() and own.max() > 1 and np.mean(others != 0) < 0.5:
        return True
    return bool(np.mean(own != 0) >= 0.8 and own.sum() > 3 * others.sum(axis=1).max())


def is_sum(cells: Floats, at: int) -> bool:
    """Whether this row is the sum of the others, which small numbers may be by chance."""
    own = cells[at]
    agrees = np.isclose(2 * own, cells.sum(axis=0), rtol=1e-3)[own > 0]  # A few may be miscounted.
    return bool(len(cells) > 2 and own.sum() > 10 and agrees.mean() > 0.9)


def odd_rows(names: list[str], values: Floats, *, are_species: bool) -> list[int]:
    """Those that may be totals or variables. `values` has a row for each name."""
    cells = np.nan_to_num(values, posinf=0)
    last = len(names) - 1
    is_text = np.isinf(values).mean(axis=1) > 0.5
    odd = {i for i in np.flatnonzero(is_text).tolist() if not is_taxon(names[i])}
    odd |= {i for i in (0, last) if is_sum(cells, i)}
    if names.count("") == 1 and not names[last]:
        odd.add(last)
    if are_species:
        odd |= {i for i, name in enumerate(names) if len(name) < 5 and reason(name)}
        is_dense = cells.all(axis=1) & (cells.max(axis=1) > 1)
        ends = [last] if style(names[0]) == Usual(names).style else [0, last]
        odd |= {i for i in ends if is_dense[i] and is_dense.mean() < 0.5 and not is_taxon(names[i])}
    return sorted(odd)
