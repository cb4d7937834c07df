"""Pin the built-in models' outputs at a fixed seed, and the layout of their checkpoints.

Run `python -m tools.pin_results` after adding a model, a case or an output, or after raising a
model's `results_version` or `state_version`. It never changes what is pinned for a version.

Whole numbers, booleans and text must match exactly. The last bits of a float depend on the maths
library and the processor, so a column of floats is pinned by its signs and a geometric mean.
"""

import hashlib
import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ecosweep.kernels.contract.declaration import Array, Outputs, State
from ecosweep.kernels.contract.registry import load_model, model_names
from tests.kernels.pinned_cases import CASES
from tests.kernels.running import realise

FOLDER = Path(__file__).parents[1] / "tests" / "kernels" / "pinned"
SEED = 1
TOLERANCE = 1e-9

Pins = dict[str, list[Any]]


def read_pins(name: str) -> dict[str, Any]:
    path = FOLDER / f"{name}.json"
    pins: dict[str, Any] = json.loads(path.read_text()) if path.exists() else {}
    return pins


def summarise(outputs: Outputs) -> Pins:
    columns = {}
    for name, output in outputs.items():
        is_table = isinstance(output, dict)
        columns |= {f"{name}.{c}": output[c] for c in output} if is_table else {name: output}
    return {name: _summary(np.atleast_1d(values)) for name, values in columns.items()}


def _summary(values: Array) -> list[Any]:
    if values.dtype.kind != "f":
        return [_digest(values.tolist())]
    signs = np.where(np.isfinite(values), np.sign(values), values)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    # The weights make the order of the rows count.
    weights = 1 + np.arange(len(sizes)) * (math.sqrt(5) - 1) / 2 % 1
    mean = math.exp(np.average(np.log(sizes), weights=weights)) if len(sizes) else 0.0
    return [_digest(signs.tolist()), float(f"{mean:.13g}")]


def _digest(values: list[Any]) -> str:
    text = json.dumps(values)
    return text if len(text) < 16 else hashlib.sha256(text.encode()).hexdigest()[:12]


def changed(pinned: Pins, found: Pins) -> list[str]:
    """The pinned outputs that are missing or different."""

    def same(old: list[Any], new: list[Any]) -> bool:
        close = all(
            math.isclose(a, b, rel_tol=TOLERANCE) for a, b in zip(old[1:], new[1:], strict=False)
        )
        return len(old) == len(new) and old[0] == new[0] and close

    return [name for name, old in pinned.items() if not same(old, found.get(name, []))]


def run_case(name: str, case: str) -> Pins:
    return summarise(realise(load_model(name), SEED, **CASES[name][case]))


def first_case(name: str) -> tuple[str, Any]:
    """The name and the parameters of the case that has a checkpoint."""
    case, given = next(iter(CASES[name].items()))
    return case, load_model(name).parameters(**given)


def halfway_state(name: str) -> State:
    model, (_, params) = load_model(name), first_case(name)
    state = model.start(params, np.random.default_rng(SEED))
    while model.advance(params, state, 1) < 0.5:
        pass
    model.advance(params, state, 1)  # into the next piece of work, which may add arrays
    return state


def layout(state: State) -> dict[str, str]:
    return {name: f"{array.dtype}, rank {array.ndim}" for name, array in state.items()}


def read_checkpoint(name: str) -> State:
    with np.load(FOLDER / f"{name}.npz") as arrays:
        return dict(arrays)


def pin(name: str) -> None:
    model, old = load_model(name), read_pins(name)
    versions = {"results_version": model.results_version, "state_version": model.state_version}
    same_results, same_state = (old.get(key) == value for key, value in versions.items())
    outputs = {}
    for case in CASES[name]:
        kept = old["outputs"].get(case, {}) if same_results else {}
        found = run_case(name, case)
        if different := changed(kept, found):
            sys.exit(f"{name}, {case}: {', '.join(different)} changed. Raise results_version.")
        outputs[case] = found | kept
    state: dict[str, Any] = halfway_state(name)
    if same_state and layout(state) != old["state"]:
        sys.exit(f"{name}: the layout of its state changed. Raise state_version.")
    if not (same_results and same_state):
        np.savez_compressed(FOLDER / f"{name}.npz", **state)
    text = json.dumps(versions | {"state": layout(state), "outputs": outputs}, indent=1)
    one_line_each = text.replace("\n    ", " ").replace("[ ", "[").replace("\n   ]", "]")
    (FOLDER / f"{name}.json").write_text(one_line_each + "\n")


if __name__ == "__main__":
    for model_name in sys.argv[1:] or model_names():
        pin(model_name)
