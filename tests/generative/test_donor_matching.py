"""Donors are matched by name, and the subject's own trials among them are found."""

import warnings

import mne
import numpy as np
import pytest
from braindecode.datasets import BaseConcatDataset, RawDataset
from braindecode.preprocessing import create_windows_from_events
from moabb.evaluations import CrossSessionEvaluation
from moabb.paradigms import LeftRightImagery
from sklearn.ensemble import VotingClassifier
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline

import braindecode_aug as aug
from braindecode_aug.datasets import SimulatedMotorImagery, simulate_epochs
from tests.support import SIDES, as_epochs, planted

OWN, *OTHERS = (simulate_epochs(s, n_trials=30, sfreq=80.0, duration=2.0) for s in (1, 2, 3))
CODES = OWN.events[:, 2]


def recipe(donors, **transfer):
    transforms = [aug.SpectralSurrogate(), aug.SubjectTransfer(donors, **transfer)]
    settings = {"n_steps": 10, "batch_size": 16, "train_split": None, "verbose": 0}
    return aug.AugmentedEEGClassifier(
        "MShallowConvNet", transforms, random_state=0, whiten=True, **settings
    )


def renumbered(epochs):
    epochs = epochs.copy()
    epochs.events[:, 2] = 3 - epochs.events[:, 2]
    epochs.event_id = {"left_hand": 2, "right_hand": 1}
    return epochs


def as_dataset(epochs):
    raw = mne.io.RawArray(np.hstack([*epochs.get_data(), epochs.get_data()[0]]), epochs.info)
    raw.set_annotations(mne.Annotations(2.0 * np.arange(30), 2.0, SIDES[epochs.events[:, 2] - 1]))
    mapping = {"right_hand": 0, "left_hand": 1}
    return create_windows_from_events(
        BaseConcatDataset([RawDataset(raw)]), mapping=mapping, preload=True
    )


def longer(epochs):
    X = np.pad(epochs.get_data(), ((0, 0), (0, 0), (40, 24)), "reflect")
    return mne.EpochsArray(X, epochs.info, epochs.events, -0.5, epochs.event_id)


def with_other_names(epochs):
    epochs = epochs.copy()
    epochs.event_id = {"Left": 1, "RIGHT FIST": 2}
    return epochs


