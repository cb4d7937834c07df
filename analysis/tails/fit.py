"""`fit_tail`: a power law p(x) ∝ x^−α on xmin ≤ x ≤ xmax, by maximum likelihood."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ecosweep.analysis.arrays import quietly
from ecosweep.analysis.distributions.likelihood import Distribution, Sample
from ecosweep.analysis.distributions.power import STEEPEST, power_law
from ecosweep.analysis.errors import DataError
from ecosweep.analysis.fits import ExponentFit
from ecosweep.analysis.inputs import Column, Groups, Rows, are_whole
from ecosweep.analysis.ranking import Ranking
from ecosweep.analysis.results import PrintedTable, show
from ecosweep.analysis.tails.alternatives import TailModelFit, compare
from ecosweep.analysis.tails.binned import LogBinned, log_binned
from ecosweep.analysis.tails.goodness import GoodnessOfFit, goodness_of_fit
from ecosweep.analysis.tails.lifetimes import LifetimeRows, check_lifetimes
from ecosweep.analysis.tails.search import MIN_DISTINCT, MIN_POINTS, TailEstimate, XminSearch


@dataclass(kw_only=True, repr=False, eq=False)
class TailFit(TailModelFit, ExponentFit):
    """`n` counts every value and `n_tail` those in the range. α is the density's exponent."""

    _search: XminSearch
    _lifetime_rows: LifetimeRows
    xmin: float | None = None
    ks: float | None = None
    """The Kolmogorov-Smirnov distance between the tail and the fit."""

    @property
    def alpha(self) -> float | None:
        return self.params.get("alpha")

    @property
    def xmax(self) -> float | None:
        return self._search.xmax if math.isfinite(self._search.xmax) else None

    @property
    def n_tail(self) -> int:
        return round(self._sample.n)

    @property
    def discrete(self) -> bool:
        return self._search.discrete

    def compare(
        self, models: str | Sequence[str] | None = None, *, resamples: int | None = None
    ) -> Ranking[TailModelFit]:
        """Rank other distributions on the same range, and test each against the power law."""
        self._require_success()
        return compare(self, self._lifetime_rows, models, resamples)

    def goodness_of_fit(self, *, resamples: int = 2500, seed: int = 0) -> GoodnessOfFit:
        """How often data from the fitted distribution fit as badly. A `p` below 0.1 rejects it."""
        self._require_success()
        return goodness_of_fit(self._lifetime_rows, self._search, self._found(), resamples, seed)

    def log_binned(self, *, ratio: float = 2.0, least: int = 1) -> LogBinned:
        """The regression of older papers, over the same range, on bins with `least` values."""
        self._require_success()
        return log_binned(self._lifetime_rows, self._search, self._found(), ratio, least)

    def _found(self) -> TailEstimate:
        return TailEstimate(self._sample.smallest, self.params["alpha"], self.ks or 0.0)

    def _fitted_count(self) -> int:
        return self.n_tail

    def _summary(self) -> dict[str, Any]:
        names = ("xmin", "xmax", "n_tail", "ks", "discrete")
        return super()._summary() | {name: getattr(self, name) for name in names}

    def _row(self) -> dict[str, Any]:
        low, high = self.intervals.get("xmin") or (None, None)
        return (
            {"model": self.model, "alpha": self.alpha}
            | super()._row()
            | {"xmin_low": low, "xmin_high": high}
        )

    def _tables(self) -> list[PrintedTable]:
        kind = "Discrete" if self.discrete else "Continuous"
        title = f"{kind} power law, p(x) ~ x^-alpha, n = {self.n}{self._warning()}"
        if self.status == "failed":
            return [PrintedTable(title, [])]
        censored = round(self._sample.censored.n) or None
        values = {"alpha": self.alpha, "xmin": self.xmin, "xmax": self.xmax, "n_tail": self.n_tail}
        values |= {"of which censored": censored, "KS distance": self.ks}
        rows = [
            {
                "": name,
                "estimate": value,
                "standard error": self.standard_errors.get(name),
                "95% interval": self.intervals.get(name),
            }
            for name, value in values.items()
            if value is not None
        ]
        return [PrintedTable(title, rows)]


