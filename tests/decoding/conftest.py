import mne
import numpy as np
import pytest

from braindecode_aug import Decoder
from braindecode_aug.datasets import simulate_epochs


def unfiltered(subject=3, session=0, n_trials=60, **settings):
    """Simulated trials at 250 Hz with offsets of 20 mV, a drift and mains hum."""
    epochs = simulate_epochs(subject, session, n_trials, sfreq=250.0, **settings)
    offsets = np.random.default_rng(0).normal(0, 0.02, (len(epochs.ch_names), 1))
    others = (
        offsets
        + 1e-4 * np.sin(np.pi * epochs.times / 2)
        + 2e-5 * np.sin(2 * np.pi * 50 * epochs.times)
    )
    info = mne.create_info(epochs.ch_names, 250.0, "eeg")
    return mne.EpochsArray(epochs.get_data() + others, info, epochs.events, 0, epochs.event_id)


def labels_of(epochs):
    return np.array(list(epochs.event_id))[epochs.events[:, 2] - 1]


@pytest.fixture(scope="session")
def epochs():
    return unfiltered()


@pytest.fixture(scope="session")
def decoder(epochs):
    """Tests must not change it."""
    return Decoder(steps=90, random_state=0).fit(epochs[:20])
