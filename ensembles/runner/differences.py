"""How two computations of one run differ, and whether equal outputs can be chance."""

import re
import time
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ecosweep.outputs.conversion import run_of
from ecosweep.store.arrays import DIGEST, compact
from ecosweep.store.columns import Array, Columns, all_missing
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.tables import blocks_of

ROUNDING = 1e-9
"""As a share of a column's largest value. Other processors differ by about 1e-13."""
_TIMING = re.compile(r"sec|time|took|duration|elapsed|wall|cpu|clock|date|stamp|pid|host|^t$|_m?s$")


class Difference(NamedTuple):
    text: str
    is_rounding: bool = False


def stored_run(snapshot: Snapshot, row: int) -> Columns:
    """One run's outputs, with a table's columns named `table.column`."""
    return run_of(next(blocks_of(snapshot, np.array([row]))), 0)


def differences(old: Columns, new: Columns) -> dict[str, Difference]:
    """For each output that is not the same bit for bit."""
    for name in [name.removesuffix("[]") for name in old.keys() ^ new.keys() if name[-2:] == "[]"]:
        old, new = _values_only(old, name), _values_only(new, name)
    nothing = np.empty(0)
    found = {n: _difference(n, old.get(n, nothing), new.get(n, nothing)) for n in old | new}
    return {name: difference for name, difference in found.items() if difference}


def _values_only(run: Columns, array: str) -> Columns:
    """An array is being compared with a long table, which has its axes in another form."""
    axes = [name for name in run if name.startswith((f"{array}.", f"{array}["))]
    kept = {name: v for name, v in run.items() if name not in axes or name == f"{array}[sum]"}
    if f"{array}.{array}" in run:
        kept |= compact(array, run[f"{array}.{array}"])
    kept.pop(f"{array}{DIGEST}", None)  # the long table has a wider type
    return kept


def real_differences(old: Columns, new: Columns) -> dict[str, str]:
    found = differences(old, new).items()
    return {name: each.text for name, each in found if not each.is_rounding}


def _difference(name: str, old: Array, new: Array) -> Difference | None:
    if all_missing(old) and all_missing(new):
        return None
    if len(old) != len(new):
        return Difference(f"{name} had {len(old):,} values, and now has {len(new):,}")
    if not (np.ma.is_masked(old) or np.ma.is_masked(new)) and np.array_equal(old, new):
        return None
    absent, now_absent = np.ma.getmaskarray(old), np.ma.getmaskarray(new)
    before, now = np.ma.getdata(old), np.ma.getdata(new)
    same = close = before == now
    if before.dtype.kind == "f" and now.dtype.kind in "if":  # beside floats, integers are floats
        same = same | (np.isnan(before) & np.isnan(now))
        scale = np.abs(before[np.isfinite(before) & ~absent]).max(initial=0)
        close = same | np.isclose(before, now, rtol=0, atol=ROUNDING * scale)
    same, close = (np.where(absent | now_absent, absent & now_absent, x) for x in (same, close))
    if same.all():
        return None
    row = np.argmin(same if close.all() else close)
    was, became = (values[row : row + 1].tolist()[0] for values in (old, new))
    return Difference(
        f"{name} was {was!r}, and is now {became!r}", bool(close.all()) or name.endswith(DIGEST)
    )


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
