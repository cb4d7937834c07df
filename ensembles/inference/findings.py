"""What an inference found, and the words and rows in which its result and its page give that."""

from dataclasses import dataclass, field
from typing import Any, Literal

import polars as pl

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.formatting import listed
from ecosweep.analysis.posterior import MisfitTest
from ecosweep.inference.observers import Observer


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What is drawn of a model that could be tested."""

    priors: dict[str, dict[str, Any]]
    ranks: Floats
    """Where the true values fell in the posterior of each held-out draw."""
    test: MisfitTest
    predicted: list[Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelFit:
    """One model's posterior, and the checks on it.

    Attributes
    ----------
    name : str
        The model's name in the spec.
    status : {"ok", "misfit", "failed"}
        ``misfit`` means that the model cannot produce the data, so its estimates are only those of
        its nearest miss. ``failed`` means that too many of its runs failed or were invalid to tell.
    reason : str
        Why the status is not ``ok``.
    params : dict
        The posterior median of each parameter. Like `intervals` and `samples`, it is empty if the
        model failed or if no model fits.
    intervals : dict
        The central 95% credible interval of each parameter.
    samples : polars.DataFrame
        4,000 samples from the posterior, with a column for each parameter.
    coverage : dict
        For each parameter, the share of held-out draws whose 90% interval held the true value.
    p : float or None
        The p-value of the misfit test. The model misfits if it is 0.05 or less.
    valid_share : float
        The share of the draws that could be observed.
    """

    name: str
    status: Literal["ok", "misfit", "failed"] = "failed"
    reason: str = ""
    params: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    samples: pl.DataFrame = field(default_factory=pl.DataFrame, repr=False)
    coverage: dict[str, float] = field(default_factory=dict)
    p: float | None = None
    valid_share: float = 0.0
    diagnostics: Diagnostics | None = field(default=None, repr=False)

    def prior(self, name: str) -> dict[str, Any]:
        assert self.diagnostics is not None
        return self.diagnostics.priors[name]

    def parameter_rows(self) -> list[dict[str, Any]]:
        return [
            {
                "parameter": name,
                "median": median,
                "95% interval": self.intervals[name],
                "prior": "{from:g} to {to:g}, {scale}".format_map(self.prior(name)),
                "coverage of 90% intervals": round(self.coverage[name], 2),
            }
            for name, median in self.params.items()
        ]


@dataclass(frozen=True, eq=False)
class Findings:
    fits: dict[str, ModelFit]
    probabilities: dict[str, float]
    confusion: dict[str, dict[str, int]]
    notes: list[str]
    observer: Observer
    recipe: str

    @property
    def best(self) -> str | None:
        fitting = [name for name, fit in self.fits.items() if fit.status == "ok"]
        return max(fitting, key=lambda name: self.probabilities.get(name, 0), default=None)

    def verdict(self) -> list[str]:
        fits = self.fits.values()
        best = self.best
        fitting = [f"{fit.name} (p = {fit.p:.2g})" for fit in fits if fit.status == "ok"]
        if best is not None:
            noun = "The models" if fitting[1:] else "The model"
            first = f"{noun} {listed(fitting, len(fitting))} can produce these data."
            if self.probabilities:
                top = max(self.probabilities, key=self.probabilities.__getitem__)
                among = f"the {len(self.probabilities)} models" if top == best else "those that fit"
                first += f" The most probable of {among} is {best}, with a probability of "
                first += f"{probability(self.probabilities[best])}."
        elif all(fit.status == "failed" for fit in fits):
            first = "No model could be tested against these data, so there are no estimates."
        else:
            tested = " that could be tested" if any(f.status == "failed" for f in fits) else ""
            first = f"No model{tested} can produce these data, so there are no estimates."
        return [first, *(fit.reason for fit in fits if fit.reason)]

    def model_rows(self) -> list[dict[str, Any]]:
        return [
            {
                "model": name,
                "status": fit.status,
                "probability": probability(self.probabilities[name])
                if name in self.probabilities
                else None,
                "misfit test's p": fit.p,
                "valid draws": f"{fit.valid_share:.1%}",
            }
            for name, fit in self.fits.items()
        ]

    def confusion_rows(self) -> list[dict[str, Any]]:
        return [
            {"drawn from": name} | {f"taken for {other}": count for other, count in row.items()}
            for name, row in self.confusion.items()
        ]


def probability(value: float) -> str:
    """The networks are not precise enough for more figures."""
    if value > 0.99:
        return "over 0.99"
    return "under 0.01" if value < 0.01 else f"{value:.2f}"
