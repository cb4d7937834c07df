"""Functions that were written with no thought of ecosweep."""

import dataclasses
import enum
import functools
import json
import random
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ecosweep
from ecosweep.spec.seeds import Seeds
from tests.commands import assert_same_rows, invoke


def test_arguments_are_filled_in_by_the_documented_rules():
    def kinds(function, **params):
        return ecosweep.simulate(function, params=params, replicate=3)

    def name(value):
        return type(value).__name__

    assert kinds(lambda growth=2.0: growth) == {"value": 2.0}
    assert (
        kinds(lambda growth: name(growth))
        == kinds(lambda x=None: name(x))
        == {"value": "Generator"}
    )
    assert kinds(lambda growth, seed, /: (growth, name(seed)), growth=1) == {
        "value_0": 1,
        "value_1": "int",
    }
    assert kinds(lambda n=1, replicate=0, rng=None: f"{replicate} {name(rng)}") == {
        "value": "3 Generator"
    }
    assert (
        kinds(lambda n=1, seed=0: seed, seed=5) == kinds(lambda rng, seed=5: seed) == {"value": 5}
    )
    assert kinds(lambda **params: params, a=1, b="x") == {"a": 1, "b": "x"}
    assert kinds(functools.partial(lambda n=1, k=2: n * k, k=4)) == {"value": 4}
    asks = ecosweep.model(inject=["seed", "replicate"])
    assert kinds(asks(lambda rng, seed, replicate: f"{name(rng)} {name(seed)} {replicate}")) == {
        "value": "Generator int 3"
    }
    assert kinds(asks(lambda seed, replicate: name(seed))) == {"value": "int"}
    with pytest.raises(ecosweep.InputError, match="add an argument seed"):
        asks(lambda rng: 0)


@pytest.mark.parametrize(
    ("function", "advice"),
    [(lambda seed: random.seed(seed), 'inject=["seed"]'), (lambda growth: 2 * growth, "[params]")],
)
def test_a_generator_that_was_not_wanted_is_explained(function, advice):
    with pytest.raises(TypeError) as raised:
        ecosweep.simulate(function)
    assert advice in raised.value.__notes__[0]


@given(st.integers(0, 2**128), st.binary(min_size=16, max_size=16), st.integers(0, 10**8))
def test_integer_seeds_are_small_and_distinct(seed, point, first):
    seeds = {Seeds(seed, point, replicate).integer_seed() for replicate in range(first, first + 20)}
    assert len(seeds) == 20
    assert 0 < min(seeds) <= max(seeds) < 2**31


def test_integer_seeds_never_collide_where_random_ones_would():
    assert len({Seeds(1, bytes(16), r).integer_seed() for r in range(150_000)}) == 150_000


def test_the_seeds_of_a_run_never_change():
    drawn = ecosweep.simulate(lambda n=1, seed=0: (seed, random.random(), np.random.rand()))  # noqa: NPY002
    assert list(drawn.values()) == [1191485990, 0.5928356624165285, 0.0703225221244036]


def test_global_draws_are_independent_and_owe_nothing_to_the_run_before(client):
    def draws(n=1):  # one normal draw each leaves a spare one behind
        return random.gauss(), np.random.randn(), random.random(), np.random.rand()  # noqa: NPY002

    runs = ecosweep.run(draws, replicates=3000, client=client, progress=False).runs
    assert runs.row(2999)[2:] == tuple(ecosweep.simulate(draws, replicate=2999).values())
    values = runs.to_numpy()[:, 2:]
    correlations = np.corrcoef(np.hstack([values[1:], values[:-1]]).T) - np.eye(8)
    assert abs(correlations).max() < 4 / 3000**0.5
    assert min(stats.kstest(values[:, c], "uniform").pvalue for c in (2, 3)) > 0.001


def test_a_runs_warnings_and_filters_do_not_reach_the_next(client):
    def noisy(replicate=0):
        if replicate % 4 == 1:
            warnings.simplefilter("error")
        elif replicate % 4 > 1:
            warnings.warn("thin ice", stacklevel=1)
        return replicate

    results = ecosweep.run(noisy, replicates=200, client=client, progress=False)
    assert results.runs.height == 200
    assert results.warnings.rows() == [("UserWarning: thin ice", 100)]


