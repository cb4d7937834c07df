"""What is measured each night. Names are kept in baselines and histories, so they never change."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import polars as pl

from ecosweep.studies import measures
from ecosweep.studies.estimates import Estimate
from ecosweep.studies.experiments import Ensemble
from ecosweep.studies.measures import LATE
from ecosweep.studies.nightly import estimators, posterior
from ecosweep.studies.nightly.estimators import ErrorRatio, Fitted
from ecosweep.studies.nightly.outputs import MEANS, Mean, predator_share

Measure = Callable[[Ensemble], Estimate]

# The bootstrap's own noise is 0.035 at 400 resamples. The rest allows for nonlinear estimators.
_ERROR_RATIO_SPREAD = 0.06

_TREATMENTS = {
    "competition": (False, False, False),
    "catastrophes": (False, True, False),
    "noise": (True, False, False),
    "both": (True, True, False),
    "dispersal": (True, True, True),
}


@dataclass(frozen=True)
class Check:
    name: str
    """The model's name, a full stop, and the quantity's."""
    experiment: str
    meaning: str
    measure: Measure
    expected: float | None = None
    """A value known in advance. The baseline then gives only the spread, and cannot move it."""
    spread: float | None = None
    """With `expected`, a standard deviation set in advance. The baseline is then not used."""
    quick: bool = True
    """Whether a quick night includes it."""

    @property
    def model(self) -> str:
        return self.name.partition(".")[0]


def _means(model: str, **outputs: str) -> Iterator[Check]:
    """For each experiment, named without its model, the names in `MEANS` of what it measures."""
    for experiment, names in outputs.items():
        for name in names.split():
            measure = MEANS[name]
            yield Check(
                f"{model}.{experiment}_{name}", f"{model}_{experiment}", measure.meaning, measure
            )


def _with_error(name: str, experiment: str, meaning: str, fitted: Fitted) -> Iterator[Check]:
    yield Check(name, experiment, meaning, fitted)
    ratio = "its standard error, divided by a jackknife's"
    yield Check(f"{name}_error", experiment, ratio, ErrorRatio(fitted), 1.0, _ERROR_RATIO_SPREAD)


def _webworld() -> Iterator[Check]:
    yield from _means(
        "webworld",
        saturated="establishments mean_richness",
        high_floor="mean_richness total_abundance establishments effort",
        crowded="mean_richness establishments",
        scaled_floor="mean_richness establishments",
    )
    late = pl.col("abundance") * LATE
    summed = late.sum() / pl.col("time").filter(LATE).n_unique()
    means = {
        "mean_richness": MEANS["mean_richness"],
        "total_abundance": Mean("total abundance", summed, "snapshots"),
        "predator_share": replace(
            MEANS["predator_share"], output=predator_share(late), table="snapshots"
        ),
        "mean_height": Mean("mean trophic height", "mean_height"),
        "establishments": MEANS["establishments"],
    }
    for name, mean in means.items():
        yield Check(f"webworld.{name}", "webworld_growth", mean.meaning, mean)
    for name, meaning, measure in [
        ("shape", "power-law-normal ν", estimators.pooled_shape),
        ("low_tail", "slope of the low tail", estimators.pooled_tail("low")),
        ("high_tail", "slope of the high tail", estimators.pooled_tail("high")),
    ]:
        meaning = f"`pooled_sad`: {meaning} at level 2"
        yield Check(f"webworld.{name}", "webworld_growth", meaning, measure)
    yield Check(
        "webworld.pooled_error",
        "webworld_growth",
        "`pooled_sad`: error of the log-normal's mean, divided by a jackknife's",
        ErrorRatio(estimators.pooled_parameter("lnorm", "meanlog")),
        1.0,
        _ERROR_RATIO_SPREAD,
    )
    for name in ("mean_richness", "total_abundance", "predator_share"):
        difference = replace(MEANS[name], point={"engine": "fast"}, minus={"engine": "sparse"})
        meaning = f"{difference.meaning}, fast minus sparse"
        yield Check(f"webworld.engines_{name}", "webworld_engines", meaning, difference, 0.0)


def _island_web() -> Iterator[Check]:
    yield from _means(
        "island_web",
        stopped="mean_richness extinctions log_abundance sample_time",
        model_a="mean_richness log_biomass log_resource log_lifetime",
        constant_resource="mean_richness biomass log_lifetime",
        density="mean_richness log_abundance",
        threshold="mean_richness biomass log_abundance extinctions",
        damped="mean_richness biomass log_abundance log_lifetime strength",
        lifetimes="stay",
        full_cascade="mean_richness log_lifetime",
        full_random="log_lifetime",
    )
    yield from _with_error(
        "island_web.offset_exponent",
        "island_web_offset",
        "`fit_scaling`: a in S = S₀ + c I^a",
        estimators.scaling_exponent("immigration", offset=True),
    )
    sweep = "island_web_immigration"
    yield from _with_error(
        "island_web.immigration_exponent",
        sweep,
        "`fit_scaling`: a in S ∝ I^a",
        estimators.scaling_exponent("immigration"),
    )
    yield from _with_error(
        "island_web.abundance_exponent",
        sweep,
        "a report's ξ at I = 30, for N/N_c from 10 to 1000",
        estimators.histogram_exponent("abundance", measures.ISLAND_BIOMASSES, immigration=30),
    )
    yield Check(
        "island_web.lifetime_exponent",
        sweep,
        "a report's η at I = 30, for lifetimes from 5 to 158",
        estimators.histogram_exponent("lifetime", measures.ISLAND_LIFETIMES, immigration=30),
    )
    for name, meaning in [
        ("mean_richness", "mean richness over the sweep"),
        ("mean_total_abundance", "total biomass over the sweep"),
        ("links_per_species", "links per species over the sweep"),
    ]:
        yield Check(f"island_web.{name}", sweep, meaning, Mean(meaning, name))
    z = estimators.scaling_exponent("area")
    yield Check("island_web.area_exponent", "island_web_area", "`fit_scaling`: z in S ∝ A^z", z)


def _island_individuals() -> Iterator[Check]:
    model = "island_individuals"
    yield from _means(
        model,
        filling="plants animals plant_richness log_lifetime",
        own_pool="animals log_abundance",
        random="mean_richness energy stays",
        stopped="mean_richness extinctions",
    )
    large: list[tuple[str, str, Measure]] = [
        ("area_exponent", "`fit_scaling`: z in S ∝ A^z", estimators.scaling_exponent("area")),
        ("mean_richness", "mean richness over the sweep", MEANS["mean_richness"]),
        ("animals", "animals over the sweep", MEANS["animals"]),
    ]
    for name, meaning, measure in large:
        yield Check(f"{model}.{name}", f"{model}_area", meaning, measure)
    meaning = "mean richness when chance deaths are common"
    yield Check(f"{model}.mortal_richness", f"{model}_mortal", meaning, MEANS["mean_richness"])


def _network() -> Iterator[Check]:
    yield from _means(
        "network",
        own_matrix="tracked",
        annealed="mean_richness log_lifetime",
        symmetric="mean_richness linked_share",
    )
    for name, meaning, fitted in [
        ("tail", "`fit_tail`: α of censored lifetimes above 3", estimators.tail("lifetimes", 3)),
        ("survival", "`kaplan_meier`: share that outlast 10 steps", estimators.survival(10)),
    ]:
        yield from _with_error(f"network.symmetric_{name}", "network_symmetric", meaning, fitted)
    gamma = estimators.histogram_exponent("abundance", measures.NETWORK_ABUNDANCES)
    theta = estimators.histogram_exponent("lifetime", measures.NETWORK_LIFETIMES)
    large: list[tuple[str, str, Measure]] = [
        ("mean_richness", "mean richness", MEANS["mean_richness"]),
        ("abundance_exponent", "a report's γ, for n from 1 to 30", gamma),
        ("lifetime_exponent", "a report's θ, for lifetimes from 1 to 100", theta),
    ]
    for name, meaning, measure in large:
        yield Check(f"network.{name}", "network_stationary", meaning, measure)


def _area_glv() -> Iterator[Check]:
    yield from _means(
        "area_glv",
        capacities="island_abundance unevenness",
        growth="island_abundance unevenness",
        rescued="island_abundance unevenness certified_area",
        threshold="mean_richness",
        exponential="island_abundance unevenness",
        lomax="island_abundance unevenness",
        pareto="island_abundance certified_area",
        own_matrix="island_abundance",
    )
    for name, system, meaning, curve, immigration in [
        ("semi_log_slope", "closed", "b in S = a + b ln A", "loga", "without"),
        ("area_exponent", "open", "z in S = c A^z", "power", "with"),
    ]:
        experiment = f"area_glv_{system}"
        slope = estimators.curve_slope(curve)
        yield from _with_error(f"area_glv.{name}", experiment, f"`fit_sar`: {meaning}", slope)
        meaning = f"richness {immigration} immigration"
        yield Check(f"area_glv.{system}_richness", experiment, meaning, MEANS["mean_richness"])


def _shalom() -> Iterator[Check]:
    yield from _means(
        "shalom",
        transient="total_abundance concentration",
        own_world="total_abundance concentration",
        closest="total_abundance concentration",
        runge_kutta="total_abundance concentration",
        rate_noise="total_abundance yearly_change",
        noisy="total_abundance yearly_change",
        struck="catastrophe_count mean_patch_richness",
    )
    for name, switches in _TREATMENTS.items():
        point = dict(zip(("demographic_noise", "catastrophes", "dispersal"), switches, strict=True))
        # Where all patches hold the same species, a patch's richness would add nothing.
        alike = name in ("competition", "dispersal")
        for output in ("richness", "total_abundance" if alike else "mean_patch_richness"):
            meaning = f"{output.replace('_', ' ')}, treatment “{name}”"
            measure = MEANS[output].at(**point)
            yield Check(f"shalom.{name}_{output}", "shalom_treatments", meaning, measure)


def _neutral() -> Iterator[Check]:
    for name, meaning, fitted in [
        ("alpha", "`fit_sad`: Fisher's α", estimators.abundance_parameter("ls", "alpha")),
        ("tail", "`fit_tail`: α for n from 1 to 30", estimators.tail("species", 1, 30)),
    ]:
        yield from _with_error(f"neutral.census_{name}", "neutral_census", meaning, fitted)
    # These expected values are exact, for the J, θ and m of the experiment.
    size = 10_000
    theta = 50
    abundance = pl.col("abundance")
    dispersal = 0.01 * (size - 1) / 0.99
    ancestors, richness = (sum(x / (x + j) for j in range(size)) for x in (dispersal, theta))
    alike = (abundance * (abundance - 1)).sum() / (size * (size - 1))
    simpson = Mean("chance that two individuals are of one species", alike, "species")
    for name, mean, immigration, expected in [
        ("richness", Mean("richness", "richness"), 0.01, None),
        ("ancestors", Mean("ancestors", "ancestors"), 0.01, ancestors),
        ("simpson", simpson, 0.01, (1 + dispersal / (theta + 1)) / (dispersal + 1)),
        ("ewens_richness", Mean("richness", "richness"), 1, richness),
    ]:
        meaning = f"{mean.meaning} at m = {immigration}"
        measure = mean.at(immigration=immigration)
        yield Check(f"neutral.{name}", "neutral_immigration", meaning, measure, expected)


def _inference() -> Iterator[Check]:
    """The spreads are calibrated: see docs/nightly.md."""
    centre, width = posterior.exact_moments()
    for name, meaning, measure, expected, spread in [
        ("centre", "posterior mean of ln θ", posterior.centre, centre, 0.12 * width),
        ("width", "posterior standard deviation of ln θ", posterior.width, width, 0.09 * width),
        ("coverage", "share of 90% intervals that hold the truth", posterior.coverage, 0.9, 0.03),
    ]:
        name = f"neutral.infer_{name}"
        meaning = f"`infer`: {meaning}"
        yield Check(name, "neutral_census", meaning, measure, expected, spread, quick=False)


CHECKS = (
    *_webworld(),
    *_island_web(),
    *_island_individuals(),
    *_network(),
    *_area_glv(),
    *_shalom(),
    *_neutral(),
    *_inference(),
)
MODELS = tuple(dict.fromkeys(check.model for check in CHECKS))
EXPERIMENTS = tuple(dict.fromkeys(check.experiment for check in CHECKS))
