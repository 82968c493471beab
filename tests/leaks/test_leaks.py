"""find_leaks on planted leaks, and on honest splits that could fool it."""

import numpy as np
import pytest
import torch
from braindecode.augmentation import FTSurrogate
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, sosfiltfilt

from braindecode_aug import SegmentRecombination, find_leaks, read_trials
from braindecode_aug.datasets import simulate_epochs
from tests.support import as_epochs, as_windows

X = simulate_epochs(n_trials=60).get_data(units="uV")
TRAIN, TEST = X[:50], X[50:]
TIMES = np.arange(500) / 125


@pytest.mark.slow
@pytest.mark.parametrize(
    ("leak", "kind"),
    [
        (lambda x: -3e-6 * x * np.arange(1, 10)[:, None], "copy"),
        (lambda x: x[:, ::-1], "reversed"),
        (lambda x: np.roll(x, 40, axis=1), "shifted"),
        (lambda x: np.hstack([x[:, 250:], X[0, :, :250]]), "shifted"),
        (lambda x: x + np.random.default_rng(0).normal(0, 0.3 * x.std(), x.shape), "altered"),
        (lambda x: np.where(TIMES < 3, x, 0), "altered"),
        (lambda x: sosfiltfilt(butter(4, (8, 30), "bandpass", fs=125, output="sos"), x), "altered"),
        (lambda x: FTSurrogate(1.0, random_state=0)(torch.tensor(x)).numpy(), "same spectrum"),
        (lambda x: np.where((TIMES > 1) & (TIMES < 1.5), x, X[0]), "segment"),
    ],
)
def test_a_leak_is_found_with_both_its_trials_and_its_kind(leak, kind):
    found = find_leaks(np.insert(TRAIN, 7, leak(TEST[3]), axis=0), TEST)
    assert found[["test", "train", "kind"]].to_numpy().tolist() == [[3, 7, kind]]
    assert 0.3 < found["similarity"].item() <= 1


def test_hum_an_evoked_response_and_flat_channels_or_trials_are_no_leak():
    evoked = np.exp(-(((TIMES - 0.5) / 0.2) ** 2)) * np.sin(40 * TIMES)
    for shared in (np.sin(100 * np.pi * TIMES), evoked):
        for size in (3, 300):
            changed = X + size * X.std() * shared
            changed[:, 2], changed[[0, 55]] = 7, 0
            found = find_leaks(changed[:50], changed[50:])
            assert (len(found), list(found)) == (0, ["test", "train", "kind", "similarity"])


def test_takes_epochs_with_other_channels_and_rates_datasets_and_shorter_windows():
    y = np.arange(50) % 2
    train = as_epochs(X[:50, :3], y)
    test = as_epochs(X[48:54, [2, 0]], y[:6], ["C4", "C3"]).resample(200)
    assert find_leaks(train, test)["train"].tolist() == [48, 49]
    assert find_leaks(as_windows(X[:50, :3], y), X[48:, :3, 100:300])["train"].tolist() == [48, 49]
    with pytest.raises(ValueError, match="9 channels and X_test 3"):
        find_leaks(TRAIN, TEST[:, :3])


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(1, 12), st.integers(1, 5), st.integers(1, 6), st.integers(60, 300))
def test_noise_of_any_shape_is_clean_and_its_copy_is_not(n_train, n_test, n_channels, n_times):
    noise = np.random.default_rng(n_times).standard_normal((n_train + n_test, n_channels, n_times))
    assert find_leaks(noise[:n_train], noise[n_train:]).empty
    assert find_leaks(noise[: n_train + 1], noise[n_train:])["train"].tolist() == [n_train]


@pytest.mark.slow
def test_real_eeg_recombined_before_the_split_is_caught_and_an_honest_split_is_not(real_data):
    epochs = read_trials(real_data / "bciciv2b", subjects="4", sessions="2train")
    real, y = epochs.get_data(), epochs.events[:, 2]
    assert find_leaks(real[:90], real[90:]).empty
    recombined = SegmentRecombination(1.0, random_state=0)(real, y)[0]
    assert len(find_leaks(recombined, real[90:])) >= 29


@pytest.mark.parametrize("n_channels", [3, 9])
def test_copies_with_shuffled_channels_are_found(n_channels):
    X = simulate_epochs(n_trials=50).set_eeg_reference().get_data()[:, :n_channels]
    shuffled = [-3 * np.roll(trial, 1 + i % 2, axis=0) for i, trial in enumerate(X[30:40])]
    leaks = find_leaks(np.concatenate([X[:30], shuffled]), X[30:])
    assert leaks[["test", "train"]].to_numpy().tolist() == [[i, 30 + i] for i in range(10)]
