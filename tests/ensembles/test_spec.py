import subprocess
import sys

import numpy as np
import pytest

import ecosweep
from ecosweep.kernels.contract.registry import model_names
from ecosweep.spec.files import read_spec
from ecosweep.spec.points import Points
from ecosweep.spec.seeds import Seeds
from tests.commands import invoke

WEBWORLD = 'model = "webworld"\n'


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('model = "webwrld"', "Did you mean 'webworld'"),
        ('modle = "webworld"', "Did you mean 'model'"),
        ("", "names no model"),
        ("model = 3", "model must be a name"),
        ('model = "absent.py:f"', "no model file"),
        ('model = "absent_module:f"', "No module named"),
        ('model = "math:nothing"', "Unknown function"),
        (WEBWORLD + "replicate = 3", "Did you mean 'replicates'"),
        (WEBWORLD + "attempts = 3", "belongs under [params]"),
        (WEBWORLD + "[params]\nseed = 3", "belongs at the top"),
        (WEBWORLD + "[params]\natempts = 3", "Did you mean 'attempts'"),
        (
            WEBWORLD + "[params]\nattempts = 2.5",
            "attempts = 2.5 is not allowed: it must be a whole",
        ),
        (WEBWORLD + "[params]\nattempts = true", "attempts = true is not allowed"),
        (WEBWORLD + '[params]\nresource = "1e5"', "resource = '1e5' is not allowed"),
        (WEBWORLD + "[params]\nresource = nan", "finite number > 1"),
        (WEBWORLD + "[params]\ncompetition = 1", ">= 0 and < 1"),
        (WEBWORLD + '[params]\nengine = "quick"', '"checked" or "sparse"'),
        (WEBWORLD + "[params]\nfeatures_per_species = 500", "less than possible_features"),
        (WEBWORLD + "params = 3", "must be a table"),
        (WEBWORLD + "replicates = 0", "replicates must be a whole number of at least 1"),
        (WEBWORLD + "seed = -1", "seed must be a whole number"),
        (WEBWORLD + "time_limit = 0", "positive number"),
        (WEBWORLD + 'common_random_numbers = "yes"', "true or false"),
        (WEBWORLD + "[params\n", "not valid TOML"),
        ("model = “webworld”", "straight quotes"),
        (WEBWORLD + "[sweep]", "[sweep] is empty"),
        (WEBWORLD + "[sweep]\ncompetition = []", "is empty"),
        (WEBWORLD + "[sweep]\ncompetition = 0.5", "belongs under [params]"),
        (WEBWORLD + "[sweep]\ncompetition = [0.5, 1.5]", "competition = 1.5 is not allowed"),
        (WEBWORLD + "[sweep]\nresource = { from = 1e4, to = 1e5 }", "lacks num"),
        (WEBWORLD + '[sweep]\nresource = {from=0, to=9, num=2, scale="log"}', "positive"),
        (WEBWORLD + '[sweep]\nresource = {from=2, to=9, num=2, scale="lg"}', "mean 'log'"),
        (WEBWORLD + "[params]\nresource = 9\n[sweep]\nresource = [8]", "both"),
        (WEBWORLD + "[sweep]\nresource = [8]\n[[points]]\nresource = 9", "under both"),
        (WEBWORLD + "points = []", "one or more"),
        (WEBWORLD + "replicates = 100_000_001", "the limit is 100,000,000"),
        (WEBWORLD + "[sweep]\nresource = {from=2, to=9, num=1e12}", "the limit is 100,000,000"),
        (
            WEBWORLD + 'until = {output="richnes", relative_error=0.1, max_replicates=9}',
            "'richness'",
        ),
        (WEBWORLD + 'until = {output="richness"}', "lacks relative_error and max_replicates"),
    ],
)
def test_a_bad_spec_is_refused_with_nothing_written(tmp_path, text, expected):
    (tmp_path / "spec.toml").write_text(text)
    done = invoke("run", tmp_path / "spec.toml", "--store", tmp_path / "out.zarr")
    assert (done.exit_code, expected in done.stderr) == (2, True), done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["spec.toml"]


