"""One fitted model, and several ranked by their information criterion."""

import math
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from ecosweep.analysis.arrays import Floats, quietly
from ecosweep.analysis.errors import DataError
from ecosweep.analysis.resampling import Interval, Resampler, Spread
from ecosweep.analysis.results import Result, Table, fixed, frame_of, plain, show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Status = Literal["ok", "limit", "failed"]
Criterion = Literal["aicc", "aic", "bic"]

AT_A_LIMIT = "the optimum lies on a bound or at infinity: the curve holds, the parameters do not"
POOLED_CRITERIA = (
    "Rows of one group are not independent, so AIC differences, weights and p-values overstate "
    "the evidence. `wins` is the share of resamples of whole groups in which a model comes first."
)


@dataclass(kw_only=True, repr=False, eq=False)
class Fit(Result):
    model: str
    n: int
    k: int
    params: dict[str, float] = field(default_factory=dict)
    standard_errors: dict[str, float | None] = field(default_factory=dict)
    intervals: dict[str, Interval | None] = field(default_factory=dict)
    """95%, by parameter."""
    loglik: float | None = None
    status: Status = "ok"
    reason: str = ""
    dropped: int = 0
    weight: float | None = None
    """The Akaike weight within a ranking."""
    wins: float | None = None
    """The share of resamples in which this model ranks first."""
    statistics: dict[str, Any] = field(default_factory=dict)
    """What only this kind of fit has, such as `r2`."""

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
        """The fitted curve, density or probability at these values."""
        self._require_success()
        return quietly(self._predict)(np.asarray(at, dtype=float))

    def to_polars(self) -> pl.DataFrame:
        return frame_of([self._row()])

    def to_dict(self) -> dict[str, Any]:
        spread = {"standard_errors": self.standard_errors, "intervals": self.intervals}
        whole = {"model": self.model, "params": self.params} | spread | self._summary()
        return dict(plain(whole | {"notes": self.notes}))

    @abstractmethod
    def _predict(self, at: Floats) -> Floats: ...

    def _require_success(self) -> None:
        if self.status == "failed":
            raise DataError(f"The {self.model} fit failed: {self.reason}.")

    def _set_spreads(self, spreads: Mapping[str, Spread]) -> None:
        for name, spread in spreads.items():
            self.standard_errors[name], self.intervals[name] = spread

    def _confine_intervals(self, ranges: Mapping[str, Interval]) -> None:
        """Keep intervals within the values that their parameters can take."""
        for name, (least, most) in ranges.items():
            if interval := self.intervals.get(name):
                self.intervals[name] = (max(interval[0], least), min(interval[1], most))

    def _criterion(self, name: Criterion) -> float | None:
        if self.loglik is None:
            return None
        value = penalty(name, self.k, self.n) - 2 * self.loglik
        return value if math.isfinite(value) else None

    def _summary(self) -> dict[str, Any]:
        names = "n k loglik aic aicc bic weight wins dropped status reason"
        return {name: getattr(self, name) for name in names.split()} | self.statistics

    def _row(self) -> dict[str, Any]:
        row = {"model": self.model} | self._summary()
        for parameter, value in self.params.items():
            name = f"{parameter}_estimate" if parameter in row else parameter
            low, high = self.intervals.get(parameter) or (None, None)
            row |= {name: value, f"{parameter}_low": low, f"{parameter}_high": high}
            row[f"{parameter}_standard_error"] = self.standard_errors.get(parameter)
        return row

    def _title(self) -> str:
        scores = f", log-likelihood {fixed(self.loglik, 2)}, AIC {fixed(self.aic, 2)}"
        state = f"\n  {self.status}: {self.reason}" if self.status != "ok" else ""
        return f"{self.model}: n = {self.n}{scores if self.loglik is not None else ''}{state}"

    def _tables(self) -> list[Table]:
        rows = [
            {
                "parameter": name,
                "estimate": value,
                "standard error": self.standard_errors.get(name),
                "95% interval": self.intervals.get(name),
            }
            for name, value in self.params.items()
        ]
        rows += [{"parameter": name, "estimate": value} for name, value in self.statistics.items()]
        return [Table(self._title(), rows)]

    def _parameter_text(self) -> str:
        def one(name: str, value: float) -> str:
            interval = self.intervals.get(name)
            return f"{name} = {show(value)}" + (f" ({show(interval)})" if interval else "")

        return ", ".join(one(*pair) for pair in self.params.items())


F = TypeVar("F", bound=Fit)


