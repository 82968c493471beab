"""Subjects differ in their number of trials, and conditions in the subjects that they have."""

import json

import pandas as pd
import pytest

from braindecode_aug.benchmark import read_results
from braindecode_aug.benchmark.report.statistics import ranked_on_shared_subjects
from tests.support import as_epochs, planted, quick_study, run


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [[8, "all"], [12, "all"]])
def test_all_trials_are_one_condition_whatever_each_subjects_count(sizes, tmp_path):
    counts = [12, 12, 14, 16, 15]
    for subject, n_trials in enumerate(counts):
        for day, (session, n) in enumerate((("train", n_trials), ("test", 9 + subject))):
            as_epochs(*planted(n, seed=2 * subject + day)).save(
                tmp_path / f"sub-{subject}_ses-{session}-epo.fif"
            )
    protocol = {"name": "calibration", "trials": sizes, "others": False}
    study = quick_study(
        tmp_path, models="csp-lda", augmentations="none,sign-flip", protocol=protocol
    )
    results = run(study, tmp_path / "out")
    gains = results.gains()
    assert gains[["n_calibration", "n_subjects"]].to_numpy().tolist() == [
        [n, 5] for n in sizes for _ in "ab"
    ]
    assert (
        results.scores.query("pipeline == 'csp-lda / none / all real'")["n_own_trials"].tolist()
        == counts
    )
    assert "all real" in results.table()
    if sizes[0] not in counts:  # A folder of an earlier release does not mark these fits.
        content = json.loads((results.folder / "run.json").read_text())
        for fit in content["fits"]:
            del fit["uses_all_trials"]
        (results.folder / "run.json").write_text(json.dumps(content))
        assert read_results(results.folder).gains().equals(gains)


def test_a_condition_that_lacks_the_hard_subjects_does_not_win():
    rows = [("good", "easy", 0.9), ("good", "hard", 0.5), ("worse", "easy", 0.8)]
    scores = pd.DataFrame(rows, columns=["model", "subject", "score"]).assign(augmentation="none")
    ranked, n_shared = ranked_on_shared_subjects(scores)
    assert (ranked[["model", "score"]].to_numpy().tolist(), n_shared) == (
        [["good", 0.9], ["worse", 0.8]],
        1,
    )
