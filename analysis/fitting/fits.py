"""One fitted model: its parameters, their intervals, and its scores."""

import math
import textwrap
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.plotting import axes_or_new
from ecosweep.analysis.common.results import PrintedTable, Result, fixed, frame_of, json_ready, show
from ecosweep.analysis.fitting.laws import Verdict
from ecosweep.analysis.fitting.resampling import Interval, Resampler, Uncertainty

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Status = Literal["ok", "limit", "failed"]
Criterion = Literal["aicc", "aic", "bic"]

AT_A_LIMIT = "the best parameters are on a bound or infinite, so only the curve is valid"


@dataclass(kw_only=True, repr=False, eq=False)
class Fit(Result):
    """One fitted model.

    Attributes
    ----------
    model : str
        Its name.
    params : dict
        The estimate of each parameter.
    standard_errors, intervals : dict
        The standard error and the 95% interval of each parameter, where there is one.
    n, dropped : int
        The numbers of observations used and left out.
    k : int
        The number of parameters that the information criteria count.
    loglik, aic, aicc, bic : float or None
        The log-likelihood and the information criteria.
    weight : float or None
        The Akaike weight within a ranking.
    wins : float or None
        The share of resamples in which this model ranks first.
    status : {"ok", "limit", "failed"}
        `limit` means that the best parameters are on a bound or infinite. The fitted curve is then
        valid, but the parameters mean little, have no intervals and are not printed.
    reason : str
        Why the status is not `ok`.
    verdict : Verdict or None
        For a scaling law, a species-area curve or a tail, whether it fits. If it does not, printing
        gives the range of the local slope in place of the parameters.
    rejected : bool
        Whether the verdict is that it does not fit.
    statistics : dict
        What only this kind of fit has, such as `r2`.
    notes : list of str
        What was dropped or assumed, and any warnings.
    """

    model: str
    n: int
    k: int
    params: dict[str, float] = field(default_factory=dict)
    standard_errors: dict[str, float | None] = field(default_factory=dict)
    intervals: dict[str, Interval | None] = field(default_factory=dict)
    loglik: float | None = None
    status: Status = "ok"
    reason: str = ""
    dropped: int = 0
    weight: float | None = None
    wins: float | None = None
    verdict: Verdict | None = None
    statistics: dict[str, Any] = field(default_factory=dict)
    _at_limit: bool = False

    @property
    def aic(self) -> float | None:
        return self._criterion("aic")

    @property
    def aicc(self) -> float | None:
        return self._criterion("aicc")

    @property
    def bic(self) -> float | None:
        return self._criterion("bic")

    def predict(self, at: ArrayLike) -> Floats:
        """Return the fitted curve, density or probability.

        Parameters
        ----------
        at : array
            Where to evaluate it.

        Returns
        -------
        numpy.ndarray

        Raises
        ------
        DataError
            If the fit failed.
        """
        self._require_success()
        return quietly(self._predict)(np.asarray(at, dtype=float))

    def to_polars(self) -> pl.DataFrame:
        return frame_of([self._row()])

    def to_dict(self) -> dict[str, Any]:
        uncertainty = {"standard_errors": self.standard_errors, "intervals": self.intervals}
        whole = {"model": self.model, "params": self.params} | uncertainty | self._summary()
        return dict(json_ready(whole | {"notes": self.notes}))

    @abstractmethod
    def _predict(self, at: Floats) -> Floats: ...

    def _require_success(self) -> None:
        if self.status == "failed":
            raise DataError(f"The {self.model} fit failed: {self.reason}.")

    @property
    def rejected(self) -> bool:
        return self.verdict is not None and self.verdict.rejected

    @property
    def shown_params(self) -> dict[str, float]:
        """None of a limit or of a law that does not fit, since they would be quoted."""
        return {} if self._at_limit or self.rejected else self.params

    def _fail(self, reason: str) -> None:
        self.status = "failed"
        self.reason = reason

    def _set_limit(self, reason: str = "") -> None:
        self.status = "limit"
        self.reason = reason or AT_A_LIMIT
        self._at_limit = True

    def _set_uncertainty(self, name: str, uncertainty: Uncertainty) -> None:
        self.standard_errors[name], self.intervals[name] = uncertainty

    def _clip_intervals(self, ranges: Mapping[str, Interval]) -> None:
        """Keep intervals within the values that their parameters can take."""
        for name, (least, most) in ranges.items():
            if interval := self.intervals.get(name):
                self.intervals[name] = (max(interval[0], least), min(interval[1], most))

    def _fitted_count(self) -> int:
        return self.n

    def _criterion(self, name: Criterion) -> float | None:
        if self.loglik is None:
            return None
        value = penalty(name, self.k, self._fitted_count()) - 2 * self.loglik
        return value if math.isfinite(value) else None

    def _summary(self) -> dict[str, Any]:
        names = "n k loglik aic aicc bic weight wins dropped status reason"
        verdict = self.verdict.columns() if self.verdict else {}
        return {name: getattr(self, name) for name in names.split()} | verdict | self.statistics

    def _row(self) -> dict[str, Any]:
        row = {"model": self.model} | self._summary()
        for parameter, value in self.params.items():
            name = f"{parameter}_estimate" if parameter in row else parameter
            low, high = self.intervals.get(parameter) or (None, None)
            row |= {name: value, f"{parameter}_low": low, f"{parameter}_high": high}
            row[f"{parameter}_standard_error"] = self.standard_errors.get(parameter)
        return row

    def _title(self) -> str:
        title = f"{self.model}: n = {self.n}"
        if self.loglik is not None:
            title += f", log-likelihood {fixed(self.loglik, 2)}, AIC {fixed(self.aic, 2)}"
        return title + self._warning()

    def _warning(self) -> str:
        lines = [f"{self.status}: {self.reason}"] if self.status != "ok" else []
        if self.verdict:
            lines += textwrap.wrap(str(self.verdict), 98)
        return "".join(f"\n  {line}" for line in lines)

    def _cells(self, name: str, value: float) -> dict[str, Any]:
        return {
            "estimate": value,
            "standard error": self.standard_errors.get(name),
            "95% interval": self.intervals.get(name),
        }

    def _tables(self) -> list[PrintedTable]:
        rows = [{"parameter": n} | self._cells(n, value) for n, value in self.shown_params.items()]
        rows += [{"parameter": name, "estimate": value} for name, value in self.statistics.items()]
        return [PrintedTable(self._title(), rows)]


