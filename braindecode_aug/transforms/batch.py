"""A batch of trials, with everything that must stay attached to its rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Batch:
    """What transforms pass along. Every tensor has one row a trial, on the device of `X`."""

    X: Tensor
    y: Tensor
    # After a label mixer: the second label, and the share that belongs to the first.
    y_b: Tensor | None = None
    lam: Tensor | None = None
    subjects: Tensor | None = None
    # The loss weights of the sources of `y` and `y_b`.
    weights: Tensor | None = None
    weights_b: Tensor | None = None
    # Where set, `y` holds positions in `classes` instead of the labels themselves.
    classes: np.ndarray | None = None
    ch_names: Sequence[str] | None = None

    @property
    def is_mixed(self) -> bool:
        return self.lam is not None

    def send(self, values: np.ndarray) -> Tensor:
        """Move drawn parameters to the trials' device without waiting for it."""
        return torch.from_numpy(values).to(self.X.device, non_blocking=True)

    def draw_partners(self, uniform: np.ndarray, *, same_class: bool) -> Tensor:
        """Pick rows of the same subject, of each trial's own class or of another.

        `uniform` has shape (n_trials, n_draws) and values in [0, 1), and so shaped is the
        result. A trial with nothing to pick from gets itself.
        """
        eligible = (self.y[:, None] == self.y) == same_class
        if self.subjects is not None:
            eligible = eligible & (self.subjects[:, None] == self.subjects)
        running = eligible.cumsum(dim=1)
        count = running[:, -1:]
        rank = torch.minimum((self.send(uniform.astype(np.float32)) * count).long() + 1, count)
        itself = torch.arange(len(self.y), device=self.X.device)[:, None]
        return torch.where(count > 0, torch.searchsorted(running, rank), itself)


def is_triple(y: Any) -> bool:
    """Tell braindecode's ``(y_a, y_b, lam)`` from the plain labels of three trials."""
    return isinstance(y, tuple | list) and len(y) == 3 and np.ndim(y[0]) > 0
