"""What the plots share. matplotlib loads only when something is drawn."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

DATA: dict[str, Any] = {"color": "0.25", "marker": "o", "markersize": 4, "linestyle": "none"}
BARS: dict[str, Any] = {"color": "0.85", "edgecolor": "white", "linewidth": 0.5}
DASHES = ("-", "--", "-.", ":")
MAX_CURVES = 4
MAX_MARKERS = 2000
LEVEL_COLOURS = ("#5B9E6F", "#E9B949", "#D9734E", "#8E6BB0", "#5A9BD4", "#A0785A")


def level_colour(level: int | None) -> str:
    """Grey for all species together, and for those with no path to the resource."""
    if level is None or level < 0:
        return "0.55"
    return LEVEL_COLOURS[(level - 1) % len(LEVEL_COLOURS)]


def axes_or_new(axes: "Axes | None") -> "Axes":
    if axes is not None:
        return axes
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6.4, 4.2), layout="constrained")[1]


def finish(axes: "Axes", x_label: str, y_label: str) -> "Axes":
    """Label the axes. A column's name stays text, even with a `$` in it."""
    axes.set_xlabel(x_label, parse_math=False)
    axes.set_ylabel(y_label, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    _plain_numbers(axes.xaxis, axes.get_xlim())
    _plain_numbers(axes.yaxis, axes.get_ylim())
    if axes.get_legend_handles_labels()[0]:
        for text in axes.legend(frameon=False, fontsize="small").get_texts():
            text.set_parse_math(False)
    return axes


def _plain_numbers(axis: "Axis", limits: tuple[float, float]) -> None:
    """A short logarithmic axis labels its minor ticks, where 2×10¹ would be too wide."""
    from matplotlib.ticker import LogFormatter

    if axis.get_scale() != "log":
        return
    axis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
    if min(limits) >= 0.01 and max(limits) < 10_000:
        axis.set_major_formatter("{x:g}")
