"""Which charts a run gets, by name."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from ..conditions import ALL, CONDITION, condition_name
from . import charts
from .answer import Answer
from .statistics import baseline_of, gain_table, mean_intervals, pair_by_subject


class Chart(NamedTuple):
    """A figure, with its place in the report and its description."""

    kind: str
    title: str
    figure: Figure
    model: str = ""
    caption: str = ""


def all_charts(answer: Answer) -> list[Chart]:
    """Draw every chart of the report."""
    if answer.findings.scores.empty:
        return []
    parts = (_overview, _gains, _strengths, _sweeps, _subjects)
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
    means = mean_intervals(answer.findings.measured).sort_values(
        "score", ascending=False, kind="stable"
    )
    if len(means) > 1:
        rows = means.to_dict("records")
        names = [condition_name(answer.without_constants(row)) for row in rows]
        is_control = means["model"].isin(answer.controls).tolist()
        yield Chart(
            "overview", "", charts.overview(means, names, is_control, answer.findings.measure)
        )


def _gains(answer: Answer) -> Iterator[Chart]:
    gains = answer.gains(answer.baseline)
    reach = 110 * max(0.01, *gains[["gain", "low", "high"]].abs().max().fillna(0))
    compared = gains[gains["gain"].notna()]
    if answer.baseline.partition(" / ")[0] in set(gains["model"]):  # One chart for all models.
        names = [
            condition_name(answer.without_constants(row)) for row in compared.to_dict("records")
        ]
        if names:
            yield Chart("gains", "", charts.forest(compared, names, reach, answer.findings.measure))
        return
    for model, group in compared.groupby("model", sort=False):
        names = [charts.label_of(answer.without_constants(row)) for row in group.to_dict("records")]
        yield Chart("gains", "", charts.forest(group, names, reach, answer.findings.measure), model)


def _strengths(answer: Answer) -> Iterator[Chart]:
    """Draw the gain against each setting that the study varies."""
    points = pd.DataFrame(answer.findings.about.get("varied", []))
    if points.empty:
        return
    gains = answer.gains(answer.baseline).merge(points, on="augmentation")
    for (curve, setting), group in gains[gains["gain"].notna()].groupby(
        ["curve", "setting"], sort=False
    ):
        keys = [key for key in ("subject", "model", "n_calibration", "n_generated") if key in group]
        differing = [key for key in keys if group[key].nunique() > 1 or key == "model"]
        lines = {
            ", ".join(
                _NAMES[key].format(value) for key, value in zip(differing, values, strict=True)
            ): line
            for values, line in group.groupby(differing, sort=False)
        }
        figure = charts.strength(lines, f"{setting} of {curve}", answer.baseline)
        yield Chart("strength", f"{curve} {setting}", figure)


_NAMES = {
    "subject": "subject {}",
    "model": "{}",
    "n_calibration": "{} real",
    "n_generated": "{} generated",
}


def _sweeps(answer: Answer) -> Iterator[Chart]:
    """Draw a curve for each number of trials that the study varies."""
    scores = answer.findings.measured
    if "n_calibration" not in scores:
        return
    gains = gain_table(scores)
    if (is_all := scores["n_calibration"] == ALL).any():  # It stands at the subjects' mean number.
        mean = round(scores.loc[is_all, "n_own_trials"].mean())
        gains["n_calibration"] = [mean if n == ALL else n for n in gains["n_calibration"]]
    labels = {
        "n_calibration": "Labelled trials of the new subject",
        "n_generated": "Generated trials",
    }
    for swept, label in labels.items():
        rows = gains[gains["n_generated"] > 0] if swept == "n_generated" else gains
        lines = {}
        for _, group in rows.groupby([key for key in CONDITION if key != swept], sort=False):
            first = group.iloc[0]
            name = first["model"] + f" with {first['augmentation']}" * (
                first["augmentation"] != "none"
            )
            if swept == "n_generated":
                name += f", from {first['n_calibration']} real"
            elif first["n_generated"]:
                name += f", {first['n_generated']} generated"
            if len(group) > 1:
                lines[name] = group.set_index(swept)["score"].sort_index()
        if lines:
            yield Chart("curves", label, charts.curves(lines, label, answer.findings.measure))


def _subjects(answer: Answer) -> Iterator[Chart]:
    scores, gains = answer.findings.measured, answer.gains(answer.baseline)
    span = (100 * scores["score"].min() - 3, min(101, 100 * scores["score"].max() + 3))
    keys = [column for column in CONDITION if column in scores]
    for row in [] if "subject" in gains else gains[gains["gain"].notna()].to_dict("records"):
        fits = scores[(scores[keys] == [row[key] for key in keys]).all(axis=1)]
        pairs = pair_by_subject(fits, baseline_of(fits, scores, answer.baseline))
        n_better = (pairs["score"] > pairs["score_baseline"] + 1e-12).sum()
        figure = charts.paired(pairs, answer.baseline, span, answer.findings.measure)
        name = charts.label_of(answer.without_constants(row))
        yield Chart(
            "subjects", name, figure, row["model"], f"better for {n_better} of {len(pairs)}"
        )
