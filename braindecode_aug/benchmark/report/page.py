"""Fill in the report's HTML template."""

import json
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from ...datasets.settings import Data
from ..conditions import ALL, CONDITION, condition_name
from . import charts
from .answer import Answer
from .chance import readable_chance
from .findings import Findings
from .paper import compare_with_paper
from .personal import is_personal
from .statistics import (
    MIN_SUBJECTS,
    baseline_of,
    gain_table,
    pair_by_subject,
    ranked_on_shared_subjects,
)
from .tables import costs, headline, readable_gains

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__, "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.filters["python"] = repr  # so that no name can become code


def render(findings: Findings) -> str:
    """Return the report as one HTML page that needs no other file."""
    about, baselines = findings.about, findings.about["compare_to"]
    gains = gain_table(findings.scores, baselines[0])
    answer = Answer(findings)
    judged = answer.gains(baselines[0])
    settings = {key: value for key, value in about["study"].items() if key != "paper"}
    return _ENVIRONMENT.get_template("report.html").render(
        about=about,
        headline=headline(findings),
        n_scored=len(findings.scores),
        failed=_count(findings.failed),
        missing=_count(findings.missing),
        baseline=baselines[0],
        models=[
            _model(findings, name, group, judged, baselines[0])
            for name, group in judged.groupby("model", sort=False)
        ],
        further={name: readable_gains(answer.gains(name)) for name in baselines[1:]},
        sweeps=sweeps(_at_mean_sizes(findings.scores, gains)),
        costs=costs(gains),
        paper=compare_with_paper(findings),
        settings=json.dumps(settings, indent=2, ensure_ascii=False),
        min_subjects=MIN_SUBJECTS,
        is_personal=is_personal(findings),
        warnings=answer.warnings,
        caveats=answer.caveats(judged),
        chance=readable_chance(answer.chance),
        best=answer.best(),
        folder=str(findings.folder.absolute()),
        reading=_reading(findings),
    )


def _reading(findings: Findings) -> dict[str, Any] | None:
    """Return the arguments of `read_trials` for one subject, unless the dataset has no name."""
    study = findings.about["study"]
    data = Data(**study["data"]).model_dump(
        exclude_defaults=True, exclude={"donors", "donor_options"}
    )
    window = {key: study["preprocessing"][key] for key in ("tmin", "tmax")}
    source = findings.about.get("source", study["data"]["dataset"])
    if source is None or findings.scores.empty:
        return None
    own = {"dataset": source, "subjects": findings.scores["subject"].iloc[0], "fmin": 0, "fmax": 0}
    return {"dataset": source, **data, **{k: v for k, v in window.items() if v is not None}, **own}


def _at_mean_sizes(scores: pd.DataFrame, gains: pd.DataFrame) -> pd.DataFrame:
    """Place the condition of all trials at the subjects' mean number of them, for a curve."""
    if "n_calibration" not in scores or not (is_all := scores["n_calibration"] == ALL).any():
        return gains
    mean = round(scores.loc[is_all, "n_own_trials"].mean())
    return gains.assign(n_calibration=[mean if n == ALL else n for n in gains["n_calibration"]])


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
        for _, group in rows.groupby(
            [column for column in CONDITION if column != swept], sort=False
        ):
            first = group.iloc[0]
            name = first["model"] + (
                "" if first["augmentation"] == "none" else f" with {first['augmentation']}"
            )
            if swept == "n_generated":
                name += f", from {first['n_calibration']} real"
            elif first["n_generated"]:
                name += f", {first['n_generated']} generated"
            if len(group) > 1:
                lines[name] = group.set_index(swept)["score"].sort_index()
        if lines:
            drawn[label] = charts.curves(lines, label)
    return drawn


def _model(
    findings: Findings, name: str, group: pd.DataFrame, gains: pd.DataFrame, baseline: str
) -> dict[str, Any]:
    compared, scores = group[group["gain"].notna()], findings.scores
    reach = 110 * max(0.01, *gains[["gain", "low", "high"]].abs().max().fillna(0))
    span = (100 * scores["score"].min() - 3, min(101, 100 * scores["score"].max() + 3))
    keys, pairs = [column for column in CONDITION if column in scores], []
    for row in [] if "subject" in group else compared.to_dict("records"):
        fits = scores[(scores[keys] == [row[key] for key in keys]).all(axis=1)]
        subjects = pair_by_subject(fits, baseline_of(fits, scores, baseline))
        n_better = (subjects["score"] > subjects["score_baseline"] + 1e-12).sum()
        caption = f"better for {n_better} of {len(subjects)}"
        pairs.append((charts.label_of(row), caption, charts.paired(subjects, baseline, span)))
    return {
        "name": name,
        "answers": _answers(_best_first(group, scores[scores["model"] == name]), baseline),
        "table": readable_gains(group).drop(columns="Model"),
        "forest": charts.forest(compared, (-reach, reach)) if len(compared) else None,
        "pairs": pairs,
    }


def _best_first(group: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    """Sort a model's conditions by gain, or by accuracy on the shared subjects if some lack any."""
    if "subject" in group or group["n_subjects"].nunique() == 1:
        return group.sort_values("gain", ascending=False, kind="stable")
    order = [condition_name(row) for row in ranked_on_shared_subjects(scores)[0].to_dict("records")]
    places = [(*order, name).index(name) for name in map(condition_name, group.to_dict("records"))]
    return group.iloc[np.argsort(places, kind="stable")]


def _answers(group: pd.DataFrame, baseline: str) -> list[str]:
    if "subject" not in group:
        return [_answer(group, baseline)]
    return [
        f"For subject {name}: {_answer(own, baseline)}"
        for name, own in sorted(group.groupby("subject"), key=lambda one: one[1].index.min())
    ]


def _answer(group: pd.DataFrame, baseline: str) -> str:
    judged = group[group["p_holm"].notna()]
    if group["gain"].isna().all():
        span = dict.fromkeys(
            f"{score:.1%}" for score in (group["score"].min(), group["score"].max())
        )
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
            condition_name(group.iloc[0]),
            len(group),
            ", ".join(group["subject"].unique()),
            group.iloc[0].get("error"),
        )
        for _, group in fits.groupby(keys, sort=False)
    ]
    table = pd.DataFrame(rows, columns=["Condition", "Fits", "Subjects", "Cause"])
    return table if "error" in fits else table.drop(columns="Cause")
