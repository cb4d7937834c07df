"""Whether the rows or the columns of a matrix are one uniform block, and which are not in it."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.headings import SURE, is_taxon, style
from ecosweep.analysis.files.questions import listing, plural

_ENDS = 1000
"""Only so many names at each end are looked at."""


@dataclass
class Axis:
    """The rows or the columns of a matrix, and why some of them are neither species nor sites."""

    kind: str
    """Either `row` or `column`."""
    role: str
    """Either `species` or `site`."""
    names: list[str]
    certain: set[int] = field(default_factory=set)
    """Those that the user has named as members."""
    reasons: dict[int, str] = field(default_factory=dict)

    @property
    def members(self) -> list[int]:
        return [i for i in range(len(self.names)) if i not in self.reasons]

    def left_out(self) -> list[str]:
        found: dict[str, list[str]] = {}
        for i, reason in sorted(self.reasons.items()):
            found.setdefault(reason, []).append(repr(self.names[i]))
        return [
            f"{plural(self.kind, len(names))} {listing(names)} ({reason})"
            for reason, names in found.items()
        ]

    @cached_property
    def _plain(self) -> list[str]:
        names = self.names[:_ENDS]
        return [name for name in names if len(name) < 3 or not _reason_in(name)] or names

    @cached_property
    def has_taxa(self) -> bool:
        return headings.share(is_taxon, self._plain) > 0.5

    @cached_property
    def _style(self) -> str:
        return Counter(map(style, self._plain)).most_common(1)[0][0]

    @cached_property
    def code_length(self) -> int:
        """The length of the names, if most are codes of one length."""
        length, times = Counter(map(len, self._plain)).most_common(1)[0]
        return length if times >= max(0.7 * len(self._plain), 3) or times == len(self.names) else 0

    def is_alike(self, i: int) -> bool:
        """Whether its name is written as most of the others are."""
        name = self.names[i]
        if self.has_taxa:
            return is_taxon(name)
        same_length = self.code_length in (0, len(name)) or "9" in self._style
        return style(name) == self._style and same_length

    def drop_by_name(self) -> None:
        """Drop totals, and variables beside the species, unless `DO` or `SUM` is a code."""
        suspects = self._suspects(_ENDS)
        plain = [i for i in suspects if self.is_alike(i) and not _reason_in(self.names[i])]
        for i in suspects:
            reason, name = _reason_in(self.names[i]), self.names[i]
            is_code = self.is_alike(i) and len(name) < (5 if self.code_length else 3)
            is_beside = self.role == "species" and not (plain and plain[0] < i < plain[-1])
            if reason and not is_code and (reason == "totals" or is_beside):
                self.reasons[i] = reason

    def drop_by_values(self, values: Floats) -> None:
        """Drop text and variables. `values` has a row for each name."""
        for i in self._suspects(_ENDS):
            name = self.names[i]
            # A site may be called `Long` or `Slope`, but it would lack some species.
            is_variable = _reason_in(name) and not self.is_alike(i) and np.all(values[i] != 0)
            if is_variable and (self.kind, self.role) != ("row", "site"):
                self.reasons[i] = _reason_in(name)
            if self.kind == "row" and np.isinf(values[i]).mean() > 0.5 and not is_taxon(name):
                self.reasons[i] = "text"

    def drop_sums(self, values: Floats) -> None:
        """Drop the first or the last member if it is the sum of the others."""
        cells = np.nan_to_num(values, posinf=0)
        for i in reversed(self._suspects(1)):
            others = cells[[other for other in self.members if other != i]]
            # In a very small matrix, a species or a site can equal the sum of the others by chance.
            telling = np.log1p(np.abs(cells[i])).sum() > (6 if self.is_alike(i) else 3)
            is_sum = np.allclose(cells[i], others.sum(axis=0), rtol=1e-3)
            if telling and is_sum and (np.count_nonzero(others, axis=0) > 1).any():
                self.reasons[i] = "totals"

    def odd_ones(self, values: Floats, *, trusted: bool) -> list[int]:
        """The members that nothing shows to be like the rest.

        `trusted` says that the layout is known, so that names of many styles are no cause to ask.
        """
        members, cells = self.members, np.nan_to_num(values, posinf=0)
        fractional, largest = (cells % 1 != 0).any(axis=1), cells.max(axis=1, initial=0)
        mostly_whole = fractional[members].mean() < 0.5
        mostly_marks = len(members) > 3 and np.mean(largest[members] <= 1) >= 0.75
        only_marks = len(members) > 3 and np.mean(largest[members] <= 1) >= 0.9
        unnamed = self.names.count("")
        usual = np.median(largest[members])
        totals = cells.sum(axis=1)
        second = np.sort(totals[members])[-2:][0]

        def stands_out(i: int) -> bool:
            """A yes or no among counts, or far more everywhere than any other has."""
            if largest[i] == 1 and usual > 3:
                return bool(totals[i] >= 3 and np.mean(cells[i]) > 0.25)
            return bool(totals[i] > 3 * second and np.mean(cells[i] != 0) >= 0.8)

        def is_odd(i: int, at_edge: bool) -> bool:
            name, alike = self.names[i], self.is_alike(i)
            dense = largest[i] > 1 and np.mean(cells[i] != 0) > 0.95
            if not name:  # It may be a total, unless each site is named only in its first row.
                return self.role == "species" or 3 * unnamed <= len(members)
            if self.role == "species" and self.has_taxa and headings.is_length(name):
                return True
            if self.kind == "column" and only_marks and largest[i] >= 10:
                return True
            if fractional[i] and mostly_whole and at_edge and (dense or not alike):
                return True
            if self.has_taxa and (alike or (not at_edge and headings.NEARLY_LATIN.match(name))):
                return False
            if self.kind == "row":
                is_suspect = _reason_in(name) or (at_edge and (dense or _hints(name)))
                return self.role == "species" and not alike and bool(is_suspect)
            if self.has_taxa or np.isinf(values[i]).mean() > 0.5 or np.mean(cells[i] < 0) > 0.25:
                return True
            if not at_edge:
                return not alike and (_hints(name) or (dense and largest[i] > 10 * usual))
            if (mostly_marks and largest[i] > 1) or (_hints(name) and (dense or not alike)):
                return not (alike and "9" in self._style)
            if not alike:
                return dense or not trusted
            if not trusted and "9" not in self._style and stands_out(i):
                return True
            in_series = self.code_length or "9" in self._style
            return dense and (cells[i].min() > 3 * usual or not (trusted or in_series))

        suspects = self._suspects(_ENDS)
        odd = set()
        for order in (members, members[::-1]):
            for i in order:
                if i in self.certain or not is_odd(i, at_edge=True):
                    break
                odd.add(i)
        return sorted(odd.union(i for i in suspects if is_odd(i, at_edge=False)))

    def _suspects(self, depth: int) -> list[int]:
        members = self.members
        ends = dict.fromkeys(members[:depth] + members[-depth:])
        return [i for i in ends if i not in self.certain]


def _reason_in(name: str) -> str:
    """Why a row or column with this name would not be a species; empty if it may be one."""
    if not name or is_taxon(name):
        return ""
    if headings.is_summary(name):
        return "totals"
    if headings.is_description(name):
        return "variables"
    return "identifiers" if headings.IDENTIFIER.score(name) == SURE else ""


def _hints(name: str) -> bool:
    """Whether any of its words is that of a variable or a total."""
    words = [word for word in headings.words(name).split() if len(word) > 2 or word == name.lower()]
    return any(_reason_in(word) or headings.ABUNDANCE.score(word) for word in words)
