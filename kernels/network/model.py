"""The declaration of `network`."""

from typing import Any

import numpy as np

from ecosweep.kernels.contract import Array, Column, Curve, Guidance, Model, Outputs, State, Table
from ecosweep.kernels.network import mean_field
from ecosweep.kernels.network.matrices import linked_share, read_signs
from ecosweep.kernels.network.parameters import NetworkParameters
from ecosweep.kernels.shared.histograms import histogram_table
from ecosweep.kernels.shared.lifetimes import RICHNESS_SCALARS, lifetime_tables

_TIME = Column("int64", "Steps since the start of the burn-in.")
_SPECIES = Column("int64", "The species' number.")
_LIFETIME_RANGE = (1, 100)
_MOST_INDIVIDUALS_FOR_A_CURVE = 2_000_000


class Network(Model[NetworkParameters]):
    name = "network"
    summary = (
        "Individuals that replace each other by a random matrix of contests (Solé et al. 1999)"
    )
    parameters = NetworkParameters
    scalars = {
        **RICHNESS_SCALARS,
        "linked_share": Column("float64", "C*: the share of pairs in which one beats the other."),
    }
    tables = {
        "series": Table(
            "The end of each step of the window.",
            {"time": _TIME, "richness": Column("int64", "Species present.")},
        ),
        "species": Table(
            "The species present at the end.",
            {"species": _SPECIES, "abundance": Column("int64", "Individuals.")},
        ),
        "abundance_histogram": histogram_table(
            "A bin for each abundance that was seen, 0 included.",
            "int64",
            "Species, summed over the window's samples.",
        ),
        "trajectories": Table(
            "The `tracked_species` at the end of each step of the window.",
            {"time": _TIME, "species": _SPECIES, "population": Column("int64", "Individuals.")},
        ),
        **lifetime_tables("float64", burn_in_rows=False),
    }

    def start(self, params: NetworkParameters, rng: np.random.Generator) -> State:
        from ecosweep.kernels.network import realisation

        return realisation.start(params, rng)

    def advance(self, params: NetworkParameters, state: State, work: int) -> float:
        from ecosweep.kernels.network import realisation

        return realisation.advance(params, state, work)

    def finish(self, params: NetworkParameters, state: State) -> Outputs:
        from ecosweep.kernels.network import realisation

        return realisation.finish(params, state)

    def guidance(self, params: NetworkParameters) -> Guidance:
        ranges: dict[str, tuple[float, float]] = {"abundance": (1, min(30, params.individuals))}
        if params.window > 2 * _LIFETIME_RANGE[1]:
            ranges["lifetime"] = _LIFETIME_RANGE
        if params.immigration == 0:
            return Guidance(fit_ranges=ranges)
        caveats = (
            "The burn-in is shorter than 2 / immigration steps, so the start may not be forgotten.",
        )
        richness, law = _mean_field(params)
        label = "mean field" if params.disorder == "annealed" else "mean field (approximate)"
        return Guidance(
            caveats=caveats if params.burn_in * params.immigration < 2 else (),
            fit_ranges=ranges,
            predictions={"mean_richness": (label, richness)},
            distributions={"abundance": Curve(label, 1 + np.arange(len(law)), law)}
            if len(law)
            else {},
        )


def _mean_field(params: NetworkParameters) -> tuple[float, Array]:
    """Mean richness, and the probabilities of abundances 1 .. N for a species that is present."""
    size, linked = params.drawn_species, params.linked_share
    if params.matrix is not None:
        signs = read_signs(params.matrix)
        size, linked = len(signs), linked_share(signs)
    chain: dict[str, Any] = {
        "individuals": params.individuals,
        "pool_size": size,
        "immigration": params.immigration,
        "interaction": params.winning_share(linked),
    }
    richness = mean_field.mean_richness(**chain)
    if params.individuals > _MOST_INDIVIDUALS_FOR_A_CURVE:
        return richness, np.empty(0)
    law = mean_field.stationary_law(**chain)[1:]
    return richness, law / law.sum()


MODEL = Network()
