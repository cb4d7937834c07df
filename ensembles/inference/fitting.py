"""From observed draws to each model's posterior, its checks, and the models' probabilities."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.formatting import listed
from ecosweep.analysis.common.incomplete import MAX_FAILED
from ecosweep.analysis.common.progress import Display
from ecosweep.analysis.posterior import (
    MISFIT_LEVEL,
    MisfitTest,
    ModelChoice,
    Posterior,
    Region,
    calibration_notes,
    coverage,
    emphasised,
    posterior_notes,
    widened,
)
from ecosweep.inference.draws import Draws, Observations, Runner
from ecosweep.inference.findings import Diagnostics, ModelFit
from ecosweep.inference.observers import Observer
from ecosweep.inference.weights import KeptWeights

HELD_OUT = 400
MIN_VALID = 500
SAMPLES = 4000
PREDICTIONS = 199
_MANY = 40_000  # samples behind an interval, so that they add no error of their own
_MAX_LATER_ROUNDS = 3
_CLOSE = (0.01, 0.1)
_MORE_PREDICTIONS = 1999
_MIN_PREDICTIONS = 39  # so that p can be as low as 0.025
_MAX_INVALID_SHARE = 0.1
_MIN_RECOGNISED = 0.7
_LEARNING_STREAM = 3
_SAMPLING_STREAM = 4
_CHOICE_STREAM = 5


def held_out(seen: Observations) -> Any:
    """The rows of the first observation of each held-out draw."""
    return np.unique(seen.draws[seen.draws < HELD_OUT], return_index=True)[1]


def is_enough(seen: Observations) -> bool:
    return (
        len(np.unique(seen.draws[seen.draws >= HELD_OUT])) >= MIN_VALID and len(held_out(seen)) > 0
    )


@dataclass
class Fitter:
    """Learns one model's posterior from one round of draws.

    The first round covers the prior, and serves any data that are observed alike.
    """

    draws: Draws
    seen: Observations
    runner: Runner
    conditional: bool = False
    """Whether the user has asked for a result that is conditional on a run's success."""
    regions: tuple[Region, ...] = ()
    """Where each later round was drawn. `seen` is from the last."""
    data: Floats | None = None
    """The summaries for whose sake the later rounds were drawn."""

    @cached_property
    def posterior(self) -> Posterior:
        """Of the places within this round's region."""
        seen = self.seen
        rows = np.flatnonzero(self.seen.draws >= HELD_OUT)
        if self.data is not None:
            rows = rows[emphasised(seen.summaries[rows], self.data)]
        rng = np.random.default_rng([self.draws.spec.seed, _LEARNING_STREAM])
        label = f"{self.draws.candidate.name}: training networks" if self.runner.progress else ""
        cases = seen.summaries[rows], self._seen_places[rows], seen.draws[rows]
        return Posterior.learn(*cases, rng, label, self.draws.weights)

    def fit(self, observer: Observer) -> tuple[ModelFit, list[str]]:
        """The fit, and what to say about it."""
        seen = self.seen
        blank = ModelFit(
            name=self.draws.candidate.name, valid_share=1 - seen.invalid.total() / self.draws.count
        )
        notes = [*self.draws.design.notes, *self.draws.spec.notes()]
        if not is_enough(seen):
            reason = (
                f"{blank.name} could not be tested, because it needs {MIN_VALID} valid draws "
                f"besides those held out. Of its {self.draws.count:,} draws, {seen.why_invalid()}"
            )
            return replace(blank, reason=reason), notes
        if reason := self._too_many_failures(seen, "draws"):
            return replace(blank, reason=reason), notes
        fit, more = self.refined(blank, observer, bool(seen.failed))
        return fit, [*notes, *self._notes_on_invalid(seen, "draws"), *more]

    def refined(
        self, blank: ModelFit, observer: Observer, has_failed: bool
    ) -> tuple[ModelFit, list[str]]:
        """The fit from this round of draws or from a narrower one. `blank` has no estimates."""
        rng = np.random.default_rng([self.draws.spec.seed, _SAMPLING_STREAM])
        quantiles = self._region.quantiles(self.posterior.sample(observer.summaries, _MANY, rng))
        predicted = self.draws.from_posterior(quantiles[:PREDICTIONS], self.runner)
        if len(predicted.summaries) < _MIN_PREDICTIONS:
            reason = (
                f"{blank.name} could not be tested, because of {PREDICTIONS} runs with the "
                f"parameters that suit the data best, {predicted.why_invalid()}"
            )
            return replace(blank, reason=reason), []
        has_failed |= bool(predicted.failed)
        if has_failed and not self.conditional:
            # The posterior was learned from the runs that succeeded, so it shuns those that fail.
            beside = self.draws.from_posterior(widened(quantiles, PREDICTIONS), self.runner)
            if reason := self._too_many_failures(beside, "runs near the posterior"):
                return replace(blank, reason=reason), []
        test = MisfitTest.of(observer.summaries, predicted.summaries, observer.names)
        if _CLOSE[0] < test.p < _CLOSE[1]:  # the chance of a few runs must not decide the verdict
            predicted = self.draws.from_posterior(quantiles[:_MORE_PREDICTIONS], self.runner)
            test = MisfitTest.of(observer.summaries, predicted.summaries, observer.names)
        if test.p > MISFIT_LEVEL and (narrower := self._next_round(quantiles, observer.summaries)):
            return narrower.refined(blank, observer, has_failed or bool(narrower.seen.failed))
        diagnostics = self._diagnostics(observer, test, predicted)
        fit = self._estimated(blank, diagnostics, quantiles)
        names = list(diagnostics.priors)
        notes = [*self._notes_on_invalid(predicted, "runs of the misfit test")]
        notes += calibration_notes(names, diagnostics.ranks)
        if test.p > MISFIT_LEVEL:
            notes += posterior_notes(names, quantiles, self._values, observer.nuisance)
            return replace(fit, status="ok"), notes
        reason = (
            f"{fit.name} cannot produce these data (p = {test.p:.2g}). The summaries that it "
            f"misses most are {listed(test.furthest())}."
        )
        return replace(fit, status="misfit", reason=reason), notes

    def _next_round(self, quantiles: Floats, data: Floats) -> "Fitter | None":
        """Few draws lie within a narrow posterior, too few to give its interval."""
        region = self._region.narrowed(quantiles)
        if region is None or len(self.regions) == _MAX_LATER_ROUNDS:
            return None
        places = self._places(region)
        Display(self.runner.progress).say(
            f"{self.draws.candidate.name}: the posterior lies in a small part of the prior, so "
            f"{len(places):,} more draws are made there."
        )
        seen = self.draws.near_posterior(region.quantiles(places), self.runner)
        if not is_enough(seen):
            return None
        return replace(self, seen=seen, regions=(*self.regions, region), data=data)

    def _diagnostics(
        self, observer: Observer, test: MisfitTest, predicted: Observations
    ) -> Diagnostics:
        priors = self.draws.candidate.prior.ranges | {
            each: {"from": 0.0, "to": 1.0, "scale": "linear"} for each in observer.nuisance
        }
        rows = held_out(self.seen)
        ranks = self.posterior.ranks(self.seen.summaries[rows], self._seen_places[rows])
        return Diagnostics(priors, ranks, test, predicted.kept)

    @property
    def _region(self) -> Region:
        if self.regions:
            return self.regions[-1]
        return Region.whole(len(self.draws.candidate.prior.ranges))

    def _places(self, region: Region) -> Floats:
        """Where each of a round's draws lies within its region."""
        prior = replace(self.draws.candidate.prior, size=self.draws.count * region.effort)
        return np.column_stack(list(prior.quantiles().values()))

    @cached_property
    def _seen_places(self) -> Floats:
        return np.hstack([self._places(self._region)[self.seen.draws], self.seen.nuisance])

    def _values(self, name: str, quantiles: Floats) -> list[Any]:
        if name not in self.draws.candidate.prior.ranges:
            return list(quantiles.tolist())
        return self.draws.candidate.values(name, quantiles)

    def _estimated(self, blank: ModelFit, diagnostics: Diagnostics, quantiles: Floats) -> ModelFit:
        columns = dict(zip(diagnostics.priors, quantiles.T, strict=True))
        marks = {
            n: self._values(n, np.quantile(c, [0.025, 0.5, 0.975])) for n, c in columns.items()
        }
        return replace(
            blank,
            params={name: median for name, (_, median, _) in marks.items()},
            intervals={name: (low, high) for name, (low, _, high) in marks.items()},
            samples=pl.DataFrame({n: self._values(n, c[:SAMPLES]) for n, c in columns.items()}),
            coverage=dict(zip(columns, coverage(diagnostics.ranks).tolist(), strict=True)),
            p=diagnostics.test.p,
            diagnostics=diagnostics,
        )

    def _too_many_failures(self, seen: Observations, runs: str) -> str:
        if self.conditional or seen.failed <= MAX_FAILED * seen.count:
            return ""
        lost = f"{seen.failed:,} of {seen.count:,} {runs}"
        return (
            f"{self.draws.candidate.name} has no estimates, because {lost} failed, and the "
            "posterior would wrongly avoid the parameters at which they do. Mend the cause or "
            "narrow the priors. If a failed run is one that could not have given the data, pass "
            f'failed="drop" (--failed drop). The first error was: {seen.errors[0]}'
        )

    def _notes_on_invalid(self, seen: Observations, noun: str) -> Iterator[str]:
        if (share := seen.invalid.total() / seen.count) > _MAX_INVALID_SHARE or seen.failed:
            yield f"{share:.1%} of the {noun} were invalid, and were dropped: {seen.why_invalid()}"
        if seen.failed and self.conditional:
            yield "The result is conditional on a run's success."


@dataclass
class Comparison:
    probabilities: dict[str, float]
    confusion: dict[str, dict[str, int]]

    @classmethod
    def of(
        cls,
        seen: dict[str, Observations],
        data: Floats,
        seed: int,
        progress: bool,
        weights: KeptWeights | None,
    ) -> "Comparison":
        """Dropped draws are not made up for, so that failing counts against a model."""
        learning = [(each, each.draws >= HELD_OUT) for each in seen.values()]
        choice = ModelChoice.learn(
            [each.summaries[rows] for each, rows in learning],
            [each.draws[rows] for each, rows in learning],
            np.random.default_rng([seed, _CHOICE_STREAM]),
            "Comparing the models: training networks" if progress else "",
            weights,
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
