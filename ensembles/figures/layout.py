"""Choosing a sweep's picture from its design: what goes on which axis, in colour, or in panels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeVar

import numpy as np
import polars as pl

from ecosweep.analysis.common.formatting import listed
from ecosweep.errors import InputError
from ecosweep.figures.scales import Scale
from ecosweep.frames.estimates import Estimates
from ecosweep.frames.sweep import Sweep

T = TypeVar("T")

MAX_PANELS = 12
MAX_LINES = 8
MAX_TREATMENTS = 24
_FEW = 4
"""A second parameter with this many values or fewer gives lines, not a heat map."""


def spread(items: Sequence[T], limit: int) -> list[T]:
    """Up to `limit` of them, evenly spaced, with the first and the last."""
    places = np.linspace(0, len(items) - 1, min(limit, len(items)))
    return [items[round(place)] for place in places]


@dataclass(frozen=True)
class Layout:
    sweep: Sweep
    kind: Literal["single", "treatments", "lines", "map", "scatter", "pairs"]
    along: list[str] = field(default_factory=list)
    """The parameters on the axes: x and perhaps y, or of a scatter, one for each panel."""
    colours: list[str] = field(default_factory=list)
    panels: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What the picture leaves out, for its caption."""

    @property
    def parameters(self) -> list[str]:
        return [*self.along, *self.colours, *self.panels]

    @property
    def is_scattered(self) -> bool:
        return self.kind in ("scatter", "pairs")

    def scale(self, name: str) -> Scale:
        """A heat map has a cell for a null value, but an axis of numbers has no place for it."""
        values = self.sweep.points[name]
        declared = self.sweep.sampled.get(name)
        if self.kind == "map" and isinstance(self.sweep, Estimates) and _is_number(values):
            # Otherwise its neighbours' cells would stretch over a reference.
            controls = self.sweep.controls.get_column(name, default=values)
            values = pl.concat(
                [values, controls.filter(controls.is_between(values.min(), values.max()))]
            )
        if values.has_nulls() and self.kind != "map":
            scale = Scale.of(values.drop_nulls(), declared)
            if scale.numeric:
                return scale
        return Scale.of(values, declared, sort=name != self.sweep.store)

    def groups(self, names: Sequence[str]) -> dict[str, pl.Series]:
        """The points at each combination of these parameters, by a label that gives it."""
        return {label: part["point"] for label, part in _groups(self.sweep, names).items()}


def choose_layout(
    sweep: Sweep,
    *,
    text: bool = False,
    x: str | None = None,
    y: str | None = None,
    by: str | None = None,
) -> Layout:
    """Points are never averaged with each other, except by the smoothed mean of a scatter."""
    chosen = [name for name in (x, y, by) if name is not None]
    for name in chosen:
        sweep.parameter(name)
    if len(set(chosen)) < len(chosen):
        raise InputError("x, y and by must be different parameters.")
    names, notes = _varying(sweep, chosen)
    if isinstance(sweep, Estimates):
        if not names:
            return Layout(sweep, "treatments", sweep.parameters)
        others = [name for name in names if name != x]
        if by is None and y is None and sweep.lines in others:
            by = sweep.lines if names[1:] else None
        elif by is None and y is None and x and others and not sweep.sampled:
            by = others[0]
    if not names:
        return Layout(sweep, "single")
    points = sweep.points
    numbers = [name for name in names if _is_number(points[name])]
    scattered = [name for name in names if name in sweep.sampled]
    if not scattered and not _on_a_grid(sweep, names) and points.height > MAX_TREATMENTS:
        scattered = [name for name in numbers if points[name].n_unique() > MAX_LINES]
    if scattered and (x in scattered or y in scattered or not (x or y)):
        layout = _scatter(sweep, names, scattered, text, x, y, by)
    elif scattered:
        raise InputError(
            f"The points are scattered over {listed(scattered)}, so x or y must be one of those. "
            "Choose values of the other parameters with where."
        )
    elif (
        not chosen
        and points.height <= MAX_TREATMENTS
        and not (numbers and _on_a_grid(sweep, names))
    ):
        layout = Layout(sweep, "treatments", names)
    else:
        layout = _grid(sweep, names, text, x, y, by)
    layout = _limited(_limited(layout, layout.panels, MAX_PANELS), layout.colours, MAX_LINES)
    return replace(layout, notes=[*notes, *layout.notes])


def _grid(
    sweep: Sweep, names: list[str], text: bool, x: str | None, y: str | None, by: str | None
) -> Layout:
    points = sweep.points
    counts = {name: points[name].n_unique() for name in names}
    rest = [name for name in names if name not in (x, y, by)]
    rest.sort(key=lambda n: (n == sweep.store, not _is_number(points[n]), -counts[n]))
    if x is None and not rest:
        x, y, by = (y, None, by) if y else (by, None, None)
    x = x or rest.pop(0)
    if y is None and by is None and rest and rest[0] != sweep.store:
        many = counts[rest[0]] > (_FEW if _is_number(points[rest[0]]) else MAX_LINES)
        y = rest.pop(0) if text or many else None
    rest = [by, *rest] if by else rest
    if y or text:
        return Layout(sweep, "map" if y else "lines", [x, y] if y else [x], panels=rest)
    if not by and sweep.store in rest and _count(points, rest) <= _FEW + 2:
        return Layout(sweep, "lines", [x], rest[::-1])
    return Layout(sweep, "lines", [x], rest[:1], rest[1:])


