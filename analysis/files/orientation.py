"""Whether a table looks like a site-by-species matrix, and which way round it is."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ecosweep.analysis.files import headings
from ecosweep.analysis.files.columns import Column, best_named
from ecosweep.analysis.files.headings import SURE, share, words
from ecosweep.analysis.files.questions import question
from ecosweep.analysis.files.screening import settled_by_name
from ecosweep.analysis.files.table import Table


def cell_columns(free: Sequence[Column]) -> list[Column]:
    """The columns that could be the body of a matrix."""
    return [
        column
        for column in free
        if column.has_values and not column.is_identifier and not settled_by_name(column.heading)
    ]


def looks_like_matrix(cells: Sequence[Column]) -> bool:
    """Columns that are headed by species or sites, mostly have absences, or are many and whole."""
    if len(cells) >= 2 and share(headings.is_taxon, (column.heading for column in cells)) > 0.5:
        return True
    if len(cells) < 3:
        return False
    if share(lambda column: column.heading and headings.is_place(column.heading), cells) > 0.5:
        return True
    shapes = Counter((len(c.heading), headings.style(c.heading)) for c in cells if c.is_whole)
    if any(length > 3 and times > 4 for (length, _), times in shapes.items()):  # Codes.
        return True
    gapped = sum(column.has_gaps for column in cells[:300])
    return 2 * gapped > len(cells[:300]) or (len(cells) >= 10 and all(c.is_whole for c in cells))


def label_column(free: Sequence[Column]) -> Column | None:
    """The column that names the rows, as far as can be told before the orientation is known."""
    labels = [c for c in free if c.filled and (c.is_text or c.is_identifier or _numbers_rows(c))]
    labels += [c for c in free[:1] if c.score(headings.SPECIES) == SURE and not c.has_gaps]
    unique = [c for c in labels if c.is_text and len(c.distinct) == len(c.cells)]
    taxa = [c for c in labels if c.has_taxa and not c.score(headings.SITE, headings.VARIABLE)]
    others = [c for c in labels if c.position == 1 or len(c.distinct) == len(c.cells)]
    found = best_named(headings.SITE, labels) or taxa or unique or others
    return found[0] if found else None


def _numbers_rows(column: Column) -> bool:
    """A first column that has a different whole number in every row, in order."""
    if column.position > 1 or not column.is_numeric or headings.is_taxon(column.heading):
        return False
    values = column.sample
    rising = len(values) > 3 and np.all(np.diff(values) > 0) and values[0] > 0
    return bool(rising and column.is_whole and np.median(np.diff(values)) == 1)


def has_species_in_rows(
    table: Table, species: list[Column], label: Column | None, cells: list[Column]
) -> bool:
    """Weigh the corner, the names down the side and those along the top, or else ask."""
    across = [column.heading for column in cells]
    down = species[-1] if species else label
    if down is None or not table.has_header:
        return bool(species)
    taxa_across = share(headings.is_taxon, across) > 0.5
    if down.has_taxa != taxa_across:
        return down.has_taxa
    as_site, as_species = down.score(headings.SITE), down.score(headings.SPECIES)
    if as_site != as_species:
        return as_species > as_site
    areas_down = any(headings.AREA.score(name) for name in down.filled if len(name) > 2)
    areas_across = [c for c in best_named(headings.AREA, table.columns, SURE) if len(c.heading) > 2]
    if areas_down != bool(areas_across):
        return areas_down
    balance = _like_sites(across) - _like_sites(down.filled)
    neutral = headings.IDENTIFIER.score(down.heading) or words(down.heading) in ("x", "1")
    if balance < 0 or (balance == 0 and not neutral):
        return False
    if balance > 0 and (neutral or balance > 1):
        return True
    raise question(
        f"{table.name} is ambiguous: it is a matrix with rows such as {down.filled[0]!r} and "
        f"columns such as {across[0]!r}, and either could be the species",
        (["--matrix"], "each row is a site"),
        (["--transposed"], "each row is a species"),
    )


def _like_sites(names: Sequence[str]) -> int:
    """3 for numbers and places, down to -1 for codes of one length such as `Poaann`."""
    if share(headings.is_place, names) > 0.5:
        return 3
    if share(re.compile(r"\D{0,4}\d").match, names) > 0.5:
        return 2
    if share(re.compile("[A-Za-z]$").match, names) > 0.5:
        return 1
    length, times = Counter(map(len, names)).most_common(1)[0]
    return -(length >= 6 and times >= max(0.8 * len(names), 4))
