"""The colours, markers and legends of all plots, and the escaping of their text."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

# From Okabe and Ito's palette, which readers with any common colour blindness tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
PALETTE = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
MARKERS = "os^Dv"


def plain(text: Any) -> str:
    """Keep a user's name from being read as mathematics."""
    return str(text).replace("$", r"\$")


def legend_below(figure: FigureBase, axes: Axes, ncols: int = 3, **options: Any) -> None:
    """Put the legend of one of a figure's axes below the whole figure."""
    entries = axes.get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=ncols, frameon=False, **options)
