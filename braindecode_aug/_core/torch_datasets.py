"""Read datasets, which give their trials one item at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import skorch.dataset
from braindecode.datasets import BaseConcatDataset, EEGWindowsDataset, WindowsDataset
from torch.utils.data import ConcatDataset, IterableDataset, Subset, TensorDataset

from .labels import to_numpy

_FROM_EVENTS = "create_windows_from_events"
USE_STOCK = (
    "Use braindecode's EEGClassifier for that; this package's transforms work in its "
    "AugmentedDataLoader."
)


@dataclass(frozen=True, eq=False)
class LazyTrials:
    """A lazy view of a dataset's rows. Indexing selects rows without reading them."""

    dataset: Any
    rows: np.ndarray
    trial_shape: tuple[int, ...]
    # Applied in order to the trials that are read, and to any per-channel inputs.
    channel_order: np.ndarray | None = None
    convert: Callable[[np.ndarray], np.ndarray] | None = None
    is_encoded: bool = False  # whether they are read as a classifier's network takes them
    awaits_whitening: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.rows), *self.trial_shape)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> "LazyTrials":
        return replace(self, rows=self.rows[index])

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self.read()[0].astype(dtype or np.float32, copy=False)

    def read(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the trials, and any item fields after the third, such as channel positions."""
        items = [_as_tuple(self.dataset[row]) for row in self.rows.tolist()]
        X = np.stack([to_numpy(item[0]) for item in items])
        columns = zip(*(item[3:] for item in items), strict=True)
        extras = [np.stack([to_numpy(value) for value in column]) for column in columns]
        if (order := self.channel_order) is not None:
            X = X[:, order]
            extras = [e[:, order] if e.shape[1:2] == order.shape else e for e in extras]
        X = X if self.convert is None else self.convert(X)
        return np.ascontiguousarray(X, np.float32), extras


@dataclass(frozen=True)
class DatasetScan:
    """The result of one pass over a dataset."""

    X: Any  # a list of arrays, or LazyTrials
    y: np.ndarray | None
    windows: np.ndarray | None


def scan_dataset(dataset: Any, name: str, may_be_lazy: bool) -> DatasetScan:
    """Iterate over a dataset once. Its trials are kept only if they are preloaded and not random."""
    if isinstance(dataset, IterableDataset):
        raise ValueError(
            f"{name} is an iterable dataset, whose trials cannot be split, counted or paired. "
            f"Give it __getitem__ and __len__. Or else: {USE_STOCK}"
        )
    if not len(dataset):
        raise ValueError(f"{name} is an empty dataset.")
    is_lazy = may_be_lazy and not _is_fixed_in_memory(dataset)
    trials, targets, windows = [], [], []
    for row in range(len(dataset)):
        item = _as_tuple(dataset[row])
        if isinstance(item[0], dict):
            raise ValueError(f"The items of {name} hold a dictionary and no trial. {USE_STOCK}")
        trial = to_numpy(item[0])
        if row == 0:
            shape = trial.shape
            is_lazy = is_lazy or (may_be_lazy and len(item) > 3)
        if trial.shape != shape:
            raise ValueError(f"The trials of {name} differ in shape; crop them to one.")
        if not is_lazy:
            trials.append(trial)
        elif not np.isfinite(trial).all():
            _refuse_trial(trial, row, dataset, name)
        targets += [to_numpy(value).copy() for value in item[1:2]]
        windows += [to_numpy(value).copy() for value in item[2:3] if np.shape(value) == (3,)]
    return DatasetScan(
        LazyTrials(dataset, np.arange(len(dataset)), shape) if is_lazy else trials,
        np.array(targets) if targets else None,
        np.array(windows) if windows else None,
    )


def describe(dataset: Any) -> tuple[mne.Info | None, np.ndarray | None]:
    """Find the channels and each row's subject in a braindecode dataset."""
    whole = dataset
    while isinstance(whole, Subset):
        whole = whole.dataset
    first = getattr(whole, "datasets", [whole])[0]
    return getattr(_signal_of(first), "info", None), described_as(dataset, "subject")


def window_facts(dataset: Any, y: np.ndarray | None) -> tuple[np.ndarray | None, float | None]:
    """Return each row's event name and the windows' offset from their event, if stored."""
    rows = np.arange(len(dataset))
    while isinstance(dataset, Subset):
        dataset, rows = dataset.dataset, np.asarray(dataset.indices)[rows]
    parts = getattr(dataset, "datasets", [dataset])
    settings: list[Any] = [
        dict(getattr(part, "window_kwargs", None) or []).get(_FROM_EVENTS) for part in parts
    ]
    if y is None or y.ndim != 1 or None in settings:
        return None, None
    part_of_row = np.repeat(range(len(parts)), [len(part) for part in parts])[rows]
    # An event code that several names share is ambiguous, so it gets no name.
    names = [
        {n: name for name, n in mapping.items() if list(mapping.values()).count(n) == 1}
        for mapping in (one["mapping"] or {} for one in settings)
    ]
    found = [names[part].get(label) for part, label in zip(part_of_row, y.tolist(), strict=True)]
    offsets = [one["trial_start_offset_samples"] for one in settings]
    is_one_window = all(one["window_size_samples"] is None for one in settings)
    has_start = (
        is_one_window and isinstance(offsets[0], int) and offsets.count(offsets[0]) == len(parts)
    )
    info = describe(dataset)[0]
    return None if None in found else np.array(found), offsets[0] / info[
        "sfreq"
    ] if has_start and info else None


def described_as(dataset: Any, key: str) -> np.ndarray | None:
    """Return, for each row, the column `key` of a braindecode dataset's description."""
    if isinstance(dataset, Subset):
        values = described_as(dataset.dataset, key)
        return None if values is None else values[np.asarray(dataset.indices)]
    parts = getattr(dataset, "datasets", [dataset])
    descriptions: list[Any] = [getattr(part, "description", None) for part in parts]
    if not all(d is not None and key in d for d in descriptions):
        return None
    return np.repeat([d[key] for d in descriptions], [len(part) for part in parts])


def check_row(row: Any) -> None:
    """Raise an error for the index of a sequence or pair sampler, which is not one row."""
    if isinstance(row, Sequence) or np.ndim(row):
        raise ValueError(
            "The sampler asks for a sequence of windows, but here an item is one trial of shape "
            "(n_channels, n_times). Train on sequences with braindecode's EEGClassifier."
        )


def _as_tuple(item: Any) -> tuple[Any, ...]:
    return tuple(item) if isinstance(item, tuple | list) else (item,)


def _signal_of(part: Any) -> Any:
    return getattr(part, "raw", getattr(part, "windows", None))


def _is_fixed_in_memory(dataset: Any) -> bool:
    """Return whether the dataset is preloaded and has no random transform."""
    kind = type(dataset)  # A subclass may override __getitem__, so only the exact types count.
    if kind is Subset:
        return _is_fixed_in_memory(dataset.dataset)
    if kind in (ConcatDataset, BaseConcatDataset):
        return all(map(_is_fixed_in_memory, dataset.datasets))
    if kind in (EEGWindowsDataset, WindowsDataset):
        return dataset.transform is None and getattr(_signal_of(dataset), "preload", False)
    return kind in (list, TensorDataset, skorch.dataset.Dataset)


def _refuse_trial(trial: np.ndarray, row: int, dataset: Any, name: str) -> None:
    info, channel = describe(dataset)[0], np.argwhere(~np.isfinite(trial))[0, 0]
    is_named = info is not None and info["nchan"] == len(trial)
    raise ValueError(
        f"{name} has {'NaN' if np.isnan(trial[channel]).any() else 'infinity'}, first in trial {row}, "
        f"channel {info['ch_names'][channel] if info and is_named else channel}. "
        "Drop or repair those trials."
    )
