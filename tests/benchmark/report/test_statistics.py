import numpy as np
import pandas as pd
import pytest
from scipy import stats

from braindecode_aug.benchmark.report.statistics import gain_table, holm


def scores_of(conditions):
    """Make results from each augmentation's scores, of shape (n_subjects, n_folds)."""
    rows = [
        {"augmentation": name, "subject": subject, "fold": fold, "score": value}
        for name, table in conditions.items()
        for (subject, fold), value in np.ndenumerate(table)
    ]
    return pd.DataFrame(rows).assign(model="m", session="0", seed=0, kappa=0.0, ece=0.0, time=1.0)


def test_gains_equal_scipys_paired_test_on_subject_means():
    rng = np.random.default_rng(0)
    none = rng.uniform(0.5, 0.9, (9, 5))
    others = {
        name: none + rng.normal(shift, 0.02, none.shape)
        for name, shift in (("up", 0.03), ("down", -0.03), ("same", 0))
    }
    table = gain_table(scores_of({"none": none, **others})).set_index("augmentation")
    for name, other in others.items():
        test = stats.ttest_rel(other.mean(axis=1), none.mean(axis=1))
        assert table.loc[name, ["low", "high", "p"]].tolist() == pytest.approx(
            [*test.confidence_interval(), test.pvalue]
        )
    assert table["verdict"].tolist() == ["baseline", "helps", "hurts", "no clear effect"]


def test_holm_by_hand():
    assert holm(np.array([0.04, 0.01, 0.03, 0.6])) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_many_folds_of_few_subjects_give_no_verdict():
    none = np.random.default_rng(0).uniform(0.5, 0.7, (4, 50))
    row = gain_table(scores_of({"none": none, "up": none + 0.2})).iloc[1]
    assert (row["verdict"], row["gain"]) == ("too few subjects", pytest.approx(0.2))


def test_a_missing_fit_drops_its_partner_and_equal_gains_are_not_certain():
    none = np.tile([0.9, 0.5], (5, 1))
    scores = scores_of({"none": none, "up": none + 0.01})
    row = gain_table(scores.drop(index=10)).iloc[1]
    assert (row["gain"], row["p"], row["verdict"]) == (
        pytest.approx(0.01),
        1 / 16,
        "no clear effect",
    )


@pytest.mark.slow
def test_an_augmentation_with_no_effect_is_called_helpful_at_most_5_percent_of_the_time():
    rng = np.random.default_rng(0)
    false_alarms = 0
    for _ in range(300):
        skill = rng.uniform(0.55, 0.9, (9, 1))
        # Each subject reacts to each condition in their own way, alike in all folds.
        chance = {name: skill + rng.normal(0, 0.02, (9, 1)) for name in ("none", "a", "b")}
        table = gain_table(
            scores_of({name: rng.binomial(60, p, (9, 3)) / 60 for name, p in chance.items()})
        )
        false_alarms += (table["verdict"] == "helps").any()
    assert false_alarms / 300 <= 0.05
