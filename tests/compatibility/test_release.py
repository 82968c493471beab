"""Programs written for 0.1.0, and what they stored, keep working."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from braindecode_aug import AugmentedEEGClassifier
from braindecode_aug.benchmark import Study, run_benchmark
from tests.compatibility.pin import CALIBRATION, SHAPE, public_interface, trials

RELEASE = Path(__file__).parents[1] / "formats" / "release-0.1.0"
STORED = dict(np.load(RELEASE / "predictions.npz"))

# Each is in the changelog.
CHANGED_DEFAULTS = {("braindecode_aug.SubjectAdapter.__init__", "n_networks")}


def unpickle(name):
    return pickle.loads((RELEASE / name).read_bytes())


def positional(arguments):
    return [name for name, kind, _ in arguments if kind.startswith("POSITIONAL")]


def test_every_released_call_is_still_valid():
    released, today = json.loads((RELEASE / "interface.json").read_text()), public_interface()
    assert set(released) <= set(today)
    for name, old in released.items():
        new = today[name]
        if name.startswith("command"):
            assert set(old) <= set(new), name
            continue
        assert positional(new)[: len(positional(old))] == positional(old), name
        defaults = {argument: default for argument, _, default in new}
        for argument, _, default in old:
            assert argument in defaults, (name, argument)
            default_today = defaults.pop(argument)
            if (name, argument) not in CHANGED_DEFAULTS:
                assert default in (None, default_today), (name, argument)
        added = [a for a, kind, _ in new if a in defaults and not kind.startswith("VAR")]
        assert all(defaults[argument] is not None for argument in added), name


def test_a_pickled_classifier_predicts_samples_and_trains_on():
    classifier = unpickle("classifier.pkl")
    np.testing.assert_allclose(
        classifier.predict_proba(STORED["X"]), STORED["classifier"], atol=1e-5
    )
    for name, transform in zip(("mixture", "gan"), classifier.transforms_, strict=False):
        np.testing.assert_allclose(transform.sample(classifier.classes_), STORED[name], atol=1e-4)
    assert len(classifier.partial_fit(trials(1)).history) == 6
    assert len(classifier.fit(trials(2)).history) == 3


def test_a_pickled_adapter_predicts_and_calibrates():
    adapter = unpickle("adapter.pkl")
    np.testing.assert_allclose(adapter.predict_proba(STORED["X"]), STORED["adapter"], atol=1e-5)
    assert set(adapter.calibrate(trials(3)).predict(trials(3))) <= {"left_hand", "right_hand"}


def test_saved_weights_predict_the_same():
    classifier = AugmentedEEGClassifier("EEGNet", **SHAPE).initialize()
    classifier.load_params(f_params=RELEASE / "eegnet.pt")
    np.testing.assert_allclose(classifier.predict_proba(STORED["X"]), STORED["eegnet"], atol=1e-5)


def test_a_calibration_study_scores_the_same(tmp_path):
    expected = pd.read_csv(RELEASE / "calibration.csv")
    scores = run_benchmark(Study(**CALIBRATION), tmp_path, progress=False).scores
    assert scores["pipeline"].tolist() == expected["pipeline"].tolist()
    # Another processor rounds otherwise, which may tip one of the 16 test trials.
    assert scores["score"].tolist() == pytest.approx(expected["score"].tolist(), abs=0.07)
    assert (scores["ece"] - expected["ece"]).abs().median() < 1e-3
