"""One night's checks, and the measuring of a new baseline."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import ecosweep
from ecosweep.errors import RunError, StoreError, unknown
from ecosweep.studies.ensemble import Ensemble, Unmeasured
from ecosweep.studies.estimates import Estimate
from ecosweep.studies.nightly.checks import CHECKS, MODELS, Check
from ecosweep.studies.nightly.records import Baseline, Night, Outcome, Reference, Update, now
from ecosweep.studies.nightly.yardstick import Yardstick
from ecosweep.studies.protocols import Protocol, read_protocols
from ecosweep.studies.running import Runner

QUICK_DIVISOR = 6
BASELINE_FACTOR = 4


def chosen_checks(models: Sequence[str]) -> list[Check]:
    for model in models:
        if model not in MODELS:
            raise unknown("model", model, MODELS)
    return [check for check in CHECKS if check.model in (models or MODELS)]


@dataclass
class Bench:
    """Takes checks' estimates, running each ensemble once."""

    runner: Runner
    seed: int
    protocols: Mapping[str, Protocol] = field(default_factory=lambda: read_protocols("nightly"))
    _ensembles: dict[tuple[str, str], Ensemble | str] = field(default_factory=dict)

    def estimate(self, check: Check, replicates: int, purpose: str) -> Estimate:
        key = (check.protocol, purpose)
        if key not in self._ensembles:
            protocol = self.protocols[check.protocol]
            try:
                self._ensembles[key] = self.runner.ensemble(
                    protocol, replicates, self.seed, purpose
                )
            except (Unmeasured, RunError, StoreError) as error:
                self._ensembles[key] = str(error)
        ensemble = self._ensembles[key]
        if isinstance(ensemble, str):
            raise Unmeasured(ensemble)
        try:
            return check.measure(ensemble)
        except Unmeasured:
            raise
        except Exception as error:  # a changed output must fail its checks, and spare the rest
            raise Unmeasured(f"{type(error).__name__}: {error}") from None


def run_night(bench: Bench, checks: Sequence[Check], baseline: Baseline, *, quick: bool) -> Night:
    date, began = now(), time.monotonic()
    outcomes = [_outcome(bench, check, baseline, quick) for check in checks]
    return Night(
        format=1,
        date=date,
        seed=bench.seed,
        quick=quick,
        version=ecosweep.__version__,
        seconds=round(time.monotonic() - began, 1),
        passed=not any(outcome.failed for outcome in outcomes),
        checks=outcomes,
    )


def yardstick_of(check: Check, protocol: Protocol, baseline: Baseline, quick: bool) -> Yardstick:
    reference = baseline.checks.get(check.name)
    if reference is None:
        problem = "The baseline lacks this check"
    elif reference.protocol != protocol.digest:
        problem = f"The baseline was measured with other settings of {protocol.name}"
    elif reference.replicates < BASELINE_FACTOR * protocol.replicates:
        problem = f"The baseline has under {BASELINE_FACTOR} times a night's replicates"
    else:
        # Counting every check, chosen or not, keeps a band the same however it is asked for.
        return Yardstick.of(reference, _replicates(protocol, quick), len(CHECKS), check.expected)
    raise Unmeasured(f"{problem}. Run with --model {check.model} --update-baseline REASON.")


def _replicates(protocol: Protocol, quick: bool) -> int:
    return protocol.replicates // (QUICK_DIVISOR if quick else 1)


def _outcome(bench: Bench, check: Check, baseline: Baseline, quick: bool) -> Outcome:
    protocol = bench.protocols[check.protocol]
    replicates = _replicates(protocol, quick)
    outcome = Outcome(name=check.name, meaning=check.meaning, status="error", replicates=replicates)

    def note(**facts: object) -> Outcome:
        nonlocal outcome
        outcome = outcome.model_copy(update=facts)
        return outcome

    try:
        stick = yardstick_of(check, protocol, baseline, quick)
        note(expected=stick.expected, band=stick.band, detectable_shift=stick.detectable_shift)
        first = stick.read(bench.estimate(check, replicates, "night"))
        note(reading=first)
        if not stick.alarms(first):
            return note(status="passed")
        second = stick.read(bench.estimate(check, replicates, "confirmation"))
    except Unmeasured as error:
        return note(error=str(error))
    confirmed = stick.confirms(first, second)
    return note(confirmation=second, status="regression" if confirmed else "unconfirmed")


def measure_baseline(
    bench: Bench, checks: Sequence[Check], old: Baseline | None, reason: str
) -> Baseline:
    """The old baseline with these checks measured afresh, and the reason added to its log."""
    references = dict(old.checks) if old else {}
    for check in checks:
        protocol = bench.protocols[check.protocol]
        replicates = BASELINE_FACTOR * protocol.replicates
        try:
            estimate = bench.estimate(check, replicates, "baseline")
        except Unmeasured as error:
            raise RunError(f"{check.name}: {error} The baseline is unchanged.") from None
        references[check.name] = Reference(
            value=estimate.value,
            standard_error=estimate.error,
            degrees_of_freedom=round(estimate.freedom, 1),
            replicates=replicates,
            protocol=protocol.digest,
        )
    update = Update(
        date=now().replace(microsecond=0),
        reason=reason,
        models=list(dict.fromkeys(check.model for check in checks)),
        seed=bench.seed,
        version=ecosweep.__version__,
    )
    updates = [*(old.updates if old else []), update]
    return Baseline(format=1, updates=updates, checks=references)
