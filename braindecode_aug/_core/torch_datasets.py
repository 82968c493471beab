"""Read datasets, which give their trials one item at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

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


def scan_dataset(dataset: Any, name: str, may_be_lazy: bool) -> tuple[Any, Any, Any]:
    """Iterate over a dataset once, and return its trials, targets and window indices.

    The trials are a list of arrays if they are preloaded and not random, and else `LazyTrials`. The
    targets, of shape (n_trials, ...), and the indices, (n_trials, 3), are None if items lack them.
    """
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
    X = LazyTrials(dataset, np.arange(len(dataset)), shape) if is_lazy else trials
    return X, np.array(targets) if targets else None, np.array(windows) if windows else None


def dataset_metadata(dataset: Any, y: np.ndarray | None) -> dict[str, Any]:
    """Return what a braindecode dataset stores about its rows, by the attribute names of `Trials`."""
    rows = np.arange(len(dataset))
    while isinstance(dataset, Subset):
        dataset, rows = dataset.dataset, np.asarray(dataset.indices)[rows]
    parts = getattr(dataset, "datasets", [dataset])
    part_of_row = np.repeat(range(len(parts)), [len(part) for part in parts])[rows]
    metadata = {"info": (info := getattr(_signal_of(parts[0]), "info", None))}
    descriptions: list[Any] = [getattr(part, "description", None) for part in parts]
    for key in ("subject", "session"):
        if all(description is not None and key in description for description in descriptions):
            metadata[f"{key}s"] = np.array([one[key] for one in descriptions])[part_of_row]
    settings: list[Any] = [
        dict(getattr(part, "window_kwargs", None) or []).get(_FROM_EVENTS) for part in parts
    ]
    if y is None or y.ndim != 1 or None in settings:
        return metadata
    # An event code that several names share is ambiguous, so it gets no name.
    name_of = [
        {code: name for name, code in mapping.items() if list(mapping.values()).count(code) == 1}
        for mapping in (one["mapping"] or {} for one in settings)
    ]
    names = [name_of[part].get(code) for part, code in zip(part_of_row, y.tolist(), strict=True)]
    metadata["event_names"] = None if None in names else np.array(names)
    offsets = [one["trial_start_offset_samples"] for one in settings]
    is_one_window = all(one["window_size_samples"] is None for one in settings)
    is_one_offset = isinstance(offsets[0], int) and offsets == offsets[:1] * len(parts)
    if info and is_one_window and is_one_offset:
        metadata["tmin"] = offsets[0] / info["sfreq"]
    return metadata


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
    info, channel = dataset_metadata(dataset, None)["info"], np.argwhere(~np.isfinite(trial))[0, 0]
    is_named = info is not None and info["nchan"] == len(trial)
    raise ValueError(
        f"{name} has {'NaN' if np.isnan(trial[channel]).any() else 'infinity'}, first in trial {row}, "
        f"channel {info['ch_names'][channel] if info and is_named else channel}. "
        "Drop or repair those trials."
    )
