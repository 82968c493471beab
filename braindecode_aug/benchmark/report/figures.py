"""The report's charts, as matplotlib figures."""

import base64
import io
import re
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator
from matplotlib.transforms import offset_copy

from ...viz.palette import BLUE, GREY, MARKERS, ORANGE, PALETTE, legend_below, plain
from ..conditions import ALL, CONDITION, condition_keys
from .answer import Answer
from .controls import control_table
from .statistics import baseline_of, gain_table, is_condition, mean_intervals, pair_by_subject
from .tables import in_sentence, with_names

_VERDICT_STYLES = {"helps": (BLUE, "^"), "hurts": (ORANGE, "v")}
_COLOURS = PALETTE[:7]  # Yellow is too faint for a thin line.
_LEGEND_NAMES = {"subject": "subject {}", "n_calibration": "{} real", "n_generated": "{} generated"}
_SWEEPS = {"n_calibration": "Labelled trials of the new subject", "n_generated": "Generated trials"}


class Chart(NamedTuple):
    """A figure, with its place in the report and its description."""

    kind: str
    title: str
    figure: Figure
    model: str = ""
    caption: str = ""

    @property
    def image(self) -> str:
        """The figure as a data URL that holds its SVG."""
        buffer = io.BytesIO()
        # Text stays text, so that names in any script are drawn with the reader's fonts.
        options: Any = {"svg.fonttype": "none", "svg.hashsalt": "report"}
        with rc_context(options), warnings.catch_warnings(action="ignore"):
            self.figure.savefig(buffer, format="svg", metadata={"Date": None})
        return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def all_charts(answer: Answer) -> list[Chart]:
    """Draw every chart of the report."""
    if answer.findings.scores.empty:
        return []
    parts = (_overview, _gains, _strengths, _sweeps, _subjects, _training, _controls)
    return [chart for part in parts for chart in part(answer)]


def by_file_name(drawn: list[Chart]) -> dict[str, Figure]:
    """Name each figure, in a way that any file system takes."""
    figures: dict[str, Figure] = {}
    for chart in drawn:
        words = f"{chart.kind} {chart.model} {chart.title}".casefold()
        name = re.sub(r"[^\w.=]+", "-", words).strip("-.")[:100]
        figures[f"{name}-{len(figures)}" if name in figures else name] = chart.figure
    return figures


def _overview(answer: Answer) -> Iterator[Chart]:
    """Draw each condition's mean score, best first, with the controls in grey."""
    means = with_names(mean_intervals(answer.findings.measured), answer.findings)
    if len(means) > 1:
        means = means.sort_values("score", ascending=False, kind="stable")
        is_control = means["model"].isin(answer.controls)
        names = means["name"].map(lambda name: _label(name, 64))
        names = names.mask(is_control, names + " (control)")
        yield Chart("overview", "", _mean_scores(means, names, is_control, answer.findings.measure))


def _controls(answer: Answer) -> Iterator[Chart]:
    """Draw each control analysis, in grey if it is not above chance."""
    if len(table := control_table(answer.findings)):
        figure = _mean_scores(table, table["control"], ~table["above_chance"], "Balanced accuracy")
        figure.axes[0].axvline(100 * table["chance"].mean(), color="black", linewidth=0.8)
        yield Chart("controls", "", figure)


def _gains(answer: Answer) -> Iterator[Chart]:
    """Draw the gains on a common scale: a chart for each model, or one if the baseline is a model."""
    gains = answer.gains(answer.baseline)
    limit = 110 * max(0.01, *gains[["gain", "low", "high"]].abs().max().fillna(0))
    compared = gains[gains["gain"].notna()]
    if answer.is_baseline_a_model:
        compared = compared.assign(model="", label=compared["name"])
    for model, rows in compared.groupby("model", sort=False):
        has_several_subjects = answer.is_personal and rows["subject"].nunique() > 1
        names = rows["subject"] + ": " + rows["label"] if has_several_subjects else rows["label"]
        styles = [_VERDICT_STYLES.get(verdict, (GREY, "o")) for verdict in rows["verdict"]]
        figure, axes = _forest_plot(rows, "gain", [_label(name, 60) for name in names], styles)
        axes.axvline(0, color="black", linewidth=0.8, zorder=1)
        measure = in_sentence(answer.findings.measure)
        axes.set(xlabel=f"Gain in {measure} (points)", xlim=(-limit, limit))
        yield Chart("gains", "", figure, str(model))


def _strengths(answer: Answer) -> Iterator[Chart]:
    """Draw the gain against each setting that the study varies."""
    points = pd.DataFrame(answer.findings.about.get("varied", []))
    if points.empty:
        return
    gains = answer.gains(answer.baseline).merge(points, on="augmentation").dropna(subset="gain")
    for (curve, setting), group in gains.groupby(["curve", "setting"], sort=False):
        keys = [key for key in condition_keys(group, "subject") if key != "augmentation"]
        varying = [key for key in keys if group[key].nunique() > 1 or key == "model"]
        template = ", ".join(_LEGEND_NAMES.get(key, "{}") for key in varying)
        lines = {template.format(*key): line for key, line in group.groupby(varying, sort=False)}
        figure = _gain_curves(lines, f"{setting} of {curve}", answer.baseline)
        yield Chart("strength", f"{curve} {setting}", figure)


