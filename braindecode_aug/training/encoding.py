"""Apply the channel order, scaling, whitening and label encoding of fit to further trials."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from braindecode.util import ThrowAwayIndexLoader
from torch import Tensor

from .._core.labels import check_labels
from .._core.trials import Trials, check_trials
from .dataset import EncodedDataset, as_encoded, awaits_whitening, is_encoded, mark_as_encoded
from .signal import SignalFormat


def encode_dataset(signal: SignalFormat | None, X: Any, y: Any, any_length: bool) -> EncodedDataset:
    """Encode trials in any container. Weights from elsewhere come without a `signal` format."""
    if is_encoded(X):
        return signal.whiten(as_encoded(X)) if signal else as_encoded(X)
    trials = check_trials(X, y, may_be_lazy=True, any_targets=y is None)
    signal = signal or SignalFormat.of(trials, np.arange(0))
    if y is None:
        trials = replace(trials, y=_if_known(trials.y, signal.classes))
    return signal.read(trials, any_length=any_length)


def encode_batch(signal: SignalFormat | None, X: Any) -> Any:
    """Encode the trials of one batch, keeping their gradients."""
    if signal and awaits_whitening(X):
        return signal.whiten_tensor(X)
    if is_encoded(X) or np.ndim(X) != 3:
        return X
    X = torch.as_tensor(X).float()
    if X.is_meta:
        return X
    trials = Trials(X.detach().cpu().numpy())
    return (signal or SignalFormat.of(trials, np.arange(0))).convert(X, trials)


def trials_in(x: Any) -> Tensor:
    """Return the trials of a network's input, which may also hold the channels' positions."""
    return x["x"] if isinstance(x, Mapping) else x


class EncodedLoader(ThrowAwayIndexLoader):
    """Yields batches that `encode_batch` recognises, and so does not encode again."""

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        for x, y in super().__iter__():
            X = mark_as_encoded(trials_in(x))
            yield ({**x, "x": X} if isinstance(x, Mapping) else X), y


def _if_known(targets: Any, classes: np.ndarray) -> np.ndarray | None:
    """Keep the labels that a container carries if they are classes; prediction needs none."""
    try:
        labels = check_labels(targets)
    except ValueError:
        return None
    return labels if set(labels.tolist()) <= set(classes.tolist()) else None
