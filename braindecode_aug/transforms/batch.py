"""A batch of trials with their labels and metadata, and its conversion from and to (X, y)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core.devices import send
from .._core.labels import check_labels, encode_labels


@dataclass(frozen=True)
class Batch:
    """The trials that transforms receive and return, with their labels and per-trial metadata.

    Every tensor has a row for each trial, and lies on the device of `X`. Never change one in
    place: return a new batch from :meth:`with_trials` or :meth:`replace`.

    Attributes
    ----------
    X : Tensor, shape (n_trials, n_channels, n_times)
        The trials, as float32.
    y : Tensor, shape (n_trials,)
        The labels, or their positions in `classes` where that is set. A transform that does not
        use labels may be given targets of any other shape.
    y_b, lam : Tensor, shape (n_trials,) | None
        After a label mixer: the second label, and the share that belongs to the first.
    subjects : Tensor, shape (n_trials,) | None
        A number for each trial's subject. The stock loader does not provide them.
    weights, weights_b : Tensor, shape (n_trials,) | None
        The weights in the loss of the sources of `y` and `y_b`.
    classes, subject_names : ndarray | None
        What the numbers in `y` and in `subjects` stand for.
    ch_names : list of str | None
        The names of the channels, if known.
    positions : ndarray, shape (n_channels, 3) | None
        The electrode positions, if their names are not those of the 10-05 system.
    """

    X: Tensor
    y: Tensor
    y_b: Tensor | None = None
    lam: Tensor | None = None
    subjects: Tensor | None = None
    weights: Tensor | None = None
    weights_b: Tensor | None = None
    classes: np.ndarray | None = None
    ch_names: Sequence[str] | None = None
    subject_names: np.ndarray | None = None
    positions: np.ndarray | None = None

    @property
    def is_mixed(self) -> bool:
        """Whether a label mixer has given each trial two labels."""
        return self.lam is not None

    def replace(self, **fields: Any) -> "Batch":
        """Return a batch in which some fields differ.

        Parameters
        ----------
        **fields
            New values, by the names of the attributes.

        Returns
        -------
        Batch
        """
        return replace(self, **fields)

    def with_trials(self, X: Tensor, selected: np.ndarray) -> "Batch":
        """Return a batch that takes its selected trials from `X`, and keeps the others.

        Parameters
        ----------
        X : Tensor, shape (n_trials, n_channels, n_times)
            A new version of every trial.
        selected : ndarray of bool, shape (n_trials,)
            The rows to take from it.

        Returns
        -------
        Batch
        """
        return replace(self, X=torch.where(self.send(selected)[:, None, None], X, self.X))

    def send(self, values: np.ndarray | Tensor) -> Tensor:
        """Move drawn or learned values to the trials' device.

        Parameters
        ----------
        values : ndarray | Tensor
            Of any shape.

        Returns
        -------
        Tensor
            The same values; float64 becomes float32.
        """
        tensor = torch.as_tensor(values)
        return send(tensor.float() if tensor.dtype == torch.float64 else tensor, self.X.device)

    def draw_partners(self, uniform: np.ndarray, *, same_class: bool) -> Tensor:
        """Pick, for each trial, rows of the batch that have the same subject.

        Parameters
        ----------
        uniform : ndarray, shape (n_trials, n_draws)
            Random numbers from 0 up to 1.
        same_class : bool
            Whether to pick from the trial's own class, or from the others.

        Returns
        -------
        Tensor, shape (n_trials, n_draws)
            Row numbers. A trial with no eligible partner is paired with itself.
        """
        eligible = (self.y[:, None] == self.y) == same_class
        if self.subjects is not None:
            eligible = eligible & (self.subjects[:, None] == self.subjects)
        cumulative = eligible.cumsum(dim=1)
        count = cumulative[:, -1:]
        rank = torch.minimum((self.send(uniform) * count).long() + 1, count)
        itself = torch.arange(len(self.y), device=self.X.device)[:, None]
        return torch.where(count > 0, torch.searchsorted(cumulative, rank), itself)


def mix_labels(batch: Batch, X: Tensor, partner: Tensor, lam: Tensor) -> Batch:
    """Return a batch of the mixed trials `X`, with the label and the weight of each one's partner.

    `partner` holds row numbers and `lam` the share of the first label, both of shape (n_trials,).
    """
    weights_b = None if batch.weights is None else batch.weights[partner]
    return replace(batch, X=X, y_b=batch.y[partner], lam=lam, weights_b=weights_b)


def is_triple(y: Any) -> bool:
    """Tell braindecode's ``(y_a, y_b, lam)`` from the plain labels of three trials."""
    return isinstance(y, tuple | list) and len(y) == 3 and np.ndim(y[0]) > 0


def read_labels(batch: Batch, y: Any, produced: Callable[[np.ndarray], np.ndarray]) -> Batch:
    """Attach class labels, or a mixer's triple. `produced` adds labels that a transform creates."""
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


def write_labels(given: Batch, result: Batch, y: Any) -> Any:
    """Return the labels of `result` in the form of `y`, which `given` was read from."""
    if result.is_mixed:
        return _decode(result.y, result), _decode(result.y_b, result), result.lam
    if result.classes is not None:
        return _decode(result.y, result).reshape(np.shape(y) or -1)
    original = _as_tensor(y, result.X.device)
    if result.y is given.y:
        return y if original is None else original
    return result.y if original is None else result.y.to(original.dtype).reshape(original.shape)


def read_other_targets(batch: Batch, y: Any) -> Batch:
    """Attach targets that are not class labels, for a transform that only passes them on."""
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
