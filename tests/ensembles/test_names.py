"""Any name for a parameter or an output works everywhere, or is refused with its cause."""

import re
import tempfile
import warnings
from pathlib import Path

import polars as pl
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import ecosweep
from ecosweep.spec.validation import validate_spec
from tests.commands import invoke
from tests.ensembles.reports import report

OURS = re.findall(
    r"\w+",
    "error mean n n_missing low high sd len value count literal index x y row store runs bin key "
    "draw block time area richness level drift output group parameter point point_id replicate",
)
ODD = ["_x", "_row", "_mean", "a b ", "a/b", "a.b", "$\\frac{$", "<b>", "=1", "é"]
RESERVED = ["point", "point_id", "replicate", "runs"]
NAMES = st.sampled_from([*OURS, *ODD, "^a$", "*", ""]) | st.text(min_size=1, max_size=4)
USABLE = st.sampled_from([name for name in OURS if name not in RESERVED])


def echo(rng, *, outputs, **values):
    """A number, a boolean, text and a table of one column, under the names given."""
    number, boolean, text, table, column = outputs
    total = sum(values.values())
    if total == 23:
        raise ValueError("unlucky")
    table = {table: {column: [total, 1.5]}}
    return {number: total + rng.random(), boolean: total > 15, text: f"t{total % 2}"} | table


def check_everything(client, first, second, outputs):
    folder = tempfile.TemporaryDirectory()
    store, sweep = Path(folder.name) / "s", {first: [1, 2, 3], second: [10, 20]}
    with folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* failed")
        spec = {"sweep": sweep, "params": {"outputs": outputs}, "replicates": 2, "store": store}
        try:
            results = ecosweep.run(echo, **spec, client=client, progress=False)
        except (ecosweep.InputError, ecosweep.RunError) as error:
            assert "name" in str(error)
            return "refused"
        if results.runs.is_empty():  # an output's name is known only once a run returns it
            assert "name" in results.failures["error"][0]
            return "refused"
        number, _, _, table, column = outputs
        assert results.failures["error"].str.contains("unlucky").to_list() == [True] * 2
        summary = results.summary(number)
        mean = summary.to_series(-3) - summary[first] - summary[second]
        assert mean.drop_nulls().is_between(0, 1).to_list() == [True] * 5
        rows = results.scan(table).filter(pl.col(first) == 2, pl.col(second) == 10).collect()
        assert rows[column].to_list() == [12, 1.5] * 2
        assert results.design.height == 6 and results._repr_html_()
        assert results.plot(number, x=first, axes=Figure().add_subplot()).lines
        both = ecosweep.concat({"a": results, "b": results})
        assert both.summary(outputs[2]).height == 12 and both.failures.height == 4
        assert both.to_xarray(table)[column].count() == both.scan(table).collect().height == 40
        for name in ("runs", table):
            for ending in ("csv", "parquet", "nc"):
                assert invoke("export", store, name, "-o", f"{store}.{ending}").exit_code == 0
        assert xarray.load_dataset(f"{store}.nc").to_dataarray().count() == 20
        assert "unlucky" in invoke("status", store).stdout
        assert invoke("verify", store).exit_code == 0
        assert report(store)[0].main_numbers.height
        return "worked"


@pytest.mark.slow
@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(names=st.lists(USABLE, min_size=7, max_size=7, unique=True))
def test_any_plain_name_works(client, names):
    assert check_everything(client, names[0], names[1], names[2:]) == "worked"


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(name=NAMES, place=st.integers(0, 6))
def test_any_name_in_any_place_works_or_is_refused(client, name, place):
    """One at a time, since one refused name would hide what the others do."""
    names = [f"plain_{number}" for number in range(7)]
    names[place] = name
    outcome = check_everything(client, names[0], names[1], names[2:])
    if re.fullmatch("[a-z]+", name) and name not in RESERVED:
        assert outcome == "worked"


def test_the_names_of_our_own_columns_work(client):
    assert (
        check_everything(client, "error", "mean", ["n", "low", "value", "draw", "row"]) == "worked"
    )


@pytest.mark.parametrize("name", ["^a$", "*", "", "point_id"])
def test_names_that_cannot_work_are_refused_before_the_run(name):
    with pytest.raises(ecosweep.InputError, match="name"):
        validate_spec({"model": echo, "params": {"outputs": []}, "sweep": {name: [1]}}, Path())
