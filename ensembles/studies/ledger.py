"""Trying each claim of a study, running the ensembles that it asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from ecosweep.analysis.errors import DataError
from ecosweep.analysis.files.field import read_islands
from ecosweep.errors import InputError, unknown
from ecosweep.studies.claims import Claim, Finding, NotTried, Study, Verdict
from ecosweep.studies.estimates import EstimateError
from ecosweep.studies.experiments import Ensemble, ExperimentRunner, read_experiments


@dataclass(frozen=True)
class Entry:
    claim: Claim
    verdict: Verdict
    findings: list[Finding]
    experiments: list[str]
    reason: str = ""
    """Why it was not tried."""
    broken: bool = False
    """Whether that is because runs or fits failed."""

    @property
    def borderline(self) -> bool:
        """A clear failure settles the verdict, whatever the other tests show."""
        settled = any(finding.fails and not finding.borderline for finding in self.findings)
        return not settled and any(finding.borderline for finding in self.findings)


@dataclass
class StudyRun:
    """One study's evidence. An ensemble is run when a claim first asks for it."""

    study: Study
    runner: ExperimentRunner
    seed: int
    replicates: int | None = None
    """In place of each experiment's own."""
    data: Mapping[str, pl.DataFrame] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.experiments = read_experiments(self.study.name)
        self._ensembles: dict[str, Ensemble | EstimateError] = {}
        self._asked: list[str] = []

    def __getitem__(self, experiment: str) -> Ensemble:
        self._asked.append(experiment)
        if experiment not in self._ensembles:
            try:
                self._ensembles[experiment] = self.runner.ensemble(
                    self.experiments[experiment], self.count(experiment), self.seed, self.study.name
                )
            except EstimateError as loss:
                self._ensembles[experiment] = loss
        found = self._ensembles[experiment]
        if isinstance(found, EstimateError):
            raise found
        return found

    def count(self, experiment: str) -> int:
        own = self.experiments[experiment].replicates
        return own if own == 1 else self.replicates or own

    def field_data(self, name: str) -> pl.DataFrame:
        if name not in self.data:
            raise NotTried(
                f"This needs your own copy of the data. Give it with --data {name}=FILE."
            )
        return self.data[name]

    def entries(self) -> list[Entry]:
        return [self.attempt(claim) for claim in self.study.claims]

    def attempt(self, claim: Claim) -> Entry:
        self._asked, findings = [], []
        try:
            for finding in claim.measure(self):
                findings.append(finding)
        except NotTried as reason:
            return Entry(claim, "not tried", findings, self._used(), str(reason))
        except (EstimateError, DataError) as reason:
            return Entry(claim, "not tried", [], self._used(), str(reason), broken=True)
        return Entry(claim, claim.verdict(findings), findings, self._used())

    def _used(self) -> list[str]:
        return list(dict.fromkeys(self._asked))


def read_field_data(assignments: Sequence[str], studies: list[Study]) -> dict[str, pl.DataFrame]:
    """Each `NAME=FILE`, as a frame of `area` and `richness`."""
    names = [name for study in studies for name in study.data_names]
    data = {}
    for assignment in assignments:
        name, _, path = assignment.partition("=")
        if not path:
            raise InputError(
                f"--data takes NAME=FILE, as in andamans=birds.csv, not {assignment!r}."
            )
        if name not in names:
            raise unknown("data set of the chosen studies:", name, names)
        data[name] = read_islands(Path(path)).select("area", "richness").drop_nulls()
    return data
