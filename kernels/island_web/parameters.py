"""The parameters of `island_web`, and the values that follow from `response` and `area`."""

import math
from typing import Literal, NamedTuple, Self

import pydantic

from ecosweep.kernels import Parameters, parameter, refuse_if_set
from ecosweep.kernels.shared.burn_in import refuse_long_burn_in
from ecosweep.kernels.shared.lifetimes import KEEP_LIFETIMES, check_lifetime_rows
from ecosweep.kernels.shared.rows import check_rows

SAME_TIME = 1 + 1e-12
"""Times within this ratio are one moment, so that rounding cannot put an arrival first."""

MAX_SPECIES = 5_000_000

_LONGEST_BATCH = 0.05
_DEFAULT_SAMPLES = 500
_MAX_ARRIVALS = 1e11
_MANY_ARRIVALS = 1e8


class Resolved(NamedTuple):
    """The parameters whose defaults depend on others, with those defaults filled in."""

    immigration: float
    resource_ratio: float
    max_strength: float
    self_damping: float
    burn_in: float
    window: float


_FIGURE_9 = Resolved(10.0, 1e5, 2.0, 1.0, 1000.0, 1000.0)
_FIGURE_4 = Resolved(1000.0, 1e3, 5000.0, 1000.0, 10.0, 10.0)