def _scatter(
    sweep: Sweep,
    names: list[str],
    scattered: list[str],
    text: bool,
    x: str | None,
    y: str | None,
    by: str | None,
) -> Layout:
    if by in scattered:
        raise InputError(f"{by} has too many values for by. Give it as y, or leave it out.")
    along = [name for name in (x, y) if name is not None]
    crossed = [name for name in names if name not in (*scattered, *along)]
    if text and len(along) < 2:
        most = 2 if crossed or along else 4
        along = list(dict.fromkeys([*along, *scattered]))[:most]
    if along[1:]:
        return Layout(sweep, "pairs", along, panels=crossed)
    if text:
        return Layout(sweep, "scatter", along, panels=crossed)
    left = scattered[MAX_PANELS:] if not along else []
    notes = [f"Not drawn: {listed(left)}. Choose one with x."] if left else []
    return Layout(sweep, "scatter", along or scattered[:MAX_PANELS], crossed, notes=notes)


def _varying(sweep: Sweep, chosen: list[str]) -> tuple[list[str], list[str]]:
    """The parameters that tell points apart, and notes on those that only follow another."""
    points = sweep.points
    names = [n for n in sweep.parameters if n in chosen or points[n].n_unique() > 1]
    names = [name for name in names if name in chosen or name not in sweep.of_store]
    others = [name for name in names if name != sweep.store]
    identified = sweep.one_study or any(name in sweep.of_store for name in chosen)
    if sweep.store not in chosen and identified and others:
        names = others if _count(points, [*others, *sweep.labels]) == points.height else names
    kept: list[str] = []
    notes = []
    for name in sorted(names, key=lambda name: name not in chosen):
        rivals = [] if name in chosen or name in sweep.sampled else kept
        leader = next((other for other in rivals if _in_step(points[name], points[other])), None)
        if leader is None:
            kept.append(name)
        else:
            notes.append(f"{name} changes together with {leader}.")
    return kept, notes


def _in_step(first: pl.Series, second: pl.Series) -> bool:
    """Whether two parameters rise or fall together, as an island's area and its immigration may."""
    if not all(v.dtype.is_numeric() and not v.has_nulls() for v in (first, second)):
        return False
    if not first.n_unique() == second.n_unique() >= 3:
        return False
    ranks = first.rank("dense")
    return any((ranks == second.rank("dense", descending=down)).all() for down in (False, True))


def _is_number(values: pl.Series) -> bool:
    return values.dtype.is_numeric() and bool(values.cast(pl.Float64).is_finite().all())


def _count(points: pl.DataFrame, names: Sequence[str]) -> int:
    return points[list(names)].n_unique() if names else 1


def _on_a_grid(sweep: Sweep, names: list[str]) -> bool:
    """Whether the points of each store fill most combinations of their values."""
    parts = sweep.points.partition_by(sweep.store) if sweep.store else [sweep.points]
    return all(
        math.prod(part[name].n_unique() for name in names) < 2 * _count(part, names)
        for part in parts
    )


def _groups(sweep: Sweep, names: Sequence[str]) -> dict[str, pl.DataFrame]:
    if not names:
        return {"": sweep.points}
    points = sweep.points
    by_value = [name for name in names if name != sweep.store]
    parts = (points.sort(by_value) if by_value else points).partition_by(*names, as_dict=True)
    if (store := sweep.store) is not None and store in names:
        order = list(points[store].unique(maintain_order=True))
        parts = dict(sorted(parts.items(), key=lambda item: order.index(item[1][store][0])))
    for figures in (4, 17):
        labels = [sweep.label(dict(zip(names, key, strict=True)), figures) for key in parts]
        if len(set(labels)) == len(labels):
            break
    return dict(zip(labels, parts.values(), strict=True))


def _limited(layout: Layout, names: list[str], limit: int) -> Layout:
    """Keep an even spread of the combinations that would each need a panel or a colour."""
    points = layout.sweep.points
    if (count := _count(points, names)) <= limit:
        return layout
    combinations = points[names].unique().sort(names)
    kept = combinations[spread(range(count), limit)]
    sweep = layout.sweep.only(points.join(kept, names, "semi", nulls_equal=True).sort("point"))
    what = f"{'combinations' if names[1:] else 'values'} of {listed(names)}"
    note = f"Only {limit} of the {count:,} {what} are drawn. Choose others with where."
    return replace(layout, sweep=sweep, notes=[*layout.notes, note])
