"""The picture follows the design, and the sentences follow the numbers."""

import itertools

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

from ecosweep import InputError
from ecosweep.figures.layout import choose_layout
from ecosweep.figures.plots import SweepPlot, plot_output
from ecosweep.figures.scales import Scale
from ecosweep.frames.sweep import Sweep
from ecosweep.report.findings import describe

TEN, DECADES = np.linspace(0.1, 1, 10), np.geomspace(1, 1e4, 5)


def grid(**axes):
    return pl.DataFrame(list(itertools.product(*axes.values())), list(axes), orient="row")


def scattered(count=300):
    return pl.DataFrame(np.random.default_rng(0).random((count, 3)), [*"abc"])


def sweep_of(points, output=0.0, replicates=2, **design):
    names, points = points.columns, points.with_row_index("point").cast({"point": pl.Int64})
    runs = points.join(pl.DataFrame({"replicate": range(replicates)}), how="cross")
    return Sweep(points, runs.with_columns(y=output), names, **design)


def drawn(sweep, **chosen):
    plot = SweepPlot(choose_layout(sweep, text=sweep.is_text("y"), **chosen), "y")
    return plot, plot.figure().axes


def sentences(sweep):
    return " ".join(describe(sweep, choose_layout(sweep, text=sweep.is_text("y")), "y", 0.05))


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (TEN, "linear"),
        (range(1, 101), "linear"),
        ([1, 100], "linear"),
        ([0.1, 0.2, 0.3, 0.5], "linear"),
        (DECADES, "log"),
        ([1, 2, 5, 10, 20, 50], "log"),
        ([1, 2, 4], "log"),
        ([0, 0.01, 0.1, 1], "symlog"),
        ([1, 2, np.inf], "category"),
    ],
)
def test_an_axis_is_logarithmic_only_if_its_values_are_spaced_so(values, kind):
    assert Scale.of(pl.Series("a", np.array(values, float))).kind == kind


@pytest.mark.parametrize(
    ("points", "chosen", "expected"),
    [
        (grid(a=[1]), {}, ("single", [], [], [])),
        (grid(a=TEN, b=[7]), {}, ("lines", ["a"], [], [])),
        (grid(a=[1, 2], b=TEN), {}, ("lines", ["b"], ["a"], [])),
        (grid(a=TEN, b=DECADES), {}, ("map", ["a", "b"], [], [])),
        (grid(a=TEN, b=DECADES), {"by": "b"}, ("lines", ["a"], ["b"], [])),
        (grid(a=TEN, b=[1, 2]), {"y": "a"}, ("map", ["b", "a"], [], [])),
        (grid(a=TEN, b=DECADES, c=[*"xy"]), {}, ("map", ["a", "b"], [], ["c"])),
        (grid(a=[*"xy"], b=[True, False]), {}, ("treatments", ["a", "b"], [], [])),
        (pl.DataFrame({"a": TEN, "b": TEN**2}), {}, ("lines", ["a"], [], [])),
        (scattered(8), {}, ("treatments", [*"abc"], [], [])),
        (scattered(), {}, ("scatter", [*"abc"], [], [])),
        (scattered(), {"x": "c", "y": "a"}, ("pairs", ["c", "a"], [], [])),
    ],
)
def test_the_layout_follows_the_design(points, chosen, expected):
    for output in (pl.col("a").rank(), pl.col("replicate") > 0, pl.col("a").cast(pl.String)):
        layout = drawn(sweep_of(points, output), **chosen)[0].layout
        if output.meta.root_names() == ["replicate"]:
            assert (layout.kind, layout.along, layout.colours, layout.panels) == expected


def test_a_heat_map_has_each_mean_in_its_cell_and_the_boundary_between_cells():
    points = grid(a=TEN, b=DECADES)[1:]
    axes = drawn(sweep_of(points, pl.col("a") * pl.col("b") + pl.col("replicate")))[1][0]
    expected = np.outer(DECADES, TEN) + 0.5
    expected[0, 0] = np.nan
    np.testing.assert_allclose(axes.collections[0].get_array().filled(np.nan), expected)
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear", "log")

    axes = drawn(sweep_of(points, pl.col("b") > 50))[1][0]
    contour = axes.collections[1]
    line = (contour.get_transform() - axes.transData).transform(contour.get_paths()[0].vertices)
    np.testing.assert_allclose(line[:, 1], np.sqrt(10 * 100))


