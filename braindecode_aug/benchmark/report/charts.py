"""The report's charts, as matplotlib figures."""

import base64
import io
import textwrap
import warnings
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from matplotlib.transforms import offset_copy

from ...viz.palette import BLUE, GREY, ORANGE, PALETTE, plain
from ..conditions import trials_of

_LOOKS = {"helps": (BLUE, "^"), "hurts": (ORANGE, "v")}


def overview(means: pd.DataFrame, names: list[str], is_control: list[bool], measure: str) -> Figure:
    """Draw each condition's mean with its 95% interval."""
    axes = _new_axes(7.5, 0.9 + 0.28 * len(means))
    for place, (row, control) in enumerate(zip(means.itertuples(), is_control, strict=True)):
        colour, marker = (GREY, "s") if control else (BLUE, "o")
        axes.plot([100 * row.low, 100 * row.high], [place, place], color=colour)
        axes.plot(100 * row.score, place, marker, color=colour)
    shown = [
        f"{_label(name, 64)}{' (control)' * flag}"
        for name, flag in zip(names, is_control, strict=True)
    ]
    axes.set_yticks(range(len(means)), shown, fontsize=9)
    interval = ", with its 95% interval" * bool(means["low"].notna().any())
    axes.set(xlabel=f"{measure} (%){interval}", ylim=(len(means) - 0.5, -0.5))
    axes.grid(axis="x", alpha=0.3)
    return _figure(axes)


def strength(lines: Mapping[str, pd.DataFrame], x_label: str, baseline: str) -> Figure:
    """Draw gains with their 95% intervals against the `value` of a setting."""
    axes = _new_axes(6.4, 3.6 + 0.1 * len(lines))
    axes.axhline(0, color="black", linewidth=0.8)
    values = {str(value): value for line in lines.values() for value in line["value"]}
    are_numbers = all(type(value) in (int, float) for value in values.values())
    places = values if are_numbers else {name: i for i, name in enumerate(values)}
    for i, (name, line) in enumerate(lines.items()):
        line = line.assign(x=[places[str(value)] for value in line["value"]]).sort_values("x")
        gain, low, high = (100 * line[column].to_numpy(float) for column in ("gain", "low", "high"))
        style: dict[str, Any] = {"color": PALETTE[i % 7], "marker": "os^Dv"[i % 5], "capsize": 3}
        # Lines stand a little apart, so that their intervals can be told apart.
        shift = offset_copy(
            axes.transData, _figure(axes), 5 * (i - (len(lines) - 1) / 2), units="points"
        )
        axes.update_datalim(
            [(x, y) for x in line["x"] for y in (*low, *high, *gain) if np.isfinite(y)]
        )
        style |= {
            "linestyle": "-" if are_numbers else "",
            "label": _label(name, 60),
            "transform": shift,
        }
        axes.errorbar(line["x"], gain, (gain - low, high - gain), **style)
    if are_numbers and max(places.values()) >= 20 * min(places.values()) > 0:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xticks(list(places.values()), map(plain, places))
    axes.autoscale_view()
    axes.set(xlabel=_label(x_label, 80), ylabel=f"Gain over {_label(baseline, 24)} (points)")
    axes.figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return _figure(axes)


def forest(gains: pd.DataFrame, names: list[str], reach: float, measure: str) -> Figure:
    """Draw one model's gains with their 95% intervals."""
    axes = _new_axes(7.5, 0.8 + 0.3 * len(gains))
    axes.axvline(0, color="black", linewidth=0.8)
    rows = gains.to_dict("records")
    for place, row in enumerate(rows):
        colour, marker = _LOOKS.get(row["verdict"], (GREY, "o"))
        axes.plot([100 * row["low"], 100 * row["high"]], [place, place], color=colour)
        axes.plot(100 * row["gain"], place, marker, color=colour, markersize=7)
    if "subject" in gains and gains["subject"].nunique() > 1:
        names = [
            f"{subject}: {name}" for subject, name in zip(gains["subject"], names, strict=True)
        ]
    axes.set_yticks(range(len(rows)), [_label(name, 60) for name in names])
    axes.set(
        xlabel=f"Gain in {measure.replace('Accuracy', 'accuracy')} (points)",
        xlim=(-reach, reach),
        ylim=(len(rows) - 0.5, -0.5),
    )
    return _figure(axes)


def paired(pairs: pd.DataFrame, baseline: str, limits: tuple[float, float], measure: str) -> Figure:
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
    axes.set(ylabel=f"{measure} (%)", xlim=(-0.25, 1.25), ylim=limits)
    return _figure(axes)


def curves(lines: Mapping[str, pd.Series], x_label: str, measure: str) -> Figure:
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
    axes.set(xlabel=x_label, ylabel=f"{measure} (%)")
    low, high = axes.get_ylim()
    margin = max(0, 10 - (high - low)) / 2  # so that a difference within noise looks small
    axes.set_ylim(low - margin, high + margin)
    axes.grid(axis="y", alpha=0.3)
    axes.figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return _figure(axes)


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


def _figure(axes: Axes) -> Figure:
    return cast(Figure, axes.figure)


def as_image(figure: Figure) -> str:
    """Return a figure as an address that holds its SVG."""
    buffer = io.BytesIO()
    # As text, names in any script are drawn with the reader's fonts.
    with (
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}),
        warnings.catch_warnings(action="ignore"),
    ):
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
