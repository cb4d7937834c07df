"""What every result promises, whatever produced it."""

import json
import pickle

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from ecosweep import analysis
from ecosweep.analysis.common import progress
from ecosweep.analysis.fitting import resampling

RANDOM = np.random.default_rng(0)
AREA = np.tile(2.0 ** np.arange(10), 12)
ODD = "<b>$x^$</b>"
FRAME = pl.DataFrame(
    {
        "replicate": np.repeat(np.arange(12), 10),
        "area": AREA,
        "richness": RANDOM.poisson(8 * AREA**0.25),
        ODD: RANDOM.zipf(1.7, 120),
    }
)
GROUPED = {"groups": "replicate", "resamples": 12}
VALUES = {"value": ODD, **GROUPED}

RESULTS = {
    "sar": lambda data: analysis.fit_sar(data, models=["power", "monod"], **GROUPED),
    "curve": lambda data: RESULTS["sar"](data).best,
    "loglog": lambda data: RESULTS["sar"](data).loglog,
    "thresholds": lambda data: analysis.fit_thresholds(data, **GROUPED),
    "scaling": lambda data: analysis.fit_scaling(data, x="area", y=ODD, **GROUPED),
    "sad": lambda data: analysis.fit_sad(data, models=["ls", "mzsm", "lnorm"], **VALUES),
    "ranks": lambda data: analysis.fit_ranks(data, **VALUES),
    "octaves": lambda data: analysis.octaves(data, **VALUES),
    "diversity": lambda data: analysis.diversity(data, **VALUES),
    "rarefaction": lambda data: analysis.rarefy(data, **VALUES),
    "pooled": lambda data: analysis.pooled_sad(data, **VALUES),
    "tail": lambda data: analysis.fit_tail(data, **VALUES),
    "rivals": lambda data: RESULTS["tail"](data).compare(["exponential"]),
    "binned": lambda data: RESULTS["tail"](data).log_binned(),
    "survival": lambda data: analysis.kaplan_meier(data, **VALUES),
}


def exercise(result):
    """Returns its JSON, having printed and drawn it."""
    assert "nan" not in str(result).split() and ODD not in result._repr_html_()
    assert isinstance(result.to_polars(), pl.DataFrame)
    axes = Figure().subplots()
    assert result.plot(axes) is axes
    axes.figure.draw_without_rendering()
    return json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_prints_draws_converts_predicts_and_pickles(name):
    result = RESULTS[name](FRAME)
    exercise(result)
    assert "<table>" in result._repr_html_() and result.to_polars().height
    predicted = result.predict([4, 8])
    assert predicted.shape == (2,) and np.all(predicted > 0)
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result) and np.array_equal(copy.predict([4, 8]), predicted)


def test_rounded_and_failed_fits_can_be_pickled():
    fits = analysis.fit_sad([1, 1, 4], models=["lnorm", "logit_normal"], discretise=True)
    copy = pickle.loads(pickle.dumps(fits))
    assert copy[1].status == "failed" and copy.best.octaves().equals(fits.best.octaves())


@pytest.mark.parametrize("name", RESULTS)
def test_neither_the_kind_of_frame_nor_the_order_of_rows_matters(name):
    import pandas as pd

    shuffled = pd.DataFrame(FRAME.reverse().to_dict(as_series=False))
    first, second = (RESULTS[name](data).to_polars() for data in (FRAME.lazy(), shuffled))
    numbers = pl.selectors.float()
    assert first.select(numbers).to_numpy() == pytest.approx(
        second.select(numbers).to_numpy(), rel=1e-3, abs=1e-7, nan_ok=True
    )


@pytest.mark.parametrize(
    "name", ["sar", "thresholds", "scaling", "sad", "ranks", "pooled", "tail", "survival"]
)
@pytest.mark.parametrize("rows", [0, 1, 10])
def test_no_rows_or_one_group_give_no_traceback_and_no_interval(name, rows):
    result = RESULTS[name](FRAME.head(rows))
    exercise(result)
    ends = result.to_polars().select(pl.selectors.ends_with("low"))
    assert all(column.is_null().all() for column in ends)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.tuples(st.floats(1e-6, 1e9), st.integers(0, 10**5)), max_size=14))
def test_any_numbers_give_finite_fits_or_a_reason(rows):
    sizes, counts = [row[0] for row in rows], [row[1] for row in rows]
    fits = [analysis.fit_tail(sizes), analysis.fit_tail(counts), *analysis.fit_sad(sizes)]
    fits += analysis.fit_sad(counts, models=["ls", "nbinom", "power", "powbend", "mzsm"])
    fits += analysis.fit_sar(sizes, counts, models=["power", "asymp", "ratio", "heleg"])
    for fit in fits:
        assert fit.reason if fit.status == "failed" else np.isfinite(fit.loglik)
        assert fit.status != "ok" or np.isfinite(list(fit.params.values())).all()


def test_many_groups_are_dealt_into_clusters_without_changing_the_error():
    values = np.random.default_rng(1).normal(size=20_000)
    clusters, resampler = resampling.cluster(np.arange(20_000), resamples=1000, seed=0)
    weights = resampler.weights()
    means = (weights @ np.bincount(clusters, values)) / (weights @ np.bincount(clusters))
    assert resampler.clusters == resampling.MAX_CLUSTERS
    assert resampler.uncertainty(0.0, means).standard_error == pytest.approx(20_000**-0.5, rel=0.1)


def test_only_a_long_resampling_shows_progress(capsys, monkeypatch):
    assert list(progress.with_progress(range(3), 3, "Drawing")) == [0, 1, 2]
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    list(progress.with_progress(range(3), 3, "Drawing"))
    assert "Drawing: 1 of 3" in capsys.readouterr().err
