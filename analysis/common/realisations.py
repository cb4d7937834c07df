"""What the estimators make of the columns that have a role, when no option says otherwise."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import Groups, as_polars, column_names, is_frame, names_in
from ecosweep.analysis.common.roles import AREA, COMMUNITY, POINT, REPLICATE, RUN, SITE, TIME

_MIXED = {POINT: "points of a sweep", AREA: "areas", TIME: "times"}


def present(data: Any, *names: str) -> list[str]:
    """Those of these columns that the data have. A vector has none."""
    known = column_names(data) if is_frame(data) else []
    return [name for name in names if name in known]


def is_ensemble(data: Any) -> bool:
    """Whether the data are a store's table, which names both the point and the replicate."""
    return present(data, *RUN) == [*RUN]


def groups_of(data: Any, groups: Groups) -> Groups:
    """A replicate is drawn with all its points, which is right even if they share numbers."""
    if groups is None and present(data, REPLICATE):
        return REPLICATE
    return groups


def dividing(data: Any) -> list[str]:
    """The columns that divide a run. The sites of a field survey are summed instead."""
    if is_ensemble(data):
        return present(data, *COMMUNITY, SITE)
    return present(data, *COMMUNITY)


def communities_of(data: Any, communities: Groups = None) -> Groups:
    """In field data `time` can mean anything, so it divides only replicates."""
    if communities is None and present(data, REPLICATE):
        return dividing(data) or None
    return communities


def require_one_setting(data: Any, *chosen: Groups) -> None:
    """Refuse to pool points, or islands of different areas, unless an option names them."""
    named = [name for option in chosen for name in names_in(option, data)]
    if POINT not in named:
        _refuse_several(data, POINT)
    if AREA not in named and is_ensemble(data):
        _refuse_several(data, AREA, within=[POINT])


def require_one_curve(data: Any, x: Any, groups: Groups) -> None:
    """Refuse to average, at one value of `x`, several points or several times of a run."""
    if not isinstance(x, str) or not present(data, x):
        return
    named = [x, *names_in(groups, data)]
    if POINT not in named:
        _refuse_several(data, POINT, within=[x])
    if TIME not in named and present(data, REPLICATE):
        _refuse_several(data, TIME, within=[x, *present(data, *RUN)])


def _refuse_several(data: Any, role: str, within: Sequence[str] = ()) -> None:
    if not present(data, role):
        return
    names = list(dict.fromkeys([*within, role]))
    rows = data.lazy() if isinstance(data, pl.LazyFrame) else as_polars(data, names).lazy()
    distinct = rows.select(names).drop_nulls().unique().collect(engine="streaming")
    if not distinct[role].dtype.is_numeric():
        return  # These are the names of field sites or of seasons.
    most = distinct.height
    if within and most:
        most = distinct.group_by(set(within)).len("_rows")["_rows"].sort()[-1]
    if most > 1:
        one = f"{role}={distinct[role].sort()[-1]}"
        raise DataError(
            f"The rows of {most:,} {_MIXED[role]} would be pooled, so the result would describe "
            f"none of them. Keep one, as with frame.filter({one}) or --where {one}. To pool them "
            f"on purpose, remove the column {role!r}."
        )
