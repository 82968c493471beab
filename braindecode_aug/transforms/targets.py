"""Convert a caller's `y` to the labels of a batch, and back to its original form."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core.labels import check_labels, encode_labels
from .batch import Batch, is_triple


def read_labels(batch: Batch, y: Any, produced: Callable[[np.ndarray], np.ndarray]) -> Batch:
    """Attach class labels, or a mixer's triple. `produced` adds strings that may come out."""
    n_trials, device = len(batch.X), batch.X.device
    parts = [_class_labels(part, n_trials) for part in (y[:2] if is_triple(y) else [y])]
    classes = None
    if isinstance(parts[0], np.ndarray) and parts[0].dtype.kind in "US":
        classes = np.unique(produced(np.concatenate(parts)))
        parts = [encode_labels(part, classes) for part in parts]
    parts = [torch.as_tensor(part).to(device, copy=True) for part in parts]
    if not is_triple(y):
        return batch.replace(y=parts[0], classes=classes)
    lam = torch.as_tensor(y[2]).to(device)
    return batch.replace(y=parts[0], y_b=parts[1], lam=lam, classes=classes)


def write_labels(given: Batch, made: Batch, y: Any) -> Any:
    """Return the labels of `made` in the form of `y`, which `given` was read from."""
    if made.is_mixed:
        return _decode(made.y, made), _decode(made.y_b, made), made.lam
    if made.classes is not None:
        return _decode(made.y, made).reshape(np.shape(y) or -1)
    original = _as_tensor(y, made.X.device)
    if original is None:
        return y if made.y is given.y else made.y
    if made.y is given.y:
        return original
    return made.y.to(original.dtype).reshape(original.shape)


def read_other_targets(batch: Batch, y: Any) -> Batch:
    """Attach targets that are no class labels, for a transform that only passes them on."""
    targets = _as_tensor(y, batch.X.device)
    if targets is None:
        return batch
    n_trials = len(batch.X)
    if len(targets) != n_trials and n_trials > 1:
        raise ValueError(f"y has {len(targets)} entries for {n_trials} trials; give one each.")
    return batch.replace(y=targets)


def _class_labels(y: Any, n_trials: int) -> Any:
    if isinstance(y, Tensor) and y.shape == (n_trials,):
        if y.is_floating_point():
            check_labels(y)
        return y
    return check_labels(y if np.ndim(y) else [y], n_trials)


def _as_tensor(y: Any, device: torch.device) -> Tensor | None:
    """Copy numbers to the device; None for what is not an array of numbers."""
    if not isinstance(y, Tensor):
        if isinstance(y, list | tuple) and y and isinstance(y[0], Tensor) and y[0].ndim:
            return None  # several targets, as PyTorch's loader collates them
        values = np.array(y)
        if values.dtype.kind not in "fiub":
            return None
        y = torch.from_numpy(values)
    if y.dtype == torch.float64 and device.type == "mps":
        y = y.float()
    return torch.atleast_1d(y).to(device, copy=True)


def _decode(codes: Any, batch: Batch) -> Any:
    return codes if batch.classes is None else batch.classes[codes.cpu().numpy()]
