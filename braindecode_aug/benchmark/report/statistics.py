"""Each condition's gain over a baseline, with subjects as the unit."""

import numpy as np
import pandas as pd
from scipy import stats

from ..conditions import CONDITION, OTHERS_ONLY

MIN_SUBJECTS = 5
ALPHA = 0.05
TESTS = {
    "t": "a paired t-test",
    "wilcoxon": "Wilcoxon's signed-rank test",
    "permutation": "a permutation test",
}
SAME_SPLIT = ["subject", "session", "fold", "seed"]
_COLUMNS = [
    "n_subjects",
    "score",
    "kappa",
    "roc_auc",
    "ece",
    "time",
    "gain",
    "low",
    "high",
    "p",
    "p_holm",
    "verdict",
]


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
    t_test = stats.ttest_1samp(gains, 0)
    low, high = t_test.confidence_interval(1 - ALPHA)
    gains = gains.round(12)  # so that rounding errors do not break ties
    if test == "wilcoxon":
        result = stats.wilcoxon(gains)
    elif test == "permutation":  # exact up to 13 subjects
        result = stats.permutation_test(
            (gains,), np.mean, permutation_type="samples", random_state=0
        )
    else:
        result = t_test
    return float(low), float(high), float(result.pvalue)


def mean_intervals(scores: pd.DataFrame) -> pd.DataFrame:
    """Return each condition's mean ``score`` over subjects, with its 95% interval if they are enough."""
    keys = [column for column in CONDITION if column in scores]
    subjects = (
        scores.groupby([*keys, "subject"], sort=False)["score"].mean().groupby(keys, sort=False)
    )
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
    if len(rows := scores[scores["model"] == model]) and baseline not in set(
        scores["augmentation"]
    ):
        own = list(rows["augmentation"])
        wanted |= {
            "model": model,
            "augmentation": augmentation or ("none" if "none" in own else own[0]),
        }
    if baseline == OTHERS_ONLY:
        wanted |= {"augmentation": "none", "n_calibration": 0}
        if "n_calibration" not in scores:
            return scores.iloc[:0]
    if wanted["augmentation"] == "none":
        wanted["n_generated"] = 0
    matches = [scores[column] == wanted[column] for column in CONDITION if column in scores]
    return scores[np.logical_and.reduce(matches)]


def gain_table(scores: pd.DataFrame, baseline: str = "none", test: str = "t") -> pd.DataFrame:
    """Summarise each condition, correcting p over all comparisons in the table."""
    rows, keys = [], [column for column in CONDITION if column in scores]
    for condition, fits in scores.groupby(keys, sort=False):
        subjects = (
            fits.reindex(columns=["score", "kappa", "roc_auc", "ece", "time"])
            .groupby(fits["subject"])
            .mean()
        )
        row = {
            **dict(zip(keys, condition, strict=True)),
            **subjects.mean(),
            "n_subjects": len(subjects),
        }
        against = baseline_of(fits, scores, baseline)
        pairs = pair_by_subject(fits, against)
        gains = (pairs["score"] - pairs["score_baseline"]).to_numpy()
        if against.index.equals(fits.index):
            row["verdict"] = "baseline"
        elif not len(gains):
            row["verdict"] = "no baseline"
        else:
            row |= {"n_subjects": len(gains), "gain": gains.mean(), "verdict": "too few subjects"}
            if len(gains) >= MIN_SUBJECTS:
                row["low"], row["high"], row["p"] = paired_test(gains, test)
        rows.append(row)
    return judge(pd.DataFrame(rows, columns=[*keys, *_COLUMNS]))


def judge(table: pd.DataFrame) -> pd.DataFrame:
    """Fill in the corrected p and the verdict of every row that has a p."""
    tested = table["p"].notna()
    table.loc[tested, "p_holm"] = holm(table.loc[tested, "p"].to_numpy(float))
    table.loc[tested, "verdict"] = "no clear effect"
    clear = table["p_holm"] < ALPHA
    table.loc[clear, "verdict"] = np.where(table.loc[clear, "gain"] > 0, "helps", "hurts")
    return table


def ranked_on_shared_subjects(scores: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Sort the conditions by their mean ``score`` over the subjects that all of them have.

    Also returns the number of those. If there are none, the least complete conditions are left out.
    """
    keys = [column for column in CONDITION if column in scores]
    conditions = [fits for _, fits in scores.groupby(keys, sort=False)]
    subjects = [set(fits["subject"]) for fits in conditions]
    while not (shared := set.intersection(*subjects)):
        fewest = min(range(len(subjects)), key=lambda i: len(subjects[i]))
        del conditions[fewest], subjects[fewest]
    rows = [
        {
            **fits.iloc[0][keys],
            "score": fits.groupby("subject")["score"].mean()[sorted(shared)].mean(),
        }
        for fits in conditions
    ]
    return pd.DataFrame(rows).sort_values("score", ascending=False, kind="stable"), len(shared)
