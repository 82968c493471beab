"""Verdicts for one person, the check against chance, and the code that the report ends with."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from braindecode_aug.benchmark import Study, run_benchmark
from braindecode_aug.benchmark.report.answer import personal_test
from braindecode_aug.benchmark.report.chance import against_chance
from tests.support import as_epochs, planted, quick_study, run, write_folder


def rows_of(differences, n_folds=1):
    seeds, trials = np.indices(differences.shape).reshape(2, -1)
    columns = {"seed": seeds, "trial": trials, "fold": trials % n_folds}
    return pd.DataFrame({**columns, "difference": differences.ravel()})


def test_many_seeds_that_agree_give_about_the_paired_t_test_and_folds_widen_it():
    one = np.repeat([1, -1, 0], [60, 30, 310])
    expected = stats.ttest_1samp(one, 0).confidence_interval()
    found, folded = (personal_test(rows_of(np.tile(one, (100, 1)), k)) for k in (1, 5))
    assert (found["low"], found["high"]) == pytest.approx(tuple(expected), abs=1e-3)
    assert folded["high"] - 0.075 == pytest.approx(1.5 * (found["high"] - 0.075), rel=0.01)
    assert found["error"] == pytest.approx(stats.sem(one), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("n_seeds", "n_trials"), [(1, 40), (1, 240), (2, 240), (3, 25), (5, 240)])
def test_a_useless_augmentation_is_called_helpful_at_most_5_percent_of_the_time(n_seeds, n_trials):
    rng, calls = np.random.default_rng(0), []
    for _ in range(300):
        # Trials differ in how hard they are, and each fit in how good it is by about 3 points.
        skill = rng.normal(0.5, 1, n_trials) + rng.normal(0, 0.12, (2, n_seeds, 1))
        new, old = (skill + rng.normal(0, 0.7, skill.shape) > 0).astype(int)
        test = personal_test(rows_of(new - old))
        calls.append(test["p"] < 0.05 and test["gain"] > 0)
    assert np.mean(calls) <= 0.05


def test_chance_is_the_binomial_test_and_naming_the_commonest_class_is_not_decoding():
    trials, labels = np.arange(40), np.arange(40) % 2
    found = against_chance(np.tile(trials, 3), np.tile(labels, 3), np.tile(trials < 26, 3), 2)
    assert found["p"] == pytest.approx(stats.binomtest(26, 40, alternative="greater").pvalue)
    assert (found["needed"], found["n_trials"]) == (26 / 40, 40)
    always = against_chance(trials, trials < 8, trials >= 8, 2)
    assert (always["score"], always["chance"], always["balanced"]) == (0.8, 0.8, 0.5)
    assert always["p"] > 0.4


@pytest.mark.slow
def test_each_of_two_people_gets_a_verdict_in_the_tables_and_the_report(tmp_path):
    folder = write_folder(tmp_path / "data", n_trials=60)
    always = {"channels-symmetry": {"probability": 1.0}}
    study = quick_study(
        folder,
        {"epochs": 20},
        augmentations="none,channels-symmetry,sign-flip",
        augmentation=always,
    )
    results = run(study, tmp_path / "out")
    verdicts = results.gains_by_subject()["verdict"].tolist()
    assert verdicts == ["baseline", "hurts", "no clear effect"] * 2
    for text in (results.table(), (results.folder / "report.html").read_text()):
        assert all(words in text for words in ("hurts", "this subject only", "With one seed"))
        assert "not above chance" not in text


@pytest.mark.slow
def test_a_recording_at_chance_says_so_first_with_blocks_and_balanced_accuracy(tmp_path):
    noise = np.random.default_rng(1).standard_normal((60, 3, 100))
    as_epochs(noise, (np.arange(60) >= 40).astype(int)).save(tmp_path / "sub-1-epo.fif")
    study = quick_study(tmp_path, models="csp-lda", augmentations="none,time-shift")
    results = run(study, tmp_path / "out")
    before, _, after = (results.folder / "report.html").read_text().partition("The answer")
    assert re.search("Nothing was decoded for subject 1.*come in long blocks", before, re.DOTALL)
    assert after.count("Balanced %") == 2
    assert re.search(r"60 test trials can detect a gain of about \d+ points", after)
    assert results.gains()["verdict"].tolist() == ["baseline", "no clear effect"]


def test_overlapping_windows_within_a_session_are_warned_of(tmp_path):
    X, y = planted(10, 300)
    windows = np.concatenate([X[..., :200], X[..., 100:]])
    as_epochs(windows, np.tile(y, 2)).save(tmp_path / "sub-1-epo.fif")
    results = run(quick_study(tmp_path, models="csp-lda"), tmp_path / "out")
    assert "share signal with training trials" in results.about["repeats"][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_trials", "n_folds", "n_features"), [(100, 5, 4), (40, 5, 1), (60, 2, 20)]
)
def test_cross_validated_noise_is_above_chance_at_most_one_time_in_twenty(
    n_trials, n_folds, n_features
):
    rng, y, trials = np.random.default_rng(0), np.arange(n_trials) % 2, np.arange(n_trials)
    calls = {False: [], True: []}
    for _ in range(500):
        is_right = nearest_mean_is_right(rng.normal(size=(n_trials, n_features)), y, n_folds)
        for has_folds, found in calls.items():
            found.append(against_chance(trials, y, is_right, 2, has_folds)["p"] < 0.05)
    assert np.mean(calls[True]) <= 0.05 < np.mean(calls[False])


def nearest_mean_is_right(X, y, n_folds):
    fold, is_right = np.arange(len(y)) // 2 % n_folds, np.zeros(len(y), bool)
    for k in range(n_folds):
        means = np.array([X[(fold != k) & (y == label)].mean(axis=0) for label in (0, 1)])
        nearest = np.linalg.norm(X[fold == k, None] - means, axis=2).argmin(axis=1)
        is_right[fold == k] = nearest == y[fold == k]
    return is_right


@pytest.mark.slow
def test_one_real_subject_is_told_that_mirroring_without_the_labels_hurts(real_data, tmp_path):
    study = Study(
        augmentations="none,channels-symmetry",
        data={"dataset": str(real_data / "bciciv2b"), "subjects": 4},
        preprocessing={"resample": 80},
        training={"epochs": 20},
    )
    assert run_benchmark(study, tmp_path, progress=False).gains()["verdict"].tolist() == [
        "baseline",
        "hurts",
    ]