def _sweeps(answer: Answer) -> Iterator[Chart]:
    """Draw a curve for each number of trials that the study varies."""
    scores = answer.findings.measured
    if "n_calibration" not in scores:
        return
    gains = gain_table(scores)
    if (is_all := scores["n_calibration"] == ALL).any():  # It is drawn at the subjects' mean count.
        mean = round(scores.loc[is_all, "n_own_trials"].mean())
        gains["n_calibration"] = [mean if n == ALL else n for n in gains["n_calibration"]]
    for swept, label in _SWEEPS.items():
        rows = gains[gains["n_generated"] > 0] if swept == "n_generated" else gains
        lines = {}
        for key, group in rows.groupby([key for key in CONDITION if key != swept], sort=False):
            model, augmentation, n_fixed = key
            name = f"{model}" if augmentation == "none" else f"{model} with {augmentation}"
            if swept == "n_generated":
                name += f", from {n_fixed} real"
            elif n_fixed:
                name += f", {n_fixed} generated"
            if len(group) > 1:
                lines[name] = group.set_index(swept)["score"].sort_index()
        if lines:
            yield Chart("curves", label, _learning_curves(lines, label, answer.findings.measure))


def _subjects(answer: Answer) -> Iterator[Chart]:
    """Draw, for each condition, every subject's score at the baseline and in that condition."""
    scores, gains = answer.findings.measured, answer.gains(answer.baseline)
    limits = (100 * scores["score"].min() - 3, min(101, 100 * scores["score"].max() + 3))
    for row in [] if answer.is_personal else gains[gains["gain"].notna()].to_dict("records"):
        fits = scores[is_condition(scores, row)]
        pairs = pair_by_subject(fits, baseline_of(fits, scores, answer.baseline))
        n_better = (pairs["score"] > pairs["score_baseline"] + 1e-12).sum()
        figure = _paired_scores(100 * pairs, answer.baseline, limits, answer.findings.measure)
        caption = f"better for {n_better} of {len(pairs)}"
        yield Chart("subjects", row["label"], figure, row["model"], caption)


