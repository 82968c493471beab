"""Read whatever a user passes as the trials of fit were read."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from braindecode.util import ThrowAwayIndexLoader
from torch import Tensor

from .._core.labels import check_classes, check_labels
from .._core.trials import Trials, check_trials
from .dataset import EncodedDataset, as_encoded, awaits_whitening, is_encoded, mark_as_encoded
from .signal import SignalFormat


def read_dataset(net: Any, X: Any, y: Any = None) -> EncodedDataset:
    """Bring trials to a classifier's channel order, unit and class indices."""
    if is_encoded(X):
        return net.signal_.whiten(as_encoded(X)) if net.signal_ else as_encoded(X)
    trials = check_trials(X, y, may_be_lazy=True, any_targets=y is None)
    # Weights from a file that does not tell the format come without one.
    signal = net.signal_ or SignalFormat.of(trials, np.arange(0))
    if y is None:
        trials = replace(trials, y=_if_known(trials.y, signal.classes))
    return signal.read(trials, any_length=takes_any_length(net))


def read_batch(net: Any, X: Any) -> Any:
    """Do the same for the trials of one batch, unless they come from the classifier's loaders."""
    if awaits_whitening(X) and net.signal_ and not net.is_looping_:
        return net.signal_.whiten_tensor(X)
    if net.is_looping_ or is_encoded(X) or np.ndim(X) != 3:
        return X
    X = torch.as_tensor(X).float()
    if X.is_meta:
        return X
    trials = Trials(X.detach().cpu().numpy())
    return (net.signal_ or SignalFormat.of(trials, np.arange(0))).convert(X, trials)


def takes_any_length(net: Any) -> bool:
    """Tell whether a classifier averages over windows, however many there are."""
    return net.cropped or net.crop_size is not None


def trials_in(x: Any) -> Tensor:
    """Return the trials of a network's input, which may also hold the channels' positions."""
    return x["x"] if isinstance(x, Mapping) else x


@contextmanager
def looping(net: Any) -> Iterator[None]:
    """Mark the time in which whatever reaches the network has come through its loaders."""
    before, net.is_looping_ = net.is_looping_, True
    try:
        yield
    finally:
        net.is_looping_ = before


class MarkedLoader(ThrowAwayIndexLoader):
    """Yields batches that `read_batch` knows for ones that are read already."""

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        for x, y in super().__iter__():
            if isinstance(X := trials_in(x), Tensor):
                mark_as_encoded(X)
            yield x, y


def choose_classes(trials: Trials, *given: Any) -> np.ndarray:
    """Return the first list of classes that was given, or else the trials' own, sorted."""
    known = next(classes for classes in (*given, trials.labels) if classes is not None)
    labels = check_labels(known, name="classes")
    check_classes(labels, "Training")
    return np.unique(labels)


def format_for_loaded_weights(net: Any, trials: Trials, given: Any) -> SignalFormat:
    """Keep what a file of weights told, as far as the trials that are now trained on agree."""
    known = next(classes for classes in (given, net.classes, trials.labels) if classes is not None)
    classes = np.unique(check_labels(known, name="classes"))
    loaded, fresh = net.signal_, SignalFormat.of(trials, classes)
    if set(classes.tolist()) <= set(loaded.classes.tolist()):
        fresh = replace(fresh, classes=loaded.classes)
    else:
        warnings.warn(
            f"The loaded weights were trained on the classes {loaded.classes.tolist()}. From now "
            f"on their outputs stand for {classes.tolist()}.",
            stacklevel=3,
        )
    try:
        loaded.check(trials, any_length=takes_any_length(net))
    except ValueError as error:
        warnings.warn(
            f"The loaded weights were trained on other trials, and now take these. {error}",
            stacklevel=3,
        )
        return fresh
    return replace(loaded, classes=fresh.classes)


def count_outputs(net: Any) -> int | None:
    """Show the network one empty trial; None if it needs more than that."""
    shape = (1, net.signal_.n_chans, net.signal_.n_times)
    try:
        with torch.random.fork_rng([]), looping(net):
            outputs = net.evaluation_step((torch.zeros(shape), None))
        return (outputs[0] if isinstance(outputs, tuple) else outputs).shape[1]
    except Exception:  # If it is a real fault, training will raise it.
        return None


def _if_known(targets: Any, classes: np.ndarray) -> np.ndarray | None:
    """Keep the labels that a container carries if they are classes; prediction needs none."""
    try:
        labels = check_labels(targets)
    except ValueError:
        return None
    return labels if set(labels.tolist()) <= set(classes.tolist()) else None
