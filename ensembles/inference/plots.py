"""The pictures of an inference. A model's colour is given by its place in the spec."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.common.plotting import DATA, finish
from ecosweep.inference.findings import ModelFit
from ecosweep.inference.observers import CensusObserver, IslandObserver, Observer

_BAND = [0.025, 0.5, 0.975]
_RANK_BINS = 10


def predictions(axes: Axes, observer: Observer, fits: dict[int, ModelFit]) -> Axes:
    """The data over each model's median and 95% band."""
    fits = {place: fit for place, fit in fits.items() if fit.diagnostics}
    if isinstance(observer, CensusObserver):
        return _octaves(axes, observer, fits)
    if isinstance(observer, IslandObserver):
        return _islands(axes, observer, fits)
    return summaries(axes, fits)


def _predicted(fit: ModelFit) -> list[Any]:
    return fit.diagnostics.predicted if fit.diagnostics else []


def _band(axes: Axes, x: Floats, rows: Any, place: int, fit: ModelFit) -> None:
    low, middle, high = np.quantile(rows, _BAND, axis=0)
    axes.fill_between(x, low, high, color=f"C{place}", alpha=0.25, linewidth=0)
    axes.plot(x, middle, color=f"C{place}", label=_label(fit))


def _label(fit: ModelFit) -> str:
    return f"{fit.name} (misfit)" if fit.status == "misfit" else fit.name


def _octaves(axes: Axes, observer: CensusObserver, fits: dict[int, ModelFit]) -> Axes:
    census = observer.census
    data = census.octaves(census.counts)
    rows = {
        place: [census.octaves(each) for each in _predicted(fit)] for place, fit in fits.items()
    }
    reach = np.max(
        [data, *(np.quantile(each, _BAND[-1], axis=0) for each in rows.values())], axis=0
    )
    shown = min(len(data), np.flatnonzero(reach)[-1] + 2)
    x = 2.0 ** np.arange(shown)
    for place, fit in fits.items():
        _band(axes, x, np.array(rows[place])[:, :shown], place, fit)
    axes.plot(x, data[:shown], label="data", **DATA)
    axes.set_xscale("log")
    return finish(axes, "abundance, at the start of each doubling class", "number of species")


def _islands(axes: Axes, observer: IslandObserver, fits: dict[int, ModelFit]) -> Axes:
    used = observer.used
    surveyed = observer.surveyed
    for place, fit in fits.items():
        _band(axes, used.areas, _predicted(fit), place, fit)
    if len(used.areas) < len(surveyed.areas):
        hollow: dict[str, Any] = DATA | {"markerfacecolor": "none", "color": "0.55"}
        axes.plot(surveyed.areas, surveyed.richness, label="data not used", **hollow)
    axes.plot(used.areas, used.richness, label="data", **DATA)
    axes.set_xscale("log")
    return finish(axes, "area", "number of species")


def summaries(axes: Axes, fits: dict[int, ModelFit]) -> Axes:
    """Each summary of the data, beside the range of that summary in the model's predictions."""
    tests = {place: fit.diagnostics.test for place, fit in fits.items() if fit.diagnostics}
    names = list(dict.fromkeys(name for test in tests.values() for name in test.names))
    for order, (place, test) in enumerate(tests.items()):
        y = np.array([names.index(name) for name in test.names]) + 0.6 * order / len(tests)
        low, _, high = np.quantile(test.scores[1:], _BAND, axis=0)
        label = _label(fits[place]) if len(tests) > 1 else ""
        axes.hlines(y, low, high, color=f"C{place}", alpha=0.35, linewidth=6, label=label)
        axes.plot(test.scores[0], y, **DATA)
    labels = [name.removeprefix("the ") for name in names]
    axes.set_yticks(range(len(names)), labels, fontsize="x-small", parse_math=False)
    axes.set_ylim(max(len(names), 1), -1)
    return finish(axes, "standard deviations", "")


def marginal(axes: Axes, fit: ModelFit, name: str, place: int) -> None:
    """Bars are of equal width on the prior's scale, so the prior is flat."""
    values = fit.samples[name].to_numpy()
    edges = _edges(fit, name, 40)
    logarithmic = fit.prior(name)["scale"] == "log"
    widths = np.abs(np.diff(np.log(np.abs(edges)) if logarithmic else edges))
    density = np.histogram(values, edges)[0] / len(values) / (widths / widths.sum())
    axes.stairs(density, edges, fill=True, color=f"C{place}", alpha=0.7, label="posterior")
    axes.axhline(1, color="0.3", linestyle="--", linewidth=1, label="prior")
    _span(axes, "x", fit, name)
    finish(axes, name, "density, relative to the prior")


def pair(axes: Axes, fit: ModelFit, x: str, y: str, place: int) -> None:
    """The frame is the prior."""
    axes.plot(fit.samples[x], fit.samples[y], ".", markersize=2, alpha=0.2, color=f"C{place}")
    _span(axes, "x", fit, x)
    _span(axes, "y", fit, y)
    finish(axes, x, y)


def ranks(axes: Axes, values: Floats, name: str, place: int) -> None:
    """With the range in which 95% of bars would lie if the posterior were exact."""
    expected = len(values) / _RANK_BINS
    spread = 1.96 * np.sqrt(expected * (1 - 1 / _RANK_BINS))
    axes.axhspan(max(expected - spread, 0), expected + spread, color="0.88")
    axes.stairs(*np.histogram(values, _RANK_BINS, (0, 1)), color=f"C{place}", linewidth=2)
    axes.set_xlim(0, 1)
    axes.set_ylim(0, max(axes.get_ylim()[1], 1.2 * (expected + spread)))
    finish(axes, f"rank of the true {name}", "held-out draws")


def _edges(fit: ModelFit, name: str, bins: int) -> Floats:
    low, high, scale = fit.prior(name).values()
    space: Any = np.geomspace if scale == "log" else np.linspace
    edges = np.asarray(space(low, high, bins + 1))
    if fit.samples[name].dtype.is_integer():
        edges = np.unique(np.r_[np.ceil(edges[:-1]), np.floor(high) + 1]) - 0.5
    return edges


def _span(axes: Axes, axis: str, fit: ModelFit, name: str) -> None:
    prior = fit.prior(name)
    low, *_, high = _edges(fit, name, 40)
    if prior["scale"] == "log":
        negative = {"value": "symlog", "linthresh": -high / 10}
        getattr(axes, f"set_{axis}scale")(**({"value": "log"} if low > 0 else negative))
        if low < 0:
            ticks = [float(f"{tick:.2g}") for tick in np.geomspace(prior["from"], prior["to"], 4)]
            getattr(axes, f"set_{axis}ticks")(ticks, [f"{tick:g}" for tick in ticks])
    getattr(axes, f"set_{axis}lim")(low, high)
