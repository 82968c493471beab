import numpy as np
import pytest
import torch
from scipy.stats import multivariate_normal
from sklearn.model_selection import cross_val_score

from braindecode_aug import GMMAugmentation
from braindecode_aug.generative.gmm.microstates import Mixtures, replace_channel, statistics
from tests.support import quick_classifier


@pytest.mark.parametrize("exchange", ["time-points", "components"])
@pytest.mark.parametrize("reconstruction", ["rescaled", "literal"])
def test_equals_a_loop_over_the_papers_steps(exchange, reconstruction):
    rng, y = np.random.default_rng(0), np.arange(6) % 2
    X, means, noise = (
        rng.normal(size=(6, 3, 40)),
        rng.normal(size=(2, 4, 3)),
        rng.normal(size=(6, 4)),
    )
    weights, variances = rng.dirichlet([3] * 4, 2), rng.uniform(0.5, 2, (2, 4, 3))
    partners, channels = [2, 3, 4, 5, 0, 1], [0, 1, 2, 2, 1, 0]

    def features(i):
        c = y[i]
        joint = np.array(
            [
                weights[c, k]
                * multivariate_normal(means[c, k], np.diag(variances[c, k])).pdf(X[i].T)
                for k in range(4)
            ]
        ).T
        return joint / joint.sum(axis=1, keepdims=True) * weights[c]

    expected, n_exchanged = X.copy(), 0
    for i, channel in enumerate(channels):
        own, other = features(i), features(partners[i])
        for a, b in zip(
            *((own, other) if exchange == "time-points" else (own.T, other.T)), strict=True
        ):
            if np.corrcoef(a, b)[0, 1] > 0.1:
                a[:], n_exchanged = b, n_exchanged + 1
        signal = own @ (means[y[i], :, channel] + noise[i] * np.sqrt(variances[y[i], :, channel]))
        if reconstruction == "rescaled":
            signal /= own.sum(axis=1)
            signal = (signal - signal.mean()) / signal.std() * X[i, channel].std() + X[
                i, channel
            ].mean()
        expected[i, channel] = signal
    assert n_exchanged > 0
    mixtures = Mixtures(*(torch.tensor(values[y]) for values in (weights, means, variances)))
    drawn = map(torch.tensor, (np.array([features(i).T for i in partners]), channels, noise))
    options = {"threshold": 0.1, "exchange": exchange, "rescale": reconstruction == "rescaled"}
    np.testing.assert_allclose(
        replace_channel(torch.tensor(X), mixtures, *drawn, **options), expected
    )


def test_recovers_a_known_mixture_with_its_statistics():
    maps = np.array([[-8.0, 0, 8], [0, 8, -8], [8, -8, 0]])
    states = np.tile(np.repeat([0, 1, 2], [5, 10, 35]), 4)
    X = maps[states].T + np.random.default_rng(0).normal(0, 0.5, (8, 3, 200))
    gmm = GMMAugmentation(n_components=3, sfreq=100, random_state=0).fit(X * 1e-6, np.zeros(8))
    order = gmm.maps_[0, :, 0].argsort()
    np.testing.assert_allclose(gmm.maps_[0, order] * 1e6, maps, atol=0.15)
    np.testing.assert_allclose(gmm.duration_[:, order], [[0.05, 0.1, 0.35]] * 8)
    np.testing.assert_allclose(gmm.occurrence_, 2)
    np.testing.assert_allclose(gmm.coverage_[:, order], [[0.1, 0.2, 0.7]] * 8)
    assert gmm.exchanged_share_ == 1


def test_statistics_by_hand():
    duration, occurrence, coverage = statistics(np.array([[0, 0, 1, 0, 0, 0, 0, 1]]), 3, 4.0)
    assert (duration.tolist(), occurrence.tolist(), coverage.tolist()) == (
        [[0.75, 0.25, 0]],
        [[1, 1, 0]],
        [[0.75, 0.25, 0]],
    )


@pytest.mark.slow
def test_on_real_eeg_one_channel_is_replaced_by_a_likeness(read_2b):
    epochs = read_2b(4, "2train")
    X, y = torch.from_numpy(epochs.get_data()).float(), epochs.events[:, 2]
    gmm = GMMAugmentation(1.0, random_state=0).fit(X, y)
    changed = ((new := gmm(X, y)[0]) != X).any(dim=2)
    assert changed.sum(dim=1).tolist() == [1] * 120
    assert 0.7 < torch.cosine_similarity(new[changed] * 1e6, X[changed] * 1e6).mean() < 0.95
    assert 0.08 < gmm.exchanged_share_ < 0.3


@pytest.mark.slow
def test_with_shuffled_labels_cross_validation_stays_at_chance(read_2b):
    X = read_2b(4, "1train", "2train").crop(0.5, 2.5).decimate(4).get_data()
    y = np.random.default_rng(0).permutation(240) % 2
    classifier = quick_classifier(
        GMMAugmentation(), module="MShallowConvNet", lr=5e-3, n_augmentation=1, train_split=None
    )
    assert cross_val_score(classifier, X, y, cv=3).mean() == pytest.approx(0.5, abs=0.08)
