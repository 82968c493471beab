"""Trials, a network, a spy and a study that are small enough for many tests."""

import mne
import numpy as np
import torch
from braindecode.augmentation import Transform
from braindecode.datasets import BaseConcatDataset, RawDataset
from braindecode.preprocessing import create_windows_from_events

from braindecode_aug import AugmentedEEGClassifier
from braindecode_aug.benchmark import Study, run_benchmark

CHANNELS = ["C3", "Cz", "C4"]
SIDES = np.array(["left_hand", "right_hand"])


def planted(n_trials=40, n_times=100, seed=0):
    """Noise in which class 0 is louder on the first channel and class 1 on the last."""
    y = np.arange(n_trials) % 2
    X = np.random.default_rng(seed).standard_normal((n_trials, 3, n_times)).astype(np.float32)
    X[np.arange(n_trials), 2 * y] *= 3
    return X, y


def numbered(n_trials=12, n_channels=3, n_times=40):
    """Trials whose every sample is the trial's row number plus one."""
    return torch.arange(1.0, n_trials + 1)[:, None, None].repeat(1, n_channels, n_times)


def as_epochs(X, y, ch_names=CHANNELS, sfreq=100.0, names=SIDES, tmin=0.0, types="eeg"):
    events = np.column_stack([np.arange(len(y)) * X.shape[2], 0 * y, y + 1])
    event_id = {str(names[code]): int(code) + 1 for code in np.unique(y)}
    info = mne.create_info(list(ch_names), sfreq, types)
    return mne.EpochsArray(X.astype(float) * 1e-6, info, events, tmin, event_id)


class LogPower(torch.nn.Module):
    def __init__(self, n_chans=3, n_outputs=2):
        super().__init__()
        self.linear = torch.nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.linear(x.square().mean(dim=2).clamp(min=1e-6).log())


def quick_classifier(*transforms, module=LogPower, **settings):
    defaults = {"max_epochs": 10, "lr": 0.1, "batch_size": 16, "verbose": 0, "random_state": 0}
    return AugmentedEEGClassifier(module, list(transforms), **{**defaults, **settings})


def make_spy():
    """Return a transform, and the list to which it and all its copies add what they see."""
    seen = []

    class Spy(Transform):
        def forward(self, X, y):
            seen.extend(X.numpy().copy())
            return X, y

    return Spy(), seen


def write_folder(folder, subjects=("01", "02"), sessions=("0train", "1test"), n_trials=20):
    folder.mkdir(parents=True, exist_ok=True)
    for i, subject in enumerate(subjects):
        for j, session in enumerate(sessions):
            epochs = as_epochs(*planted(n_trials, seed=10 * i + j))
            epochs.save(folder / f"sub-{subject}_ses-{session}-epo.fif", fmt="double")
    return folder


def quick_study(dataset=None, training=(), **settings):
    small = {"options": {"n_subjects": 2, "n_trials": 20, "duration": 1.0, "ch_names": CHANNELS}}
    data = {**(small if dataset is None else {"dataset": str(dataset)}), **settings.pop("data", {})}
    settings = {"models": "power", "augmentations": "none", **settings}
    return Study(data=data, training={"epochs": 3, "lr": 0.1, **dict(training)}, **settings)


def run(study, output, models=(), **kwargs):
    models = {"power": LogPower, **dict(models)}
    return run_benchmark(study, output, models=models, **{"progress": False, **kwargs})


def as_windows(X, y, preload=True, folder=None, **windowing):
    """Cut trials from a continuous recording in volts, as braindecode's tutorials do."""
    n_times = X.shape[2]
    raw = mne.io.RawArray(1e-6 * np.hstack([*X, X[0]]), mne.create_info(CHANNELS, 100.0, "eeg"))
    raw.set_annotations(
        mne.Annotations(np.arange(len(y)) * n_times / 100, n_times / 100, y.astype(str))
    )
    if not preload:
        raw.save(folder / "raw.fif")
        raw = mne.io.read_raw(folder / "raw.fif")
    return create_windows_from_events(
        BaseConcatDataset([RawDataset(raw, {"subject": 1})]),
        mapping={str(label): int(label) for label in np.unique(y)},
        preload=preload,
        **windowing,
    )
