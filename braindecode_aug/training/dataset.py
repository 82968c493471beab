"""Encode trials as a network sees them, and divide them into training and validation sets."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import mne
import numpy as np
import torch
from braindecode.util import ThrowAwayIndexLoader
from skorch.dataset import Dataset, ValidSplit
from torch import Tensor
from torch.utils.data import Subset

from .._core.devices import full_precision
from .._core.labels import check_labels, encode_labels
from .._core.torch_datasets import LazyTrials, check_row
from .._core.trials import Trials, check_trials
from ..preprocessing import Preprocessor


class Encoded(Tensor):
    """Trials that are encoded as the network's input. A slice or a copy is of this type too.

    Callbacks take trials out of a dataset or a batch and hand them back to the classifier, which
    must not scale and whiten them again.
    """


class AwaitsWhitening(Encoded):
    """Encoded trials from before the whitening was learned."""


@dataclass(frozen=True, eq=False, repr=False)
class EncodedDataset(Dataset):
    """A dataset of encoded trials, from which a whole batch can be indexed at once.

    Attributes
    ----------
    X : Tensor | LazyTrials, shape (n_trials, n_channels, n_times)
        The trials, marked by `mark_as_encoded`. `in_memory` and `to` may drop the mark, so their
        results must not be passed back to a classifier.
    y : Tensor, shape (n_trials,)
        The targets, or their indices in `classes` if that is set.
    rows : ndarray, shape (n_trials,)
        Each trial's index in the user's input.
    subjects : Tensor, shape (n_trials,) | None
        Indices in `subject_names`.
    windows : Tensor, shape (n_trials, 3) | None
        braindecode's (number in trial, start, stop) of each row.
    """

    X: Any
    y: Tensor
    rows: np.ndarray
    subjects: Tensor | None = None
    windows: Tensor | None = None
    classes: np.ndarray | None = None
    subject_names: np.ndarray | None = None
    info: mne.Info | None = None

    @classmethod
    def from_trials(cls, trials: Trials, classes: np.ndarray | None = None) -> "EncodedDataset":
        """Wrap validated trials whose targets, if there are any, are already numeric."""
        X: Any = trials.X
        if isinstance(X, np.ndarray):
            X = torch.from_numpy(np.require(X, np.float32, ["C", "W"]))
        X = X if is_encoded(X) else mark_as_encoded(X)
        y = torch.zeros(len(X), dtype=torch.int64) if trials.y is None else torch.tensor(trials.y)
        windows = None if trials.windows is None else torch.from_numpy(trials.windows)
        subject_names, subjects = None, None
        if trials.subjects is not None:
            subject_names, subject_codes = np.unique(trials.subjects, return_inverse=True)
            subjects = torch.from_numpy(subject_codes)
        return cls(X, y, np.arange(len(X)), subjects, windows, classes, subject_names, trials.info)

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, i: int) -> tuple[Any, ...]:
        check_row(i)
        X, extras = self.read(torch.tensor([int(i)]))
        if self.windows is None and not extras:
            return X[0], self.y[i]
        window = [0, 0, 0] if self.windows is None else self.windows[i].tolist()
        return X[0], self.y[i], window, *(extra[0] for extra in extras)

    @property
    def is_lazy(self) -> bool:
        """Whether the trials are read from the user's dataset each time."""
        return isinstance(self.X, LazyTrials)

    @property
    def labels(self) -> np.ndarray:
        """The labels as the user gave them."""
        return self.y.numpy() if self.classes is None else self.classes[self.y.numpy()]

    def read(self, index: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Return the trials at `index`, and any further network inputs, such as channel positions."""
        if not self.is_lazy:
            return unmarked(self.X).index_select(0, index), []
        X, extras = self.X[index.numpy()].read()
        return torch.from_numpy(X), [torch.from_numpy(extra) for extra in extras]

    def in_memory(self) -> "EncodedDataset":
        """Return the dataset with all trials read into one tensor, as needed to fit a transform."""
        return replace(self, X=torch.from_numpy(np.asarray(self.X))) if self.is_lazy else self

    def to_array(self) -> Any:
        """Return the trials as an array, without a copy. Lazy trials are returned unread."""
        return self.X if self.is_lazy else self.X.numpy()

    def to_trials(self) -> Trials:
        """Return a copy of the trials, with labels and subjects as the user gave them."""
        subjects = None
        if self.subjects is not None and self.subject_names is not None:
            subjects = self.subject_names[self.subjects.numpy()]
        return Trials(self.in_memory().X.numpy().copy(), self.labels, self.info, subjects)

    def digest(self) -> str:
        """Hash the trials, labels and subjects, to detect when a refit is needed."""
        digest = hashlib.sha256()
        for values in (self.in_memory().X.numpy(), self.y.numpy(), self.rows):
            digest.update(values.tobytes())
        if self.subjects is not None:
            digest.update(repr(self.subject_names).encode() + self.subjects.numpy().tobytes())
        return digest.hexdigest()

    def take(self, indices: Any) -> "EncodedDataset":
        """Return the trials at `indices`."""
        index = np.array(indices, dtype=np.int64)
        columns = {name: getattr(self, name) for name in ("X", "y", "rows", "subjects", "windows")}
        return replace(self, **{k: v[index] for k, v in columns.items() if v is not None})

    def to(self, device: torch.device) -> "EncodedDataset":
        """Move a dataset that is in memory to `device`."""
        subjects = None if self.subjects is None else self.subjects.to(device)
        return replace(self, X=unmarked(self.X).to(device), y=self.y.to(device), subjects=subjects)


def mark_as_encoded(X: Any, awaits_whitening: bool = False) -> Any:
    """Return the same trials, marked as being in the network's unit."""
    if isinstance(X, LazyTrials):
        return replace(X, is_encoded=True, awaits_whitening=awaits_whitening)
    # Another library's subclass cannot be changed.
    can_mark = type(X) is Tensor or isinstance(X, Encoded)
    return X.as_subclass(AwaitsWhitening if awaits_whitening else Encoded) if can_mark else X


def unmarked(X: Any) -> Any:
    """Return encoded trials as a plain tensor, so that the mark does not spread to the outputs."""
    return X.as_subclass(Tensor) if isinstance(X, Encoded) else X


def is_encoded(trials: Any) -> bool:
    """Return whether this is an `EncodedDataset`, a subset of one or its trials, not user input."""
    if isinstance(trials, Subset):
        return is_encoded(trials.dataset)
    if isinstance(trials, LazyTrials):
        return trials.is_encoded
    return isinstance(trials, EncodedDataset | Encoded)


def awaits_whitening(X: Any) -> bool:
    """Return whether trials are those of an `EncodedDataset` that has not been whitened."""
    return X.awaits_whitening if isinstance(X, LazyTrials) else isinstance(X, AwaitsWhitening)


def as_encoded(dataset: Any) -> EncodedDataset:
    """Wrap any dataset with numeric targets, without scaling it, and record the rows of a Subset."""
    if isinstance(dataset, EncodedDataset):
        return dataset
    if isinstance(dataset, Subset) and is_encoded(dataset):
        return as_encoded(dataset.dataset).take(dataset.indices)
    if is_encoded(dataset):
        return EncodedDataset.from_trials(Trials(dataset))
    trials = check_trials(dataset, name="dataset", may_be_lazy=True, any_targets=True)
    if trials.labels.dtype.kind not in "fiub":
        raise ValueError(
            f"The dataset's labels must be class indices, got {trials.labels.tolist()[0]!r}. "
            "Encode them, or use AugmentedEEGClassifier, which does."
        )
    return replace(EncodedDataset.from_trials(trials), rows=_rows_of(dataset))


def _rows_of(dataset: Any) -> np.ndarray:
    if isinstance(dataset, Subset):
        return _rows_of(dataset.dataset)[np.asarray(dataset.indices)]
    return np.arange(len(dataset))


def split_off_validation(
    trials: EncodedDataset, train_split: Callable[..., Any] | None, fit_params: dict[str, Any]
) -> tuple[Any, Any]:
    """Return the training set, and the validation set or None."""
    if not train_split:
        return trials, None
    try:
        return _split_by_trial(trials, train_split, **fit_params)
    except ValueError as error:
        if not isinstance(train_split, ValidSplit):
            raise
        raise ValueError(
            f"train_split cannot set aside a validation set of these {len(trials)} trials: "
            f"{error} Pass train_split=None to train on all of them."
        ) from error


def _split_by_trial(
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


def encode_dataset(signal: Preprocessor | None, X: Any, y: Any, any_length: bool) -> EncodedDataset:
    """Reorder, scale and whiten the trials of any container, and encode their labels.

    `signal` is None for a network whose weights were loaded without a format.
    """
    if is_encoded(X):
        dataset = as_encoded(X)
        if awaits_whitening(dataset.X):
            dataset = replace(dataset, X=_whiten(signal, dataset.X))
        return dataset
    trials = check_trials(X, y, may_be_lazy=True, any_targets=y is None)
    signal = signal or Preprocessor.of(trials, np.arange(0))
    labels = _known_labels(trials.y, signal.classes) if y is None else trials.y
    order = signal.find_channels(trials)
    signal.check_timing(trials, any_length)
    convert, X = partial(_scale, signal.checked_unit_factor(trials)), trials.X
    if isinstance(X, LazyTrials):
        X = replace(X, channel_order=order, convert=convert)
    else:
        X = convert(X if order is None else X[:, order])
    codes = None if labels is None else encode_labels(labels, signal.classes)
    trials = replace(trials, X=X, y=codes, info=signal.info)
    dataset = EncodedDataset.from_trials(trials, signal.classes)
    return replace(dataset, X=_whiten(signal, mark_as_encoded(dataset.X, awaits_whitening=True)))


def encode_batch(signal: Preprocessor | None, X: Any) -> Any:
    """Scale and whiten a batch of shape (n_trials, n_channels, n_times), keeping its gradients."""
    if awaits_whitening(X):
        return _whiten(signal, X)
    if is_encoded(X) or np.ndim(X) != 3:
        return X
    X = torch.as_tensor(X).float()
    if X.is_meta:
        return X
    trials = Trials(X.detach().cpu().numpy())
    signal = signal or Preprocessor.of(trials, np.arange(0))
    return _whiten(signal, _scale(signal.checked_unit_factor(trials), X))


def trials_in(x: Any) -> Tensor:
    """Return the trials of a network's input, which may also hold the channels' positions."""
    return x["x"] if isinstance(x, Mapping) else x


class EncodedLoader(ThrowAwayIndexLoader):
    """Yields batches that `encode_batch` recognises, and so does not encode again."""

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        for x, y in super().__iter__():
            X = mark_as_encoded(trials_in(x))
            yield ({**x, "x": X} if isinstance(x, Mapping) else X), y


def _known_labels(targets: Any, classes: np.ndarray) -> np.ndarray | None:
    """Return a container's targets if all are known classes, or else None, as prediction needs none."""
    try:
        labels = check_labels(targets)
    except ValueError:
        return None
    return labels if set(labels.tolist()) <= set(classes.tolist()) else None


def _whiten(signal: Preprocessor | None, X: Any) -> Any:
    """Apply the whitening, if there is one, to a tensor or to lazy trials."""
    if signal is None or signal.whitening is None:
        return X
    if isinstance(X, LazyTrials):
        convert = partial(_then_whiten, X.convert or np.asarray, signal.whitening)
        return mark_as_encoded(replace(X, convert=convert))
    with full_precision():
        return mark_as_encoded(torch.tensor(signal.whitening).to(X.device, X.dtype) @ unmarked(X))


def _scale(factor: float, X: Any) -> Any:
    return X if factor == 1 else X * factor


def _then_whiten(scale: Callable[..., np.ndarray], matrix: np.ndarray, X: np.ndarray) -> np.ndarray:
    return matrix @ scale(X)
