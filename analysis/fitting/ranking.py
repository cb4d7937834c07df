"""Several fits to the same data, ranked by an information criterion."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.errors import DataError, suggestion
from ecosweep.analysis.common.inputs import as_list
from ecosweep.analysis.common.plotting import axes_or_new
from ecosweep.analysis.common.results import PrintedTable, Result, fixed, frame_of
from ecosweep.analysis.fitting.fits import (
    AT_A_LIMIT,
    Criterion,
    Fit,
    RankedFit,
    Status,
    parameter_text,
    penalty,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POOLED_CRITERIA = (
    "AIC and its weights hold only for independent rows. With groups, the evidence for a model is "
    "`wins`, the share of resamples of whole groups in which it ranks first."
)


F = TypeVar("F", bound=RankedFit)


@dataclass(kw_only=True, repr=False, eq=False)
class Ranking(Result, Generic[F]):
    """Fits to the same data, best first. Iterate over it, or index it by position or by name.

    Attributes
    ----------
    fits : list of Fit
        All the fits, best first.
    best : Fit
        The first of them.
    status, reason : str
        Those of the best fit.
    n, dropped : int
        The numbers of observations used and left out.
    criterion : str
        The information criterion that ranked them.
    notes : list of str
        What was dropped or assumed, and any warnings.
    """

    _title: str
    fits: list[F]
    n: int
    dropped: int = 0
    criterion: Criterion = "aicc"
    _excluded: Collection[str] = ()
    """Models that are listed but get no weight."""
    _shown_statistics: Sequence[str] = ()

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
            fit.weight = float(weight)
            fit.dropped = self.dropped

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
        """Return the models' predictions, averaged by their weights.

        Parameters
        ----------
        at : array
            Where to evaluate them.

        Returns
        -------
        numpy.ndarray

        Raises
        ------
        DataError
            If every fit failed.
        """
        self.best._require_success()
        terms = [fit.weight * fit.predict(at) for fit in self.fits if fit.weight]
        return np.asarray(np.sum(terms, axis=0))

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        return self.best._draw(self.fits, axes_or_new(axes))

    def to_polars(self) -> pl.DataFrame:
        return frame_of([fit._row() for fit in self.fits])

    def to_dict(self) -> dict[str, Any]:
        names = ("n", "dropped", "criterion", "status", "reason", "notes")
        fits = [fit.to_dict() for fit in self.fits]
        return {name: getattr(self, name) for name in names} | {"fits": fits}

    def _score(self, fit: Fit) -> float:
        score = None if fit.model in self._excluded else fit._criterion(self.criterion)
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

    def _tables(self) -> list[PrintedTable]:
        label = {"aicc": "AICc", "aic": "AIC", "bic": "BIC"}[self.criterion]
        rows = [
            {
                "model": fit.model,
                label: fixed(fit._criterion(self.criterion), 2),
                "weight": fixed(fit.weight, 3) if fit.loglik is not None else None,
                "wins": fixed(fit.wins, 2),
                **{name: fit.statistics.get(name) for name in self._shown_statistics},
                "status": fit.status,
                "parameters (95% interval)": parameter_text(fit),
                "reason": fit.reason if fit.reason != AT_A_LIMIT else "",
            }
            for fit in self.fits
        ]
        title = f"{self._title}, n = {self.n}"
        if any(fit.reason == AT_A_LIMIT for fit in self.fits):
            title += f"\n  (limit: {AT_A_LIMIT})"
        return [PrintedTable(title, rows)]


@quietly
def akaike_weights(scores: Floats) -> Floats:
    """Along the last axis. An infinite score gets no weight."""
    relative = np.nan_to_num(np.exp((scores.min(axis=-1, keepdims=True) - scores) / 2))
    return np.asarray(relative / np.maximum(relative.sum(axis=-1, keepdims=True), 1))


def choose_models(wanted: str | Sequence[str] | None, known: Collection[str]) -> list[str]:
    if wanted is None:
        return list(known)
    names = list(dict.fromkeys(as_list(wanted)))
    if not names:
        raise DataError(f"Name at least one model. The models are: {', '.join(known)}.")
    for name in names:
        if name not in known:
            hint = suggestion(name, known)
            raise DataError(f"Unknown model {name!r}.{hint} The models are: {', '.join(known)}.")
    return names
