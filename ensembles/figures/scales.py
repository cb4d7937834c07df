"""A swept parameter as an axis: linear, logarithmic, or a row of categories."""

import re
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.scale import SymmetricalLogTransform
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.formatting import cell
from ecosweep.analysis.common.plotting import literal

_MAX_TICKS = 6
_STEPS = (1, 2, 5, 10)
_MAX_CATEGORY_TICKS = 16
_LARGEST = 1e100
"""matplotlib overflows not far above this."""


@dataclass(frozen=True)
class Scale:
    name: str
    values: pl.Series
    """The distinct values, in order."""
    kind: Literal["linear", "log", "symlog", "category"]
    """`symlog` is for logarithmically spaced values that are led by a zero."""

    @classmethod
    def of(cls, values: pl.Series, declared: str | None = None, *, sort: bool = True) -> Self:
        """`declared` is the scale of a sampled range. Otherwise the values' spacing decides."""
        distinct = values.unique(maintain_order=True)
        distinct = distinct.sort() if sort else distinct
        numeric = values.dtype.is_numeric() and not values.has_nulls()
        numbers = distinct.cast(pl.Float64).to_numpy() if numeric else np.full(1, np.nan)
        sizes = np.abs(numbers[numbers != 0])
        drawable = ((sizes < _LARGEST) & (sizes > 1 / _LARGEST)).all() and np.diff(numbers).all()
        if not len(numbers) or not drawable:
            return cls(values.name, distinct, "category")
        if (declared == "log" and numbers[0] > 0) or (declared is None and _log_spaced(numbers)):
            return cls(values.name, distinct, "log")
        led_by_zero = declared is None and numbers[0] == 0 and _log_spaced(numbers[1:], 50)
        return cls(values.name, distinct, "symlog" if led_by_zero else "linear")

    @property
    def numeric(self) -> bool:
        return self.kind != "category"

    def index(self, values: pl.Series) -> Any:
        """Each value's place among the distinct values."""
        places = pl.DataFrame({"value": self.values}).with_row_index()
        found = values.to_frame("value").join(
            places, "value", "left", nulls_equal=True, maintain_order="left"
        )
        return found["index"].to_numpy().astype(int)

    def position(self, values: pl.Series) -> Floats:
        """Where on the axis these values are drawn."""
        numbers = values.cast(pl.Float64).to_numpy() if self.numeric else self.index(values)
        return np.asarray(numbers, float)

    def forward(self, positions: Floats) -> Floats:
        """Positions in units that are evenly spaced on the page, as matplotlib's scale has them."""
        if self.kind == "symlog":
            return np.asarray(self._symlog().transform(positions))
        return np.log10(positions) if self.kind == "log" else positions

    def inverse(self, even: Floats) -> Floats:
        if self.kind == "symlog":
            return np.asarray(self._symlog().inverted().transform(even))
        return 10**even if self.kind == "log" else even

    def edges(self) -> Floats:
        """The edges of a heat map's cells: halfway between the values, as they are drawn."""
        even = self.forward(self.position(self.values))
        if len(even) == 1:
            return self.inverse(even + np.array([-0.5, 0.5]))
        padded = np.concatenate([[2 * even[0] - even[1]], even, [2 * even[-1] - even[-2]]])
        return self.inverse((padded[1:] + padded[:-1]) / 2)

    def apply(self, axes: Axes, side: str = "x", *, small: bool = False) -> None:
        """Scale and label one axis. A `small` panel gets fewer ticks."""
        axis = getattr(axes, f"{side}axis")
        count = _MAX_TICKS - 2 if small else _MAX_TICKS
        axis.set_label_text(literal(self.name))
        if not self.numeric:
            self._name_categories(axes, side, small)
            return
        options = {"linthresh": self.values[1]} if self.kind == "symlog" else {}
        getattr(axes, f"set_{side}scale")(self.kind, **options)
        numbers = self.position(self.values)
        span = numbers[-1] / numbers[0] if self.kind == "log" else 0
        if self.kind == "linear":
            axis.set_major_locator(
                MaxNLocator(count + 1, steps=_STEPS, integer=self.values.dtype.is_integer())
            )
            return
        if self.kind == "symlog" or len(numbers) <= count:
            axis.set_major_locator(
                FixedLocator(numbers[:: 1 + (len(numbers) - 1) // count].tolist())
            )
            axis.set_minor_locator(NullLocator())
        elif span < 5:
            axis.set_major_locator(MaxNLocator(count, steps=_STEPS))
        else:
            subs: tuple[int, ...] = (1, 3) if small else (1, 2, 5)
            if span > (45 if small else 90):
                subs = (1,)
            axis.set_major_locator(LogLocator(subs=subs, numticks=count + 1))
        axis.set_major_formatter(FuncFormatter(_tick))
        axis.set_minor_formatter(FuncFormatter(lambda *_: ""))

    def _name_categories(self, axes: Axes, side: str, small: bool) -> None:
        places = range(0, len(self.values), 1 + (len(self.values) - 1) // _MAX_CATEGORY_TICKS)
        names = [self.values[place] for place in places]
        names = [literal("none" if name is None else cell(name), 24) for name in names]
        crowded = side == "x" and max(map(len, names)) * len(names) > (20 if small else 44)
        style = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        getattr(axes, f"set_{side}ticks")(places, names, **style)
        getattr(axes, f"set_{side}lim")(-0.5, len(self.values) - 0.5)

    def _symlog(self) -> SymmetricalLogTransform:
        return SymmetricalLogTransform(10, self.values[1], 1)


def _log_spaced(numbers: Floats, span: float = 10) -> bool:
    """Whether the steps are of one ratio, or over a wide span much more so than of one size."""
    if len(numbers) < 3 or numbers[0] <= 0:
        return False
    linear, log = (np.std(d) / np.mean(d) for d in (np.diff(numbers), np.diff(np.log(numbers))))
    ratio = numbers[-1] / numbers[0]
    exact = log < 0.01 and ratio >= 0.4 * span
    return bool(exact or (ratio >= span and log < 0.6 and log < 0.6 * linear))


def _tick(value: float, _: int) -> str:
    return f"{value:.0f}" if 100 <= value < 1e5 else re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.3g}")
