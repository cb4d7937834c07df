"""What all figures of results share."""

from typing import Any

from matplotlib import rcsetup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# The colours are Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"]
STYLE: Any = {
    "axes.prop_cycle": rcsetup.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "legend.fontsize": "small",
}


def new_axes() -> tuple[Figure, Axes]:
    """A figure of the page's usual size, which is legible on a phone."""
    figure = Figure(figsize=(5.2, 3.6), layout="constrained")
    return figure, figure.add_subplot()


def legend_below(figure: Figure, axes: Axes) -> None:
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
