"""A batch of trials, with everything that must stay attached to its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core.devices import send


@dataclass(frozen=True)
class Batch:
    """Trials on their way through transforms, with all that must stay attached to their rows.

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
        Where the channels lie, if their names are not those of the 10-05 system.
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
            Row numbers. A trial with nothing to pick from gets itself.
        """
        eligible = (self.y[:, None] == self.y) == same_class
        if self.subjects is not None:
            eligible = eligible & (self.subjects[:, None] == self.subjects)
        running = eligible.cumsum(dim=1)
        count = running[:, -1:]
        rank = torch.minimum((self.send(uniform) * count).long() + 1, count)
        itself = torch.arange(len(self.y), device=self.X.device)[:, None]
        return torch.where(count > 0, torch.searchsorted(running, rank), itself)


def is_triple(y: Any) -> bool:
    """Tell braindecode's ``(y_a, y_b, lam)`` from the plain labels of three trials."""
    return isinstance(y, tuple | list) and len(y) == 3 and np.ndim(y[0]) > 0
