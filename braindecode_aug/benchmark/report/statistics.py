"""Each condition's gain over a baseline, with subjects as the unit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.confidence import expected_calibration_error
from ..conditions import OTHERS_ONLY, condition_keys

MIN_SUBJECTS = 5
ALPHA = 0.05
TESTS = {
    "t": "a paired t-test",
    "wilcoxon": "Wilcoxon's signed-rank test",
    "permutation": "a permutation test",
}
SAME_SPLIT = ["subject", "session", "fold", "seed"]
_POWER = 0.8
_MEANS = ["score", "kappa", "roc_auc", "ece", "time"]
COLUMNS = ["n_subjects", *_MEANS, "gain", "low", "high", "p", "p_holm", "verdict", "detectable"]


def holm(p: np.ndarray) -> np.ndarray:
    """Correct p-values by Holm's step-down method."""
    order = np.argsort(p)
    corrected = np.empty(len(p))
    corrected[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return corrected.clip(max=1)


def paired_test(gains: np.ndarray, test: str = "t") -> tuple[float, float, float]:
    """Return the 95% t interval of the subjects' mean gain, and the two-sided p of one of `TESTS`."""
    if np.ptp(gains) < 1e-12:
        # Identical gains have zero variance, so use a sign test.
        p = 1.0 if abs(gains[0]) < 1e-12 else 2.0 ** (1 - len(gains))
        return float(gains[0]), float(gains[0]), p
    result = stats.ttest_1samp(gains, 0)
    low, high = result.confidence_interval(1 - ALPHA)
    tied = gains.round(12)  # so that rounding errors do not break ties
    if test == "wilcoxon":
        result = stats.wilcoxon(tied)
    elif test == "permutation":  # exact up to 13 subjects
        result = stats.permutation_test([tied], np.mean, permutation_type="samples", random_state=0)
    return float(low), float(high), float(result.pvalue)


def mean_intervals(scores: pd.DataFrame) -> pd.DataFrame:
    """Return each condition's mean ``score`` over subjects, with its 95% interval if they are enough."""
    keys = condition_keys(scores)
    subject_means = scores.groupby([*keys, "subject"], sort=False)["score"].mean()
    subjects = subject_means.groupby(keys, sort=False)
    means, counts = subjects.mean(), subjects.count()
    reach = (stats.t.isf(ALPHA / 2, counts - 1) * subjects.sem()).where(counts >= MIN_SUBJECTS)
    return pd.DataFrame({"score": means, "low": means - reach, "high": means + reach}).reset_index()


def pair_by_subject(fits: pd.DataFrame, baseline: pd.DataFrame) -> pd.DataFrame:
    """Average, for each subject, the scores of the splits that both conditions completed."""
    pairs = fits.merge(baseline[[*SAME_SPLIT, "score"]], on=SAME_SPLIT, suffixes=("", "_baseline"))
    return pairs.groupby("subject", sort=False)[["score", "score_baseline"]].mean()


def baseline_of(fits: pd.DataFrame, scores: pd.DataFrame, baseline: str = "none") -> pd.DataFrame:
    """Select from `scores` the fits that those of one condition are compared to.

    `baseline` is an augmentation of the same model, a model, or "model / augmentation".
    """
    wanted = {**fits.iloc[0], "augmentation": baseline}
    model, _, augmentation = baseline.partition(" / ")
    available = list(scores.loc[scores["model"] == model, "augmentation"])
    if available and baseline not in set(scores["augmentation"]):
        default = "none" if "none" in available else available[0]
        wanted |= {"model": model, "augmentation": augmentation or default}
    if baseline == OTHERS_ONLY:
        wanted |= {"augmentation": "none", "n_calibration": 0}
        if "n_calibration" not in scores:
            return scores.iloc[:0]
    if wanted["augmentation"] == "none":
        wanted["n_generated"] = 0
    return scores[is_condition(scores, wanted)]


def is_condition(table: pd.DataFrame, condition: Mapping[Any, Any]) -> np.ndarray:
    """Return a mask of shape (n_rows,) that selects the rows of one condition."""
    return np.logical_and.reduce([table[key] == condition[key] for key in condition_keys(table)])


def fits_by_condition(scores: pd.DataFrame) -> list[pd.DataFrame]:
    """Split a table of fits by condition, in order of first appearance."""
    return [fits for _, fits in scores.groupby(condition_keys(scores), sort=False)]


def gain_table(
    scores: pd.DataFrame, baseline: str = "none", test: str = "t", outcomes: Sequence[Any] = ()
) -> pd.DataFrame:
    """Summarise each condition, correcting p over all comparisons in the table.

    With the fits' `outcomes`, the calibration error is that of their pooled predictions.
    """
    rows = []
    for fits in fits_by_condition(scores):
        row, gains = summarise(fits, baseline_of(fits, scores, baseline), outcomes)
        if len(gains) >= MIN_SUBJECTS:
            row["low"], row["high"], row["p"] = paired_test(gains, test)
            row |= {"error": stats.sem(gains), "degrees": len(gains) - 1}
        rows.append(row)
    return judge(rows, [*condition_keys(scores), *COLUMNS])


def summarise(
    fits: pd.DataFrame, baseline_fits: pd.DataFrame, outcomes: Sequence[Any]
) -> tuple[dict[Any, Any], np.ndarray]:
    """Return a condition's row of the gain table before any test, and each subject's gain.

    The gains have shape (n_paired_subjects,). They are empty for the baseline itself.
    """
    subjects = fits.reindex(columns=_MEANS).groupby(fits["subject"]).mean()
    row = {**fits.iloc[0][condition_keys(fits)], **subjects.mean(), "n_subjects": len(subjects)}
    fit_outcomes = [outcomes[i] for i in fits.index] if outcomes else []
    if fit_outcomes and all("probabilities" in outcome.record for outcome in fit_outcomes):
        # Predictions are pooled, because one fit has too few test trials to fill the bins.
        confidence = [np.max(outcome.record["probabilities"], axis=1) for outcome in fit_outcomes]
        is_right = np.concatenate([outcome.is_right for outcome in fit_outcomes])
        row["ece"] = expected_calibration_error(np.concatenate(confidence), is_right)
    if baseline_fits.index.equals(fits.index):
        return row | {"verdict": "baseline"}, np.empty(0)
    pairs = pair_by_subject(fits, baseline_fits)
    gains = (pairs["score"] - pairs["score_baseline"]).to_numpy()
    if not len(gains):
        return row | {"verdict": "no baseline"}, gains
    row |= {"n_subjects": len(gains), "gain": gains.mean(), "verdict": "too few subjects"}
    return row, gains


def judge(rows: list[dict[Any, Any]], columns: list[str]) -> pd.DataFrame:
    """Make a table, with the corrected p, the verdict and the detectable gain of each row with a p.

    Such a row has the standard ``error`` of its gain, and that estimate's ``degrees`` of freedom.
    """
    table = pd.DataFrame(rows, columns=[*columns, "error", "degrees"])
    tested, t = table["p"].notna(), stats.t(table["degrees"].astype(float))
    # A single real gain among the comparisons has to pass the first step of Holm's method.
    table["detectable"] = (t.isf(ALPHA / 2 / max(1, tested.sum())) + t.ppf(_POWER)) * table["error"]
    table.loc[tested, "p_holm"] = holm(table.loc[tested, "p"].to_numpy(float))
    table.loc[tested, "verdict"] = "no clear effect"
    clear = table["p_holm"] < ALPHA
    table.loc[clear, "verdict"] = np.where(table.loc[clear, "gain"] > 0, "helps", "hurts")
    return table[columns]


def ranked_on_shared_subjects(scores: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Sort the conditions by their mean ``score`` over the subjects that all of them have.

    Also returns the number of those. If there are none, the least complete conditions are left out.
    """
    keys, conditions = condition_keys(scores), fits_by_condition(scores)
    means = [fits.groupby("subject")["score"].mean() for fits in conditions]
    while not (shared := set.intersection(*(set(of_subjects.index) for of_subjects in means))):
        least_complete = min(range(len(means)), key=lambda i: len(means[i]))
        del conditions[least_complete], means[least_complete]
    rows = [
        {**fits.iloc[0][keys], "score": of_subjects[sorted(shared)].mean()}
        for fits, of_subjects in zip(conditions, means, strict=True)
    ]
    return pd.DataFrame(rows).sort_values("score", ascending=False, kind="stable"), len(shared)
