"""The colours of all plots, and plain text in them."""

from typing import Any

# From Okabe and Ito's palette, which readers with any common colour blindness tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
PALETTE = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")


def plain(text: Any) -> str:
    """Keep a user's name from being read as mathematics."""
    return str(text).replace("$", r"\$")