def test_a_regime_map_shows_the_commonest_value():
    late = (pl.col("a") > 0.55) & (pl.col("replicate") > 0)
    sweep = sweep_of(
        grid(a=TEN, b=[1, 2]), pl.when(late).then(pl.lit("z")).otherwise(pl.lit("k")), 3
    )
    plot, (axes,) = drawn(sweep)
    names = np.array(plot.regimes.names)[axes.collections[0].get_array().astype(int)]
    assert names.tolist() == [[*"kkkkkzzzzz"]] * 2
    assert "“k” at 50% and “z” at 50% of the 20 points" in sentences(sweep)


def test_scattered_points_are_smoothed_and_never_joined():
    sweep = sweep_of(scattered(), 3 * pl.col("b"), sampled=dict.fromkeys("abc", "linear"))
    dots, curve = drawn(sweep)[1][1].lines
    assert dots.get_linestyle() == "None"
    np.testing.assert_allclose(curve.get_ydata(), 3 * curve.get_xdata())
    assert sentences(sweep).startswith("b alone explains 9")


def test_what_a_plot_leaves_out_is_said():
    sweep = sweep_of(grid(a=range(20), b=range(15), c=range(14)), pl.col("a") / pl.col("c"))
    with pytest.warns(UserWarning) as caught:
        panels = plot_output(sweep, "y", Figure().subplots(3, 4))
    assert [axes.get_title() for axes in panels[[0, -1]]] == ["c = 0", "c = 13"]
    assert "600 of 8,400 runs" in str(caught[0].message)
    assert "Only 12 of the 14 values of c" in str(caught[1].message)
    with pytest.raises(InputError, match="has 12 panels"):
        plot_output(sweep, "y", Figure().add_subplot())


def test_where_takes_values_as_the_report_prints_them():
    sweep = sweep_of(grid(a=[1 / 3, 0.5, 2.0], on=[True, False]))
    assert sweep.where(["a=0.3333", "a=2", "on=true"]).points["point"].to_list() == [0, 4]
    assert sweep.where({"on": False}).where("a >= 0.5").runs["point"].to_list() == [3, 3, 5, 5]


@pytest.mark.parametrize(
    ("output", "said"),
    [
        (10 - pl.col("a"), "The mean y falls from 9 to 6 as a goes from 1 to 4."),
        (
            (pl.col("a") - 2).abs(),
            "The highest mean y is 2, with a = 4. The lowest is 0, with a = 2.",
        ),
        (pl.col("a") > 2, "The probability of y rises above ½ between a = 2 and 3."),
        (pl.col("replicate") + pl.col("a") / 100, "no more than chance would explain"),
        (pl.lit(None, pl.Float64), "No run has a value of y."),
    ],
)
def test_sentences_say_what_the_numbers_do(output, said):
    assert said in sentences(sweep_of(grid(a=[1, 2, 3, 4]), output, 6))


def test_variance_is_shared_out_between_the_parameters_of_a_grid():
    sweep = sweep_of(grid(a=[0, 1], b=[0, 1]), pl.col("a") + 2 * pl.col("b"), deterministic=True)
    assert sentences(sweep).startswith("b alone explains 80%") and "20% for a" in sentences(sweep)


def test_a_legend_that_the_user_draws_again_keeps_its_labels():
    sweep = sweep_of(grid(a=TEN, kind=["open", "closed"]))
    axes = plot_output(sweep, "y", Figure().subplots(), x="a", by="kind")
    first = [text.get_text().strip() for text in axes.get_legend().get_texts()]
    assert [text.get_text() for text in axes.legend(loc="upper left").get_texts()] == first
    assert len(first) == 2
