"""The acceptance tests of `infer`, at full size. They run each night, with `make acceptance`."""

import doctest

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.optimize import minimize

import ecosweep
from ecosweep.analysis.posterior.checks import MISFIT_LEVEL, MisfitTest, coverage, posterior_notes
from ecosweep.inference.data import observer_for
from ecosweep.inference.draws import Runner
from ecosweep.inference.fitting import PREDICTIONS, Comparison, Fitter
from ecosweep.inference.run import planned_draws
from ecosweep.inference.spec import read_inference
from ecosweep.runner.backends.options import BackendOptions
from tests.analysis.reference import FOLDER
from tests.analysis.test_inference import gradient_error
from tests.ensembles import inference_cases as cases
from tests.kernels import plain_neutral, test_neutral

DRAWS = 10_400


def reference(name):
    if not (FOLDER / name).exists():
        pytest.skip("the reference data are not beside the repository, in shared/reference-data")
    return pl.read_csv(FOLDER / name)


def log(low, high):
    return {"from": low, "to": high, "scale": "log"}


def within(figures):
    """Each figure comes with its least and greatest allowed value. All are printed first."""
    for name, (value, low, high) in figures.items():
        print(f"\n  {name}: {value:.4g} (allowed {low:g} to {high:g})", end="")
    assert [name for name, (value, low, high) in figures.items() if not low <= value <= high] == []


def says(result, words):
    return any(words in note for note in result.notes)


@pytest.fixture(scope="module")
def infer(client):
    def call(data, model, **keys):
        return ecosweep.infer(data, model, seed=1, client=client, progress=False, **keys)

    return call


@pytest.fixture
def trained(client, tmp_path):
    """A fitter that learns once, and is then given one data set after another."""

    def learn(first, model, summaries=None, **keys):
        spec = read_inference(model, seed=1, **keys)
        observer = observer_for(first, spec, summaries)
        (draws,) = planned_draws(spec, observer, tmp_path)
        runner = Runner(BackendOptions(client=client), False, False, print)
        draws.pilot(runner)
        fitter = Fitter(draws, draws.from_prior(runner), runner)
        return fitter, lambda data: observer_for(data, spec, summaries)

    return learn


@pytest.fixture(scope="module")
def bci(infer):
    counts = reference("bci_trees.csv")["abundance"].to_numpy()
    return counts, infer(counts, cases.NEUTRAL, draws=DRAWS)


def test_1_the_urn_follows_the_sampling_formula():
    within(
        {"χ² p": (test_neutral.agreement_with_the_formula(test_neutral.kernel, 50_000), 0.001, 1)}
    )


def test_2_the_gradient_is_right_and_a_seed_repeats(infer):
    keys = {"priors": {"spread": log(0.3, 3)}, "draws": 1400}
    census = cases.lognormal_census()
    first, again = (infer(census, cases.lognormal, **keys)["lognormal"].samples for _ in range(2))
    assert first.height == 4000 and first.equals(again)
    within({"error of the gradient": (max(map(gradient_error, (1, 2, 3))), 0, 1e-6)})


def test_the_formula_has_the_known_maxima_for_barro_colorado():
    counts = reference("bci_trees.csv")["abundance"]
    for start, best in [((47.674, 0.09342), -308.7254), ((241.95, 0.002953), -312.551)]:
        found = minimize(
            lambda x: -plain_neutral.log_likelihood(counts, *np.exp(x)),
            np.log(start) + 0.05,
            method="Nelder-Mead",
        )
        assert np.exp(found.x) == pytest.approx(start, rel=0.01)
        assert -found.fun == pytest.approx(best, abs=1e-3)


def test_3_hubbell_on_barro_colorado(bci):
    counts, result = bci
    fit = result["hubbell"]
    print(f"\n  95% interval of θ: {fit.intervals['biodiversity']}", end="")
    within(
        {
            "median θ": (fit.params["biodiversity"], 44, 51),
            "median m": (fit.params["immigration"], 0.075, 0.125),
            "KS": (cases.ExactNeutral(counts).distance(*fit.samples.to_numpy().T), 0, 0.22),
            **{f"coverage of {name}": (share, 0.86, 0.96) for name, share in fit.coverage.items()},
            "p": (fit.p, 0.2, 1),
        }
    )


def test_4_ewens_on_barro_colorado(bci):
    result = bci[1]
    within(
        {
            "median θ": (result["ewens"].params["biodiversity"], 33.5, 36.5),
            "p": (result["ewens"].p, 0, 0.05),
            "P(hubbell)": (result.probabilities["hubbell"], 0.99, 1),
        }
    )
    assert (result["ewens"].status, result.best) == ("misfit", "hubbell")


