"""One night's checks, and the measuring of a new baseline."""

import math
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import ecosweep
from ecosweep.errors import RunError, StoreError, unknown
from ecosweep.studies.calibration.cases import CASES
from ecosweep.studies.estimates import Estimate, EstimateError
from ecosweep.studies.experiments import (
    Ensemble,
    EnsembleCache,
    Experiment,
    ExperimentRunner,
    read_experiments,
)
from ecosweep.studies.nightly import calibration, claims
from ecosweep.studies.nightly.checks import CHECKS, EXPERIMENTS, MODELS, Check
from ecosweep.studies.nightly.estimators import ERROR_REPLICATES, ErrorRatio
from ecosweep.studies.nightly.in_memory import ensemble_in_memory
from ecosweep.studies.nightly.records import (
    SHIPPED_BASELINE,
    Baseline,
    Night,
    Outcome,
    Reference,
    Update,
    now,
    read_baseline,
)
from ecosweep.studies.nightly.tolerance import ToleranceBand

QUICK_DIVISOR = 12
BASELINE_FACTOR = 4
SHARES = 2 * len(CHECKS)
"""Each check may use one of this many shares of the false alarms; half are spare, for skewness.

Counting every check, chosen or not, keeps a band the same however it is asked for.
"""
SMALL = read_experiments("nightly_small")
SUITES = (calibration.NAME, claims.NAME)
"""The checks that need no baseline, and that a quick night leaves out."""


def all_experiments() -> dict[str, Experiment]:
    """The small ones come first."""
    return SMALL | read_experiments("nightly")


def chosen_checks(models: Sequence[str], experiments: Sequence[str] = ()) -> list[Check]:
    """The checks of these models and of these experiments, or all if none is named."""
    choices = [
        ("model", models, (*MODELS, *SUITES)),
        ("experiment", experiments, EXPERIMENTS),
    ]
    for kind, names, known in choices:
        for name in names:
            if name not in known:
                raise unknown(kind, name, known)
    named = [check for check in CHECKS if check.model in models or check.experiment in experiments]
    return named if models or experiments else list(CHECKS)


@dataclass
class Estimator:
    """Takes checks' estimates, running each ensemble once."""

    runner: ExperimentRunner
    seed: int
    experiments: Mapping[str, Experiment] = field(default_factory=all_experiments)
    _ensembles: EnsembleCache = field(default_factory=EnsembleCache)

    def ensemble(self, name: str, replicates: int, purpose: str) -> Ensemble:
        return self._ensembles.get((name, purpose), lambda: self._run(name, replicates, purpose))

    def _run(self, name: str, replicates: int, purpose: str) -> Ensemble:
        run = ensemble_in_memory if name in SMALL else self.runner.ensemble
        if name in SMALL and self.runner.progress:
            print(f"{name}: {replicates:,} replicates to compute", file=sys.stderr)
        try:
            return run(self.experiments[name], replicates, self.seed, purpose)
        except (RunError, StoreError) as error:
            raise EstimateError(str(error)) from None

    def estimate(self, check: Check, replicates: int, purpose: str) -> Estimate:
        ensemble = self.ensemble(check.experiment, replicates, purpose)
        try:
            return check.measure(ensemble)
        except EstimateError:
            raise
        except Exception as error:  # a changed output must fail its checks, and spare the rest
            raise EstimateError(f"{type(error).__name__}: {error}") from None


def run_night(
    estimator: Estimator,
    checks: Sequence[Check],
    baseline: Baseline,
    *,
    quick: bool,
    suites: Sequence[str] = (),
) -> Night:
    date = now()
    began = time.monotonic()
    due = [check for check in checks if check.quick or not quick]
    outcomes = [_outcome(estimator, check, baseline, quick) for check in due]
    for case in CASES if calibration.NAME in suites else []:
        outcomes += calibration.outcomes(case, estimator.seed, quick)
    if claims.NAME in suites:
        outcomes += claims.outcomes(estimator.runner)
    return Night(
        format=1,
        date=date,
        seed=estimator.seed,
        quick=quick,
        version=ecosweep.__version__,
        seconds=round(time.monotonic() - began, 1),
        passed=not any(outcome.failed for outcome in outcomes),
        checks=outcomes,
    )


