"""Estimate how often `ecosweep nightly` raises a false alarm, from the runs of one full night.

    python -m tools.false_alarms [--seed N] [--store FOLDER] [--inferences N]

Give the seed and store of an earlier night to use its runs again.
"""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from ecosweep.analysis.common.arrays import Floats
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.studies.experiments import Ensemble, ExperimentRunner
from ecosweep.studies.nightly import night, records
from ecosweep.studies.nightly.checks import CHECKS, Check
from ecosweep.studies.nightly.estimators import ERROR_REPLICATES, ErrorRatio
from ecosweep.studies.nightly.outputs import Mean
from ecosweep.studies.nightly.tolerance import FALSE_ALARMS, ToleranceBand

NIGHTS = 10_000
BATCHES = 4


def resampled_alarms(
    values: Floats, known: Sequence[bool], baseline: int, tonight: int, rng: np.random.Generator
) -> Floats:
    """Whether each check (a column) alarms on each night, with baselines resampled as well."""
    values = values - values.mean(axis=0)

    def weights(count: int) -> Floats:
        return rng.multinomial(count, np.full(len(values), 1 / len(values)), NIGHTS) / count

    old = weights(baseline)
    centre = old @ values
    spread = np.sqrt((old @ values**2 - centre**2) * baseline / (baseline - 1))
    measured = ~np.array(known)
    error = spread * np.sqrt(1 / tonight + measured / baseline)
    limit = ToleranceBand(0, 1, baseline - 1, night.SHARES).band
    return np.asarray(np.abs(weights(tonight) @ values - centre * measured) > limit * error)


def _report_means(estimator: night.Estimator, ensembles: dict[str, Ensemble]) -> None:
    baseline, rng = records.read_baseline(records.SHIPPED_BASELINE), np.random.default_rng(0)
    random = [c for c in CHECKS if c.spread or baseline.checks[c.name].standard_error > 0]
    means = {c.name: c.measure for c in random if isinstance(c.measure, Mean)}
    for quick in (False, True):
        alarms = {}
        for name, ensemble in ensembles.items():
            if own := [c for c in random if c.experiment == name and c.name in means]:
                found = resampled_alarms(
                    np.column_stack([means[c.name].values(ensemble) for c in own]),
                    [c.expected is not None for c in own],
                    baseline.checks[own[0].name].replicates,
                    night.replicates_of(estimator.experiments[name], quick),
                    rng,
                )
                alarms |= dict(zip((c.name for c in own), found.T, strict=True))
        others = sum(c.quick or not quick for c in random) - len(means)
        worst = sorted(alarms, key=lambda name: -alarms[name].sum())[:5]
        click.echo(
            f"{'Quick' if quick else 'Full'}: {np.any([*alarms.values()], axis=0).mean():.2%} of "
            f"{NIGHTS:,} resampled nights have an alarm among {len(means)} means. The {others} "
            f"other random checks are allowed {FALSE_ALARMS * others / night.SHARES:.2%}. Most "
            f"often: {', '.join(f'{name} {alarms[name].mean():.3%}' for name in worst)}."
        )


def _report_scores(check: Check, values: Sequence[float]) -> None:
    error = np.sqrt(np.mean((np.array(values) - check.expected) ** 2))
    click.echo(
        f"{check.name}: {len(values)} values from {min(values):.3f} to {max(values):.3f}, with a "
        f"root mean square error of {error:.3f} about {check.expected:.3f}. The band assumes "
        f"{check.spread:.3f}."
    )


def report(estimator: night.Estimator, inferences: int) -> None:
    ensembles = {
        name: estimator.ensemble(name, experiment.replicates, "night")
        for name, experiment in estimator.experiments.items()
    }
    _report_means(estimator, ensembles)
    for check in CHECKS:
        if isinstance(check.measure, ErrorRatio):
            ratios = (replace(check.measure, first=ERROR_REPLICATES * i) for i in range(BATCHES))
            _report_scores(check, [ratio(ensembles[check.experiment]).value for ratio in ratios])
    posterior = [check for check in CHECKS if not check.quick]
    rows = [
        [estimator.estimate(c, 2, f"repeat {i}").value for c in posterior]
        for i in range(inferences)
    ]
    for check, values in zip(posterior, zip(*rows, strict=True), strict=bool(rows)):
        _report_scores(check, values)


@click.command(help=__doc__)
@click.option("--seed", default=1, show_default=True)
@click.option("--store", type=click.Path(path_type=Path))
@click.option("--inferences", default=5, show_default=True)
@click.option("--workers", type=int)
def main(seed: int, store: Path | None, inferences: int, workers: int | None) -> None:
    with BackendOptions(workers=workers) as options, tempfile.TemporaryDirectory() as scratch:
        runner = ExperimentRunner(store or Path(scratch), options, progress=False, by_source=True)
        report(night.Estimator(runner, seed), inferences)


if __name__ == "__main__":
    main()
