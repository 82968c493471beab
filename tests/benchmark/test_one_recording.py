"""What the benchmark offers to someone who has one recording."""

import pytest

from braindecode_aug.benchmark import load_study, run_benchmark
from tests.support import as_epochs, planted, quick_study, run, write_folder

QUICK = ["training.steps=5", "protocol.folds=2"]


def first_look(tmp_path, epochs):
    epochs.save(tmp_path / "me-epo.fif")
    study = load_study("first-look", dataset=tmp_path / "me-epo.fif", seeds=1, settings=QUICK)
    results = run_benchmark(study, tmp_path / "out", progress=False)
    assert results.failed.empty
    return results.scores, " ".join(results.about["notices"])


@pytest.mark.slow
def test_first_look_has_the_simulation_and_its_control_and_tells_of_swapped_labels(tmp_path):
    X, y = planted(40, 200)
    scores, notices = first_look(tmp_path, as_epochs(X, 1 - y))
    assert "whiten+spectral-surrogate+simulated-erd" in set(scores["augmentation"])
    assert scores.query("model == 'band-power-ratio'")["score"].max() == 0
    assert "contradict SimulatedERD" in notices


@pytest.mark.slow
def test_first_look_falls_back_with_a_note(tmp_path):
    scores, notices = first_look(tmp_path, as_epochs(*planted(40, 200), ["A", "B", "C"]))
    assert set(scores["augmentation"]) == {"none", "whiten+spectral-surrogate"}
    assert "Left out whiten+spectral-surrogate+simulated-erd. SimulatedERD needs" in notices
    assert "Left out band-power-ratio" in notices


def test_with_nothing_else_to_compare_it_is_an_error(tmp_path):
    as_epochs(*planted(), names=["feet", "tongue"]).save(file := tmp_path / "me-epo.fif")
    with pytest.raises(ValueError, match="no model of the class 'tongue'"):
        run(quick_study(file, augmentations="none,simulated-erd"), tmp_path / "out")


@pytest.mark.slow
def test_scores_on_simulated_subjects_carry_a_caveat(tmp_path):
    results = run(quick_study(augmentations="simulated-only"), tmp_path)
    for text in ((tmp_path / "report.html").read_text(), results.table()):
        assert "share the assumptions of simulated-erd" in text
    assert results.failed.empty


@pytest.mark.slow
def test_one_subject_borrows_from_another_dataset_but_not_from_their_own_copy(tmp_path):
    own = write_folder(tmp_path / "own", ["me"])
    donors = write_folder(tmp_path / "others", ["alias", "b", "c"])
    study = quick_study(own, augmentations="none,subject-transfer", data={"donors": str(donors)})
    results = run(study, tmp_path / "out")
    assert results.failed.empty
    assert set(results.scores["augmentation"]) == {"none", "subject-transfer"}
    assert set(results.scores["subject"]) == {"me"}
    assert "Subject alias of others is not used as a donor for subject me" in " ".join(
        results.about["notices"]
    )
    assert not results.about["repeats"]
    added = run(quick_study(own, data={"donors": str(donors)}), tmp_path / "added").scores
    assert "whiten+spectral-surrogate+subject-transfer" in set(added["augmentation"])
