"""Gather what the report says, and fill its template."""

import json
from typing import Any

import jinja2
import pandas as pd

from ..catalog.conditions import CONDITION, condition_name
from ..results import Results
from . import charts
from .statistics import MIN_SUBJECTS, baseline_of, pair_by_subject
from .tables import costs, headline, readable_gains

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__, "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(results: Results) -> str:
    """Return the report as one HTML page that needs no other file."""
    about, baselines = results.about, results.about["compare_to"]
    gains = results.gains(baselines[0])
    settings = {key: value for key, value in about["study"].items() if key != "paper"}
    return _ENVIRONMENT.get_template("report.html").render(
        about=about,
        headline=headline(results),
        n_scored=len(results.scores),
        failed=_count(results.failed),
        missing=_count(results.missing),
        baseline=baselines[0],
        models=[
            _model(results, name, own, gains, baselines[0])
            for name, own in gains.groupby("model", sort=False)
        ],
        further={name: readable_gains(results.gains(name)) for name in baselines[1:]},
        sweeps=sweeps(gains),
        costs=costs(gains),
        paper=_paper(results, gains),
        settings=json.dumps(settings, indent=2, ensure_ascii=False),
        min_subjects=MIN_SUBJECTS,
    )


def sweeps(gains: pd.DataFrame) -> dict[str, str]:
    """Draw a curve for each number of trials that the study varies."""
    drawn = {}
    for swept, label in (
        ("n_calibration", "Labelled trials of the new subject"),
        ("n_generated", "Generated trials"),
    ):
        if swept not in gains:
            continue
        rows = gains[gains["n_generated"] > 0] if swept == "n_generated" else gains
        lines = {}
        for _, own in rows.groupby([column for column in CONDITION if column != swept], sort=False):
            first = own.iloc[0]
            name = first["model"] + (
                "" if first["augmentation"] == "none" else f" with {first['augmentation']}"
            )
            if swept == "n_generated":
                name += f", from {first['n_calibration']} real"
            elif first["n_generated"]:
                name += f", {first['n_generated']} generated"
            if len(own) > 1:
                lines[name] = own.set_index(swept)["score"].sort_index()
        if lines:
            drawn[label] = charts.curves(lines, label)
    return drawn


def _model(
    results: Results, name: str, own: pd.DataFrame, gains: pd.DataFrame, baseline: str
) -> dict[str, Any]:
    compared, scores = own[own["gain"].notna()], results.scores
    reach = 110 * max(0.01, *gains[["gain", "low", "high"]].abs().max().fillna(0))
    span = (100 * scores["score"].min() - 3, min(101, 100 * scores["score"].max() + 3))
    keys, pairs = [column for column in CONDITION if column in scores], []
    for row in compared.to_dict("records"):
        fits = scores[(scores[keys] == [row[key] for key in keys]).all(axis=1)]
        subjects = pair_by_subject(fits, baseline_of(fits, scores, baseline))
        n_better = (subjects["score"] > subjects["score_baseline"] + 1e-12).sum()
        caption = f"better for {n_better} of {len(subjects)}"
        pairs.append((charts.label_of(row), caption, charts.paired(subjects, baseline, span)))
    return {
        "name": name,
        "answer": _answer(own, baseline),
        "table": readable_gains(own).drop(columns="Model"),
        "forest": charts.forest(compared, (-reach, reach)) if len(compared) else None,
        "pairs": pairs,
    }


def _answer(own: pd.DataFrame, baseline: str) -> str:
    judged = own[own["p_holm"].notna()].sort_values("gain", ascending=False)
    if own["gain"].isna().all():
        span = dict.fromkeys(f"{score:.1%}" for score in (own["score"].min(), own["score"].max()))
        return f"Accuracy is {' to '.join(span)}. No augmentation was compared with {baseline}."
    if judged.empty:
        return f"Too few subjects to judge: a verdict needs {MIN_SUBJECTS}."
    helping, hurting = (
        judged[judged["verdict"] == word].to_dict("records") for word in ("helps", "hurts")
    )
    answer = f"No augmentation is clearly better than {baseline}."
    if helping:
        best = helping[0]
        answer = (
            f"Use {charts.label_of(best)}: it helps by {100 * best['gain']:.1f} points "
            f"(95% interval {100 * best['low']:.1f} to {100 * best['high']:.1f})."
        )
    for words, rows in (("Also helps", helping[1:]), ("Hurts", hurting)):
        if rows:
            answer += f" {words}: {'; '.join(map(charts.label_of, rows))}."
    return answer


def _count(fits: pd.DataFrame) -> pd.DataFrame:
    """Summarise fits without a score, a row for each condition and cause."""
    keys = [column for column in (*CONDITION, "error") if column in fits]
    rows = [
        (
            condition_name(own.iloc[0]),
            len(own),
            ", ".join(own["subject"].unique()),
            own.iloc[0].get("error"),
        )
        for _, own in fits.groupby(keys, sort=False)
    ]
    table = pd.DataFrame(rows, columns=["Condition", "Fits", "Subjects", "Cause"])
    return table if "error" in fits else table.drop(columns="Cause")


def _paper(results: Results, gains: pd.DataFrame) -> dict[str, Any] | None:
    about, paper = results.about, results.about["study"].get("paper")
    if not paper:
        return None
    ours = {condition_name(row): row["score"] for row in gains.to_dict("records")}
    rows = [
        (name, f"{theirs:.1f}", f"{100 * ours[name]:.1f}" if name in ours else "not run")
        for name, theirs in paper["accuracy"].items()
    ]
    facts = (
        ("Data", paper["dataset"], about["dataset"]),
        ("Subjects", paper["subjects"], results.scores["subject"].nunique()),
        ("Epochs", paper["epochs"], about["study"]["training"]["epochs"]),
        ("Protocol", paper["protocol"], about["protocol"]),
    )
    differences = [
        f"{what}: {here} here, {there} in the paper."
        for what, there, here in facts
        if there and there != here
    ]
    table = pd.DataFrame(rows, columns=["Condition", "Paper %", "Here %"])
    return {
        "source": paper["source"],
        "table": table,
        "differences": differences + paper["differences"],
    }
