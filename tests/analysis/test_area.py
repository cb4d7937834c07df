import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import optimize

from ecosweep import analysis
from ecosweep.analysis.area import breaks, search
from ecosweep.analysis.area.curves import CURVES
from ecosweep.analysis.area.islands import check_islands
from tests.analysis.reference import load


def rise(x):
    return -np.expm1(-x)


def log_rise(x):
    return np.where(x < 1, np.log(rise(x)), np.log1p(-np.exp(-x)))


PLAIN = {
    "linear": lambda a, c, m: c + m * a,
    "loga": lambda a, c, z: c + z * np.log(a),
    "power": lambda a, c, z: c * a**z,
    "powerR": lambda a, f, c, z: f + c * a**z,
    "epm1": lambda a, c, z, d: c * a ** (z * a**-d),
    "epm2": lambda a, c, z, d: c * a ** (z - d / a),
    "p1": lambda a, c, z, d: c * a**z * np.exp(-d * a),
    "p2": lambda a, c, z, d: c * a**z * np.exp(-d / a),
    "koba": lambda a, c, z: c * np.log1p(a / z),
    "monod": lambda a, d, c: d / (1 + c / a),
    "negexpo": lambda a, d, z: d * rise(z * a),
    "chapman": lambda a, d, z, c: d * np.exp(c * log_rise(z * a)),
    "weibull3": lambda a, d, c, z: d * rise(c * a**z),
    "weibull4": lambda a, d, c, z, f: d * np.exp(f * log_rise(c * a**z)),
    "asymp": lambda a, d, c, z: d - c * z**a,
    "ratio": lambda a, c, z, d: (c + z * a) / (1 + d * a),
    "gompertz": lambda a, d, z, c: d * np.exp(-np.exp(-z * (a - c))),
    "betap": lambda a, d, c, z, f: d * rise(f * np.log1p((a / c) ** z)),
    "logistic": lambda a, d, z, c: d / (1 + np.exp(c - z * a)),
    "heleg": lambda a, c, f, z: c / (f + a**-z),
}
TRUE = {
    "linear": (3, 0.2), "loga": (20, 4), "power": (5, 0.3), "powerR": (4, 5, 0.3),
    "epm1": (5, 0.6, 0.1), "epm2": (5, 0.3, 0.4), "p1": (5, 0.4, 0.001), "p2": (5, 0.3, 2),
    "koba": (6, 3), "monod": (50, 20), "negexpo": (50, 0.03), "chapman": (50, 0.01, 0.5),
    "weibull3": (50, 0.1, 0.6), "weibull4": (50, 0.3, 0.5, 2), "asymp": (50, 40, 0.97),
    "ratio": (4, 2, 0.04), "gompertz": (50, 0.05, 20), "betap": (50, 10, 1.5, 0.5),
    "logistic": (50, 0.05, 2), "heleg": (5, 0.1, 0.7),
}  # fmt: skip


def islands(seed=0, size=30):
    random = np.random.default_rng(seed)
    area = np.exp(random.uniform(-2, 7, size))
    return area, random.poisson(6 * area**0.3)


def assert_parameters_give_the_fit(fit, area, richness):
    with np.errstate(all="ignore"):
        rss = np.sum((PLAIN[fit.model](area, **fit.params) - richness) ** 2)
    assert rss == pytest.approx(fit.statistics["rss"], rel=1e-6), fit.model
    assert all(
        value >= 0 for name, value in fit.params.items() if name not in CURVES[fit.model].real
    )


@pytest.mark.parametrize("name", ["galapagos_plants", "aegean_invertebrates", "andaman_birds"])
def test_reference_values(name):
    frame, expected, tolerances = load("sar", name)
    area, richness = frame["area"].to_numpy(), frame["richness"].to_numpy()
    result = analysis.fit_sar(area, richness)
    for model, wanted in expected["models"].items():
        fit = result[model]
        assert (fit.k, fit.status) == (wanted["k"], wanted["status"]), model
        for criterion in ("aic", "aicc", "bic"):
            assert (
                getattr(fit, criterion)
                < wanted[criterion] + tolerances[f"sar_aic_above_{fit.status}"]
            )
        assert fit.aic < wanted["sars_aic"] + 1e-4
        assert_parameters_give_the_fit(fit, area, richness)
        for key, value in wanted["params"].items() if fit.status == "ok" else []:
            near = max(tolerances["params_rel"] * abs(value), fit.standard_errors[key] / 10)
            assert fit.params[key] == pytest.approx(value, abs=near)
    for key in ("average", "average_power_loga_monod"):
        wanted = expected[key]
        ranking = analysis.fit_sar(frame, models=list(wanted["weights"]))
        weights = {fit.model: fit.weight for fit in ranking}
        assert weights == pytest.approx(wanted["weights"], abs=tolerances["weights_abs"])
        assert ranking.predict(wanted["area"]) == pytest.approx(
            wanted["prediction"], rel=tolerances["average_prediction_rel"]
        )
    line = result.loglog
    found = (
        np.log(line.params["c"]),
        line.params["z"],
        line.standard_errors["z"],
        line.statistics["r2"],
    )
    assert found == pytest.approx([expected["loglog"][key] for key in ("ln_c", "z", "z_se", "r2")])
    thresholds = analysis.fit_thresholds(frame, resamples=0)
    for model, wanted in expected["thresholds"].items():
        fit = thresholds[model]
        assert (fit.k, fit.aicc) == pytest.approx((wanted["k"], wanted["aicc"]))
        assert fit.params["threshold"] == pytest.approx(
            wanted["log10_threshold"], abs=tolerances["log10_threshold_abs"]
        )


