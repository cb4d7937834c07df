"""The parameters of `webworld`."""

import math
from typing import Annotated, Literal, Self

import pydantic

from ecosweep.kernels import Parameters, parameter, refuse_if_set

MAX_RECORDS = 1_000_000
MAX_SNAPSHOT_ROWS = 2_000_000
"""About 1 GB of memory."""
MAX_SNAPSHOTS = MAX_SNAPSHOT_ROWS // 10
"""As many as would fit for a web of only ten species."""
MAX_SPECIES = 3000
"""The arrays of a web this large take nearly 2 GB."""
_USUAL_EFFORT = 1e-6
_SCALED_PRODUCT = 0.1
_CROWDED = 65.0, 3.0
"""Webs at the defaults seldom pass this richness, or this sum of deaths to minimum efforts."""
_OTHER_RULES = (
    "efficiency",
    "saturation",
    "features_per_species",
    "effort_floor",
    "effort_tolerance",
)
_Count = Annotated[int, pydantic.Field(ge=1)]
_Rule = Literal["random", "most_connected", "least_connected", "most_abundant", "least_abundant"]


class WebworldParameters(Parameters):
    attempts: int = parameter(
        100_000, "number of mutants that try to invade in one run", ge=1, le=10**12
    )
    resource: float = parameter(
        1e5, "supply of resource from the environment", symbol="R", gt=1, le=10**12
    )
    competition: float = parameter(
        0.5,
        "strength of competition between species that share no features",
        symbol="c",
        ge=0,
        lt=1,
    )
    efficiency: float = parameter(
        0.1,
        "ecological efficiency: the share of eaten prey that becomes predators",
        symbol="λ",
        gt=0,
        le=1,
    )
    saturation: float = parameter(
        0.005, "saturation constant of the functional response", symbol="b", gt=0
    )
    possible_features: int = parameter(
        500, "number of features that a species could have", symbol="K", ge=2, le=5000
    )
    features_per_species: int = parameter(
        10, "number of features that each species has", symbol="L", ge=1
    )
    minimum_effort: Annotated[float, pydantic.Field(gt=0, lt=0.01)] | Literal["scaled"] = parameter(
        _USUAL_EFFORT,
        "smallest share of its foraging effort that a predator spends on any possible prey. "
        "`scaled` is 0.1 / `resource`, or the default if that is smaller",
        symbol="f_min",
    )
    effort_tolerance: float = parameter(
        0.1,
        "foraging efforts count as balanced when a sweep changes none by this share of itself",
        ge=0.001,
        le=0.5,
    )
    engine: Literal["fast", "unchecked", "checked", "sparse"] = parameter(
        "fast",
        "how each equilibrium is found: `sparse` follows the populations through time, "
        "`unchecked` solves for it, `checked` follows them until they are calm and then solves, "
        "and `fast` is `unchecked` until a web is crowded and then `checked`",
    )
    record_every: int | None = parameter(
        None,
        "number of attempts between rows of the table `series` (if unset, 1% of the run)",
        ge=1,
    )
    snapshot_every: int = parameter(
        0,
        "number of attempts between snapshots of all species, or 0 for none; a run can take "
        f"{MAX_SNAPSHOTS:,} snapshots",
        ge=0,
    )
    remove: _Count | _Rule | None = parameter(
        None,
        "in a branch, the species to take out of the parent's web: its number, or a rule that "
        "chooses it",
    )
    remove_count: _Count | Literal["all"] = parameter(
        1, "number of species that the rule removes in turn. `all` goes on until none is left"
    )

    @property
    def effort_floor(self) -> float:
        """`minimum_effort` as a number."""
        if self.minimum_effort == "scaled":
            return min(_USUAL_EFFORT, _SCALED_PRODUCT / self.resource)
        return self.minimum_effort

    @property
    def may_be_crowded(self) -> bool:
        """False at the defaults, where solving alone shows no bias, and where webs are poorer."""
        usual = WebworldParameters.model_construct()
        return (
            self.resource > usual.resource
            or self.competition < usual.competition
            or self.possible_features > usual.possible_features
            or any(getattr(self, name) != getattr(usual, name) for name in _OTHER_RULES)
        )

    @property
    def crowding_limits(self) -> tuple[float, float]:
        """The richness, and the sum of deaths, above which the checked method is used."""
        if self.engine == "checked":
            return 0.0, 0.0
        if self.engine == "fast" and self.may_be_crowded:
            return _CROWDED
        return math.inf, math.inf

    @property
    def series_stride(self) -> int:
        return self.record_every or max(1, self.attempts // 100)

    @property
    def max_snapshot_rows(self) -> int:
        """Each row holds its species' features, so fewer fit when those are many."""
        return MAX_SNAPSHOT_ROWS * 10 // max(10, self.features_per_species)

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.features_per_species >= self.possible_features:
            raise ValueError(
                f"features_per_species ({self.features_per_species}) must be less than "
                f"possible_features ({self.possible_features})"
            )
        if not isinstance(self.remove, str):
            refuse_if_set(self, ["remove_count"], 'needs a rule, such as remove = "random"')
        for name, limit in [("record_every", MAX_RECORDS), ("snapshot_every", MAX_SNAPSHOTS)]:
            stride = getattr(self, name)
            if stride and self.attempts / stride > limit:
                raise ValueError(
                    f"{name} = {stride} would record {self.attempts // stride:,} times in "
                    f"{self.attempts:,} attempts, and the limit is {limit:,}: make it larger"
                )
        return self