@quietly
def fit_tail(
    values: Any,
    *,
    discrete: bool | None = None,
    xmin: float | None = None,
    xmax: float | None = None,
    value: str | None = None,
    count: Column = None,
    censored: Column = None,
    entry: Column = None,
    groups: Groups = None,
    resamples: int | None = None,
    seed: int = 0,
    percentile: bool = False,
) -> TailFit:
    """Fit a power law to a vector, or to the column `value` of a frame.

    `xmin` defaults to the value of least Kolmogorov-Smirnov distance. `count` says how often each
    value occurs, `censored` marks values known only to be exceeded, and `entry` is the age at
    which a lifetime came under observation. With `groups`, the interval comes from resampling
    whole groups and repeating the search for `xmin` each time.
    """
    columns = {"count": count, "censored": censored, "entry": entry, "groups": groups}
    lifetime_rows = check_lifetimes(values, value, resamples, seed, percentile, **columns)
    rows, data = lifetime_rows.rows, lifetime_rows.counted()
    search = _search(rows, discrete, xmin, xmax)
    found = search.run(data)
    fit = TailFit(
        model="power_law",
        n=round(data.n),
        k=1,
        dropped=rows.dropped,
        notes=rows.notes,
        _search=search,
        _lifetime_rows=lifetime_rows,
        _data=data,
        _label=rows.labels["value"],
        _sample=data.sample(found.xmin, search.xmax, search.discrete),
    )
    if math.isnan(found.alpha):
        fit.status, fit.reason = "failed", _why_no_tail(search)
        return fit
    exact = data.complete or not (search.discrete or fit.xmax)
    fit._estimate(
        lambda sample: _solved_distribution(sample, found.alpha) if exact else power_law(sample)
    )
    if fit.alpha is not None:
        fit.xmin = found.xmin
        fit.ks = found.ks if exact else replace(search, xmin=found.xmin).run(data, fit.alpha).ks
        if lifetime_rows.resampler.resamples:
            _resample(fit, found.alpha)
    return fit


def _search(
    rows: Rows, discrete: bool | None, xmin: float | None, xmax: float | None
) -> XminSearch:
    for name, end in (("xmin", xmin), ("xmax", xmax)):
        if end is not None and not (isinstance(end, Real) and 0 < float(end) <= math.inf):
            raise DataError(f"{name} must be a positive number, not {end!r}.")
    high = math.inf if xmax is None else float(xmax)
    if xmin is not None and xmin >= high:
        raise DataError(f"xmin ({xmin:g}) must be below xmax ({high:g}).")
    if discrete is None:
        discrete = are_whole(rows["value"]) and ("entry" not in rows or are_whole(rows["entry"]))
        if discrete and len(rows):
            rows.notes.append(
                "Every value is a whole number, so the power law is discrete. For rounded "
                "measurements use discrete=False (--continuous)."
            )
    if not discrete:
        return XminSearch(False, None if xmin is None else float(xmin), high)
    rule = "a discrete distribution needs whole numbers. Use discrete=False (--continuous)"
    for role in {"value", "entry"}.intersection(rows.columns):
        rows.refuse(role, rows[role] % 1 != 0, rule)
    return XminSearch(True, None if xmin is None else float(math.ceil(xmin)), float(np.floor(high)))


def _why_no_tail(search: XminSearch) -> str:
    if search.xmin is not None:
        return f"fewer than 2 distinct uncensored values lie in the range from {show(search.xmin)}"
    return f"a tail needs {MIN_POINTS} uncensored values, {MIN_DISTINCT} of them distinct"


def _solved_distribution(sample: Sample, alpha: float) -> Distribution:
    theta = np.arcsinh(alpha) if math.isfinite(sample.high) else np.log(alpha - 1)
    return replace(power_law(sample), solve=lambda: ([theta], abs(alpha) > 0.99 * STEEPEST))


def _resample(fit: TailFit, scanned_alpha: float) -> None:
    resampler = fit._lifetime_rows.resampler
    draws = [
        fit._search.run(fit._lifetime_rows.counted(w))
        for w in resampler.each("Resampling the tail")
    ]
    xmins, alphas, _ = np.reshape(draws, (-1, 3)).T
    fit.standard_errors, fit.intervals = {}, {}
    alpha = fit.params["alpha"]
    fit._set_uncertainties(
        {"alpha": resampler.uncertainty(alpha, alphas + (alpha - scanned_alpha))}
    )
    if fit._search.xmin is None:
        fit._set_uncertainties(
            {"xmin": resampler.uncertainty(fit._sample.smallest, xmins, percentile=True)}
        )
    if failed := int(np.isnan(alphas).sum()):
        fit.notes.append(f"{failed} of {len(alphas)} resamples had too few values for a tail.")
    fit.notes += resampler.cautions()
