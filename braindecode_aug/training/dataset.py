"""Trials held in memory as tensors, and their division into training and validation parts."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import torch
from skorch.dataset import Dataset
from torch import Tensor
from torch.utils.data import Subset

from .._core.trials import Trials, check_trials

# skorch's scoring callbacks may take X and y out of a dataset and score one against the other.
_MARK = "is_encoded"


@dataclass(frozen=True, eq=False, repr=False)
class EncodedDataset(Dataset):
    """A dataset from which a whole batch can be taken in one indexing operation."""

    X: Tensor
    y: Tensor  # positions in `classes`, if that is set
    rows: np.ndarray  # where each trial stood in what the user passed
    subjects: Tensor | None = None
    windows: Tensor | None = None
    classes: np.ndarray | None = None
    subject_names: np.ndarray | None = None
    info: mne.Info | None = None

    def __post_init__(self) -> None:
        vars(self.X)[_MARK] = True

    @classmethod
    def from_trials(cls, trials: Trials, classes: np.ndarray | None = None) -> "EncodedDataset":
        """Wrap checked trials whose labels, if there are any, are integers already."""
        y = np.zeros(len(trials.X)) if trials.y is None else trials.y
        subject_names, subjects = None, None
        if trials.subjects is not None:
            subject_names, numbers = np.unique(trials.subjects, return_inverse=True)
            subjects = torch.from_numpy(numbers)
        return cls(
            X=torch.from_numpy(np.require(trials.X, np.float32, ["C", "W"])),
            y=torch.from_numpy(y.astype(np.int64)),
            rows=np.arange(len(y)),
            subjects=subjects,
            windows=None if trials.windows is None else torch.from_numpy(trials.windows),
            classes=classes,
            subject_names=subject_names,
            info=trials.info,
        )

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, i: int) -> tuple[Any, ...]:
        item = (self.X[i], self.y[i])
        return item if self.windows is None else (*item, self.windows[i].tolist())

    @property
    def labels(self) -> np.ndarray:
        """The labels as the user gave them."""
        return self.y.numpy() if self.classes is None else self.classes[self.y.numpy()]

    def to_trials(self) -> Trials:
        """Return a copy of the trials, with labels and subjects as the user gave them."""
        subjects = None
        if self.subjects is not None and self.subject_names is not None:
            subjects = self.subject_names[self.subjects.numpy()]
        return Trials(self.X.numpy().copy(), self.labels, self.info, subjects)

    def digest(self) -> str:
        """Fingerprint the trials, to tell whether what was learned from them still holds."""
        digest = hashlib.sha256()
        for values in (self.X.numpy(), self.y.numpy(), self.rows):
            digest.update(values.tobytes())
        if self.subjects is not None:
            digest.update(repr(self.subject_names).encode() + self.subjects.numpy().tobytes())
        return digest.hexdigest()

    def take(self, indices: Any) -> "EncodedDataset":
        """Return the trials at `indices`."""
        index = np.array(indices, dtype=np.int64)
        return replace(
            self,
            X=self.X[index],
            y=self.y[index],
            rows=self.rows[index],
            subjects=None if self.subjects is None else self.subjects[index],
            windows=None if self.windows is None else self.windows[index],
        )

    def to(self, device: torch.device) -> "EncodedDataset":
        """Return the same trials on `device`."""
        subjects = None if self.subjects is None else self.subjects.to(device)
        return replace(self, X=self.X.to(device), y=self.y.to(device), subjects=subjects)


def is_encoded(dataset: Any) -> bool:
    """Tell whether a dataset is an `EncodedDataset` or part of one."""
    if isinstance(dataset, Subset):
        return is_encoded(dataset.dataset)
    return isinstance(dataset, EncodedDataset)


def has_encoded_labels(X: Any) -> bool:
    """Tell whether the labels that go with `X` are class indices, as in an `EncodedDataset`."""
    return is_encoded(X) or (isinstance(X, Tensor) and hasattr(X, _MARK))


def as_encoded(dataset: Any) -> EncodedDataset:
    """Read any dataset with integer labels into memory, remembering the rows of a Subset."""
    if isinstance(dataset, EncodedDataset):
        return dataset
    if is_encoded(dataset):
        return as_encoded(dataset.dataset).take(dataset.indices)
    trials = check_trials(dataset, name="dataset")
    if trials.labels.dtype.kind not in "iub":
        raise ValueError(
            f"The dataset's labels must be class indices, got {trials.labels[0].item()!r}. "
            "Encode them, or use AugmentedEEGClassifier, which does."
        )
    return replace(EncodedDataset.from_trials(trials), rows=_rows_of(dataset))


def _rows_of(dataset: Any) -> np.ndarray:
    if isinstance(dataset, Subset):
        return _rows_of(dataset.dataset)[np.asarray(dataset.indices)]
    return np.arange(len(dataset))


def split_by_trial(
    trials: EncodedDataset, split: Callable[..., Any], **kwargs: Any
) -> tuple[Any, Any]:
    """Apply a skorch ``train_split`` so that the crops of one trial stay on one side."""
    if trials.windows is None or not trials.windows[:, 0].any():
        return split(trials, trials.y.numpy(), **kwargs)
    number, start, _ = trials.windows.numpy().T
    # Crops of one trial follow each other, numbered upwards and moving forward in time.
    is_first = np.r_[True, (np.diff(number) <= 0) | (np.diff(start) <= 0)]
    trial_of_crop = np.cumsum(is_first) - 1
    firsts = replace(trials.take(np.flatnonzero(is_first)), rows=np.arange(is_first.sum()))
    if "groups" in kwargs:
        kwargs["groups"] = np.asarray(kwargs["groups"])[is_first]
    train, valid = (
        trials.take(np.flatnonzero(np.isin(trial_of_crop, as_encoded(part).rows)))
        if is_encoded(part)
        else part
        for part in split(firsts, firsts.y.numpy(), **kwargs)
    )
    return train, valid
