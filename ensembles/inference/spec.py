"""An inference spec: the models to compare, each with its fixed parameters and its priors."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecosweep.analysis.posterior import MIN_ISLANDS
from ecosweep.errors import InputError
from ecosweep.models.base import AnyModel
from ecosweep.spec.checks import real_number, table_of, whole_number
from ecosweep.spec.files import read_toml
from ecosweep.spec.sampling import Sample
from ecosweep.spec.validation import MAX_POINTS, Spec, spec_model, validate_spec, whole_parameters
from ecosweep.store.columns import Array

DRAWS = 10_000
MIN_DRAWS = 1400
ISLANDS = 12
MAX_PRIORS = 20
_RUN_KEYS = ("seed", "time_limit", "memory_limit")
_MODEL_KEYS = ("model", "command", "params", "priors", "area_scale")
KEYS = ("draws", "islands", *_RUN_KEYS, "models", *_MODEL_KEYS)
_NAME = re.compile(r"\w[\w.-]{0,79}")


@dataclass(frozen=True)
class Candidate:
    """One of the models to compare."""

    name: str
    model: AnyModel
    params: dict[str, Any]
    prior: Sample
    area_scale: float | None
    settings: dict[str, Any]
    """The keys that its runs share with those of the other models."""
    folder: Path

    def sets(self, name: str) -> bool:
        return self.params.get(name) is not None or name in self.prior.ranges

    def values(self, name: str, quantiles: Array) -> list[Any]:
        return self.prior.scaled(name, quantiles, name in whole_parameters(self.model))

    def spec(self, design: Mapping[str, Any]) -> Spec:
        """An ordinary spec. The design's `params` are added to the user's."""
        params = self.params | design.get("params", {})
        given = {"model": self.model, **self.settings, **design, "params": params}
        spec = validate_spec(given, self.folder, labels=("draw",))
        return dataclasses.replace(spec, fail_fast=False)

    def draws(self, design: Mapping[str, Any], count: int) -> Spec:
        sample = {"method": "random", "size": count, "ranges": self.prior.ranges}
        return self.spec({**design, "sample": sample})

    def check_priors(self, design: Mapping[str, Any]) -> None:
        """Try both ends of each prior, which the draws may miss. An end itself may be excluded."""
        self.model.bind(
            [*self.params, *self.prior.ranges, *design.get("params", ()), *design.get("sweep", ())]
        )
        middle = {name: self.values(name, np.array([0.5]))[0] for name in self.prior.ranges}
        for name in self.prior.ranges:
            for shares in ([0, 1e-9], [1, 1 - 1e-9]):
                errors = []
                for value in self.values(name, np.array(shares)):
                    try:
                        self.spec({**design, "points": [middle | {name: value}]})
                        break
                    except InputError as error:
                        errors.append(str(error).partition(" (at the point")[0])
                else:
                    about_it = errors[0].startswith(f"{name} ")
                    lead = f"The prior of {name} goes outside its range. " if about_it else ""
                    raise InputError(lead + errors[0])


@dataclass(frozen=True)
class InferenceSpec:
    candidates: list[Candidate]
    draws: int
    islands: int | None
    seed: int


def read_inference(model: Any, **overrides: Any) -> InferenceSpec:
    """From a spec's path, a spec as a dict, a dict of named models, or one model."""
    overrides = {key: value for key, value in overrides.items() if value is not None}
    if isinstance(model, os.PathLike) or (isinstance(model, str) and model.endswith(".toml")):
        given = read_toml(Path(model))
        try:
            return _validated(given | overrides, Path(model).parent)
        except InputError as error:
            raise InputError(f"{model}: {error}") from None
    if not isinstance(model, Mapping):
        return _validated({"model": model} | overrides, Path())
    whole = model.keys() & {"models", "model", "command"}
    return _validated((dict(model) if whole else {"models": model}) | overrides, Path())


@contextlib.contextmanager
def naming(model: str) -> Iterator[None]:
    """Say which model a refusal is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In the model {model}: {error}") from None


def _validated(given: dict[str, Any], folder: Path) -> InferenceSpec:
    given = table_of("an inference spec", given, optional=KEYS)
    draws = whole_number("draws", given.get("draws", DRAWS), MIN_DRAWS, MAX_POINTS)
    seed = whole_number("seed", given.get("seed", 0), 0, 2**128)
    islands = whole_number("islands", given["islands"], MIN_ISLANDS) if "islands" in given else None
    settings = {key: given[key] for key in _RUN_KEYS if key in given} | {"seed": seed}
    shared = {key: given[key] for key in _MODEL_KEYS if key in given}
    if "models" not in given:
        return InferenceSpec([_candidate("", shared, settings, folder)], draws, islands, seed)
    models = table_of("[models]", given["models"])
    candidates = []
    if not models:
        raise InputError("[models] is empty. Describe each model in a table such as [models.mine].")
    for name, own in models.items():
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise InputError(
                f"{name!r} cannot name a model, since the name is also that of its store. Use up "
                "to 80 letters, digits, hyphens and underscores."
            )
        own = own if isinstance(own, Mapping) else {"model": own}
        with naming(name):
            keys = _merged(shared, table_of("its table", own, optional=_MODEL_KEYS))
            candidates.append(_candidate(name, keys, settings, folder))
    if len({name.casefold() for name in models}) < len(models):
        raise InputError(
            "Two models' names differ only in case, which some disks ignore. Rename one."
        )
    return InferenceSpec(candidates, draws, islands, seed)


def _merged(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """What stands at the top of a spec holds for every model."""
    keys = shared | own
    twice = []
    for key in sorted(shared.keys() & own.keys()):
        if key in ("params", "priors"):
            first, second = (table_of(f"[{key}]", each[key]) for each in (shared, own))
            keys[key] = first | second
            twice += [name for name in first if name in second]
        else:
            twice.append(key)
    if twice:
        raise InputError(f"{twice[0]} is given both here and for all models. Remove one.")
    return keys


def _candidate(
    name: str, given: dict[str, Any], settings: dict[str, Any], folder: Path
) -> Candidate:
    model = spec_model({key: given[key] for key in ("model", "command") if key in given}, folder)
    params = table_of("[params]", given.get("params", {}))
    priors = _dotted(table_of("[priors]", given.get("priors", {})))
    if not 0 < len(priors) <= MAX_PRIORS:
        raise InputError(
            f"Give from 1 to {MAX_PRIORS} parameters a prior, as in priors.immigration = "
            f'{{ from = 0.001, to = 1, scale = "log" }}. Here {len(priors) or "none"} have one.'
        )
    for each in priors:
        if each in params:
            raise InputError(f"{each} is under both [params] and [priors]. Remove it from one.")
    prior = Sample.read({"method": "random", "size": 1, "ranges": priors}, settings["seed"])
    scale = given.get("area_scale")
    scale = scale if scale is None else real_number("area_scale", scale, positive=True)
    name = name or re.sub(r"[^\w.-]+", "_", model.name).strip("_.-") or "model"
    return Candidate(name, model, params, prior, scale, settings, folder)


def _dotted(priors: dict[str, Any]) -> dict[str, Any]:
    """TOML reads `config.growth = {...}` as a table within `config`, so such names are rejoined."""
    flat: dict[str, Any] = {}
    for name, span in priors.items():
        if (
            isinstance(span, Mapping)
            and span
            and all(isinstance(s, Mapping) for s in span.values())
        ):
            flat |= {f"{name}.{field}": inner for field, inner in span.items()}
        else:
            flat[name] = span
    return flat