@pytest.mark.parametrize("occupant", ["file", "folder", "zarr"])
def test_a_path_that_holds_something_else_is_left_alone(tmp_path, occupant):
    (tmp_path / "spec.toml").write_text(WEBWORLD)
    path = tmp_path / "taken" / {"file": "", "folder": "thesis.tex", "zarr": "zarr.json"}[occupant]
    path.parent.mkdir(exist_ok=True)
    path.write_text("{}")
    before = sorted(tmp_path.rglob("*"))
    done = invoke("run", tmp_path / "spec.toml", "--store", tmp_path / "taken")
    assert (done.exit_code, "path" in done.stderr) == (2, True)
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spec_saved_on_windows(tmp_path, encoding):
    text = '# Solé\r\nmodel = "webworld"\r\n[params]\r\nattempts = 1e3\r\n'
    (tmp_path / "spec.toml").write_bytes(text.encode(encoding))
    assert read_spec(tmp_path / "spec.toml").fixed["attempts"] == 1000


def test_ranges_land_on_the_values_that_a_list_would_give(tmp_path):
    (tmp_path / "spec.toml").write_text(
        WEBWORLD + "[sweep]\ncompetition = { from = 0.1, to = 0.5, num = 5 }\n"
        'resource = { from = 1e6, to = 1e4, num = 3, scale = "log" }\n'
        'attempts = { from = 10, to = 100, num = 3, scale = "log" }'
    )
    points = read_spec(tmp_path / "spec.toml").points
    assert len(points) == 45
    assert {point["competition"] for point in points} == {0.1, 0.2, 0.3, 0.4, 0.5}
    assert {point["resource"] for point in points} == {1e4, 1e5, 1e6}
    assert {point["attempts"] for point in points} == {10, 32, 100}


def test_points_take_what_they_leave_out_from_params_and_defaults(tmp_path):
    (tmp_path / "spec.toml").write_text(
        WEBWORLD
        + "[params]\nresource = 50\n[[points]]\nresource = 9\n[[points]]\ncompetition = 0.7"
    )
    assert list(read_spec(tmp_path / "spec.toml").points) == [
        {"resource": 9, "competition": 0.5},
        {"resource": 50, "competition": 0.7},
    ]


def test_streams_are_keyed_as_documented():
    import hashlib

    words = np.frombuffer(hashlib.sha256(b'{"a":100000,"b":0.5}').digest()[:16], "<u4").tolist()
    expected = np.random.default_rng(np.random.SeedSequence(1, spawn_key=(*words, 3))).random()
    for swept in ({"a": 1e5, "b": 0.5}, {"b": np.float64(0.5), "a": 100_000}):
        key = Points({name: [value] for name, value in swept.items()}).keys[0].tobytes()
        assert Seeds(1, key, 3).generator().random() == expected


@pytest.mark.parametrize("seed", [0, 2**32, 2**128 - 1, 2**128])
def test_streams_and_their_children_are_numpys_for_any_seed(seed):
    key = bytes(4) + bytes(range(8)) + bytes(4)
    words = np.frombuffer(key, "<u4").tolist()
    plain = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*words, 7)))
    ours = Seeds(seed, key, 7).generator()
    assert (ours.random(), ours.spawn(2)[1].random()) == (
        plain.random(),
        plain.spawn(2)[1].random(),
    )


def test_python_callers_get_the_same_refusals():
    with pytest.raises(ecosweep.InputError, match="Did you mean 'resource'"):
        ecosweep.simulate("webworld", params={"resorce": 1})
    with pytest.raises(ecosweep.InputError, match="workers must be"):
        ecosweep.run("webworld", workers=0)


@pytest.mark.parametrize("name", model_names())
def test_the_starting_spec_of_every_model_is_valid(tmp_path, name):
    listing = invoke("models", name).stdout
    (tmp_path / "spec.toml").write_text(listing.partition("A spec to start from")[2])
    assert read_spec(tmp_path / "spec.toml").model.name == name
    assert name in invoke("models").stdout


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "polars", "dask", "numba", "zarr", "pydantic"}),
        (["run", "spec.toml", "--store", "spec.toml"], {"polars", "dask", "numba", "zarr"}),
    ],
)
def test_help_and_refusals_load_nothing_heavy(tmp_path, arguments, unwanted):
    (tmp_path / "spec.toml").write_text(WEBWORLD)
    command = [sys.executable, "-X", "importtime", "-m", "ecosweep", *arguments]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "click" in loaded
    assert not loaded & unwanted
