"""SubjectTransfer: the donors' classes in the subject's colour, and what cannot be matched."""

import copy
import pickle
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter, welch
from sklearn.base import clone

import braindecode_aug as aug
from tests.support import SIDES, as_epochs, as_windows, planted, quick_classifier

DONOR = as_epochs(*planted(60, 200, seed=1))
y = np.arange(40) % 2
# The subject's own trials tell no class, and have another spectrum and spatial mixing.
X = np.random.default_rng(0).standard_normal((40, 3, 200))
X = np.array([[2.0, 0.5, 0], [0.5, 1, 0.3], [0, 0.3, 3]]) @ lfilter([1], [1, -0.6], X)
OWN = as_epochs(X, y)


def made_from(donors, own=OWN, labels=SIDES, **settings):
    transfer = aug.SubjectTransfer(donors, random_state=0, **settings)
    return transfer.fit(own, labels[y]).sample(np.repeat(labels, 150)) * 1e6


def side_contrast(made):
    balance = np.log(made[:, 0].std(axis=1) / made[:, 2].std(axis=1))
    return balance[:150].mean() - balance[150:].mean()


def test_made_trials_have_the_subjects_spectrum_and_covariance_and_the_donors_classes():
    made = made_from(DONOR)
    spectra = (welch(trials, nperseg=32)[1].mean(axis=0)[:, 2:-1] for trials in (made, X))
    np.testing.assert_allclose(*spectra, rtol=0.3)
    np.testing.assert_allclose(*(np.corrcoef(np.hstack(t)) for t in (made, X)), atol=0.08)
    assert side_contrast(made) > 1.5


@pytest.mark.slow
def test_channels_rates_classes_and_containers_are_matched():
    donor, labels = planted(60, 200, seed=1)
    shuffled = as_epochs(donor[:, [2, 1, 0, 1]], labels, ["c4", "EEG Cz", "C3.", "Oz"])
    shuffled.event_id = {"Left Hand": 1, "RIGHT-HAND": 2}
    expected = made_from(DONOR)
    np.testing.assert_allclose(made_from(shuffled), expected, atol=0.02)
    np.testing.assert_allclose(made_from([(donor, SIDES[labels])]), expected, atol=0.02)
    np.testing.assert_allclose(made_from(DONOR.copy().resample(250, npad=0)), expected, atol=0.5)
    assert side_contrast(made_from(DONOR, labels=np.array([1, 2]))) > 1.5  # by event codes
    assert side_contrast(made_from(as_windows(donor, labels), labels=np.array([0, 1]))) > 1.5


def test_each_session_is_whitened_on_its_own():
    first, second = planted(40, 200, seed=1)[0], planted(40, 200, seed=2)[0]
    days = [as_epochs(first, y), as_epochs(second * [[30], [1], [1]], y)]
    together = mne.concatenate_epochs(days)
    together.metadata = pd.DataFrame({"subject": 5, "session": np.repeat(["a", "b"], 40)})
    np.testing.assert_allclose(made_from(together), made_from(days), atol=1e-3)


def test_mirroring_swaps_labels_and_is_left_out_where_classes_have_no_mirror_image():
    assert aug.SubjectTransfer(DONOR).fit(OWN).mirrored_
    names = np.array(["right_hand", "feet"])
    one_sided = as_epochs(*planted(60, 200, seed=1), names=names)
    assert not aug.SubjectTransfer(one_sided).fit(OWN, names[y]).mirrored_
    assert side_contrast(made_from(one_sided, labels=names)) > 1.5


def test_donors_whose_trials_tell_no_class_are_seldom_drawn():
    noise = np.random.default_rng(3).standard_normal((400, 3, 200))
    donors = [DONOR, as_epochs(*planted(60, 200, seed=2)), as_epochs(noise, np.arange(400) % 2)]
    assert side_contrast(made_from(donors)) > 0.7 * side_contrast(made_from(DONOR))


@pytest.mark.parametrize(
    ("donors", "message"),
    [
        ([DONOR, DONOR.copy().drop_channels("Cz")], r"donors\[1\] lacks the channels Cz"),
        (DONOR["left_hand"], "no trial of the class 'right_hand'"),
        (DONOR.copy().crop(0, 1), "trial length of donors is 1.01 s"),
        ((X[:, :2], SIDES[y]), "2 channels and the subject 3"),
        ((X[..., :150], SIDES[y]), "trial length of donors is 150 samples"),
        ((0 * X, SIDES[y]), "flat on every channel"),
        ([], "donors is empty"),
        (X, "must be Epochs"),
    ],
)
def test_what_cannot_be_matched_is_named(donors, message):
    with pytest.raises((ValueError, TypeError), match=message):
        aug.SubjectTransfer(donors).fit(OWN)


def test_the_subjects_own_trials_among_the_donors_are_found_even_after_whitening():
    classifier = quick_classifier(aug.SubjectTransfer([DONOR, OWN]), whiten=True, max_epochs=1)
    with pytest.warns(
        UserWarning, match=r"donors\[1\] holds trials that SubjectTransfer is fitted"
    ):
        classifier.fit(OWN[:20])


def test_copies_share_the_donors_and_only_the_transforms_own_file_holds_them(tmp_path):
    many = as_epochs(*planted(400, 200, seed=1))
    size, transfer = 400 * 3 * 200 * 4, aug.SubjectTransfer(many)
    classifier = quick_classifier(transfer, module="MShallowConvNet", max_epochs=1).fit(OWN)
    fitted = classifier.transforms_[0]
    for other in (
        clone(classifier).transforms[0],
        copy.deepcopy(classifier).transforms_[0],
        fitted,
    ):
        assert other.donors is transfer.donors
    assert size < len(pickle.dumps([transfer, fitted, clone(transfer)])) < 1.2 * size
    assert repr(transfer) != repr(aug.SubjectTransfer(as_epochs(*planted(400, 200, seed=2))))

    fitted.save(tmp_path / "transfer.npz")
    loaded = aug.SubjectTransfer.load(tmp_path / "transfer.npz")
    np.testing.assert_array_equal(loaded.sample(SIDES), fitted.sample(SIDES))
    classifier.save(tmp_path / "classifier.npz")
    assert (tmp_path / "classifier.npz").stat().st_size < size / 4
    again = aug.AugmentedEEGClassifier.load(tmp_path / "classifier.npz")
    np.testing.assert_array_equal(again.predict_proba(OWN), classifier.predict_proba(OWN))


@pytest.mark.parametrize(("n_channels", "n_times"), [(1, 33), (64, 161)])
def test_takes_any_shape_and_number_of_classes(n_channels, n_times):
    own, other = np.random.default_rng(0).standard_normal((2, 9, n_channels, n_times))
    own[:, 1:2] = other[:, 2:3] = 0
    labels = np.arange(9) % 3
    made = aug.SubjectTransfer((other, labels)).fit(own, labels).sample(labels)
    assert made.std() == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("cls", [aug.SubjectTransfer, aug.SpectralSurrogate])
def test_a_stored_file_generates_what_it_did(cls):
    folder = Path(__file__).parents[1] / "formats" / "generators-2"
    made = cls.load(folder / f"{cls.__name__}.npz").sample([0, 1])
    np.testing.assert_allclose(made, np.load(folder / f"{cls.__name__}.npy"), atol=1e-3)
