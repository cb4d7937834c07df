"""Every claim of the ledger, tried on a few replicates to show that it can still be computed."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from ecosweep.studies.experiments import Experiment, ExperimentRunner
from ecosweep.studies.ledger.claims import Claim
from ecosweep.studies.ledger.ledger import StudyRun
from ecosweep.studies.ledger.papers import NAMES, load_study
from ecosweep.studies.ledger.reports import StudyReport
from ecosweep.studies.nightly.records import Outcome

NAME = "ledger"
"""It takes the place of a model's name."""
REPLICATES = 3
_SEED = 1
"""The same every night, since on so few runs a fit could fail by chance."""
_AREAS = np.geomspace(0.1, 1e4, 12)
_ISLANDS = pl.DataFrame({"area": _AREAS, "richness": np.round(20 + 3 * np.log(_AREAS))})
"""They stand in for the field data, which do not ship."""
_SHORTER = [
    ("island_web", r"area_.*|circles|diamonds|full_a", {"burn_in": 100, "window": 100}),
    ("island_web", r"model_a|constant_resource", {"burn_in": 10, "window": 10}),
    ("island_web", r"stop_a", {"immigration_stop": 10, "burn_in": 10, "window": 10}),
    ("island_individuals", r"(?!stop).*", {"burn_in": 4000, "window": 3000}),
    ("network", r"lifetimes|connectance", {"burn_in": 1000, "window": 2000}),
    ("shalom", r".*_as_printed", {"steps_per_year": 200}),
]
"""A model, a pattern for the names of its costly experiments, and values that make them cheap."""


def outcomes(runner: ExperimentRunner) -> Iterator[Outcome]:
    """Any verdict passes, because so few runs cannot settle one."""
    for study in map(load_study, NAMES):
        run = StudyRun(study, runner, _SEED, REPLICATES, dict.fromkeys(study.data_names, _ISLANDS))
        run.experiments = {name: _shortened(each) for name, each in run.experiments.items()}
        for claim in study.claims:
            problem = _problem(run, claim)
            yield Outcome(
                name=f"{NAME}.{study.name}-{claim.key}",
                meaning=f"{claim.source}. {claim.statement}",
                status="error" if problem else "passed",
                replicates=REPLICATES,
                error=problem,
            )


def _shortened(experiment: Experiment) -> Experiment:
    settings = dict(experiment.settings)
    for model, pattern, values in _SHORTER:
        if model == experiment.model and re.fullmatch(pattern, experiment.name):
            settings["params"] = settings["params"] | values
            if "points" in settings:
                settings["points"] = [point | values for point in settings["points"]]
    return replace(experiment, settings=settings)


def _problem(run: StudyRun, claim: Claim) -> str:
    try:
        entry = run.attempt(claim)
        StudyReport(run, [entry]).images  # noqa: B018  # its figures must draw too
    except Exception as error:  # A broken claim must fail its own check, and spare the rest.
        return f"{type(error).__name__}: {error}"
    if entry.broken:
        return entry.reason
    if entry.verdict == "not tried" and not entry.reason:
        return "The claim tested nothing, and gave no reason."
    return ""
