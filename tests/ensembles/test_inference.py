"""`infer` from file to page, at the smallest size. acceptance_inference.py has the full tests."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import tomli_w
from scipy import stats

import ecosweep
from ecosweep.analysis import DataError
from ecosweep.analysis.posterior import Posterior, network
from ecosweep.inference import draws, weights
from ecosweep.inference.data import observer_for
from ecosweep.inference.draws import Runner
from ecosweep.inference.run import planned_draws
from ecosweep.inference.spec import read_inference
from ecosweep.runner.backends.clusters import local_backend
from ecosweep.runner.backends.options import BackendOptions
from tests.commands import WINDOWS, invoke
from tests.ensembles import inference_cases as cases

EXAMPLES = Path(__file__).parents[2] / "examples"
CENSUS, ISLANDS = (EXAMPLES / f"infer-{name}.csv" for name in ("census", "archipelago"))
RANGE = {"from": 1, "to": 5}


@pytest.fixture(scope="module")
def client():
    """One worker, since each store costs a new process on every worker."""
    with local_backend(1) as backend:
        yield backend.client


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(draws, "_PILOT_DRAWS", (4,))
    monkeypatch.setattr(network, "NETWORKS", 1)
    monkeypatch.setattr(network, "_MAX_STEPS", 300)


def test_a_census_gets_a_verdict_and_its_stores_serve_the_next(tmp_path, client, monkeypatch):
    monkeypatch.chdir(tmp_path)
    models = {"hubbell": cases.NEUTRAL["hubbell"]}
    spec = {"draws": 1400, "models": models}
    Path("models.toml").write_text(tomli_w.dumps(spec))
    run = ecosweep.simulate("neutral", params={"individuals": 1000, "immigration": 0.01}, seed=1)
    name = "&b;" if WINDOWS else "<b>"
    run["species"].select("abundance").write_csv(f"{name}.csv")
    done = invoke("infer", "sad", f"{name}.csv", "models.toml", "--json", "--workers", 1)
    found = json.loads(done.stdout)
    hubbell = found["models"]["hubbell"]
    assert (done.exit_code, hubbell["status"]) == (0, "ok")
    assert hubbell["intervals"]["immigration"][0] < 0.01 < hubbell["intervals"]["immigration"][1]
    assert min(hubbell["coverage"].values()) > 0.8
    page = Path(f"{name}-models.html").read_text("utf-8")
    assert (
        page.index("can produce these data") < page.index("Observation model")
        and f"{name}.csv" not in page
    )

    before = ecosweep.open("models-draws/hubbell.zarr").runs
    keys = {"store": "models-draws", "client": client, "draws": 1400, "progress": False}
    even = ecosweep.infer([20] * 40, models, **keys)
    assert ecosweep.open("models-draws/hubbell.zarr").runs.equals(before)
    assert (even.best, even["hubbell"].status, even.probabilities) == (None, "misfit", {})
    assert not even["hubbell"].params and even.to_polars()["median"].to_list() == [None]
    assert "No model can produce" in str(even) and "as in the stored draws" in even.notes[0]
    with pytest.raises(ecosweep.InputError, match=r"only 1,000\. That is the size of its stored"):
        ecosweep.infer([600, 600], models, **keys)


def coin(rng, *, chance=0.5, failure=0.0):
    if rng.random() < failure:
        raise ValueError("it rolled away")
    return {"heads": rng.binomial(100, chance), "unused": rng.random(3)}


def test_kept_weights_are_used_only_if_training_would_give_them_again(tmp_path, monkeypatch):
    trainings = []
    fit_all = network._fit_all
    monkeypatch.setattr(network, "_fit_all", lambda *a: trainings.append(fit_all(*a)))
    summaries, quantiles = np.random.default_rng(0).random((2, 200, 1))

    def learned(summaries=summaries, quantiles=quantiles, first=0, seed=0, folder=tmp_path):
        """Whether it had to train, and the weights."""
        trainings.clear()
        cases = summaries, quantiles, first + np.arange(200), np.random.default_rng(seed)
        posterior = Posterior.learn(*cases, memory=weights.KeptWeights(str(folder)))
        return bool(trainings), posterior.ensemble.networks[0].weights.tobytes()

    trained, fresh = learned()
    assert trained and learned() == (False, fresh)
    (path,) = tmp_path.glob("networks/*.weights")
    sound = path.read_bytes()
    for change in ({"summaries": summaries**2}, {"quantiles": 1 - quantiles}, {"first": 1}):
        assert learned(**change)[0]
    assert learned(seed=1)[0]
    other = next(each for each in path.parent.glob("*.weights") if each != path).read_bytes()
    for damaged in (b"", sound[:-4], sound[:99] + bytes([sound[99] ^ 1]) + sound[100:], other):
        path.write_bytes(damaged)
        assert learned() == (True, fresh) and path.read_bytes() == sound
    assert learned(folder=path) == (True, fresh)  # Nothing can be written below a file.
    monkeypatch.setattr(weights, "processor", lambda: "another")
    assert learned()[0]
    monkeypatch.setattr(network, "_CODE", [b"edited"])
    assert learned()[0]


@pytest.mark.slow
def test_a_second_call_trains_nothing_and_gives_the_same_answer(tmp_path, client, monkeypatch):
    models = {name: {"model": coin} for name in ("one", "other")}
    keys = {"priors": {"chance": {"from": 0, "to": 1}}, "draws": 1400, "store": tmp_path}
    keys |= {"summaries": lambda run: [run["heads"]], "client": client, "progress": False}
    first = ecosweep.infer({"heads": 30}, models, **keys)
    monkeypatch.delattr(network, "_fit_all")
    second = ecosweep.infer({"heads": 30}, models, **keys)
    assert second.to_dict() == first.to_dict() and len(first.probabilities) == 2


@pytest.mark.slow
def test_the_shipped_networks_give_the_exact_posterior(client, monkeypatch):
    monkeypatch.undo()  # what `brief` has shortened
    assert network.NETWORKS > 1
    keys = {"priors": {"chance": {"from": 0, "to": 1}}, "client": client}
    result = ecosweep.infer({"heads": 30}, coin, summaries=lambda run: [run["heads"]], **keys)
    low, high = 0.219, 0.396  # of Beta(31, 71). The manual promises a tenth of the width.
    assert result["coin"].intervals["chance"] == pytest.approx((low, high), abs=(high - low) / 10)


@pytest.mark.slow
def test_own_summaries_give_the_exact_posterior_and_failing_counts_against_a_model(
    tmp_path, client, monkeypatch
):
    monkeypatch.setattr(network, "_MAX_STEPS", 1500)
    failures = {"sound": 0, "frail": 0.4, "broken": 1}
    models = {name: {"model": coin, "params": {"failure": f}} for name, f in failures.items()}
    keys = {"priors": {"chance": {"from": 0, "to": 1}}, "draws": 1400, "store": tmp_path}
    keys |= {"summaries": lambda run: [run["heads"]], "client": client, "progress": False}
    withheld = ecosweep.infer({"heads": 30}, {"frail": models["frail"]}, **keys)
    assert withheld.best is None and not withheld["frail"].params
    assert all(words in withheld.verdict for words in ("it rolled away", 'failed="drop"'))
    keys["failed"] = "drop"
    result = ecosweep.infer({"heads": 30}, models, **keys)
    assert result["sound"].intervals["chance"] == pytest.approx((0.219, 0.396), abs=0.03)
    assert result.probabilities == pytest.approx({"sound": 0.625, "frail": 0.375}, abs=0.08)
    assert sum(result.confusion["sound"].values()) == 400
    assert result["frail"].valid_share == pytest.approx(0.6, abs=0.04)
    assert result["broken"].status == "failed" and "it rolled away" in result.verdict
    assert all(words in " ".join(result.notes) for words in ("were invalid", "hard to tell apart"))
    assert ecosweep.open(tmp_path / "sound.zarr").tables == []
    again = ecosweep.infer({"heads": 30}, {"frail": models["frail"]}, **keys)
    assert again["frail"].samples.equals(result["frail"].samples)


@pytest.mark.slow
@pytest.mark.parametrize(("heads", "status"), [(6, "failed"), (60, "ok")])
def test_a_few_failures_withhold_a_posterior_only_if_they_lie_near_it(heads, status, client):
    def brittle(rng, *, chance=0.5):
        if 0.02 < chance < 0.05:
            raise OverflowError("the solver gave up")
        return {"heads": rng.binomial(100, chance)}

    keys = {"priors": {"chance": {"from": 0, "to": 1}}, "draws": 1400, "client": client}
    result = ecosweep.infer({"heads": heads}, brittle, summaries=lambda run: run, **keys)
    assert result["brittle"].status == status and "the solver gave up" in str(result).replace(
        "\n ", ""
    )
    assert ("near the posterior" in result.verdict) == (status == "failed")


@pytest.mark.slow
def test_a_raw_count_under_a_prior_of_eight_decades(client, monkeypatch):
    monkeypatch.setattr(network, "_MAX_STEPS", 3000)
    keys = {"priors": {"rate": {"from": 0.1, "to": 1e7, "scale": "log"}}, "draws": 1400}
    result = ecosweep.infer(
        {"k": 400}, cases.poisson, summaries=lambda run: run, **keys, client=client
    )
    # This is one network on a tenth of the usual draws. The acceptance tests ask for 0.1.
    assert cases.error_of_ends(result["poisson"].intervals["rate"], stats.gamma(400)) < 0.2


def each_island(rng, *, area=1.0, c=1.0):
    return {"richness": round(10 * area)}


def all_islands(rng, *, areas=(), c=1.0):
    return {"areas": {"area": areas[::-1], "richness": [round(10 * a) for a in areas[::-1]]}}


@pytest.mark.parametrize("model", [each_island, all_islands])
def test_each_island_gets_the_richness_of_its_own_area(model, tmp_path, client):
    data = pl.DataFrame({"area": [8.0, 1, 2, 4, 1, 1, 4], "richness": 3})
    spec = read_inference({"model": model, "area_scale": 10}, priors={"c": RANGE})
    observer = observer_for(data, spec)
    (planned,) = planned_draws(spec, observer, tmp_path)
    runner = Runner(BackendOptions(client=client), False, False, lambda _: None)
    # With no scatter, a survey sees every species.
    seen = planned.from_posterior(np.array([[0.2, 0], [0.7, 0]]), runner)
    assert np.array(seen.kept).tolist() == [[100, 100, 100, 200, 400, 400, 800]] * 2


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        (
            "sad",
            {"priors": {"immigration": {"from": 0.5, "to": 1.00001}}},
            "prior of immigration goes outside",
        ),
        ("sad", {"priors": {"imigration": RANGE}}, "Did you mean 'immigration'"),
        ("sad", {"params": {"biodiversity": 3}}, "under both [params] and [priors]"),
        ("sad", {"params": {"individuals": 100}}, "community has only 100"),
        ("sad", {"priors": {}}, "a prior"),
        ("sad", {"draws": 1399}, "draws must be"),
        ("sad", {"islands": 8}, "only to an archipelago"),
        ("sad", {"model": "area_glv", "priors": {"pool_size": RANGE}}, "needs a table `species`"),
        ("sad", {"models": {"../up": {}}}, "cannot name a model"),
        ("sad", {"models": {"a": {"priors": cases.THETA}}}, "both here and for all models"),
        ("sar", {}, "cannot simulate an archipelago"),
        ("sar", {"model": "island_web", "priors": {"area": RANGE}}, "area is taken from the data"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(kind, keys, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spec.toml").write_text(tomli_w.dumps({"model": "neutral", "priors": cases.THETA} | keys))
    done = invoke("infer", kind, CENSUS if kind == "sad" else ISLANDS, "spec.toml")
    assert done.exit_code == 2 and words in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["spec.toml"]


def test_biomass_and_a_function_without_the_outputs_are_refused(tmp_path, client):
    keys = {"priors": {"chance": {"from": 0, "to": 1}}, "client": client, "store": tmp_path / "s"}
    with pytest.raises(DataError, match="Biomass"):
        ecosweep.infer([3.5, 2, 1], coin, **keys)
    with pytest.raises(ecosweep.InputError, match="Its scalars are: heads"):
        ecosweep.infer([3, 2, 1], coin, **keys)
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize("data", [CENSUS, ISLANDS], ids=lambda path: path.stem)
def test_the_examples_suit_their_data(data, tmp_path):
    spec = read_inference(data.with_suffix(".toml"), draws=1400)
    assert planned_draws(spec, observer_for(pl.read_csv(data), spec), tmp_path)
