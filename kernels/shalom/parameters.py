"""The parameters of `shalom`."""

from typing import Literal, Self

import pydantic

from ecosweep.kernels import InputTable, Parameters, parameter, refuse_if_set


class ShalomParameters(Parameters):
    design: Literal["community", "range"] = parameter(
        "community",
        "which of the paper's two worlds to use. Each table that you give replaces that part of it",
    )
    competition: bool = parameter(True, "whether species that share a resource compete")
    competitors: Literal["all", "closest_in_size"] = parameter(
        "all",
        "whether a species competes with `all` those that share its resources, or only with the "
        "next smaller and the next larger species of the pool (`closest_in_size`)",
    )
    demographic_noise: bool = parameter(False, "whether births and deaths fluctuate at random")
    catastrophes: bool = parameter(False, "whether catastrophes strike patches")
    dispersal: bool = parameter(
        False, "whether individuals move to neighbouring patches where their species grows faster"
    )
    years: int = parameter(10_000, "length of the run, in years", ge=1, le=10**9)
    steps_per_year: int = parameter(10, "number of integration steps per year", ge=1, le=100_000)
    integrator: Literal["exponential", "runge_kutta"] = parameter(
        "exponential",
        "`exponential` takes first-order steps, and adds normal noise to abundances. "
        "`runge_kutta` is the paper's method: fourth-order steps, with the noise of its equation "
        "2 on each birth and death rate. The paper takes 1000 such steps per year",
    )
    record_every: int = parameter(
        0, "number of years between records in the table `series`, or 0 for none", ge=0, le=10**9
    )

    landscape: InputTable | None = parameter(
        None,
        "a file with a rectangular grid of habitat names and no header. An empty cell belongs "
        "to no patch",
    )
    habitats: InputTable | None = parameter(
        None,
        "a file with the columns habitat and productivity, and optionally match, temperature "
        "and precipitation",
    )
    species: InputTable | None = parameter(
        None,
        "a file with the columns species and mass, and optionally each species' own rates and "
        "climate niche",
    )
    resources: InputTable | None = parameter(
        None, "a file with the columns habitat, resource and share"
    )
    diets: InputTable | None = parameter(None, "a file with the columns species, resource and use")
    matches: InputTable | None = parameter(
        None, "a file with the columns species, habitat and match"
    )
    cell_area: float | None = parameter(
        None,
        "area of one grid cell, in m² (if unset, 100 in `community` and 10,000 in `range`)",
        gt=0,
    )
    productivity_intercept: float | None = parameter(
        None,
        "c0 in max(0, c0 + c1·temperature·precipitation), which is used where a habitat's "
        "productivity is blank",
        symbol="c0",
    )
    productivity_slope: float | None = parameter(None, "c1 in the same formula", symbol="c1")

    birth_coefficient: float = parameter(
        1.0, "births per individual per year, for a species of 1 g", symbol="b0", ge=0
    )
    birth_exponent: float = parameter(-0.33, "exponent of body mass in the birth rate")
    death_coefficient: float = parameter(
        1.0, "deaths per individual per year, for a species of 1 g", symbol="d0", ge=0
    )
    death_exponent: float = parameter(-0.56, "exponent of body mass in the death rate")
    energy_coefficient: float = parameter(
        38.0,
        "energy needed by an individual of 1 g, in kcal per year (calibrated)",
        symbol="e0",
        gt=0,
    )
    energy_exponent: float = parameter(0.81, "exponent of body mass in the energy need")
    noise_strength: float = parameter(
        0.9,
        "strength of demographic noise with the `exponential` integrator (calibrated)",
        symbol="σ",
        ge=0,
    )
    noise_coefficient: float = parameter(
        1.0,
        "the divisor of demographic noise with the `runge_kutta` integrator, so a smaller value "
        "gives more noise",
        symbol="γ",
        ge=1e-6,
    )
    dispersal_coefficient: float = parameter(
        20.0,
        "emigration rate per unit of growth rate gained by moving (calibrated)",
        symbol="D",
        ge=0,
    )
    catastrophe_probability: float = parameter(
        0.1, "probability of a catastrophe in each year", ge=0, le=1
    )
    catastrophe_extent: float = parameter(
        0.5, "largest share of the patches that a catastrophe can strike", ge=0, le=1
    )
    catastrophe_loss: float = parameter(
        0.5, "largest share of a population that a catastrophe can kill", ge=0, le=1
    )
    initial: float = parameter(2.0, "starting abundance of every species in every patch", ge=0)
    threshold: float = parameter(1.0, "a population that falls below this abundance dies out", gt=0)
    keep_colonists: bool = parameter(
        False, "whether a population below `threshold` survives as long as migrants keep arriving"
    )

    @pydantic.model_validator(mode="after")
    def _check_noise(self) -> Self:
        unused, used = "noise_coefficient", "noise_strength"
        if self.integrator == "runge_kutta":
            unused, used = used, unused
        reason = f"has no effect with integrator = {self.integrator!r}: set {used} instead"
        refuse_if_set(self, [unused], reason)
        return self