CHANGES = {
    "codes": renumbered,
    "names": with_other_names,
    "channel order": lambda epochs: epochs.copy().reorder_channels(epochs.ch_names[::-1]),
    "unit": lambda epochs: epochs.copy().apply_function(lambda x: 1e3 * x),
    "window": longer,
    "dataset": as_dataset,
    "array": lambda epochs: (epochs.get_data(units="uV"), SIDES[epochs.events[:, 2] - 1]),
    "pair with numbers": lambda epochs: (epochs, 2 - epochs.events[:, 2]),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("y", [None, CODES, CODES - 1], ids=["names", "codes", "encoded"])
@pytest.mark.parametrize("change", CHANGES)
def test_the_recipe_predicts_the_same_however_the_donors_come(change, y):
    expected = recipe(OTHERS).fit(OWN[:20]).predict_proba(OWN[20:])
    donors = [OTHERS[0], CHANGES[change](OTHERS[1])]
    found = recipe(donors).fit(OWN[:20], None if y is None else y[:20]).predict_proba(OWN[20:])
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_recipe_runs_where_scikit_learn_renumbers_the_labels():
    donors, y = list(map(renumbered, OTHERS)), SIDES[CODES - 1]
    probabilities = cross_val_predict(recipe(donors), OWN, y, cv=2, method="predict_proba")
    assert (
        SIDES[probabilities.argmax(axis=1)].tolist()
        == cross_val_predict(recipe(OTHERS), OWN, y, cv=2).tolist()
    )
    vote = VotingClassifier([("recipe", recipe(donors))], voting="soft").fit(OWN[:20], y[:20])
    expected = recipe(OTHERS).fit(OWN[:20]).predict_proba(OWN[20:])
    np.testing.assert_allclose(vote.predict_proba(OWN[20:]), expected, atol=2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("return_epochs", [False, True])
def test_the_recipe_runs_in_moabbs_evaluation(return_epochs, tmp_path, downloads):
    dataset = SimulatedMotorImagery(1, n_trials=20, sfreq=80.0, duration=2.0)
    evaluation = CrossSessionEvaluation(
        LeftRightImagery(), [dataset], hdf5_path=str(tmp_path), return_epochs=return_epochs
    )
    assert len(evaluation.process({"recipe": make_pipeline(recipe(OTHERS))})) == 2


def contrast(transfer, labels):
    made = transfer.sample(np.repeat(labels, 100))
    balance = np.log(made[:, 0].std(axis=1) / made[:, 2].std(axis=1))
    return balance[:100].mean() - balance[100:].mean()


def test_labels_without_names_are_paired_with_a_warning_or_by_classes():
    (X, y), donor = planted(20, 200), renumbered(as_epochs(*planted(40, 200, seed=1)))
    with pytest.warns(UserWarning, match="0 with 'left_hand', 1 with 'right_hand'.*classes="):
        assert contrast(aug.SubjectTransfer(donor).fit(X, y), [0, 1]) > 1
    with warnings.catch_warnings(action="error"):
        told = aug.SubjectTransfer(donor, classes={7: "left", 3: "right"}).fit(X, 7 - 4 * y)
    assert contrast(told, [7, 3]) > 1


def test_numbers_that_the_trials_contradict_are_warned_of():
    own, *donors = (planted(30, 200, seed) for seed in range(5))
    swapped = [(X, 1 - y) for X, y in donors]
    with warnings.catch_warnings(action="error"):
        aug.SubjectTransfer(donors).fit(*own)
    with pytest.warns(UserWarning, match="donors' trials contradict the subject's"):
        aug.SubjectTransfer(swapped).fit(*own)
    with pytest.warns(UserWarning, match=r"trials of donors\[3\] contradict the other"):
        aug.SubjectTransfer([*donors[:3], swapped[3]]).fit(*own)


def test_an_array_is_not_matched_by_position_with_donors_in_two_orders():
    with pytest.raises(ValueError, match=r"channels of donors\[1\] differ.*Epochs"):
        recipe([OTHERS[0], CHANGES["channel order"](OTHERS[1])]).fit(OWN.get_data(), CODES)


def test_donors_that_do_not_cover_the_window_are_refused():
    with pytest.raises(ValueError, match="start -1 s and 0 s after the cue"):
        recipe(OTHERS[0].copy().shift_time(-1.0)).fit(OWN)


PROCESSING = {
    "none": lambda epochs: epochs,
    "filtered": lambda epochs: epochs.filter(8, 30, method="iir"),
    "resampled": lambda epochs: epochs.resample(64),
    "average reference": lambda epochs: epochs.set_eeg_reference(),
    "reference at Cz": lambda epochs: epochs.set_eeg_reference(["Cz"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("processing", PROCESSING)
def test_one_shared_trial_is_found_in_training_and_in_prediction(processing):
    own = PROCESSING[processing](OWN.copy())
    donor = mne.concatenate_epochs([OWN[[13]], OWN[22:]])
    with pytest.warns(UserWarning, match=r"donors\[1\] holds trials that SubjectTr.*\(1 of 20\)"):
        classifier = recipe([OTHERS[0], donor]).fit(own[:20])
    with pytest.warns(UserWarning, match=r"donors\[1\] holds trials that are being predicted"):
        classifier.predict(own[25])


@pytest.mark.slow
def test_real_people_are_told_from_each_other_but_not_from_their_own_processed_trials(real_data):
    own, *others = (
        mne.read_epochs(f) for f in sorted((real_data / "physionet_movement").glob("*.fif"))[:8]
    )
    processed = own.copy().filter(8, 32).resample(80).set_eeg_reference()
    with warnings.catch_warnings(action="error", category=UserWarning):
        recipe(others).fit(processed[:20]).predict(processed[20:])
    with pytest.warns(UserWarning, match=r"donors\[7\] holds trials.*\(10 of 20\)"):
        recipe([*others, own[10:]]).fit(processed[:20])


@pytest.mark.filterwarnings("error::UserWarning")
def test_partial_fit_takes_one_trial_and_keeps_what_the_transforms_learned():
    classifier = recipe(OTHERS).fit(OWN[:20])
    before, roots = classifier.predict_proba(OWN), classifier.transforms_[0].get_state()["roots"]
    classifier.partial_fit(OWN[20])
    assert classifier.transforms_[0].get_state()["roots"] is roots
    assert not np.allclose(classifier.predict_proba(OWN), before)
    with pytest.warns(UserWarning, match="left out until a call has two trials of each class"):
        assert len(recipe(OTHERS).partial_fit(OWN[0], classes=SIDES).history) == 10
