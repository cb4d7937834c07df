"""What the plots share. matplotlib loads only when something is drawn."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DATA: dict[str, Any] = {"color": "0.25", "marker": "o", "markersize": 4, "linestyle": "none"}
BARS: dict[str, Any] = {"color": "0.85", "edgecolor": "white", "linewidth": 0.5}
DASHES = ("-", "--", "-.", ":")
MOST_CURVES = 4
MOST_MARKERS = 2000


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
    if axes.get_xscale() == "log":
        from matplotlib.ticker import LogFormatter

        # Over a decade or less the minor ticks get labels, and 2×10¹ is too wide to fit.
        axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
    if axes.get_legend_handles_labels()[0]:
        for text in axes.legend(frameon=False, fontsize="small").get_texts():
            text.set_parse_math(False)
    return axes
