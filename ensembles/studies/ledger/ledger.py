"""Trying each claim of a study, running the ensembles that it asks for."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files.field import read_islands
from ecosweep.errors import InputError, unknown
from ecosweep.studies.estimates import EstimateError
from ecosweep.studies.experiments import Ensemble, EnsembleCache, ExperimentRunner, read_experiments
from ecosweep.studies.ledger.claims import Claim, NotTried, Study, Trial, Verdict


@dataclass(frozen=True)
class Entry:
    claim: Claim
    trials: Sequence[Trial]
    experiments: Sequence[str] = ()
    reason: str = ""
    """Why it was not tried."""
    broken: bool = False
    """Whether that is because runs or fits failed."""
    uses_field_data: bool = False

    @property
    def verdict(self) -> Verdict:
        return self.claim.verdict(self.trials)

    @property
    def borderline(self) -> bool:
        """Whether it is undetermined only for want of precision."""
        results = {trial.result for trial in self.trials}
        return "too close to call" in results and not {"holds", "fails"} <= results

    @property
    def decided_by(self) -> list[str]:
        """The choices that change the result when all the others are held fixed."""
        deciding = set()
        for one, other in itertools.combinations(self.trials, 2):
            differing = [name for name, label in one.chosen.items() if other.chosen[name] != label]
            if {one.result, other.result} == {"holds", "fails"} and len(differing) == 1:
                deciding.update(differing)
        return [choice.name for choice in self.claim.choices if choice.name in deciding]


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
        self._ensembles = EnsembleCache()
        self._asked: list[str] = []
        self._read_data = False

    def __getitem__(self, experiment: str) -> Ensemble:
        self._asked.append(experiment)
        arguments = self.experiments[experiment], self.count(experiment), self.seed, self.study.name
        return self._ensembles.get(experiment, lambda: self.runner.ensemble(*arguments))

    def count(self, experiment: str) -> int:
        own = self.experiments[experiment].replicates
        return own if own == 1 else self.replicates or own

    def field_data(self, name: str) -> pl.DataFrame:
        if name not in self.data:
            raise NotTried(
                f"This needs your own copy of the data. Give it with --data {name}=FILE."
            )
        self._read_data = True
        return self.data[name]

    def entries(self) -> list[Entry]:
        return [self.attempt(claim) for claim in self.study.claims]

    def attempt(self, claim: Claim) -> Entry:
        self._asked = []
        self._read_data = False
        try:
            trials = list(claim.trials(self))
        except NotTried as reason:
            return Entry(claim, [], self._used(), str(reason))
        except (EstimateError, DataError) as reason:
            return Entry(claim, [], self._used(), str(reason), broken=True)
        return Entry(claim, trials, self._used(), uses_field_data=self._read_data)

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
