"""What every transform that learns must do, beyond the promises of all transforms."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest
import torch
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score

import braindecode_aug as aug
from braindecode_aug.generative.base import LearningTransform
from tests.support import SIDES, as_epochs, numbered, planted, quick_classifier, quick_study, run
from tests.transforms.test_contract import SETTINGS

# SubjectTransfer needs donors of each test's labels and shape, so it has tests of its own.
LEARNERS = [
    c for c in SETTINGS if issubclass(c, LearningTransform) and c is not aug.SubjectTransfer
]
FORMATS = Path(__file__).parents[1] / "formats"
X, y = planted(20)


@pytest.fixture(params=LEARNERS, ids=lambda cls: cls.__name__)
def transform(request):
    return request.param(probability=1.0, random_state=0, **SETTINGS[request.param])


def test_unfitted_it_says_so(transform, tmp_path):
    for use in (
        lambda: transform(X, y),
        lambda: transform.sample(y),
        lambda: transform.save(tmp_path / "x"),
    ):
        with pytest.raises(NotFittedError, match="is not fitted. Call fit"):
            use()


@pytest.mark.slow
def test_output_is_in_the_units_of_the_input(transform):
    in_microvolts = transform.fit(X + 50, y).sample(y)
    assert in_microvolts.mean() == pytest.approx(50, abs=1)
    transform.fit(as_epochs(X + 50, y))
    np.testing.assert_allclose(transform.sample(SIDES[y]) * 1e6, in_microvolts, atol=0.05)
    assert transform(X + 50, SIDES[y])[0].mean() == pytest.approx(50, abs=1)


@pytest.mark.slow
def test_fit_resample_keeps_the_originals_and_can_balance(transform):
    labels = np.array([7] * 14 + [3] * 6)
    trials, doubled = transform.fit_resample(X, labels)
    np.testing.assert_array_equal(trials[:20], X)
    assert (trials.shape, doubled[:20].tolist(), doubled.tolist().count(7)) == (
        (40, 3, 100),
        labels.tolist(),
        28,
    )
    assert transform.labels_to_balance().tolist() == [3] * 8
    assert np.unique(
        transform.fit_resample(X, labels, ratio=0, balance=True)[1], return_counts=True
    )[1].tolist() == [14, 14]
    assert transform.sample([]).shape == (0, 3, 100)


@pytest.mark.slow
@pytest.mark.parametrize(("n_channels", "n_times"), [(1, 33), (64, 161)])
def test_takes_any_shape_with_flat_and_dependent_channels(transform, n_channels, n_times):
    if isinstance(transform, aug.SimulatedERD):
        names = (
            mne.channels.make_standard_montage("biosemi64").ch_names if n_channels > 1 else ["C3"]
        )
        classes = ["left_hand", "right_hand", "rest"] if n_channels > 1 else {0: "right", 1: "rest"}
        transform.set_params(ch_names=names, classes=classes, sfreq=float(n_times))
    trials = np.random.default_rng(0).standard_normal((6, n_channels, n_times))
    if n_channels > 1:
        trials[:, :-1] -= trials[:, :-1].mean(axis=1, keepdims=True)
        trials[:, -1] = 0
    labels = np.arange(6) % (3 if n_channels > 1 else 2)
    new = transform.fit(trials, labels).sample(np.tile(labels, 15))
    assert new.shape == (90, n_channels, n_times)
    assert np.isfinite(new).all()


def test_an_unseen_class_other_channels_and_a_tiny_class_are_named(transform):
    transform.fit(as_epochs(X, y))
    for use in (lambda: transform.sample(["feet"]), lambda: transform(X[:1], ["feet"])):
        with pytest.raises(ValueError, match="class 'feet', which was not seen at fit"):
            use()
    with pytest.raises(ValueError, match="2 channels, but fit saw 3"):
        transform(X[:, :2], SIDES[y])
    with pytest.raises(ValueError, match="Missing: Cz"):
        transform(as_epochs(X, y, ["C3", "Pz", "C4"]), SIDES[y])
    with pytest.raises(ValueError, match="class 1 of y has 1"):
        transform.fit(X[:3], y[:3])


@pytest.mark.slow
def test_a_saved_transform_goes_on_as_the_original_and_a_bad_file_is_named(transform, tmp_path):
    path, cls = tmp_path / "saved.npz", type(transform)
    transform.fit(X, SIDES[y]).save(path)
    loaded = cls.load(path)
    assert repr(loaded) == repr(transform)
    np.testing.assert_array_equal(loaded.sample(SIDES[y]), transform.sample(SIDES[y]))
    with pytest.raises(ValueError, match=f"Use {cls.__name__}.load"):
        next(other for other in LEARNERS if other is not cls).load(path)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(ValueError, match="saved.npz is truncated"):
        cls.load(path)
    np.savez(path, header=json.dumps({"format": 99}))
    with pytest.raises(ValueError, match="format 99.*Upgrade"):
        cls.load(path)
    np.savez(path, header=np.array({"pickled": "code"}, dtype=object))
    with pytest.raises(ValueError, match="not a file that"):
        cls.load(path)


@pytest.mark.parametrize(
    "cls", [cls for cls in LEARNERS if cls not in (aug.SpectralSurrogate, aug.SimulatedERD)]
)
def test_a_stored_file_of_format_1_generates_what_it_did(cls):
    new = cls.load(FORMATS / "generators-1" / f"{cls.__name__}.npz").sample(["a", "b"])
    np.testing.assert_allclose(
        new, np.load(FORMATS / "generators-1" / "samples.npz")[cls.__name__], atol=1e-3
    )


def spying_mixture():
    fits = []

    class Spy(aug.GMMAugmentation):
        def fit(self, X, y):
            fits.append(X.copy())
            return super().fit(X, y)

    return Spy(n_components=2), fits


def test_the_classifier_fits_a_fresh_copy_without_the_test_or_validation_part():
    spy, fits = spying_mixture()

    def split(dataset, y):
        return torch.utils.data.Subset(dataset, range(2, 10)), torch.utils.data.Subset(
            dataset, range(2)
        )

    cross_val_score(
        quick_classifier(spy, train_split=split, max_epochs=1), numbered(20).numpy(), y, cv=2
    )
    assert [seen[:, 0, 0].tolist() for seen in fits] == [list(range(13, 21)), list(range(3, 11))]
    assert not hasattr(spy, "classes_")


@pytest.mark.slow
def test_the_benchmark_fits_once_for_all_models_without_the_test_or_validation_part(tmp_path):
    spy, fits = spying_mixture()
    study = quick_study(
        training={"validation": 0.2}, models="power,csp-lda", augmentations="spy,time-mask+spy"
    )
    results = run(study, tmp_path, transforms={"spy": spy})
    assert len(results.scores) == 8, results.failed["error"].tolist()
    assert [len(seen) for seen in fits] == [16, 16]


def test_a_stored_file_of_format_2_generates_what_it_did():
    new = aug.GMMAugmentation.load(FORMATS / "generators-2" / "GMMAugmentation.npz").sample([0, 1])
    np.testing.assert_allclose(new, np.load(FORMATS / "generators-2" / "samples.npy"), atol=1e-3)
