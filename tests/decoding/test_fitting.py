"""What a decoder can be made of, and where it runs."""

import pickle
from functools import partial

import mne
import numpy as np
import pytest
from moabb.evaluations import WithinSessionEvaluation
from moabb.paradigms import LeftRightImagery
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score

import braindecode_aug as aug
from braindecode_aug import Decoder
from braindecode_aug.datasets import SimulatedMotorImagery
from braindecode_aug.decoding.calibration import expected_slope
from braindecode_aug.decoding.components import find_model
from braindecode_aug.decoding.configuration import find_training
from tests import stand_in
from tests.decoding.conftest import labels_of, unfiltered
from tests.support import CHANNELS, LogPower, as_epochs, make_spy, planted

pytestmark = pytest.mark.slow
quick = partial(Decoder, steps=6, calibrate=False, random_state=0)


@pytest.mark.filterwarnings("ignore:ramp ends")
@pytest.mark.parametrize(
    "augmentation",
    [
        "whiten+cropcat-temporal",
        "gmm",
        "dominance-covariance",
        {"use": "cs-gan", "n_steps": 1},
        ["frequency-shift", aug.CropCatSpatial()],
        aug.DominanceWeighting("covariance", 0.2),
    ],
    ids=str,
)
def test_each_papers_method_is_one_argument_away_and_changes_the_fit(augmentation, epochs):
    plain, augmented = (quick(augmentation=one).fit(epochs[:12]) for one in (None, augmentation))
    assert np.abs(plain.predict_proba(epochs) - augmented.predict_proba(epochs)).max() > 1e-5


def test_only_filtered_and_scaled_training_trials_are_augmented(epochs):
    spy, seen = make_spy()
    quick(LogPower, ["whiten", spy], steps=1).fit(epochs[:8])
    assert np.shape(seen) == (32, 9, 320)
    np.testing.assert_allclose(np.cov(np.hstack(seen)), np.eye(9), atol=0.3)


@pytest.mark.parametrize("steps", ["whiten+subject-transfer", {"use": "pretrain", "n_steps": 2}])
def test_donors_may_have_any_rate_and_are_checked_for_leaks(steps, epochs):
    donors = [unfiltered(1, n_trials=12), unfiltered(2, n_trials=12).resample(160, pad="edge")]
    quick(augmentation=steps, donors=donors).fit(epochs[:12])
    with pytest.warns(UserWarning, match="holds trials that .* is fitted to"):
        quick(augmentation=steps, donors=epochs).fit(epochs[:12])
    leaky = quick(augmentation=steps, donors=epochs[30:]).fit(epochs[:12])
    with pytest.warns(UserWarning, match="are being predicted"):
        leaky.predict(epochs[30:])


@pytest.mark.parametrize("lack", ["channel names", "class names", "time"])
def test_it_goes_on_without_a_simulation_that_cannot_apply(lack, epochs):
    X, y = epochs.get_data()[:12], labels_of(epochs)[:12]
    settings = {"sfreq": 250, "ch_names": None if lack == "channel names" else epochs.ch_names}
    X, y = X[..., :200] if lack == "time" else X, y == y[0] if lack == "class names" else y
    with pytest.warns(UserWarning, match="runs without simulated-erd"):
        fitted = quick(LogPower, **settings).fit(X, y)
    assert fitted.augmentation_ == "whiten+spectral-surrogate"
    assert fitted.window_ == (0.8 if lack == "time" else 2)


def test_labels_come_back_as_given_however_they_are_numbered(epochs):
    y = labels_of(epochs)
    by_name = quick().fit(epochs[:12])
    numbers = np.where(y == "left_hand", 7, 3)
    by_events = quick().fit(epochs[:12], numbers[:12])
    by_setting = quick(classes={7: "left", 3: "right"}).fit(
        epochs.get_data()[:12], numbers[:12], info=epochs.info
    )
    for fitted in (by_events, by_setting):
        assert fitted.classes_.tolist() == [3, 7]
        np.testing.assert_allclose(
            fitted.predict_proba(epochs)[:, ::-1], by_name.predict_proba(epochs)
        )


def test_a_channel_that_is_flat_or_bad_at_fit_is_ignored_ever_after(epochs):
    spoilt = epochs[:12].apply_function(lambda x: 0 * x, picks="Cz")
    spoilt.info["bads"] = ["FC3"]
    with pytest.warns(UserWarning, match="channel FC3, Cz"):
        fitted = quick().fit(spoilt)
    without = epochs.copy().drop_channels(["Cz", "FC3"])
    np.testing.assert_array_equal(fitted.predict_proba(epochs), fitted.predict_proba(without))
    assert fitted.usable(spoilt).all()