class Diet(enum.Enum):
    PLANTS = enum.auto()
    MEAT = enum.auto()


@dataclasses.dataclass
class Animal:
    mass: float
    diet: Diet = Diet.PLANTS
    legs: int = 4

    def __post_init__(self):
        self.mass *= 1000  # from kilograms, which must happen only once


def weigh(animal: Animal, prey=Diet.PLANTS):
    return {"seen": f"{animal.mass:g} {animal.diet.name} {animal.legs} {prey.name}"}


def test_dataclasses_and_enums_are_parameters(tmp_path, client):
    sweep = {"animal": {"legs": [2, 4]}, "prey": ["PLANTS", 2, Diet.MEAT]}
    params = {"animal": {"mass": 2, "diet": "MEAT"}}
    results = ecosweep.run(weigh, params=params, sweep=sweep, client=client, store=tmp_path)
    assert results.runs.select("animal.legs", "prey", "seen").rows() == [
        (legs, prey, f"2000 MEAT {legs} {prey}") for legs in (2, 4) for prey in ("MEAT", "PLANTS")
    ]
    assert_same_rows(ecosweep.run(**results.spec, store=tmp_path), results)
    for wrong, expected in [
        ({"animal": {"mas": 1}}, "Did you mean 'mass'"),
        ({"animal": {"mass": 1, "legs": 2.5}}, "animal.legs = 2.5"),
        ({"animal": {"mass": 1}, "prey": "FISH"}, "PLANTS, MEAT"),
        ({"animal": Animal(1)}, "cannot be made again"),
    ]:
        with pytest.raises(ecosweep.InputError, match=expected):
            ecosweep.simulate(weigh, params=wrong)


GLOBALS = """
import random
from random import gauss
import numpy as np, scipy.stats
from numpy.random import normal

FROZEN, OWN, LEGACY = scipy.stats.norm(), np.random.default_rng(), np.random.RandomState(1)

def m(rng):
    import numba
    compiled = m.compiled = getattr(m, "compiled", None) or numba.njit(
        lambda: (np.random.random(), random.random()))
    return (rng.random(), random.random(), gauss(0, 1), np.random.rand(), normal(), FROZEN.rvs(),
            OWN.random(), OWN.spawn(1)[0].random(), LEGACY.randn(), *compiled())
"""


@pytest.mark.slow
def test_every_generator_follows_the_run_and_is_put_back(tmp_path, client):
    (tmp_path / "draws.py").write_text(GLOBALS)
    model = f"{tmp_path}/draws.py:m"
    runs = ecosweep.run(model, replicates=20, client=client).runs.drop("point", "replicate")
    assert len(set(runs.to_numpy().ravel())) == 20 * 11
    assert ecosweep.simulate(model, replicate=17) == runs.row(17, named=True)
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    ecosweep.simulate(lambda: (random.random(), np.random.rand()))  # noqa: NPY002
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002
    assert runs[17, 0] == ecosweep.simulate(lambda rng: rng.random(), replicate=17)["value"]


def test_a_generator_in_a_library_of_the_users_own_is_seeded_too(tmp_path, client, monkeypatch):
    for folder in ("lib", "study"):
        (tmp_path / folder).mkdir()
    (tmp_path / "lib/shared.py").write_text(
        "import random\nR = random.Random(1)\nf = lambda: R.random()"
    )
    (tmp_path / "study/uses.py").write_text("import shared\nm = lambda: shared.f()")
    monkeypatch.syspath_prepend(tmp_path / "lib")
    runs = ecosweep.run(f"{tmp_path}/study/uses.py:m", replicates=2, client=client).runs
    assert (
        runs["value"][1] == ecosweep.simulate(f"{tmp_path}/study/uses.py:m", replicate=1)["value"]
    )


