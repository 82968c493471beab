"""Each augmentation's gain for one person, with that person's test trials as the unit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..conditions import CONDITION
from .findings import Findings, Outcome
from .statistics import ALPHA, MIN_SUBJECTS, SAME_SPLIT, baseline_of, gain_table, judge

_POWER = 0.8
# Prior standard deviation of a gain over seeds, and its weight.
_USUAL_SPREAD, _WORTH_IN_SEEDS = 0.045, 2


def personal_test(differences: pd.DataFrame) -> dict[str, float]:
    """Test the mean `difference` (+1, 0 or -1) of rows with a `trial`, a `seed` and a `fold`.

    Returns the gain, its interval, p, and the smallest gain that is detectable with 80% power.
    """
    by_trial = differences.groupby("trial")["difference"].mean()
    n_trials, gain = len(by_trial), float(differences["difference"].mean())
    # Add two pseudo-observations, so that the variance is not zero.
    of_trials = (((by_trial - gain) ** 2).sum() + 2) / (n_trials + 1) / n_trials
    # Folds share training trials, which Nadeau and Bengio (2003) allow for by this factor.
    if (n_folds := differences["fold"].nunique()) > 1:
        of_trials *= 1 + n_folds / (n_folds - 1)
    # A few seeds may agree by luck, so their variance is pooled with a prior.
    by_seed = differences.groupby("seed")["difference"].mean()
    n_seeds, squares = len(by_seed), ((by_seed - gain) ** 2).sum()
    seed_degrees = n_seeds - 1 + _WORTH_IN_SEEDS
    of_seeds = (squares + _WORTH_IN_SEEDS * _USUAL_SPREAD**2) / seed_degrees / n_seeds
    error = np.sqrt(of_trials + of_seeds)
    degrees = error**4 / (of_trials**2 / max(n_trials - 1, 1) + of_seeds**2 / (seed_degrees + 2))
    reach = stats.t.ppf(1 - ALPHA / 2, degrees) * error
    return {
        "gain": gain,
        "low": max(gain - reach, -1.0),
        "high": min(gain + reach, 1.0),
        "p": float(2 * stats.t.sf(abs(gain) / error, degrees)),
        "detectable": reach + stats.t.ppf(_POWER, degrees) * error,
        "n_trials": n_trials,
    }


def personal_table(findings: Findings, baseline: str) -> pd.DataFrame:
    """Judge each subject on their own, correcting p over all comparisons in the table."""
    rows, everything = [], findings.scores
    keys = [column for column in CONDITION if column in everything]
    for subject, scores in everything.groupby("subject", sort=False):
        summaries = gain_table(scores, baseline).to_dict("records")
        for row, (_, fits) in zip(summaries, scores.groupby(keys, sort=False), strict=True):
            if pd.notna(row["gain"]) and findings.outcomes:
                against = baseline_of(fits, scores, baseline)
                row |= personal_test(_differences(fits, against, findings.outcomes))
            rows.append({"subject": subject, **row})
    columns = ["subject", *gain_table(everything.iloc[:0]), "detectable", "n_trials"]
    return judge(pd.DataFrame(rows, columns=columns))


def judged_gains(findings: Findings, baseline: str) -> pd.DataFrame:
    """Return the table that gives verdicts: over subjects if there are enough, else for each."""
    if is_personal(findings):
        return personal_table(findings, baseline)
    return gain_table(findings.measured, baseline, findings.about["study"].get("test", "t"))


def is_personal(findings: Findings) -> bool:
    """Return whether there are too few subjects to judge them together."""
    return 0 < findings.scores["subject"].nunique() < MIN_SUBJECTS


def caveats(findings: Findings, gains: pd.DataFrame) -> list[str]:
    """State the scope of a single-subject verdict, and the smallest detectable gain."""
    if not is_personal(findings) or gains["p"].isna().all():
        return []
    lines = ["Each verdict holds for this person only, on these recordings."]
    if findings.scores["seed"].nunique() == 1:
        lines.append(
            "With one seed it leaves out how much training varies from run to run, which is only "
            f"assumed, at {100 * _USUAL_SPREAD:g} points. Use --seeds 3 or more."
        )
    for subject, own in gains[gains["p"].notna()].groupby("subject", sort=False):
        if (own["verdict"] == "no clear effect").all():
            best = own.loc[own["detectable"].idxmin()]
            lines.append(
                f"For subject {subject}, {best['n_trials']:.0f} test trials can detect a gain of "
                f"about {min(100, 100 * best['detectable']):.0f} points or more; smaller ones may be missed."
            )
    return lines


def _differences(
    fits: pd.DataFrame, against: pd.DataFrame, outcomes: Sequence[Outcome]
) -> pd.DataFrame:
    pairs = fits.reset_index().merge(against.reset_index(), on=SAME_SPLIT)
    parts: list[dict[str, Any]] = []
    for pair in pairs.itertuples():
        new, old = outcomes[pair.index_x], outcomes[pair.index_y]
        difference = new.is_right.astype(int) - old.is_right
        # Under cross-session, the sessions are the folds.
        fold = pair.fold if pairs["fold"].nunique() > 1 else pair.session
        parts.append(
            {"trial": new.trials, "seed": pair.seed, "fold": fold, "difference": difference}
        )
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)
