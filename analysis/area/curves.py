"""The twenty species-area curves.

Each is linear in one or two of its parameters, which are solved exactly. The others are searched
through one or more parameterisations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import exp, log

from ecosweep.analysis.area import parameterisations as par
from ecosweep.analysis.area.parameterisations import Axis, Parameterisation, Span, Values
from ecosweep.analysis.common.arrays import Floats, log1mexp


@dataclass(frozen=True)
class AreaCurve:
    formula: str
    parameters: str
    linear: str
    """The linear parameters, as letters in the order of `terms`."""
    terms: Callable[..., Any]
    """(A, the other parameters): the logarithm of one term, or two terms as they are."""
    parameterisations: Callable[[Span], Sequence[Parameterisation]]
    real: str = ""
    """The parameters that may be negative."""
    asymptote: Callable[..., float] | None = None
    shares: str = ""
    """The parameters that lie between 0 and 1."""

    @property
    def positive(self) -> set[str]:
        return set(self.parameters) - set(self.real)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return dict.fromkeys(self.shares, (0.0, 1.0))


def _log_saturation(log_x: Floats) -> Floats:
    """ln(1 − exp(−x)), which is ln x where x itself would underflow."""
    return np.where(log_x < -40, log_x, log1mexp(exp(log_x)))


def _log_softplus(x: Floats) -> Floats:
    return np.where(x < -40, x, log(np.logaddexp(0, x)))


def _plateau(d: float, **_: float) -> float:
    return d


CURVES = {
    "linear": AreaCurve("c + mA", "cm", "cm", lambda a: (np.ones_like(a), a), par.no_search, "cm"),
    "loga": AreaCurve(
        "c + z ln A", "cz", "cz", lambda a: (np.ones_like(a), log(a)), par.no_search, "cz"
    ),
    "power": AreaCurve("cA^z", "cz", "c", lambda a, z: z * log(a), par.exponent, "z"),
    "powerR": AreaCurve(
        "f + cA^z", "fcz", "fc", lambda a, z: (np.ones_like(a), a**z), par.exponent, "fcz"
    ),
    "epm1": AreaCurve(
        "cA^(z·A^−d)", "czd", "c", lambda a, z, d: z * a**-d * log(a), par.epm1, "zd"
    ),
    "epm2": AreaCurve(
        "cA^(z − d/A)",
        "czd",
        "c",
        lambda a, z, d: (z - d / a) * log(a),
        lambda s: [
            Parameterisation(
                [Axis((0, 1), (0, 1)), par.padded(-s.width - 6, s.width + 6, 3)],
                lambda z, t: {"z": z, "d": np.sinh(t) * exp(s.low - 3)},
            )
        ],
        "d",
        shares="z",
    ),
    "p1": AreaCurve(
        "cA^z·exp(−dA)",
        "czd",
        "c",
        lambda a, z, d: z * log(a) - d * a,
        lambda s: [
            Parameterisation(
                [par.from_zero(5), par.from_zero(s.width + 5)],
                lambda t, r: {"z": np.sinh(t) / s.width, "d": np.sinh(r) * exp(-s.high - 1)},
            )
        ],
    ),
    "p2": AreaCurve(
        "cA^z·exp(−d/A)",
        "czd",
        "c",
        lambda a, z, d: z * log(a) - d / a,
        lambda s: [
            Parameterisation(
                [par.from_zero(5), par.signed_rate(s)],
                lambda t, r: {"z": np.sinh(t) / s.width, "d": np.sinh(r) * exp(s.low - 1)},
            )
        ],
        "d",
    ),
    "koba": AreaCurve(
        "c ln(1 + A/z)",
        "cz",
        "c",
        lambda a, z: _log_softplus(log(a) - log(z)),
        lambda s: [
            Parameterisation(
                [Axis(par.area_scale(s).grid, (s.low - 400, s.high + 22))],
                lambda t: {"z": exp(t)},
            )
        ],
    ),
    "monod": AreaCurve(
        "d/(1 + c/A)",
        "dc",
        "d",
        lambda a, c: -np.log1p(c / a),
        lambda s: [Parameterisation([par.area_scale(s)], lambda t: {"c": exp(t)})],
        asymptote=_plateau,
    ),
    "negexpo": AreaCurve(
        "d(1 − exp(−zA))",
        "dz",
        "d",
        lambda a, z: log1mexp(z * a),
        lambda s: [Parameterisation([par.area_scale(s)], lambda t: {"z": exp(-t)})],
        asymptote=_plateau,
    ),
    "chapman": AreaCurve(
        "d(1 − exp(−zA))^c",
        "dzc",
        "d",
        lambda a, z, c: c * log1mexp(z * a),
        lambda s: [
            Parameterisation(
                [par.padded(s.low - 3, s.high + 4, 18), Axis((-5, 5), (-14, 60))],
                lambda t, c: {"z": exp(-t) * (1 + np.logaddexp(0, c)), "c": exp(c)},
            )
        ],
        asymptote=_plateau,
    ),
    "weibull3": AreaCurve(
        "d(1 − exp(−cA^z))",
        "dcz",
        "d",
        lambda a, c, z: _log_saturation(log(c) + z * log(a)),
        lambda s: [
            Parameterisation(
                [par.LEVEL, par.positive_exponent(s)], lambda u, z: par.powers(s, u, z)
            ),
            Parameterisation(par.corner(s)[:2], lambda x, z: {"c": exp(-exp(z) * x), "z": exp(z)}),
        ],
        asymptote=_plateau,
    ),
    "weibull4": AreaCurve(
        "d(1 − exp(−cA^z))^f",
        "dczf",
        "d",
        lambda a, c, z, f: f * _log_saturation(log(c) + z * log(a)),
        par.weibull4,
        asymptote=_plateau,
    ),
    "asymp": AreaCurve(
        "d − c·z^A",
        "dcz",
        "dc",
        lambda a, z: (np.ones_like(a), -(z**a)),
        lambda s: [
            Parameterisation(
                [Axis((-s.width - 9, 8), (-s.width - 12, 10.5))],
                lambda t: {"z": exp(np.sinh(t) * exp(-s.high - 4))},
            )
        ],
        "c",
        lambda d, c, z: d if z < 1 else np.nan,
    ),
    "ratio": AreaCurve(
        "(c + zA)/(1 + dA)",
        "czd",
        "cz",
        lambda a, d: (1 / (1 + d * a), a / (1 + d * a)),
        lambda s: [
            Parameterisation(
                [par.padded(0, float(np.arcsinh(exp(s.high + 4))), 0)],
                lambda t: {"d": np.minimum(np.sinh(t) * exp(-s.high - 4), 1)},
            )
        ],
        "c",
        lambda c, z, d: z / d if d else np.nan,
        shares="d",
    ),
    "gompertz": AreaCurve(
        "d·exp(−exp(−z(A − c)))",
        "dzc",
        "d",
        lambda a, z, c: -exp(-z * (a - c)),
        lambda s: par.sigmoid(s, lambda z, zc: {"z": z, "c": zc / z}),
        "c",
        _plateau,
    ),
    "betap": AreaCurve(
        "d(1 − (1 + (A/c)^z)^−f)",
        "dczf",
        "d",
        lambda a, c, z, f: _log_saturation(log(f) + _log_softplus(z * (log(a) - log(c)))),
        par.betap,
        asymptote=_plateau,
    ),
    "logistic": AreaCurve(
        "d/(1 + exp(c − zA))",
        "dzc",
        "d",
        lambda a, z, c: -np.logaddexp(0, c - z * a),
        lambda s: [
            Parameterisation(
                [par.area_scale(s), par.from_zero(3)],
                lambda t, c: {"z": exp(-t), "c": np.sinh(c)},
            ),
            par.sigmoid(s, lambda z, c: {"z": z, "c": c})[1],
        ],
        asymptote=_plateau,
    ),
    "heleg": AreaCurve(
        "c/(f + A^−z)",
        "cfz",
        "c",
        lambda a, f, z: -np.logaddexp(log(f), -z * log(a)),
        lambda s: [
            Parameterisation(
                [par.LEVEL, par.positive_exponent(s)],
                lambda u, z: {"f": par.powers(s, u, z)["c"], "z": exp(z)},
            ),
            Parameterisation(par.corner(s)[:2], lambda x, z: {"f": exp(-exp(z) * x), "z": exp(z)}),
        ],
        asymptote=lambda c, f, z: c / f,
    ),
}

ALIASES = {"mmf": "heleg"}
"""d/(1 + cA^−z) is heleg with other letters, and must not count twice."""


def evaluate(curve: AreaCurve, area: Floats, params: Values) -> Floats:
    """Richness at each area. The parameters may be columns, one row a resample."""
    others = {name: value for name, value in params.items() if name not in curve.linear}
    terms = curve.terms(area, **others)
    if len(curve.linear) == 1:
        scale = params[curve.linear]
        return np.asarray(np.sign(scale) * exp(log(np.abs(scale)) + terms))
    return np.asarray(params[curve.linear[0]] * terms[0] + params[curve.linear[1]] * terms[1])