LATE_HELPER = """
import random
import numpy as np
from late_inner import INNER
TRAIT = random.random() + INNER.random()
np.random.seed(1)
class Source:
    def __init__(self):
        self.rng = np.random.default_rng(42)
SOURCE = Source()
import numba
compiled = numba.njit(lambda: np.random.random())
"""
LATE_MODEL = """
import numpy as np
def m():
    before = np.random.random()
    import late_helper as helper
    draws = before, np.random.random(), helper.SOURCE.rng.random(), helper.INNER.random()
    return dict(zip("abcd", draws), e=helper.compiled(), trait=helper.TRAIT)
"""


@pytest.mark.slow
def test_a_file_imported_during_a_run_repeats_no_replicate(tmp_path, client):
    (tmp_path / "late_inner.py").write_text("import random\nINNER = random.Random(7)")
    (tmp_path / "late_helper.py").write_text(LATE_HELPER)
    (tmp_path / "late.py").write_text(LATE_MODEL)
    model = f"{tmp_path}/late.py:m"
    runs = ecosweep.run(model, replicates=12, client=client).runs.drop("point", "replicate")
    assert len(set(runs.to_numpy().ravel())) == 12 * 5 + 1
    # Replicate 0 imported the file in its worker, and replicate 11 did not.
    for replicate in (0, 11):
        assert ecosweep.simulate(model, replicate=replicate) == runs.row(replicate, named=True)


def test_an_outcome_that_is_the_same_by_chance_is_not_blamed_on_a_seed(client):
    with pytest.warns(UserWarning, match="may be chance, or the outcome may be certain"):
        ecosweep.run(lambda rng: {"extinct": rng.random() < 0.999}, replicates=3, client=client)


@pytest.mark.slow
def test_identical_replicates_are_noticed_and_warnings_kept(tmp_path, client):
    def stuck(size=1, seed=0):
        warnings.warn(f"step {random.random()} was too small", RuntimeWarning, stacklevel=1)
        return {"total": size + 1, "draws": np.random.default_rng(seed).random(3)}

    spec = {"sweep": {"size": [1, 2]}, "replicates": 3, "client": client}
    with pytest.raises(ecosweep.RunError, match=r"identical.*seed is the same in every replicate"):
        ecosweep.run(stuck, params={"seed": 1}, store=tmp_path, **spec)
    results = ecosweep.run(stuck, params={"seed": 1}, store=tmp_path, deterministic=True, **spec)
    assert results.warnings["runs"].to_list() == [6]
    assert list(json.loads(invoke("status", tmp_path, "--json").stdout)["warnings"].values()) == [6]
    with warnings.catch_warnings(action="error", category=UserWarning):
        ecosweep.run(stuck, params={"seed": 1}, store=tmp_path, deterministic=True, **spec)
        ecosweep.run(stuck, store=tmp_path.with_suffix(".free"), **spec)  # only its table varies
    with pytest.warns(UserWarning, match="says deterministic"):
        ecosweep.run(stuck, store=tmp_path.with_suffix(".free"), deterministic=True, **spec)


TIMES = pd.Index([0, 5], name="time")