def _training(answer: Answer) -> Iterator[Chart]:
    """Draw each network's mean training curves, with a line for each augmentation."""
    for model, of_model in answer.history.groupby("model", sort=False):
        figure, (loss, accuracy) = _new_figure(8.5, 3.4, n_panels=2)
        for i, (_, fits) in enumerate(of_model.groupby(condition_keys(of_model), sort=False)):
            means = fits.groupby("epoch").mean(numeric_only=True).dropna(axis=1, how="all")
            style = {"color": _COLOURS[i % 7], "linewidth": 1.2 + i // 7, "markersize": 3}
            label = _label(with_names(fits[:1], answer.findings)["label"].iloc[0], 60)
            for column in map(str, means.filter(regex="^(train|valid)_")):
                axes, factor = (loss, 1) if column.endswith("loss") else (accuracy, 100)
                line = ("." if len(means) < 10 else "") + ("-" if "train" in column else "--")
                shown = label if column == "train_loss" else None
                axes.plot(factor * means[column], line, label=shown, **style)
        for axes, name in ((loss, "Loss"), (accuracy, "Accuracy (%)")):
            axes.set(xlabel="Epoch", ylabel=name)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        legend_below(figure, loss, fontsize=9)
        yield Chart("training", "", figure, str(model))


def _forest_plot(
    rows: pd.DataFrame, column: str, names: Sequence[str], styles: Sequence[tuple[str, str]]
) -> tuple[Figure, Axes]:
    """Draw `column` in percent with its interval, a row each. A style is a colour and a marker."""
    figure, (axes,) = _new_figure(7.5, 0.9 + 0.28 * len(rows))
    for y, (row, (colour, marker)) in enumerate(zip(rows.to_dict("records"), styles, strict=True)):
        axes.plot([100 * row["low"], 100 * row["high"]], [y, y], color=colour)
        axes.plot(100 * row[column], y, marker, color=colour, markersize=7)
    axes.set_yticks(range(len(rows)), names, fontsize=9)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    return figure, axes


def _mean_scores(means: pd.DataFrame, names: pd.Series, is_grey: pd.Series, measure: str) -> Figure:
    """Draw each row's mean score with its 95% interval."""
    styles = [(GREY, "s") if grey else (BLUE, "o") for grey in is_grey]
    figure, axes = _forest_plot(means, "score", names.tolist(), styles)
    interval = ", with its 95% interval" if means["low"].notna().any() else ""
    axes.set_xlabel(f"{measure} (%){interval}")
    axes.grid(axis="x", alpha=0.3)
    return figure


def _gain_curves(lines: Mapping[str, pd.DataFrame], x_label: str, baseline: str) -> Figure:
    """Draw gains with their 95% intervals against the `value` of a setting."""
    figure, (axes,) = _new_figure(6.4, 3.6 + 0.1 * len(lines))
    axes.axhline(0, color="black", linewidth=0.8)
    values = {str(value): value for line in lines.values() for value in line["value"]}
    are_numbers = all(type(value) in (int, float) for value in values.values())
    ticks = values if are_numbers else {name: i for i, name in enumerate(values)}
    for i, (name, line) in enumerate(lines.items()):
        line = line.assign(x=[ticks[str(value)] for value in line["value"]]).sort_values("x")
        gain, low, high = (100 * line[column].to_numpy(float) for column in ("gain", "low", "high"))
        # The lines are offset horizontally, so that their intervals do not overlap.
        shift = offset_copy(axes.transData, figure, 5 * (i - (len(lines) - 1) / 2), units="points")
        points = [(x, y) for x in line["x"] for y in (*low, *high, *gain) if np.isfinite(y)]
        axes.update_datalim(points)
        style = _line_style(i, name) | {"linestyle": "-" if are_numbers else "", "capsize": 3}
        axes.errorbar(line["x"], gain, (gain - low, high - gain), transform=shift, **style)
    _set_ticks(axes, ticks, are_numbers and max(ticks.values()) >= 20 * min(ticks.values()) > 0)
    axes.autoscale_view()
    axes.set(xlabel=_label(x_label, 80), ylabel=f"Gain over {_label(baseline, 24)} (points)")
    legend_below(figure, axes, fontsize=9)
    return figure


def _learning_curves(lines: Mapping[str, pd.Series], x_label: str, measure: str) -> Figure:
    """Draw the mean score against a number of trials, a line for each name."""
    figure, (axes,) = _new_figure(6.4, 3.8 + 0.2 * len(lines))
    for i, (name, line) in enumerate(lines.items()):
        axes.plot(100 * line, ("-", "--")[i // 7 % 2], markersize=5, **_line_style(i, name))
    counts = sorted({count for line in lines.values() for count in line.index})
    _set_ticks(axes, {str(count): count for count in counts}, is_log=counts[0] > 0)
    low, high = axes.get_ylim()
    margin = max(0, 10 - (high - low)) / 2  # so that a difference within noise looks small
    axes.set(xlabel=x_label, ylabel=f"{measure} (%)", ylim=(low - margin, high + margin))
    axes.grid(axis="y", alpha=0.3)
    legend_below(figure, axes, ncols=2, fontsize=9)
    return figure


def _paired_scores(
    pairs: pd.DataFrame, baseline: str, limits: tuple[float, float], measure: str
) -> Figure:
    """Draw each subject's score, in percent, without and with an augmentation."""
    figure, (axes,) = _new_figure(2.3, 2.3)
    for before, after in pairs[["score_baseline", "score"]].to_numpy():
        colour = {1: BLUE, 0: GREY, -1: ORANGE}[int(np.sign(after - before))]
        line = "o-" if after >= before else "o--"
        axes.plot([before, after], line, color=colour, linewidth=1, markersize=3)
    # Subjects whose labels would overlap are named together.
    gap = (limits[1] - limits[0]) / 14
    for _, near in pairs["score"].groupby(pairs["score"] // gap):
        names = _label(", ".join(near.index), 14)
        axes.text(1.08, (near.iloc[0] // gap + 0.5) * gap, names, fontsize=7, va="center")
    axes.set_xticks([0, 1], [_label(baseline), "with it"])
    axes.set(ylabel=f"{measure} (%)", xlim=(-0.25, 1.75), ylim=limits)
    return figure


def _line_style(i: int, name: str) -> dict[str, Any]:
    return {"color": _COLOURS[i % 7], "marker": MARKERS[i % 5], "label": _label(name, 60)}


def _set_ticks(axes: Axes, ticks: Mapping[str, float], is_log: bool) -> None:
    """Label the x axis at exactly these positions, which `ticks` gives by their labels."""
    if is_log:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xticks(list(ticks.values()), map(plain, ticks))


def _label(text: str, width: int = 44) -> str:
    """Shorten a name to `width` characters, between words if possible, and escape it."""
    shortened = textwrap.shorten(text, width, placeholder="…")
    return plain(shortened if " " in text[:width] else text[:width])


def _new_figure(width: float, height: float, n_panels: int = 1) -> tuple[Figure, Any]:
    """Return a figure of that size in inches, and its row of `n_panels` axes."""
    figure = Figure(figsize=(width, height), layout="constrained")
    for axes in figure.subplots(1, n_panels, squeeze=False).flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, figure.axes
