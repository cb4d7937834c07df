"""What `infer` returns."""

import os
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import polars as pl

from ecosweep.analysis.common.results import PrintedTable, Result, frame_of, json_ready
from ecosweep.errors import unknown
from ecosweep.inference.findings import Findings, ModelFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = {"model": pl.String, "status": pl.String, "parameter": pl.String}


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
    _findings: Findings

    @classmethod
    def of(cls, found: Findings) -> Self:
        return cls(
            fits=found.fits,
            probabilities=found.probabilities,
            confusion=found.confusion,
            notes=found.notes,
            _findings=found,
        )

    def __getitem__(self, name: str) -> ModelFit:
        if name not in self.fits:
            raise KeyError(str(unknown("model", name, self.fits)))
        return self.fits[name]

    @property
    def best(self) -> str | None:
        return self._findings.best

    @property
    def verdict(self) -> str:
        return " ".join(self._findings.verdict())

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
            for parameter in list(fit.params) or [""]:
                low, high = fit.intervals.get(parameter, (None, None))
                row = {
                    "model": name,
                    "status": fit.status,
                    "probability": self.probabilities.get(name),
                    "p": fit.p,
                    "valid_share": fit.valid_share,
                    "parameter": parameter or None,
                    "median": fit.params.get(parameter),
                    "low": low,
                    "high": high,
                    "coverage": fit.coverage.get(parameter),
                }
                rows.append(row)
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
            "observation": self._findings.observer.method,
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

        return predictions(
            axes_or_new(axes), self._findings.observer, dict(enumerate(self.fits.values()))
        )

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the result as one self-contained HTML page.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        from ecosweep.inference.page import write_page

        write_page(self._findings, Path(path))

    def _tables(self) -> list[PrintedTable]:
        found = self._findings
        verdict = "\n".join(textwrap.fill(sentence, 100) for sentence in found.verdict())
        tables = [PrintedTable(verdict, [])]
        tables.append(PrintedTable(f"Models for {found.observer.subject}", found.model_rows()))
        for name, fit in self.fits.items():
            if fit.status == "ok":
                tables.append(PrintedTable(f"Parameters of {name}", fit.parameter_rows()))
        if self.confusion:
            title = "Held-out draws, by most probable model"
            tables.append(PrintedTable(title, found.confusion_rows()))
        method = textwrap.fill(f"Observation model: {found.observer.method}", 100)
        return [*tables, PrintedTable(method, [])]
