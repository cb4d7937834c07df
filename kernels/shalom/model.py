"""The declaration of `shalom`, and how its results should be read."""

from collections.abc import Iterator
from typing import Self

import numpy as np
import pydantic

from ecosweep.kernels import Guidance, Model, Outputs, State
from ecosweep.kernels.shalom.layout import index_populations, rules_of
from ecosweep.kernels.shalom.outputs import SCALARS, TABLES, outputs_of
from ecosweep.kernels.shalom.parameters import ShalomParameters
from ecosweep.kernels.shalom.world import build_world, record_count


class CheckedParameters(ShalomParameters):
    """The tables are checked by building the world that they describe."""

    @pydantic.model_validator(mode="after")
    def _describes_a_world(self) -> Self:
        build_world(self)
        return self


class Shalom(Model[ShalomParameters]):
    name = "shalom"
    summary = "Body size and diversity in a landscape: a calibrated reconstruction (Ziv 2003)"
    parameters = CheckedParameters
    scalars = SCALARS
    tables = TABLES
    # The state is only abundances, so all may change but which species and patches there are.
    may_change = tuple(
        name
        for name in ShalomParameters.model_fields
        if name not in ("design", "landscape", "species", "initial", "threshold")
    )

    def start(self, params: ShalomParameters, rng: np.random.Generator) -> State:
        from ecosweep.kernels import new_stream

        world = build_world(params)
        abundance = np.tile(world.species.initial, (len(world.patches), 1))
        series = np.zeros((record_count(params), *abundance.shape))
        series[:1] = abundance
        return {
            "abundance": abundance,
            "year": np.array(0),
            "catastrophe_count": np.array(0),
            "last_seen": np.zeros(abundance.shape[1], dtype=np.int64),
            "series": series,
            "stream": new_stream(rng),
        }

    def branch(
        self,
        parent: ShalomParameters,
        params: ShalomParameters,
        state: State,
        rng: np.random.Generator,
    ) -> State:
        first = super().branch(parent, params, state, rng)
        first["series"] = np.zeros((record_count(params), *state["abundance"].shape))
        first["parent_years"] = np.array(parent.years)
        return first

    def check_branch(self, parent: ShalomParameters, params: ShalomParameters) -> None:
        super().check_branch(parent, params)
        if params.years <= parent.years:
            raise ValueError(
                f"years = {params.years} counts from the start of the parent, so it must be more "
                f"than the parent's {parent.years}"
            )

    def advance(self, params: ShalomParameters, state: State, work: int) -> float:
        """A unit of work is a year."""
        from ecosweep.kernels.shalom.years import run_years

        rules, year = rules_of(params), int(state["year"])
        last = min(params.years, year + work)
        populations = index_populations(rules, state["abundance"])
        state["catastrophe_count"] += run_years(
            rules,
            populations,
            state["stream"],
            year + 1,
            last,
            state["last_seen"],
            state["series"],
            state["abundance"].copy(),
        )
        if populations.too_fast[0]:
            raise FloatingPointError(
                "a patch was so crowded that its deaths were too fast for the Runge-Kutta step: "
                "raise steps_per_year, or lower `initial` or dispersal_coefficient"
            )
        state["year"] = np.array(last)
        return last / params.years

    def finish(self, params: ShalomParameters, state: State) -> Outputs:
        return outputs_of(params, state)

    def guidance(self, params: ShalomParameters) -> Guidance:
        return Guidance(caveats=tuple(_caveats(params)))


def _caveats(params: ShalomParameters) -> Iterator[str]:
    yield (
        "This is a calibrated reconstruction of SHALOM. The paper gives no coefficients, so the "
        "defaults of energy_coefficient, noise_strength and dispersal_coefficient were fitted to "
        "its richness figures, and agreement with those figures is no evidence for the model."
    )
    if params.dispersal and not params.keep_colonists:
        yield (
            "With dispersal and keep_colonists = false, migrants to an empty patch die unless "
            "at least `threshold` of them arrive within one step, so results depend on "
            "steps_per_year."
        )
    if params.integrator == "runge_kutta" and params.demographic_noise:
        yield (
            "With the runge_kutta integrator, the variance of demographic noise is proportional "
            "to the length of a step, so results depend on steps_per_year. The paper uses 1000."
        )
    world = build_world(params)
    derived = any(not record["productivity"].text for record in world.habitats.records)
    if derived or not np.isnan(world.species.niche).all():
        yield ("The climate rules are ecosweep's own, and have not been checked against any data.")
    if barren := int((world.supply == 0).sum()):
        yield f"The climate leaves {barren} of the patches barren: nothing breeds there."
    if crowded := int((world.first_death_rates() > params.steps_per_year).any(axis=1).sum()):
        yield (
            f"In {crowded} of the patches the starting populations are so far above capacity that "
            "most die within one step, so who survives depends on the step. Lower `initial`, or "
            "raise cell_area or steps_per_year."
        )
    if world.food.unused:
        yield f"No species uses these resources: {', '.join(world.food.unused)}."


MODEL = Shalom()
