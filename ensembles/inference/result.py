"""What `infer` returns."""

import os
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import polars as pl

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.formatting import listed
from ecosweep.analysis.common.results import PrintedTable, Result, frame_of, json_ready
from ecosweep.analysis.posterior.checks import MisfitTest
from ecosweep.errors import unknown
from ecosweep.inference.observers import Observer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = {"model": pl.String, "status": pl.String, "parameter": pl.String}


@dataclass(kw_only=True, eq=False)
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
    _priors: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)
    _ranks: Floats | None = field(default=None, repr=False)
    _test: MisfitTest | None = field(default=None, repr=False)
    _predicted: list[Any] = field(default_factory=list, repr=False)

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {
                "parameter": name,
                "median": median,
                "95% interval": self.intervals[name],
                "prior": "{from:g} to {to:g}, {scale}".format_map(self._priors[name]),
                "coverage of 90% intervals": round(self.coverage[name], 2),
            }
            for name, median in self.params.items()
        ]


@dataclass(kw_only=True, repr=False, eq=False)
class Inference(Result):
    """Which models can produce the data, and with what parameters. Index it by a model's name.

    Attributes
    ----------
    fits : dict of ModelFit
        Each model's result, by name.
    best : str or None
        The name of the most probable model among those that fit, or None if none does.
    probabilities : dict
        Each model's posterior probability, if all were equally probable beforehand. It is empty
        if no model fits, or if fewer than two could be compared.
    confusion : dict of dict
        ``confusion[a][b]`` counts the held-out draws of model `a` for which `b` was most probable.
    verdict : str
        The answer in words.
    notes : list of str
        Warnings, and what was assumed.
    """

    fits: dict[str, ModelFit]
    probabilities: dict[str, float]
    confusion: dict[str, dict[str, int]]
    _observer: Observer
    _recipe: str

    def __getitem__(self, name: str) -> ModelFit:
        if name not in self.fits:
            raise KeyError(str(unknown("model", name, self.fits)))
        return self.fits[name]

    @property
    def best(self) -> str | None:
        fitting = [name for name, fit in self.fits.items() if fit.status == "ok"]
        return max(fitting, key=lambda name: self.probabilities.get(name, 0), default=None)

    @property
    def verdict(self) -> str:
        return " ".join(self._verdict())

    def _verdict(self) -> list[str]:
        fits, best = self.fits.values(), self.best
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
            tested = " that could be tested" * any(fit.status == "failed" for fit in fits)
            first = f"No model{tested} can produce these data, so there are no estimates."
        return [first, *(fit.reason for fit in fits if fit.reason)]

    def to_polars(self) -> pl.DataFrame:
        """Return a row for each parameter of each model, or one row for a model with no estimates.

        Returns
        -------
        polars.DataFrame
            The columns are ``model``, ``status``, ``probability``, ``p``, ``valid_share``,
            ``parameter``, ``median``, ``low``, ``high`` and ``coverage``.
        """
        rows = []
        for name, fit in self.fits.items():
            model = {
                "model": name,
                "status": fit.status,
                "probability": self.probabilities.get(name),
            }
            for parameter in list(fit.params) or [""]:
                low, high = fit.intervals.get(parameter, (None, None))
                rows.append(
                    model
                    | {"p": fit.p, "valid_share": fit.valid_share, "parameter": parameter or None}
                    | {"median": fit.params.get(parameter), "low": low, "high": high}
                    | {"coverage": fit.coverage.get(parameter)}
                )
        return frame_of(rows).cast(dict(_COLUMNS))  # type: ignore[arg-type]

    def to_dict(self) -> dict[str, Any]:
        """Return the result, without the samples, as data for `json.dumps`."""
        keys = ("status", "reason", "params", "intervals", "coverage", "p", "valid_share")
        whole = {
            "verdict": self.verdict,
            "best": self.best,
            "probabilities": self.probabilities,
            "confusion": self.confusion,
            "models": {name: {k: getattr(fit, k) for k in keys} for name, fit in self.fits.items()},
            "observation": self._observer.method,
            "notes": self.notes,
        }
        return dict(json_ready(whole))

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the data over the band that each model predicts from its posterior.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ecosweep.analysis.common.plotting import axes_or_new
        from ecosweep.inference.plots import predictions

        return predictions(axes_or_new(axes), self._observer, dict(enumerate(self.fits.values())))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the result as one self-contained HTML page.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        from ecosweep.inference.page import write_page

        write_page(self, Path(path))

    def _model_rows(self) -> list[dict[str, Any]]:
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

    def _confusion_rows(self) -> list[dict[str, Any]]:
        return [
            {"drawn from": name} | {f"taken for {other}": count for other, count in row.items()}
            for name, row in self.confusion.items()
        ]

    def _tables(self) -> list[PrintedTable]:
        verdict = "\n".join(textwrap.fill(sentence, 100) for sentence in self._verdict())
        tables = [PrintedTable(verdict, [])]
        tables.append(PrintedTable(f"Models for {self._observer.subject}", self._model_rows()))
        for name, fit in self.fits.items():
            if fit.status == "ok":
                tables.append(PrintedTable(f"Parameters of {name}", fit._rows()))
        if self.confusion:
            tables.append(
                PrintedTable("Held-out draws, by most probable model", self._confusion_rows())
            )
        return [
            *tables,
            PrintedTable(textwrap.fill(f"Observation model: {self._observer.method}", 100), []),
        ]


def probability(value: float) -> str:
    """The networks are not precise enough for more figures."""
    return "over 0.99" if value > 0.99 else "under 0.01" if value < 0.01 else f"{value:.2f}"
