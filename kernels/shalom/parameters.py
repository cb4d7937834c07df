"""The parameters of `shalom`."""

from typing import Literal, Self

import pydantic

from ecosweep.kernels.input_table import InputTable
from ecosweep.kernels.parameters import Parameters, parameter


class ShalomParameters(Parameters):
    design: Literal["community", "range"] = parameter(
        "community", "the paper's world; each table that you give replaces that part of it"
    )
    competition: bool = parameter(True, "whether species that share a resource compete")
    demographic_noise: bool = parameter(False, "whether births and deaths fluctuate")
    catastrophes: bool = parameter(False, "whether catastrophes strike patches")
    dispersal: bool = parameter(False, "whether individuals move to better neighbouring patches")
    years: int = parameter(10_000, "length of the run", ge=1, le=10**9)
    steps_per_year: int = parameter(10, "steps of the integrator in a year", ge=1, le=100_000)
    record_every: int = parameter(0, "years between rows of `series`; 0 for none", ge=0, le=10**9)

    landscape: InputTable | None = parameter(
        None, "a rectangle of habitat names with no header; an empty cell belongs to no patch"
    )
    habitats: InputTable | None = parameter(
        None, "columns habitat, productivity; optionally match, temperature, precipitation"
    )
    species: InputTable | None = parameter(
        None, "columns species, mass; optionally a species' own rates and its climate niche"
    )
    resources: InputTable | None = parameter(None, "columns habitat, resource, share")
    diets: InputTable | None = parameter(None, "columns species, resource, use")
    matches: InputTable | None = parameter(None, "columns species, habitat, match")
    cell_area: float | None = parameter(
        None, "area of a cell in m²; unset, 100 in `community` and 10,000 in `range`", gt=0
    )
    productivity_intercept: float | None = parameter(
        None, "a blank productivity is max(0, c0 + c1·temperature·precipitation)", symbol="c0"
    )
    productivity_slope: float | None = parameter(None, "slope of that line", symbol="c1")

    birth_coefficient: float = parameter(1.0, "births a year at 1 g", symbol="b0", ge=0)
    birth_exponent: float = parameter(-0.33, "power of mass in the birth rate")
    death_coefficient: float = parameter(1.0, "deaths a year at 1 g", symbol="d0", ge=0)
    death_exponent: float = parameter(-0.56, "power of mass in the death rate")
    energy_coefficient: float = parameter(
        38.0, "energy need at 1 g, in kcal a year (calibrated)", symbol="e0", gt=0
    )
    energy_exponent: float = parameter(0.81, "power of mass in the energy need")
    noise_strength: float = parameter(
        0.9, "strength of demographic noise (calibrated)", symbol="σ", ge=0
    )
    dispersal_coefficient: float = parameter(
        20.0, "emigration for each unit of growth rate gained (calibrated)", symbol="D", ge=0
    )
    catastrophe_probability: float = parameter(0.1, "chance of a catastrophe in a year", ge=0, le=1)
    catastrophe_extent: float = parameter(
        0.5, "largest share of the patches that one strikes", ge=0, le=1
    )
    catastrophe_loss: float = parameter(
        0.5, "largest share of a population that one kills", ge=0, le=1
    )
    initial: float = parameter(2.0, "starting abundance of every species in every patch", ge=0)
    threshold: float = parameter(1.0, "least abundance that survives a step", gt=0)
    keep_colonists: bool = parameter(
        False, "spare a population below `threshold` while migrants keep arriving"
    )

    @pydantic.model_validator(mode="after")
    def _describes_a_world(self) -> Self:
        from ecosweep.kernels.shalom.world import build_world  # which imports this module

        build_world(self)
        return self
