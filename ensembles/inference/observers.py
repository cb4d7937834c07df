"""For each kind of data: what a model must be given and return, and how its runs are observed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.formatting import counted, listed
from ecosweep.analysis.posterior import Archipelago, Census
from ecosweep.errors import InputError
from ecosweep.frames.columns import frame_of
from ecosweep.inference.spec import ISLANDS, Candidate, InferenceSpec
from ecosweep.inference.stored import Layout, StoredRuns, floats, layout_of
from ecosweep.store.manifest import RUNS, Manifest

Summaries = Callable[[dict[str, Any]], Any]
SCATTER = "scatter"


@dataclass
class Design:
    """What the data add to a model's spec."""

    keys: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class Observer(ABC):
    """A *community* is what a draw simulated, and an *observation* is what a survey sees of it."""

    subject: str
    """The data, in a few words."""
    method: str
    """The observation model, in full sentences."""
    nuisance: tuple[str, ...] = ()
    """Parameters of the observation, each with a uniform prior from 0 to 1."""
    repeats = 1
    """How often each run is observed for learning."""

    def __init__(self, data: Any, summaries: Summaries | None) -> None:
        self.data = data
        self._function = summaries
        self.notes: list[str] = []
        self.names: list[str] = []
        self.summaries = self.summarise(data)
        if not len(self.summaries) or not np.isfinite(self.summaries).all():
            raise InputError(
                f"The summaries of the data are {self.summaries.tolist()}, but there must be at "
                "least one, and all must be finite. Change the function given as summaries."
            )

    def design(self, candidate: Candidate, stored: Manifest | None) -> Design:
        return Design()

    @abstractmethod
    def tables(self, candidate: Candidate, layout: Layout) -> tuple[str, ...] | None:
        """The tables to store, or None for all. Raises if the model lacks what the data need."""

    @abstractmethod
    def communities(self, candidate: Candidate, runs: StoredRuns) -> Iterator[tuple[int, Any]]:
        """Each draw that did not fail, with its number."""

    @abstractmethod
    def observe(self, community: Any, nuisance: Floats, rng: np.random.Generator) -> list[Any]:
        """An observation for each row of `nuisance`."""

    @abstractmethod
    def as_run(self, observation: Any) -> dict[str, Any]:
        """What the user's own summaries are given."""

    def usual_summaries(self, observation: Any) -> Floats:
        raise NotImplementedError

    def summarise(self, observation: Any) -> Floats:
        if self._function is None:
            return self.usual_summaries(observation)
        found = quietly(self._function)(self.as_run(observation))
        named = isinstance(found, Mapping)
        try:
            values = np.array(list(found.values()) if named else found, float).ravel()
        except (TypeError, ValueError):
            raise InputError(
                f"summaries must return numbers, in a list or a dict, not {found!r:.80}."
            ) from None
        names = list(map(str, found)) if named else [f"summary {i + 1}" for i in range(len(values))]
        self.names = self.names or names
        if names != self.names or len(values) != len(names):
            raise InputError(
                "summaries must return the same quantities every time, in the same order and one "
                f"number each. It gave {listed(self.names)} for the data, and then "
                f"{counted(len(values), 'number')} for {listed(names) or 'nothing'}."
            )
        return values


def _has_numbers(layout: Layout, table: str, *columns: str) -> bool:
    return all(layout.get(table, {}).get(column) in ("int64", "float64") for column in columns)


def _lacking(candidate: Candidate, layout: Layout, need: str) -> InputError:
    tables = [f"{name} ({', '.join(each)})" for name, each in layout.items() if name != RUNS]
    return InputError(
        f"{need} {candidate.model.name} does not return that. Its scalars are: "
        f"{listed(layout[RUNS]) or 'none'}. Its tables are: {listed(tables) or 'none'}."
    )


