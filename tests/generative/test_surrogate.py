"""SpectralSurrogate against planted spectra and SciPy's estimates."""

import numpy as np
import pytest
import torch
from braindecode.augmentation import AugmentedDataLoader
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import csd, lfilter
from torch.utils.data import TensorDataset

import braindecode_aug as aug
from braindecode_aug.generative.spectra import Bands
from tests.support import SIDES, as_epochs, make_spy, planted, quick_classifier


def coloured(n_trials=200, n_times=400, seed=0):
    """Two mixed sources, one slow and one fast, whose strengths trade places between the classes."""
    rng, y = np.random.default_rng(seed), np.arange(n_trials) % 2
    slow, fast = (
        lfilter([1], [1, a], rng.standard_normal((n_trials, n_times))) for a in (-0.7, 0.7)
    )
    sources = np.stack([slow * (1 + y[:, None]), fast * (2 - y[:, None])], axis=1)
    return np.array([[1.0, 0.5], [-0.3, 1.0]]) @ sources, y


def cross_spectrum(X):
    return csd(X[:, :, None], X[:, None], nperseg=32)[1].mean(axis=0).real[..., 2:-1]


@pytest.mark.slow
@given(st.integers(2, 90), st.floats(0, 60))
def test_splitting_into_bands_can_be_undone(n_times, smoothing):
    X = np.random.default_rng(n_times).standard_normal((2, 3, n_times))
    bands = Bands(n_times, smoothing)
    np.testing.assert_allclose(bands.join(bands.split(X)), X, atol=1e-5)


def test_made_trials_have_their_classes_cross_spectrum_and_are_new():
    X, y = coloured()
    made = aug.SpectralSurrogate(random_state=0).fit(X, y).sample(y)
    for label in (0, 1):
        expected, found = cross_spectrum(X[y == label]), cross_spectrum(made[y == label])
        scale = np.sqrt(expected[0, 0] * expected[1, 1]) + np.abs(expected)
        assert (np.abs(found - expected) / scale).max() < 0.2
    assert np.abs(np.corrcoef(X[:, 0], made[:, 0])[:200, 200:]).max() < 0.5


def test_a_class_that_is_only_louder_stays_louder_even_on_one_channel():
    y = np.arange(40) % 2
    X = np.random.default_rng(0).standard_normal((40, 1, 200)) * (1 + y[:, None, None])
    X[0] *= 100  # an artefact
    made = aug.SpectralSurrogate(random_state=0).fit(X, y).sample(y)
    assert [made[y == k].std() for k in (0, 1)] == pytest.approx([1, 2], rel=0.15)


def test_a_flat_channel_and_an_average_reference_are_kept():
    X, y = planted(20)
    X = np.concatenate([X - X.mean(axis=1, keepdims=True), 0 * X[:, :1]], axis=1)
    made = aug.SpectralSurrogate().fit(as_epochs(X, y, ["C3", "Cz", "C4", "Pz"])).sample(SIDES[y])
    assert max(np.abs(made[:, 3]).max(), np.abs(made.sum(axis=1)).max()) < 1e-2 * made.std()


def test_mirroring_lends_one_side_what_the_other_shows():
    y = np.arange(20) % 2
    X = np.random.default_rng(0).standard_normal((20, 3, 400))
    X[y == 1, 0] *= 0.5  # Only C3 tells the hands apart.

    def contrast_at_c4(transform, labels):
        made = transform.sample(np.repeat(labels, 200))[:, 2]
        return made[200:].std() / made[:200].std()

    epochs = as_epochs(X, y)
    assert contrast_at_c4(aug.SpectralSurrogate().fit(epochs), SIDES) > 1.2
    assert contrast_at_c4(aug.SpectralSurrogate(label_pairs=(0, 1)).fit(epochs, y), [0, 1]) > 1.2
    assert contrast_at_c4(aug.SpectralSurrogate(mirror=False).fit(epochs), SIDES) < 1.1
    assert aug.SpectralSurrogate().fit(epochs, y).mirrored_  # by the event names
    assert not aug.SpectralSurrogate().fit(X, y, info=epochs.info).mirrored_
    assert not aug.SpectralSurrogate().fit(as_epochs(X, y, ["C3", "FC1", "C4"])).mirrored_
    with pytest.raises(ValueError, match="label_pairs needs channels with 10-05 names"):
        aug.SpectralSurrogate(label_pairs=(0, 1)).fit(X, y)


def test_subjects_are_kept_apart_in_the_classifier_and_in_the_stock_loader():
    X, y = planted(40)
    subjects = np.arange(40) // 20
    X[subjects == 1, 1] *= 20
    spy, seen = make_spy()
    settings = {"max_epochs": 1, "train_split": None, "iterator_train__shuffle": False}
    quick_classifier(aug.SpectralSurrogate(1.0), spy, **settings).fit(X, y, subjects=subjects)
    assert (np.array(seen)[:, 1].std(axis=1) > 5).tolist() == (subjects == 1).tolist()

    surrogate = aug.SpectralSurrogate(1.0, random_state=0).fit(X, y, subjects)
    dataset = TensorDataset(torch.from_numpy(X), torch.from_numpy(y))
    ((made, _),) = AugmentedDataLoader(dataset, [surrogate], batch_size=40)
    spreads = made[:, 1].std(dim=1)
    assert ((spreads < 2) | (spreads > 10)).all()
    assert 10 < (spreads > 10).sum() < 30
