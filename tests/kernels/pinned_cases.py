"""The runs whose outputs are pinned: every engine and main variant of every built-in model.

Runs with floating-point dynamics are kept short, so that a difference in the last bit of `exp` or
`pow` on another machine cannot grow. The first case of each model also gives its checkpoint.
"""

from ecosweep.kernels.contract.input_table import InputTable


def table(text):
    return InputTable("table", [row.split(",") for row in text.split(";")])


def variants(common, **cases):
    return {name: common | given for name, given in cases.items()}


_NICHE = "temperature_optimum,temperature_width,precipitation_optimum,precipitation_width"
_RANDOM = {"demographic_noise": True, "catastrophes": True}
_RULES = ["random", "most_connected", "least_connected", "most_abundant", "least_abundant"]
_LOTKA_VOLTERRA = {"burn_in": 0.1, "window": 0.2}

CASES = {
    "webworld": variants(
        {"attempts": 1000},
        few_features={"possible_features": 40, "features_per_species": 5, "snapshot_every": 200},
        fast={"attempts": 3000},
        sparse={"engine": "sparse", "record_every": 7},
        rich={"resource": 1e6, "competition": 0.4, "attempts": 600},
        crowded={"resource": 1e6, "competition": 0.1, "attempts": 300},
        unchecked={"resource": 1e6, "competition": 0.1, "attempts": 300, "engine": "unchecked"},
        checked={"engine": "checked", "effort_tolerance": 0.02},
        poor={"resource": 1e3, "efficiency": 0.3, "saturation": 0.02, "minimum_effort": 1e-4},
        emptied={"resource": 1.3},
        scaled={"resource": 1e7, "minimum_effort": "scaled", "attempts": 300},
        **{
            rule: {"parent": {"attempts": 900}, "remove": rule, "remove_count": 3}
            for rule in _RULES
        },
        everyone={"parent": {"attempts": 1000}, "remove": "random", "remove_count": "all"},
    ),
    "island_web": variants(
        {"burn_in": 10, "window": 20},
        ratio={},
        batched={"engine": "batched", "immigration": 100, "burn_in": 2, "window": 4},
        lotka_volterra={"response": "lotka_volterra", **_LOTKA_VOLTERRA},
        constant_resource={"response": "constant_resource", **_LOTKA_VOLTERRA},
        stopped={"immigration_stop": 15, "efficiency": 0.8, "max_prey": 2, "keep_lifetimes": False},
        full={"initial_richness": 100, "burn_in": 2, "window": 4},
        loops={"initial_richness": 30, "initial_web": "random", "immigration_stop": 0},
        unset_burn_in={"burn_in": None, "immigration": 0.02},
        area_resource={"area": 4},
        area_threshold={"area": 4, "area_mapping": "threshold", "base_immigration": 2},
        area_density={"area": 4, "area_mapping": "density", "record_every": 1},
    ),
    "island_individuals": variants(
        {"burn_in": 300, "window": 500},
        small={"pool_size": 60, "plant_capacity": 150},
        unset_burn_in={
            "burn_in": None,
            "immigration": 0.05,
            "pool_size": 60,
            "plant_capacity": 150,
        },
        cascade={"burn_in": 1000, "window": 1000},
        random={"pool": "random", "immigration": 1 / 3, "keep_lifetimes": False},
        area={"area": 200, "immigrant_energy": 50, "record_every": 10},
        full={"initial_abundance": 3, "plant_capacity": 500, "immigration_stop": 400},
        own_pool={"pool": table("predator,prey,energy;hare,grass,100;fox,hare,80;,moss,")},
    ),
    "network": variants(
        {"individuals": 300, "burn_in": 100, "window": 300},
        small={"pool_size": 30, "immigration": 0.02, "tracked_species": [3, 0]},
        unset_burn_in={"burn_in": None, "immigration": 0.002},
        quenched={"individuals": 5000},
        annealed={"disorder": "annealed", "start": "single", "keep_lifetimes": False},
        symmetric={"pairing": "symmetric", "contest": "first", "connectance": 0.3},
        own_matrix={"interactions": table("0,1,0;0,0,1;1,0,0"), "individuals": 20},
    ),
    "area_glv": variants(
        {"pool_size": 20, "area_count": 8, "area_ratio": 0.5, "keep_populations": True},
        integrate={"engine": "integrate"},
        certified={"pool_size": None, "keep_populations": False},
        warm={"engine": "warm"},
        immigration={"immigration": 0.1, "isolation": 100},
        exponential={"interaction_law": "exponential", "capacity_law": "uniform"},
        lomax={"interaction_law": "lomax", "capacity_law": "lognormal", "connectance": 0.3},
        undirected={"interaction_law": "pareto", "connectance": 0.2, "pairing": "symmetric"},
        own_matrix={"interactions": table("0,-1;-0.5,0"), "pool_size": 2, "areas": [300, 9000]},
    ),
    "neutral": variants(
        {"individuals": 500},
        sliced={"individuals": 32_000, "immigration": 0.001},
        hubbell={},
        ewens={"immigration": 1},
    ),
    "shalom": variants(
        {"years": 60},
        everything={**_RANDOM, "dispersal": True, "record_every": 20},
        competition={"years": 500},
        no_competition={"competition": False, **_RANDOM},
        colonists={**_RANDOM, "dispersal": True, "keep_colonists": True},
        closest={"competitors": "closest_in_size", "years": 500},
        runge_kutta={**_RANDOM, "dispersal": True, "integrator": "runge_kutta"},
        range={"design": "range", "demographic_noise": True},
        own_world={
            "landscape": table("wood,wood;moor,"),
            "habitats": table(
                "habitat,productivity,temperature,precipitation;wood,,10,800;moor,500,6,1000"
            ),
            "species": table(f"species,mass,{_NICHE};vole,20,9,8,800,900;hare,300,,,,"),
            "diets": table("species,resource,use;vole,seed,0.5;vole,leaf,0.5;hare,leaf,1"),
            "resources": table("habitat,resource,share;wood,seed,0.25;wood,leaf,0.75;moor,seed,1"),
            "matches": table("species,habitat,match;hare,wood,0.9"),
            "productivity_intercept": -100,
            "productivity_slope": 0.5,
            "dispersal": True,
        },
    ),
}