def test_the_slope_is_found_where_trials_are_many_and_is_the_priors_where_there_are_none():
    rng = np.random.default_rng(0)
    evidence = rng.normal(size=4000)
    y = (rng.random(4000) < expit(2 * 2.5 * evidence)).astype(int)
    assert expected_slope(np.column_stack([-evidence, evidence]), y) == pytest.approx(2.5, rel=0.1)
    assert expected_slope(np.zeros((4000, 2)), y) == pytest.approx(
        0.7 * np.exp(0.5**2 / 2), rel=0.01
    )


def test_it_is_unsure_of_noise_and_sure_of_a_clear_effect():
    X, y = planted(240, 300)
    for labels, low, high in ((np.random.default_rng(0).permutation(y), 0.5, 0.6), (y, 0.95, 1)):
        epochs = as_epochs(X, labels)
        fitted = Decoder("csp-lda").fit(epochs[:120])
        assert low < fitted.predict_proba(epochs[120:]).max(axis=1).mean() <= high


def test_it_runs_in_scikit_learn_and_is_left_unchanged(epochs):
    y, transform = labels_of(epochs), aug.CropCatTemporal()
    assert cross_val_score(Decoder("csp-lda"), epochs, y, cv=2, error_score="raise").min() > 0.7
    grid = {"augmentation__max_ratio": [0.1, 0.3], "window": [1.0]}
    search = GridSearchCV(quick(augmentation=transform), grid, cv=2, error_score="raise")
    fitted = search.fit(epochs[:16], y[:16]).best_estimator_
    assert transform.max_ratio == aug.CropCatTemporal().max_ratio
    again = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(again.predict_proba(epochs), fitted.predict_proba(epochs))
    with pytest.raises(NotFittedError):
        clone(fitted).predict(epochs)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("as_epochs", [True, False])
def test_it_runs_in_moabbs_evaluation(as_epochs, tmp_path, downloads):
    dataset = SimulatedMotorImagery(n_subjects=1, n_trials=20, ch_names=CHANNELS, duration=2.0)
    arrays = {} if as_epochs else {"sfreq": 125, "ch_names": CHANNELS}
    decoder = quick(steps=30, classes=["left_hand", "right_hand"], **arrays)
    evaluation = WithinSessionEvaluation(
        LeftRightImagery(), [dataset], hdf5_path=str(tmp_path), return_epochs=as_epochs, n_splits=2
    )
    assert evaluation.process({"decoder": decoder})["score"].mean() > 0.6


def test_it_trains_on_a_device_and_predicts_on_the_cpu(epochs):
    with stand_in.attached() as device:
        there = quick(LogPower, device=device).fit(epochs[:12])
    expected = quick(LogPower).fit(epochs[:12]).predict_proba(epochs)
    np.testing.assert_allclose(there.predict_proba(epochs), expected, atol=1e-3)


def test_eegnet_gets_a_training_of_its_own_unless_one_is_given():
    def budget(model, **given):
        training = find_training(find_model(model), given, {})
        return training.steps, training.lr

    assert budget("shallow") == budget("m-shallow") == (300, 0.002)
    assert budget("eegnet") == budget({"use": "EEGNet", "F1": 4}) == (600, 0.01)
    assert budget("eegnet", epochs=5, lr=0.002) == (None, 0.002)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "egnet"}, "Did you mean 'eegnet'"),
        ({"model": "adapter"}, "Use SubjectAdapter"),
        ({"model": {"F1": 4}}, 'a table with "use"'),
        ({"model": "csp-lda", "augmentation": "cropcat-temporal"}, "through a network's loss"),
        ({"augmentation": "subject-transfer"}, "Pass them as donors"),
        ({"augmentation": "gmm", "donors": "simulated"}, "donors have no effect"),
        ({"steps": 5, "epochs": 5}, "not both"),
        ({"fmax": 45}, "Raise resample"),
        ({"window": -1}, "window must be"),
        ({"optimizer": "adma"}, "Did you mean 'adam'"),
    ],
    ids=str,
)
def test_a_bad_setting_is_refused_by_name(settings, message, epochs):
    with pytest.raises(ValueError, match=message):
        Decoder(**settings).fit(epochs[:12])


def test_a_networks_setting_on_a_classical_model_is_warned_of(epochs):
    with pytest.warns(UserWarning, match="steps, lr: no effect on csp-lda"):
        Decoder("csp-lda", steps=5, lr=0.1).fit(epochs[:12])


def test_an_array_without_a_rate_is_refused(epochs):
    with pytest.raises(ValueError, match="info="):
        Decoder().fit(epochs.get_data(), labels_of(epochs))
    with pytest.raises(ValueError, match="continuous recording"):
        Decoder().fit(mne.io.RawArray(epochs.get_data()[0], epochs.info))
