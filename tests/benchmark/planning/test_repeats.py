import shutil

import pytest

from tests.support import as_epochs, planted, quick_study, run, write_folder

ORIGINAL = "sub-01_ses-1test-epo.fif"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "copy"),
    [
        ("holdout", "sub-01_ses-2train-epo.fif"),
        ("cross-session", "sub-01_ses-1test copy-epo.fif"),
        ("within-session", "sub-01_ses-1test_run-2-epo.fif"),
        ("cross-subject", "sub-03_ses-1test-epo.fif"),
    ],
)
def test_a_copied_file_that_reaches_training_and_test_is_named(tmp_path, protocol, copy):
    folder = write_folder(tmp_path / "data")
    shutil.copy(folder / ORIGINAL, folder / copy)
    results = run(quick_study(folder, {"epochs": 1}, protocol={"name": protocol}), tmp_path / "out")
    warning = results.about["repeats"][0]
    assert ORIGINAL in warning
    assert copy in warning
    assert "sub-02" not in "".join(results.about["repeats"])
    assert warning in (results.folder / "report.html").read_text().partition("The answer")[0]
    assert "tested on copies of training trials" in results.table()


def test_flat_trials_and_copies_within_training_are_no_leak(tmp_path):
    for session, seed in (("0train", 0), ("1train", 0), ("2test", 1)):
        X, y = planted(20, seed=seed)
        X[:2] = 0
        as_epochs(X, y).save(tmp_path / f"sub-1_ses-{session}-epo.fif")
    results = run(quick_study(tmp_path), tmp_path / "out")
    assert results.about["repeats"] == []
    assert "tested on copies" not in results.table()