class CensusObserver(Observer):
    def __init__(self, census: Census, summaries: Summaries | None) -> None:
        self.census = census
        super().__init__(census.counts, summaries)
        self.names = self.names or census.names
        self.subject = f"a census of {census.size:,} individuals in {len(census.counts):,} species"
        self.method = (
            f"From each simulated community, {census.size:,} individuals are taken at random: "
            "without replacement, or in proportion to abundance if the model's abundances are not "
            "whole numbers. This assumes that every individual was equally likely to be counted, "
            "and that species are not clumped."
        )

    def design(self, candidate: Candidate, stored: Manifest | None) -> Design:
        needed = self.census.size
        design = Design()
        if not candidate.model.takes("individuals"):
            return design
        remedy = "Raise individuals, or leave it out so that it is set to the size of the census."
        if "individuals" in candidate.prior.ranges:
            size = candidate.prior.ranges["individuals"]["to"]
        elif candidate.sets("individuals"):
            size = candidate.params["individuals"]
        else:
            size = stored.identity.fixed.get("individuals", needed) if stored else needed
            why = "the size of the census" if size == needed else "as in the stored draws"
            remedy = "That is the size of its stored draws, so give a new store."
            design.keys["params"] = {"individuals": size}
            design.notes.append(
                f"individuals was set to {size:,}, {why}. The other parameters, immigration above "
                "all, apply to a community of that size."
            )
        if isinstance(size, int | float | np.number) and size < needed:
            raise InputError(
                f"The census has {needed:,} individuals, but the model's community has only "
                f"{size:,.0f}. {remedy}"
            )
        return design

    def tables(self, candidate: Candidate, layout: Layout) -> tuple[str, ...]:
        if not _has_numbers(layout, "species", "abundance"):
            need = "A census needs a table `species` with a column `abundance`, a row per species."
            raise _lacking(candidate, layout, need)
        return ("species",)

    def communities(self, candidate: Candidate, runs: StoredRuns) -> Iterator[tuple[int, Any]]:
        whole = runs.holds_counts("species", "abundance")
        tables = runs.table("species", ["abundance"])
        for draw, table in zip(runs.swept("draw").tolist(), tables, strict=True):
            yield draw, (floats(table["abundance"]), whole)

    def observe(self, community: Any, nuisance: Floats, rng: np.random.Generator) -> list[Any]:
        abundances, whole = community
        return [self.census.observe(abundances, whole, rng)]

    def as_run(self, observation: Any) -> dict[str, Any]:
        return {"species": pl.DataFrame({"abundance": observation[::-1]})}

    def usual_summaries(self, observation: Any) -> Floats:
        return self.census.summarise(observation)