def test_5_the_moths_have_two_peaks(trained):
    """One moth is too common for either model, so `infer` itself withholds these figures."""
    counts = reference("rothamsted_moths.csv")["abundance"]
    fitters = {}
    for name, model in cases.NEUTRAL.items():
        fitters[name], observer = trained(counts, {name: model}, draws=DRAWS)
    data, seen = observer(counts), {name: fitter.seen for name, fitter in fitters.items()}
    fit = fitters["hubbell"].fit(data)[0]
    print(f"\n  {fit.reason}", end="")
    comparison = Comparison.of(seen, data.summaries, 1, False, None)
    within(
        {
            "P(m < 0.01)": ((fit.samples["immigration"] < 0.01).mean(), 0.09, 0.22),
            "P(hubbell)": (comparison.probabilities["hubbell"], 0.17, 0.45),
        }
    )
    quantiles = 1 + np.log10(fit.samples.select("immigration").to_numpy()) / 3
    assert "separate peaks" in next(posterior_notes(["m"], quantiles, lambda _, u: u))


def two_moons_accuracy(trained, observations):
    priors = dict.fromkeys("ab", {"from": -1, "to": 1})  # noqa: RUF024
    fitter, _ = trained(
        observations[0], cases.two_moons, lambda run: run, priors=priors, draws=DRAWS
    )
    rng, scores = np.random.default_rng(1), []
    for data in observations:
        samples = 2 * fitter.posterior.sample(np.array([data["x"], data["y"]]), 4000, rng) - 1
        scores.append(cases.c2st(cases.exact_moons(data, 4000, rng), samples))
    return np.mean(scores)


def test_6_two_moons(trained):
    rng = np.random.default_rng(0)
    observations = [cases.two_moons(rng, a=a, b=b) for a, b in rng.uniform(-1, 1, (10, 2))]
    within({"mean C2ST": (two_moons_accuracy(trained, observations), 0.45, 0.63)})


def test_7_the_misfit_test_tells_neutral_censuses_from_others(trained):
    rng, even = np.random.default_rng(0), [20] * 100
    fitter, observer = trained(even, "neutral", priors=cases.BOTH, draws=4400)

    def simulated(quantiles):
        return [test_neutral.kernel(rng, 2000, 1000**u, 0.001 ** (1 - v)) for u, v in quantiles]

    def p(census):
        """The kernel is called directly, since a store for each census would take minutes."""
        data = observer(census)
        runs = simulated(fitter.posterior.sample(data.summaries, PREDICTIONS, rng))
        summaries = np.array([data.summarise(np.sort(run)) for run in runs])
        return MisfitTest.of(data.summaries, summaries, data.names).p

    def misfits(censuses):
        return np.mean([p(each) <= MISFIT_LEVEL for each in censuses])

    assert fitter.fit(observer(even))[0].status == "misfit"
    neutral = simulated(rng.random((100, 2)))
    zipf = 1 / np.arange(1, 201)
    within(
        {
            "neutral censuses that misfit": (misfits(neutral), 0, 0.05),
            "Zipf ones": (misfits(rng.multinomial(2000, zipf / zipf.sum(), 20)), 0.9, 1),
        }
    )


def test_8_an_unused_parameter_and_a_twin_that_fails(infer):
    models = {
        "sound": cases.lognormal,
        "frail": {"model": cases.lognormal, "params": {"fails": True}},
    }
    priors = {"spread": log(0.3, 3), "unused": {"from": 0, "to": 1}}
    result = infer(cases.lognormal_census(), models, priors=priors, draws=DRAWS, failed="drop")
    within({"P(the twin)": (result.probabilities["frail"], 0.30, 0.37)})
    assert says(result, "do not inform unused") and not says(result, "do not inform spread")


def test_9_the_network_model_on_some_of_barro_colorado(infer):
    counts = reference("bci_trees.csv")["abundance"].to_numpy()
    result = infer(
        np.random.default_rng(0).multivariate_hypergeometric(counts, 2000),
        "network",
        params={"burn_in": 200, "window": 1, "keep_lifetimes": False},
        priors={
            "pool_size": log(100, 1000),
            "immigration": log(0.01, 0.3),
            "connectance": {"from": 0.05, "to": 1},
        },
        draws=2400,
    )
    print(result)
    within(
        {f"coverage of {n}": (share, 0.85, 1) for n, share in result["network"].coverage.items()}
    )
    assert says(result, "do not inform connectance")
    assert says(result, "combination of immigration and connectance")