def tolerance_band(
    check: Check, experiment: Experiment, baseline: Baseline, quick: bool
) -> ToleranceBand:
    if check.expected is not None and check.spread is not None:
        return ToleranceBand(check.expected, check.spread, math.inf, SHARES)
    reference = baseline.checks.get(check.name)
    if reference is None:
        problem = "The baseline has no value for this check"
    elif reference.protocol != experiment.digest:
        problem = f"The baseline was measured with other settings of {experiment.name}"
    elif reference.replicates < BASELINE_FACTOR * experiment.replicates:
        problem = (
            f"The baseline has fewer than {BASELINE_FACTOR} times the replicates of a full night"
        )
    else:
        replicates = replicates_of(experiment, quick)
        return ToleranceBand.of(reference, replicates, SHARES, check.expected)
    raise EstimateError(
        f"{problem}. Run with --experiment {experiment.name} --update-baseline REASON."
    )


def replicates_of(experiment: Experiment, quick: bool) -> int:
    if not quick:
        return experiment.replicates
    own = (check.measure for check in CHECKS if check.experiment == experiment.name)
    least = ERROR_REPLICATES if any(isinstance(each, ErrorRatio) for each in own) else 2
    return max(experiment.replicates // QUICK_DIVISOR, least)


def _outcome(estimator: Estimator, check: Check, baseline: Baseline, quick: bool) -> Outcome:
    experiment = estimator.experiments[check.experiment]
    replicates = replicates_of(experiment, quick)
    outcome = Outcome(name=check.name, meaning=check.meaning, status="error", replicates=replicates)

    def note(**facts: object) -> Outcome:
        nonlocal outcome
        outcome = outcome.model_copy(update=facts)
        return outcome

    try:
        tolerance = tolerance_band(check, experiment, baseline, quick)
        note(
            expected=tolerance.expected,
            band=tolerance.band,
            detectable_shift=tolerance.detectable_shift,
        )
        first = tolerance.read(estimator.estimate(check, replicates, "night"))
        note(reading=first)
        if not tolerance.alarms(first):
            return note(status="passed")
        second = tolerance.read(estimator.estimate(check, replicates, "confirmation"))
    except EstimateError as error:
        return note(error=str(error))
    confirmed = tolerance.confirms(first, second)
    return note(confirmation=second, status="regression" if confirmed else "unconfirmed")


def completed(baseline: Baseline, checks: Sequence[Check]) -> tuple[Baseline, list[str]]:
    """A user's baseline, with the shipped values of the checks that it lacks, and their names."""
    shipped = read_baseline(SHIPPED_BASELINE).checks
    lacking = [c.name for c in checks if c.name in shipped and c.name not in baseline.checks]
    references = baseline.checks | {name: shipped[name] for name in lacking}
    return baseline.model_copy(update={"checks": references}), lacking


def measure_baseline(
    estimator: Estimator, checks: Sequence[Check], old: Baseline | None, reason: str
) -> Baseline:
    """The old baseline with these checks measured afresh, and the reason added to its log."""
    references = dict(old.checks) if old else {}
    for check in (check for check in checks if check.spread is None):
        experiment = estimator.experiments[check.experiment]
        replicates = BASELINE_FACTOR * experiment.replicates
        try:
            estimate = estimator.estimate(check, replicates, "baseline")
        except EstimateError as error:
            raise RunError(f"{check.name}: {error} The baseline is unchanged.") from None
        references[check.name] = Reference(
            value=estimate.value,
            standard_error=estimate.error,
            degrees_of_freedom=round(estimate.dof, 1),
            replicates=replicates,
            protocol=experiment.digest,
        )
    update = Update(
        date=now().replace(microsecond=0),
        reason=reason,
        models=list(dict.fromkeys(check.model for check in checks)),
        seed=estimator.seed,
        version=ecosweep.__version__,
    )
    updates = [*(old.updates if old else []), update]
    return Baseline(format=1, updates=updates, checks=references)
