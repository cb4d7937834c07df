"""How two computations of one run differ, and whether equal outputs can be chance."""

import re
import time
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ecosweep.store.columns import Array, Columns, all_missing
from ecosweep.store.manifest import INDEX, RUNS
from ecosweep.store.snapshot import Snapshot

ROUNDING = 1e-9
"""As a share of a column's largest value. Other processors differ by about 1e-13."""
_TIMING = re.compile(r"sec|time|took|duration|elapsed|wall|cpu|clock|date|stamp|pid|host|^t$|_m?s$")


class Difference(NamedTuple):
    text: str
    is_rounding: bool = False


def stored_run(snapshot: Snapshot, row: int) -> Columns:
    """One run's outputs, with a table's columns named `table.column`."""
    groups, at = snapshot.manifest.groups, np.array([row])
    flat = snapshot.take(RUNS, groups[RUNS].outputs, at)
    for name in snapshot.manifest.tables:
        start, count = snapshot.take(INDEX, [f"{name}_start", f"{name}_count"], at).values()
        table = snapshot.take(name, groups[name].outputs, np.arange(count[0]) + start[0])
        flat |= {f"{name}.{column}": values for column, values in table.items()}
    return flat


def differences(old: Columns, new: Columns) -> dict[str, Difference]:
    """For each output that is not the same bit for bit."""
    nothing = np.empty(0)
    found = {n: _difference(n, old.get(n, nothing), new.get(n, nothing)) for n in old | new}
    return {name: difference for name, difference in found.items() if difference}


def real_differences(old: Columns, new: Columns) -> dict[str, str]:
    found = differences(old, new).items()
    return {name: each.text for name, each in found if not each.is_rounding}


def _difference(name: str, old: Array, new: Array) -> Difference | None:
    if all_missing(old) and all_missing(new):
        return None
    if len(old) != len(new):
        return Difference(f"{name} had {len(old):,} values, and now has {len(new):,}")
    absent, now_absent = np.ma.getmaskarray(old), np.ma.getmaskarray(new)
    before, now = np.ma.getdata(old), np.ma.getdata(new)
    same = close = before == now
    if before.dtype == float and now.dtype.kind in "if":  # beside floats, integers are floats
        same = same | (np.isnan(before) & np.isnan(now))
        scale = np.abs(before[np.isfinite(before) & ~absent]).max(initial=0)
        close = same | np.isclose(before, now, rtol=0, atol=ROUNDING * scale)
    same, close = (np.where(absent | now_absent, absent & now_absent, x) for x in (same, close))
    if same.all():
        return None
    row = np.argmin(same if close.all() else close)
    was, became = (values[row : row + 1].tolist()[0] for values in (old, new))
    return Difference(f"{name} was {was!r}, and is now {became!r}", bool(close.all()))


def is_rich(values: Array) -> bool:
    """Whether an output has so many possible values that two runs hardly share it by chance."""
    first = np.ma.compressed(values)[:200].tolist()
    floats = [value for value in first if isinstance(value, float) and np.isfinite(value)]
    return len(set(first)) >= 10 or not all(map(_is_round, floats))


def _is_round(value: float) -> bool:
    """As 0.25 and 0.333333 are."""
    nearest = float(Fraction(value).limit_denominator(100))
    return float(f"{value:.4g}") == value or abs(nearest - value) <= 2e-6 * min(abs(value), 10)


def has_timing_name(name: str) -> bool:
    return bool(_TIMING.search(name.lower()))


def fits_within(values: Array, seconds: float) -> bool:
    """Whether this output could be the time of day, or a time taken within such a run."""
    if values.dtype != float or len(values) != 1:
        return False
    return bool(0 <= values[0] <= seconds or abs(values[0] - time.time()) < 3600 + seconds)
