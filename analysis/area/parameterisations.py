"""Coordinates in which a curve's sum of squares is easy to descend, scaled to the areas."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import exp, log

from ecosweep.analysis.common.arrays import Floats

Values = dict[str, Any]


class Span(NamedTuple):
    """The least, mean and greatest ln A."""

    low: float
    middle: float
    high: float

    @property
    def width(self) -> float:
        return max(self.high - self.low, 0.05)


class Axis(NamedTuple):
    grid: tuple[float, float]
    bounds: tuple[float, float]


class Parameterisation(NamedTuple):
    axes: Sequence[Axis]
    values: Callable[..., Values]


def padded(low: float, high: float, margin: float) -> Axis:
    return Axis((low, high), (low - margin, high + margin))


def area_scale(span: Span) -> Axis:
    """The logarithm of an area."""
    return padded(span.low - 8, span.high + 16, 6)


def signed_rate(span: Span) -> Axis:
    """t for a rate ± sinh(t)/A_max, out to where only one island feels it."""
    reach = float(np.arcsinh(exp(span.width + 4)))
    return padded(-reach, reach, 3)


def positive_exponent(span: Span) -> Axis:
    """ln z."""
    return Axis((-log(span.width) - 3, -log(span.width) + 4.5), (-12, max(4, 6 - log(span.width))))


def from_zero(reach: float) -> Axis:
    return Axis((0, reach), (0, reach + 3))


LEVEL = Axis((-14, 6), (-250, 250))
"""u in cA^z = exp(u + z(ln A − mean ln A))."""


def powers(span: Span, u: Floats, log_z: Floats) -> Values:
    return {"c": exp(u - exp(log_z) * span.middle), "z": exp(log_z)}


def corner(span: Span) -> Sequence[Axis]:
    """(ln A at a corner, ln z, ln zf): z → ∞ and f → 0 leave a curve with a corner."""
    sharp = positive_exponent(span)
    return [
        padded(span.low, span.high, 10),
        Axis((sharp.grid[0] + 4.5, sharp.grid[1] + 2), sharp.bounds),
        padded(-log(span.width) - 2, -log(span.width) + 3.5, 8),
    ]


def epm1(span: Span) -> Sequence[Parameterisation]:
    """The exponent z·A^−d is pinned in the middle, or at the end that a large d singles out."""

    def pinned_at(log_area: float, rates: Axis) -> Parameterisation:
        def values(t: Floats, r: Floats) -> Values:
            d = np.sinh(r) / span.width
            return {"z": np.sinh(t) / (4 * span.width) * exp(d * log_area), "d": d}

        return Parameterisation([padded(-7, 7, 6), rates], values)

    return [
        pinned_at(span.middle, padded(-3.5, 3.5, 3)),
        pinned_at(span.low, Axis((2, 5), (0, 6.5))),
        pinned_at(span.high, Axis((-5, -2), (-6.5, 0))),
    ]


def weibull4(span: Span) -> Sequence[Parameterisation]:
    def far(a: Floats, log_b: Floats, log_f: Floats) -> Values:
        """As f → ∞ the curve is exp(−exp(−a − b·x))."""
        return powers(span, log(log_f + a), log_b - log(log_f + a)) | {"f": exp(log_f)}

    return [
        Parameterisation(
            [LEVEL, positive_exponent(span), Axis((-3, 3), (-12, 60))],
            lambda u, z, f: powers(span, u, z) | {"f": exp(f)},
        ),
        Parameterisation(
            corner(span), lambda x, z, zf: {"c": exp(-exp(z) * x), "z": exp(z), "f": exp(zf - z)}
        ),
        Parameterisation(
            [Axis((-4, 3), (-50, 50)), positive_exponent(span), Axis((6, 60), (2, 60))], far
        ),
    ]


def betap(span: Span) -> Sequence[Parameterisation]:
    def smooth(u: Floats, log_z: Floats, log_f: Floats) -> Values:
        log_c = span.middle + (np.log1p(exp(log_f)) - u) / exp(log_z)
        return {"c": exp(log_c), "z": exp(log_z), "f": exp(log_f)}

    return [
        Parameterisation([LEVEL, positive_exponent(span), Axis((-4, 8), (-16, 16))], smooth),
        Parameterisation(
            corner(span), lambda x, z, zf: {"c": exp(x), "z": exp(z), "f": exp(zf - z)}
        ),
    ]


def sigmoid(span: Span, values: Callable[[Floats, Floats], Values]) -> Sequence[Parameterisation]:
    """`values` takes z and zA at the midpoint. The second form finds steep rises anywhere."""
    steep = [padded(span.low, span.high, 2), Axis((-1, 5), (-20, 9))]
    return [
        Parameterisation(
            [area_scale(span), padded(-3, 3, 3)], lambda s, t: values(exp(-s), np.sinh(t))
        ),
        Parameterisation(steep, lambda x, t: values(exp(t - x), exp(t))),
    ]


def no_search(_: Span) -> Sequence[Parameterisation]:
    return [Parameterisation([], dict)]


def exponent(span: Span) -> Sequence[Parameterisation]:
    return [Parameterisation([padded(-4.01, 4.5, 3)], lambda t: {"z": np.sinh(t) / span.width})]
