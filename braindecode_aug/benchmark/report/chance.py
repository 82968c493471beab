"""Whether anything is decoded: each subject's accuracy against chance."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..conditions import ALL, condition_keys, condition_name
from .findings import Findings
from .statistics import ALPHA
from .tables import readable

_UNEQUAL = 1.25  # from this ratio of the largest class to the smallest
CHANCE_COLUMNS = ["n_trials", "score", "chance", "balanced", "needed", "p"]
_INTERNAL_COLUMNS = ["is_unequal", "n_independent", "guessing"]


def against_chance(
    trials: np.ndarray,
    labels: np.ndarray,
    is_right: np.ndarray,
    n_classes: int,
    is_cross_validated: bool = False,
    groups: np.ndarray | None = None,
) -> dict[str, Any]:
    """Test balanced accuracy against chance with a binomial test.

    A trial that several seeds tested counts once. Class imbalance lowers the effective number of
    trials. Under cross-validation a trial counts half: each of two trials helps to classify the
    other, so a chance similarity is scored twice, which can double the variance. `groups` are
    sessions whose fits saw no other session, and so chose among that session's classes alone.
    """
    _, first, trial = np.unique(trials, return_index=True, return_inverse=True)
    of_trials = np.bincount(trial, is_right) / np.bincount(trial)
    group = np.zeros(len(first)) if groups is None else groups[first]
    cells = pd.DataFrame({"group": group, "label": labels[first], "right": of_trials})
    cells = cells.groupby(["group", "label"])["right"].agg(["mean", "size"])
    sizes = cells["size"].groupby("group")
    n_present = sizes.transform("size")
    weights = sizes.transform("sum") / len(first) / n_present
    balanced = float((weights * cells["mean"]).sum())
    n = max(1, round(1 / (weights**2 / cells["size"]).sum() / (2 if is_cross_validated else 1)))
    # If a class was never tested, predicting only the others would look like decoding.
    guessing = stats.binom(n, min(1.0, (weights / n_present.clip(upper=n_classes)).sum()))
    return {
        "n_trials": len(first),
        "score": float(of_trials.mean()),
        "chance": float(sizes.max().sum() / len(first)),
        "balanced": balanced,
        "needed": float(guessing.isf(ALPHA) + 1) / n,
        "p": float(guessing.sf(np.floor(balanced * n + 1e-9) - 1)),
        "n_independent": n,
        "guessing": float(guessing.mean() / n),
        "is_unequal": bool((sizes.max() >= _UNEQUAL * sizes.min()).any()),
    }


def interval_of(accuracy: Any, n_trials: Any, alpha: float = ALPHA) -> tuple[Any, Any]:
    """Return Wilson's interval of an accuracy on so many independent trials."""
    z = stats.norm.isf(alpha / 2)
    reach = z * np.sqrt(accuracy * (1 - accuracy) * n_trials + z**2 / 4)
    centre = accuracy * n_trials + z**2 / 2
    return (centre - reach) / (n_trials + z**2), (centre + reach) / (n_trials + z**2)


def chance_table(findings: Findings) -> pd.DataFrame:
    """Test every condition of every subject against chance, and mark each model's baseline."""
    rows, keys = [], condition_keys(findings.scores, "subject")
    for condition, fits in findings.scores.groupby(keys, sort=False) if findings.outcomes else ():
        outcomes = [findings.outcomes[i][:3] for i in fits.index]
        trials, labels, is_right = map(np.concatenate, zip(*outcomes, strict=True))
        has_folds = len(fits[["session", "fold"]].drop_duplicates()) > 1
        sessions = np.repeat(fits["session"].to_numpy(), [len(ids) for ids, _, _ in outcomes])
        groups = sessions if findings.about["protocol"] == "within-session" else None
        n_classes = int(fits["n_classes"].max())
        tested = against_chance(trials, labels, is_right, n_classes, has_folds, groups)
        rows.append({**dict(zip(keys, condition, strict=True)), **tested})
    table = pd.DataFrame(rows, columns=[*keys, *CHANCE_COLUMNS, *_INTERNAL_COLUMNS])
    # The baseline, or else a model's first condition, at the most calibration trials.
    baseline = findings.about["compare_to"][0]
    baseline = baseline if baseline in set(table["augmentation"]) else "none"
    rank = table.assign(is_other=table["augmentation"] != baseline)
    sizes = [np.inf if n == ALL else n for n in table.get("n_calibration", [0] * len(table))]
    rank = rank.assign(fewer=-np.array(sizes)).sort_values(["is_other", "fewer"], kind="stable")
    return table.assign(is_baseline=~rank.duplicated(["subject", "model"]))


def not_decoded(table: pd.DataFrame) -> list[str]:
    """Report the subjects whose baseline is not above chance, and whether another condition is."""
    nothing, rescued = [], []
    n_subjects = table["subject"].nunique()
    for subject, own in table.groupby("subject", sort=False):
        baselines, best = own[own["is_baseline"]], own.loc[own["p"].idxmin()]
        failing = baselines[baselines["p"] >= ALPHA]
        # Correct for the number of conditions, or the best would pass by luck too often.
        if len(failing) == len(baselines) and best["p"] >= ALPHA / len(own):
            nothing.append(own.loc[baselines["balanced"].idxmax()])
        elif len(failing):
            rescued.append((subject, ", ".join(failing["model"]), condition_name(best)))
    lines = []
    if len(nothing) == 1:
        one = nothing[0]
        measure = "balanced accuracy" if one["is_unequal"] else "accuracy"
        lines.append(
            f"Nothing was decoded for subject {one['subject']}: the baseline's {measure} of "
            f"{one['balanced']:.1%} is not above chance. With {one['n_trials']} test trials, "
            f"at least {one['needed']:.1%} is needed for significance. Gains for this subject are unreliable."
        )
    elif nothing:
        lines.append(
            f"Nothing was decoded for {len(nothing)} of {n_subjects} subjects "
            f"({', '.join(one['subject'] for one in nothing)}): their baselines are not above chance."
        )
    if len(nothing) == n_subjects > 0:
        lines[0] += " Check the markers, window and channels with braindecode-aug inspect."
    if len(rescued) == 1:
        subject, models, best_name = rescued[0]
        lines.append(
            f"For subject {subject}, the baseline of {models} is not above chance, but {best_name} is."
        )
    elif rescued:
        subjects = ", ".join(subject for subject, _, _ in rescued)
        lines.append(
            f"For subjects {subjects}, a baseline is not above chance, but another condition is."
        )
    return lines


def readable_chance(table: pd.DataFrame) -> pd.DataFrame:
    """Round the baselines' rows, with balanced accuracy if some subject's classes are unequal."""
    rows = table[table["is_baseline"]]
    rows = rows.assign(above_chance=np.where(rows["p"] < ALPHA, "yes", "no"))
    balanced = ["balanced"] if rows["is_unequal"].any() else []
    accuracies = ["score", "chance", *balanced, "needed"]
    return readable(rows, ["subject", "model", "above_chance", *accuracies, "n_trials"])
