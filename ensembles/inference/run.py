"""`ecosweep.infer`: check everything, run the draws, and fit and compare the models."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import polars as pl
import tomli_w

from ecosweep.analysis.common.incomplete import Failed, drops_failed
from ecosweep.analysis.common.progress import Display
from ecosweep.api.run import temporary_store
from ecosweep.errors import InputError
from ecosweep.inference.data import observer_for
from ecosweep.inference.draws import Draws, Runner
from ecosweep.inference.findings import Findings, ModelFit
from ecosweep.inference.fitting import Comparison, Fitter
from ecosweep.inference.observers import Observer
from ecosweep.inference.result import Inference
from ecosweep.inference.spec import InferenceSpec, naming, read_inference
from ecosweep.models.environment import one_thread
from ecosweep.models.function.loading import stop_if_importing_script
from ecosweep.runner.backends.options import BackendOptions
from ecosweep.spec.from_manifest import for_toml
from ecosweep.store.manifest import ROOT
from ecosweep.store.storage import storage_at


def infer(
    data: Any,
    model: Any,
    *,
    params: Mapping[str, Any] | None = None,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    draws: int | None = None,
    seed: int | None = None,
    summaries: Callable[[dict[str, Any]], Any] | None = None,
    failed: Failed = "withhold",
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    allow_code_change: bool = False,
    progress: bool = True,
) -> Inference:
    """Find which models could have produced field data, and with what parameters.

    Each model is run at parameters drawn from its priors, and each run is observed as the field
    was. Neural networks learn the posterior and the models' probabilities from those runs. Each
    model is then tested, by running it again with parameters from its posterior.

    Parameters
    ----------
    data : array, data frame or dict
        A census, as each species' count or as a frame with a column ``abundance``; or an
        archipelago, as a frame with the columns ``area`` and ``richness``. With `summaries`, a
        dict is taken to be data of any other kind, laid out like the model's outputs.
    model : str, callable, Command, dict or path
        One model, in any form that `run` takes; or a dict that gives each model's name a dict of
        its ``model``, ``params`` and ``priors``; or a whole spec, as a ``.toml`` file or a dict.
    params : dict, optional
        The values of fixed parameters, for every model.
    priors : dict, optional
        The range of each parameter to infer, for every model, such as
        ``{"immigration": {"from": 0.001, "to": 1, "scale": "log"}}``. A prior is uniform on its
        scale.
    draws : int, optional
        The number of draws for each model, of which 400 are held out for checks. The default is
        10,000, and the least is 1,400. If the posterior lies in a small part of the prior, further
        rounds of draws are made in that part.
    seed : int, optional
        The seed from which all random numbers are derived. The default is 0.
    summaries : callable, optional
        Your own summaries. It is given the data or an observed run, as a dict of scalars and polars
        frames, and returns a list or a dict of numbers. A census is the frame ``"species"``, and an
        archipelago is the frame ``"areas"``.
    failed : {"withhold", "drop"}
        A model gets no estimates if more than 5% of its draws failed, or of its runs near the
        posterior. With `"drop"`, a failed run counts as one that could not have given the data.
    store : str or path, optional
        A folder or an ``s3://`` address for the models' stores. Draws and trained networks that
        are already there are used again. Without it, they last until Python exits.
    workers : int, optional
        The number of processes to use on this machine. The default is one per core.
    client : distributed.Client, optional
        Run on this client's Dask cluster instead.
    allow_code_change : bool
        Use stored draws even though a model's code has changed.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Inference
        Print it for the verdict, or index it by a model's name for that model's posterior.

    Raises
    ------
    InputError, DataError
        If an argument or the data cannot be used. Nothing has been stored.
    RunError, StoreError
        If the work had to stop. The draws that were finished are kept.

    Examples
    --------
    >>> import ecosweep
    >>> def germination(rng, *, chance=0.5):
    ...     return {"seedlings": rng.binomial(100, chance)}
    >>> result = ecosweep.infer(
    ...     {"seedlings": 30},
    ...     germination,
    ...     priors={"chance": {"from": 0, "to": 1}},
    ...     summaries=lambda run: [run["seedlings"]],
    ...     draws=1400,
    ...     workers=1,
    ...     progress=False,
    ... )  # doctest: +SKIP
    >>> result.best, round(result["germination"].params["chance"], 1)  # doctest: +SKIP
    ('germination', 0.3)
    """
    stop_if_importing_script()
    conditional = drops_failed(failed, InputError)
    spec = read_inference(model, params=params, priors=priors, draws=draws, seed=seed)
    observer = observer_for(data, spec, summaries)
    options = BackendOptions(workers=workers, client=client)
    models = planned_draws(spec, observer, temporary_store() if store is None else store)
    runner = Runner(options, allow_code_change, progress, warnings.warn)
    return Inference.of(infer_from(spec, models, observer, runner, conditional))


def planned_draws(
    spec: InferenceSpec, observer: Observer, folder: str | os.PathLike[str]
) -> list[Draws]:
    storage = storage_at(folder)
    if not storage.is_vacant() and storage.read(ROOT, limit=1) is not None:
        raise InputError(
            f"{storage.location} is a store, but inference needs a folder in which to keep a store "
            "for each model. Give the folder above it, or a new one."
        )
    models = []
    for candidate in spec.candidates:
        with naming(candidate.name):
            models.append(Draws(candidate, spec.draws, observer, os.fspath(folder)))
    return models


def infer_from(
    spec: InferenceSpec, models: list[Draws], observer: Observer, runner: Runner, conditional: bool
) -> Findings:
    say = Display(runner.progress).say
    fits = {}
    seen = {}
    notes = list(observer.notes)
    with runner.options, one_thread():
        for draws in models:
            with naming(draws.candidate.name):
                draws.pilot(runner)
        for draws in models:
            if not draws.pilot_error:
                seen[draws.candidate.name] = draws.from_prior(runner)
        said: dict[str, list[str]] = {}
        for draws in models:
            name = draws.candidate.name
            if draws.pilot_error:
                fits[name] = ModelFit(
                    name=name, reason=f"{name} could not be tested, because {draws.pilot_error}"
                )
                continue
            say(f"{name}: learning the posterior, and then testing the fit.")
            fits[name], own = Fitter(draws, seen[name], runner, conditional).fit(observer)
            for note in dict.fromkeys(own):
                said.setdefault(note, []).append(name)
    notes += [f"{', '.join(names)}: {note}" for note, names in said.items()]
    rivals = {name: each for name, each in seen.items() if fits[name].status != "failed"}
    comparison = Comparison({}, {})
    if not any(fit.status == "ok" for fit in fits.values()):
        for name, fit in fits.items():
            fits[name] = replace(fit, params={}, intervals={}, samples=pl.DataFrame())
    elif len(rivals) > 1:
        say("Comparing the models.")
        with one_thread():
            comparison = Comparison.of(
                rivals, observer.summaries, spec.seed, runner.progress, models[0].weights
            )
        notes += comparison.notes()
    recipe = _recipe(spec, models)
    return Findings(fits, comparison.probabilities, comparison.confusion, notes, observer, recipe)


def _recipe(spec: InferenceSpec, models: list[Draws]) -> str:
    """The spec as TOML, with any size of community that was filled in."""
    tables = {}
    for draws in models:
        candidate = draws.candidate
        model = draws.candidate.model
        named = {*candidate.params, "individuals"}
        tables[candidate.name] = {
            "command": model.command_table(),
            "model": None if model.command_table() else model.reference,
            "area_scale": candidate.area_scale,
            "params": {n: value for n, value in draws.spec.fixed.items() if n in named} or None,
            "priors": candidate.prior.ranges,
        }
    top = {"draws": spec.draws, "islands": spec.islands, **spec.candidates[0].settings}
    return tomli_w.dumps(for_toml(top | {"models": tables}))
