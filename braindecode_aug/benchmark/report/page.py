"""Fill in the report's HTML template."""

import json
from typing import Any

import numpy as np
import pandas as pd

from ...datasets.settings import Data
from ..conditions import condition_name
from . import tables
from .answer import Answer
from .chance import readable_chance
from .controls import control_table, notes_on_controls, readable_controls
from .figures import all_charts
from .findings import Findings, with_coverage
from .paper import compare_with_paper
from .statistics import MIN_SUBJECTS, gain_table, ranked_on_shared_subjects
from .write_up import fill_template, rerun_script, resolved_study


def render(findings: Findings) -> str:
    """Return the report as one HTML page that needs no other file."""
    about, answer, controls = findings.about, Answer(findings), control_table(findings)
    gains = answer.gains(answer.baseline)
    costs = gain_table(findings.scores, outcomes=findings.outcomes)
    settings = {key: value for key, value in resolved_study(about).items() if key != "paper"}
    return fill_template(
        "report.html",
        answer,
        failed=_count(findings.failed),
        missing=_count(findings.missing),
        overview=_best_first(gains, findings.scored_by(findings.ranking_measure)),
        # Against a model, the overview says it all.
        models={} if answer.is_baseline_a_model else _answers(gains, answer),
        charts=all_charts(answer),
        costs=tables.readable_costs(with_coverage(costs, findings)),
        paper=compare_with_paper(findings),
        settings=json.dumps(settings, indent=2, ensure_ascii=False),
        min_subjects=MIN_SUBJECTS,
        chance=readable_chance(with_coverage(answer.chance, findings)),
        controls=readable_controls(controls),
        notes_on_controls=notes_on_controls(controls),
        confusions=_confusion_matrices(findings),
        rerun=rerun_script(about) if about.get("own_objects") else None,
        reading=_reading(findings),
    )


def _reading(findings: Findings) -> dict[str, Any] | None:
    """Return the arguments of `read_trials` for one subject, unless the dataset has no name."""
    study = findings.about["study"]
    of_donors = {"donors", "donor_options"}
    data = Data(**study["data"]).model_dump(exclude_defaults=True, exclude=of_donors)
    window = {key: study["preprocessing"][key] for key in ("tmin", "tmax")}
    source = findings.about.get("source", study["data"]["dataset"])
    if source is None or findings.scores.empty:
        return None
    own = {"dataset": source, "subjects": findings.scores["subject"].iloc[0], "fmin": 0, "fmax": 0}
    return {"dataset": source, **data, **{k: v for k, v in window.items() if v is not None}, **own}


def _confusion_matrices(findings: Findings) -> dict[str, pd.DataFrame]:
    """Return each condition's confusion matrix over all fits, in percent of each true class."""
    if not any(outcome.record for outcome in findings.outcomes):  # Old pickles hold no records.
        return {}
    matrices = {}
    for name, fits in findings.scores.groupby("pipeline", sort=False):
        labels = np.concatenate([findings.outcomes[i].labels for i in fits.index])
        predicted = np.concatenate([findings.outcomes[i].predicted for i in fits.index])
        shares = pd.crosstab(labels, predicted, rownames=["True class"], normalize="index")
        shares = shares.reindex(columns=shares.index.union(shares.columns), fill_value=0)
        matrices[str(name)] = (100 * shares).map("{:.0f}".format).add_prefix("→ ").reset_index()
    return matrices


def _best_first(gains: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    """Sort conditions by their score: each subject's own, or that of the subjects that all have."""
    if gains.empty:
        return gains
    if "subject" in gains:
        return gains.iloc[np.lexsort((-gains["score"], pd.factorize(gains["subject"])[0]))]
    order = [condition_name(row) for row in ranked_on_shared_subjects(scores)[0].to_dict("records")]
    places = [(*order, name).index(name) for name in map(condition_name, gains.to_dict("records"))]
    return gains.iloc[np.argsort(places, kind="stable")]


def _answers(gains: pd.DataFrame, answer: Answer) -> dict[Any, list[str]]:
    """Return each model's answer: one paragraph, or one for each subject who is judged separately."""
    answers = {}
    for model, rows in gains[gains["gain"].notna()].groupby("model", sort=False):
        rows = _best_first(rows, answer.findings.measured)
        if answer.is_personal:
            answers[model] = [
                f"For subject {subject}: {_answer(of_subject, answer.baseline)}"
                for subject, of_subject in rows.groupby("subject", sort=False)
            ]
        else:
            answers[model] = [_answer(rows, answer.baseline)]
    return answers


def _answer(gains: pd.DataFrame, baseline: str) -> str:
    """Say which of one model's conditions differ from the baseline."""
    if gains["p_holm"].isna().all():
        return f"Too few subjects to judge: a verdict needs {MIN_SUBJECTS}."
    helping, hurting = gains[gains["verdict"] == "helps"], gains[gains["verdict"] == "hurts"]
    text = f"No augmentation is clearly better than {baseline}."
    if len(helping):
        best = helping.iloc[0]
        text = (
            f"{best['label']} helps by {100 * best['gain']:.1f} points "
            f"(95% interval {100 * best['low']:.1f} to {100 * best['high']:.1f})."
        )
    for words, rows in (("Also helps", helping.iloc[1:]), ("Hurts", hurting)):
        if len(rows):
            text += f" {words}: {'; '.join(rows['label'])}."
    return text


def _count(fits: pd.DataFrame) -> pd.DataFrame:
    """Summarise fits without a score, a row for each condition and cause."""
    names = [condition_name(row) for row in fits.to_dict("records")]
    fits = fits.assign(Condition=names).rename(columns={"error": "Cause"})
    groups = fits.groupby(list(fits.filter(["Condition", "Cause"])), sort=False)["subject"]
    table = groups.agg(Fits="size", Subjects=lambda subjects: ", ".join(subjects.unique()))
    return table.reset_index().filter(["Condition", "Fits", "Subjects", "Cause"])
