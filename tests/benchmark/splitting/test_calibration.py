import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC

from braindecode_aug import GMMAugmentation
from tests.support import as_epochs, quick_study, run, write_folder

UNTOUCHED = {"fmin": 0, "fmax": 0, "standardize": "none"}


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    """The hundreds of each sample are the subject, and the rest is the trial's number."""
    folder = tmp_path_factory.mktemp("marked")
    for subject in (1, 2):
        for start, session in ((0, "0train"), (20, "1train"), (40, "2test")):
            X = 100 * subject + start + np.arange(20.0)[:, None, None] + np.zeros((20, 3, 20))
            as_epochs(X, np.arange(20) // 10).save(folder / f"sub-{subject}_ses-{session}-epo.fif")
    return folder


def watch(marked, output, protocol, transforms=None, **settings):
    """Return, for each fit of subject 1, the trials that it learned from and was tested on."""
    fits = []

    class Recorder(ClassifierMixin, BaseEstimator):
        def fit(self, X, y):
            self.learned_ = X[:, 0, 0].round().astype(int).tolist()
            return self

        def predict(self, X):
            fits.append((self.learned_, X[:, 0, 0].round().astype(int).tolist()))
            return np.zeros(len(X), int)

    study = quick_study(
        marked, models="rec", preprocessing=UNTOUCHED, protocol=protocol, **settings
    )
    results = run(study, output, {"rec": Recorder}, transforms=transforms)
    assert results.failed.empty, results.failed["error"][0]
    return fits[: len(fits) // 2], results


def test_the_first_trials_of_each_class_join_the_others_and_test_sessions_test(marked, tmp_path):
    protocol = {
        "name": "calibration",
        "trials": [0, 4, "all"],
        "pick": "first",
        "calibration_sessions": "1train",
    }
    fits, results = watch(marked, tmp_path, protocol)
    others, test = list(range(200, 260)), list(range(140, 160))
    assert fits == [
        (others + own, test) for own in ([], [120, 121, 130, 131], list(range(100, 140)))
    ]
    assert results.scores["n_calibration"].tolist() == [0, 4, 40] * 2
    assert results.gains("others-only")["verdict"].tolist() == [
        "baseline",
        *["too few subjects"] * 2,
    ]


@pytest.mark.slow
def test_without_test_sessions_every_size_is_tested_on_the_trials_that_none_has_seen(
    marked, tmp_path
):
    protocol = {"name": "calibration", "trials": [4, 8], "others": False}
    ((few, test), (more, same_test)), _ = watch(
        marked, tmp_path, protocol, data={"sessions": "0train"}
    )
    assert set(few) < set(more)
    assert test == same_test
    assert sorted(more + test) == list(range(100, 120))


@pytest.mark.slow
def test_one_generator_learns_the_calibration_trials_alone_and_serves_every_m(marked, tmp_path):
    seen = []

    class Generator(GMMAugmentation):
        def fit(self, X, y):
            seen.append(X[:, 0, 0].round().tolist())
            return super().fit(X, y)

    protocol = {"name": "calibration", "trials": [0, 4], "generated": [6, 15], "pick": "first"}
    fits, results = watch(
        marked, tmp_path, protocol, {"gen": Generator(n_components=2)}, augmentations="none,gen"
    )
    assert seen == [[100, 101, 110, 111], [200, 201, 210, 211]]
    assert [sum(trial < 200 for trial in learned) for learned, _ in fits] == [0, 4, 6, 15]
    assert results.gains()["gain"].notna().tolist() == [False, False, True, True]


def test_too_many_calibration_trials_are_refused(marked, tmp_path):
    with pytest.raises(ValueError, match="needs 25 of left_hand, but subject 1.* has 20"):
        watch(marked, tmp_path, {"name": "calibration", "trials": 50})


def test_a_classifier_learns_from_the_originals_and_transformed_copies(marked, tmp_path):
    flip = {"sign-flip": {"probability": 1.0}}
    (((learned, test),), _) = watch(
        marked, tmp_path, {}, augmentations="sign-flip", augmentation=flip
    )
    assert sorted(learned) == [*range(-139, -99), *range(100, 140)]
    assert test == list(range(140, 160))


@pytest.mark.slow
def test_any_classifier_is_a_model_and_a_mixer_with_it_is_refused(tmp_path):
    folder, own = write_folder(tmp_path / "data"), {"logistic": LogisticRegression, "svm": SVC(C=2)}
    scores = run(
        quick_study(folder, models="fbcsp,logistic,svm,lstm", augmentations="gmm"),
        tmp_path / "out",
        own,
    ).scores
    assert len(scores) == 8
    assert scores.query("model == 'fbcsp'")["score"].min() > 0.9
    with pytest.raises(
        ValueError, match="cropcat-temporal acts through a network's loss, but fbcsp"
    ):
        run(quick_study(folder, models="fbcsp", augmentations="cropcat-temporal"), tmp_path / "out")


def test_a_model_can_be_limited_to_no_calibration_trials(marked, tmp_path):
    protocol = {"name": "calibration", "trials": [0, 4]}
    _, results = watch(marked, tmp_path, protocol, model={"rec": {"trials": 0}})
    assert set(results.scores["n_calibration"]) == {0}
