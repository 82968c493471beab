"""The report's charts, as images to embed in the page."""

import base64
import io
import textwrap
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ...viz.palette import BLUE, GREY, ORANGE, PALETTE, plain
from ..conditions import trials_of

_LOOKS = {"helps": (BLUE, "^"), "hurts": (ORANGE, "v")}


def forest(gains: pd.DataFrame, limits: tuple[float, float]) -> str:
    """Draw one model's gains with their 95% intervals."""
    axes = _new_axes(7.5, 0.8 + 0.3 * len(gains))
    axes.axvline(0, color="black", linewidth=0.8)
    rows = gains.to_dict("records")
    for place, row in enumerate(rows):
        colour, marker = _LOOKS.get(row["verdict"], (GREY, "o"))
        axes.plot([100 * row["low"], 100 * row["high"]], [place, place], color=colour)
        axes.plot(100 * row["gain"], place, marker, color=colour, markersize=7)
    has_people = "subject" in gains and gains["subject"].nunique() > 1
    names = [f"{row['subject']}: {label_of(row)}" if has_people else label_of(row) for row in rows]
    axes.set_yticks(range(len(rows)), [_label(name, 60) for name in names])
    axes.set(xlabel="Gain in accuracy (points)", xlim=limits, ylim=(len(rows) - 0.5, -0.5))
    return _as_image(axes)


def paired(pairs: pd.DataFrame, baseline: str, limits: tuple[float, float]) -> str:
    """Draw each subject's accuracy without and with an augmentation."""
    axes = _new_axes(2.3, 2.3)
    for before, after in 100 * pairs[["score_baseline", "score"]].to_numpy():
        colour = {1: BLUE, 0: GREY, -1: ORANGE}[int(np.sign(after - before))]
        axes.plot(
            [before, after],
            "o-" if after >= before else "o--",
            color=colour,
            linewidth=1,
            markersize=3,
        )
    axes.set_xticks([0, 1], [_label(baseline), "with it"])
    axes.set(ylabel="Accuracy (%)", xlim=(-0.25, 1.25), ylim=limits)
    return _as_image(axes)


def curves(lines: Mapping[str, pd.Series], x_label: str) -> str:
    """Draw mean accuracy against a number of trials, a line for each name."""
    axes = _new_axes(6.4, 3.8 + 0.2 * len(lines))
    for i, (name, line) in enumerate(lines.items()):
        style: dict[str, Any] = {
            "color": PALETTE[i % 7],
            "marker": "os^Dv"[i % 5],
            "linestyle": ("-", "--")[i // 7 % 2],
        }
        axes.plot(line.index, 100 * line.to_numpy(), label=_label(name, 60), markersize=5, **style)
    ticks = sorted({x for line in lines.values() for x in line.index})
    if ticks[0] > 0:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xticks(ticks, map(str, ticks))
    axes.set(xlabel=x_label, ylabel="Accuracy (%)")
    low, high = axes.get_ylim()
    margin = max(0, 10 - (high - low)) / 2  # so that a difference within noise looks small
    axes.set_ylim(low - margin, high + margin)
    axes.grid(axis="y", alpha=0.3)
    axes.figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return _as_image(axes)


def label_of(row: Mapping[str, Any]) -> str:
    """Name a condition within its model."""
    return ", ".join(filter(None, (row["augmentation"], trials_of(row))))


def _label(text: str, width: int = 44) -> str:
    return plain(
        textwrap.shorten(text, width, placeholder="…") if " " in text[:width] else text[:width]
    )


def _new_axes(width: float, height: float) -> Axes:
    axes = Figure(figsize=(width, height), layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _as_image(axes: Axes) -> str:
    buffer = io.BytesIO()
    # As text, names in any script are drawn with the reader's fonts.
    with (
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}),
        warnings.catch_warnings(action="ignore"),
    ):
        axes.figure.savefig(buffer, format="svg", metadata={"Date": None})  # type: ignore[union-attr]
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
