"""The experiment of removing species in turn: which goes next, and what each removal cost."""

import numpy as np

from ecosweep.kernels import Array, Outputs, State
from ecosweep.kernels.webworld.outputs import LINK_THRESHOLD
from ecosweep.kernels.webworld.parameters import WebworldParameters
from ecosweep.kernels.webworld.web import SPECIES, Web


def new_record(params: WebworldParameters, web: Web) -> State:
    """A row of `losses` has the removal's number, a species, its level, and 1 if secondary."""
    richness = int(web.size[0] - 1)
    count = richness if params.remove_count == "all" else params.remove_count
    return {
        "first_richness": np.array(richness),
        "removals_left": np.array(0 if params.remove is None else min(count, richness)),
        "losses": np.zeros((0, 4), np.int64),
    }


def next_victim(rule: int | str | None, web: Web, chance: float) -> int:
    """The slot of the species to remove. `chance` is uniform, and decides between equals."""
    size = web.size[0]
    linked = web.effort[:size, :size] > LINK_THRESHOLD
    # The environment is no species, so a link to it does not count.
    connections = (linked | linked.T)[1:, 1:].sum(axis=1)
    if isinstance(rule, int):
        priority = web.identity[1:size, SPECIES] == rule
        if not priority.any():
            raise ValueError(f"remove = {rule}, but the parent's web has no such species")
    else:
        priority = {
            "random": np.zeros(size - 1),
            "most_connected": connections,
            "least_connected": -connections,
            "most_abundant": web.abundance[1:size],
            "least_abundant": -web.abundance[1:size],
        }[str(rule)]
    first = np.flatnonzero(priority == priority.max())
    return 1 + int(first[int(chance * len(first))])


def record_losses(state: State, before: dict[str, Array], victim: int, web: Web) -> None:
    """`before` is the table of species from which `victim` was then taken."""
    names = before["species"]
    lost = ~np.isin(names, web.identity[: web.size[0], SPECIES])
    number = np.full(len(names), 1 + state["losses"][:, 0].max(initial=0))
    rows = np.column_stack([number, names, before["level"], names != victim])[lost]
    state["losses"] = np.concatenate([state["losses"], rows])
    state["removals_left"] = np.array(min(state["removals_left"] - 1, web.size[0] - 1))


def removal_outputs(state: State) -> Outputs:
    first = int(state["first_richness"])
    number, species, level, flag = state["losses"].T
    secondary = flag > 0
    removal, lost = np.unique(number, return_counts=True)
    richness = first - lost.cumsum()
    halved = removal[2 * richness <= first]
    return {
        "secondary_extinctions": int(secondary.sum()),
        "robustness": halved[0] / first if len(halved) else np.nan,
        "removals": {
            "removal": removal,
            "species": species[~secondary],
            "secondary_extinctions": lost - 1,
            "richness": richness,
            "removed_share": removal / first,
            "secondary_share": (lost - 1).cumsum() / first,
        },
        "losses": {"removal": number, "species": species, "level": level, "secondary": secondary},
    }