class RankedFit(Fit):
    """A fit that is drawn in the same way alone and in a `Ranking`."""

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        return self._draw([self], axes_or_new(axes))

    @abstractmethod
    def _draw(self, fits: Sequence[Self], axes: "Axes") -> "Axes":
        """This fit's data, with as many of these fits to them as stay legible."""


class ExponentFit(Fit):
    """A fit that is about one parameter, whose uncertainty it offers directly."""

    _exponent: ClassVar[str] = "alpha"

    @property
    def interval(self) -> Interval | None:
        return self.intervals.get(self._exponent)

    @property
    def standard_error(self) -> float | None:
        return self.standard_errors.get(self._exponent)

    def to_dict(self) -> dict[str, Any]:
        own = {self._exponent: self.params.get(self._exponent)}
        uncertainty = {"standard_error": self.standard_error, "interval": self.interval}
        return dict(json_ready(own | uncertainty)) | super().to_dict()


def parameter_text(fit: Fit) -> str:
    """The parameters with their intervals, on one line."""

    def one(name: str, value: float) -> str:
        interval = fit.intervals.get(name)
        return f"{name} = {show(value)}" + (f" ({show(interval)})" if interval else "")

    if fit.verdict and fit.rejected:
        return f"does not fit ({fit.verdict.evidence()})"
    return ", ".join(one(*pair) for pair in fit.shown_params.items())


def penalty(criterion: Criterion, k: int, n: float) -> float:
    if criterion == "bic":
        return k * math.log(max(n, 1))
    if criterion == "aic":
        return 2.0 * k
    return 2 * k + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.inf


def set_bootstrap_intervals(
    fit: Fit, draws: Mapping[str, Floats], resampler: Resampler, positive: Collection[str]
) -> None:
    """Give a fit its intervals. The parameters of a `limit` mean too little to have any."""
    fit.standard_errors = {}
    fit.intervals = {}
    if fit.status == "ok":
        for name, values in draws.items():
            log = name in positive
            wild = _has_outliers(np.log(values) if log and np.all(values > 0) else values)
            found = resampler.uncertainty(fit.params[name], values, log=log, percentile=wild)
            fit._set_uncertainty(name, found)
        fit._clip_intervals(dict.fromkeys(positive, (0.0, math.inf)))


def _has_outliers(draws: Floats) -> bool:
    """Resamples that end at a limit inflate the SD, so their interval comes from percentiles."""
    draws = draws[np.isfinite(draws)]
    return bool(len(draws) and draws.std() > 2 * np.ptp(np.quantile(draws, [0.25, 0.75])))