class IslandWebParameters(Parameters):
    response: Literal["ratio", "lotka_volterra", "constant_resource"] = parameter(
        "ratio",
        "functional response: `ratio` is ratio-dependent (the paper's model B), "
        "`lotka_volterra` is model A, and `constant_resource` is model A with a resource that "
        "is never depleted",
    )
    immigration: float | None = parameter(
        None,
        "number of new species per unit time (if unset, 10 for `ratio`, otherwise 1000)",
        symbol="I",
        gt=0,
    )
    resource_ratio: float | None = parameter(
        None,
        "the resource divided by the extinction threshold (if unset, 1e5 for `ratio`, otherwise "
        "1000)",
        symbol="R/N_c",
        gt=1,
        le=1e100,
    )
    max_strength: float | None = parameter(
        None,
        "link strengths are drawn uniformly from 0 to this value (if unset, 2 for `ratio`, "
        "otherwise 5000)",
        symbol="c_max, γ_max",
        gt=0,
    )
    self_damping: float | None = parameter(
        None,
        "self-limitation: the rate of loss per unit of biomass squared (if unset, 1 for "
        "`ratio`, otherwise 1000)",
        symbol="β",
        ge=0,
    )
    dissipation: float = parameter(1.0, "rate of loss per unit of biomass", symbol="α", ge=0)
    efficiency: float = parameter(
        1.0, "the share of eaten biomass that a predator gains", symbol="η", gt=0, le=1
    )
    max_prey: int = parameter(
        4, "each immigrant species has from 1 to this many prey", symbol="ℓ_max", ge=1, le=1000
    )
    arrival_size: float = parameter(
        4.0,
        "an immigrant's starting biomass divided by the extinction threshold",
        symbol="N_ini/N_c",
        ge=1,
        le=1e100,
    )
    initial_richness: int = parameter(
        0,
        "number of species on the island at time 0, each with an immigrant's biomass",
        ge=0,
        le=100_000,
    )
    initial_web: Literal["cascade", "random"] = parameter(
        "cascade",
        "whether each of those species takes its prey among the resource and the species before "
        "it (`cascade`), or among the resource and all the others, which allows loops (`random`)",
    )
    immigration_stop: float | None = parameter(
        None, "the time at which immigration stops (if unset, it never does)", ge=0
    )
    burn_in: float | None = parameter(
        None,
        "time that passes before measurement starts (if unset, at least 1000 for `ratio` and "
        "otherwise 10, and longer where the rates call for it)",
        ge=0,
        le=1e12,
    )
    window: float | None = parameter(
        None,
        "length of time, after the burn-in, over which means are taken (if unset, 1000 for "
        "`ratio`, otherwise 10)",
        gt=0,
        le=1e12,
    )
    record_every: float | None = parameter(
        None,
        "time between samples, which are the rows of the table `series` (if unset, 1/500 of the "
        "run)",
        gt=0,
    )
    keep_lifetimes: bool = parameter(True, KEEP_LIFETIMES)
    engine: Literal["sequential", "batched"] = parameter(
        "sequential",
        "`sequential` adds each immigrant at its own time. `batched` adds together those that "
        "arrive within 0.05 time units, which is approximate but faster above 40 arrivals per "
        "unit time, and works only with `ratio`",
    )
    tolerance: float = parameter(
        1e-3, "relative error allowed in one step of the integrator", ge=1e-12, le=0.01
    )
    area: float | None = parameter(
        None,
        "the island's area. If given, it sets `immigration`, `resource_ratio` and "
        "`self_damping`, as `area_mapping` says",
        symbol="A",
        gt=0,
        le=1e50,
    )
    area_mapping: Literal["resource", "threshold", "density"] = parameter(
        "resource",
        "what is proportional to area: both `resource_ratio` and `self_damping` (`resource`), "
        "only `resource_ratio` (`threshold`), or neither (`density`)",
    )
    immigration_coefficient: float = parameter(
        10.0, "when `area` is given, k in the immigration rate I_0 + k √A", symbol="k", ge=0
    )
    base_immigration: float = parameter(
        0.0,
        "when `area` is given, the part of immigration that does not depend on it",
        symbol="I_0",
        ge=0,
    )
    unit_resource_ratio: float = parameter(
        1000.0,
        "when `area` is given, the `resource_ratio` of an island of area 1",
        symbol="n_0",
        gt=0,
        le=1e50,
    )
    unit_self_damping: float = parameter(
        1.0, "when `area` is given, the `self_damping` of an island of area 1", symbol="β_0", ge=0
    )

    @property
    def resolved(self) -> Resolved:
        chosen = {name: getattr(self, name) for name in Resolved._fields} | self._from_area()
        rates = self._defaults._replace(**{k: float(v) for k, v in chosen.items() if v is not None})
        # Where immigration stops there is no steady state to wait for.
        if self.burn_in is not None or self.immigration_stop is not None or not rates.immigration:
            return rates
        return rates._replace(burn_in=max(rates.burn_in, self._settling_time(rates)))

    @property
    def settles_slowly(self) -> bool:
        return self.resolved.burn_in > self._defaults.burn_in

    def check_effort(self) -> None:
        if self.burn_in is None and self.settles_slowly:
            rates = self.resolved
            refuse_long_burn_in(rates.burn_in, _MANY_ARRIVALS / max(rates.immigration, 1))

    @property
    def _defaults(self) -> Resolved:
        return _FIGURE_9 if self.response == "ratio" else _FIGURE_4

    def _settling_time(self, rates: Resolved) -> float:
        """The slowest of arrival, growth and filling. The factors come from long runs."""
        if self.response == "ratio":  # about β basal species arrive before they compete
            filling = 5 * min(rates.self_damping, rates.resource_ratio)
        else:
            filling = 10 + 40 * math.log10(rates.resource_ratio / _FIGURE_4.resource_ratio)
        return max(30 / rates.immigration, 100 / max(rates.max_strength, self.dissipation), filling)

    @property
    def duration(self) -> float:
        resolved = self.resolved
        return resolved.burn_in + resolved.window

    @property
    def arrivals_end(self) -> float:
        stop = self.immigration_stop
        return self.duration if stop is None else min(float(stop), self.duration)

    @property
    def sample_interval(self) -> float:
        interval = self.duration / _DEFAULT_SAMPLES
        if self.burn_in is None and self.settles_slowly:  # the window still needs its samples
            interval = min(interval, max(self.resolved.window / 20, interval / 100))
        return float(self.record_every or interval)

    def samples_until(self, time: float) -> int:
        """How many samples are taken from time 0 to this time, both included."""
        return int(time * SAME_TIME / self.sample_interval) + 1

    @property
    def batch(self) -> int:
        if self.engine == "sequential":
            return 1
        return max(1, int(_LONGEST_BATCH * self.resolved.immigration * SAME_TIME))

    def _from_area(self) -> dict[str, float]:
        if self.area is None:
            return {}
        return {
            "immigration": self.base_immigration
            + self.immigration_coefficient * math.sqrt(self.area),
            "resource_ratio": self.unit_resource_ratio
            * (1 if self.area_mapping == "density" else self.area),
            "self_damping": self.unit_self_damping
            * (self.area if self.area_mapping == "resource" else 1),
        }

    @pydantic.model_validator(mode="after")
    def _check_area(self) -> Self:
        instead = {
            "immigration": "immigration_coefficient",
            "resource_ratio": "unit_resource_ratio",
            "self_damping": "unit_self_damping",
        }
        if self.area is None:
            mapping = ["area_mapping", "base_immigration", *instead.values()]
            refuse_if_set(self, mapping, "has no effect without area: give area, or leave it out")
            return self
        for name, other in instead.items():
            reason = f"cannot be given with area, which determines it: leave it out, or set {other}"
            refuse_if_set(self, [name], reason)
        if self.resolved.immigration == 0:
            raise ValueError(
                "no species would arrive: make immigration_coefficient or base_immigration positive"
            )
        if self.resolved.resource_ratio <= 1:
            raise ValueError(
                f"area = {self.area:g} gives a resource_ratio of {self.resolved.resource_ratio:g}, "
                "which must exceed 1: raise area or unit_resource_ratio"
            )
        return self

    @pydantic.model_validator(mode="after")
    def _check_run(self) -> Self:
        resolved = self.resolved
        if self.engine == "batched" and self.response != "ratio":
            raise ValueError(
                f"engine = 'batched' is too coarse for response = {self.response!r}: "
                "use 'sequential'"
            )
        if resolved.window < 1e-9 * max(1.0, resolved.burn_in):
            raise ValueError(f"window = {resolved.window:g} is too short to measure: lengthen it")
        if self.record_every is not None and self.record_every > resolved.window:
            raise ValueError(
                f"record_every = {self.record_every:g} must be at most the window, "
                f"{resolved.window:g}"
            )
        check_rows("series", self.duration / self.sample_interval, "raise record_every")
        arrivals = resolved.immigration * max(self.arrivals_end, _LONGEST_BATCH)
        if arrivals > _MAX_ARRIVALS:
            raise ValueError(
                f"immigration of {resolved.immigration:g} means {arrivals:.3g} arrivals, and the "
                f"limit is {_MAX_ARRIVALS:g}: lower it, or shorten burn_in and window"
            )
        check_rows("species", self.batch, "lower immigration", MAX_SPECIES)
        if not self.initial_richness:
            reason = "has no effect on an empty island: give initial_richness, or leave it out"
            refuse_if_set(self, ["initial_web"], reason)
        links = self.initial_richness * min(self.max_prey, self.initial_richness)
        check_rows("links", links, "lower initial_richness or max_prey")
        if self.keep_lifetimes:
            check_lifetime_rows(arrivals + self.initial_richness)
        return self
