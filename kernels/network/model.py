"""The declaration of `network`."""

from typing import Any

import numpy as np

from ecosweep.kernels import (
    Column,
    Curve,
    Guidance,
    Table,
)
from ecosweep.kernels.network import mean_field
from ecosweep.kernels.network.matrices import linked_share, read_signs
from ecosweep.kernels.network.parameters import LEAST_BURN_IN, MAX_SPECIES, NetworkParameters
from ecosweep.kernels.shared.burn_in import burn_in_corrected, refuse_early_window
from ecosweep.kernels.shared.deferred import DeferredModel
from ecosweep.kernels.shared.histograms import histogram_table
from ecosweep.kernels.shared.lifetimes import RICHNESS_SCALARS, lifetime_tables
from ecosweep.kernels.shared.rows import at_most

_TIME = Column("int64", "number of steps since the start of the burn-in")
_SPECIES = Column("int64", "the number that identifies the species")
_ABUNDANCE = Column("int64", "number of individuals")
_LIFETIME_RANGE = (1.0, 100.0)
_SHORT_BURN_IN = (
    "The burn-in is shorter than 2 / immigration steps, so the results may still depend on the "
    "starting community."
)
_MAX_INDIVIDUALS_FOR_A_CURVE = 2_000_000


class Network(DeferredModel[NetworkParameters]):
    name = "network"
    summary = (
        "Individuals that replace each other by a random matrix of contests (Solé et al. 1999)"
    )
    parameters = NetworkParameters
    scalars = {
        **RICHNESS_SCALARS,
        "linked_share": Column(
            "float64", "C*: the share of pairs of species in which one beats the other"
        ),
    }
    tables = {
        "series": Table(
            f"richness at the end of each step of the window {at_most()}",
            {"time": _TIME, "richness": Column("int64", "number of species present")},
        ),
        "species": Table(
            f"the species present at the end {at_most(MAX_SPECIES)}",
            {"species": _SPECIES, "abundance": _ABUNDANCE},
        ),
        "abundance_histogram": histogram_table(
            "histogram of abundances, with one bin for each abundance that was seen, including 0",
            "int64",
            "number of species, summed over the samples in the window",
        ),
        "trajectories": Table(
            f"the `tracked_species` at the end of each step of the window {at_most()}",
            {"time": _TIME, "species": _SPECIES, "abundance": _ABUNDANCE},
        ),
        **lifetime_tables("float64", burn_in_rows=False),
    }
    results_version = 2
    changes = (
        burn_in_corrected(2, lambda params: params.burn_in_steps > LEAST_BURN_IN, LEAST_BURN_IN),
    )
    may_change = (
        "burn_in",
        "window",
        "immigration",
        "sample_every",
        "tracked_species",
        "keep_lifetimes",
    )

    def check_branch(self, parent: NetworkParameters, params: NetworkParameters) -> None:
        super().check_branch(parent, params)
        refuse_early_window(params.burn_in_steps, parent.burn_in_steps + parent.window)

    def caveats(self, params: NetworkParameters) -> tuple[str, ...]:
        short = params.immigration > 0 and params.burn_in_steps * params.immigration < 2
        return (_SHORT_BURN_IN,) if short else ()

    def guidance(self, params: NetworkParameters) -> Guidance:
        ranges = {"lifetime": _LIFETIME_RANGE} if params.window > 2 * _LIFETIME_RANGE[1] else {}
        if params.immigration == 0:
            return Guidance(fit_ranges=ranges)
        chain = _chain(params)
        label = "mean field" if params.disorder == "annealed" else "mean field (approximate)"
        if _has_power_law(**chain):
            ranges["abundance"] = (1, min(30, params.individuals))
        return Guidance(
            caveats=self.caveats(params),
            fit_ranges=ranges,
            predictions={"mean_richness": (label, mean_field.mean_richness(**chain))},
            distributions=_abundance_curve(label, chain),
        )


def _chain(params: NetworkParameters) -> dict[str, Any]:
    """The arguments of the mean field's functions."""
    size, linked = params.drawn_species, params.linked_share
    if params.interactions is not None:
        signs = read_signs(params.interactions)
        size, linked = len(signs), linked_share(signs)
    return {
        "individuals": params.individuals,
        "pool_size": size,
        "immigration": params.immigration,
        "interaction": params.winning_share(linked),
    }


def _has_power_law(
    individuals: int, pool_size: int, immigration: float, interaction: float
) -> bool:
    """Whether λ < 1. Otherwise abundances have a hump, and an exponent would mean nothing."""
    return immigration * (individuals - 1) < (1 - immigration) * pool_size * interaction


def _abundance_curve(label: str, chain: dict[str, Any]) -> dict[str, Curve]:
    """The distribution of abundance of a species that is present."""
    if chain["individuals"] > _MAX_INDIVIDUALS_FOR_A_CURVE:
        return {}
    pmf = mean_field.stationary_law(**chain)[1:]
    return {"abundance": Curve(label, 1 + np.arange(len(pmf)), pmf / pmf.sum())}


MODEL = Network()