@dataclass(kw_only=True, repr=False, eq=False)
class Ranking(Result, Generic[F]):
    """Fits to the same data, best first. Index it by position or by a model's name."""

    title: str
    fits: list[F]
    n: int
    dropped: int = 0
    criterion: Criterion = "aicc"
    excluded: Collection[str] = ()
    """Models that are listed but get no weight."""
    shown_statistics: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.criterion not in ("aicc", "aic", "bic"):
            raise DataError(f"criterion must be aicc, aic or bic, not {self.criterion!r}.")
        fitted = [fit for fit in self.fits if fit.loglik is not None]
        if fitted and self.criterion == "aicc" and all(fit.aicc is None for fit in fitted):
            self.criterion = "aic"
            self.notes.append("There are too few values for AICc, so the ranking uses AIC.")
        self.fits.sort(key=lambda fit: (self._score(fit), fit.status == "failed"))
        scores = np.array([self._score(fit) for fit in self.fits])
        for fit, weight in zip(self.fits, akaike_weights(scores), strict=True):
            fit.weight, fit.dropped = float(weight), self.dropped

    @property
    def best(self) -> F:
        return self.fits[0]

    @property
    def status(self) -> Status:
        return self.best.status

    @property
    def reason(self) -> str:
        return self.best.reason

    def __iter__(self) -> Iterator[F]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def __getitem__(self, model: str | int) -> F:
        if isinstance(model, int):
            return self.fits[model]
        by_name = {fit.model: fit for fit in self.fits}
        if model not in by_name:
            raise KeyError(f"No fit of {model!r} here. The models are: {', '.join(by_name)}.")
        return by_name[model]

    def predict(self, at: ArrayLike) -> Floats:
        """The models' predictions, averaged with their weights."""
        self.best._require_success()
        terms = [fit.weight * fit.predict(at) for fit in self.fits if fit.weight]
        return np.asarray(np.sum(terms, axis=0))

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        return self.best.plot(axes)

    def to_polars(self) -> pl.DataFrame:
        return frame_of([fit._row() for fit in self.fits])

    def to_dict(self) -> dict[str, Any]:
        names = ("n", "dropped", "criterion", "status", "reason", "notes")
        fits = [fit.to_dict() for fit in self.fits]
        return {name: getattr(self, name) for name in names} | {"fits": fits}

    def _score(self, fit: Fit) -> float:
        score = None if fit.model in self.excluded else fit._criterion(self.criterion)
        return math.inf if score is None else score

    def _count_wins(self, logliks: Mapping[str, Floats], n: Floats | int) -> Floats:
        """From each model's log-likelihood in each resample, set `wins` and return the weights."""
        size = len(next(iter(logliks.values())))
        scores = np.full((size, len(self.fits)), np.inf)
        for column, fit in enumerate(self.fits):
            if fit.model in logliks and math.isfinite(self._score(fit)):
                cost = [penalty(self.criterion, fit.k, m) for m in np.broadcast_to(n, size)]
                scores[:, column] = np.array(cost) - 2 * logliks[fit.model]
        scores[np.isnan(scores)] = np.inf
        decided = np.isfinite(scores).any(axis=1)
        if decided.any():
            wins = np.bincount(scores[decided].argmin(axis=1), minlength=len(self.fits))
            for fit, count in zip(self.fits, wins, strict=True):
                fit.wins = float(count / decided.sum())
        return akaike_weights(scores)

    def _tables(self) -> list[Table]:
        label = {"aicc": "AICc", "aic": "AIC", "bic": "BIC"}[self.criterion]
        rows = [
            {
                "model": fit.model,
                label: fixed(fit._criterion(self.criterion), 2),
                "weight": fixed(fit.weight, 3) if fit.loglik is not None else None,
                "wins": fixed(fit.wins, 2),
                **{name: fit.statistics.get(name) for name in self.shown_statistics},
                "status": fit.status,
                "parameters (95% interval)": fit._parameter_text(),
                "reason": fit.reason if fit.reason != AT_A_LIMIT else "",
            }
            for fit in self.fits
        ]
        legend = f"\n  (limit: {AT_A_LIMIT})" * any(fit.reason == AT_A_LIMIT for fit in self.fits)
        return [Table(f"{self.title}, n = {self.n}{legend}", rows)]


def penalty(criterion: Criterion, k: int, n: float) -> float:
    if criterion == "bic":
        return k * math.log(max(n, 1))
    if criterion == "aic":
        return 2.0 * k
    return 2 * k + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.inf


@quietly
def akaike_weights(scores: Floats) -> Floats:
    """Along the last axis. An infinite score gets no weight."""
    relative = np.nan_to_num(np.exp((scores.min(axis=-1, keepdims=True) - scores) / 2))
    return np.asarray(relative / np.maximum(relative.sum(axis=-1, keepdims=True), 1))


def resampled_spreads(
    fit: Fit, draws: Mapping[str, Floats], resampler: Resampler, positive: Collection[str]
) -> None:
    """Give a fit its intervals. The parameters of a `limit` mean too little to have any."""
    fit.standard_errors, fit.intervals = {}, {}
    if fit.status == "ok":
        for name, values in draws.items():
            log = name in positive
            wild = _has_runaways(np.log(values) if log and np.all(values > 0) else values)
            fit._set_spreads(
                {name: resampler.spread(fit.params[name], values, log=log, percentile=wild)}
            )
        fit._confine_intervals(dict.fromkeys(positive, (0.0, math.inf)))


def _has_runaways(draws: Floats) -> bool:
    """Resamples that run to a limit swamp the SD, so their interval comes from percentiles."""
    draws = draws[np.isfinite(draws)]
    return bool(len(draws) and draws.std() > 2 * np.ptp(np.quantile(draws, [0.25, 0.75])))


def choose_models(wanted: str | Sequence[str] | None, known: Collection[str]) -> list[str]:
    if wanted is None:
        return list(known)
    names = list(dict.fromkeys([wanted] if isinstance(wanted, str) else wanted))
    if not names:
        raise DataError(f"Name at least one model. The models are: {', '.join(known)}.")
    for name in names:
        if name not in known:
            near = get_close_matches(str(name), list(known), n=1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise DataError(f"Unknown model {name!r}.{hint} The models are: {', '.join(known)}.")
    return names
