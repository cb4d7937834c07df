"""Which rows and columns of a matrix are totals, identifiers or variables, and not its body."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ecosweep.analysis.arrays import Floats
from ecosweep.analysis.files import headings
from ecosweep.analysis.files.headings import SURE, style, words
from ecosweep.analysis.files.questions import listing

VARIABLES, TOTALS, IDENTIFIERS, DOUBTFUL = "variables", "totals", "identifiers", "doubtful"

_VARIABLES = (headings.VARIABLE, headings.TIME, headings.COORDINATE, headings.SIZE)
_SUMMARIES = (headings.TOTAL, headings.RICHNESS, headings.ABUNDANCE)
_UNIT = re.compile(r"[(\[](%|°C?|[kcm]?m[2²]?|ha|[mk]?g(/\w+)?)[)\]]$")
_TWO_WORDS = re.compile(r"[A-Z][a-z]+[ _.]+[a-z]+")
_MAX_VARIABLES = 200
_EDGE = 3
"""Totals with unknown names are looked for among this many rows or columns at each end."""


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

    def named(self, reason: str) -> list[str]:
        return [self.names[i] for i in sorted(self.reasons) if self.reasons[i] == reason]

    def left_out(self) -> list[str]:
        found = {reason: self.named(reason) for reason in self.reasons.values()}
        return [
            f"{self.kind}{'s' * (len(names) > 1)} {listing(list(map(repr, names)))} ({reason})"
            for reason, names in found.items()
        ]


def reason_in_name(name: str) -> str:
    """Why a row or column with this name would not be a species; empty if it may be one."""
    if headings.is_binomial(name):
        return ""
    if any(summary.score(name) == SURE for summary in _SUMMARIES) or words(name) == "sp r":
        return TOTALS
    # `Area A` is a site and `Day gecko` a species, but `Mean depth (m)` is neither.
    parts = words(re.sub(r"[(\[].*", "", name)).split()
    known = [
        any(variable.score(word) for variable in _VARIABLES) and (len(word) > 1 or len(parts) == 1)
        for word in parts
        if not headings.QUALIFIER.fullmatch(word)
    ]
    return VARIABLES if any(known) and (all(known) or _UNIT.search(name)) else ""


def settled_by_name(name: str) -> str:
    """As `reason_in_name`, but not for a short heading, such as `DO`, which may be a code."""
    short = len(name) < 3 or (len(name) < 5 and name.isupper() and name not in ("AREA", "YEAR"))
    return "" if short else reason_in_name(name)


def screen_names(axis: Axis) -> None:
    """A site may be called `Long` or `Slope`, so only its contents can make it a variable."""
    for i in axis.members:
        reason = "" if i in axis.certain else settled_by_name(axis.names[i])
        if reason == TOTALS or (reason and axis.role == "species"):
            axis.reasons[i] = reason


def screen_contents(axis: Axis, values: Floats) -> None:
    """Mark what cannot be abundances, and what is unlike the rest. `values` has a row for each."""
    body = _Body(axis, values)
    ends = axis.members[:_MAX_VARIABLES] + axis.members[-_MAX_VARIABLES:]
    verdicts = {i: body.verdict(i) for i in ends if i not in axis.certain}
    axis.reasons |= {i: found for i, found in verdicts.items() if found}


class _Body:
    """What the plain members of an axis look like: those with absences and no telling name."""

    def __init__(self, axis: Axis, values: Floats) -> None:
        self.axis, self.values = axis, values
        self.cells = np.where(np.isfinite(values), values, 0)
        # Where absences are written as 0, a blank is only a value that is missing.
        written = np.count_nonzero(values == 0) > np.count_nonzero(np.isnan(values))
        self.dense = ((self.cells != 0) | (written & np.isnan(values))).all(axis=1)
        self.dense &= 2 * np.count_nonzero(self.cells, axis=1) > values.shape[1]
        sparse = [i for i in axis.members if not self.dense[i] and self.cells[i].any()]
        while sparse and self._hinted(sparse[0]):
            sparse.pop(0)
        while sparse and self._hinted(sparse[-1]):
            sparse.pop()
        self.sparse = sparse
        self.styles = Counter(style(axis.names[i]) for i in sparse)
        lengths = {len(axis.names[i]) for i in sparse}
        self.code_length = min(lengths) if len(sparse) > 3 and len(lengths) == 1 else 0
        cells = self.cells[sparse]
        typical = cells if len(sparse) > 1 else self.cells[axis.members]
        self.whole = len(typical) > 1 and (typical % 1 != 0).any(axis=1).mean() < 0.25
        self.largest = np.sort(cells.max(axis=1, initial=0))

    def verdict(self, i: int) -> str:
        """Why this one is no member; empty if it is one."""
        name, row, dense = self.axis.names[i], self.cells[i], self.dense[i]
        is_species = self.axis.role == "species"
        if headings.is_taxon(name) if is_species else headings.is_place(name) or len(name) == 1:
            return ""
        known, hinted, alike = reason_in_name(name), self._hinted(i), self._alike(i)
        if np.isinf(self.values[i]).mean() > 0.5 or (row < 0).any():
            return VARIABLES if hinted or not alike else ""
        if np.all(row == 1) or (self.sparse and self.sparse[0] < i < self.sparse[-1]):
            return ""
        if dense and is_species and headings.SITE.score(name) == SURE:
            return IDENTIFIERS
        if (
            dense
            and _are_identifiers(row[row != 0])
            and (hinted or not alike)
            and (hinted or self.sparse)
        ):
            return IDENTIFIERS
        if dense and self.whole and np.mean(row % 1 != 0) > 0.5:
            return VARIABLES
        if known and (dense or is_species) and not alike and self._unlike_neighbours(i):
            return known
        if hinted and dense and not alike and self.sparse:
            return VARIABLES if is_species and row.max() > self.largest[-1] else DOUBTFUL
        if known and (dense or len(name) > 4) and len(name) > 1 and not self.code_length:
            return DOUBTFUL if is_species or self.axis.kind == "column" else ""
        return DOUBTFUL if self._stands_out(i) else ""

    def _hinted(self, i: int) -> bool:
        name = self.axis.names[i]
        roles = [*_VARIABLES, *_SUMMARIES, headings.IDENTIFIER, headings.AREA]
        roles += [headings.SITE] * (self.axis.role == "species")
        return any(role.score(name) for role in roles) and not headings.is_taxon(name)

    def _alike(self, i: int) -> bool:
        """Whether its name is written as those of the plain members are."""
        name = self.axis.names[i]
        latin = "binomial" in self.styles and _TWO_WORDS.match(name)
        if latin and (self._hinted(i) or not self.dense[i]):
            return not self._hinted(i)
        if not self.code_length and self.styles["Aa"] and _TWO_WORDS.fullmatch(name):
            return not self._hinted(i)
        same_length = self.code_length < 4 or len(name) == self.code_length
        return self.styles[style(name)] > (i in self.sparse) and same_length

    def _unlike_neighbours(self, i: int) -> bool:
        """With no plain members to go by, `A` among `B` and `C` is still one of them."""
        names, own = self.axis.names, style(self.axis.names[i])
        others = [style(names[j]) for j in self.axis.members[:50] if not self._hinted(j)]
        return bool(self.sparse) or own not in others

    def _stands_out(self, i: int) -> bool:
        """By its numbers, or by a name that breaks a pattern that the others keep."""
        row, plain = self.cells[i], len(self.sparse)
        if plain < 2:
            return False
        among_marks = row.max() > 1 == self.largest[-1 - (i in self.sparse)] and plain > 3
        least = row[row != 0].min(initial=np.inf) / (3 if len(row) < 5 else 1)
        beyond = self.dense[i] and (among_marks or least > self.largest[-1])
        if self.axis.role == "site":
            return self.axis.kind == "column" and bool(beyond) and not self._alike(i)
        if beyond or self._alike(i):
            return bool(beyond)
        if self.dense[i]:
            return plain > 2 and len(self.styles) < 4
        uniform = plain > 4 and max(self.styles.values()) >= plain - 1
        return bool(among_marks) or (uniform and i == self.sparse[0])


def _are_identifiers(values: Floats) -> bool:
    """Years, or numbers that rise in steps of one."""
    if len(values) < 4 or np.any(values % 1):
        return False
    return bool(np.all(np.diff(values) == 1) or 1850 <= values.min() <= values.max() <= 2100)


def screen_totals(axis: Axis, values: Floats) -> None:
    """Mark what equals the sum of the others, or the number of them that are present."""
    members, names = axis.members, axis.names
    doubtful = [i for i, reason in axis.reasons.items() if reason == DOUBTFUL]
    cells = np.where(np.isfinite(values), values, 0)
    ends = dict.fromkeys(doubtful[: 2 * _EDGE] + members[-_EDGE:][::-1] + members[:_EDGE])
    styles = Counter(style(names[i]) for i in {*members[:500], *ends})
    is_member = headings.is_taxon if axis.role == "species" else headings.is_place
    suspects = [i for i in ends if i not in axis.certain and not (names[i] and is_member(names[i]))]
    for chosen in [*combinations(suspects, 2), *combinations(suspects, 1)]:
        lines = cells[list(chosen)]
        # In a very small matrix, a species or a site can equal the sum of the others by chance.
        odd = all(styles[style(names[i])] <= len(chosen) for i in chosen)
        if np.log1p(np.abs(lines)).sum(axis=1).max() <= (3 if odd else 6):
            continue
        for pool in (members, members + doubtful)[: 1 + bool(doubtful)]:
            others = [i for i in pool if i not in chosen]
            if not _sum_up(lines[:, :3], cells[others, :3]) or not _sum_up(lines, cells[others]):
                continue
            if (np.count_nonzero(cells[others], axis=0) > 1).any():
                axis.reasons |= dict.fromkeys(chosen, TOTALS)
                return


def _sum_up(lines: Floats, others: Floats) -> bool:
    sums = others.sum(axis=0), np.count_nonzero(others, axis=0)
    return all(any(np.allclose(line, found, rtol=1e-3) for found in sums) for line in lines)
