"""From observed draws to each model's posterior, its checks, and the models' probabilities."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.arrays import Floats
from ecosweep.analysis.inference import checks
from ecosweep.analysis.inference.posterior import ModelChoice, Posterior
from ecosweep.inference.draws import Draws, Observations, Runner
from ecosweep.inference.observers import Observer
from ecosweep.inference.result import ModelFit
from ecosweep.models.realisations import TimeLimit
from ecosweep.results.formatting import counted, listed

HELD_OUT, MIN_VALID, SAMPLES, PREDICTIONS = 400, 500, 4000, 199
_MIN_PREDICTIONS = 39  # so that p can be as low as 0.025
_MAX_INVALID_SHARE, _MIN_RECOGNISED = 0.1, 0.7
_LEARNING_STREAM, _SAMPLING_STREAM, _CHOICE_STREAM = 3, 4, 5


def held_out(seen: Observations) -> Any:
    """The rows of the first observation of each held-out draw."""
    return np.unique(seen.draws[seen.draws < HELD_OUT], return_index=True)[1]


def is_enough(seen: Observations) -> bool:
    return (
        len(np.unique(seen.draws[seen.draws >= HELD_OUT])) >= MIN_VALID and len(held_out(seen)) > 0
    )


@dataclass
class Fitter:
    """Learns one model's posterior, which then serves any data that are observed alike."""

    draws: Draws
    seen: Observations
    runner: Runner

    @cached_property
    def posterior(self) -> Posterior:
        seen, rows = self.seen, self.seen.draws >= HELD_OUT
        rng = np.random.default_rng([self.draws.spec.seed, _LEARNING_STREAM])
        label = f"{self.draws.candidate.name}: training networks" * self.runner.progress
        cases = seen.summaries[rows], self._prior_quantiles[rows], seen.draws[rows]
        return Posterior.learn(*cases, rng, label)

    def fit(self, observer: Observer) -> tuple[ModelFit, list[str]]:
        """The fit, and what to say about it."""
        name, seen = self.draws.candidate.name, self.seen
        fit = ModelFit(name=name, valid_share=1 - seen.invalid.total() / self.draws.count)
        notes = [*self.draws.design.notes, *self.draws.spec.notes()]
        if not is_enough(seen):
            fit.reason = (
                f"{name} could not be tested, because it needs {MIN_VALID} valid draws besides "
                f"those held out. Of its {self.draws.count:,} draws, {seen.why_invalid()}"
            )
            return fit, notes
        notes += self._notes_on_invalid(seen, self.draws.count, "draws")
        fit._priors = self.draws.candidate.prior.ranges | {
            each: {"from": 0.0, "to": 1.0, "scale": "linear"} for each in observer.nuisance
        }
        names, rows = list(fit._priors), held_out(seen)
        fit._ranks = self.posterior.ranks(seen.summaries[rows], self._prior_quantiles[rows])
        rng = np.random.default_rng([self.draws.spec.seed, _SAMPLING_STREAM])
        fit.coverage = dict(zip(names, checks.coverage(fit._ranks).tolist(), strict=True))
        quantiles = self.posterior.sample(observer.summaries, SAMPLES, rng)
        notes += self._test(fit, observer, quantiles[:PREDICTIONS])
        if fit.status != "failed":
            self._estimate(fit, quantiles)
            notes += checks.calibration_notes(names, fit._ranks)
        if fit.status == "ok":
            notes += checks.posterior_notes(names, quantiles, self._values, observer.nuisance)
        return fit, notes

    @cached_property
    def _prior_quantiles(self) -> Floats:
        prior = replace(self.draws.candidate.prior, size=self.draws.count)
        drawn = np.column_stack(list(prior.quantiles().values()))
        return np.hstack([drawn[self.seen.draws], self.seen.nuisance])

    def _values(self, name: str, quantiles: Floats) -> list[Any]:
        if name not in self.draws.candidate.prior.ranges:
            return list(quantiles.tolist())
        return self.draws.candidate.values(name, quantiles)

    def _estimate(self, fit: ModelFit, quantiles: Floats) -> None:
        columns = dict(zip(fit._priors, quantiles.T, strict=True))
        fit.samples = pl.DataFrame({n: self._values(n, column) for n, column in columns.items()})
        for name, column in columns.items():
            low, fit.params[name], high = self._values(
                name, np.quantile(column, [0.025, 0.5, 0.975])
            )
            fit.intervals[name] = low, high

    def _test(self, fit: ModelFit, observer: Observer, quantiles: Floats) -> list[str]:
        """Run samples of the posterior, and see whether the data could be one of those runs."""
        predicted = self.draws.from_posterior(quantiles, self.runner)
        if len(predicted.summaries) < _MIN_PREDICTIONS:
            fit.reason = (
                f"{fit.name} could not be tested, because of {PREDICTIONS} runs with the "
                f"parameters that suit the data best, {predicted.why_invalid()}"
            )
            return []
        test = checks.MisfitTest.of(observer.summaries, predicted.summaries, observer.names)
        fit._test, fit._predicted, fit.p, fit.status = test, predicted.kept, test.p, "ok"
        if test.p <= checks.MISFIT_LEVEL:
            fit.status = "misfit"
            fit.reason = (
                f"{fit.name} cannot produce these data (p = {test.p:.2g}). The summaries that it "
                f"misses most are {listed(test.furthest())}."
            )
        return list(self._notes_on_invalid(predicted, PREDICTIONS, "runs of the misfit test"))

    @staticmethod
    def _notes_on_invalid(seen: Observations, count: int, noun: str) -> Iterator[str]:
        if (share := seen.invalid.total() / count) > _MAX_INVALID_SHARE:
            yield f"{share:.0%} of the {noun} were invalid, and were dropped: {seen.why_invalid()}"
        if slow := sum(error.startswith(TimeLimit.__name__) for error in seen.errors):
            yield (
                f"{counted(slow, 'run')} passed the time limit. That biases the result against "
                "parameters at which the model is slow, so raise time_limit and run this again."
            )


@dataclass
class Comparison:
    probabilities: dict[str, float]
    confusion: dict[str, dict[str, int]]

    @classmethod
    def of(
        cls, seen: dict[str, Observations], data: Floats, seed: int, progress: bool
    ) -> "Comparison":
        """Dropped draws are not made up for, so that failing counts against a model."""
        learning = [(each, each.draws >= HELD_OUT) for each in seen.values()]
        choice = ModelChoice.learn(
            [each.summaries[rows] for each, rows in learning],
            [each.draws[rows] for each, rows in learning],
            np.random.default_rng([seed, _CHOICE_STREAM]),
            "Comparing the models: training networks" * progress,
        )
        confusion = {}
        for name, each in seen.items():
            winners = choice.probabilities(each.summaries[held_out(each)]).argmax(axis=1)
            counts = np.bincount(winners, minlength=len(seen)).tolist()
            confusion[name] = dict(zip(seen, counts, strict=True))
        return cls(
            dict(zip(seen, choice.probabilities(data[None])[0].tolist(), strict=True)), confusion
        )

    def notes(self) -> Iterator[str]:
        for name, row in self.confusion.items():
            if (share := row[name] / sum(row.values())) < _MIN_RECOGNISED:
                rival = max((other for other in row if other != name), key=row.__getitem__)
                yield (
                    f"{name} and {rival} are hard to tell apart: only {share:.0%} of the held-out "
                    f"draws of {name} were recognised as its own."
                )
        yield (
            "The probabilities compare only these models, and depend on their priors: a wider "
            "prior makes a model less probable. They are unreliable if a posterior lies at the end "
            "of a prior."
        )
