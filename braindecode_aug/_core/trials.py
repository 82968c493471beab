"""The one gate for trials and labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import pandas as pd
import torch
from torch.utils.data import Dataset, Subset


@dataclass(frozen=True)
class Trials:
    """Checked trials, with whatever their container knew about them."""

    X: np.ndarray  # (n_trials, n_channels, n_times), in the units that came
    y: np.ndarray | None = None
    info: mne.Info | None = None
    subjects: np.ndarray | None = None
    windows: np.ndarray | None = None  # braindecode's (number in trial, start, stop) of each row

    @property
    def ch_names(self) -> list[str] | None:
        return None if self.info is None else list(self.info["ch_names"])

    @property
    def sfreq(self) -> float | None:
        return None if self.info is None else float(self.info["sfreq"])

    @property
    def labels(self) -> np.ndarray:
        """The labels, for callers that cannot do without."""
        if self.y is None:
            raise ValueError("y is required: give one label for each trial.")
        return self.y


def check_trials(X: Any, y: Any = None, *, name: str = "X", y_name: str = "y") -> Trials:
    """Read trials from an array, a tensor, Epochs or a dataset, and refuse bad ones.

    Labels given as `y` win over those that Epochs or a dataset carry.
    """
    trials = _unpack(X, name)
    data = trials.X
    if data.ndim != 3 or 0 in data.shape:
        raise ValueError(
            f"{name} must have shape (n_trials, n_channels, n_times), with at least one of each, "
            f"got {data.shape}."
        )
    check_finite(data, trials.ch_names, name)
    labels = trials.y if y is None else y
    if labels is None:
        return trials
    return replace(trials, y=check_labels(labels, len(data), y_name))


def check_finite(X: np.ndarray, ch_names: Sequence[str] | None = None, name: str = "X") -> None:
    """Refuse NaN and infinity, naming the first trial and channel that hold one."""
    bad = ~np.isfinite(X).all(axis=2)
    if bad.any():
        trial, channel = np.argwhere(bad)[0]
        kind = "NaN" if np.isnan(X[trial, channel]).any() else "infinity"
        raise ValueError(
            f"{name} has {kind} in {bad.any(axis=1).sum()} of {len(X)} trials, first in trial "
            f"{trial}, channel {ch_names[channel] if ch_names else channel}. "
            "Drop or repair those trials."
        )


def check_labels(y: Any, n_trials: int | None = None, name: str = "y") -> np.ndarray:
    """Return one label a trial, as an array of integers, booleans or strings."""
    labels = _to_numpy(y)
    if labels.ndim == 2 and labels.shape[1] == 1:
        labels = labels[:, 0]
    if labels.ndim != 1:
        raise ValueError(f"{name} must have shape (n_trials,), got {labels.shape}.")
    if n_trials is not None and len(labels) != n_trials:
        raise ValueError(f"{name} has {len(labels)} entries for {n_trials} trials; give one each.")
    if (missing := pd.isna(labels)).any():
        raise ValueError(f"{name} is missing (NaN or None) first in trial {missing.argmax()}.")
    if labels.dtype.kind in "OT":
        labels = np.array(labels.tolist())
    if labels.dtype.kind == "f":
        if not (np.isfinite(labels) & (labels == labels.round())).all():
            raise ValueError(f"{name} must hold whole numbers or strings, got fractions.")
        labels = labels.astype(np.int64)
    return labels


def check_classes(y: np.ndarray, purpose: str, min_trials: int = 1, min_classes: int = 2) -> None:
    """Refuse labels with too few classes, or with a class too small for `purpose`."""
    classes, counts = np.unique(y, return_counts=True)
    if len(classes) < min_classes:
        raise ValueError(f"{purpose} needs {min_classes} classes, but y has {classes.tolist()}.")
    if counts.min() < min_trials:
        raise ValueError(
            f"{purpose} needs {min_trials} trials a class, but class "
            f"{classes[counts.argmin()].item()!r} of y has {counts.min()}."
        )


def encode_labels(y: np.ndarray, classes: np.ndarray, name: str = "y") -> np.ndarray:
    """Return each label's position in `classes`, refusing a class that is not there."""
    position = {label: i for i, label in enumerate(classes.tolist())}
    try:
        return np.array([position[label] for label in y.tolist()], dtype=np.int64)
    except KeyError as error:
        raise ValueError(
            f"{name} has the class {error.args[0]!r}, which was not seen at fit. "
            f"Known classes: {classes.tolist()}."
        ) from None


def match_channels(
    trials: Trials, n_channels: int, ch_names: Sequence[str] | None, name: str = "X"
) -> np.ndarray:
    """Return the trials with their channels in the order seen at fit."""
    order = channel_order(trials.X.shape[1], trials.ch_names, n_channels, ch_names, name)
    return trials.X if order is None else trials.X[:, order]


