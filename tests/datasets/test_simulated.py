import numpy as np
import pytest
from mne.decoding import CSP
from moabb.paradigms import LeftRightImagery
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

from braindecode_aug.datasets import SimulatedMotorImagery, simulate_epochs


def test_imagery_weakens_mu_over_the_opposite_hemisphere_above_one_over_f():
    epochs = simulate_epochs(3, n_trials=400, ch_names=["C3", "C4"])
    left, right = (
        epochs[side].compute_psd(fmin=8, fmax=14).get_data().mean(axis=(0, 2))
        for side in epochs.event_id
    )
    assert left[1] < 0.9 * right[1]
    assert right[0] < 0.9 * left[0]
    low, high = (epochs.compute_psd(fmin=f, fmax=f + 1).get_data().mean() for f in (3, 40))
    assert 4 < low / high < 16


def test_it_is_repeatable_and_differs_by_subject_and_session():
    first, *others = (
        simulate_epochs(*key, n_trials=4).get_data() for key in ((1, 0), (1, 0), (2, 0), (1, 1))
    )
    assert [np.array_equal(first, other) for other in others] == [True, False, False]


@pytest.mark.slow
def test_accuracy_lies_well_between_chance_and_perfect():
    X, y, metadata = LeftRightImagery().get_data(SimulatedMotorImagery(3))
    scores = []
    for subject in (1, 2, 3):
        train, test = (
            (metadata["subject"] == subject) & (metadata["session"] == s)
            for s in ("0train", "1test")
        )
        scores.append(
            make_pipeline(CSP(4), LinearDiscriminantAnalysis())
            .fit(X[train], y[train])
            .score(X[test], y[test])
        )
    assert 0.62 < np.mean(scores) < 0.9
