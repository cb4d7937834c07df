"""Whether a spec may add to a store, and what the store records of it."""

import dataclasses
import datetime
import platform

from ecosweep.errors import InputError
from ecosweep.models.builtin import BuiltinModel
from ecosweep.models.environment import versions
from ecosweep.spec.validation import Spec
from ecosweep.store.manifest import RUNS, Identity, Manifest, Request, Software
from ecosweep.store.serialisation import canonical, recordable, recorded


def manifest_of(spec: Spec) -> Manifest:
    model = spec.model
    return Manifest(
        identity=Identity(
            model=model.name,
            seed=spec.seed,
            common_random_numbers=spec.common_random_numbers,
            fixed=recorded(spec.fixed),
            swept=spec.swept,
        ),
        request=Request(
            reference=model.reference,
            summary=model.summary,
            builtin=isinstance(model, BuiltinModel),
            replicates=spec.replicates,
            until=dataclasses.asdict(spec.until) if spec.until else None,
            planned=len(spec.points) * spec.replicates,
        ),
        history=[
            Software(
                date=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
                first_run=0,
                code=model.code_digest(),
                versions=versions(),
                platform=f"{platform.system()} {platform.machine()}",
            )
        ],
    )


def check_compatible(
    spec: Spec, new: Manifest, stored: Manifest, where: str, allow_code_change: bool
) -> None:
    """Refuse a spec whose runs would not belong with those stored."""
    if differences := _differences(spec, new.identity, stored.identity):
        raise InputError(
            f"{where} holds another ensemble: {'; '.join(differences)}. Use the stored settings, "
            "or give a new store."
        )
    changed = stored.rows(RUNS) and new.history[-1].code != stored.history[-1].code
    if changed and not allow_code_change:
        raise InputError(
            f"The code of {spec.model.name} has changed since the runs in {where} were made. Give "
            "a new store, or, if old and new runs may be mixed, pass --allow-code-change "
            "(allow_code_change=True in Python); the store will record it."
        )


def record_request(new: Manifest, stored: Manifest) -> None:
    stored.request = new.request
    now = new.history[-1].model_copy(update={"first_run": stored.rows(RUNS)})
    stored.history = [earlier for earlier in stored.history if earlier.first_run < now.first_run]
    facts = {"code", "versions", "platform"}
    if not stored.history or stored.history[-1].model_dump(include=facts) != now.model_dump(
        include=facts
    ):
        stored.history.append(now)


def _differences(spec: Spec, new: Identity, stored: Identity) -> list[str]:
    if new.model != stored.model:
        return [f"its model is {stored.model}, not {new.model}"]
    pairs = {
        "seed": (stored.seed, new.seed),
        "common_random_numbers": (stored.common_random_numbers, new.common_random_numbers),
        "list of swept parameters": (sorted(stored.swept), sorted(new.swept)),
    }
    for name, declared in spec.model.parameters.items():
        if name in new.fixed or name in stored.fixed:
            # A parameter that a later release added was at its default.
            default = recorded(declared.default) if recordable(declared.default) else None
            if name not in stored.swept and name not in new.swept:
                pairs[name] = (stored.fixed.get(name, default), new.fixed.get(name))
    texts = {name: [canonical(value) for value in pair] for name, pair in pairs.items()}
    return [
        f"its {name} is {before[:80]}, not {now[:80]}"
        for name, (before, now) in texts.items()
        if before != now
    ]
