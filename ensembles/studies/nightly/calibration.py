"""The calibration of the estimators, as checks of a night."""

import math
import re
from collections.abc import Iterator

from ecosweep.studies.calibration.suite import Case, Rate
from ecosweep.studies.nightly.records import Outcome, Reading, Status

NAME = "calibration"
"""It takes the place of a model's name."""


def outcomes(case: Case, seed: int, quick: bool) -> Iterator[Outcome]:
    """Only a share that is too low raises an alarm, and fresh data must confirm it."""
    try:
        rates = case.measure(seed, small=quick)
        again = case.measure(seed, small=quick, attempt=1) if any(r.alarms for r in rates) else []
    except Exception as error:  # A broken estimator must fail its own checks, and spare the rest.
        problem = f"{type(error).__name__}: {error}"
        name = f"{NAME}.{case.name}"
        meaning = case.estimator
        yield Outcome(name=name, meaning=meaning, status="error", replicates=0, error=problem)
        return
    for rate in rates:
        second = next((r for r in again if r.answer == rate.answer and rate.alarms), None)
        status: Status = "passed"
        if rate.alarms:
            status = "regression" if second is None or second.alarms else "unconfirmed"
        answer = re.sub(r"\W+", "_", rate.answer).lower()
        expected = rate.least + 0.03
        yield Outcome(
            name=f"{NAME}.{case.name}_{answer}",
            meaning=f"{case.estimator} on {case.data}: share right, for “{rate.answer}”",
            status=status,
            replicates=rate.trials,
            expected=expected,
            band=expected - rate.alarm_below,
            reading=_reading(rate, expected),
            confirmation=_reading(second, expected) if second else None,
        )


def _reading(rate: Rate, expected: float) -> Reading:
    error = math.sqrt(expected * (1 - expected) / rate.trials)
    return Reading(value=rate.share, standard_error=error, score=(rate.share - expected) / error)
