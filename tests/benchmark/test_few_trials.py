"""Whitening, donors and a budget in updates, as a study uses them."""

import pytest

from braindecode_aug import SubjectTransfer
from braindecode_aug.benchmark import load_study
from tests.support import LogPower, quick_study, run, write_folder

RECIPE = "whiten+spectral-surrogate+subject-transfer"
FEW = {"name": "calibration", "trials": [8], "others": False}


@pytest.mark.slow
@pytest.mark.parametrize(
    "protocol",
    [
        {"name": n, "folds": 2}
        for n in ("holdout", "within-session", "cross-session", "cross-subject")
    ]
    + [FEW, {**FEW, "others": True}, {**FEW, "generated": 30}],
    ids=str,
)
def test_no_trial_of_the_tested_subject_is_ever_a_donor(protocol, tmp_path, monkeypatch):
    folder = write_folder(tmp_path / "data", subjects=("1", "2", "3"))
    lenders, learn = [], SubjectTransfer.learn

    def spy(self, *trials):
        lenders.append({one.name[-1]: len(one.X) for one in self.donors.people})
        learn(self, *trials)

    monkeypatch.setattr(SubjectTransfer, "learn", spy)
    study = quick_study(folder, {"epochs": 1}, augmentations=RECIPE, protocol=protocol)
    results = run(study, tmp_path / "out")
    assert results.failed.empty, results.failed["error"].tolist()
    expected = [{s: 40 for s in "123" if s != tested} for tested in results.scores["subject"]]
    assert lenders == expected


@pytest.mark.slow
def test_donors_with_the_same_trials_as_an_earlier_studys_keep_their_own_names(
    tmp_path, monkeypatch
):
    lenders, learn = [], SubjectTransfer.learn

    def spy(self, *trials):
        lenders.append(self.donors.people[0].name)
        learn(self, *trials)

    monkeypatch.setattr(SubjectTransfer, "learn", spy)
    own = write_folder(tmp_path / "own", ["me"], ["2train", "3test"], n_trials=12)
    for name in ("a", "b"):
        folder = write_folder(tmp_path / name, ["0", name])
        data = {"donors": str(folder), "donor_options": {"subjects": name}}
        run(quick_study(own, augmentations="subject-transfer", data=data), tmp_path / f"out-{name}")
    assert lenders == ["Subject a of the donors", "Subject b of the donors"]


@pytest.mark.slow
def test_it_chains_for_scikit_learn_models_and_pooling_adds_the_others(tmp_path):
    names = f"whiten,{RECIPE},spectral-surrogate+whiten,pool-subjects"
    study = quick_study(
        write_folder(tmp_path / "data"), models="csp-lda,tangent-space", augmentations=names
    )
    scores = run(study, tmp_path / "out").scores
    assert len(scores) == 16
    assert scores["score"].min() > 0.9
    assert scores.groupby("augmentation")["samples"].max().to_dict()["pool-subjects"] == 60


@pytest.mark.slow
def test_a_changed_donor_never_reuses_a_score(tmp_path):
    folder = write_folder(tmp_path / "data", subjects=("1", "2", "3"))
    for subjects in ("1,2", "1,2,3"):
        study = quick_study(
            folder, augmentations="none,subject-transfer", data={"subjects": subjects}
        )
        run(study, tmp_path / "out")
    assert len(list((tmp_path / "out" / "fits").glob("*.json"))) == 3 + 2 + 3


@pytest.mark.slow
@pytest.mark.parametrize("n_trials", [4, 20])
def test_steps_give_the_same_updates_on_full_batches_for_any_number_of_trials(n_trials, tmp_path):
    sizes = []

    class Counting(LogPower):
        def forward(self, x):
            if self.training:
                sizes.append(len(x))
            return super().forward(x)

    training = {"steps": 73, "batch_size": 8, "validation": 0.0}
    protocol = {**FEW, "trials": [n_trials]}
    study = quick_study(
        training=training, models="counting", protocol=protocol, data={"subjects": 1}
    )
    results = run(study, tmp_path, {"counting": Counting})
    assert sizes == [8] * 73
    assert "73 updates" in results.table()


def test_epochs_replace_a_studys_steps():
    assert load_study("few-trials").training.steps == 300
    assert load_study("few-trials", epochs=3).training.steps is None
    assert load_study("few-trials", settings=["training.epochs=3"]).training.steps is None


@pytest.mark.slow
def test_with_one_subject_what_needs_others_is_left_out_or_refused(tmp_path):
    alone = {"subjects": 1}
    results = run(quick_study(augmentations=f"none,whiten,{RECIPE}", data=alone), tmp_path)
    assert f"for lack of other subjects: {RECIPE}" in results.about["notices"][0]
    with pytest.raises(ValueError, match="needs other subjects"):
        run(quick_study(augmentations=f"none,{RECIPE}", data=alone), tmp_path)