@pytest.mark.parametrize("model", PLAIN)
def test_every_curve_recovers_its_own_parameters_and_errors(model):
    area = np.geomspace(0.5, 800, 40)
    richness = np.abs(
        PLAIN[model](area, *TRUE[model]) + np.random.default_rng(0).normal(0, 0.01, 40)
    )
    fit = analysis.fit_sar(area, richness, models=model).best
    assert fit.status == "ok"
    assert list(fit.params.values()) == pytest.approx(TRUE[model], rel=0.03)
    covariance = optimize.curve_fit(PLAIN[model], area, richness, list(fit.params.values()))[1]
    assert list(fit.standard_errors.values()) == pytest.approx(
        np.sqrt(np.diag(covariance)), rel=0.01
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_curve_never_loses_to_one_nested_in_it(seed):
    area, richness = islands(seed)
    result = analysis.fit_sar(area, richness)
    for fit in result:
        assert_parameters_give_the_fit(fit, area, richness)
    pairs = "powerR>power powerR>loga epm1>power p1>power p2>power chapman>negexpo heleg>monod"
    for pair in (
        pairs + " weibull3>negexpo weibull4>weibull3 weibull4>chapman betap>heleg"
    ).split():
        larger, smaller = pair.split(">")
        assert result[larger].loglik > result[smaller].loglik - 1e-4, pair


def test_merging_many_areas_leaves_the_optimum(monkeypatch):
    area, richness = islands(size=600)
    merged = analysis.fit_sar(area, richness, models=["power", "heleg", "gompertz"])
    monkeypatch.setattr(search, "MAX_IN_GRID", 1000)
    for fit in analysis.fit_sar(area, richness, models=["power", "heleg", "gompertz"]):
        assert merged[fit.model].loglik == pytest.approx(fit.loglik, abs=1e-5)


def test_a_resample_agrees_with_a_fresh_fit():
    area, richness = islands()
    result = analysis.fit_sar(area, richness, models=["power", "monod", "loga"], resamples=40)
    drawn = check_islands(area, None, richness, None, 40, 0, False)
    rows = np.repeat(np.arange(30), drawn.resampler.weights()[0, drawn.cluster].astype(int))
    fresh = analysis.fit_sar(area[rows], richness[rows], models=["power", "monod", "loga"])
    for fit, weight in zip(result, result._resampled_weights[0], strict=True):
        assert {name: draws[0] for name, draws in fit._draws.items()} == pytest.approx(
            fresh[fit.model].params, rel=2e-3
        )
        assert weight == pytest.approx(fresh[fit.model].weight, abs=1e-3)
    _, middle, low, high = result.average([10]).row(0)
    assert low < middle < high


def test_groups_fit_the_means_and_are_resampled_whole():
    random = np.random.default_rng(0)
    area, replicate = np.tile(2.0 ** np.arange(8), 20), np.repeat(np.arange(20), 8)
    richness = 5 * random.lognormal(0, 0.3, 20)[replicate] * area**0.25
    frame = pl.DataFrame({"replicate": replicate, "area": area, "richness": richness})
    result = analysis.fit_sar(frame, groups="replicate", models=["power", "loga"])
    assert (result.n, result.best.model, result.best.wins) == (8, "power", 1)
    assert result.best.standard_errors["z"] < 1e-4
    assert result.best.standard_errors["c"] == pytest.approx(
        richness[::8].std(ddof=1) / 20**0.5, rel=0.15
    )


@pytest.mark.parametrize("model", ["cont_two", "zslope_two", "disc_two"])
def test_two_thresholds_beat_a_fine_grid(model):
    area, richness = islands(1, 18)
    fit = analysis.fit_thresholds(area, richness, models=model, resamples=0).best
    x = np.log10(area)
    grid = np.unique(np.append(x, np.linspace(x.min(), x.max(), 50)))

    def rss(first, second):
        columns = [np.ones(18), np.maximum(x - first, 0), np.maximum(x - second, 0)]
        columns += [x] * (model != "zslope_two") + [x > first, x > second] * (model == "disc_two")
        design = np.transpose(columns)
        return np.sum((design @ np.linalg.lstsq(design, richness)[0] - richness) ** 2)

    pairs = [
        (a, b)
        for a in grid
        for b in grid
        if min(np.sum(x <= a), np.sum((x > a) & (x <= b)), np.sum(x > b)) >= 3
    ]
    assert rss(*fit._thresholds) == pytest.approx(fit.statistics["rss"])
    assert 0.9 < fit.statistics["rss"] / min(rss(*pair) for pair in pairs) < 1 + 1e-9
    assert np.sum((fit.predict(area) - richness) ** 2) == pytest.approx(fit.statistics["rss"])


@pytest.mark.parametrize(
    ("area", "richness", "reason"),
    [
        ([1, 2, 3, 4, 5, 6, 7], [4] * 7, "constant"),
        ([1, 2, 3], [1, 5, 7], "there are 3"),
        ([5] * 8, range(8), "distinct areas"),
        ([], [], "there are 0"),
    ],
)
def test_degenerate_islands_fail_with_a_reason(area, richness, reason):
    for fit in analysis.fit_sar(area, richness):
        assert fit.status == "failed" and reason in fit.reason and fit.weight == 0


def test_an_exact_fit_has_finite_weights():
    area = np.geomspace(1, 100, 12)
    result = analysis.fit_sar(area, 3 * area**0.25)
    assert result.best.model == "power" and sum(fit.weight for fit in result) == pytest.approx(1)


def test_the_user_chooses_what_the_line_does_with_empty_islands():
    area, richness = [1, 2, 4, 8, 16], [0, 1, 3, 7, 15]

    def line(zeros):
        return analysis.fit_sar(area, richness, models="power", zeros=zeros).loglog

    assert "zeros='drop'" in line(None).reason
    assert (line("drop").dropped, line("shift").params["z"]) == (1, pytest.approx(1))


def test_every_kind_of_input_gives_the_same_fit():
    area, richness = islands()
    columns = {"area": [*area, None], "richness": [*richness.tolist(), 3]}
    expected = analysis.fit_sar(area, richness, models=["mmf", "heleg"])
    assert len(expected) == 1
    pandas = pd.DataFrame(columns).convert_dtypes()
    for arguments in [
        (pl.LazyFrame(columns),),
        (pandas,),
        (columns,),
        (pandas["area"], columns["richness"]),
    ]:
        result = analysis.fit_sar(*arguments, models="heleg")
        assert result.dropped == 1 and result.best.params == expected["mmf"].params


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 0, 2], [1, 2, 3]), {}, "area is 0 in row 2"),
        (([1, 2], [1, np.inf]), {}, "richness is inf in row 2"),
        (([1, 2], [1, "many"]), {}, "row 2 holds 'many'"),
        (([1, 2], [1]), {}, "equally long"),
        (([1, 2], [1, 2]), {"models": ["powr"]}, "Did you mean 'power'"),
        (({"Area": [1], "richness": [1]},), {}, "Did you mean 'Area'"),
    ],
)
def test_bad_input_names_the_cause(arguments, options, message):
    with pytest.raises(analysis.DataError, match=message):
        analysis.fit_sar(*arguments, **options)


@pytest.mark.parametrize("log_area", [True, False])
@pytest.mark.parametrize("shape", ["noise", "bent", "straight", "tied", "close"])
def test_bounding_the_splits_changes_no_threshold(shape, log_area, monkeypatch):
    random = np.random.default_rng(4)
    x = random.uniform(-2, 4, 45)
    if shape in ("tied", "close"):
        x = np.round(x * 4) / 4 + (1e-8 * random.random(45) if shape == "close" else 0)
    richness = random.poisson(5 if shape == "noise" else 5 + 20 * np.maximum(x - 1, 0), 45)
    if shape == "straight":
        richness = 10 + 2 * x
    options = {"breaks": 2, "log_area": log_area, "resamples": 4}
    monkeypatch.setattr(breaks, "_TRIED_FIRST", 3)
    bounded = analysis.fit_thresholds(10**x, richness, **options)
    monkeypatch.setattr(breaks, "_TRIED_FIRST", 10**6)
    assert bounded.to_dict() == analysis.fit_thresholds(10**x, richness, **options).to_dict()