@pytest.mark.parametrize(
    ("returned", "name", "columns"),
    [
        (pl.DataFrame({"n": [1, None]}), "table", {"n": [1, None]}),
        (pd.DataFrame({"n": [1, 2]}), "table", {"n": [1, 2]}),
        (pd.DataFrame({0: [1, 2]}, TIMES), "table", {"time": [0, 5], "0": [1, 2]}),
        (
            pd.DataFrame({"s": ["a", None]}, ["x", "y"]),
            "table",
            {"index": ["x", "y"], "s": ["a", None]},
        ),
        ({"t": {"n": pd.Series([1, None], TIMES, "Int64")}}, "t", {"time": [0, 5], "n": [1, None]}),
        ({"n": pd.Series({"oak": 3, "ash": 1})}, "n", {"index": ["oak", "ash"], "n": [3, 1]}),
        ({"time": pd.Series([1, 2], TIMES)}, "time", {"time_index": [0, 5], "time": [1, 2]}),
        (
            {"n": pd.Series([7], pd.MultiIndex.from_tuples([("a", 2)], names=["site", None]))},
            "n",
            {"site": ["a"], "level_1": [2], "n": [7]},
        ),
        (pd.Series([3], pd.interval_range(0, 1)), "value", {"index": ["(0, 1]"], "value": [3]}),
        ([1, 2.5, None], "value", {"dim_0": [0, 1, 2], "value": [1, 2.5, None]}),
        (
            {"n": np.ma.masked_less([[1, 2], [3, 0]], 1)},
            "n",
            {"dim_0": [0, 0, 1, 1], "dim_1": [0, 1, 0, 1], "n": [1, 2, 3, None]},
        ),
        ({"n": ecosweep.array([[4, 5]], ["t", "s"])}, "n", {"t": [0, 0], "s": [0, 1], "n": [4, 5]}),
        (
            {"n": xr.DataArray([[1, 2]], {"s": ["a", "b"], "mass": ("s", [3, 4])}, ("t", "s"))},
            "n",
            {"t": [0, 0], "s": ["a", "b"], "mass": [3, 4], "n": [1, 2]},
        ),
        (xr.Dataset({"n": ("t", [1])}, {"t": [0.5]}), "n", {"t": [0.5], "n": [1]}),
        ({"n": {"oak": 3}}, "n", {"key": ["oak"], "n": [3]}),
        ({"t": [{"a": 1}, {"a": 2, "b": True}]}, "t", {"a": [1, 2], "b": [None, True]}),
        ({"t": {"replicate": [0], "n": [1]}}, "t", {"n": [1]}),
    ],
)
def test_arrays_and_frames_become_long_tables(returned, name, columns):
    found = ecosweep.simulate(lambda: returned)
    assert {table: frame.to_dict(as_series=False) for table, frame in found.items()} == {
        name: columns
    }


def test_an_index_that_is_not_kept_is_mentioned():
    with pytest.warns(UserWarning, match="rename_axis"):
        ecosweep.simulate(lambda: pd.DataFrame({"n": [1]}, [7]))


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 1, 2])
def test_extinct_runs_count_whichever_comes_first(tmp_path, client, first):
    def census(case=0):
        sizes = [[], [0.5, 1.0], None][case]
        if sizes is not None:
            named = ecosweep.array(sizes, "species") if sizes else np.array([])
            return {"biomass": sum(sizes), "largest": max(sizes, default=None), "sizes": named}
        return None

    cases = [first] if first < 2 else [2, 0]
    ecosweep.run(census, sweep={"case": cases}, store=tmp_path, client=client)
    results = ecosweep.run(census, sweep={"case": [0, 1, 2]}, store=tmp_path, client=client)
    assert results.runs.select("biomass", "largest").rows() == [(0, None), (1.5, 1), (None, None)]
    assert results.scan("sizes").collect()["sizes"].to_list() == [0.5, 1]


def test_a_function_that_returns_nothing_fails(client):
    with pytest.warns(UserWarning, match="2 runs failed.*returned nothing"):
        ecosweep.run(lambda: None, replicates=2, client=client)


@pytest.mark.slow
def test_mesas_wolves_and_sheep(client):
    from mesa.examples.advanced.wolf_sheep.model import WolfSheep
    from mesa.experimental.devs import ABMSimulator

    def wolf_sheep(wolves=5, seed=None):
        model = WolfSheep(
            width=6,
            height=6,
            initial_sheep=20,
            initial_wolves=wolves,
            seed=seed,
            simulator=ABMSimulator(),
        )
        for _ in range(5):
            model.step()
        return model.datacollector.get_model_vars_dataframe().rename_axis("time")

    results = ecosweep.run(wolf_sheep, sweep={"wolves": [2, 8]}, replicates=3, client=client)
    table = results.scan("table").collect()
    assert table.filter(time=0)["Wolves"].to_list() == [2, 2, 2, 8, 8, 8]
    assert table.filter(time=5)["Sheep"].n_unique() > 2
    again = ecosweep.simulate(wolf_sheep, swept={"wolves": 8}, replicate=2)["table"]
    assert again.equals(table.filter(wolves=8, replicate=2).select(again.columns))