def channel_order(
    n_given: int,
    given: Sequence[str] | None,
    n_channels: int,
    ch_names: Sequence[str] | None,
    name: str = "X",
) -> np.ndarray | None:
    """Find where each channel seen at fit stands among those given; None if in its place."""
    if ch_names is None or given is None:
        if n_given != n_channels:
            raise ValueError(f"{name} has {n_given} channels, but fit saw {n_channels}.")
        return None
    if list(given) == list(ch_names):
        return None
    position = {ch.casefold(): i for i, ch in enumerate(given)}
    wanted = {ch.casefold() for ch in ch_names}
    missing = [ch for ch in ch_names if ch.casefold() not in position]
    extra = [ch for ch in given if ch.casefold() not in wanted]
    if missing or extra:
        raise ValueError(
            f"The channels of {name} differ from those at fit. Missing: "
            f"{', '.join(missing) or 'none'}. Not seen at fit: {', '.join(extra) or 'none'}."
        )
    return np.array([position[ch.casefold()] for ch in ch_names])


def amplitude(X: np.ndarray) -> float:
    """Estimate a channel's standard deviation, well enough to tell volts from microvolts."""
    spread = X[:: max(1, len(X) // 16)].std(axis=2)
    return float(np.median(spread[spread > 0])) if spread.any() else 0.0


def microvolt_factor(level: float) -> float:
    """Return what turns trials of that amplitude into microvolts."""
    # No EEG reaches a millivolt or stays under a nanovolt, so a number this small is in volts.
    return 1e6 if level < 1e-3 else 1.0


def nonzero_spread(spread: np.ndarray) -> np.ndarray:
    """Give flat channels the largest spread, so that scaling does not blow up rounding error."""
    return np.where(spread > 1e-6 * spread.max(), spread, spread.max() or 1)


def _to_numpy(values: Any) -> np.ndarray:
    if isinstance(values, torch.Tensor):
        return values.detach().cpu().numpy()
    return np.asarray(values)


def _unpack(X: Any, name: str) -> Trials:
    if isinstance(X, mne.BaseEpochs):
        return _from_epochs([X], name)
    # scikit-learn's splitters turn Epochs into a list of one-trial Epochs.
    if isinstance(X, list | tuple) and X and isinstance(X[0], mne.BaseEpochs):
        return _from_epochs(X, name)
    # They turn a dataset into a list of its items.
    is_items = (
        isinstance(X, list) and X and isinstance(X[0], tuple) and X[0] and np.ndim(X[0][0]) == 2
    )
    if isinstance(X, Dataset) or is_items:
        return _from_dataset(X, name)
    return Trials(_to_float(X, name))


def _to_float(X: Any, name: str) -> np.ndarray:
    try:
        data = _to_numpy(X)
    except ValueError:
        raise ValueError(f"The trials of {name} differ in shape; crop them to one.") from None
    if data.dtype.kind not in "fiu":
        raise TypeError(
            f"{name} must be an array or tensor of real numbers, mne.Epochs or a dataset, "
            f"got {type(X).__name__} of {data.dtype}."
        )
    return data if data.dtype == np.float64 else data.astype(np.float32, copy=False)


def _eeg_picks(info: mne.Info) -> list[int]:
    eeg = [i for i, kind in enumerate(info.get_channel_types()) if kind == "eeg"]
    return eeg or list(range(info["nchan"]))


def _from_epochs(parts: Sequence[mne.BaseEpochs], name: str) -> Trials:
    if any(part.ch_names != parts[0].ch_names for part in parts):
        raise ValueError(f"The Epochs in {name} differ in their channels.")
    picks = _eeg_picks(parts[0].info)
    data = np.concatenate([part.get_data(picks=picks, verbose="error") for part in parts])
    labels = []
    for part in parts:
        names = {code: event for event, code in part.event_id.items()}
        labels += [names[code] for code in part.events[:, 2]]
    subjects = None
    if all(part.metadata is not None and "subject" in part.metadata for part in parts):
        subjects = np.concatenate([part.metadata["subject"].to_numpy() for part in parts])
    return Trials(data, np.array(labels), mne.pick_info(parts[0].info, picks), subjects)


def _from_dataset(dataset: Any, name: str) -> Trials:
    items = [dataset[i] for i in range(len(dataset))]
    if not items:
        raise ValueError(f"{name} is an empty dataset.")
    if not isinstance(items[0], tuple | list):
        return Trials(_to_float([_to_numpy(item) for item in items], name))
    data = _to_float([_to_numpy(item[0]) for item in items], name)
    labels = np.array([_to_numpy(item[1]) for item in items]) if len(items[0]) > 1 else None
    windows = None
    if len(items[0]) > 2 and np.shape(items[0][2]) == (3,):
        windows = np.array([item[2] for item in items])
    info, subjects = _describe_dataset(dataset)
    if info is not None and data.ndim == 3 and info["nchan"] != data.shape[1]:
        info = None
    return Trials(data, labels, info, subjects, windows)


def _describe_dataset(dataset: Any) -> tuple[mne.Info | None, np.ndarray | None]:
    """Find the channels and each row's subject in a braindecode dataset."""
    if isinstance(dataset, Subset):
        info, subjects = _describe_dataset(dataset.dataset)
        return info, None if subjects is None else subjects[np.asarray(dataset.indices)]
    parts = getattr(dataset, "datasets", [dataset])
    signal = getattr(parts[0], "raw", getattr(parts[0], "windows", None))
    descriptions: list[Any] = [getattr(part, "description", None) for part in parts]
    subjects = None
    if all(d is not None and "subject" in d for d in descriptions):
        subjects = np.repeat([d["subject"] for d in descriptions], [len(part) for part in parts])
    return getattr(signal, "info", None), subjects
