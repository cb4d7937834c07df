"""What all figures share. matplotlib loads only when something is drawn."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# The colours are Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"]
STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "legend.fontsize": "small",
}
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


def axes_or_new(axes: "Axes | None", size: tuple[float, float] = (6.4, 4.2)) -> "Axes":
    if axes is not None:
        return axes
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def new_axes(width: float = 5.2, height: float = 3.6) -> "tuple[Figure, Axes]":
    """A figure for a page, which pyplot does not keep. The usual size is legible on a phone."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.add_subplot()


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


def legend_below(figure: "Figure", axes: "Axes") -> None:
    """Move a legend out of the plot, unless it is small enough to find an empty corner."""
    handles, labels = axes.get_legend_handles_labels()
    legend = axes.get_legend()
    if legend is None or (len(labels) <= 4 and sum(map(len, labels)) <= 60):
        return
    legend.remove()
    columns = 2 if max(map(len, labels)) <= 28 else 1
    figure.set_figheight(figure.get_figheight() + 0.19 * len(labels) / columns)
    for text in figure.legend(handles, labels, loc="outside lower center", ncols=columns).texts:
        text.set_parse_math(False)


def literal(text: str, width: int = 60) -> str:
    """A user's text, shortened, and made safe from being read as mathematics or breaking an SVG."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return (text if len(text) <= width else text[: width - 1] + "…").replace("$", r"\$")