class IslandObserver(Observer):
    nuisance = (SCATTER,)
    repeats = 5
    method = (
        "An island with S species in the model shows each of them with probability exp(−σ|ε|), "
        "where ε is a standard normal number drawn for each island. So a survey may miss species, "
        "but never finds more than the model has. σ is inferred as `scatter`, with a uniform prior "
        "from 0 to 1. Another observation model could give other estimates."
    )

    def __init__(
        self, surveyed: Archipelago, spec: InferenceSpec, summaries: Summaries | None
    ) -> None:
        slow = [each.name for each in spec.candidates if _one_area_per_run(each)]
        if spec.islands is not None and not slow:
            raise InputError(
                "islands limits the cost of models that simulate one area per run, and there is "
                "none here. Remove it."
            )
        # Leaving islands out, unlike interpolating between a few, keeps the posterior exact.
        used = surveyed.spread_over_areas(spec.islands or ISLANDS) if slow else surveyed
        self.surveyed = surveyed
        self.used = used
        super().__init__(self.used.richness, summaries)
        self.names = self.names or used.names
        self.subject = f"the richness of {len(surveyed.areas):,} islands"
        if len(used.areas) < len(surveyed.areas):
            self.notes.append(
                f"Only {len(used.areas)} of the {len(surveyed.areas)} islands are used, because "
                f"each island needs a run of {listed(slow)}. They were chosen by area alone, to "
                "cover its range. Raise `islands` in the spec to use more."
            )

    def design(self, candidate: Candidate, stored: Manifest | None) -> Design:
        model = candidate.model
        areas = self._model_areas(candidate)
        if not (model.takes("areas") or model.takes("area")):
            raise InputError(
                f"{model.name} cannot simulate an archipelago. That needs a parameter `areas`, "
                "which takes a list, or a parameter `area`, for one island per run."
            )
        for name in ("area", "areas"):
            if candidate.sets(name):
                raise InputError(f"{name} is taken from the data. Remove it from the spec.")
        if SCATTER in candidate.prior.ranges:
            raise InputError(
                f"{SCATTER} is the name of a parameter of the observation model, which is inferred "
                "without being asked for. Remove its prior, or rename it in your model."
            )
        scaled = (
            f"multiplied by {candidate.area_scale:g}" if candidate.area_scale else "as they are"
        )
        note = (
            f"The islands' areas were passed to the model {scaled}, from {areas[0]:g} to "
            f"{areas[-1]:g}. `area_scale` converts them to the model's unit of area."
        )
        if _one_area_per_run(candidate):
            return Design(
                {"sweep": {"area": areas}, "replicates": self.used.replicates.max() + 1}, [note]
            )
        return Design({"params": {"areas": areas}}, [note])

    def tables(self, candidate: Candidate, layout: Layout) -> tuple[str, ...]:
        if _one_area_per_run(candidate):
            if not _has_numbers(layout, RUNS, "richness"):
                raise _lacking(candidate, layout, "An island's run needs a scalar `richness`.")
            return ()
        if not _has_numbers(layout, "areas", "area", "richness"):
            need = "An archipelago needs a table `areas` with the columns `area` and `richness`."
            raise _lacking(candidate, layout, need)
        return ("areas",)

    def communities(self, candidate: Candidate, runs: StoredRuns) -> Iterator[tuple[int, Any]]:
        areas = np.array(self._model_areas(candidate))
        draws = runs.swept("draw")
        if _one_area_per_run(candidate):
            shape = draws.max() + 1, len(areas), runs.spec.replicates
            richness = np.zeros(shape)
            done = np.zeros(shape, bool)
            nearest = np.abs(np.log(runs.swept("area")[:, None] / areas)).argmin(axis=1)
            richness[draws, nearest, runs.replicates] = floats(runs.scalar("richness"))
            done[draws, nearest, runs.replicates] = True
            islands = np.unique(self.used.areas, return_inverse=True)[1]
            for draw in np.flatnonzero(done.all(axis=(1, 2))).tolist():
                yield draw, richness[draw, islands, self.used.replicates]
            return
        islands = np.searchsorted(np.unique(self.surveyed.areas), self.used.areas)
        tables = runs.table("areas", ["area", "richness"])
        for draw, table in zip(draws.tolist(), tables, strict=True):
            returned = floats(table["area"])
            order = np.argsort(returned)
            # A program may print the areas with only six figures.
            if len(order) == len(areas) and np.allclose(returned[order], areas, 1e-5, 5e-7):
                yield draw, floats(table["richness"])[order][islands]
            else:
                yield draw, np.full(len(islands), np.nan)

    def observe(self, community: Any, nuisance: Floats, rng: np.random.Generator) -> list[Any]:
        return list(self.used.observe(community, nuisance[:, 0], rng))

    def as_run(self, observation: Any) -> dict[str, Any]:
        return {"areas": pl.DataFrame({"area": self.used.areas, "richness": observation})}

    def usual_summaries(self, observation: Any) -> Floats:
        return self.used.summarise(observation)

    def _model_areas(self, candidate: Candidate) -> list[float]:
        islands = self.used if _one_area_per_run(candidate) else self.surveyed
        return list((np.unique(islands.areas) * (candidate.area_scale or 1)).tolist())


def _one_area_per_run(candidate: Candidate) -> bool:
    return candidate.model.takes("area") and not candidate.model.takes("areas")


class RunObserver(Observer):
    """Data of any other kind, laid out like a run, with the user's own summaries."""

    subject = "your summaries of the data"
    method = (
        "Each run is summarised as it is. Any sampling or measurement error must be part of the "
        "model."
    )

    def tables(self, candidate: Candidate, layout: Layout) -> tuple[str, ...]:
        outputs = {*layout[RUNS], *layout} - {RUNS}
        if missing := [str(name) for name in self.data if name not in outputs]:
            raise _lacking(candidate, layout, f"The data have {listed(missing)}, but")
        return tuple(sorted(name for name in self.data if name not in layout[RUNS]))

    def communities(self, candidate: Candidate, runs: StoredRuns) -> Iterator[tuple[int, Any]]:
        layout = layout_of(runs.snapshot)
        outputs = [
            runs.scalar(name).tolist()
            if name in layout[RUNS]
            else map(frame_of, runs.table(name, list(layout[name])))
            for name in self.data
        ]
        for draw, *values in zip(runs.swept("draw").tolist(), *outputs, strict=True):
            run = {n: np.nan if v is None else v for n, v in zip(self.data, values, strict=True)}
            yield draw, run

    def observe(self, community: Any, nuisance: Floats, rng: np.random.Generator) -> list[Any]:
        return [community]

    def as_run(self, observation: Any) -> dict[str, Any]:
        return dict(observation)