def test_10_area_glv_on_the_andamans(infer, tmp_path):
    islands = reference("andaman_birds.csv").sort("area")
    priors = {
        "pool_size": log(25, 70),
        "interaction_mean": log(-0.3, -0.01),
        "interaction_sd": log(0.002, 0.02),
    }
    keys = {"params": {"engine": "warm"}, "priors": priors, "draws": 2400, "store": tmp_path}
    fit = infer(islands, "area_glv", **keys)["area_glv"]
    falling = infer(
        islands.with_columns(pl.col("richness").sort(descending=True)), "area_glv", **keys
    )
    within(
        {
            "p": (fit.p, 0.051, 1),
            "47, in the pool's interval": (47, *fit.intervals["pool_size"]),
            "p with richness falling": (falling["area_glv"].p, 0, 0.05),
        }
    )
    assert falling.best is None and not falling["area_glv"].params


@pytest.mark.parametrize(
    ("model", "params", "priors", "areas"),
    [
        (cases.one_island, {}, {"c": log(1, 20), "z": {"from": 0.1, "to": 0.4}}, (1, 10_000)),
        (
            "island_individuals",
            {"burn_in": 200, "window": 1, "pool_size": 100, "keep_lifetimes": False},
            {"immigration_coefficient": log(0.03, 0.5), "death_probability": log(0.01, 0.1)},
            (5, 200),
        ),
        (
            "island_web",
            {"burn_in": 5, "window": 1, "record_every": 1, "keep_lifetimes": False},
            {"immigration_coefficient": log(0.3, 3), "dissipation": log(0.3, 1.5)},
            (1, 20),
        ),
    ],
    ids=["function", "island_individuals", "island_web"],
)
def test_one_area_models_are_calibrated_on_whole_archipelagos(
    trained, model, params, priors, areas
):
    """Every island is simulated and surveyed here, apart from the code that `infer` uses."""
    rng, areas, names = np.random.default_rng(0), np.geomspace(*areas, 16), list(priors)
    first = pl.DataFrame({"area": areas, "richness": 1})
    spec = {"model": model, "params": params, "priors": priors, "islands": 8}
    fitter, observer = trained(first, spec, draws=1400)
    truths, summaries = rng.random((200, len(names) + 1)), []
    for number, (*quantiles, scatter) in enumerate(truths):
        values = dict(params)
        for (name, prior), u in zip(priors.items(), quantiles, strict=True):
            low, high = prior["from"], prior["to"]
            values[name] = low * (high / low) ** u if "scale" in prior else low + u * (high - low)
        richness = [
            ecosweep.simulate(model, params=values, swept={"area": area}, seed=number)["richness"]
            for area in areas
        ]
        seen = rng.binomial(richness, np.exp(-scatter * np.abs(rng.normal(size=len(areas)))))
        summaries.append(observer(first.with_columns(richness=seen)).summaries)
    shares = coverage(fitter.posterior.ranks(np.array(summaries), truths))
    pairs = zip([*names, "scatter"], shares, strict=True)
    within({f"coverage of {name}": (share, 0.83, 0.97) for name, share in pairs})


@pytest.mark.parametrize("count", [3, 100, 10_000, 1_000_000])
def test_a_raw_count_under_a_prior_of_eight_decades(infer, count):
    keys = {"priors": {"rate": log(0.1, 1e7)}, "summaries": lambda run: run}
    interval = infer({"k": count}, cases.poisson, **keys)["poisson"].intervals["rate"]
    within({"error of the ends": (cases.error_of_ends(interval, stats.gamma(count)), 0, 0.1)})


@pytest.mark.parametrize(("k", "trials"), [(0, 10), (0, 20), (0, 100), (100, 100), (1, 1000)])
def test_data_at_the_end_of_the_prior(infer, k, trials):
    keys = {"priors": {"rate": {"from": 0, "to": 1}}, "summaries": lambda run: run}
    fit = infer({"k": k}, cases.binomial, params={"trials": trials}, **keys)["binomial"]
    exact = stats.beta(k + 1, trials - k + 1)
    within({"error of the ends": (cases.error_of_ends(fit.intervals["rate"], exact), 0, 0.1)})


def test_the_docstring_example_that_make_test_skips():
    text = ecosweep.infer.__doc__.replace("# doctest: +SKIP", "")
    example = doctest.DocTestParser().get_doctest(text, {}, "infer", None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
