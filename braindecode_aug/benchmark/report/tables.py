"""Round the run's tables for reading."""

from typing import Any

import numpy as np
import pandas as pd

from ..conditions import CONDITION, condition_name, trials_of
from .findings import Findings, with_coverage
from .markup import PARTIAL


def headline(findings: Findings) -> str:
    """Say what the scores were measured on."""
    about, training = findings.about, findings.about["study"]["training"]
    steps = training.get("steps")
    facts = [
        "Simulated data" if about["simulated"] else about["dataset"],
        counted(findings.scores["subject"].nunique(), "subject"),
        f"{about['protocol']} protocol",
    ]
    if about.get("uses_budget", True):  # Other models than networks have none, or their own.
        facts.append(counted(steps, "update") if steps else counted(training["epochs"], "epoch"))
    if size := only_size(findings.scores):
        facts.append(f"{size} trials of each subject")
    if about["repeats"]:
        facts.append("tested on copies of training trials")
    return ", ".join(facts)


def only_size(scores: pd.DataFrame) -> str:
    """Describe the tested subject's trials, if all conditions of a calibration have the same."""
    sizes = scores[[key for key in CONDITION[2:] if key in scores]].drop_duplicates()
    return trials_of(sizes.iloc[0]) if len(sizes) == 1 else ""


def counted(number: int, noun: str) -> str:
    """Write "1 subject" or "2 subjects"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def readable_gains(gains: pd.DataFrame, measure: str = "Accuracy") -> pd.DataFrame:
    """Round the table of gains, with accuracy in percent and gains in points."""
    bounds = zip(
        _shown(100 * gains["low"], "+z.1f"), _shown(100 * gains["high"], "+z.1f"), strict=True
    )
    return pd.DataFrame(
        {
            **_names(gains),
            "Verdict": gains["verdict"],
            "Gain": _shown(100 * gains["gain"], "+z.1f"),
            "95% interval": [f"{low} to {high}" if low else "" for low, high in bounds],
            "p (Holm)": ["<0.001" if p == "0.000" else p for p in _shown(gains["p_holm"], ".3f")],
            f"{measure} %": _shown(100 * gains["score"], ".1f"),
            **(
                {"Balanced %": _shown(100 * gains["balanced"], ".1f")}
                if "balanced" in gains
                else {}
            ),
            **covers(gains),
        }
    )


def costs(gains: pd.DataFrame) -> pd.DataFrame:
    """Round each condition's kappa, calibration error and time."""
    return pd.DataFrame(
        {
            **_names(gains),
            "Kappa": _shown(gains["kappa"], ".3f"),
            **(
                {"ROC area": _shown(gains["roc_auc"], ".3f")}
                if gains["roc_auc"].notna().any()
                else {}
            ),
            "Calibration error": _shown(gains["ece"], ".3f"),
            "Seconds a fit": _shown(gains["time"], ".1f"),
            **covers(gains),
        }
    )


def readable_choices(choices: pd.DataFrame) -> pd.DataFrame:
    """Say how often each candidate was picked."""
    shares = _shown(100 * choices["share"], ".0f")
    columns = {
        "Picked": choices["chosen"],
        "Fits": choices["n_fits"].astype(str),
        "Share %": shares,
    }
    return pd.DataFrame({**_names(choices), **columns})


def by_subject(findings: Findings) -> pd.DataFrame:
    """Give each subject a row and each condition a column, in percent."""
    scores = findings.measured
    keys = [key for key in CONDITION[: 2 if only_size(scores) else None] if key in scores]
    names = [condition_name(row) for row in scores[keys].to_dict("records")]
    means = 100 * scores.assign(name=names).groupby(["subject", "name"], sort=False)["score"].mean()
    return (
        means.unstack()
        .loc[scores["subject"].unique(), list(dict.fromkeys(names))]
        .rename_axis(columns=None)
    )


def readable_subjects(findings: Findings) -> tuple[pd.DataFrame, list[str]]:
    """Round that table, with the mean and the standard deviation, and a note on incomplete cells."""
    table, scores = by_subject(findings), findings.scores
    summary = table.agg(["mean", "std"]).set_axis(["Mean", "SD"]) if len(table) > 1 else table[:0]
    cells = pd.concat([table, summary]).map(lambda value: "–" if pd.isna(value) else f"{value:.1f}")
    keys = [key for key in CONDITION if key in scores]
    places = {tuple(row): i for i, row in enumerate(scores[keys].drop_duplicates().to_numpy())}
    is_partial = np.zeros(cells.shape, bool)
    for row in with_coverage(scores[["subject", *keys]].drop_duplicates(), findings).to_dict(
        "records"
    ):
        is_partial[table.index.get_loc(row["subject"]), places[tuple(row[k] for k in keys)]] = row[
            "covers"
        ]
    is_partial[len(table) :] = is_partial.any(axis=0) | table.isna().any().to_numpy()
    note = f"{PARTIAL} covers fewer subjects or fits than the other figures."
    cells = cells.where(~is_partial, cells + PARTIAL).rename_axis("Subject").reset_index()
    return cells, [note] * bool(is_partial.any())


def covers(table: pd.DataFrame) -> dict[str, Any]:
    """Return the column that says what incomplete rows cover, if there are any."""
    return {"Covers": table["covers"]} if "covers" in table and table["covers"].any() else {}


def _names(gains: pd.DataFrame) -> dict[str, Any]:
    trials = [trials_of(row) for row in gains.to_dict("records")]
    names = {"Model": gains["model"], "Augmentation": gains["augmentation"]}
    if "subject" in gains and gains["subject"].nunique() > 1:
        names = {"Subject": gains["subject"], **names}
    return {**names, "Own trials": trials} if len(set(trials)) > 1 else names


def _shown(values: pd.Series, pattern: str) -> list[str]:
    return ["" if pd.isna(value) else format(value, pattern) for value in values]
